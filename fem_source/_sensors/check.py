"""What a set of sensors can and cannot see."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.threads import single_threaded
from fem_source._base.types import Array, PathLike, SpaceFunction, Tag
from fem_source._forward.area import Area
from fem_source._forward.model import Model, physics_of
from fem_source._forward.relaxation import mittag_leffler
from fem_source._forward.sensor import Layout, Sensor, Sensors
from fem_source._forward.space import Field
from fem_source._sensors.candidates import Candidates
from fem_source._sensors.comparison import Comparison
from fem_source._sensors.outlook import Outlook
from fem_source._sensors.scenarios import FIELD, sought_cells
from fem_source._sensors.spot_map import spot_maps
from fem_source._sensors.survey import Survey, survey
from fem_source._sensors.visibility import BLIND, WEAK, of_modes
from fem_source._sensors.wells import Watch, well_report
from fem_source._sensors.zeros import zero_places, zeros_along_rod

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SensorReport:
    """Print it for a verdict in words. Indices count from 0, and the text's modes from 1.

    Attributes:
        sensors: their points.
        eigenvalues: of the modes judged.
        multiplicity: of each.
        visibility: of each: 0 if blind, and 1 for sensors everywhere.
        resolvable: how many modes the record can hold, if times and noise were given.
    """

    sensors: Array
    eigenvalues: Array
    multiplicity: Array
    visibility: Array
    resolvable: int | None
    _layout: Layout
    _survey: Survey
    _spot_maps: tuple[Field, Field] | None
    _comparison: Comparison

    @property
    def expected_error(self) -> float:
        """Of p, over its norm; or for spots the miss. It serves to rank layouts."""
        return self._comparison.error

    @property
    def placed_error(self) -> float | None:
        """The same for as many sensors from `place_sensors`, if it can place so many."""
        return self._comparison.placed_error

    @property
    def next_sensor(self) -> Sensor:
        """The one more that would help most."""
        return self._comparison.one_more[0]

    @property
    def next_error(self) -> float:
        """The expected error with it."""
        return self._comparison.one_more[1]

    @property
    def spot_radius(self) -> Field | None:
        """A function of space: the 95% miss in locating a point source there."""
        return self._spot_maps and self._spot_maps[0]

    @property
    def faintest_spot(self) -> Field | None:
        """A function of space: the least power at which one would be seen."""
        return self._spot_maps and self._spot_maps[1]

    @property
    def blind(self) -> Array:
        """The indices of the modes with a visibility under 0.02."""
        return np.flatnonzero(self.visibility < BLIND)

    @property
    def zeros(self) -> list[Array]:
        """For each mode, the boundary points at which what the last sensor reads changes sign.

        On a rod, they are the points along it at which the mode does.
        """
        if self._survey.physics.space.dimension == 1:
            return zeros_along_rod(self._survey)[: len(self.visibility)]
        places = zero_places(self._survey, self._layout.is_flux[-1])[: len(self.visibility)]
        return list(map(self._survey.physics.points, places))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the sensors, the zeros and the visibility; save the figure if given a path."""
        from fem_source._plots.sensors import report

        return report(self._survey, self._layout, self.visibility, self._spot_maps, path)

    def __repr__(self) -> str:
        modes, worst = len(self.visibility), int(self.visibility.argmin())
        weak = np.flatnonzero((self.visibility >= BLIND) & (self.visibility < WEAK))
        lines = [f"{len(self.sensors)} sensor(s), judged on the lowest {modes} modes."]
        if len(self.blind):
            lines.append(
                f"They are blind to {mode_list(self.blind)}: sources that differ there give the "
                "same data. "
                + (shortfall(self._survey, len(self.sensors)) or "place_sensors can do better.")
            )
        else:
            lines.append(
                f"No mode is hidden. The least visibility is {self.visibility[worst]:.3f}, for "
                f"mode {worst + 1} (0 is blind; sensors everywhere would score 1)."
            )
        if len(weak):
            lines.append(f"They see {mode_list(weak)} only weakly, under {WEAK}.")
        lines.append(str(self._comparison))
        if self.resolvable is not None:
            about = "about " if self.resolvable > modes else ""
            lines.append(
                f"At this sampling and noise the record can resolve at most {about}"
                f"{self.resolvable} modes: faster ones fade below the noise within one sample."
            )
        if self._spot_maps is not None:
            radius, power = (np.quantile(field.values, [0.5, 0.9]) for field in self._spot_maps)
            lines.append(
                f"A point source would typically be located to {radius[0]:.2g}, and seen from a "
                f"power of {power[0]:.2g}; in the worst tenth of the body, {radius[1]:.2g} and "
                f"{power[1]:.2g}. That is on an ideal rig."
            )
        return "\n".join(textwrap.fill(line, 88) for line in lines)


@single_threaded()
def check_sensors(
    model: Model,
    sensors: Sensors,
    modes: int = 30,
    *,
    times: ArrayLike | None = None,
    noise: float | None = None,
    absolute_noise: ArrayLike | None = None,
    power: float = 1,
    seek: str = FIELD,
    within: Tag | SpaceFunction | None = None,
    tolerances: Any = None,
    inside: bool | None = None,
    boundaries: Tag | Iterable[Tag] | None = None,
    where: SpaceFunction | None = None,
) -> Any:
    """Say what a set of sensors can and cannot see.

    Args:
        model: the body, as a `HeatModel` or `DiscModel`.
        sensors: `Sensor`s, or bare points, which read the flux.
        modes: how many of the lowest eigenfunctions to judge by.
        times: of the samples. With `noise`, the report also counts the resolvable modes, and maps
            `spot_radius` and `faintest_spot`.
        noise: as a fraction of each reading.
        absolute_noise: in the readings' unit, for all sensors or for each. It takes this for powers
            to be in your unit.
        power: of the source whose place is mapped.
        seek: "field" or "spots". This and the options below are as in `place_sensors`, and serve
            the comparison with a placed layout and the choice of one more sensor.
        within: a region's tag or a predicate, outside which there will be no source.
        tolerances: how well the sensors will be known.
        inside: whether thermometers may go in the body; by default, if any of these is.
        boundaries: sensors may go only on the walls with these tags.
        where: and only where this predicate of space is true.

    Returns:
        A `SensorReport`, or in a flow a `WellReport`. Print it for a verdict, or plot it.
    """
    physics = physics_of(model)
    layout = physics.layout(sensors)
    physics.check(layout)
    if physics.flow is not None:
        area = Area.of(physics.space, within)
        return well_report(
            Watch.of(physics, area, times, tolerances, boundaries, where), layout, area
        )
    values = physics.resolved_modes(checks.whole(modes, "modes")).values[:modes]
    if (times is None) != (noise is None):
        raise ValueError("Give both times= and noise=, or neither.")
    seen = survey(physics, modes)
    sizes = np.concatenate([[len(group)] * len(group) for group in seen.groups])
    resolvable = maps = None
    if times is not None:
        times = checks.increasing(times, "times", from_zero=True)
        interval = checks.positive(np.median(np.diff(times, prepend=0)), "The sampling interval")
        limit = _fastest_rate(interval, checks.positive(noise, "noise"), model.alpha)
        resolvable = _count_below(seen.modes.values, limit, physics.space.dimension)
        floors = None
        if absolute_noise is not None:
            each = np.ravel(absolute_noise).tolist()
            if len(each) not in (1, len(layout)):
                raise ValueError("absolute_noise needs one value, or one for each sensor.")
            floors = np.resize([checks.positive(v, "absolute_noise") for v in each], len(layout))
        record = times, checks.positive(noise, "noise"), floors, checks.positive(power, "power")
        maps = spot_maps(physics, layout, *record)
    elif absolute_noise is not None:
        raise ValueError("absolute_noise= needs both times= and noise=.")
    visibility = of_modes(seen, layout)[:modes]
    outlook = Outlook.stated(physics, times, noise, within, tolerances)
    candidates = Candidates.like(seen, layout, inside, boundaries=boundaries, where=where)
    candidates.require_some()
    comparison = Comparison(seen, layout, candidates, outlook, sought_cells(seek, outlook))
    facts = layout.points, values, sizes[:modes], visibility, resolvable
    return SensorReport(*facts, layout, seen, maps, comparison)


def shortfall(seen: Survey, count: int) -> str:
    """Why `count` sensors cannot suffice anywhere; empty if they can."""
    largest = max(seen.groups, key=len)
    if len(largest) <= count:
        return ""
    return (
        f"No placement of {count} sensor(s) can see every mode: the eigenvalue "
        f"{seen.modes.values[largest[0]]:.5g} ({mode_list(largest)}) has multiplicity "
        f"{len(largest)}, so it takes at least {len(largest)} sensors."
    )


def mode_list(indices: Array) -> str:
    """Indices as text that counts from 1, such as 'modes 2-5, 7'."""
    runs = np.split(indices + 1, np.flatnonzero(np.diff(indices) > 1) + 1)
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"mode {text}" if len(indices) == 1 else f"modes {text}"


def _fastest_rate(interval: float, noise: float, alpha: float) -> float:
    """The λ at which exp(−λ δt), or E_α(−λ δtᵅ), equals the noise."""
    if noise >= 1:
        raise ValueError(f"noise is a fraction of the signal (0.01 for 1%), so not {noise:g}.")
    if alpha == 1:
        return -np.log(noise) / interval
    x = np.geomspace(1e9, 1e-6, 2000)
    return float(np.interp(noise, mittag_leffler(x, alpha), x)) / interval**alpha


def _count_below(values: Array, limit: float, dimension: int) -> int:
    """Counted where the eigenvalues are known, and beyond them by Weyl's law."""
    if limit <= values[-1]:
        return int(np.searchsorted(values, limit))
    weyl = lambda rate: (rate[..., None] / values[-1]) ** (np.array([dimension, dimension - 1]) / 2)
    fit = np.linalg.lstsq(weyl(values), np.arange(len(values)) + 0.5)[0]
    return max(len(values), round(float(weyl(np.asarray(limit)) @ fit)))
