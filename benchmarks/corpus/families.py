"""The families of problems. Each is a function of a seeded generator and the problem's number."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

import fem_source as fs
from benchmarks.corpus import ingredients, rigs
from benchmarks.corpus.misstated import misstated
from benchmarks.corpus.plumes import plumes
from benchmarks.corpus.rigs import Rig
from examples.problems import thermostat

Random = np.random.Generator


def fields(random: Random, number: int) -> fs.Case:
    """One source of any form, on a rig that is as stated."""
    rig = rigs.plane(random, int(random.choice([2, 2, 3, 4])))
    p, q = _field(random, rig), ingredients.history(random, rig.end)
    level = random.choice([0.005, 0.01, 0.03])
    return _case(rig, rigs.white(random, rig.exact(p, q), level), p, q)


def imperfect(random: Random, number: int) -> fs.Case:
    """The same, with the rig a little off and a real logger; every other states tolerances."""
    rig = rigs.plane(random, int(random.choice([2, 4, 4])))
    p, q = _field(random, rig), ingredients.history(random, rig.end)
    values = rigs.logged(random, rig.imperfect(random, p, q))
    return _case(rig, values, p, q, **_stated(rig, number))


def curves(random: Random, number: int) -> fs.Case:
    """A continuous history; p is known in every other."""
    rig = rigs.plane(random, int(random.choice([3, 4])))
    p, q = _field(random, rig), ingredients.curve(random, rig.end)
    values = _either_rig(random, rig, p, q)
    return _case(rig, values, p, q, options={"p": p} if number % 2 else {})


def spots(random: Random, number: int) -> fs.Case:
    """One to three compact sources, whose number is not given."""
    rig = rigs.plane(random, int(random.integers(4, 9)))
    p = _spots(random, rig, 1 + number // 3 % 3)
    q = [_few_steps(random, rig) for _ in p]
    return _case(rig, _either_rig(random, rig, p, q), p, q, "spots", **_stated(rig, number))


def outlines(random: Random, number: int) -> fs.Case:
    """A uniform source with two or three lobes."""
    rig = rigs.plane(random, 4)
    radius = random.uniform(0.1, 0.15) * rig.size
    centre = rig.inner_point(random, 1.35 * radius / rig.size)
    heights, phases = random.uniform(0, [0.2, 0.12]), random.uniform(0, 2 * np.pi, 2)
    lobes = lambda theta: sum(a * np.cos(k * theta + b) for k, a, b in zip((2, 3), heights, phases))
    p = fs.StarShape(centre, lambda theta: radius * (1 + lobes(theta)))
    q = _few_steps(random, rig)
    return _case(rig, _either_rig(random, rig, p, q, 0.25), p, q, "shape")


def known(random: Random, number: int) -> fs.Case:
    """One known source; or four known parts, one of which is idle."""
    if number % 2:
        rig = rigs.plane(random, int(random.integers(1, 4)))
        p = _field(random, rig) if random.random() < 0.5 else _spots(random, rig, 1)[0]
        q = ingredients.history(random, rig.end)
        return _case(rig, _either_rig(random, rig, p, q), p, q, options={"p": p})
    rig = rigs.plane(random, int(random.integers(5, 9)))
    p = _spots(random, rig, 4)
    q = [*(_few_steps(random, rig) for _ in range(3)), fs.Steps([0], [0])]
    return _case(rig, _either_rig(random, rig, p, q), p, q, "histories", options=_parts(p))


def nothing(random: Random, number: int) -> fs.Case:
    """Noise alone, in units from 1e-6 to 1e6."""
    rig = rigs.plane(random, int(random.integers(2, 6)))
    shape = len(rig.times), len(rig.sensors)
    values = random.standard_normal(shape)
    if number % 2:
        values = rigs.logged(random, np.zeros(shape), np.ones(shape[1]))
    values *= 10 ** random.uniform(-6, 6)
    method = ["field", "spots", "histories"][number // 3 % 3]
    options = _parts(_spots(random, rig, 2)) if method == "histories" else {}
    return _case(rig, values, [], [], method, options=options)


def weak(random: Random, number: int) -> fs.Case:
    """Noise of a tenth to half of the peak, in units from 1e-6 to 1e6."""
    rig = rigs.plane(random, int(random.integers(2, 5)))
    p = _spots(random, rig, 1)[0] if number % 2 else _field(random, rig)
    steps = _few_steps(random, rig, 2)
    q = fs.Steps(steps.starts, steps.levels * 10 ** random.uniform(-6, 6))
    values = rig.exact(p, q)
    values = values + random.uniform(0.1, 0.5) * abs(values).max() * random.normal(
        size=values.shape
    )
    return _case(rig, values, [p], [q], "spots") if number % 2 else _case(rig, values, p, q)


def long(random: Random, number: int) -> fs.Case:
    """Tens of thousands of samples, or dozens of switches."""
    switches = 0 if number % 2 else int(random.integers(20, 70))
    rig = rigs.plane(random, 3, 12 * switches or 20_000)
    rig = replace(rig, times=rig.times * max(switches / 8, 1))
    p = _field(random, rig)
    q = thermostat(switches, rig.end, random) if switches else ingredients.history(random, rig.end)
    values = _either_rig(random, rig, p, q)
    return _case(rig, values, p, q, options={"p": p} if number % 4 < 2 else {})


def solids(random: Random, number: int) -> fs.Case:
    """A spot in a block: sought, or known."""
    rig = rigs.solid(random, 6)
    p, steps = _spots(random, rig, 1)[0], _few_steps(random, rig)
    q = fs.Steps(steps.starts, 20 * steps.levels)
    values = _either_rig(random, rig, p, q)
    if number % 4 == 3:
        return _case(rig, values, p, q, options={"p": p})
    return _case(rig, values, [p], [q], "spots")


def unmodelled(random: Random, number: int) -> fs.Case:
    """Errors that the recoveries' model does not contain."""
    rig = rigs.plane(random, int(random.integers(4, 7)))
    p, q = _spots(random, rig, 1)[0], _few_steps(random, rig)
    values = _ERRORS[number // 3 % len(_ERRORS)](random, rig, p, q)
    values = rigs.logged(random, values) if number % 2 else rigs.white(random, values, 0.005)
    if random.random() < 0.35:
        return _case(rig, values, p, q, options={"p": p})
    return _case(rig, values, [p], [q], "spots")


FAMILIES: dict[Callable[[Random, int], fs.Case], int] = {
    fields: 48,
    imperfect: 48,
    curves: 18,
    spots: 45,
    outlines: 24,
    known: 30,
    nothing: 18,
    weak: 18,
    long: 12,
    solids: 12,
    unmodelled: 30,
    misstated: 102,
    plumes: 51,
}


def names(part: str) -> list[str]:
    """Such as "spots/7". Every third problem is "sealed", and the others are "open"."""
    return [
        f"{family.__name__}/{number}"
        for family, count in FAMILIES.items()
        for number in range(count)
        if part == "all" or (part == "sealed") == (number % 3 == 2)
    ]


def problem(name: str) -> fs.Case:
    """Numbers beyond a family's count give new problems of the same kind."""
    title, number = name.split("/")
    family = next(family for family in FAMILIES if family.__name__ == title)
    return family(np.random.default_rng([*title.encode(), int(number)]), int(number))


def _case(
    rig: Rig, values: np.ndarray, p: Any, q: Any, method: str = "field", options: Any = None
) -> fs.Case:
    data = fs.Readings(rig.times, rig.sensors, values)
    return fs.Case(rig.model, data, p, q, method=method, options=options or {})


def _stated(rig: Rig, number: int) -> dict[str, Any]:
    return {"options": {"tolerances": rig.tolerances}} if number % 2 else {}


def _parts(p: list[fs.Spot]) -> dict[str, Any]:
    return {"sources": {f"part {k + 1}": part for k, part in enumerate(p)}}


def _either_rig(random: Random, rig: Rig, p: Any, q: Any, share: float = 0.6) -> np.ndarray:
    """An imperfect one, this share of the time."""
    if random.random() < share:
        return rigs.logged(random, rig.imperfect(random, p, q))
    return rigs.white(random, rig.exact(p, q), 0.005)


def _field(random: Random, rig: Rig) -> Any:
    return ingredients.source(random, fs.HeatModel(rig.other_mesh, **rig.materials), rig.size)[1]


def _spots(random: Random, rig: Rig, count: int) -> list[fs.Spot]:
    centres: list[np.ndarray] = []
    while len(centres) < count:
        at = rig.inner_point(random)
        if all(np.linalg.norm(at - other) > 0.24 * rig.size for other in centres):
            centres.append(at)
    return [fs.Spot(at, random.choice([0, 0.02, 0.04]) * rig.size) for at in centres]


def _few_steps(random: Random, rig: Rig, most: int = 3) -> fs.Steps:
    steps = ingredients.history(random, rig.end)
    return fs.Steps(steps.starts[:most], steps.levels[:most])


def _uneven_material(random: Random, rig: Rig, p: Any, q: Any) -> np.ndarray:
    waves, phases = random.normal(0, 6 / rig.size, (6, 2)), random.uniform(0, 2 * np.pi, 6)
    parts = lambda x, y: (np.cos(a * x + b * y + c) for (a, b), c in zip(waves, phases))
    uneven = lambda x, y: np.exp(0.15 * sum(parts(x, y)))
    name = "conductivity" if callable(rig.materials["conductivity"]) else "capacity"
    real = rig.truth(**{name: rigs.scaled(rig.materials[name], uneven)})
    return real.measure(p, q, rig.sensors, rig.times).values


def _two_lags(random: Random, rig: Rig, p: Any, q: Any) -> np.ndarray:
    """Part of each sensor's response comes slowly, through its mounting."""
    slow = [replace(s, lag=random.uniform(0.01, 0.06) * rig.end) for s in rig.sensors]
    shares = random.uniform(0.1, 0.5, len(slow))
    return (1 - shares) * rig.exact(p, q) + shares * rig.truth().measure(
        p, q, slow, rig.times
    ).values


def _not_linear(random: Random, rig: Rig, p: Any, q: Any) -> np.ndarray:
    values = rig.exact(p, q)
    return values * (1 - random.uniform(0.04, 0.12) * abs(values) / abs(values).max())


def _spikes(random: Random, rig: Rig, p: Any, q: Any) -> np.ndarray:
    values = rig.exact(p, q)
    return values + 0.003 * abs(values).max(axis=0) * random.standard_t(2, values.shape)


def _draught(random: Random, rig: Rig, p: Any, q: Any) -> np.ndarray:
    """A slow disturbance that reaches every sensor."""
    values = rig.exact(p, q)
    wander = lfilter([1], np.poly([0.92, 0.92]), random.standard_normal(len(values)))
    weights = abs(values).max(axis=0) * random.uniform(0.01, 0.03, values.shape[1])
    return values + np.outer(wander / wander.std(), weights)


_ERRORS = _uneven_material, _two_lags, _not_linear, _spikes, _draught
