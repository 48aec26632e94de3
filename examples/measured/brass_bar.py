"""When a heater at the end of a brass bar switched, from two thermometers that others logged.

The record is N. Ngqwebo's; docs/measured.md says where to get it.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fem_source as fs

LENGTH, WIDTH = 1.0, 0.02  # m: long enough not to matter; any width will do
NEAR, APART = 0.138, 0.06
SWITCHES = np.sort(np.append(np.arange(500, 7000, 800), np.arange(800, 7000, 800)))
HEATER = fs.OnWall("left")


@dataclass(frozen=True)
class Bar:
    model: fs.HeatModel
    data: fs.Readings

    @classmethod
    def read(cls, folder: Path) -> "Bar":
        """The readings stay in °C, with their offsets. The sides' loss is the reaction term."""
        domain = fs.rectangle(LENGTH, WIDTH, h=0.01)
        model = fs.HeatModel(domain, 113, 4640, 8450 * 385, walls=fs.Insulated())
        places = {"Temp Q": NEAR, "Temp P": NEAR + APART}
        sensors = [fs.Sensor((x, WIDTH / 2), "temperature", name) for name, x in places.items()]
        return cls(model, fs.read_table(folder / "data.csv", sensors))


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
    bar = Bar.read(options.folder)
    result = fs.recover(bar.model, bar.data, p=HEATER)
    print(result)
    for name, value in scored(result).items():
        print(f"{name}: {value:.3g}")
    logged = fs.Steps(np.append(0, SWITCHES), 1 - np.arange(len(SWITCHES) + 1) % 2)
    result.plot(options.out / "brass_bar.png", q=logged)
