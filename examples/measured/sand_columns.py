"""When the water that enters a column of sand changed, from three probes downstream.

The records are those of S. Shiozawa, from CXTFIT; docs/measured.md says where to get them.
"""

import argparse
import re
from pathlib import Path

import numpy as np

import fem_source as fs

DEPTHS = 11, 17, 23  # cm
# For each file: the initial concentration, and its guesses at velocity and dispersion.
COLUMNS = {"FIG7-3A.IN": (0, 3.0, 1.0), "FIG7-3B.IN": (1, 0.3, 0.3)}
FITTED = {"FIG7-3A.IN": (2.5, 0.13), "FIG7-3B.IN": (0.253, 0.039)}  # with the true source


def probes(path: Path) -> fs.Readings:
    """Each has its own times, in a block that ends with zeros."""
    blocks = re.findall(r"last data set\.\)([-\d.\s]+)", path.read_text())
    series = [
        np.array(block.split()[: len(block.split()) // 2 * 2], float).reshape(-1, 2)
        for block in blocks
    ]
    series = [rows[rows[:, 0] > 0] for rows in series]
    times = np.unique(np.concatenate([rows[:, 0] for rows in series]))
    values = np.full((len(times), len(series)), np.nan)
    for column, rows in enumerate(series):
        values[times.searchsorted(rows[:, 0]), column] = rows[:, 1]
    return fs.Readings(times, [fs.Sensor(x, "concentration") for x in DEPTHS], values)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"holds {' and '.join(COLUMNS)}")
    parser.add_argument("--guessed", action="store_true", help="state the files' first guesses")
    options = parser.parse_args()
    for name, (initial, *guessed) in COLUMNS.items():
        speed, dispersion = guessed if options.guessed else FITTED[name]
        column = fs.TransportModel(fs.rod(35), speed, dispersion / speed, initial=initial)
        result = fs.recover(column, probes(options.folder / name), p=fs.Inlet("left"))
        print(f"{name}\n{result}\n")
