"""Every recovery has three parts: reduce the model, solve without it, and put p back on its mesh.

The reduced part is small and holds no mesh, so studies send it to their workers.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from fem_source._base.threads import single_threaded
from fem_source._base.trust import warn
from fem_source._forward.history import Ramps
from fem_source._forward.model import Model, physics_of
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.space import Field
from fem_source._inverse.record.background import Background
from fem_source._inverse.record.noise import Noise
from fem_source._inverse.record.record import Record
from fem_source._inverse.record.screening import dead_sensors
from fem_source._inverse.result.reconstruction import Reconstruction, on_mesh
from fem_source._inverse.result.result import Result

Keywords = ParamSpec("Keywords")
Reduced = TypeVar("Reduced")
_PIECES_ERROR = 1e-3  # of the peak: straight pieces follow a smooth q only so closely


@dataclass(frozen=True, eq=False)
class Options:
    noise: Noise | None = None
    q: Ramps | None = None
    smooth: bool = False
    nonnegative: bool = False


@dataclass(frozen=True, eq=False)
class Recovery(ABC):
    """Of one record. A new kind of p is a subclass."""

    data: Readings
    background: Background
    options: Options

    @abstractmethod
    def solve(self) -> tuple[Result, Any]:
        """The result, and whatever `with_p` needs."""

    @abstractmethod
    def with_p(self, result: Result, p: Any, physics: Physics) -> Reconstruction: ...

    @single_threaded()
    def finish(self, solved: tuple[Result, Any], physics: Physics) -> Reconstruction:
        result, p = solved
        if result.found:
            return self.with_p(result, p, physics)
        return on_mesh(result, physics, p=Field(physics.space, np.zeros(physics.space.size)))

    def record(self, model_error: float) -> Record:
        error = max(model_error, _PIECES_ERROR * self.options.smooth)
        return Record.of(self.data, self.background, error)


def runs(
    prepare: Callable[Concatenate[Model, Readings, Keywords], Recovery],
) -> Callable[Concatenate[Model, Readings, Keywords], Reconstruction]:
    """Turn a function that prepares a recovery into the public one, which also runs it.

    Studies reach the first as `__wrapped__`.
    """

    @wraps(prepare, assigned=("__module__", "__name__", "__qualname__", "__doc__"))
    def run(
        model: Model, data: Readings, *arguments: Keywords.args, **keywords: Keywords.kwargs
    ) -> Reconstruction:
        recovery = prepare(model, data, *arguments, **keywords)
        result = recovery.finish(recovery.solve(), physics_of(model))
        for message in result.warnings:
            warn(message)
        return result

    shown = inspect.signature(prepare).replace(return_annotation=Reconstruction)
    run.__signature__ = shown  # type: ignore[attr-defined]
    return run


def shared(
    physics: Physics, data: Readings, kind: Hashable, make: Callable[[], Reduced]
) -> Reduced:
    """A reduced model for these working sensors and times, made only once."""
    key = kind, layout_of(data), data.times.tobytes(), dead_sensors(data).tobytes()
    with single_threaded():
        return physics.reductions.get(key, make)
