"""A layout beside the placed one, and beside itself with one more sensor."""

from dataclasses import dataclass
from functools import cached_property

from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward.sensor import Layout, Sensor, named
from fem_source._sensors.candidates import Candidates
from fem_source._sensors.outlook import Outlook
from fem_source._sensors.planner import MOST, POOL, Planner
from fem_source._sensors.survey import Survey

_ALIKE = 1.03  # a ratio of errors that the search itself may leave


@dataclass(frozen=True, eq=False)
class Comparison:
    """It takes seconds, so nothing is computed until it is asked for."""

    seen: Survey
    layout: Layout
    candidates: Candidates
    outlook: Outlook
    cells: Array | None  # of the spots, if they are sought

    @property
    def error(self) -> float:
        return self._planner.given_error()

    @cached_property
    @single_threaded()
    def placed_error(self) -> float | None:
        if (count := len(self.layout)) > min(MOST, len(self.candidates.sites)):
            return None
        return self._planner.best(count, 0, self.seen, keeps_given=False)[1]

    @cached_property
    @single_threaded()
    def one_more(self) -> tuple[Sensor, float]:
        return self._planner.one_more()

    def __str__(self) -> str:
        what = "error of p" if self.cells is None else "miss in a spot's place"
        sensor, error = self.one_more
        text = ""
        if self.placed_error is not None:
            ratio = self.error / self.placed_error
            times = f"{ratio:.2f} times" if ratio > _ALIKE else "as low as"
            text = f"The expected {what} is {times} that of the best placement of as many. "
        gain = f"lower {'it' if text else f'the expected {what}'} by {1 - error / self.error:.0%}"
        return f"{text}One more sensor would help most as a {named(sensor)}, and {gain}."

    @cached_property
    @single_threaded()
    def _planner(self) -> Planner:
        size = max(POOL, 3 * min(len(self.layout), MOST))
        return Planner(self.candidates, self.outlook, self.layout, self.cells, size)
