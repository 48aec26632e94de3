"""What the model adds to a record: the readings that there would be with no source at all."""

from dataclasses import dataclass

from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings
from fem_source._forward.sensor import Layout


@dataclass(frozen=True, eq=False)
class Background:
    at_rest: Array  # (sensors,): up to time zero
    from_walls: Array  # (times, sensors)

    @classmethod
    def of(cls, physics: Physics, layout: Layout, times: Array) -> "Background":
        return cls(physics.at_rest(layout), physics.background(layout, times))

    def removed(self, data: Readings) -> Array:
        """The source's own part of the readings."""
        return data.values - self.at_rest - self.from_walls

    def added(self, data: Readings, values: Array) -> Readings:
        return data.with_values(values + self.at_rest + self.from_walls)
