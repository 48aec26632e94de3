"""What a report needs to know of a recovery, beyond the fits themselves."""

from dataclasses import dataclass
from typing import Any

from fem_source._base.types import Array
from fem_source._forward.readings import Readings
from fem_source._forward.sources import Inlet
from fem_source._inverse.data.background import Background
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._priors.anchors import Anchors


@dataclass(frozen=True, eq=False)
class KnownPart:
    name: str
    shown: Any  # p as the result holds it: values at the nodes, a `Spot` or `OnWall`
    integral: float
    peak: Array
    region: str | None = None  # the tag, if p was given as one

    @property
    def is_inlet(self) -> bool:
        """A fit's strength is then for the tables' flux, and what enters follows the true one."""
        return isinstance(self.shown, Inlet)


@dataclass(frozen=True, eq=False)
class Setting:
    method: str
    data: Readings
    background: Background
    hypotheses: Hypotheses
    anchors: Anchors | None = None  # for a field
    parts: tuple[KnownPart, ...] = ()
    messages: tuple[str, ...] = ()  # doubts that need no fit

    @property
    def end(self) -> float:
        return float(self.data.times[-1])

    @property
    def is_single(self) -> bool:
        return self.method not in ("spots", "histories")
