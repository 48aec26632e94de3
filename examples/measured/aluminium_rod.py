"""Where and when a rod was heated, from five coarse thermometers whose gains differ.

The records are those of the course project enph257; docs/measured.md says where to get them.
"""

import argparse
from pathlib import Path

import numpy as np

import fem_source as fs

RIG = Path(__file__).with_suffix(".toml")
RUNS = {
    "Horizontal_experiment_16_00_45.539108.txt": np.inf,
    "Vertical_experiment_13_40_54.118688.txt": 1800,  # s: the part that is used
}


def switches(data: fs.Readings) -> np.ndarray:
    """The heater was not logged, so these are the corners in the nearest sensor's readings:
    where their slope over 20 s changes most, within 80 s of each multiple of 610 s.
    """
    times, nearest = data.times, data.values[:, 0]
    slope = lambda first: np.polyfit(*np.array([times, nearest])[:, first : first + 20], 1)[0]
    found = []
    for guess in np.arange(610, times[-1] - 20, 610):
        rows = np.flatnonzero((abs(times - guess) < 80) & (times < times[-20]))
        found.append(times[max(rows, key=lambda row: abs(slope(row) - slope(row - 20)))])
    return np.array([0, *found])


def scored(found: fs.Sources) -> dict[str, float]:
    spot, corners = max(found, key=lambda source: abs(source.energy)), switches(found.data)
    return {
        "spots": len(found),
        "distance from the end, m": spot.peak[0],
        "worst switch, s": abs(corners[:, None] - spot.q.starts).min(axis=1).max(),
        "extra switches": len(spot.q.starts) - len(corners),
        "highest power, W": spot.q.levels.max(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the two runs' files")
    folder = parser.parse_args().folder
    for name, last in RUNS.items():
        rig = fs.load_rig(RIG, folder / name)
        used = rig.data.times <= last
        data = fs.Readings(rig.data.times[used], rig.sensors, rig.data.values[used])
        result = fs.recover_spots(rig.model, data, **rig.options)
        print(result)
        for figure, value in scored(result).items():
            print(f"{figure}: {value:.3g}")
