"""Records of real sizes: many samples, many sensors, many switches, and tolerances."""

import multiprocessing
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import fem_source as fs
from benchmarks.tools import Row, peak_memory
from examples.problems import ELLIPSE, on_circle, thermostat

SEED = 9300
STATED = fs.Tolerances(gain=0.03, position=0.018, conductivity=0.05, capacity=0.05)


def run() -> Iterator[Row]:
    short, long, longest = (timed(record(samples)) for samples in (1000, 100_000, 1_000_000))
    yield Row("four sensors, 1,000 samples: seconds", short[0])
    yield Row("100,000 samples: times that", long[0] / short[0], most=10)
    yield Row("100,000 samples: GB", long[1], most=1)
    yield Row("a million samples: seconds", longest[0], most=60)
    yield Row("a million samples: GB", longest[1], most=2)
    four, forty, stated = (
        timed(record(100)),
        timed(record(100, 40)),
        timed(record(100), tolerances=STATED),
    )
    yield Row("four sensors, 100 samples: seconds", four[0])
    yield Row("40 sensors: seconds", forty[0], most=8)
    yield Row("40 sensors: times that for four", forty[0] / four[0], most=10)
    yield Row("stated tolerances: times that with none", stated[0] / four[0], most=3)
    histories = [thermostat(count, count / 10, np.random.default_rng(SEED)) for count in (50, 500)]
    few, many = (
        timed(record(10 * len(q.starts) - 10, q=q, end=(len(q.starts) - 1) / 10), q)
        for q in histories
    )
    yield Row("50 switches: seconds", few[0])
    yield Row("500 switches: times that", many[0] / few[0], most=15)
    worst = max(facts[2] for facts in (short, long, longest, four, forty, stated, few, many))
    yield Row("the worst error of p among all these", worst, most=0.1)


def record(samples: int, sensors: int = 4, q: fs.Steps = ELLIPSE.q, end: float = 1) -> fs.Readings:
    around = on_circle(*np.linspace(0.4, 0.4 + 2 * np.pi, sensors, endpoint=False)) * [1.3, 0.8]
    times, places = (
        end * np.arange(1, samples + 1) / samples,
        ELLIPSE.sensors if sensors == 4 else around,
    )
    return ELLIPSE.model(0.08, order=3).measure(ELLIPSE.p, q, places, times).with_noise(0.005, SEED)


def timed(data: fs.Readings, q: fs.Steps = ELLIPSE.q, **options: Any) -> tuple[float, float, float]:
    """Seconds from the file to the answer on a new model, peak GB, and the error of p."""
    with tempfile.TemporaryDirectory() as folder:
        data.write(path := Path(folder) / "log.csv")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            return fresh.submit(_recovered, path, data.sensors, q, options).result()


def _recovered(path: Path, sensors: Any, q: fs.Steps, options: Any) -> tuple[float, float, float]:
    model, recover, read = ELLIPSE.model(), fs.recover, fs.read_table  # pay for the imports
    start = perf_counter()
    result = recover(model, read(path, sensors), **options)
    return perf_counter() - start, peak_memory(), result.errors(ELLIPSE.p, q)["p"]
