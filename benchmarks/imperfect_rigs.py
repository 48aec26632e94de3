"""Seeded random problems on rigs that are not as stated, each beside its ideal twin."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter

import fem_source as fs
from benchmarks import random_problems

GAIN, PLACE, MATERIAL, OFFSET, NOISE, CORRELATION = 0.03, 0.01, 0.05, 0.01, 0.005, 0.8
SOURCES_PER_MODEL = 2


@dataclass(frozen=True)
class Twins:
    model: fs.HeatModel
    p: Any
    q: fs.Steps
    ideal: fs.Readings
    imperfect: fs.Readings
    tolerances: dict[str, float]


@dataclass(frozen=True)
class RandomRig:
    """A stated model and sensors, and the means to make data on another mesh and order."""

    model: fs.HeatModel
    truth: fs.HeatModel  # the stated rig, discretised otherwise
    sensors: list[fs.Sensor]
    times: np.ndarray
    materials: dict[str, Any]
    h: float | None  # of the convective walls

    @classmethod
    def of(cls, random: np.random.Generator, index: int, count: int) -> "RandomRig":
        mesh, materials = random_problems.domain(random, index), random_problems.materials(random)
        size, kind = mesh(0.2).area ** 0.5, index // 5 % 3
        h = [None, random.uniform(2, 10), random.uniform(1, 4)][kind]
        walls = _walls(h, part_insulated=index % 2 == 1)
        model = fs.HeatModel(mesh(size / 24), **materials, walls=walls)
        truth = fs.HeatModel(mesh(size / 17), **materials, order=3, walls=walls)
        apart = {"spacing": size / count, "modes": 15, "criterion": "visibility"}
        if h is None:
            sensors = [fs.Sensor(at) for at in fs.place_sensors(model, count, **apart)]
        else:
            sensors = fs.place_sensors(model, count, kind="temperature", inside=kind == 2, **apart)
        end = (
            random.uniform(4, 10) / fs.HeatModel(model.domain, **materials).eigenpairs(1).values[0]
        )
        times = np.linspace(0, end, 1 + random.integers(80, 160))[1:]
        return cls(model, truth, sensors, times, materials, h)

    @property
    def size(self) -> float:
        return self.model.domain.area**0.5

    @property
    def tolerances(self) -> dict[str, float]:
        materials = dict.fromkeys(["conductivity", "capacity", "reaction", "walls"], MATERIAL)
        return {"gain": GAIN, "position": PLACE * self.size, **materials}

    def ideal(self, random: np.random.Generator, p: Any, q: Any, floor: float) -> fs.Readings:
        """With white noise. `floor` is its absolute part, over its relative part at the peak."""
        values = self.truth.measure(p, q, self.sensors, self.times).values
        noise = _deviations(values, floor) * random.standard_normal(values.shape)
        return fs.Readings(self.times, self.sensors, values + noise)

    def imperfect(self, random: np.random.Generator, p: Any, q: Any, floor: float) -> fs.Readings:
        off = lambda deviation, *shape: 1 + deviation * random.standard_normal(shape or None)
        materials = {name: _scaled(value, off(MATERIAL)) for name, value in self.materials.items()}
        part_insulated = len(self.model._physics.walls.stretches) > 1
        walls = _walls(self.h and self.h * off(MATERIAL), part_insulated)
        real = fs.HeatModel(self.truth.domain, **materials, order=3, walls=walls)
        moved = [self._moved(random, sensor) for sensor in self.sensors]
        values = real.measure(p, q, moved, self.times).values * off(GAIN, len(moved))
        return self.disturbed(random, values, abs(values).max(axis=0), floor)

    def disturbed(
        self, random: np.random.Generator, values: np.ndarray, peaks: np.ndarray, floor: float
    ) -> fs.Readings:
        """With lingering noise, offsets and drifts, for signals with these peaks."""
        shocks = random.standard_normal(values.shape)
        shocks[1:] *= np.sqrt(1 - CORRELATION**2)
        values = values + NOISE * np.hypot(values, floor * peaks) * lfilter(
            [1], [1, -CORRELATION], shocks, axis=0
        )
        offsets, drifts = OFFSET * peaks * random.standard_normal((2, len(peaks)))
        values += offsets + np.outer(self.times / self.times[-1], drifts)
        return fs.Readings(self.times, self.sensors, values)

    def _moved(self, random: np.random.Generator, sensor: fs.Sensor) -> fs.Sensor:
        """One on a wall stays on it, and one inside stays inside."""
        boundary, at = self.truth.domain._boundary, np.array([sensor.at])
        moved = at + PLACE * self.size * random.standard_normal(2)
        on_wall = boundary.nearest(at)[1][0] < 1e-3 * self.size
        if on_wall or self.truth.domain._mesh.locate(moved)[0][0] < 0:
            moved = boundary.points(boundary.nearest(moved)[0])
        return fs.Sensor(moved[0], sensor.kind)


def twins(index: int, count: int) -> list[Twins]:
    """On the index-th model, with `count` sensors."""
    random = np.random.default_rng([index, count])
    rig, made = RandomRig.of(random, index, count), []
    held = fs.HeatModel(rig.truth.domain, **rig.materials)
    for _ in range(SOURCES_PER_MODEL):
        p, q = (
            random_problems.source(random, held, rig.size)[1],
            random_problems.history(random, rig.times[-1]),
        )
        floor = random.choice([0, 0.3])
        data = rig.ideal(random, p, q, floor), rig.imperfect(random, p, q, floor)
        made.append(Twins(rig.model, p, q, *data, rig.tolerances))
    return made


def _walls(h: float | None, part_insulated: bool) -> Any:
    if h is None:
        return fs.Held()
    return {"*": fs.Convective(h), **({_below: fs.Insulated()} if part_insulated else {})}


def _below(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return y < -0.5


def _scaled(value: Any, factor: float) -> Any:
    return (lambda x, y: factor * value(x, y)) if callable(value) else factor * np.array(value)


def _deviations(values: np.ndarray, floor: float) -> np.ndarray:
    return NOISE * np.hypot(values, floor * abs(values).max(axis=0))
