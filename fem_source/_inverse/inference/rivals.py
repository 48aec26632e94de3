"""The distinct fits that a search has met: the modes of the posterior."""

from dataclasses import dataclass

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.model.histories import CurveHistory
from fem_source._inverse.model.posterior import Fit

_SAME = 1.5  # deviations, in every coordinate
_SAMPLED = 8  # of a curve's values
_FORGOTTEN = 40  # in evidence behind the best: only the best of each structure is kept from there


@dataclass(frozen=True, eq=False)
class Rival:
    """It holds no Jacobian, which can be large."""

    light: Fit
    evidence: float
    coordinates: Array  # shapes, switch times and some values of curves, in an order of their own
    deviations: Array

    @classmethod
    def of(cls, fit: Fit) -> "Rival":
        state, parts = fit.state, []
        for source, block in zip(state.sources, state.blocks):
            own = np.arange(block.history.start, block.history.stop)
            heights = source.history.heights
            if isinstance(source.history, CurveHistory):
                own = own[np.linspace(0, heights - 1, _SAMPLED).astype(int)]
            else:
                own = own[heights:]
            kept = [*range(block.shape.start, block.shape.stop), *own.tolist()]
            parts.append((repr(source.place.structure), source.place.shape[:1].tolist(), kept))
        rows = [row for *_, kept in sorted(parts) for row in kept]
        deviations = np.linalg.norm(fit.local.root[rows], axis=1)
        return cls(_anew(fit), fit.evidence, state.vector[rows], deviations)

    @property
    def fit(self) -> Fit:
        return _anew(self.light)

    def is_same(self, other: "Rival") -> bool:
        if self.light.state.structure != other.light.state.structure:
            return False
        reach = _SAME * np.minimum(self.deviations, other.deviations)
        return bool((abs(self.coordinates - other.coordinates) <= reach).all())

    def covers(self, other: "Rival", margin: float = 0) -> bool:
        """Whether the other is the same mode, and no better but for that margin."""
        return self.evidence <= other.evidence + margin and self.is_same(other)


class Rivals(list[Rival]):
    """Best first."""

    def add(self, fit: Fit) -> None:
        if not np.isfinite(fit.evidence):
            return
        new = Rival.of(fit)
        if any(rival.covers(new) for rival in self):
            return
        kept = [rival for rival in self if not rival.is_same(new)]
        kept = sorted([*kept, new], key=lambda rival: rival.evidence)
        structures = [rival.light.state.structure for rival in kept]
        self[:] = [
            rival
            for rival, structure in zip(kept, structures)
            if rival.evidence < kept[structures.index(structure)].evidence + _FORGOTTEN
        ]


def _anew(fit: Fit) -> Fit:
    return Fit(fit.likelihood, fit.state.with_rig(fit.rig), fit.converged)
