"""Everyday waits: one recovery, a study, a long table, and the command's start."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas

import fem_source as fs
from benchmarks.tools import Row, seconds
from examples.problems import E1, E2, ELLIPSE


def run() -> Iterator[Row]:
    fs.recover(E1.model(0.1), E1.data().with_noise(0.01))  # pay for the imports
    for problem, method, every, most in (
        (E1, fs.recover, 1, (0.7, 0.3)),
        (ELLIPSE, fs.recover, 1, (2, 2)),
        (E2, fs.recover_shape, 2, (5, 5)),
    ):
        first, again = [], []
        for seed in range(5):
            call = partial(method, problem.model(), problem.data(2, every).with_noise(0.01, seed))
            first.append(seconds(call))
            again.append(seconds(call))
        name = f"{method.__name__} on {problem.name}, s"
        yield Row(f"{name}: first call on a model", np.median(first), most=most[0])
        yield Row(f"{name}: later calls", np.median(again), most=most[1])

    (model := ELLIPSE.model()).eigenpairs(30)
    yield Row(
        "place two sensors, eigenpairs known, s",
        seconds(lambda: fs.place_sensors(model, 2)),
        most=1,
    )

    cases = E1.cases(E1.model(), E1.data(), 0.01, 100)
    one, two = (seconds(partial(fs.run_study, cases, workers=workers)) for workers in (1, 2))
    yield Row("a study of 100 cases on one core, s", one)
    yield Row("its speed-up on two, starting the workers included", one / two, least=1.6)

    command = [sys.executable, "-m", "fem_source"]
    call = lambda *words: subprocess.run([*command, *words], check=True, capture_output=True)
    yield Row("fem-source --help, s", seconds(lambda: call("--help"), 5), most=0.5)
    with tempfile.TemporaryDirectory() as folder:
        yield Row("fem-source demo, s", seconds(lambda: call("demo", "--out", folder)), most=20)
        yield from _tables(Path(folder) / "table.csv")


def _tables(path: Path) -> Iterator[Row]:
    rows = 1_000_000
    values = np.random.default_rng(0).normal(100, 10, (rows, 2)).round(3)
    values[::1000, 1] = np.nan
    table = pandas.DataFrame({"time": np.arange(rows), "north": values[:, 0], "east": values[:, 1]})
    stamped = table.assign(time=pandas.date_range("2025-03-14", periods=rows, freq="s"))
    layouts = {
        "commas": (table, {}),
        "semicolons and decimal commas": (table, {"sep": ";", "decimal": ",", "na_rep": "#N/A"}),
        "spaces": (table, {"sep": " ", "na_rep": "NaN"}),
        "ISO timestamps": (stamped, {}),
        "day-first timestamps": (stamped, {"date_format": "%d/%m/%Y %H:%M:%S"}),
    }
    for name, (frame, options) in layouts.items():
        frame.to_csv(path, index=False, **options)
        yield Row(
            f"read a million rows, s: {name}",
            seconds(lambda: fs.read_flux(path, E1.sensors)),
            most=5,
        )
