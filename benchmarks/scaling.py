"""Ten times the unknowns."""

import multiprocessing
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter

import numpy as np

import fem_source as fs
from benchmarks.tools import Row, peak_memory
from examples.problems import ELLIPSE, conductivity, reaction


def run() -> Iterator[Row]:
    measured = []
    with tempfile.TemporaryDirectory() as folder:
        for h in 0.0172, 0.00545:
            fs.ellipse(1.3, 0.8, h=h).write(path := Path(folder) / "ellipse.vtu")
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                measured.append(fresh.submit(mesh_to_source, path).result())
    for (unknowns, time, memory, error), limits in zip(measured, [(np.inf, np.inf), (60, 4)]):
        yield Row(f"{unknowns:,} unknowns, mesh file to recover, s", time, most=limits[0])
        yield Row(f"{unknowns:,} unknowns, peak memory, GB", memory, most=limits[1])
        yield Row(f"{unknowns:,} unknowns, error of p", error, most=0.3)
    yield Row("growth in time", measured[1][1] / measured[0][1], most=20)
    yield Row("growth in memory", measured[1][2] / measured[0][2], most=13)


def mesh_to_source(path: Path) -> tuple[int, float, float, float]:
    data = ELLIPSE.data(2).with_noise(0.01)
    start = perf_counter()
    model = fs.HeatModel(fs.read_mesh(path), conductivity, reaction)
    result = fs.recover(model, data)
    time = perf_counter() - start
    return model.unknowns, time, peak_memory(), result.errors(ELLIPSE.p, ELLIPSE.q)["p"]
