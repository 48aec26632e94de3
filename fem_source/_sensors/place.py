"""Sensor placement."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.threads import single_threaded
from fem_source._base.trust import warn
from fem_source._base.types import Array, SpaceFunction, Tag
from fem_source._forward.model import Model, require
from fem_source._geometry.domain import tagged
from fem_source._sensors import visibility
from fem_source._sensors.check import mode_list, shortfall
from fem_source._sensors.expected_error import ExpectedError
from fem_source._sensors.search import Criterion, Search
from fem_source._sensors.survey import Survey, survey

_CLEARANCE = 0.05  # from corners and interfaces, as a fraction of √area


@single_threaded()
def place_sensors(
    model: Model,
    count: int,
    modes: int = 30,
    *,
    boundaries: Tag | Iterable[Tag] | None = None,
    where: SpaceFunction | None = None,
    spacing: float | None = None,
    installed: ArrayLike | None = None,
    criterion: str = "visibility",
    times: ArrayLike | None = None,
    noise: float | None = None,
) -> Array:
    """(count, 2): boundary points that best see the lowest `modes` eigenfunctions.

    New sensors go only on the tagged `boundaries` and where `where(x, y)` is true, at least
    `spacing` from any other in a straight line. `installed` sensors are part of `count`, and come
    first. The criterion "visibility" maximises the least visibility; "error" minimises the
    expected error of p, for the sampling `times` and the relative `noise`.
    """
    count = checks.whole(count, "count", 1, 16)
    require(model).eigenpairs(checks.whole(modes, "modes"))
    fixed = np.zeros((0, 2))
    if installed is not None and np.size(installed):
        fixed = checks.points(installed, "installed")
    if len(fixed) > count:
        raise ValueError(
            f"count includes the {len(fixed)} installed sensors, so it cannot be {count}."
        )
    seen = survey(model, modes)
    judge = _criterion(criterion, seen, count, times, noise, model.alpha)
    points = model._points(seen.places)
    allowed = _allowed(model, seen, points, boundaries, where)
    if spacing is None:  # just enough to keep sensors distinct
        spacing = model.domain._boundary.lengths.sum() * allowed.mean() / (20 * count)
    spacing = max(checks.positive(spacing, "spacing", or_zero=True), 1e-9 * np.ptp(points))
    known = 0 * judge.information(seen.fluxes[:1])[0]
    places = model._places(fixed) if len(fixed) else np.zeros(0)
    if len(fixed):
        known = judge.information(seen.pairs._flux(places)[:, : len(seen.whitening)]).sum(axis=0)
        allowed &= np.linalg.norm(points[:, None] - fixed, axis=2).min(axis=1) >= spacing
    if count > len(fixed):
        if not allowed.any():
            raise ValueError(
                "No part of the boundary is left for a sensor. Relax boundaries=, where= or "
                "spacing=; sensors also keep clear of corners."
            )
        search = Search(judge, points[allowed], seen.fluxes[allowed], known, spacing)
        places = np.append(places, seen.places[allowed][search.best(count - len(fixed))])

    blind = np.flatnonzero(visibility.of_modes(seen, places)[:modes] < visibility.BLIND)
    if problem := shortfall(seen, count):
        warn(f"{problem} These are placed for the other modes.")
    elif len(blind) and criterion == "visibility":
        warn(
            f"Even the best placement found is blind to {mode_list(blind)}. "
            "Use more sensors, or allow more of the boundary."
        )
    return np.vstack([fixed, model._points(places[len(fixed) :])])


def _criterion(
    name: str, seen: Survey, count: int, times: ArrayLike | None, noise: float | None, alpha: float
) -> Criterion:
    if checks.one_of(name, "criterion", ("visibility", "error")) == "visibility":
        if times is not None or noise is not None:
            raise ValueError('times= and noise= apply only with criterion="error".')
        return visibility.LeastVisibility(seen, count)
    if times is None or noise is None:
        raise ValueError('criterion="error" needs the sampling times= and the relative noise=.')
    times = checks.increasing(times, "times", from_zero=True)
    checks.positive(times[-1], "The last of times")
    return ExpectedError(seen, times[times > 0], checks.positive(noise, "noise"), alpha)


def _allowed(
    model: Model,
    seen: Survey,
    points: Array,
    boundaries: Tag | Iterable[Tag] | None,
    where: SpaceFunction | None,
) -> Array:
    domain = model.domain
    # On an outline that is all corners, the middles of the longest sides must do.
    allowed = seen.clearance >= min(_CLEARANCE * domain.area**0.5, 0.6 * seen.clearance.max())
    if boundaries is not None:
        names = [boundaries] if isinstance(boundaries, str | int) else list(boundaries)
        edges = [e for name in names for e in tagged(domain.boundaries, name, "boundary")]
        allowed &= np.isin(domain._boundary.edges[seen.places.astype(int)], edges)
    if where is not None:
        allowed &= checks.sample(where, points[:, 0], points[:, 1], "where") != 0
    return allowed
