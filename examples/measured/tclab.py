"""When each of two small heaters ran, on a teaching board whose stated values are only nominal.

The record is J. Hedengren's; docs/measured.md says where to get it.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import skfem

import fem_source as fs

CAPACITY, TO_AIR, BETWEEN = 2.0, 0.016, 0.0032  # J/K, W/K and W/K
WATTS = {"heater 1": 0.01, "heater 2": 0.0075}  # for each percent
LAG = 17.0  # s: of each sensor, if it is stated


@dataclass(frozen=True)
class Board:
    model: fs.HeatModel
    data: fs.Readings
    powers: dict[str, fs.Steps]

    @classmethod
    def read(cls, path: Path, lag: float = 0) -> "Board":
        """Two well-mixed unit squares, with a third between them that only conducts."""
        mesh = skfem.MeshTri.init_tensor(np.linspace(0, 3, 10), np.linspace(0, 1, 3))
        regions = dict(zip(["heater 1", "link", "heater 2"], map(_square, range(3))))
        domain = fs.Domain.from_mesh(mesh.with_subdomains(regions))
        each = lambda heater, link: {**dict.fromkeys(WATTS, heater), "link": link}
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        times, percents, readings = table[:, 0], table[:, 1:3], table[:, 3:5]
        materials = each(10, BETWEEN), each(TO_AIR, 0), each(CAPACITY, 1e-3 * CAPACITY)
        model = fs.HeatModel(domain, *materials, walls=fs.Insulated(), initial=readings[0].mean())
        sensors = [fs.Sensor((x, 0.5), "temperature", lag=lag) for x in (0.5, 2.5)]
        powers = {}
        for (name, watts), column in zip(WATTS.items(), percents.T):
            rows = np.flatnonzero(np.diff(column, prepend=0))
            powers[name] = fs.Steps(times[rows], watts * column[rows])
        return cls(model, fs.Readings(times, sensors, readings), powers)

    def recovered(self) -> fs.Sources:
        return fs.recover_histories(self.model, self.data, {name: name for name in WATTS})

    def misses(self, found: fs.Sources) -> dict[str, list[float]]:
        """From each logged switch to the nearest one found; for a curve, nothing."""
        gaps = lambda name: abs(self.powers[name].starts[:, None] - found[name].q.starts)
        stepped = (name for name in WATTS if isinstance(found[name].q, fs.Steps))
        return {name: gaps(name).min(axis=1).round(1).tolist() for name in stepped}


def _square(number: int) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: np.floor(x[0]) == number


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds run_a.txt")
    parser.add_argument("--out", type=Path, default=Path("output"), help="the folder for figures")
    options = parser.parse_args()
    for stated in 0, LAG:
        board = Board.read(options.folder / "run_a.txt", stated)
        result = board.recovered()
        print(result)
        print(f"With a lag of {stated:g} s stated, the switches miss by {board.misses(result)} s")
    truth = [source.p for source in result], list(board.powers.values())
    result.plot(options.out / "tclab.png", p=truth[0], q=truth[1])
