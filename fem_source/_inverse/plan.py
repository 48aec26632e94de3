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
from fem_source._forward.model import Model, physics_of
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.space import Field
from fem_source._inverse.background import Background
from fem_source._inverse.findings import Findings
from fem_source._inverse.record import dead_sensors
from fem_source._inverse.result import Reconstruction


@dataclass(frozen=True, eq=False)
class Answer:
    findings: Findings
    spatial: Any = None  # what the problem needs to build p; None if no source was found


class Problem(ABC):
    @abstractmethod
    def solve(self, data: Readings, background: Background, options: Any) -> Answer: ...

    @abstractmethod
    def _place(self, answer: Answer, physics: Physics) -> Reconstruction: ...

    @single_threaded()
    def attach(self, answer: Answer, physics: Physics) -> Reconstruction:
        if answer.findings.found:
            return self._place(answer, physics)
        nothing = Field(physics.space, np.zeros(physics.space.size))
        return Reconstruction._of(answer.findings, physics, p=nothing, _integral=0.0)


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    background: Background
    options: Any

    def solve(self, data: Readings) -> Answer:
        return self.problem.solve(data, self.background, self.options)

    def run(self, model: Model, data: Readings) -> Reconstruction:
        result = self.problem.attach(self.solve(data), physics_of(model))
        for message in result.warnings:
            warn(message)
        return result


def shared(physics: Physics, data: Readings, kind: Any, make: Callable[[], Problem]) -> Problem:
    """The problem for these working sensors and times, made only once."""
    key = kind, layout_of(data), data.times.tobytes(), dead_sensors(data).tobytes()
    return physics.reductions.get(key, make)
