"""The default placement against even spacing, by the error of p on random sources.

The rig is exact and q is given, so that only the layouts differ.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import joblib
import numpy as np
from scipy.stats import spearmanr

import fem_source as fs
from benchmarks.corpus import ingredients
from benchmarks.placement.bodies import BODIES, Body
from benchmarks.tools import Row, seconds

SEED, SOURCES, COUNTS, LAYOUTS = 9000, 30, (2, 4, 8), 20
NAMES = [body.__name__.replace("_", " ") for body in BODIES]


def run() -> Iterator[Row]:
    for make in BODIES[:5]:
        body = make(np.random.default_rng(SEED))
        model, kind = body.model, body.kind
        took = seconds(lambda model=model, kind=kind: fs.place_sensors(model, 8, kind=kind))
        yield Row(f"{make.__name__}: seconds to place eight", took, most=5)
    for title, most, each in ("anywhere", 0.92, 1.05), ("within a quarter", 0.8, 1.05):
        ratios = _on_each_body(over_even, title != "anywhere")
        yield Row(f"{title}: error over even spacing's", ratios.mean(), most=most)
        for count, column in zip(COUNTS, ratios.T):
            yield Row(f"  {count} sensors", column.mean(), most=each)
        for name, row in zip(NAMES, ratios):
            yield Row(f"  {name}: {row.round(2).tolist()}", row.mean(), most=each)
    for name, value in zip(NAMES, _on_each_body(rank_correlation)):
        yield Row(f"{name}: rank correlation of expected and real error", value, least=0.7)
    ratios = _on_each_body(for_spots)
    yield Row(f"spots: miss over even spacing's: {ratios.round(2).tolist()}", ratios.mean(), most=1)


def over_even(number: int, is_confined: bool) -> list[float]:
    """For each count of sensors."""
    body, random = _body(number)
    within = body.quarter(random) if is_confined else None
    sources, ratios = _sources(body, random, within), []
    for count in COUNTS:
        placed = fs.place_sensors(body.model, count, kind=body.kind, within=within)
        errors = [
            _error(body, each, sources, within) for each in (placed, *body.even(count, random))
        ]
        ratios.append(errors[0] / np.mean(errors[1:]))
    return ratios


def rank_correlation(number: int) -> float:
    """Over layouts of four sensors: four even ones, and the rest at random."""
    body, random = _body(number)
    sources = _sources(body, random)
    layouts = body.even(4, random) + [body.scattered(4, random) for _ in range(LAYOUTS - 4)]
    expected = [fs.check_sensors(body.model, each).expected_error for each in layouts]
    return float(spearmanr(expected, [_error(body, each, sources) for each in layouts])[0])


def for_spots(number: int) -> float:
    """Four sensors and half as many sources, each under one rotation, with q unknown."""
    body, random = _body(number)
    placed, even = (
        fs.place_sensors(body.model, 4, kind=body.kind, seek="spots"),
        body.even(4, random),
    )
    misses = []
    for seed in range(SOURCES // 2):
        p, q = fs.Spot(body.point(random)), ingredients.history(random, body.times[-1])
        for sensors in placed, even[seed % 4]:
            data = body.truth.measure(p, q, sensors, body.times).with_noise(0.01, seed)
            found = fs.recover_spots(body.model, data, 1, tolerances=fs.Tolerances())
            misses.append(np.linalg.norm(found[0].peak - p.centre))
    return float(np.mean(misses[::2]) / np.mean(misses[1::2]))


def _on_each_body(study: Any, *arguments: Any) -> np.ndarray:
    numbers = range(len(BODIES))[::-1]  # the solid takes longest
    tasks = (joblib.delayed(study)(number, *arguments) for number in numbers)
    return np.array(joblib.Parallel(-1)(tasks))[::-1]


def _body(number: int) -> tuple[Body, np.random.Generator]:
    warnings.simplefilter("ignore", fs.TrustWarning)
    random = np.random.default_rng([SEED, number])
    return BODIES[number](random), random


def _sources(body: Body, random: np.random.Generator, within: Any = None) -> list[Any]:
    end = body.times[-1]
    return [(body.source(random, within), ingredients.history(random, end)) for _ in range(SOURCES)]


def _error(body: Body, sensors: Any, sources: list[Any], within: Any = None) -> float:
    errors = []
    for seed, (p, q) in enumerate(sources):
        data = body.truth.measure(p, q, sensors, body.times).with_noise(0.01, seed)
        found = fs.recover(body.model, data, q=q, tolerances=fs.Tolerances(), within=within)
        errors.append(found.errors(p, q)["p"])
    return float(np.mean(errors))
