"""Every recovery has three parts: reduce the model, solve without it, and put p back on its mesh.

The reduced part is small and holds no mesh, so studies send it to their workers.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from fem_source._base import checks, progress
from fem_source._base.cache import Recent
from fem_source._base.threads import single_threaded
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.history import Ramps
from fem_source._forward.model import Model
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.space import Field
from fem_source._inverse.fit.empty import is_mere_noise
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.history.settle import Settled
from fem_source._inverse.record.background import Background
from fem_source._inverse.record.noise import Noise
from fem_source._inverse.record.record import Record
from fem_source._inverse.record.screening import dead_sensors
from fem_source._inverse.result import doubts
from fem_source._inverse.result.reconstruction import on_mesh
from fem_source._inverse.result.result import Result, details_of, nothing_found, total
from fem_source._inverse.rig.prior import RigPrior
from fem_source._inverse.rig.variations import Variations

Keywords = ParamSpec("Keywords")
Reduced = TypeVar("Reduced")
Answer = TypeVar("Answer")
_RECENTRINGS = 3


@dataclass(frozen=True, eq=False)
class Options:
    prior: RigPrior
    area: Area
    noise: Noise | None = None
    q: Ramps | None = None
    smooth: bool | None = None  # None leaves the kind of history to the evidence
    nonnegative: bool = False
    fit_alpha: bool = False
    errors: Array | None = None  # of the rig, about which to tabulate it; else the prior's mean
    built: Recent | None = None  # the last variations, while one request runs

    @classmethod
    def of(cls, physics: Physics, data: Readings, tolerances: Any, within: Any = None) -> "Options":
        checks.require_dimension(data.sensors, physics.space.dimension, "A sensor's place")
        area = Area.of(physics.space, within)
        return cls(RigPrior.of(tolerances, physics, layout_of(data), data.times[-1], area), area)

    def variations(self, physics: Physics, data: Readings) -> Variations:
        rig = self.prior, self.errors, self.fit_alpha, self.area.size
        make = lambda: Variations(physics, data, *rig)
        key = None if self.errors is None else self.errors.tobytes()
        return make() if self.built is None else self.built.get(key, make)


@dataclass(frozen=True, eq=False)
class Solved:
    result: Any
    p: Any = None  # whatever `with_p` needs
    far_errors: Array | None = None  # the rig's, if they lie beyond its tables


@dataclass(frozen=True, eq=False)
class Recovery(ABC):
    """Of one record. A new kind of p is a subclass."""

    data: Readings
    background: Background
    options: Options
    model_error: float

    @abstractmethod
    def solve(self) -> Solved: ...

    @abstractmethod
    def with_p(self, result: Any, p: Any, physics: Physics) -> Any: ...

    @property
    def record(self) -> Record:
        return Record.of(self.data, self.background, self.model_error)

    def answer(
        self,
        method: str,
        settled: Settled,
        summarise: Callable[[Fit, list[str]], tuple[Result, Any]],
        distance: Callable[[Any, Any], float] | None = None,
    ) -> Solved:
        """`summarise` makes a result and its p from a fit; `distance` compares two such p."""
        fit = settled.fit
        if not doubts.is_significant(fit) or is_mere_noise(fit):
            return Solved(nothing_found(method, self.data, self.background, fit.rig.stated_alpha))
        progress.say("Finding the intervals")
        result, p = summarise(fit, list(settled.warnings))
        if settled.on_ordinary_rig is not None and result.rig is not None:
            other, other_p = summarise(settled.on_ordinary_rig, [])
            assert other.energy_interval is not None
            energy = details_of(other).integral * total(other.q, self.data.times[-1])
            facts = dict(
                zip(("energy", "energy_low", "energy_high"), (energy, *other.energy_interval))
            )
            if distance is not None and other.p_error is not None and other.peak_radius is not None:
                facts.update(
                    p_change=distance(p, other_p),
                    p_error=other.p_error,
                    peak_radius=other.peak_radius,
                )
            result = replace(
                result, rig=replace(result.rig, if_ordinary={k: float(v) for k, v in facts.items()})
            )
        return Solved(result, p, fit.rig.errors if fit.rig.is_beyond_reach else None)


@dataclass(frozen=True, eq=False)
class Request:
    """A recovery as the user asked for it. It holds the model, so it stays in their process."""

    physics: Physics
    data: Readings
    options: Options
    make: Callable[[Physics, Readings, Options], Recovery]
    shows_progress: bool = False

    @single_threaded()
    def reduced(self, errors: Array | None = None) -> Recovery:
        return self.make(self.physics, self.data, replace(self.options, errors=errors))

    @single_threaded()
    def finished(self, recovery: Recovery, solved: Solved) -> Any:
        """If the rig is far from what was stated, the model is reduced again about it."""
        for _ in range(_RECENTRINGS):
            if solved.far_errors is not None:
                recovery = self.reduced(solved.far_errors)
                solved = recovery.solve()
        if isinstance(solved.result, Result) and not solved.result.found:
            space = self.physics.space
            return on_mesh(solved.result, self.physics, p=Field(space, np.zeros(space.size)))
        return recovery.with_p(solved.result, solved.p, self.physics)

    def run(self) -> Any:
        with progress.show_progress() if self.shows_progress else nullcontext():
            # A second kind of p may be tried on the same varied models.
            request = replace(self, options=replace(self.options, built=Recent(1)))
            recovery = request.reduced()
            progress.say("Seeking the source")
            return request.finished(recovery, recovery.solve())


Prepare = Callable[Concatenate[Model, Readings, Keywords], Request]


def runs(
    returned: type[Answer],
) -> Callable[[Prepare[Keywords]], Callable[Concatenate[Model, Readings, Keywords], Answer]]:
    """Turn a function that prepares a recovery into the public one, which also runs it.

    Studies reach the first as `__wrapped__`.
    """

    def public(
        prepare: Prepare[Keywords],
    ) -> Callable[Concatenate[Model, Readings, Keywords], Answer]:
        @wraps(prepare, assigned=("__module__", "__name__", "__qualname__", "__doc__"))
        def run(
            model: Model, data: Readings, *arguments: Keywords.args, **keywords: Keywords.kwargs
        ) -> Answer:
            result = prepare(model, data, *arguments, **keywords).run()
            for message in result.warnings:
                warn(message)
            return result

        shown = inspect.signature(prepare).replace(return_annotation=returned)
        run.__signature__ = shown  # type: ignore[attr-defined]
        return run

    return public


def shared(
    physics: Physics, data: Readings, options: Options, kind: Hashable, make: Callable[[], Reduced]
) -> Reduced:
    """A reduced model for these working sensors, times and tolerances, made only once."""
    record = layout_of(data), data.times.tobytes(), dead_sensors(data).tobytes()
    rig = (
        options.prior.key,
        None if options.errors is None else options.errors.tobytes(),
        options.fit_alpha,
    )
    return physics.reductions.get((kind, record, rig, options.area.key), make)
