"""When each of two small heaters ran, on a teaching board whose stated values are only nominal.

The record is J. Hedengren's; docs/measured.md says where to get it.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

import fem_source as fs

RIG = Path(__file__).with_suffix(".toml")
WATTS = {"heater 1": 0.01, "heater 2": 0.0075}  # for each percent


def logged_powers(rig: fs.Rig) -> dict[str, fs.Steps]:
    powers = {}
    for name, watts in WATTS.items():
        times, percents = rig.column(name)
        rows = np.flatnonzero(np.diff(percents, prepend=0))
        powers[name] = fs.Steps(times[rows], watts * percents[rows])
    return powers


def misses(found: fs.Sources, powers: dict[str, fs.Steps]) -> dict[str, list[float]]:
    """From each logged switch to the nearest one found; for a curve, nothing."""
    gaps = lambda name: abs(powers[name].starts[:, None] - found[name].q.starts)
    stepped = (name for name in powers if isinstance(found[name].q, fs.Steps))
    return {name: gaps(name).min(axis=1).round(1).tolist() for name in stepped}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds run_a.txt")
    parser.add_argument("--out", type=Path, default=Path("output"), help="the folder for figures")
    options = parser.parse_args()
    rig = fs.load_rig(RIG, options.folder / "run_a.txt")
    powers, prompt = logged_powers(rig), [replace(sensor, lag=0) for sensor in rig.sensors]
    for sensors in prompt, rig.sensors:
        data = fs.Readings(rig.data.times, sensors, rig.data.values)
        result = fs.recover_histories(rig.model, data, **rig.options)
        print(result)
        print(f"Stating a lag of {sensors[0].lag:g} s, they miss by {misses(result, powers)} s")
    result.plot(options.out / "tclab.png", p=list(powers), q=list(powers.values()))
