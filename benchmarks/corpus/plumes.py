"""Leaks in aquifers whose ground is uneven, although the model is told that it is uniform."""

from typing import Any

import numpy as np

import fem_source as fs

Random = np.random.Generator
_WAVES = 40


def plumes(random: Random, number: int) -> fs.Case:
    """A spot is sought; in every fourth its place is known. Every fifth has a pumped well."""
    length = 10 ** random.uniform(1.5, 3)
    width, speed = length * random.uniform(0.35, 0.5), 10 ** random.uniform(-1.5, 0)
    along = length / random.uniform(30, 100)
    ground = {"porosity": 0.3, "thickness": 10, "retardation": random.choice([1, 1.5, 3])}
    travel = length * ground["retardation"] / speed
    ground["decay"] = random.choice([0, 0.5]) / travel
    pumped = {(0.9 * length, 0.5 * width): -0.3 * speed * 3 * width} if number % 5 == 4 else {}

    def aquifer(domain: fs.Domain, conductivity: Any, lengths: Any) -> fs.TransportModel:
        heads = {"left": 0.3 * speed * length, "right": 0}
        flow = fs.darcy(domain, conductivity, heads, 0.3, wells=pumped, thickness=10)
        return fs.TransportModel(domain, flow, tuple(lengths), **ground)

    stated = np.array([along, along / 10])
    model = aquifer(fs.rectangle(length, width), 1, stated)
    other_mesh = fs.rectangle(length, width, h=length / 110)
    real = aquifer(other_mesh, _uneven(random, length), stated * np.exp(random.normal(0, 0.3, 2)))
    at = random.uniform([0.1, 0.35], [0.3, 0.65]) * [length, width]
    p, q = fs.Spot(at, length * random.uniform(0.01, 0.025)), _release(random, 2 * travel)
    data = _samples(random, real, p, q, _wells(random, at, length, along), 2 * travel)
    if number % 4 == 3:
        return fs.Case(model, data, p, q, options={"p": p})
    return fs.Case(model, data, [p], [q], method="spots")


def _uneven(random: Random, length: float) -> Any:
    """log K has a deviation of 0.2 to 0.6, and is correlated over 5 to 15% of the site."""
    waves = random.normal(0, 1 / (length * random.uniform(0.05, 0.15)), (_WAVES, 2))
    phases, size = random.uniform(0, 2 * np.pi, _WAVES), random.uniform(0.2, 0.6)
    mean = random.normal(0, 0.2)
    parts = lambda x, y: (np.cos(a * x + b * y + c) for (a, b), c in zip(waves, phases))
    return lambda x, y: np.exp(mean + size * (2 / _WAVES) ** 0.5 * sum(parts(x, y)))


def _release(random: Random, end: float) -> Any:
    """One or two levels and then nothing, one that goes on, or a smooth pulse."""
    level, start = 10 ** random.uniform(0, 3), end * random.uniform(0.02, 0.15)
    if (kind := random.integers(4)) == 3:
        width = end * random.uniform(0.02, 0.05)
        return lambda t: level * np.exp(-(((t - start) / width - 3) ** 2) / 2)
    starts = start + end * np.append(0, random.uniform(0.08, 0.2, kind).cumsum())
    levels = [[1], [1, 0], [1, random.choice([0.3, 3]), 0]][kind]
    return fs.Steps(starts, level * np.array(levels))


def _wells(random: Random, leak: np.ndarray, length: float, along: float) -> list[fs.Sensor]:
    """Downstream, and within about the plume that the stated flow would make."""
    distances = length * np.sort(random.uniform(0.08, 0.55, random.integers(5, 9)))
    aside = random.uniform(-1.8, 1.8, len(distances)) * np.sqrt(along / 5 * distances)
    return [fs.Sensor(at, "concentration") for at in leak + np.column_stack([distances, aside])]


def _samples(
    random: Random, real: fs.TransportModel, p: Any, q: Any, wells: list[fs.Sensor], end: float
) -> fs.Readings:
    """Irregular, from some time after the release, with gaps, noise and a detection limit."""
    times = np.sort(random.uniform(random.uniform(0.02, 0.25), 1, random.integers(25, 60))) * end
    exact, seed = real.measure(p, q, wells, times), int(random.integers(2**31))
    floor = exact.values.max() * 10 ** random.uniform(-3.3, -2.3)
    noisy = exact.with_noise(
        random.uniform(0.03, 0.1), seed, absolute=floor, distribution="gaussian"
    )
    is_missing = random.random(noisy.values.shape) < random.uniform(0.1, 0.4)
    return noisy.with_values(np.where(is_missing, np.nan, noisy.values)).with_detection_limit(
        3 * floor
    )
