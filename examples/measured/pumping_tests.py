"""Which well was pumped, from the drawdown in the others. Drawdown obeys the heat equation.

The tests are H. Schad's; docs/measured.md says where to get them.
"""

import argparse
import io
from dataclasses import dataclass
from pathlib import Path
from zipfile import ZipFile

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exp1

import fem_source as fs

RADIUS, SEARCHED = 1000, 45  # m: beyond the drawdown's reach, and round the wells


@dataclass(frozen=True)
class Test:
    name: str
    pump: np.ndarray
    rate: float
    data: fs.Readings

    def theis(self, transmissivity: float, storage: float) -> np.ndarray:
        """The drawdown in uniform ground."""
        squares = ((self.data.sensors - self.pump) ** 2).sum(axis=1)
        u = squares * storage / (4 * transmissivity * self.data.times[:, None])
        return self.rate / (4 * np.pi * transmissivity) * exp1(u)


def read_tests(folder: Path) -> list[Test]:
    """The file is archives within archives. The pumped well's own record is left out."""
    campaign = ZipFile(folder / "horkheim.cmp")
    wells = {name: _numbers(well, "CooVar") for name, well in _inner(campaign, ".wel").items()}
    tests = []
    for pumped, test in _inner(campaign, ".tst").items():
        logs = {name: log for name, log in _inner(test, ".obs").items() if name != pumped}
        times = np.unique(np.concatenate([_numbers(log, "TimVar") for log in logs.values()]))
        values = np.full((len(times), len(logs)), np.nan)
        for column, log in zip(values.T, logs.values()):
            column[np.searchsorted(times, _numbers(log, "TimVar"))] = _numbers(log, "ObsVar")
        sensors = [fs.Sensor(wells[name], "temperature", name) for name in logs]
        data = fs.Readings(times[times > 0], sensors, values[times > 0])
        tests.append(Test(pumped, wells[pumped], _numbers(test, "PprVar")[0], data))
    return tests


def ground(tests: list[Test]) -> np.ndarray:
    """The transmissivity and storage that suit these tests, whose pumps are known."""

    def misses(logs: np.ndarray) -> np.ndarray:
        parts = [(test.theis(*np.exp(logs)) - test.data.values).ravel() for test in tests]
        return np.nan_to_num(np.concatenate(parts))

    return np.exp(least_squares(misses, np.log([0.01, 0.01])).x)


def locate(test: Test, others: list[Test]) -> fs.Sources:
    """With the ground that the other tests suggest."""
    middle, (transmissivity, storage) = test.data.sensors.mean(axis=0), ground(others)
    distance = lambda x, y: np.hypot(x - middle[0], y - middle[1])
    domain = fs.disc(RADIUS, h=lambda x, y: np.maximum(2.5, 0.25 * (distance(x, y) - 25)))
    model = fs.HeatModel(domain, transmissivity, 0, storage)
    within = lambda x, y: distance(x, y) < SEARCHED
    return fs.recover_spots(model, test.data, 1, within=within)


def _inner(archive: ZipFile, suffix: str) -> dict[str, ZipFile]:
    names = [name for name in archive.namelist() if name.endswith(suffix)]
    return {name.split("_")[-2]: ZipFile(io.BytesIO(archive.read(name))) for name in names}


def _numbers(archive: ZipFile, kind: str) -> np.ndarray:
    (name,) = [name for name in archive.namelist() if name.endswith(f"{kind}.var")]
    last = archive.read(name).decode().split('"value')[-1]
    return np.array(last.split(",")[1].split()[last.startswith("s") :], dtype=float)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds horkheim.cmp")
    parser.add_argument("--out", type=Path, default=Path("output"), help="the folder for figures")
    options = parser.parse_args()
    tests = read_tests(options.folder)
    for test in tests:
        found = locate(test, [other for other in tests if other is not test])
        spot = found[0]
        print(
            f"{test.name}: missed by {np.hypot(*(spot.peak - test.pump)):.1f} m, "
            f"{'inside' if spot.in_region(test.pump) else 'outside'} its region of radius "
            f"{spot.peak_radius:.1f} m"
        )
        found.plot(options.out / f"{test.name}.png", p=[fs.Spot(test.pump)], q=[test.rate])
