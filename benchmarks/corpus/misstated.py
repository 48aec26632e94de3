"""Rods, sheets and blocks of metal in air, whose values and whose start are not as the user states.

Each value's error is log-uniform up to a factor of three, or else a few percent. h is always of the
first kind, the conductivity half of the time, and the capacity one time in six.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import fem_source as fs
from benchmarks.corpus import ingredients, rigs
from examples.problems import thermometers

Random = np.random.Generator

_FAR_OFF = {"h": 1, "conductivity": 1 / 2, "capacity": 1 / 6}  # how often
_NEARLY = 0.06
_WARM, _RUNNING, _DRIFTING, _SLOW_HEATER, _SLOW_SENSOR, _BAD_GAIN = 0.3, 0.1, 0.35, 0.15, 0.2, 0.2


@dataclass(frozen=True)
class Body:
    mesh: Callable[[bool], fs.Domain]  # for the truth, or for the user
    loss: float  # the reaction term for h = 1; 0 if the walls lose the heat
    sensors: np.ndarray
    place: Callable[[], np.ndarray]  # draws one for a heater
    length: float  # that heat must cross
    h: float

    def model(self, values: dict[str, float], is_true: bool, air: Any = None) -> fs.HeatModel:
        walls = fs.Insulated() if self.loss else fs.Convective(values["h"], air)
        materials = values["conductivity"], self.loss * values["h"], values["capacity"]
        return fs.HeatModel(self.mesh(is_true), *materials, walls=walls, order=2 + is_true)


def misstated(random: Random, number: int) -> fs.Case:
    """Each value off by up to three times; warm starts, drifting air, and slow heaters."""
    body = [_rod, _sheet, _rod, _sheet, _block][number // 3 % 5](random)
    true = {"h": body.h, "conductivity": 10 ** random.uniform(1.2, 2.3)}
    true["capacity"] = random.uniform(2.4e6, 3.9e6)
    stated = {name: value * _error(random, _FAR_OFF[name]) for name, value in true.items()}
    end = random.uniform(0.6, 1.5) * body.length**2 * true["capacity"] / true["conductivity"]
    times = np.linspace(0, end, int(random.integers(120, 250)) + 1)[1:]
    p, steps = fs.Spot(body.place(), 0.02 * body.length), ingredients.history(random, end)
    q = fs.Steps(steps.starts[:4], steps.levels[:4])
    values = _readings(random, body, true, p, q, times)
    peaks = np.ptp(values, axis=0)
    values += random.normal(0, 0.01, len(peaks)) * peaks.max()
    if number % 2:
        values = rigs.logged(random, values, peaks)
    else:
        values += random.normal(0, 0.003 * peaks.max(), values.shape)
    model, data = body.model(stated, False), fs.Readings(times, thermometers(*body.sensors), values)
    if random.random() < 0.35:
        return fs.Case(model, data, p, q, options={"p": p})
    return fs.Case(model, data, [p], [q], method="spots")


def _error(random: Random, chance: float) -> float:
    far, near = 3 ** random.uniform(-1, 1), np.exp(random.normal(0, _NEARLY))
    return float(far if random.random() < chance else near)


def _readings(
    random: Random, body: Body, true: dict[str, float], p: fs.Spot, q: fs.Steps, times: np.ndarray
) -> np.ndarray:
    """The run begins one record's length before the record does."""
    end, count = times[-1], len(body.sensors)
    lags = np.zeros(count)
    lags[random.integers(count)] = (random.random() < _SLOW_SENSOR) * 0.1 * end / len(q.starts)
    lags *= random.uniform(0.2, 1)
    gains = 1 + random.normal(0, rigs.GAIN, count)
    gains[random.integers(count)] *= 1 + (random.random() < _BAD_GAIN) * random.uniform(-0.2, 0.2)
    sensors = [replace(s, lag=lag) for s, lag in zip(thermometers(*body.sensors), lags)]
    model = body.model(true, True)
    read = lambda p, q, model=model: model.measure(p, q, sensors, end + times).values

    starts = end + q.starts
    if q.starts[0] == 0 and random.random() < _RUNNING / 0.6:  # that many start at zero
        starts[0] = end * random.uniform(0.3, 0.95)
    power: Any = fs.Steps(starts, q.levels)
    if random.random() < _SLOW_HEATER:
        power = _lagged(power, random.uniform(0.02, 0.1) * end / len(q.starts))
    values = read(p, power)
    rise = np.median(abs(values).max(axis=0))
    if random.random() < _WARM:
        earlier = fs.Steps(end * np.array([0, random.uniform(0.8, 0.98)]), [q.levels.max(), 0])
        values = values + random.uniform(0.2, 1.2) * read(fs.Spot(body.place()), earlier)
    if random.random() < _DRIFTING:
        height, cycles = random.uniform(0.03, 0.15) * rise, random.uniform(0.3, 2)
        air = lambda t: height * np.sin(2 * np.pi * cycles * np.maximum(t / end - 1, 0))
        if body.loss:
            values = values + read(body.loss * true["h"], air)
        else:
            values = values + read(0, 0, body.model(true, True, air))
    return gains * values


def _lagged(q: fs.Steps, lag: float) -> Callable[[np.ndarray], np.ndarray]:
    since = lambda t: np.maximum(np.subtract.outer(t, q.starts), 0)
    return lambda t: -np.expm1(-since(t) / lag) @ np.diff(q.levels, prepend=0)


def _rod(random: Random) -> Body:
    """As a strip, whose sides' loss is the reaction term."""
    length, count = random.uniform(0.2, 0.4), int(random.integers(4, 7))
    width = length / 12
    along = (np.arange(count) + random.uniform(0.2, 0.8, count)) / count * length
    return Body(
        lambda is_true: fs.rectangle(length, width, h=width / (2 if is_true else 3)),
        4 / width,
        np.column_stack([along, np.full(count, width / 2)]),
        lambda: np.array([random.uniform(0.05, 0.95) * length, width / 2]),
        0.7 * length,
        random.uniform(8, 30),
    )


def _sheet(random: Random) -> Body:
    sides, count = random.uniform(0.1, 0.2, 2), int(random.integers(5, 8))
    size = float(sides.prod() ** 0.5)
    turns = 2 * np.pi * (np.arange(count) + random.uniform(-0.3, 0.3, count)) / count
    reach = random.uniform(0.3, 0.45, (count, 1))
    return Body(
        lambda is_true: fs.rectangle(*sides, h=size / (13 if is_true else 20)),
        2 / random.uniform(0.001, 0.004),
        sides * (0.5 + reach * np.column_stack([np.cos(turns), np.sin(turns)])),
        lambda: sides * random.uniform(0.2, 0.8, 2),
        size,
        random.uniform(8, 30),
    )


def _block(random: Random) -> Body:
    """In a stream of air or oil, with thermometers on its faces."""
    sides = random.uniform(0.05, 0.1, 3)
    size = float(sides.prod() ** (1 / 3))
    sensors = random.uniform(0.2, 0.8, (6, 3))
    sensors[np.arange(6), np.arange(6) // 2] = np.arange(6) % 2
    return Body(
        lambda is_true: fs.box(*sides, h=size / (4 if is_true else 7)),
        0,
        sides * sensors,
        lambda: sides * random.uniform(0.2, 0.8, 3),
        size,
        random.uniform(50, 400),
    )
