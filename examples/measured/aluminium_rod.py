"""Where and when a rod was heated, from five coarse thermometers whose gains differ.

The records are those of the course project enph257; docs/measured.md says where to get them.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fem_source as fs

LENGTH, DIAMETER, H = 0.3, 0.02, 12
PLACES = 0.01, 0.08, 0.15, 0.22, 0.29
RUNS = {
    "Horizontal_experiment_16_00_45.539108.txt": np.inf,
    "Vertical_experiment_13_40_54.118688.txt": 1800,  # s: the part that is used
}


@dataclass(frozen=True)
class Rod:
    model: fs.HeatModel
    data: fs.Readings

    @classmethod
    def read(cls, path: Path, end: float = np.inf) -> "Rod":
        """A strip with the rod's length. The sides' loss is the reaction term."""
        rows = [line.split() for line in path.read_text().splitlines() if len(line.split()) == 7]
        clock = np.array([row[0].split(":") for row in rows], dtype=float) @ [3600, 60, 1]
        times, values = clock - clock[0], np.array([row[1:6] for row in rows], dtype=float)
        domain, options = fs.rectangle(LENGTH, DIAMETER, h=0.007), {"walls": fs.Insulated()}
        model = fs.HeatModel(
            domain, 205, 4 * H / DIAMETER, 2.43e6, initial=values[0].mean(), **options
        )
        sensors = [fs.Sensor((x, DIAMETER / 2), "temperature") for x in PLACES]
        return cls(model, fs.Readings(times[times <= end], sensors, values[times <= end]))

    def switches(self) -> np.ndarray:
        """The heater was not logged, so these are the corners in the nearest sensor's readings:
        where their slope over 20 s changes most, within 80 s of each multiple of 610 s.
        """
        times, nearest = self.data.times, self.data.values[:, 0]
        slope = lambda first: np.polyfit(*np.array([times, nearest])[:, first : first + 20], 1)[0]
        found = []
        for guess in np.arange(610, times[-1] - 20, 610):
            rows = np.flatnonzero((abs(times - guess) < 80) & (times < times[-20]))
            found.append(times[max(rows, key=lambda row: abs(slope(row) - slope(row - 20)))])
        return np.array([0, *found])

    def scored(self, found: fs.Sources) -> dict[str, float]:
        spot, switches = max(found, key=lambda source: abs(source.energy)), self.switches()
        return {
            "spots": len(found),
            "distance from the end, m": spot.peak[0],
            "worst switch, s": abs(switches[:, None] - spot.q.starts).min(axis=1).max(),
            "extra switches": len(spot.q.starts) - len(switches),
            "highest power, W": spot.q.levels.max() * np.pi * DIAMETER / 4,
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the two runs' files")
    folder = parser.parse_args().folder
    for name, last in RUNS.items():
        rod = Rod.read(folder / name, last)
        result = fs.recover_spots(rod.model, rod.data)
        print(result)
        for figure, value in rod.scored(result).items():
            print(f"{figure}: {value:.3g}")
