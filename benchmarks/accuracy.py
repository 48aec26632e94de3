"""Errors on the reference tables: forward, then medians over noise seeds with no options passed."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np
import shapely

import fem_source as fs
from benchmarks.tools import Row
from examples.problems import (
    CAN,
    E1,
    E2,
    E3,
    ELLIPSE,
    FRACTIONAL,
    LINEAR,
    LOBES,
    PLATE_POINT,
    PLATE_SPOT,
    PLATE_WALL,
    thermostat,
)

SEED = 6600


def run() -> Iterator[Row]:
    yield from _forward()
    yield from _other_rigs()
    yield from _fields()
    yield from _shapes()
    yield from _lobes()
    yield from _histories()
    yield from _wrong_steel()
    model, data = ELLIPSE.model(), FRACTIONAL.data()
    cases = [
        fs.Case(model, data.with_noise(0.01, s), options={"fit_alpha": True}) for s in range(10)
    ]
    orders = [result.alpha for result in fs.run_study(cases).results]
    yield Row("fitted order on ellipse_fractional", np.median(orders), 0.68, 0.72)
    yield Row("its largest error in 10 seeds", abs(np.subtract(orders, 0.7)).max(), most=0.02)


def _forward() -> Iterator[Row]:
    for problem in E1, LINEAR, ELLIPSE, FRACTIONAL, E2, E3:
        model, times = problem.model(), problem.data().times
        error = problem.flux_error(model.flux(problem.p, problem.q, problem.sensors, times))
        yield Row(f"{problem.name}: model.flux", error, most=1e-4)
        if problem.name.startswith("disc"):
            exact = fs.DiscModel().flux(problem.p, problem.q, problem.sensors, times)
            yield Row(f"{problem.name}: DiscModel", problem.flux_error(exact), most=1e-8)
        if problem in (LINEAR, ELLIPSE, FRACTIONAL):
            for tolerance, most in (1e-4, 1e-3), (1e-6, 2e-5):
                flux = model.solve(problem.p, problem.q, times, tolerance=tolerance).flux(
                    problem.sensors
                )
                name = f"{problem.name}: model.solve, tolerance {tolerance:g}"
                yield Row(name, problem.flux_error(flux), most=most)


def _other_rigs() -> Iterator[Row]:
    for problem in PLATE_SPOT, PLATE_POINT, PLATE_WALL, CAN:
        model, source, times = problem.model(), (problem.p, problem.q), problem.data().times
        for name, readings, most in (
            ("measure", model.measure(*source, problem.sensors, times), 1e-4),
            ("solve", model.solve(*source, times).measure(problem.sensors), 1e-3),
        ):
            error = problem.sensor_errors(readings).max()
            yield Row(f"{problem.name}: the worst sensor by {name}", error, most=most)
    results = fs.run_study(
        PLATE_SPOT.cases(PLATE_SPOT.model(), PLATE_SPOT.data(), 0.005, 10)
    ).results
    misses = [np.hypot(*(result.peak - PLATE_SPOT.p.centre)) for result in results]
    yield Row("plate_spot, 0.5%: the worst miss of the peak, mm", 1e3 * max(misses), most=5)
    powers = [abs(result.power(100) / 2000 - 1) for result in results]
    yield Row("plate_spot, 0.5%: the worst error of the power", max(powers), most=0.1)
    right = sum(len(result.q.starts) == 3 for result in results)
    yield Row("plate_spot, 0.5%: seeds of 10 with three steps", right, least=10)


def _fields() -> Iterator[Row]:
    disc, ellipse = E1.model(), ELLIPSE.model()
    for noise, p_most, q_most in (0.01, 0.02, 0.03), (0.03, 0.05, 0.05), (0.05, 0.08, 0.07):
        table = fs.run_study(E1.cases(disc, E1.data(), noise, 20)).table
        yield Row(f"disc_e1, {noise:.0%}: error of p", table.p_error.median(), most=p_most)
        yield Row(f"disc_e1, {noise:.0%}: error of q", table.q_error.median(), most=q_most)
    table = fs.run_study(LINEAR.cases(disc, LINEAR.data(), 0.01, 20)).table
    yield Row("disc_linear, 1%: error of p", table.p_error.median(), most=0.1)
    for sensors, most in (2, 0.3), (4, 0.15):
        study = fs.run_study(ELLIPSE.cases(ellipse, ELLIPSE.data(sensors), 0.01, 20))
        right = [result.q.starts for result in study.results if len(result.q.starts) == 4]
        name = f"ellipse_operator, 1%, {sensors} sensors"
        yield Row(f"{name}: error of p", study.table.p_error.median(), most=most)
        yield Row(f"{name}: relative error of q", study.table.q_relative.median(), most=0.1)
        yield Row(f"{name}: seeds of 20 with four steps", len(right), least=18)
        worst = abs(right - ELLIPSE.q.starts).max(axis=1)
        yield Row(f"{name}: worst switch time", np.median(worst), most=0.005)


def _shapes() -> Iterator[Row]:
    disc, studies = E2.model(), []
    for problem, sensors, most in (E2, 2, 0.05), (E2, 4, 0.02), (E3, 2, 0.25), (E3, 4, 0.1):
        cases = problem.cases(disc, problem.data(sensors, every=2), 0.01, 10, "shape")
        studies.append((f"{problem.name}, {sensors} sensors", cases, most))

    outline = [(1.2, 0), (0.8, 0.8), (0, 0.9), (-0.9, 0.8), (-1.1, 0), (-0.6, -0.7), (0.9, -0.7)]
    materials = {"conductivity": lambda x, y: 1 + 0.3 * x, "reaction": lambda x, y: 1 + 0.5 * y}
    model = fs.HeatModel(fs.smooth_domain(outline), **materials)
    other = fs.HeatModel(fs.smooth_domain(outline, h=0.08), **materials, order=3)
    p = fs.StarShape((0.25, 0.1), lambda theta: 0.35 + 0.1 * np.cos(3 * theta + 0.5))
    data = other.solve(p, E2.q, E1.data().times).flux(fs.place_sensors(model, 4))
    cases = [fs.Case(model, data.with_noise(0.01, s), p, E2.q, method="shape") for s in range(10)]
    for name, group, most in [*studies, ("three lobes, 4 placed sensors", cases, 0.15)]:
        table = fs.run_study(group).table
        yield Row(f"{name}: area error", table.p_error.median(), most=most)
        silent = (table.p_error > 0.25) & (table.warnings == "")
        yield Row(f"{name}: seeds over 25% off without a warning", silent.sum(), most=0)


def _lobes() -> Iterator[Row]:
    """An outline that four sensors do not settle."""
    study = fs.run_study(LOBES.cases(LOBES.model(), LOBES.data(), 0.01, 20, "shape"))
    true, honest = shapely.Polygon(LOBES.p.outline()), 0
    for result, error in zip(study.results, study.table.p_error):
        inner, outer = map(shapely.Polygon, result.outline_band)
        is_held = outer.contains(true) and true.contains(inner)
        honest += error < 0.15 or (is_held and "unsettled" in " ".join(result.warnings))
    yield Row("disc_lobes: area error", study.table.p_error.median())
    yield Row("disc_lobes: seeds of 20 within 15%, or in the band and warned", honest, least=18)


def _histories() -> Iterator[Row]:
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


def _wrong_steel() -> Iterator[Row]:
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
