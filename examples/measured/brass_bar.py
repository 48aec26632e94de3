"""When a heater at the end of a brass bar switched, from two thermometers that others logged.

The record is N. Ngqwebo's; docs/measured.md says where to get it.
"""

import argparse
from pathlib import Path

import numpy as np

import fem_source as fs

RIG = Path(__file__).with_suffix(".toml")
SWITCHES = np.sort(np.append(np.arange(500, 7000, 800), np.arange(800, 7000, 800)))


def scored(result: fs.Reconstruction) -> dict[str, float]:
    """Each logged switch is matched with the nearest one found in the same direction."""
    found, rising = result.q.starts, np.diff(result.q.levels, prepend=0) > 0
    gaps = np.where(rising == (SWITCHES[:, None] % 800 == 0), found - SWITCHES[:, None], np.inf)
    nearest = abs(gaps).argmin(axis=1)
    low, high = result.start_intervals[nearest].T
    return {
        "rms error of the switch times, s": np.sqrt(np.mean((found[nearest] - SWITCHES) ** 2)),
        "switches inside their intervals": ((low <= SWITCHES) & (high >= SWITCHES)).sum(),
        "extra switches": len(found) - 1 - len(set(nearest)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds data.csv")
    parser.add_argument("--out", type=Path, default=Path("output"), help="the folder for figures")
    options = parser.parse_args()
    rig = fs.load_rig(RIG, options.folder / "data.csv")
    result = fs.recover(rig.model, rig.data, **rig.options)
    print(result)
    for name, value in scored(result).items():
        print(f"{name}: {value:.3g}")
    logged = fs.Steps(np.append(0, SWITCHES), 1 - np.arange(len(SWITCHES) + 1) % 2)
    result.plot(options.out / "brass_bar.png", q=logged)
