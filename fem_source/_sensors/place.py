"""Sensor placement."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.threads import single_threaded
from fem_source._base.trust import warn
from fem_source._base.types import Array, SpaceFunction, Tag
from fem_source._forward.area import Area
from fem_source._forward.model import Model, physics_of
from fem_source._forward.sensor import FLUX, TEMPERATURE, Layout, Sensor, Sensors
from fem_source._geometry.domain import tagged
from fem_source._sensors import visibility
from fem_source._sensors.balanced import Balanced
from fem_source._sensors.check import mode_list, shortfall
from fem_source._sensors.expected_error import ExpectedError
from fem_source._sensors.search import Criterion, Search
from fem_source._sensors.survey import Sites, Survey, survey

_NEARLY = 0.998  # of the best visibility, which counts as reaching it
_CLEARANCE = 0.05  # of a flux sensor from corners and interfaces, over the domain's size


@single_threaded()
def place_sensors(
    model: Model,
    count: int,
    modes: int = 30,
    *,
    kind: str | None = None,
    inside: bool = False,
    boundaries: Tag | Iterable[Tag] | None = None,
    where: SpaceFunction | None = None,
    spacing: float | None = None,
    installed: Sensors | None = None,
    criterion: str = "balanced",
    times: ArrayLike | None = None,
    noise: float | None = None,
    within: Tag | SpaceFunction | None = None,
    tolerances: Any = None,
) -> Any:
    """Choose where to put sensors.

    Args:
        model: the body, as a `HeatModel` or `DiscModel`.
        count: how many, up to 64, including any `installed`.
        modes: how many of the lowest eigenfunctions they should see.
        kind: "flux" or "temperature". By default flux, unless `inside` is true or no heat crosses
            any wall.
        inside: thermometers may go in the body too.
        boundaries: only on the walls with these tags.
        where: only where this predicate of space is true.
        spacing: the least straight distance between sensors.
        installed: sensors that are there already. They come first.
        criterion: "balanced" takes the least expected error of p, among layouts whose least
            visibility reaches 0.3, or the most that any can. "visibility" and "error" heed one of
            those alone.
        times: of the samples, for "error".
        noise: relative, for "error".
        within: a region's tag or a predicate, outside which there will be no source.
        tolerances: how well the sensors will be known.

    Returns:
        Points, in rows, if all are plain flux sensors; otherwise a list of `Sensor`.
    """
    count, physics = checks.whole(count, "count", 1, 64), physics_of(model)
    kind = _kind(kind, inside, bool(physics.walls.passes_heat.any()))
    physics.resolved_modes(checks.whole(modes, "modes"))
    fixed = Layout(())
    if installed is not None and not (np.iterable(installed) and len(installed) == 0):
        fixed = Layout.of(installed, "installed")
        physics.check(fixed)
    if len(fixed) > count:
        raise ValueError(
            f"count includes the {len(fixed)} installed sensors, so it cannot be {count}."
        )
    seen = survey(physics, modes)
    candidates, share = _candidates(seen, kind == FLUX, inside, boundaries, where)
    if spacing is None:  # just enough to keep sensors distinct
        room = physics.space.boundary.sizes.sum() * share / (20 * count)
        spacing = room ** (1 / (physics.space.dimension - 1))
    spacing = checks.positive(spacing, "spacing", or_zero=True)
    spacing = max(spacing, 1e-9 * physics.space.mesh.extent)
    gaps = np.linalg.norm(candidates.points[:, None] - seen.of(fixed).points, axis=2)
    candidates = candidates[gaps.min(axis=1, initial=np.inf) >= spacing]
    judge = _criterion(criterion, seen, count, times, noise, within, tolerances)
    sensors = list(fixed.sensors)
    if count > len(fixed):
        if len(candidates) == 0:
            raise ValueError(
                "No part of the boundary is left for a sensor. Relax boundaries=, where= or "
                "spacing=. Flux sensors keep off insulated walls and clear of corners; "
                "thermometers keep off held walls, and go in the body with inside=True."
            )

        def search(by: Criterion) -> Search:
            rows = by.rows(candidates + seen.of(fixed))
            known = by.information(rows[len(candidates) :]).sum(axis=0)
            return Search(by, candidates.points, rows[: len(candidates)], known, spacing)

        chosen = _best(search, judge, count - len(fixed))
        sensors += [Sensor(at, kind) for at in candidates.points[chosen]]

    layout = Layout(tuple(sensors))
    blind = np.flatnonzero(visibility.of_modes(seen, layout)[:modes] < visibility.BLIND)
    if problem := shortfall(seen, count):
        warn(f"{problem} These are placed for the other modes.")
    elif len(blind) and criterion != "error":
        warn(
            f"Even the best placement found is blind to {mode_list(blind)}. "
            "Use more sensors, or allow more of the boundary."
        )
    return layout.points.copy() if layout == Layout.of(layout.points) else sensors


def _kind(kind: str | None, inside: bool, has_flux: bool) -> str:
    if kind is None:
        return FLUX if has_flux and not inside else TEMPERATURE
    if checks.one_of(kind, "kind", (FLUX, TEMPERATURE)) == FLUX and (inside or not has_flux):
        raise ValueError(
            "Flux is read only on a held or convective wall, not inside or on an insulated one. "
            'Place thermometers, with kind="temperature".'
        )
    return kind


def _best(search: Callable[[Criterion], Search], judge: Criterion, count: int) -> Array:
    chosen = (first := search(judge)).best(count)
    if isinstance(judge, Balanced) and first.score(chosen) < -1:  # it fell short of the target
        rivals = (by_visibility := search(judge.visibility)).rivals(count)
        judge.target = min(judge.target, _NEARLY * by_visibility.score(rivals[0]))
        chosen = first.rivals(count, rivals)[0]
    return chosen


def _criterion(
    name: str,
    seen: Survey,
    count: int,
    times: ArrayLike | None,
    noise: float | None,
    within: Any,
    tolerances: Any,
) -> Criterion:
    checks.one_of(name, "criterion", ("balanced", "visibility", "error"))
    if name != "error" and (times is not None or noise is not None):
        raise ValueError('times= and noise= apply only with criterion="error".')
    if name == "balanced":
        return Balanced(seen, count, Area.of(seen.physics.space, within), tolerances)
    if within is not None or tolerances is not None:
        raise ValueError("within= and tolerances= apply only with the default criterion.")
    if name == "visibility":
        return visibility.LeastVisibility(seen, count)
    if times is None or noise is None:
        raise ValueError('criterion="error" needs the sampling times= and the relative noise=.')
    times = checks.increasing(times, "times", from_zero=True)
    checks.positive(times[-1], "The last of times")
    return ExpectedError(seen, times[times > 0], checks.positive(noise, "noise"))


def _candidates(
    seen: Survey,
    flux: bool,
    inside: bool,
    boundaries: Tag | Iterable[Tag] | None,
    where: SpaceFunction | None,
) -> tuple[Sites, float]:
    """The allowed sites, and their share of those on offer."""
    space, walls, sites = seen.physics.space, seen.physics.walls, seen.along_walls(flux)
    allowed: Array = (walls.passes_heat if flux else ~walls.is_held & ~space.on_axis)[seen.edges]
    if flux:  # on an outline that is all corners, the middles of the longest sides must do
        most = seen.clearance[allowed].max()
        allowed &= seen.clearance >= min(_CLEARANCE * space.mesh.size, 0.6 * most)
    if boundaries is not None:
        names = [boundaries] if isinstance(boundaries, str | int | np.integer) else list(boundaries)
        edges = [e for name in names for e in tagged(space.domain.boundaries, name, "boundary")]
        allowed &= np.isin(space.boundary.sides[seen.edges], edges)
    if inside:
        sites, allowed = sites + seen.inside, np.append(allowed, np.ones(len(seen.inside), bool))
    if where is not None:
        allowed &= checks.sample(where, sites.points.T, "where") != 0
    return sites[allowed], float(allowed.mean())
