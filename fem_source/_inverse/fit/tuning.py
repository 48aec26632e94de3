"""Learn the noise and p's prior from a fit."""

import numpy as np
from scipy.ndimage import median_filter

from fem_source._base.types import Array
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.record import noise

CHANCE = 1e-4  # of a false alarm, for each test
_LEAST_FREEDOM = 0.02  # of a sample that the fit uses up, so that its residual says little
_GROSS = 30  # times the model's own error: nothing smaller is an outlier


def tuned(fit: Fit, thorough: bool = True) -> Fit:
    """Refitted with the noise and the prior that the present fit suggests."""
    record, local = fit.record, fit.linearised
    estimate = record.noise
    if not record.noise_is_stated:
        leverage = np.einsum("ij,ij->i", local.jacobian @ local.covariance, local.jacobian)
        freedom = record.used * (1 - leverage.reshape(record.used.shape)).clip(_LEAST_FREEDOM, 1)
        misses = record.values - fit.predicted
        estimate = noise.estimate(fit.predicted + record.from_walls, misses, freedom, record.floor)
    fit = fit.restated(record=record.weighted(estimate, fit.predicted))
    return fit.changed(p=fit.p.retuned(fit, thorough)).refined()


def with_best_prior(fit: Fit) -> Fit:
    return fit.changed(p=fit.p.retuned(fit)).refined(8, 0.1)


def outliers(fit: Fit) -> Array:
    """Readings far from the fit, and from their neighbours' residuals too."""
    record = fit.record
    misses, deviations = record.values - fit.predicted, record.deviation(fit.predicted)
    limit = np.sqrt(2 * np.log(record.count / CHANCE))
    found = np.zeros_like(record.present)
    for sensor in np.flatnonzero(record.present.any(axis=1)):
        rows, floor = record.present[sensor], record.floor[sensor]
        z = misses[sensor, rows] / deviations[sensor, rows]
        # The outliers themselves inflate the noise estimate, so rescale by the typical residual.
        noisy = deviations[sensor, rows] > 2 * floor
        scale = np.clip(2 * np.median(abs(z[noisy])), 0.3, 1.1) if noisy.sum() > 15 else 1.1
        alone = abs(z - median_filter(z, 9, mode="mirror")) > 0.8 * limit * scale
        gross = abs(misses[sensor, rows]) > _GROSS * floor
        found[sensor, rows] = (abs(z) > limit * scale) & alone & gross
    return found
