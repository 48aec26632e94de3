"""Solids: accuracy on default meshes, the time from mesh to spot, and NGSolve."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from time import perf_counter
from timeit import repeat

import numpy as np

import fem_source as fs
from benchmarks import solid_peer
from benchmarks.tools import Row, peak_memory, seconds
from examples.problems import BRICK, CAN, can_in_space

SEED = 9200
# The order, h, and how much finer the mesh is at the flux sensor.
_SPACES = [
    *product([2], [0.0065, 0.008], [1, 2]),
    *product([3], [0.011, 0.012, 0.013], [1, 2, 3]),
    *product([4], [0.016, 0.018, 0.02], [2, 3, 4]),
]


def run() -> Iterator[Row]:
    yield from accuracy()
    yield from against_ngsolve()
    small, large = (in_own_process(h) for h in (0.00395, 0.00178))
    for facts in small, large:
        yield Row(f"{facts['unknowns']:,} unknowns: miss of the spot, mm", facts["miss"], most=1)
    yield Row("the smaller: seconds from mesh to spot", small["seconds"], most=30)
    yield Row("the larger: times that", large["seconds"] / small["seconds"], most=25)
    yield Row("the larger: GB", large["memory"], most=8)


def accuracy() -> Iterator[Row]:
    roots = np.repeat([np.pi, 4.493409457909064, 5.763459196894550, 2 * np.pi], [1, 3, 5, 1])
    waves = np.pi * (np.indices([4] * 3).reshape(3, -1).T + 1) / [1, 0.7, 0.5]
    for name, domain, exact in (
        ("ball", fs.ball(), roots**2),
        ("box", fs.box(1, 0.7, 0.5), np.sort((waves**2).sum(axis=1))[:10]),
    ):
        errors = fs.HeatModel(domain).eigenpairs(10).values / exact - 1
        yield Row(f"{name}: worst of 10 eigenvalues", abs(errors).max(), most=2e-3)
    model, data = BRICK.model(), BRICK.data()
    for name, made in (
        ("measure", model.measure(BRICK.p, BRICK.q, BRICK.sensors, data.times)),
        ("solve", model.solve(BRICK.p, BRICK.q, data.times).measure(BRICK.sensors)),
    ):
        yield Row(f"brick by {name}: worst sensor", BRICK.sensor_errors(made).max(), most=2e-3)
    can, sensors = can_in_space()
    made = can.measure(CAN.p, CAN.q, sensors, CAN.data().times)
    yield Row("can as a solid: worst sensor", CAN.sensor_errors(made).max(), most=2e-3)
    cases = [
        fs.Case(model, data.with_noise(0.005, SEED + k), [BRICK.p], [BRICK.q], method="spots")
        for k in range(5)
    ]
    table = fs.run_study(cases).table
    yield Row("brick: seeds of 5 with one spot", (table.sources == 1).sum(), 5)
    yield Row("brick: worst miss, mm", 1000 * table.miss.max(), most=1)
    yield Row("brick: worst energy", table.energy_error.max(), most=0.03)


def against_ngsolve() -> Iterator[Row]:
    """Each at the fastest of its settings that reads the brick to 2e-3, from a mesh in memory."""
    times, first, further = BRICK.data().times, np.inf, np.inf
    measure = lambda model: model.measure(BRICK.p, BRICK.q, BRICK.sensors, times)
    for order, h, finer in _SPACES:
        domain = fs.box(0.1, 0.07, 0.05, h=partial(_graded, h, finer) if finer > 1 else h)
        for tolerance in 3e-4, 1e-4:
            make = partial(BRICK.model, domain, order=order, tolerance=tolerance)
            if BRICK.sensor_errors(measure(model := make())).max() <= 2e-3:
                first = min(first, *repeat(lambda make=make: measure(make()), number=1, repeat=3))
                further = min(further, seconds(partial(measure, model), 30))
                break
    theirs = solid_peer.fastest(2e-3)
    yield Row("mesh to readings: seconds", first)
    yield Row("  times as fast as NGSolve", theirs[0] / first, 1)
    yield Row("each further source: seconds", further)
    yield Row("  times as fast as NGSolve", theirs[1] / further, 100)


def _graded(h: float, finer: float, *axes: np.ndarray) -> np.ndarray:
    distances = np.linalg.norm(np.stack(axes, axis=-1) - BRICK.sensors[-1].at, axis=-1)
    return np.minimum(h, h / finer + 0.3 * distances)


def in_own_process(h: float) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        fs.box(0.1, 0.07, 0.05, h=h).write(mesh := Path(folder) / "brick.vtu")
        command = sys.executable, "-m", "benchmarks.solids", mesh
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


if __name__ == "__main__":
    start = perf_counter()
    brick = BRICK.model(fs.read_mesh(sys.argv[1]))
    found = fs.recover_spots(brick, BRICK.data().with_noise(0.005, SEED))
    facts = {"seconds": perf_counter() - start, "memory": peak_memory(), "unknowns": brick.unknowns}
    print(json.dumps({**facts, "miss": 1000 * found.errors([BRICK.p], [BRICK.q])["miss"]}))
