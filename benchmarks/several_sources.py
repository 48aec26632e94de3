"""Several sources: how many, where, and when."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

import fem_source as fs
from benchmarks.corpus import ingredients
from benchmarks.tools import Row
from examples.problems import E1, THREE_SPOTS, thermometers

FIRST_SEED = 7400  # the method was developed on others


def run() -> Iterator[Row]:
    yield from three_spots()
    yield from one_point()
    yield from components()


def three_spots() -> Iterator[Row]:
    problem, start = THREE_SPOTS, perf_counter()
    model, data = problem.model(), problem.data()
    noisy = [data.with_noise(0.005, FIRST_SEED + seed) for seed in range(20)]
    fs.recover_spots(model, noisy[0])
    yield Row("three spots: seconds for a first call", perf_counter() - start, most=20)
    study = fs.run_study([fs.Case(model, d, problem.p, problem.q, method="spots") for d in noisy])
    right = [found for found in study.results if len(found) == 3]
    yield Row("three spots: seeds of 20 with the right count", len(right), 19)
    pairs = [triple for found in right for triple in zip(found, problem.p, problem.q)]
    worst = max(np.hypot(*(spot.peak - p.centre)) for spot, p, _ in pairs)
    yield Row("three spots: worst place, mm", 1000 * worst, most=1)
    worst = max(abs(spot.energy / _energy(q, data.times[-1]) - 1) for spot, _, q in pairs)
    yield Row("three spots: worst energy", worst, most=0.03)
    worst = max(abs(q.starts[:, None] - spot.q.starts).min(axis=1).max() for spot, _, q in pairs)
    yield Row("three spots: worst switch, s", worst, most=8)


def one_point() -> Iterator[Row]:
    random, model, cases = np.random.default_rng(FIRST_SEED), E1.model(), []
    rig, times = E1.model(0.06, order=3), E1.data().times
    for seed in range(12):
        radius, angle = 0.8 * random.random() ** 0.5, random.uniform(0, 2 * np.pi)
        p = fs.Spot(radius * np.array([np.cos(angle), np.sin(angle)]))
        data = rig.measure(p, E1.q, E1.sensors, times).with_noise(0.01, FIRST_SEED + seed)
        cases.append(fs.Case(model, data, [p], [E1.q], method="spots"))
    table = fs.run_study(cases).table
    yield Row("a point, the paper's two sensors: median miss", table.miss.median(), most=0.01)
    yield Row("a point: share with the right count", (table.sources == 1).mean())


def board(seed: int) -> fs.Case:
    """Twelve components, two of them idle, under sixteen thermometers."""
    random, times = np.random.default_rng(seed), np.arange(8, 1201, 8)
    model, rig = THREE_SPOTS.model(), THREE_SPOTS.model(0.007, order=3)
    places = [(x, y) for x in (0.04, 0.08, 0.12, 0.16) for y in (0.025, 0.06, 0.095)]
    grid = [(x, y) for x in (0.03, 0.075, 0.125, 0.175) for y in (0.01, 0.043, 0.077, 0.11)]
    parts = {f"part {k + 1}": fs.Spot(at, 0.005) for k, at in enumerate(places)}
    idle = random.choice(12, 2, replace=False)
    histories = [ingredients.history(random, times[-1]) for _ in places]
    q = [
        fs.Steps(h.starts[:3], 500 * h.levels[:3] * (k not in idle))
        for k, h in enumerate(histories)
    ]
    p = list(parts.values())
    data = rig.measure(p, q, thermometers(*grid), times).with_noise(0.005, seed)
    return fs.Case(model, data, p, q, method="histories", options={"sources": parts})


def components() -> Iterator[Row]:
    study = fs.run_study([board(FIRST_SEED + seed) for seed in range(2)])
    yield Row(
        "12 components: worst energy, over the largest", study.table.energy_error.max(), most=0.05
    )
    yield Row("12 components: seconds", study.table.seconds.max())


def _energy(q: fs.Steps, end: float) -> float:
    return float(np.diff(q.starts, append=end) @ q.levels)
