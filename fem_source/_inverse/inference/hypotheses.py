"""The structures among which a recovery chooses. This is all that the recoveries differ in."""

from dataclasses import dataclass
from typing import Any

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._inverse.inference.sites import Lattice, Sites
from fem_source._inverse.model.field_kernels import SeenPriors
from fem_source._inverse.model.histories import CurveHistory, StepHistory
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.star import StarPlace
from fem_source._inverse.model.state import Source


@dataclass(frozen=True, eq=False)
class Outlines:
    lattice: Lattice  # for its grid, and the usual strength
    centres: Array  # at which to try a first disc


@dataclass(frozen=True, eq=False)
class Hypotheses:
    field: SeenPriors | None = None  # if the source may be a field
    sites: Sites | None = None  # if sources may be spots, or known parts
    outlines: Outlines | None = None  # if the source must be a star
    given: tuple[Source, ...] = ()  # those that are known in full
    fewest: int = 0  # sources, besides those
    most: int = 1
    q: Ramps | None = None  # if it is known up to scale
    smooth: bool | None = None  # None leaves the kind of history to the evidence
    nonnegative: bool = False  # of q
    may_cool: bool = True
    may_be_running: bool = False  # whether new sources are tried before time zero too

    def violations(self, fit: Fit) -> int:
        """How many of the user's conditions a fit breaks. One that breaks any is no answer, but may
        be a step toward one, or an alternative to warn of.
        """
        sought = self.sought(fit)
        count = max(self.fewest - len(sought), len(sought) - self.most, 0)
        unwanted: Any = {None: (), True: StepHistory, False: CurveHistory}[self.smooth]
        for source in (fit.sources[k] for k in sought):
            count += isinstance(source.history, unwanted)
            count += self.outlines is not None and not isinstance(source.place, StarPlace)
            count += not self.may_cool and bool(source.weights[0] < 0)
        return count

    def sought(self, fit: Fit) -> list[int]:
        """The indices of the sources that were not given."""
        return [k for k, source in enumerate(fit.sources) if len(source.weights)]

    def rank(self, fit: Fit) -> tuple[int, float]:
        return self.violations(fit), fit.evidence
