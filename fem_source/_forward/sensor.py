"""What is read, and where."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.types import Array

KINDS = FLUX, TEMPERATURE, CONCENTRATION = "flux", "temperature", "concentration"


@dataclass(frozen=True, init=False)
class Sensor:
    """A sensor at the point `at`.

    `kind="flux"` reads a ∂u/∂n on a held or convective wall, and `kind="temperature"` reads u
    inside or on any wall. `kind="concentration"` reads u too, as a well or a probe does. `name`
    picks its column in a table. `lag` is its first-order time constant τ, in the unit of time: it
    shows r where τ r′ = (the true value) − r.
    """

    at: tuple[float, ...]
    kind: str
    name: str | None
    lag: float

    def __init__(
        self, at: ArrayLike, kind: str = FLUX, name: str | None = None, lag: float = 0
    ) -> None:
        point = checks.point(at, "A sensor's place")
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise ValueError(f"A sensor's name must be text, not {name!r}.")
        object.__setattr__(self, "at", tuple(point.tolist()))
        object.__setattr__(self, "kind", checks.one_of(kind, "kind", KINDS))
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "lag", checks.positive(lag, "lag", or_zero=True))


@dataclass(frozen=True)
class Layout:
    """Several sensors, in the order of their columns."""

    sensors: tuple[Sensor, ...]

    @classmethod
    def of(
        cls, sensors: "Sensors", name: str = "sensors", dimension: int | None = None
    ) -> "Layout":
        """Bare points are flux sensors."""
        if isinstance(sensors, Layout):
            return sensors
        items: Any = [sensors] if isinstance(sensors, Sensor) else sensors
        items = list(items) if isinstance(items, Iterator) else items
        if not (isinstance(items, list | tuple) and any(isinstance(s, Sensor) for s in items)):
            points = checks.points(items, name, dimension)
            return _of_points(points.tobytes(), points.shape[1])
        layout = cls(tuple(item if isinstance(item, Sensor) else Sensor(item) for item in items))
        if len({len(sensor.at) for sensor in layout.sensors}) > 1:
            raise ValueError("Some sensors have more coordinates than others. Give all alike.")
        for label in layout.labels:
            if layout.labels.count(label) > 1:
                raise ValueError(f"Two sensors are called {label!r}. Give each its own name.")
        return layout

    def __len__(self) -> int:
        return len(self.sensors)

    def some(self, chosen: Array) -> "Layout":
        return Layout(tuple(self.sensors[i] for i in np.arange(len(self))[chosen]))

    @cached_property
    def points(self) -> Array:
        return checks.frozen(np.array([sensor.at for sensor in self.sensors] or np.zeros((0, 2))))

    @cached_property
    def is_flux(self) -> Array:
        return np.array([sensor.kind == FLUX for sensor in self.sensors], dtype=bool)

    @cached_property
    def are_wells(self) -> bool:
        return bool(self.sensors) and all(s.kind == CONCENTRATION for s in self.sensors)

    def as_wells(self) -> "Layout":
        return Layout(tuple(replace(sensor, kind=CONCENTRATION) for sensor in self.sensors))

    @cached_property
    def lags(self) -> Array:
        return checks.frozen(np.array([sensor.lag for sensor in self.sensors]))

    @cached_property
    def labels(self) -> list[str]:
        """Each sensor's name, or else its number from 1."""
        return [sensor.name or str(i + 1) for i, sensor in enumerate(self.sensors)]

    @property
    def signs(self) -> Array:
        """The sign of each sensor's response to a positive source."""
        return np.where(self.is_flux, -1.0, 1.0)

    def largest_of_kind(self, sizes: Array) -> Array:
        """For each sensor, the largest of `sizes` among those that share its unit."""
        return np.array([sizes[self.is_flux == kind].max() for kind in self.is_flux])


def named(sensor: Sensor) -> str:
    noun = {FLUX: "flux sensor", TEMPERATURE: "thermometer", CONCENTRATION: "well"}[sensor.kind]
    return f"{noun} at {checks.spelled(sensor.at, 4)}"


@lru_cache(16)
def _of_points(coordinates: bytes, dimension: int) -> Layout:
    return Layout(tuple(map(Sensor, np.frombuffer(coordinates).reshape(-1, dimension))))


Sensors = ArrayLike | Sensor | Sequence[Sensor | ArrayLike] | Layout
