"""How much heat went into a borehole, from the water's temperature going in and coming out.

The record is that of R. Beier, M. Smith and J. Spitler; docs/measured.md says where to get it.
"""

import argparse
from pathlib import Path

import numpy as np

import fem_source as fs

RIG, TABLE = Path(__file__).with_suffix(".toml"), "Beier_Smith_Spitler_2011_SandBox.txt"
LENGTH, WATTS = 18.3, 1056  # of the borehole; and the unit of the logged power


def logged_energy(table: Path) -> float:
    """For each metre."""
    times, power = np.loadtxt(table, skiprows=2, usecols=(0, 3)).T
    return float(np.diff(times) @ (power[1:] + power[:-1]) / 2) * WATTS / LENGTH


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"holds {TABLE}")
    table = parser.parse_args().folder / TABLE
    rig, energy = fs.load_rig(RIG, table), logged_energy(table)
    result = fs.recover(rig.model, rig.data, **rig.options)
    print(result)
    low, high = result.energy_interval / energy
    print(f"energy over the logged one: {result.energy / energy:.3f} [{low:.2f}, {high:.2f}]")
