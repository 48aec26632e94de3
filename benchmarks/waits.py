"""Records like real ones, from the model to the answer, on an otherwise idle machine."""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import fem_source as fs
from benchmarks.tools import Row, seconds
from examples import sheets

SEED = 100


def run() -> Iterator[Row]:
    warnings.simplefilter("ignore", fs.TrustWarning)
    sheet("as_stated")  # pay for the imports
    times = {name: seconds(partial(sheet, name)) for name in sheets.MODELLED}
    yield Row("recover_spots on sheet_as_stated, s", times["as_stated"], most=3)
    slowest = max(times, key=times.get)
    yield Row(f"on the slowest, {slowest}: times that", times[slowest] / times["as_stated"], most=3)
    yield Row("a sine on a rod, starting mid-run, s", seconds(partial(sine, sine_data())), most=5)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fem_source", "demo", "rig", "--out", folder]
        demo = partial(subprocess.run, command, check=True, capture_output=True)
        yield Row("fem-source demo rig, s", seconds(demo), most=8)


def sheet(name: str) -> fs.Sources:
    return fs.recover_spots(sheets.stated_model(), sheets.logged(name, SEED))


def bar(**mesh: float) -> fs.HeatModel:
    return fs.HeatModel(fs.rod(0.3, 0.02, **mesh), 205, capacity=2.43e6, walls=fs.Convective(12))


def sine_data() -> fs.Readings:
    """Eight thermometers and 350 samples, from 1000 s after the heater began."""
    sensors = [fs.Sensor(x, "temperature") for x in np.linspace(0.02, 0.29, 8)]
    times, flux = 4.0 * np.arange(1, 351), lambda t: 2e4 * (1 + np.sin(t / 50))
    late = bar(h=0.002).measure(fs.OnWall("left"), flux, sensors, 1000 + times)
    return fs.Readings(times, sensors, late.values).with_noise(0, SEED, absolute=0.05)


def sine(data: fs.Readings) -> fs.Reconstruction:
    return fs.recover(bar(), data, p=fs.OnWall("left"))
