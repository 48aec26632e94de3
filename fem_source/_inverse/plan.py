"""Recovery in three parts: reduce the model, solve without it, and put p back on its mesh.

A problem is small and serves every record with the same sensors and times, so studies send it to
their workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.threads import single_threaded
from fem_source._base.trust import warn
from fem_source._forward.flux_data import FluxData
from fem_source._forward.model import Model
from fem_source._forward.space import Field
from fem_source._inverse.findings import Findings
from fem_source._inverse.record import dead_sensors
from fem_source._inverse.result import Reconstruction


@dataclass(frozen=True, eq=False)
class Answer:
    findings: Findings
    spatial: Any = None  # what the problem needs to build p; None if no source was found


class Problem(ABC):
    @abstractmethod
    def solve(self, data: FluxData, options: Any) -> Answer: ...

    @abstractmethod
    def _place(self, answer: Answer, model: Model) -> Reconstruction: ...

    @single_threaded()
    def attach(self, answer: Answer, model: Model) -> Reconstruction:
        if answer.findings.found:
            return self._place(answer, model)
        space = model._space
        nothing = Field(space, np.zeros(space.size))
        return Reconstruction._of(answer.findings, p=nothing, _space=space)


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    options: Any

    def run(self, model: Model, data: FluxData) -> Reconstruction:
        result = self.problem.attach(self.problem.solve(data, self.options), model)
        for message in result.warnings:
            warn(message)
        return result


def shared(model: Model, data: FluxData, kind: Any, make: Callable[[], Problem]) -> Problem:
    """The problem for these working sensors and times, made only once."""
    layout = data.sensors.tobytes(), data.times.tobytes(), dead_sensors(data).tobytes()
    return model._derived.get((kind, layout), make)
