"""How a recovery runs: reduce the model, solve without it, and put the answer back on its mesh.

The reduced problem is small and holds no mesh, so studies send it to their workers.
"""

from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

from fem_source._base import checks, progress
from fem_source._base.cache import Recent
from fem_source._base.threads import single_threaded
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.degrees import as_the_model_has_them
from fem_source._forward.history import Ramps
from fem_source._forward.model import Model, physics_of
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, from_wells, layout_of
from fem_source._forward.sources import terms
from fem_source._inverse.data.screening import are_samples, dead_sensors, require
from fem_source._inverse.inference.recentring import Pass
from fem_source._inverse.rig.prior import RigPrior
from fem_source._inverse.rig.variations import Variations

Reduced = TypeVar("Reduced")


@dataclass(frozen=True, eq=False)
class Reduction:
    """All that the tables of a response depend on."""

    physics: Physics
    data: Readings
    prior: RigPrior
    area: Area
    besides: tuple[tuple[Any, Ramps], ...] = ()  # known sources
    fit_alpha: bool = False
    errors: Array | None = None  # of the rig, about which to tabulate it; else the prior's mean
    built: Recent | None = None  # the last variations, while one request runs

    @classmethod
    def of(
        cls,
        model: Model,
        data: Readings,
        tolerances: Any,
        within: Any = None,
        besides: Any = None,
        places: Sequence[Any] = (),
    ) -> "Reduction":
        """`places` are those of the sources whose histories are sought."""
        physics = physics_of(model)
        if physics.is_solute and isinstance(data, Readings):
            data = from_wells(data)
        data = require(data, physics.flow is not None)
        known = _known_sources(besides, data.times)
        physics = physics.holding([*places, *(p for p, _ in known)])
        checks.require_dimension(data.sensors, physics.space.dimension, "A sensor's place")
        data, area = as_the_model_has_them(data, physics.initial), Area.of(physics.space, within)
        prior = RigPrior.of(
            tolerances, physics, layout_of(data), data.times[-1], area, are_samples(data)
        )
        return cls(physics, data, prior, area, known)

    def variations(self) -> Variations:
        rig = self.prior, self.errors, self.fit_alpha, self.area.size, self.besides
        make = lambda: Variations(self.physics, self.data, *rig)
        return make() if self.built is None else self.built.get(self._centre, make)

    def mesh_error(self, p: Any = None) -> float:
        times = self.data.times * (1 if self.errors is None else self.variations().pace)
        return self.physics.error(layout_of(self.data), times[times > 0], p)

    def shared(self, kind: Hashable, make: Callable[[], Reduced]) -> Reduced:
        """Tables for these working sensors, times and tolerances are made only once."""
        if self.besides:  # they may be any functions, which make no key
            return make()
        data = self.data
        record = layout_of(data), data.times.tobytes(), dead_sensors(data).tobytes()
        rig = self.prior.key, self._centre, self.fit_alpha
        return self.physics.reductions.get((kind, record, rig, self.area.key), make)

    @property
    def _centre(self) -> bytes | None:
        return None if self.errors is None else self.errors.tobytes()


def _known_sources(besides: Any, times: Array) -> tuple[tuple[Any, Ramps], ...]:
    is_pair = lambda entry: isinstance(entry, list | tuple) and len(entry) == 2
    if besides is None:
        return ()
    if not (isinstance(besides, list | tuple) and all(map(is_pair, besides))):
        raise ValueError(
            "besides must be a list of pairs (p, q), even for one source: "
            'besides=[("heater", Steps([0], [5]))].'
        )
    return tuple(term for p, q in besides for term in terms(p, q, times))


class OnMesh(Protocol):
    def on_mesh(self, physics: Physics, area: Area) -> Any: ...


@dataclass(frozen=True, eq=False)
class Solved:
    answer: OnMesh | None = None
    next_pass: Pass | None = None  # in place of an answer
    # Or the rest of the problem, which needs more tables.
    sequel: Callable[[Reduction], "Problem"] | None = None


class Problem(Protocol):
    def solve(self, this: Pass | None = None) -> Solved: ...


@dataclass(frozen=True, eq=False)
class Request:
    """A recovery as the user asked for it. It holds the model, so it stays in their process."""

    reduction: Reduction
    reduce: Callable[[Reduction], Problem]

    def run(self, shows_progress: bool = False) -> Any:
        with progress.show_progress() if shows_progress else nullcontext():
            request = replace(self, reduction=replace(self.reduction, built=Recent(1)))
            result = request.finished(request.reduced().solve())
        for message in result.warnings:
            warn(message)
        return result

    @single_threaded()
    def reduced(self) -> Problem:
        return self.reduce(self.reduction)

    @single_threaded()
    def finished(self, solved: Solved) -> Any:
        """If the rig is far from what was stated, the model is first reduced again about it."""
        reduction = self.reduction
        while (following := solved.next_pass) is not None:
            reduction = replace(reduction, errors=following.errors)
            solved = self.reduce(reduction).solve(following)
        if solved.sequel is not None:
            solved = solved.sequel(reduction).solve()
        assert solved.answer is not None
        return solved.answer.on_mesh(reduction.physics, reduction.area)
