"""The stages that every recovery shares, from a record to a settled fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.readings import Readings
from fem_source._inverse import diagnostics
from fem_source._inverse.background import Background
from fem_source._inverse.courses import KnownCourse, SmoothCourse
from fem_source._inverse.fit import Fit, Profile
from fem_source._inverse.noise import Noise
from fem_source._inverse.record import Record, usable_readings
from fem_source._inverse.smooth_search import smoothed
from fem_source._inverse.starts import first_curve, first_steps
from fem_source._inverse.step_search import search

_FIRST_LOOK = 300  # samples of a long record in which to find the rough answer


@dataclass(frozen=True, eq=False)
class Options:
    noise: Noise | None = None
    q: Ramps | None = None
    smooth: bool = False
    nonnegative: bool = False

    def record(self, data: Readings, background: Background, model_error: float) -> Record:
        """Straight pieces follow a smooth q only so closely, which counts as model error."""
        return Record.of(data, background, max(model_error, 1e-3) if self.smooth else model_error)


def rough_fit(record: Record, profiles: Sequence[Profile], options: Options) -> Fit:
    """From scratch, on a thinned copy if the record is long."""
    if len(record.times) > 1.5 * _FIRST_LOOK:
        record = record.thinned(_FIRST_LOOK)
    if options.q is not None:
        known = [Fit.of(record, profile, KnownCourse(options.q)) for profile in profiles]
        return search(min(known, key=lambda fit: fit.score))
    return (first_curve if options.smooth else first_steps)(record, profiles)


def final_fit(fit: Fit, record: Record, data: Readings, options: Options) -> tuple[Fit, list[str]]:
    """On all samples but the outliers, and with the stated noise if the data allow it."""
    if len(fit.record.times) < len(record.times):
        fit = _reweighted(fit, record, fit.record.noise)
    fit = _improved(fit)
    present = usable_readings(data)
    for _ in range(4):
        used = present & ~diagnostics.outliers(fit, present)
        if (used == fit.record.used).all():
            break
        fit = _improved(_reweighted(fit, replace(record, used=used), fit.record.noise))
    if options.noise is None:
        return fit, []
    stated = _reweighted(fit, replace(fit.record, noise_is_stated=True), options.noise).refined()
    excess = _excess(stated.residuals, stated.record.used)
    if excess > 1:
        return fit, [
            f"The misfit is {excess:.3g} times the stated noise: either the noise is larger, or "
            "the model does not explain the data. The noise was estimated from the data instead."
        ]
    return _improved(stated), []


def _excess(residuals: Array, used: Array) -> float:
    """The worst sensor's misfit over its noise, if that is beyond chance; else 0."""
    counts = used.sum(axis=0).clip(min=1)
    ratios = np.sqrt((residuals**2).sum(axis=0) / counts)
    return float((ratios * (ratios > 1.1 + 3 / np.sqrt(counts))).max())


def _reweighted(fit: Fit, record: Record, noise: Noise) -> Fit:
    predicted = fit.predict(record.times)
    return Fit.of(record.weighted(noise, predicted), fit.profile, fit.course).refined(5)


def _improved(fit: Fit) -> Fit:
    return smoothed(fit) if isinstance(fit.course, SmoothCourse) else search(fit)
