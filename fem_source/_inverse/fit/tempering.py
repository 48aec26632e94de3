"""The noise to assume when the model's form is wrong.

A learnt noise that lingers gives most weight to the quickest changes, which a wrong model gets most
wrong. So the readings are weighed plainly, as if white, and their deviation is the misfit times the
root of the number of samples over which it persists.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import correlate

from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.trends import Trends
from fem_source._inverse.record.disturbance import JUMP, OFFSET
from fem_source._inverse.record.noise import Noise
from fem_source._inverse.record.record import Record


def tempered(fit: Fit) -> Record:
    """Of the trends, only offsets and jumps stay."""
    record, trends = fit.record, Trends(fit)
    sizes = record.disturbance.sizes * np.isin(np.arange(5), (OFFSET, JUMP))[:, None]
    kept = trends.posterior(record.disturbance.sizes)[0] * np.isin(trends.kinds, (OFFSET, JUMP))
    misses = (record.values - fit.predicted - trends.curves(kept)) / record.peaks[:, None]
    variances = np.zeros(len(misses))
    for sensor in np.flatnonzero(record.used.any(axis=1)):
        row = misses[sensor, record.used[sensor]]
        sums = correlate(row, row)[len(row) - 1 :] / len(row)
        variances[sensor] = 2 * sums[: np.append(sums <= 0, True).argmax()].sum() - sums[0]
    # Each sensor has half a say, so that the fit cannot settle on a few and ignore the rest.
    variances = (variances + variances[variances > 0].mean()) / 2
    record = record.disturbed(sizes=sizes, shares=0 * variances, responses=None)
    record = replace(record, is_trusted=True, noise_is_stated=True)
    return record.weighted(Noise(0 * variances, record.peaks * np.sqrt(variances)), fit.predicted)
