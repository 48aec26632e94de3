"""When the model shows itself wrong, the rig's values come to stand in for its errors.

That is the confounding of parameters and discrepancy (Kennedy and O'Hagan 2001). So the worse the
model, and the less the history can check it, the less the record may correct the rig.
"""

import numpy as np

from fem_source._inverse.data.record import Record
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.rig.prior import is_unlikely
from fem_source._inverse.rig.state import RigState

# Of a peak: errors of the responses beyond those of the rig's tables, and ones worth a warning.
_WRONG, _FAR_WRONG = 0.005, 0.02


def needs_a_cut(fit: Fit) -> bool:
    """Whether the history is so free that it checks nothing, and would go wrong with the values.

    The feedback from the record to the rig is then cut (Liu, Bayarri and Berger 2009).
    """
    is_free = fit.state.has_a_free_history and len(fit.rig.normals) > 0
    return is_free and (fit.rig.is_in_conflict or _error(fit) > _WRONG)


def cannot_show_the_flow(record: Record, rig: RigState, hypotheses: Hypotheses) -> bool:
    """Samples from one time are the same in a faster flow, after a shorter and later release. The
    speed would then follow the prior on histories, so the feedback is cut from the start. A flow
    that may turn stays free, since they do show its direction.
    """
    is_sought = hypotheses.most > 0 and hypotheses.q is None
    is_snapshot = record.has_flow and (record.times > 0).sum() == 1
    return bool(is_sought and is_snapshot and len(rig.normals) and not rig.expansion.widest_turn)


def misuses_the_tails(fit: Fit) -> bool:
    """A value that is far off is believed only if it makes the model about right."""
    has_tails = np.isfinite(fit.rig.prior.freedoms).any()
    return bool(has_tails and is_unlikely(fit.rig.normals) and _error(fit) > _FAR_WRONG)


def _error(fit: Fit) -> float:
    return float((np.sqrt((fit.state.from_responses**2).mean(axis=1)) / fit.record.peaks).max())
