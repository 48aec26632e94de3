"""The heat that a battery gave off, from two thermocouples that other people logged.

The records are R. Richardson's and D. Howey's; docs/measured.md says where to get them.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.io import loadmat

import fem_source as fs

RIG = Path(__file__).with_suffix(".toml")
LENGTH = 3.4219e-5 / (np.pi * 0.0129**2)  # m, from the cell's volume and radius
OPEN_CIRCUIT = 3.3  # V


@dataclass(frozen=True)
class Cycle:
    model: fs.HeatModel
    data: fs.Readings
    heat: fs.Steps  # W for each metre, from the current and the voltage

    @classmethod
    def read(cls, folder: Path, number: int) -> "Cycle":
        """The .mat file becomes a table that the rig file can read."""
        logged = loadmat(folder / "Temperature_data.mat")[f"T_data_{number}"][:, :4]
        with TemporaryDirectory() as scratch:
            table = Path(scratch, "cycle.csv")
            np.savetxt(table, logged, delimiter=",", header="t,surface,core,air", comments="")
            rig = fs.load_rig(RIG, table)
            model, data = rig.model, rig.data
        when, *logged = loadmat(folder / "Voltage_current_data.mat")[f"VC_data_{number}"].T
        seconds = np.arange(np.ceil(data.times[-1]))
        current, voltage = (np.interp(seconds, when, values) for values in logged)
        return cls(model, data, fs.Steps(seconds, abs(current * (voltage - OPEN_CIRCUIT)) / LENGTH))

    def forward_errors(self) -> np.ndarray:
        """Each thermocouple's root-mean-square miss, in K."""
        made = self.model.measure("cell", self.heat, self.data.instruments, self.data.times)
        return np.sqrt(((made.values - self.data.values) ** 2).mean(axis=0))

    def energy_error(self, result: fs.Reconstruction) -> float:
        return result.energy / self.heat.levels.sum() - 1

    def error_of_means(self, result: fs.Reconstruction, window: int) -> float:
        """In L², of the power's means over so many seconds."""
        t = np.arange(0.05, self.data.times[-1] // window * window, 0.1).reshape(-1, 10 * window)
        found, true = result.power(t).mean(axis=1), self.heat(t).mean(axis=1)
        return float(np.linalg.norm(found - true) / np.linalg.norm(true))

    def averaged_heat(self, window: int) -> fs.Steps:
        levels = self.heat.levels[: len(self.heat.levels) // window * window]
        return fs.Steps(np.arange(0, len(levels), window), levels.reshape(-1, window).mean(axis=1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the two .mat files")
    parser.add_argument("--out", type=Path, default=Path("output"), help="the folder for figures")
    options = parser.parse_args()
    cycle = Cycle.read(options.folder, 2)
    print("Forward, surface and core: {:.2f} and {:.2f} K rms".format(*cycle.forward_errors()))
    first = Cycle.read(options.folder, 1)
    calibration = fs.calibrate(first.model, first.data, "cell", first.heat)
    for name, tolerances in ("no option", None), ("calibrated on cycle 1", calibration):
        result = fs.recover(cycle.model, cycle.data, p="cell", tolerances=tolerances)
        print(f"{result}\n\nWith {name}, the energy is {cycle.energy_error(result):+.1%} off")
        for window in 120, 60:
            print(f"Means over {window} s: {cycle.error_of_means(result, window):.1%} off")
    result.plot(options.out / "battery.png", p="cell", q=cycle.averaged_heat(60))
