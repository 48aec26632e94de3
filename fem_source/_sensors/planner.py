"""Sites, the sources expected, and the search: one object for placing and for judging sensors."""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.sensor import Layout, Sensor
from fem_source._sensors import scenarios
from fem_source._sensors.candidates import Candidates
from fem_source._sensors.exchange import Exchange, Pool
from fem_source._sensors.outlook import Outlook
from fem_source._sensors.survey import Survey
from fem_source._sensors.visibility import LeastVisibility

MOST = 64  # sensors to place
POOL = 120  # sites, or three for each sensor
_TURNS = 8  # evenly spread layouts to start from
_MOVED = 16  # sensors, over all the starts that are improved


class Planner:
    """The `given` sensors are judged where they are. It seeks a field, or else spots in `cells`."""

    def __init__(
        self,
        candidates: Candidates,
        outlook: Outlook,
        given: Layout,
        cells: Array | None,
        size: int,
    ) -> None:
        self._candidates = candidates
        self._pool = pool = Pool(candidates, size, given.sensors)
        if cells is None:
            self._risk = scenarios.of_fields(outlook, pool.layout)
        else:
            self._risk = scenarios.of_spots(outlook, pool.layout, cells)
        self._given = given

    def given_error(self) -> float:
        return self._risk.of(self._pool.others)

    def one_more(self) -> tuple[Sensor, float]:
        """The best to add to the given sensors, and the error with it."""
        errors = self._risk.with_each(self._pool.others)[: len(self._pool.members)]
        return self._pool.layout.sensors[errors.argmin()], float(errors.min())

    def best(
        self, count: int, spacing: float, seen: Survey | None, keeps_given: bool
    ) -> tuple[Array, float]:
        """The points of so many new sensors, and the error. With a survey, they see its modes."""
        sites, installed = (
            self._candidates.sites,
            self._pool.others[: len(self._given) * keeps_given],
        )
        exchange = Exchange(self._pool, self._risk, installed, sites.points, spacing)
        if seen is not None:
            known = seen.of(self._given) if keeps_given else sites[np.arange(0)]
            exchange.heed(LeastVisibility(seen, count + len(installed)), sites, known)
        starts = self._candidates.even_layouts(count, _TURNS)
        chosen = exchange.best(starts, max(1, _MOVED // count))
        return sites.points[chosen], exchange.error(chosen)
