"""Faults of the sensors: gross outliers, jumps of an offset, and readings that froze."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from fem_source._base.types import Array
from fem_source._inverse.data.screening import runs
from fem_source._inverse.inference.climb import Climb, move
from fem_source._inverse.inference.trends import Trends
from fem_source._inverse.model.posterior import Fit, projected
from fem_source._inverse.model.priors import JUMP

_SUSPECT = 5.0  # deviations, at which a reading is about as likely to be gross as not
_GROSS = 30  # times the model's own error: nothing smaller is proposed as a fault
_FROZEN = 2.5  # quanta and deviations by which the fit moves, while the sensor does not
_JUMP_WINDOW = 6  # samples on each side
_PROMISING = 20  # in χ²: a jump's gain
_MOST_JUMPS = 3  # for each sensor: more are noise


@move(patience=20)  # outliers inflate the noise that they are judged by
def reconsider_faults(fit: Fit, climb: Climb) -> Iterator[Fit]:
    likelihood, noise, trends = fit.likelihood, fit.likelihood.noise, Trends(fit)
    mean, root = trends.posterior(noise.sizes)
    misses = fit.record.values - fit.state.predicted - trends.curves(mean)
    with_jumps = lambda jumps: replace(likelihood, noise=replace(noise, jumps=tuple(sorted(jumps))))
    trials = []
    if ((outliers := _outliers(fit, misses)) != likelihood.outliers).any():
        # Or a fresh start would leave out those that were cleared, and pay for it.
        record = replace(fit.record, suspects=fit.record.suspects & outliers)
        trials.append(replace(likelihood, record=record, outliers=outliers))
    if noise.jumps:
        own = trends.kinds == JUMP
        certainty = mean[own] ** 2 / (root[own] ** 2).sum(axis=1)
        trials.append(with_jumps(set(noise.jumps) - {sorted(noise.jumps)[certainty.argmin()]}))
    trials += [with_jumps([*noise.jumps, jump]) for jump in _new_jump(fit, misses)]
    return (projected(trial, fit.state.on(trial.record)) for trial in trials)


def without_frozen(fit: Fit) -> Fit:
    """This cleans the data, and so is no move: readings that repeat exactly, while the fit says
    that they should have changed, are no readings at all.
    """
    if fit.record.are_samples:
        return fit
    record, deviations = fit.record, fit.likelihood.deviations
    frozen = np.zeros_like(record.present)
    for sensor, present in enumerate(record.present):
        rows, known = np.flatnonzero(present), record.known[sensor]
        for run in runs((record.values[sensor] + known)[rows]):
            allowed = record.quanta[sensor] + deviations[sensor, rows[run]].mean()
            if np.ptp((fit.state.predicted[sensor] + known)[rows[run]]) > _FROZEN * allowed:
                frozen[sensor, rows[run][1:]] = True
    if not frozen.any():
        return fit
    suspects = record.suspects & ~frozen
    record = replace(record, present=record.present & ~frozen, frozen=frozen, suspects=suspects)
    likelihood = replace(fit.likelihood, record=record, outliers=fit.likelihood.outliers & ~frozen)
    return projected(likelihood, fit.state.on(record))


def _outliers(fit: Fit, misses: Array) -> Array:
    """Far from the fit, and from their neighbours' residuals too."""
    record, deviations = fit.record, fit.likelihood.deviations
    found = np.zeros_like(record.present)
    for sensor in np.flatnonzero(record.present.any(axis=1)):
        rows, floor = record.present[sensor], record.floor[sensor]
        z = misses[sensor, rows] / deviations[sensor, rows]
        # The outliers themselves inflate the noise estimate, so rescale by the typical residual.
        noisy = deviations[sensor, rows] > 2 * floor
        scale = np.clip(2 * np.median(abs(z[noisy])), 0.3, 1.1) if noisy.sum() > 15 else 1.1
        alone = abs(z - median_filter(z, 9, mode="mirror")) > 0.8 * _SUSPECT * scale
        gross = abs(misses[sensor, rows]) > _GROSS * floor + 2 * record.quanta[sensor]
        found[sensor, rows] = (abs(z) > _SUSPECT * scale) & alone & gross
    return found


def _new_jump(fit: Fit, misses: Array) -> list[tuple[int, float]]:
    """The one that the score test favours, among times where the residuals' mean changes most."""
    record, likelihood = fit.record, fit.likelihood
    jacobian = fit.local.jacobian.reshape(*record.values.shape, -1)
    best = float(_PROMISING), -1, 0.0
    for sensor, rows in enumerate(likelihood.used):
        mine = sum(owner == sensor for owner, _ in likelihood.noise.jumps)
        if record.are_samples or rows.sum() < 4 * _JUMP_WINDOW or mine >= _MOST_JUMPS:
            continue
        times, z = record.times[rows], (misses * likelihood.weights)[sensor, rows]
        means = uniform_filter1d(z, _JUMP_WINDOW, origin=-(_JUMP_WINDOW // 2))
        changes = abs(means[_JUMP_WINDOW:] - means[:-_JUMP_WINDOW])
        near = np.append(changes.argmax() + _JUMP_WINDOW, abs(np.diff(z)).argmax() + 1)
        near = (near[:, None] + np.arange(-3, 4)).clip(_JUMP_WINDOW, len(times) - 3)
        starts = times[np.unique(near)]
        columns = likelihood.whiteners[sensor](1.0 * (record.times[:, None] >= starts))
        overlap, pull = columns.T @ jacobian[sensor], fit.residuals[sensor] @ columns
        gram, pulls = fit.local.freed(columns.T @ columns, overlap, pull)
        sizes = pulls / np.diag(gram).clip(min=1e-150)
        noise = likelihood.deviations[sensor, np.searchsorted(record.times, starts)]
        least = _GROSS * record.floor[sensor] + 2 * (record.quanta[sensor] + noise)
        gains = pulls * sizes * (abs(sizes) > least)
        best = max(best, (gains.max(), sensor, float(starts[gains.argmax()])))
    return [best[1:]] if best[1] >= 0 else []
