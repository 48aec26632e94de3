"""Rods, sheets, contacts and known heaters: the forward tables, and recoveries over many seeds."""

import warnings
from collections.abc import Iterator

import joblib
import numpy as np

import fem_source as fs
from benchmarks.tools import Row
from examples import sheets
from examples.problems import STACK_POWER, stack_model, stack_table

SEEDS = 20
CONTACTS = {"contact between heater and bar": 2000, "contact between bar and cap": 500}
WEAK, STRONG = fs.Steps([300, 900], [2, 0]), fs.Steps([100, 700, 1200], [10, 0, 10])


def run() -> Iterator[Row]:
    for name, model, source, table in (
        ("stack", stack_model(), ("heater", STACK_POWER), stack_table()),
        ("sheet", sheets.stated_model(), (sheets.HEATER, sheets.POWER), sheets.table("as_stated")),
    ):
        sensors, rises = table.instruments, table.values - model.initial
        for method, data, most in (
            ("measure", model.measure(*source, sensors, table.times), 1e-4),
            ("solve", model.solve(*source, table.times).measure(sensors), 1e-3),
        ):
            errors = np.linalg.norm(data.values - table.values, axis=0) / np.linalg.norm(
                rises, axis=0
            )
            yield Row(f"{name} by {method}: the worst sensor", errors.max(), most=most)
    each_seed = lambda study, *options: np.array(
        joblib.Parallel(-1)(joblib.delayed(study)(seed, *options) for seed in range(SEEDS))
    )
    for name, tolerances in ("no option", None), ("unknown", fs.Tolerances(contacts="unknown")):
        errors, are_held = each_seed(calibrated, tolerances).T
        yield Row(f"contacts, {name}: the first one's median error", np.median(errors), most=0.1)
        yield Row("  its worst", errors.max(), most=0.1)
        yield Row("  both inside their intervals", are_held.mean(), least=0.9)
    for name, is_exact in ("an exact rig", True), ("an ordinary rig", False):
        counts, misses, errors, are_held = each_seed(beside_a_heater, is_exact).T
        yield Row(f"a weak spot on {name}: one spot found", np.mean(counts == 1), least=0.9)
        for what, values, most in ("miss", misses, 0.002), ("error of the energy", errors, 0.1):
            yield Row(f"  median {what}", np.median(values), most=most)
            yield Row(f"  worst {what}", values.max())
        yield Row("  both inside their intervals", are_held.mean(), least=0.85)


def calibrated(seed: int, tolerances: fs.Tolerances | None) -> tuple[float, bool]:
    """With both contacts stated three times too high."""
    warnings.simplefilter("ignore", fs.TrustWarning)
    table, model = stack_table(), stack_model(contacts=(6000, 1500))
    data = table.with_values(np.random.default_rng(seed).normal(table.values, 0.05))
    fitted = fs.calibrate(model, data, "heater", STACK_POWER, tolerances).fitted
    value, low, high = np.array(
        [np.divide(fitted[name], true) for name, true in CONTACTS.items()]
    ).T
    return abs(value[0] - 1), bool((low <= 1).all() and (high >= 1).all())


def beside_a_heater(seed: int, is_exact: bool) -> tuple[int, float, float, bool]:
    """It is 2 cm from one five times as strong. The ordinary rig is off by 5% in its materials,
    30% in h, 1% in its gains and 0.2 K in its offsets.
    """
    warnings.simplefilter("ignore", fs.TrustWarning)
    random, spread = np.random.default_rng(seed), 0 if is_exact else 1
    centre, turn = random.uniform([0.04, 0.04], [0.14, 0.08]), random.uniform(0, 2 * np.pi)
    heater = fs.Spot(centre + 0.02 * np.array([np.cos(turn), np.sin(turn)]), 0.008)
    a, rho, h = [50, 3.6e6, 10] * np.exp(random.normal(0, spread * np.array([0.05, 0.05, 0.3])))
    walls, domain = (
        {"faces": fs.Convective(h), "*": fs.Insulated()},
        fs.rectangle(0.18, 0.12, h=0.007),
    )
    truth = fs.HeatModel(domain, a, 0, rho, 3, walls=walls, thickness=sheets.THICKNESS)
    sources = [fs.Spot(centre, 0.005), heater], [WEAK, STRONG]
    rises = truth.measure(*sources, sheets.SENSORS, np.arange(4, 1801, 4))
    gains, offsets = random.normal([[1], [0]], spread * np.array([[0.01], [0.2]]), (2, 6))
    data = rises.with_values(random.normal(sheets.AIR + gains * rises.values + offsets, 0.03))
    found = fs.recover_spots(sheets.stated_model(), data, besides=[(heater, STRONG)])
    spot = max(found, key=lambda source: abs(source.energy))
    low, high = spot.energy_interval
    is_held = spot.in_region(centre) and low <= 1200 <= high
    return len(found), np.linalg.norm(spot.peak - centre), abs(spot.energy / 1200 - 1), is_held
