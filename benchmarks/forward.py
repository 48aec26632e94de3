"""Geometry to flux, and each further source, against the peers at equal accuracy.

Every contender runs at the fastest of its settings whose error on ellipse_operator is within 1e-4.
"""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from importlib.util import find_spec
from itertools import islice
from typing import Any

import numpy as np

from benchmarks.peers import NGSolve, ScikitFem
from benchmarks.tools import Row, seconds
from examples.problems import ELLIPSE, ellipse_model

ERROR = 1e-4
TIMES = ELLIPSE.data().times
SIZES = (1.0, 0.7, 0.5, 0.4, 0.35, 0.3, 0.25, 0.2, 0.15, 0.12, 0.1, 0.08, 0.06, 0.04)
GRADINGS = ((5e-4, 3), (1e-3, 4), (5e-4, 4), (2e-3, 6), (1e-3, 6), (5e-4, 6))  # first step, repeats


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


class NGSolveSuperposed(NGSolve):
    flux = NGSolve.superposed


def race(solver: Any, orders: Iterable[int], efforts: tuple) -> tuple[float, float, str]:
    """The least time from geometry and for a further source, and the settings of the first."""
    is_accurate = lambda *settings: ELLIPSE.flux_error(solver(*settings).flux(TIMES)) <= ERROR
    entries, tries = [], 1 if solver is ScikitFem else 2  # its next mesh takes minutes
    for order in orders:
        for h in islice((h for h in SIZES if is_accurate(order, h, efforts[-1])), tries):
            effort = next(effort for effort in efforts if is_accurate(order, h, effort))
            make = partial(solver, order, h, effort)
            whole = seconds(lambda make=make: make().flux(TIMES), 9, 1)
            further = seconds(partial(make().flux, TIMES), 300, 0.3)
            entries.append((whole, further, f"order {order}, h {h:g}"))
    return min(entries)[0], min(entry[1] for entry in entries), min(entries)[2]


def ngsolve_race(solver: Any) -> tuple[float, float, str]:
    import ngsolve

    ngsolve.SetNumThreads(2)
    results = []
    for threads, manager in (1, nullcontext), (2, ngsolve.TaskManager):
        with manager():
            whole, further, settings = race(solver, range(5, 10), GRADINGS)
        results.append((whole, further, f"{settings}, {threads} thread(s)"))
    return min(results)[0], min(result[1] for result in results), min(results)[2]


def run() -> Iterator[Row]:
    whole, further, settings = race(Ours, (2, 3, 4), (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5))
    yield Row(f"geometry to flux, ms ({settings})", 1e3 * whole)
    yield Row("each further source, ms", 1e3 * further)
    free = -np.inf
    peers = [
        ("scikit-fem", partial(race, ScikitFem, (4,), GRADINGS), free, free),
        ("model.solve", partial(race, OurStepper, (3, 4), (3e-3, 1e-3, 3e-4, 1e-4)), free, 100),
    ]
    if find_spec("ngsolve") is None:
        yield Row('NGSolve is not installed: pip install ".[bench]"', np.nan)
    else:
        peers.append(("NGSolve", partial(ngsolve_race, NGSolve), 1, 100))
        peers.append(("NGSolve, superposed", partial(ngsolve_race, NGSolveSuperposed), 3, 300))
    for name, contest, least_whole, least_further in peers:
        their_whole, their_further, settings = contest()
        yield Row(f"{name}: geometry to flux, ms ({settings})", 1e3 * their_whole)
        yield Row(f"{name}: each further source, ms", 1e3 * their_further)
        yield Row(f"{name} over ours, geometry to flux", their_whole / whole, least_whole)
        yield Row(f"{name} over ours, each further source", their_further / further, least_further)
