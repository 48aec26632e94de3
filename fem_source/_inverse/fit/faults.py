"""Readings that a fit shows to be faulty: outliers, a sensor that froze, and one that jumped."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from fem_source._base.types import Array
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.trends import Trends
from fem_source._inverse.record.disturbance import JUMP
from fem_source._inverse.record.record import Record
from fem_source._inverse.record.screening import runs

CHANCE = 1e-4  # of a false alarm, for each test
_GROSS = 30  # times the model's own error: nothing smaller is a fault
_FROZEN = 2.5  # quanta and deviations by which the fit moves, while the sensor does not
_JUMP_WINDOW = 6  # samples on each side
_JUMP_PRICES = 3  # for its time, its size and its sensor
_MOST_JUMPS = 3  # for each sensor: more are noise


def screened(fit: Fit) -> Record | None:
    """The record with its faults as this fit shows them; None if they are as it has them."""
    record, trends = fit.record, Trends(fit)
    mean, covariance = trends.posterior(record.disturbance.sizes)
    misses = record.values - fit.predicted - trends.curves(mean)
    used = record.present & ~_outliers(fit, misses) & ~frozen(fit)
    jumps = sorted(record.disturbance.jumps)
    sizes = mean[trends.kinds == JUMP] ** 2 / np.diag(covariance)[trends.kinds == JUMP]
    kept = [jump for jump, size in zip(jumps, sizes) if size > _JUMP_PRICES * fit.price]
    kept = sorted(kept + _new_jumps(fit, misses))
    if kept == jumps and (used == record.used).all():
        return None
    return (
        replace(record, used=used)
        .disturbed(jumps=tuple(kept))
        .weighted(record.noise, fit.predicted)
    )


def frozen(fit: Fit) -> Array:
    """Readings that repeat exactly, while the fit says that they should have changed."""
    record = fit.record
    found, deviations = np.zeros_like(record.present), record.deviation(fit.predicted)
    for sensor, present in enumerate(record.present):
        rows, rises = np.flatnonzero(present), record.known[sensor]
        for run in runs((record.values[sensor] + rises)[rows]):
            quantum, noise = record.quanta[sensor], deviations[sensor, rows[run]].mean()
            if np.ptp((fit.predicted[sensor] + rises)[rows[run]]) > _FROZEN * (quantum + noise):
                found[sensor, rows[run][1:]] = True
    return found


def _outliers(fit: Fit, misses: Array) -> Array:
    """Far from the fit, and from their neighbours' residuals too."""
    record, deviations = fit.record, fit.record.deviation(fit.predicted)
    limit = np.sqrt(2 * np.log(record.count / CHANCE))
    found = np.zeros_like(record.present)
    for sensor in np.flatnonzero(record.present.any(axis=1)):
        rows, floor = record.present[sensor], record.floor[sensor]
        z = misses[sensor, rows] / deviations[sensor, rows]
        # The outliers themselves inflate the noise estimate, so rescale by the typical residual.
        noisy = deviations[sensor, rows] > 2 * floor
        scale = np.clip(2 * np.median(abs(z[noisy])), 0.3, 1.1) if noisy.sum() > 15 else 1.1
        alone = abs(z - median_filter(z, 9, mode="mirror")) > 0.8 * limit * scale
        gross = abs(misses[sensor, rows]) > _GROSS * floor + 2 * record.quanta[sensor]
        found[sensor, rows] = (abs(z) > limit * scale) & alone & gross
    return found


def _new_jumps(fit: Fit, misses: Array) -> list[tuple[int, float]]:
    """The one that gains most, if any pays: tried where the residuals' local mean changes most."""
    record, local = fit.record, fit.linearised
    jacobian, best = (
        local.jacobian.reshape(*record.values.shape, -1),
        (_JUMP_PRICES * fit.price, -1, 0.0),
    )
    for sensor, rows in enumerate(record.used):
        mine = sum(owner == sensor for owner, _ in record.disturbance.jumps)
        if rows.sum() < 4 * _JUMP_WINDOW or mine >= _MOST_JUMPS:
            continue
        times, z = record.times[rows], (misses * record.weights)[sensor, rows]
        means = uniform_filter1d(z, _JUMP_WINDOW, origin=-(_JUMP_WINDOW // 2))
        changes = abs(means[_JUMP_WINDOW:] - means[:-_JUMP_WINDOW])
        near = np.append(changes.argmax() + _JUMP_WINDOW, abs(np.diff(z)).argmax() + 1)
        starts = times[
            np.unique((near[:, None] + np.arange(-3, 4)).clip(_JUMP_WINDOW, len(times) - 3))
        ]
        columns = record.whiteners[sensor](1.0 * (record.times[:, None] >= starts))
        overlap = columns.T @ jacobian[sensor]
        norms = (columns**2).sum(axis=0) - np.einsum(
            "ij,ij->i", overlap @ local.covariance, overlap
        )
        pulls = fit.residuals[sensor] @ columns - overlap @ local.covariance @ local.descent
        sizes = pulls / norms.clip(min=1e-150)
        noise = record.deviation(fit.predicted)[sensor, np.searchsorted(record.times, starts)]
        least = _GROSS * record.floor[sensor] + 2 * (record.quanta[sensor] + noise)
        gains = pulls * sizes * (abs(sizes) > least)
        best = max(best, (gains.max(), sensor, float(starts[gains.argmax()])))
    return [best[1:]] if best[1] >= 0 else []
