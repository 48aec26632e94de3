"""From steps to a curve."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_source._inverse.inference.climb import NEAR, Climb, move
from fem_source._inverse.inference.moves.steps import stand_ins, with_steps
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.inference.tuning import with_best_priors
from fem_source._inverse.model.histories import CurveHistory, StepHistory
from fem_source._inverse.model.posterior import Fit

_KNOTS_PER_STEP = 10
_MOST_STEPS = 150  # beyond which the steps would not have been found, were they not real


@move(patience=30, reach=10)
def steps_to_curve(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """For the source whose steps suggest it most; and for any that was to be smooth."""
    smooth = climb.hypotheses.smooth
    candidates = list(with_steps(fit, np.inf if smooth else _MOST_STEPS))
    for k, q in candidates * (smooth is not False):
        if smooth or len(candidates) == 1 or len(q.starts) > 3:
            yield _as_curve(fit, k, q)


@move(patience=10, lead=NEAR)
def staircase_to_curve(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """The same while the record unfolds, where steps seem to stand in for one. The way back is
    hard, so a close call waits for the whole record.
    """
    for k, q in with_steps(fit, _MOST_STEPS):
        if climb.hypotheses.smooth is not False and (stand_ins(fit, q) or fit.rig.is_strained):
            yield _as_curve(fit, k, q)


def _as_curve(fit: Fit, k: int, q: StepHistory) -> Fit:
    curve = CurveHistory.through(
        q.ramps, fit.record, _KNOTS_PER_STEP * len(q.starts), q.nonnegative
    )
    rig = fit.rig.as_stated() if fit.rig.is_strained else fit.rig  # it may have mimicked the curve
    if rig.responses is not None and not rig.responses.is_centred:
        rig = replace(rig, responses=None)
    held = refined(fit.with_source(k, history=curve).with_rig(rig.frozen()), 2, 1)
    return refined(with_best_priors(held, False), 3, 1).with_rig(rig)
