"""A rig as the user states it, and the records that it gives when it is not quite so.

Data always come from another mesh and element order than the stated model has.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

import fem_source as fs
from benchmarks.corpus import ingredients

GAIN, PLACE, MATERIAL, OFFSET, NOISE, CORRELATION = 0.03, 0.01, 0.05, 0.01, 0.005, 0.8
_CLEAR = 0.08  # of the size: how far sensors and spots keep from corners and walls


@dataclass(frozen=True)
class Rig:
    model: fs.HeatModel
    other_mesh: fs.Domain
    materials: dict[str, Any]
    walls: Callable[[float], Any]  # of a factor on h
    sensors: list[fs.Sensor]
    times: np.ndarray

    @property
    def size(self) -> float:
        return self.other_mesh._mesh.size

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def tolerances(self) -> fs.Tolerances:
        """Those with which `imperfect` draws its errors."""
        materials = dict.fromkeys(["conductivity", "capacity", "reaction", "walls"], MATERIAL)
        return fs.Tolerances(GAIN, PLACE * self.size, **materials)

    def truth(self, h_factor: float = 1, **materials: Any) -> fs.HeatModel:
        values = {**self.materials, **materials}
        return fs.HeatModel(self.other_mesh, **values, order=3, walls=self.walls(h_factor))

    def exact(self, p: Any, q: Any) -> np.ndarray:
        return self.truth().measure(p, q, self.sensors, self.times).values

    def imperfect(self, random: np.random.Generator, p: Any, q: Any) -> np.ndarray:
        """With every material, place and gain a little off."""
        off = lambda deviation, *shape: 1 + deviation * random.standard_normal(shape or None)
        materials = {name: scaled(value, off(MATERIAL)) for name, value in self.materials.items()}
        real = self.truth(off(MATERIAL), **materials)
        moved = [self._moved(random, sensor) for sensor in self.sensors]
        return real.measure(p, q, moved, self.times).values * off(GAIN, len(moved))

    def inner_point(self, random: np.random.Generator, clearance: float = _CLEAR) -> np.ndarray:
        mesh, boundary = self.other_mesh._mesh, self.other_mesh._boundary
        while True:
            at = random.uniform(mesh.vertices.min(axis=0), mesh.vertices.max(axis=0))[None]
            if mesh.locate(at)[0][0] >= 0 and boundary.nearest(at)[1][0] > clearance * self.size:
                return at[0]

    def _moved(self, random: np.random.Generator, sensor: fs.Sensor) -> fs.Sensor:
        """One on a wall stays on it, and one inside stays inside."""
        boundary, at = self.other_mesh._boundary, np.array([sensor.at])
        moved = at + PLACE * self.size * random.standard_normal(at.shape[1])
        on_wall = boundary.nearest(at)[1][0] < 1e-3 * self.size
        if on_wall or self.other_mesh._mesh.locate(moved)[0][0] < 0:
            moved = boundary.points(boundary.nearest(moved)[0])
        return fs.Sensor(moved[0], sensor.kind)


def plane(random: np.random.Generator, count: int, samples: int | None = None) -> Rig:
    """Held walls with flux sensors, or convective ones with thermometers on them or inside.

    The sensors are spread by a rule of their own, so that the corpus outlives `place_sensors`.
    """
    mesh = ingredients.domain(random, int(random.integers(5)))
    materials = ingredients.materials(random)
    size = mesh(0.2).area ** 0.5
    kind = random.choice(["flux", "on the wall", "inside"])
    h = random.uniform(1.5, 8)
    insulated = {_below: fs.Insulated()} if random.random() < 0.5 else {}
    walls = lambda factor: (
        fs.Held() if kind == "flux" else {"*": fs.Convective(h * factor), **insulated}
    )
    model = fs.HeatModel(mesh(size / 24), **materials, walls=walls(1))
    slowest = fs.HeatModel(mesh(size / 10), **materials).eigenpairs(1).values[0]
    samples = samples or int(random.integers(80, 160))
    times = np.linspace(0, random.uniform(4, 10) / slowest, samples + 1)[1:]
    rig = Rig(model, mesh(size / 17), materials, walls, [], times)
    points = _inside(random, rig, count) if kind == "inside" else _round_wall(random, rig, count)
    return replace(
        rig, sensors=[fs.Sensor(at, "flux" if kind == "flux" else "temperature") for at in points]
    )


def solid(random: np.random.Generator, count: int) -> Rig:
    """A steel block in SI units, with thermometers on its faces."""
    sides = random.uniform(0.05, 0.1, 3)
    size = float(sides.prod() ** (1 / 3))
    materials = {"conductivity": random.uniform(12, 50), "capacity": 3.8e6}
    h = random.uniform(20, 200)
    walls = lambda factor: {"bottom": fs.Held(), "*": fs.Convective(h * factor)}
    model = fs.HeatModel(fs.box(*sides, h=size / 8), **materials, walls=walls(1))
    sensors = []
    for k in range(count):
        at = random.uniform(0.2, 0.8, 3)
        axis, side = [(2, 1), (0, 0), (0, 1), (1, 0), (1, 1)][k % 5]
        at[axis] = side
        sensors.append(fs.Sensor(at * sides, "temperature"))
    end = random.uniform(0.6, 1.2) * size**2 * materials["capacity"] / materials["conductivity"]
    times = np.linspace(0, end, 101)[1:]
    return Rig(model, fs.box(*sides, h=size / 5), materials, walls, sensors, times)


def white(random: np.random.Generator, values: np.ndarray, level: float) -> np.ndarray:
    """With relative noise; half the time, with an absolute part too."""
    deviations = level * np.hypot(values, random.choice([0, 0.3]) * abs(values).max(axis=0))
    return values + deviations * random.standard_normal(values.shape)


def logged(
    random: np.random.Generator, values: np.ndarray, peaks: np.ndarray | None = None
) -> np.ndarray:
    """With AR(1) noise, offsets and drifts, in proportion to the `peaks` of the signals."""
    peaks = abs(values).max(axis=0) if peaks is None else peaks
    shocks = random.standard_normal(values.shape)
    shocks[1:] *= np.sqrt(1 - CORRELATION**2)
    noise = NOISE * np.hypot(values, 0.3 * peaks) * lfilter([1], [1, -CORRELATION], shocks, axis=0)
    offsets, drifts = OFFSET * peaks * random.standard_normal((2, len(peaks)))
    return values + noise + offsets + np.outer(np.linspace(0, 1, len(values)), drifts)


def scaled(value: Any, factor: Any) -> Any:
    """A coefficient times a number or a function of space."""
    if not callable(value) and not callable(factor):
        return factor * np.array(value)
    at = lambda each, *axes: each(*axes) if callable(each) else each
    return lambda *axes: at(factor, *axes) * at(value, *axes)


def _round_wall(random: np.random.Generator, rig: Rig, count: int) -> np.ndarray:
    """Nearly evenly; two are never opposite, where they would be blind to a mirror image."""
    boundary = rig.model.domain._boundary
    edges = max(boundary.loops, key=lambda loop: boundary.lengths[loop].sum())
    arcs = boundary.lengths[edges].cumsum() / boundary.lengths[edges].sum()
    corners = np.vstack([boundary.starts[boundary.corners], [np.inf, np.inf]])
    gaps = np.linalg.norm(boundary.middles[edges, None] - corners, axis=2).min(axis=1)
    clear = gaps > _CLEAR * rig.size
    spread = (np.arange(count) + random.uniform(-0.2, 0.2, count)) / max(count, 3.5)
    wanted = (random.random() + spread) % 1
    return boundary.middles[edges[clear][abs(arcs[clear, None] - wanted).argmin(axis=0)]]


def _inside(random: np.random.Generator, rig: Rig, count: int) -> list[np.ndarray]:
    """Each is the farthest of a few random points from those before it."""
    points = [rig.inner_point(random, 0.05)]
    while len(points) < count:
        tried = np.array([rig.inner_point(random, 0.05) for _ in range(8)])
        points.append(tried[np.linalg.norm(tried[:, None] - points, axis=2).min(axis=1).argmax()])
    return points


def _below(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return y < -0.5
