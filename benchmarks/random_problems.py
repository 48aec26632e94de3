"""Seeded random problems whose data come from another mesh and element order."""

from collections.abc import Callable
from typing import Any

import numpy as np

import fem_source as fs

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]
SOURCES_PER_MODEL = 5


def cases(index: int) -> list[tuple[fs.Case, fs.FluxData]]:
    """Several sources, histories and noises on the index-th model, each with its clean flux."""
    random = np.random.default_rng(index)
    mesh, values = domain(random, index), materials(random)
    size = mesh(0.2).area ** 0.5
    model = fs.HeatModel(mesh(size / 24), **values)
    truth = fs.HeatModel(mesh(size / 17), **values, order=3)
    sensors = fs.place_sensors(model, int(random.choice([2, 2, 3, 4])), 15, criterion="visibility")
    end = random.uniform(4, 10) / model.eigenpairs(1).values[0]
    times = np.linspace(0, end, 1 + random.integers(80, 160))[1:]
    made = []
    for number in range(SOURCES_PER_MODEL):
        kind, p = source(random, truth, size)
        q = history(random, end)
        level, distribution = (
            random.choice([0.005, 0.01, 0.03]),
            random.choice(["uniform", "gaussian"]),
        )
        clean = truth.flux(p, q, sensors, times)
        absolute = random.choice([0, 0.3]) * level * abs(clean.values).max()
        seed = SOURCES_PER_MODEL * index + number
        data = clean.with_noise(level, seed, absolute=absolute, distribution=str(distribution))
        made.append((fs.Case(model, data, p, q, {"problem": seed, "source": kind}), clean))
    return made


def domain(random: np.random.Generator, index: int) -> Callable[[float], fs.Domain]:
    a, b = random.uniform(0.7, 1.5, 2)
    theta = np.linspace(0, 2 * np.pi, 9)[:-1]
    blob = random.uniform(0.75, 1.25, (8, 1)) * np.column_stack([np.cos(theta), np.sin(theta)])
    ell = [(-1, -1), (a, -1), (a, 0.2), (0.2, 0.2), (0.2, b), (-1, b)]
    box = [(-a, -0.8), (a, -0.8), (a, 0.8), (-a, 0.8)]
    hole = 0.2 * blob + (0.3, 0.1)
    return [
        lambda h: fs.ellipse(a, b, h=h),
        lambda h: fs.smooth_domain(blob, h=h),
        lambda h: fs.polygon(ell, h=h),
        lambda h: fs.polygon(box, h=h),
        lambda h: fs.smooth_domain(1.2 * blob, [hole], h=h),
    ][index % 5]


def materials(random: np.random.Generator) -> dict[str, Any]:
    u, v, w = random.uniform(-0.3, 0.3, 3)
    reaction = random.choice([0, 3])
    isotropic = lambda x, y: np.exp(u * x + v * y)
    return {
        "conductivity": isotropic if random.random() < 0.7 else [[1 + u, v], [v, 1 + w]],
        "reaction": lambda x, y: reaction * (1 + 0.3 * np.sin(x * y)),
        "capacity": lambda x, y: np.exp(w * x),
    }


def source(random: np.random.Generator, truth: fs.HeatModel, size: float) -> tuple[str, Function]:
    modes = truth.eigenpairs(6)
    points = random.uniform(-1.5, 1.5, (400, 2))
    depth = abs(modes(*points.T)[:, 0])
    centres = points[depth > 0.3 * depth.max()]
    widths, weights = random.uniform(0.1, 0.25, 2) * size, random.normal(size=6)

    def spot(k: int) -> Function:
        (cx, cy), width = centres[k], widths[k]
        return lambda x, y: np.exp(-((x - cx) ** 2 + (y - cy) ** 2) / (2 * width**2))

    mix = np.append(np.sign(modes(*centres[0])[0]), 0.3 * weights[1:])
    kinds: dict[str, Function] = {
        "spot": spot(0),
        "two spots": lambda x, y: spot(0)(x, y) + 0.7 * spot(1)(x, y),
        "modes": lambda x, y: modes(x, y) @ mix,
        "wave": lambda x, y: 1 + 0.6 * np.sin(1.5 * (weights[0] * x + weights[1] * y) + weights[2]),
    }
    kind = str(random.choice(list(kinds)))
    return kind, kinds[kind]


def history(random: np.random.Generator, end: float) -> fs.Steps:
    count = random.integers(1, 7)
    first = 0 if random.random() < 0.6 else random.uniform(0.03, 0.25)
    gaps = 0.07 + random.dirichlet(np.ones(count)) * (1 - first - 0.07 * count)
    levels = [random.uniform(0.5, 3)]
    while len(levels) < count:
        level = 0 if random.random() < 0.2 else random.uniform(0.5, 3)
        if abs(level - levels[-1]) > 0.5:
            levels.append(level)
    return fs.Steps(end * (first + np.append(0, gaps[:-1].cumsum())), levels)
