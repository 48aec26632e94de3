"""Named test problems that carry their model, reference data and truth.

The tables in `reference/` were computed without finite elements; docs/accuracy.md says how.
"""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import fem_source as fs


@dataclass(frozen=True)
class Problem:
    name: str
    model: Callable[..., fs.HeatModel]
    p: Any
    q: Any
    sensors: Any

    def data(self, sensors: int | None = None, every: int = 1) -> fs.Readings:
        """The noise-free table, at the first `sensors` sensors and every so many rows."""
        table = fs.read_table(
            Path(__file__).parent / "reference" / f"{self.name}.csv", self.sensors
        )
        rows = slice(every - 1, None, every)
        return fs.Readings(table.times[rows], self.sensors[:sensors], table.values[rows, :sensors])

    def flux_error(self, flux: fs.Readings | np.ndarray) -> float:
        """The largest difference from the table, over the table's largest value."""
        return relative_error(getattr(flux, "values", flux), self.data().values)

    def sensor_errors(self, readings: fs.Readings) -> np.ndarray:
        """The same for each sensor, over its own largest value."""
        table = self.data().values
        return abs(readings.values - table).max(axis=0) / abs(table).max(axis=0)

    def cases(
        self,
        model: Any,
        data: fs.Readings,
        noise: float,
        seeds: int,
        method: str = "field",
        **labels: Any,
    ) -> list[fs.Case]:
        labels = {"problem": self.name, "noise": noise, "sensors": len(data.sensors), **labels}
        return [
            fs.Case(model, data.with_noise(noise, seed), self.p, self.q, labels, method)
            for seed in range(seeds)
        ]


def thermostat(switches: int, end: float, random: np.random.Generator) -> fs.Steps:
    """On from time zero, then off and on at uneven times."""
    edges = np.append(0, np.cumsum(random.uniform(0.6, 1.4, switches + 1)))
    return fs.Steps(edges[:-1] / edges[-1] * end, 1.0 - np.arange(switches + 1) % 2)


def relative_error(values: np.ndarray, reference: np.ndarray) -> float:
    return float(abs(values - reference).max() / abs(reference).max())


def on_circle(*angles: float) -> np.ndarray:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def disc_model(h: float | None = None, **options: Any) -> fs.HeatModel:
    return fs.HeatModel(fs.disc(h=h), **options)


def conductivity(x: Any, y: Any) -> Any:
    return 1 + 0.3 * x + 0.2 * y**2


def reaction(x: Any, y: Any) -> Any:
    return 2 + x * y


def ellipse_model(h: float | None = None, **options: Any) -> fs.HeatModel:
    return fs.HeatModel(fs.ellipse(1.3, 0.8, h=h), conductivity, reaction, **options)


def plate_model(h: float | None = None, **options: Any) -> fs.HeatModel:
    walls = {"right": fs.Convective(400), "bottom": fs.Insulated(), "top": fs.Convective(60)}
    return fs.HeatModel(fs.rectangle(0.2, 0.12, h=h), 45, 4000, 3.6e6, walls=walls, **options)


def can_model(h: float | None = None, **options: Any) -> fs.HeatModel:
    walls = {"right": fs.Convective(40), "bottom": fs.Convective(100), "top": fs.Convective(10)}
    domain, tensor = fs.rectangle(0.013, 0.065, h=h), [[0.4, 0], [0, 20]]
    return fs.HeatModel(domain, tensor, 0, 2.5e6, walls=walls, axisymmetric=True, **options)


def brick_model(domain: fs.Domain | None = None, **options: Any) -> fs.HeatModel:
    walls = {"bottom": fs.Held(), "front": fs.Insulated(), "*": fs.Convective(25)}
    return fs.HeatModel(domain or fs.box(0.1, 0.07, 0.05), 15, 0, 3.9e6, walls=walls, **options)


def can_in_space() -> tuple[fs.HeatModel, list[fs.Sensor]]:
    """The can as a cylinder along z, by way of a STEP file; and its sensors."""
    import pygmsh

    with tempfile.TemporaryDirectory() as folder:
        with pygmsh.occ.Geometry() as geometry:
            geometry.add_cylinder([0, 0, 0], [0, 0, 65], 13)
            write_step(geometry, path := Path(folder) / "can.step")
        domain = fs.read_cad(path)
    ends = {(lambda x, y, z: z < 1e-9): 100, (lambda x, y, z: z > 0.065 - 1e-9): 10, "*": 40}
    walls = {key: fs.Convective(h) for key, h in ends.items()}
    model = fs.HeatModel(domain, np.diag([0.4, 0.4, 20]), 0, 2.5e6, walls=walls)
    return model, thermometers(*[(0.6 * r, 0.8 * r, z) for r, z in CAN.data().sensors])


def write_step(geometry: Any, path: Path) -> None:
    """From an open pygmsh geometry, whose lengths are in mm."""
    import gmsh

    geometry.synchronize()
    gmsh.write(str(path))


def thermometers(*points: Any) -> list[fs.Sensor]:
    return [fs.Sensor(at, "temperature") for at in points]


def on_off_half(level: float) -> fs.Steps:
    return fs.Steps([0, 181, 353], [level, 0, level / 2])


def three_modes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The paper's (e1): the disc's first three eigenfunctions, in the ratio 5 : 2 : 1."""
    r, theta = np.hypot(x, y), np.arctan2(y, x)
    j0, j1 = special.jn_zeros(0, 1)[0], special.jn_zeros(1, 1)[0]
    first = special.j0(j0 * r) / special.j1(j0)
    second = np.sqrt(2) * special.j1(j1 * r) / special.jv(2, j1)
    return (5 * first + second * (2 * np.cos(theta) + np.sin(theta))) / np.sqrt(30 * np.pi)


def spot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(-((x - 0.3) ** 2 + (y - 0.1) ** 2) / 0.18)


def peanut(size: float) -> fs.StarShape:
    return fs.StarShape((0, 0), lambda theta: size * (1 + 0.4 * np.cos(2 * theta)))


_THIRDS = fs.Steps([0, 1 / 3, 2 / 3], [1, 2, 1.5])
_FOUR = on_circle(*np.pi * np.array([0, 13 / 32, 1, 45 / 32]))
_ON_ELLIPSE = (
    spot,
    fs.Steps([0, 0.237, 0.581, 0.804], [1, 3, 0, 2]),
    on_circle(0.4, 2.1, 3.6, 5.2) * [1.3, 0.8],
)
E1 = Problem("disc_e1", disc_model, three_modes, _THIRDS, _FOUR[:2])
LINEAR = Problem("disc_linear", disc_model, lambda x, y: 1 + x, _THIRDS, _FOUR[:2])
E2 = Problem("disc_e2", disc_model, peanut(0.5), _THIRDS, _FOUR)
E3 = Problem("disc_e3", disc_model, peanut(0.25), _THIRDS, _FOUR)
_LOBES = fs.StarShape((0, 0), lambda t: 0.47 + 0.11 * np.cos(t - 4) + 0.075 * np.sin(3 * t + 2.6))
LOBES = Problem("disc_lobes", disc_model, _LOBES, fs.Steps([0, 0.37], [1, 2]), _FOUR)
ELLIPSE = Problem("ellipse_operator", ellipse_model, *_ON_ELLIPSE)
FRACTIONAL = Problem("ellipse_fractional", lambda: ellipse_model(alpha=0.7), *_ON_ELLIPSE)
_ON_PLATE = [
    *thermometers((0.06, 0.04), (0.15, 0.12), (0.17, 0)),
    fs.Sensor((0, 0.07)),
    fs.Sensor((0.2, 0.05)),
]
_SLOW = [replace(sensor, lag=lag) for sensor, lag in zip(_ON_PLATE, [5, 12, 0, 20, 0])]
_IN_CAN = thermometers((0, 0.03), (0.013, 0.04), (0.006, 0.065))
PLATE_SPOT = Problem(
    "plate_spot", plate_model, fs.Spot((0.12, 0.07), 0.009), on_off_half(2000), _ON_PLATE
)
PLATE_POINT = Problem("plate_point", plate_model, fs.Spot((0.12, 0.07)), on_off_half(2000), _SLOW)
PLATE_WALL = Problem(
    "plate_wall", plate_model, fs.OnWall("bottom"), on_off_half(2e4), _ON_PLATE[:2]
)
THREE_SPOTS = Problem(
    "plate_three_spots",
    plate_model,
    [fs.Spot((0.05, 0.07), 0.006), fs.Spot((0.11, 0.035)), fs.Spot((0.16, 0.08), 0.007)],
    [
        fs.Steps([0, 402], [1500, 0]),
        fs.Steps([153, 611, 845], [1000, 0, 2000]),
        fs.Steps([297, 950], [1200, 400]),
    ],
    thermometers(*[(x, y) for y in (0, 0.12) for x in (0.03, 0.08, 0.13, 0.18)]),
)
_ON_BRICK = (0.03, 0.02, 0.05), (0.07, 0.05, 0.05), (0, 0.04, 0.03), (0.1, 0.02, 0.03)
BRICK = Problem(
    "brick",
    brick_model,
    fs.Spot((0.06, 0.03, 0.025), 0.004),
    on_off_half(40),
    [*thermometers(*_ON_BRICK, (0.06, 0, 0.025)), fs.Sensor((0.05, 0.04, 0))],
)
CAN = Problem("can", can_model, 1, on_off_half(2e5), _IN_CAN)


def settings(description: str | None) -> argparse.Namespace:
    """The options that every example takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("output"), help="the folder for figures")
    parser.add_argument("--quick", action="store_true", help="fewer seeds and meshes")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    return options


# The layered rod of reference/stack.csv: each layer's length, conductivity and capacity.
STACK = {"heater": (0.02, 20, 3.5e6), "bar": (0.15, 200, 2.43e6), "cap": (0.01, 0.3, 1.8e6)}
STACK_PLACES = 0.01, 0.03, 0.09, 0.16, 0.18
STACK_POWER = fs.Steps([0, 610, 1220], [8, 0, 4])


def stack_model(
    domain: fs.Domain | None = None, contacts: tuple[float, float] = (2000, 500), **options: object
) -> fs.HeatModel:
    """By default as a rod in air. Any other domain needs the same regions."""
    lengths, conductivity, capacity = (dict(zip(STACK, row)) for row in zip(*STACK.values()))
    options.setdefault("walls", {"right": fs.Convective(40), "*": fs.Convective(12)})
    joints = {("heater", "bar"): contacts[0], ("bar", "cap"): contacts[1]}
    domain = domain or fs.rod(lengths, diameter=0.02)
    return fs.HeatModel(domain, conductivity, 0, capacity, contacts=joints, **options)


def stack_table() -> fs.Readings:
    return fs.read_table(Path(__file__).parent / "reference/stack.csv", thermometers(*STACK_PLACES))
