"""Each recovery as a Bayesian problem: a record, a rig, and the hypotheses to choose among."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse.linalg import spsolve

from fem_source._base import progress
from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward.coefficients import by_region
from fem_source._forward.load import has_density, load, nodal_values
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.sources import OnWall, Spot
from fem_source._forward.space import Field
from fem_source._forward.wall_map import SideSet
from fem_source._inverse.data.background import Background
from fem_source._inverse.data.noise import Noise
from fem_source._inverse.data.record import Record
from fem_source._inverse.data.screening import dead_sensors
from fem_source._inverse.inference.field_mixture import FieldMixture
from fem_source._inverse.inference.hypotheses import Hypotheses, Outlines
from fem_source._inverse.inference.recentring import Pass
from fem_source._inverse.inference.search import Modes, resumed_with_spots, search
from fem_source._inverse.inference.sites import Lattice, Parts, Plumes
from fem_source._inverse.model.field_kernels import Kernels, SeenPriors
from fem_source._inverse.report.setting import KnownPart, Setting
from fem_source._inverse.report.summary import summarise
from fem_source._inverse.request import Reduction, Solved
from fem_source._inverse.result.reconstruction import peak_of
from fem_source._inverse.rig.kernel_grid import KernelGrid
from fem_source._inverse.rig.plume_grid import PlumeGrid
from fem_source._inverse.rig.state import RigState
from fem_source._priors.anchors import Anchors
from fem_source._priors.fields import catalogue
from fem_source._sensors.check import mode_list
from fem_source._sensors.survey import survey
from fem_source._sensors.visibility import BLIND, of_modes

_LOW_MODES = 8  # blindness to these is worth a warning
_MOST_SPOTS = 8  # unless more are asked for
_SPLINE_ERROR = 2e-4  # of the kernels on their grid, relative to a sensor's peak
# By dimension, and over the area's size: the width of a peak that may hide a spot.
_NARROW = {1: 0.08, 2: 0.11, 3: 0.2}
_FIRST_DISCS = 200
_SAME = 1e-6  # one less the cosine between two loads, under which they are one source


@dataclass(frozen=True, eq=False)
class Problem:
    record: Record
    rig: RigState
    setting: Setting  # which holds the hypotheses
    noise: Noise | None  # if it was stated
    earlier: Modes | None = None  # from a search among fewer hypotheses

    @single_threaded()
    def solve(self, this: Pass | None = None) -> Solved:
        progress.say("Seeking the source")
        hypotheses = self.setting.hypotheses
        if self.earlier is not None:
            return Solved(summarise(resumed_with_spots(self.earlier, hypotheses), self.setting))
        modes = search(self.record, self.rig, hypotheses, self.noise, this or Pass())
        if isinstance(modes, Pass):
            return Solved(next_pass=modes)
        if self._may_hide_a_spot(modes):
            return Solved(sequel=partial(self._with_spots, modes))
        return Solved(summarise(modes, self.setting))

    def _may_hide_a_spot(self, modes: Modes) -> bool:
        """A Gaussian of width w is over half its height in a ball of radius w √(2 ln 2)."""
        setting, anchors = self.setting, self.setting.anchors
        is_plain = setting.method == "field" and setting.hypotheses.q is None
        if not (is_plain and anchors and modes.best.sources) or self.rig.fits_alpha:
            return False
        p, dimension = FieldMixture(modes.best).mean(), anchors.points.shape[1]
        peak = anchors.areas[p * np.sign(p[abs(p).argmax()]) > abs(p).max() / 2].sum()
        radius = _NARROW[dimension] * np.sqrt(2 * np.log(2))
        ball = (np.pi**0.5 * radius) ** dimension / math.gamma(dimension / 2 + 1)
        return bool(peak < ball * anchors.areas.sum())

    def _with_spots(self, modes: Modes, reduction: Reduction) -> "Problem":
        """Their tables take long to make, so they wait until a field calls for them."""
        sites = _lattice(_spot_tables(reduction)[0], self.record, self.rig)
        setting = replace(self.setting, hypotheses=replace(self.setting.hypotheses, sites=sites))
        return replace(self, setting=setting, earlier=modes)


@dataclass(frozen=True, eq=False)
class _FieldTables:
    anchors: Anchors
    priors: SeenPriors
    rig: RigState
    background: Background
    mesh_error: float
    blindness: tuple[str, ...]

    @classmethod
    def of(cls, reduction: Reduction) -> "_FieldTables":
        physics, variations = reduction.physics, reduction.variations()
        anchors = Anchors.of(physics.space, reduction.area)
        kernels = Kernels.of(variations, physics.space, anchors)
        seen = SeenPriors.of(kernels, catalogue(physics, anchors))
        rig, background = variations.rig, variations.background
        return cls(anchors, seen, rig, background, reduction.mesh_error(), _blindness(reduction))


def field(reduction: Reduction, wanted: Hypotheses, noise: Noise | None) -> Problem:
    tables = reduction.shared("field", lambda: _FieldTables.of(reduction))
    data, hypotheses = reduction.data, replace(wanted, field=tables.priors)
    setting = Setting("field", data, tables.background, hypotheses, tables.anchors)
    record = Record.of(data, tables.background, tables.mesh_error).for_unknown_places()
    return Problem(record, tables.rig, replace(setting, messages=tables.blindness), noise)


def outline(reduction: Reduction, wanted: Hypotheses, noise: Noise | None) -> Problem:
    problem, physics = field(reduction, wanted, noise), reduction.physics
    make = lambda: KernelGrid.of(physics, reduction.variations(), reduction.area)
    lattice = Lattice(reduction.shared("outline", make), problem.record, problem.rig)
    anchors = problem.setting.anchors
    assert anchors is not None
    outlines = Outlines(lattice, anchors.points[:_FIRST_DISCS])
    setting = replace(
        problem.setting,
        method="shape",
        hypotheses=replace(problem.setting.hypotheses, outlines=outlines),
    )
    return replace(problem, setting=setting)


def spots(
    reduction: Reduction, wanted: Hypotheses, noise: Noise | None, count: int | None
) -> Problem:
    grid, rig, background, error = _spot_tables(reduction)
    record = Record.of(reduction.data, background, error).for_unknown_places()
    hypotheses = replace(
        wanted,
        sites=_lattice(grid, record, rig),
        fewest=count or 0,
        most=count or min(_MOST_SPOTS, most_spots(reduction.data)),
        may_cool=not wanted.nonnegative,
    )
    return Problem(record, rig, Setting("spots", reduction.data, background, hypotheses), noise)


def known_source(reduction: Reduction, wanted: Hypotheses, noise: Noise | None, p: Any) -> Problem:
    if not load(reduction.physics.space, p).any():
        raise ValueError("The known p is zero throughout the domain. Check its units.")
    return _of_parts("history", reduction, wanted, noise, {"": p})


def known_parts(
    reduction: Reduction, wanted: Hypotheses, noise: Noise | None, sources: Mapping[Any, Any]
) -> Problem:
    space = reduction.physics.space
    region = lambda tag: by_region(space.domain, {tag: 1, None: 0})
    given = {str(name): region(p) if isinstance(p, str) else p for name, p in sources.items()}
    _require_distinct({name: load(space, p) for name, p in given.items()})
    wanted = replace(wanted, may_cool=not wanted.nonnegative)
    return _of_parts("histories", reduction, wanted, noise, given)


def most_spots(data: Readings) -> int:
    """That the data could fix: each takes five numbers, and sensors tell few apart."""
    return max(1, min(2 * len(data.sensors), int(np.isfinite(data.values).sum()) // 20))


def _of_parts(
    method: str,
    reduction: Reduction,
    wanted: Hypotheses,
    noise: Noise | None,
    given: dict[str, Any],
) -> Problem:
    variations, places = reduction.variations(), list(given.values())
    # One model at a time, since the variants of a large one do not stay in memory.
    tables = variations.tabulate(lambda v: np.stack([v.of_source(p) for p in places], axis=-1))
    rig, background = variations.rig, variations.background
    error = reduction.mesh_error(places if len(places) > 1 else places[0])
    record = Record.of(reduction.data, background, error)
    sites = Parts([table.copy() for table in np.moveaxis(tables, -1, 0)], record, rig)
    parts = tuple(_known_part(name, p, reduction.physics) for name, p in given.items())
    hypotheses = replace(wanted, sites=sites, most=len(parts))
    setting = Setting(method, reduction.data, background, hypotheses, parts=parts)
    return Problem(record, rig, setting, noise)


def _known_part(name: str, p: Any, physics: Physics) -> KnownPart:
    """The result holds no function of the user's, so that it can be saved."""
    space = physics.space
    if isinstance(p, OnWall) and callable(p.boundary):
        shown: Any = replace(p, boundary=SideSet.of(space, p.boundary))
    elif isinstance(p, OnWall | Spot):
        shown = p
    else:  # a sum with a point in it has no values, but a field that loads the nodes alike
        shown = nodal_values(p, space) if has_density(p) else spsolve(space.gram, load(space, p))
    peak = peak_of(Field(space, shown) if isinstance(shown, np.ndarray) else shown, space)
    return KnownPart(name, shown, physics.total_power(p), peak, p if isinstance(p, str) else None)


def _lattice(grid: KernelGrid | PlumeGrid, record: Record, rig: RigState) -> Lattice:
    return Plumes(grid, record, rig) if isinstance(grid, PlumeGrid) else Lattice(grid, record, rig)


_SpotTables = tuple[KernelGrid | PlumeGrid, RigState, Background, float]


def _spot_tables(reduction: Reduction) -> _SpotTables:
    def make() -> _SpotTables:
        variations, has_flow = reduction.variations(), reduction.physics.flow is not None
        of = PlumeGrid.of if has_flow else partial(KernelGrid.of, per_power=True)
        grid = of(reduction.physics, variations, reduction.area)
        error = max(reduction.mesh_error(), _SPLINE_ERROR)
        return grid, variations.rig, variations.background, error

    return reduction.shared("spots", make)


def _blindness(reduction: Reduction) -> tuple[str, ...]:
    if reduction.physics.flow is not None:  # `Answer` says what is out of sight there
        return ()
    working = layout_of(reduction.data).some(~dead_sensors(reduction.data))
    visibility = of_modes(survey(reduction.physics, _LOW_MODES, rough=True), working)
    if len(blind := np.flatnonzero(visibility[:_LOW_MODES] < BLIND)) == 0:
        return ()
    return (
        f"The sensors are blind to {mode_list(blind)}: other sources, such as a mirror image, "
        "give the same data. See check_sensors and place_sensors.",
    )


def _require_distinct(loads: dict[str, Array]) -> None:
    for name, vector in loads.items():
        if not vector.any():
            raise ValueError(f"The source {name} is zero throughout the domain. Check its units.")
    for (first, a), (second, b) in combinations(loads.items(), 2):
        if abs(a @ b) > (1 - _SAME) * np.linalg.norm(a) * np.linalg.norm(b):
            raise ValueError(
                f"The sources {first} and {second} are the same, so no data could share the power "
                "between them. Keep one."
            )
