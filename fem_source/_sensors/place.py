"""Sensor placement."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.threads import single_threaded
from fem_source._base.trust import warn
from fem_source._base.types import Array, SpaceFunction, Tag
from fem_source._forward.area import Area
from fem_source._forward.model import Model, physics_of
from fem_source._forward.physics import Physics, needs_no_flow
from fem_source._forward.sensor import FLUX, TEMPERATURE, Layout, Sensor, Sensors
from fem_source._sensors import visibility
from fem_source._sensors.candidates import Candidates
from fem_source._sensors.check import mode_list, shortfall
from fem_source._sensors.max_min import MaxMin
from fem_source._sensors.outlook import Outlook
from fem_source._sensors.planner import MOST, POOL, Planner
from fem_source._sensors.scenarios import FIELD, sought_cells
from fem_source._sensors.survey import Sites, Survey, survey
from fem_source._sensors.wells import Watch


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
    seek: str = FIELD,
) -> Any:
    """Choose where to put sensors.

    In a flow they are wells or thermometers, anywhere in the domain, and go where they would find a
    leak in `within`. `modes`, `inside`, `noise` and `seek` then have no effect.

    Args:
        model: the body, as a `HeatModel` or `DiscModel`.
        count: how many, up to 64, including any `installed`.
        modes: how many of the lowest eigenfunctions they should see.
        kind: "flux" or "temperature". By default flux, unless `inside` is true, no heat crosses
            any wall, faces or sides lose heat, or a rod has too few ends.
        inside: thermometers may go in the body too. They may always go on faces and sides.
        boundaries: only on the walls with these tags.
        where: only where this predicate of space is true.
        spacing: the least straight distance between sensors.
        installed: sensors that are there already. They come first.
        criterion: "balanced" takes the least expected error, but never leaves a mode blind if that
            can be avoided, and pays a little to see each well. "visibility" and "error" heed one
            of those alone.
        times: of the samples; by default 100, over six of the body's decay times.
        noise: as a fraction of each reading; by default 0.01.
        within: a region's tag or a predicate, outside which there will be no source.
        tolerances: how well the sensors will be known.
        seek: "field" minimises the error of p, and "spots" the miss in a compact source's place.

    Returns:
        Points, in rows, if all are plain flux sensors; otherwise a list of `Sensor`.
    """
    count, physics = checks.whole(count, "count", 1, MOST), physics_of(model)
    if physics.flow is None:
        kind = _kind(kind, inside, physics, count)
        physics.resolved_modes(checks.whole(modes, "modes"))
    fixed = Layout(())
    if installed is not None and not (np.iterable(installed) and len(installed) == 0):
        fixed = physics.layout(installed, "installed")
        physics.check(fixed)
    if len(fixed) > count:
        raise ValueError(
            f"count includes the {len(fixed)} installed sensors, so it cannot be {count}."
        )
    checks.one_of(criterion, "criterion", ("balanced", "visibility", "error"))
    if physics.flow is not None:
        if criterion == "visibility" or kind == FLUX:
            raise needs_no_flow("Placing flux sensors, or by the visibility of modes,")
        watch = Watch.of(
            physics, Area.of(physics.space, within), times, tolerances, boundaries, where
        )
        spacing = checks.positive(spacing or 0, "spacing", or_zero=True)
        return [*fixed.sensors, *watch.best(count - len(fixed), fixed, spacing)]
    assert kind is not None
    aims = times, noise, within, tolerances
    if criterion == "visibility" and (seek != FIELD or any(aim is not None for aim in aims)):
        raise ValueError(
            "times=, noise=, within=, tolerances= and seek= apply only with the default criterion, "
            'or with criterion="error".'
        )
    if criterion == "error" and (times is None or noise is None):
        raise ValueError('criterion="error" needs the sampling times= and the relative noise=.')
    outlook = Outlook.stated(physics, *aims)
    cells = sought_cells(seek, outlook)
    seen = survey(physics, modes)
    candidates = Candidates.of(seen, kind, inside, boundaries, where)
    spacing = candidates.usual_spacing(physics.space, count) if spacing is None else spacing
    spacing = checks.positive(spacing, "spacing", or_zero=True)
    spacing = max(spacing, 1e-9 * physics.space.mesh.extent)
    candidates = candidates.clear_of(seen.of(fixed).points, spacing)
    sensors = list(fixed.sensors)
    if count > len(fixed):
        candidates.require_some()
        if criterion == "visibility":
            points = _most_visible(seen, candidates.sites, fixed, count, spacing)
        else:
            planner = Planner(candidates, outlook, fixed, cells, max(POOL, 3 * count))
            heeded = seen if criterion == "balanced" else None
            points = planner.best(count - len(fixed), spacing, heeded, keeps_given=True)[0]
        sensors += [Sensor(at, kind) for at in points]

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


def _kind(kind: str | None, inside: bool, physics: Physics, count: int) -> str:
    walls = physics.walls
    has_flux = walls.passes_heat.any()
    if kind is None:
        has_room = physics.space.dimension > 1 or count <= walls.passes_heat.sum()
        is_in_air = walls.lateral_h.any()
        return FLUX if has_flux and has_room and not (inside or is_in_air) else TEMPERATURE
    if checks.one_of(kind, "kind", (FLUX, TEMPERATURE)) == FLUX and (inside or not has_flux):
        raise ValueError(
            "Flux is read only on a held or convective wall, not inside or on an insulated one. "
            'Place thermometers, with kind="temperature".'
        )
    return kind


def _most_visible(
    seen: Survey, sites: Sites, installed: Layout, count: int, spacing: float
) -> Array:
    criterion = visibility.LeastVisibility(seen, count)
    rows = criterion.rows(sites + seen.of(installed))
    known = criterion.information(rows[len(sites) :]).sum(axis=0)
    search = MaxMin(criterion, sites.points, rows[: len(sites)], known, spacing)
    return sites.points[search.best(count - len(installed))]
