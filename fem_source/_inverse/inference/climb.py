"""Greedy descent of the evidence. Every move is accepted in this one place, by that one score."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.inference.rivals import Rival, Rivals
from fem_source._inverse.inference.tuning import tuned
from fem_source._inverse.model.posterior import Fit

logger = logging.getLogger("fem_source.search")

GAIN = 0.5  # in evidence, for a move to be worth making
NEAR = 12  # a rival that is further behind has no weight to speak of
_ITERATIONS, _ROUGHLY, _CLOSELY = 12, 0.4, 0.1  # for a trial; and its tolerances
_MOST_MOVES = 400

Proposals = Callable[[Fit, "Climb"], Iterator[Fit]]


@dataclass(frozen=True)
class Move:
    """A proposal is fitted under the hyperparameters that it comes with. Those may have taken up
    what it explains, so it gets its own if it then trails by less than `patience`. If it still
    trails by less than `reach`, the local moves are run on it before it is judged. It is made if it
    gains its `lead`.
    """

    proposals: Proposals
    patience: float = 0
    reach: float | None = None
    lead: float = GAIN

    @property
    def name(self) -> str:
        return self.proposals.__name__.replace("_", " ")


def move(
    patience: float = 0, reach: float | None = None, lead: float = GAIN
) -> Callable[[Proposals], Move]:
    return lambda proposals: Move(proposals, patience, reach, lead)


@dataclass(frozen=True)
class Climb:
    hypotheses: Hypotheses
    tiers: Sequence[Sequence[Move]]  # a tier's moves compete; the next is tried if none helps
    tuning: Literal["none", "quick", "full"]
    rivals: Rivals | None = None
    _summits: list[Rival] = field(default_factory=list, init=False)  # where its paths have ended

    def __call__(self, fit: Fit) -> Fit:
        return deque(self.path(fit), 1)[0]

    def path(self, fit: Fit) -> Iterator[Fit]:
        """The fit, and each better one in turn. The evidence falls, so it cannot cycle.

        It stops where an earlier path has ended, since the moves have all been tried there.
        """
        for _ in range(_MOST_MOVES):
            yield fit
            if any(summit.covers(Rival.of(fit), GAIN) for summit in self._summits):
                return
            better = next(filter(None, (self.attempt(fit, tier) for tier in self.tiers)), None)
            if better is None:
                break
            fit = better
        if self.rivals is not None:  # only then are all its fits of one record
            self._summits.append(Rival.of(fit))

    def attempt(self, fit: Fit, moves: Sequence[Move]) -> Fit | None:
        """The best of these moves' proposals, if it is better than the fit."""
        rank = self.hypotheses.rank
        violations, evidence = rank(fit)
        trials, least = [], (violations, evidence)
        tolerance = _ROUGHLY if self.rivals is None else _CLOSELY
        for each in moves:
            for trial in each.proposals(fit, self):
                margin = max(
                    each.patience * (least[1] == evidence), NEAR * (self.rivals is not None)
                )
                is_due = self.hypotheses.violations(trial) < least[0]
                trial = refined(
                    trial, _ITERATIONS, tolerance, math.inf if is_due else least[1] + margin
                )
                trials.append((trial, each))
                least = min(least, rank(trial))
        if not trials:
            return None
        trials.sort(key=lambda trial: rank(trial[0]))
        best, made = trials[0]
        is_better = lambda trial, margin: rank(trial) < (violations, evidence + margin)
        if is_better(best, -GAIN) or (
            is_better(best, made.patience) and not Rival.of(best).is_same(Rival.of(fit))
        ):
            is_due = rank(best)[0] < violations
            best = self.tuned(best, math.inf if is_due else evidence + (made.reach or 0))
            if made.reach is not None and is_better(best, made.reach):
                best = self(best)
        accepted = is_better(best, -made.lead)
        logger.debug(
            "%s: %+.1f, %s", made.name, best.evidence - evidence, "taken" if accepted else "left"
        )
        if self.rivals is not None:
            self.rivals.add(best)
            for trial, _ in trials[1:]:
                # One that leads only under another fit's hyperparameters has not been weighed.
                if rank(trial) > rank(best if accepted else fit):
                    self.rivals.add(trial)
        return best if accepted else None

    def tuned(self, fit: Fit, target: float = math.inf) -> Fit:
        return fit if self.tuning == "none" else tuned(fit, self.tuning == "full", target)
