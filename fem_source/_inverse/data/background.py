"""What the model adds to a record: the readings that there would be with no unknown source."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings
from fem_source._forward.sensor import Layout
from fem_source._inverse.data.screening import with_non_detects


@dataclass(frozen=True, eq=False)
class Background:
    at_rest: Array  # (sensors,): up to time zero
    known: Array  # (times, sensors): from the walls, and from any known heaters
    has_flow: bool = False  # then a source shows only after a delay

    @classmethod
    def of(
        cls,
        physics: Physics,
        layout: Layout,
        times: Array,
        besides: Sequence[tuple[Any, Ramps]] = (),
    ) -> "Background":
        heaters = (physics.effect(p, q, layout, times) for p, q in besides)
        known = sum(heaters, physics.background(layout, times))
        return cls(physics.at_rest(layout), known, physics.flow is not None)

    def removed(self, data: Readings) -> Array:
        """The source's own part of the readings."""
        return with_non_detects(data) - self.at_rest - self.known

    def added(self, data: Readings, values: Array) -> Readings:
        return data.with_values(values + self.at_rest + self.known)
