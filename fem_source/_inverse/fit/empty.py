"""The fit that has no source."""

import numpy as np

from fem_source._forward.history import Ramps
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import KnownP, KnownQ
from fem_source._inverse.fit.tuning import fully_tuned
from fem_source._inverse.record.record import Record
from fem_source._inverse.rig.state import RigState

_UNMISTAKABLE = 30  # times the noise's variance, for each reading


def empty(record: Record, rig: RigState) -> Fit:
    """With no source but a stand-in that is zero."""
    table = np.zeros((*rig.weights.T.shape, len(rig.rates)))
    return Fit.of(record, rig, KnownP(table), KnownQ(Ramps(np.zeros(1), np.zeros(1))))


def is_mere_noise(fit: Fit) -> bool:
    """Whether drifts and lingering noise, learnt afresh, explain the readings as well."""
    signal = (fit.predicted - fit.wall_change[0]) * fit.record.weights
    if (signal**2).sum() > _UNMISTAKABLE * fit.record.count:
        return False
    # Noise that follows the signal is one more parameter of a sensor, which only a source has.
    spare = 0 if fit.record.noise_is_stated else np.count_nonzero(fit.record.noise.relative)
    nothing = fully_tuned(empty(fit.record.disturbed(responses=None), fit.rig))
    return bool(nothing.absolute_score < fit.absolute_score + fit.price + 2 * spare)
