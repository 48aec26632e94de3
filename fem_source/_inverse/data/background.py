"""What the model adds to a record: the readings that there would be with no unknown source."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings
from fem_source._forward.sensor import Layout


@dataclass(frozen=True, eq=False)
class Background:
    at_rest: Array  # (sensors,): up to time zero
    known: Array  # (times, sensors): from the walls, and from any known heaters

    @classmethod
    def of(
        cls,
        physics: Physics,
        layout: Layout,
        times: Array,
        besides: Sequence[tuple[Any, Ramps]] = (),
    ) -> "Background":
        heaters = (physics.effect(p, q, layout, times) for p, q in besides)
        return cls(physics.at_rest(layout), sum(heaters, physics.background(layout, times)))

    def removed(self, data: Readings) -> Array:
        """The source's own part of the readings."""
        return data.values - self.at_rest - self.known

    def added(self, data: Readings, values: Array) -> Readings:
        return data.with_values(values + self.at_rest + self.known)
