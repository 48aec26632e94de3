"""Where wells would find a leak in a flow, and what given ones would find.

Each of a few hundred leaks has a plume, and a direction of the flow that is drawn at random. A leak
that n wells see is worth n / (n + ½): the first finds it, and the next ones help to locate it.
A well counts for less the further it is from the leak, since it sees it later, and blurred.
"""

import textwrap
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from fem_source._base import checks
from fem_source._base.threads import single_threaded
from fem_source._base.types import Array, PathLike
from fem_source._forward.area import Area
from fem_source._forward.flow.turning import turned
from fem_source._forward.load import load
from fem_source._forward.physics import Physics
from fem_source._forward.sensor import CONCENTRATION, TEMPERATURE, Layout, Sensor, named
from fem_source._forward.sources import Spot
from fem_source._forward.space import Field
from fem_source._geometry.domain import tagged
from fem_source._geometry.sampling import farthest_points
from fem_source._sensors.sight import Sight, seen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAKS, _SITES = 240, 1500
_HALF = 0.5
_HASTE = 0.2  # small, so that finding a leak at all comes first
_SWEEPS = 5
USUAL_DIRECTION = 5.0  # degrees: the deviation of a flow in the ground from the stated one


@dataclass(frozen=True, eq=False)
class Watch:
    """The leaks to watch for, and the sites at which a sensor may go."""

    physics: Physics
    sites: Array
    leaks: Array
    duration: float
    deviation: float  # of the flow's direction, in radians

    @classmethod
    def of(
        cls,
        physics: Physics,
        area: Area,
        times: Any = None,
        tolerances: Any = None,
        boundaries: Any = None,
        where: Any = None,
    ) -> "Watch":
        mesh, random = physics.space.mesh, np.random.default_rng(0)
        shares = (mesh.cell_sizes * area.cells).cumsum()
        cells = shares.searchsorted(shares[-1] * (np.arange(20 * _LEAKS) + 0.5) / (20 * _LEAKS))
        points = mesh.centres[random.permutation(np.unique(cells))]
        leaks = points[farthest_points(points, min(_LEAKS, len(points)))[0]]
        degrees = (
            USUAL_DIRECTION * physics.is_solute if tolerances is None else tolerances.direction
        )
        turns = physics.space.dimension > 1 + physics.space.axisymmetric
        sites = _sites(physics, boundaries, where)
        return cls(physics, sites, leaks, duration_of(physics, times), np.radians(degrees * turns))

    def among(self, points: Array) -> "Watch":
        """For a leak that is at one of these points."""
        mesh = self.physics.space.mesh
        return replace(self, leaks=mesh.centres[mesh.nearest_cells(points)])

    def views(self, points: Array) -> Array:
        """(leaks, points): whether a sensor there would see it."""
        space, count = self.physics.space, len(self.leaks)
        normals = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
        widths = space.mesh.cell_lengths[space.mesh.nearest_cells(self.leaks)] / space.order
        loads = (load(space, Spot(at, width)) for at, width in zip(self.leaks, widths))
        rows = []
        for at, normal, plume in zip(
            self.leaks, normals, self.physics.plumes(loads, self.duration)
        ):
            there = space.interpolation(turned(points, at, self.deviation * normal))
            rows.append((there @ seen(plume[:, None], space)[:, 0]).clip(0, 1))
        return np.array(rows)

    def best(self, count: int, given: Layout, spacing: float | None = None) -> list[Sensor]:
        """So many more: one at a time, and then each in turn moves to its best site."""
        fixed, sites = given.points.reshape(-1, self.sites.shape[1]), self.sites
        points = np.vstack([sites, fixed])
        nearness = 1 / (1 + _HASTE * cdist(self.leaks, points) / self.physics.scales.length)
        views, known = np.split(nearness * self.views(points), [len(sites)], axis=1)
        least = max(spacing or 0, 1e-9 * self.physics.space.mesh.extent)
        chosen: list[int] = []
        for _ in range(count * _SWEEPS):
            chosen = chosen[1:] if len(chosen) == count else chosen
            counts = (known.sum(axis=1) + views[:, chosen].sum(axis=1))[:, None] + views
            is_free = (cdist(sites, np.vstack([fixed, sites[chosen]])) >= least).all(axis=1)
            if not is_free.any():
                raise ValueError(
                    f"Only {len(chosen)} of {count} new sensors fit {least:g} apart. Use fewer, a "
                    "smaller spacing, or more room."
                )
            chosen.append(int(((counts / (counts + _HALF)).sum(axis=0) + is_free * 1e6).argmax()))
        kind = CONCENTRATION if self.physics.is_solute else TEMPERATURE
        return [Sensor(at, kind) for at in sites[np.sort(chosen)]]


def duration_of(physics: Physics, times: Any) -> float:
    if times is None:
        return 2 * physics.scales.travel
    return checks.positive(checks.increasing(times, "times")[-1], "The last of times")


def _sites(physics: Physics, boundaries: Any, where: Any) -> Array:
    space = physics.space
    points = space.mesh.centres
    if boundaries is not None:
        names = [boundaries] if isinstance(boundaries, str | int) else list(boundaries)
        sides = [s for name in names for s in tagged(space.domain.boundaries, name, "boundary")]
        is_allowed = np.isin(space.boundary.sides, sides) & ~physics.walls.is_held
        points = space.side_points[is_allowed].reshape(-1, space.dimension)
    if where is not None:
        points = points[checks.sample(where, points.T, "where") != 0]
    if len(points) == 0:
        raise ValueError("No place is left for a sensor. Relax boundaries= or where=.")
    return points[farthest_points(points, min(_SITES, len(points)))[0]]


@dataclass(frozen=True, eq=False, repr=False)
class WellReport:
    """What `check_sensors` says of sensors in a flow. Print it for a verdict in words.

    A well sees a leak if its plume there has 2% of its mean concentration, in the stated flow.

    Attributes:
        sensors: their points.
        coverage: the share of the area in which at least one would see a leak.
        double_coverage: the same for two, which it takes to locate one.
        wells_seeing: a function of space: how many would see a leak there.
    """

    sensors: Array
    coverage: float
    double_coverage: float
    wells_seeing: Field
    _layout: Layout
    _watch: Watch
    _area: Area

    @cached_property
    @single_threaded()
    def next_sensor(self) -> Sensor:
        """The one more that would help most."""
        return self._watch.best(1, self._layout)[0]

    @cached_property
    def next_coverage(self) -> float:
        """The coverage with it."""
        layout = Layout((*self._layout.sensors, self.next_sensor))
        return Sight.of(self._watch.physics, layout, self._watch.duration).share(self._area)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the flow and what each place is seen by; save the figure if given a path."""
        from fem_source._plots.flow import watched

        return watched(self._watch.physics, self._layout, self.wells_seeing, path)

    def __repr__(self) -> str:
        noun = "well" if self._layout.are_wells else "sensor"
        lines = [
            f"{len(self.sensors)} {noun}(s) would find a leak in {self.coverage:.0%} of the area. "
            f"In {self.double_coverage:.0%} of it two would, which it takes to locate one.",
            "They cannot see what is downstream of them all, or off their flow lines.",
            f"One more would help most as a {named(self.next_sensor)}, and raise the share to "
            f"{self.next_coverage:.0%}.",
        ]
        return "\n".join(textwrap.fill(line, 88) for line in lines)


def well_report(watch: Watch, layout: Layout, area: Area) -> WellReport:
    sight = Sight.of(watch.physics, layout, watch.duration)
    shares = sight.share(area), sight.share(area, 2)
    return WellReport(layout.points, *shares, sight.counts, layout, watch, area)
