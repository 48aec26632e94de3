"""Geometry to flux, and each further source, against the peers at equal accuracy.

Every contender runs at the fastest of its settings whose error on ellipse_operator is within 1e-4.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.peers import NGSolve, ScikitFem
from benchmarks.tools import Row, seconds
from examples.problems import ELLIPSE, ellipse_model

ERROR = 1e-4
TIMES = ELLIPSE.data().times
SIZES = (1.0, 0.7, 0.5, 0.4, 0.35, 0.3, 0.25, 0.2, 0.15, 0.12, 0.1, 0.08, 0.06, 0.04)
STEPS = (30, 40, 50, 60, 80, 100, 130, 160, 200, 300)


class Ours:
    def __init__(self, order: int, h: float, tolerance: float) -> None:
        self.model = ellipse_model(h, order=order, tolerance=tolerance)

    def flux(self, times: np.ndarray) -> np.ndarray:
        return self.model.flux(ELLIPSE.p, ELLIPSE.q, ELLIPSE.sensors, times).values


class OurStepper:
    def __init__(self, order: int, h: float, tolerance: float) -> None:
        self.model, self.tolerance = ellipse_model(h, order=order), tolerance

    def flux(self, times: np.ndarray) -> np.ndarray:
        solution = self.model.solve(ELLIPSE.p, ELLIPSE.q, times, tolerance=self.tolerance)
        return solution.flux(ELLIPSE.sensors).values


def race(solver: Callable[..., Any], orders: Iterable[int], efforts: tuple) -> tuple[float, float, str]:
    """The least time from geometry and for a further source, and the settings of the first."""
    is_accurate = lambda *settings: ELLIPSE.flux_error(solver(*settings).flux(TIMES)) <= ERROR
    entries = []
    for order in orders:
        sizes = (h for h in SIZES if is_accurate(order, h, efforts[-1]))
        for h, _ in zip(sizes, range(2)):
            effort = next(effort for effort in efforts if is_accurate(order, h, effort))
            make = partial(solver, order, h, effort)
            whole = seconds(lambda make=make: make().flux(TIMES), 9)
            further = seconds(partial(make().flux, TIMES), 200 if solver is Ours else 9)
            entries.append((whole, further, f"order {order}, h {h:g}, {effort:g}"))
    return min(entries)[0], min(entry[1] for entry in entries), min(entries)[2]


def ngsolve_race() -> tuple[float, float, str]:
    import ngsolve

    ngsolve.SetNumThreads(2)
    results = []
    for threads, manager in (1, nullcontext), (2, ngsolve.TaskManager):
        with manager():
            whole, further, settings = race(NGSolve, range(5, 11), STEPS)
        results.append((whole, further, f"{settings} steps, {threads} thread(s)"))
    return min(results)[0], min(result[1] for result in results), min(results)[2]


def run() -> Iterator[Row]:
    whole, further, settings = race(Ours, (2, 3, 4), (1e-3, 3e-4, 1e-4, 1e-5))
    yield Row(f"geometry to flux, ms ({settings} tolerance)", 1e3 * whole)
    yield Row("each further source, ms", 1e3 * further)
    peers = {
        "NGSolve": (ngsolve_race, 1),
        "scikit-fem": (partial(race, ScikitFem, (4,), STEPS), -np.inf),
        "model.solve": (partial(race, OurStepper, (3, 4), (3e-3, 1e-3, 3e-4, 1e-4)), -np.inf),
    }
    if find_spec("ngsolve") is None:
        del peers["NGSolve"]
        yield Row('NGSolve is not installed: pip install ".[bench]"', np.nan)
    for name, (contest, least) in peers.items():
        their_whole, their_further, settings = contest()
        yield Row(f"{name}: geometry to flux, ms ({settings})", 1e3 * their_whole)
        yield Row(f"{name}: each further source, ms", 1e3 * their_further)
        yield Row(f"{name} over ours, geometry to flux", their_whole / whole, least)
        yield Row(f"{name} over ours, each further source", their_further / further, 100)
