"""Rigs that are not as stated, real loggers, and histories of every kind."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

import fem_source as fs
from benchmarks import imperfect_rigs
from benchmarks.coverage import coverage_of
from benchmarks.tools import Row
from examples.problems import ELLIPSE, thermostat

MODELS = range(6500, 6535)  # seeds; the method was developed on others
SEED = 6600


def run() -> Iterator[Row]:
    yield from histories()
    yield from wrong_steel()
    for count, most in (4, 1.6), (2, 2.0):
        twins = [pair for index in MODELS for pair in imperfect_rigs.twins(index, count)]
        ideal = _study(twins, "ideal").table.p_error.median()
        yield Row(f"{count} sensors, ideal rigs: median error of p", ideal)
        for stated, limit in [(True, most), (False, 2.3)][: count // 2]:
            study = _study(twins, "imperfect", stated)
            name = f"{count} sensors, {'tolerances' if stated else 'nothing'} stated"
            yield Row(f"{name}: times that", study.table.p_error.median() / ideal, most=limit)
            shares = coverage_of(study)
            yield Row(f"{name}: right number of steps", shares["count"], 0.9)
            for key in "starts", "powers", "energy", "peak":
                yield Row(f"{name}: coverage of {key}", shares[key], 0.9, 0.99)


def histories() -> Iterator[Row]:
    model, rig, random = ELLIPSE.model(), ELLIPSE.model(0.11, order=3), np.random.default_rng(SEED)
    for name, q, end in (
        ("a sine", lambda t: 1 + 0.8 * np.sin(9 * t), 1),
        ("a decay", lambda t: np.exp(-3 * t), 1),
        ("60 switches", thermostat(60, 6, random), 6),
        ("500 switches", thermostat(500, 50, random), 50),
    ):
        data = rig.measure(ELLIPSE.p, q, ELLIPSE.sensors, np.arange(1, 100 * end + 1) / 100)
        start, result = perf_counter(), fs.recover(model, data.with_noise(0.005, SEED))
        yield Row(f"{name}: seconds", perf_counter() - start)
        errors = result.errors(ELLIPSE.p, q)
        yield Row(f"{name}: error of p", errors["p"], most=0.2)
        yield Row(f"{name}: relative error of q", errors["q_relative"], most=0.15)


def wrong_steel() -> Iterator[Row]:
    """The tutorial, with steel stated at 50 W/(m K) for 45."""
    plate, capacity = fs.read_mesh("meshes/plate.msh"), {"steel": 3.6e6, "brass": 3.2e6}
    model = lambda steel, order: fs.HeatModel(
        plate, {"steel": steel, "brass": 110}, 0, capacity, order
    )
    p, q = fs.Spot((0.02, 0.015), 0.012), fs.Steps([0, 180, 350], [1810, 0, 905])
    sensors = [(0.1, 0.032), (0.02, 0.06), (-0.075, 0.06)]
    data = model(45, 3).measure(p, q, sensors, 4 * np.arange(1, 151)).with_noise(0.01, SEED)
    for name, given in ("nothing", None), ("10%", fs.Tolerances(conductivity=0.1)):
        result, name = (
            fs.recover(model(50, 2), data, tolerances=given),
            f"steel at 50, {name} stated",
        )
        yield Row(f"{name}: error of the power", abs(result.power(100) / 1810 - 1), most=0.15)
        yield Row(f"{name}: of the peak, mm", 1000 * np.hypot(*(result.peak - p.centre)), most=5)


def _study(twins: list[imperfect_rigs.Twins], data: str, stated: bool = False) -> fs.Study:
    options = lambda pair: {"tolerances": fs.Tolerances(**pair.tolerances)} if stated else {}
    cases = [fs.Case(t.model, getattr(t, data), t.p, t.q, options=options(t)) for t in twins]
    return fs.run_study(cases, progress=True)
