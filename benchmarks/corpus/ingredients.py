"""Random domains, materials, sources and histories."""

from collections.abc import Callable
from typing import Any

import numpy as np

import fem_source as fs

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]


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


def curve(random: np.random.Generator, end: float) -> Callable[[np.ndarray], np.ndarray]:
    """A continuous history: a wave, a decay, or a bump."""
    cycles, phase = random.uniform(1, 3), random.uniform(0, 2 * np.pi)
    rate, middle, width = random.uniform(2, 5), random.uniform(0.3, 0.6), random.uniform(0.08, 0.2)
    return [
        lambda t: 1 + 0.8 * np.sin(2 * np.pi * cycles * t / end + phase),
        lambda t: np.exp(-rate * t / end),
        lambda t: np.exp(-0.5 * ((t / end - middle) / width) ** 2),
    ][random.integers(3)]
