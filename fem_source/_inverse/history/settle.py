"""From a first guess to the final fit."""

from dataclasses import replace

import numpy as np

from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.tuning import outliers
from fem_source._inverse.history.smooth import SmoothQ
from fem_source._inverse.history.smooth_search import smoothed
from fem_source._inverse.history.step_search import search
from fem_source._inverse.record.noise import Noise
from fem_source._inverse.record.record import Record

_FIRST_LOOK = 300  # samples of a long record in which to make the first guess
_OUTLIER_ROUNDS = 4
_UNDERSTATED = 1.1  # misfit over stated noise, beyond chance, at which the statement is dropped


def first_look(record: Record) -> Record:
    return record.thinned(_FIRST_LOOK) if len(record.times) > 1.5 * _FIRST_LOOK else record


def settled(fit: Fit, record: Record, noise: Noise | None) -> tuple[Fit, list[str]]:
    """On all samples but the outliers, and with the stated noise if the data allow it."""
    if len(fit.record.times) < len(record.times):
        fit = _reweighted(fit, record, fit.record.noise)
    fit = _improved(fit)
    for _ in range(_OUTLIER_ROUNDS):
        used = record.present & ~outliers(fit)
        if (used == fit.record.used).all():
            break
        fit = _improved(_reweighted(fit, replace(record, used=used), fit.record.noise))
    if noise is None:
        return fit, []
    stated = _reweighted(fit, replace(fit.record, noise_is_stated=True), noise).refined()
    if excess := _excess(stated):
        return fit, [
            f"The misfit is {excess:.3g} times the stated noise: either the noise is larger, or "
            "the model does not explain the data. The noise was estimated from the data instead."
        ]
    return _improved(stated), []


def _excess(fit: Fit) -> float:
    """The worst sensor's misfit over its noise, if that is beyond chance; else 0."""
    counts = fit.record.used.sum(axis=1).clip(min=1)
    ratios = np.sqrt((fit.residuals**2).sum(axis=1) / counts)
    return float((ratios * (ratios > _UNDERSTATED + 3 / np.sqrt(counts))).max())


def _reweighted(fit: Fit, record: Record, noise: Noise) -> Fit:
    return fit.changed(record=record.weighted(noise, fit.predict(record.times))).refined(5)


def _improved(fit: Fit) -> Fit:
    return smoothed(fit) if isinstance(fit.q, SmoothQ) else search(fit)
