"""The answer without a source: the record shows none, or it shows what nothing explains."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from fem_source._inverse.inference.search import Modes
from fem_source._inverse.inference.trends import Trends
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.priors import JUMP
from fem_source._inverse.report import ambiguity, findings, instruments
from fem_source._inverse.report.setting import Setting
from fem_source._inverse.result.result import Result

_CLEAR = 8  # times the noise: the range of a signal; white noise has about three
_LINGERING = 3  # times the scatter between neighbours: the most that counts as noise


def without_a_source(modes: Modes, nothing: Result, setting: Setting) -> Result:
    fit = modes.best
    trends = Trends(fit)
    change, ratio, sensor = _largest_change(fit, trends)
    (message,) = nothing.warnings
    if fit.rig.present_disturbances or fit.rig.has_a_known_heater:
        fitted, noise = instruments.at_every_sample(fit, trends, setting)
        nothing = replace(
            nothing, fit=setting.background.added(setting.data, fitted.T), noise=noise
        )
        message = "No source found: the record is explained as well without one."
    message = " ".join([message, *ambiguity.of_presence(modes, setting)])
    if ratio > _CLEAR:
        message = (
            f"The record shows a signal that no source explains: sensor {sensor} changes by "
            f"{change:.2g}, which is {ratio:.0f} times its noise. Check the units of length, time "
            "and the materials first; then the sensors' places and order, the walls, and any "
            "option that limits the source. The sensors may also drift."
        )
    messages = message, *(each.text for each in findings.of_disturbances(fit))
    return replace(nothing, warnings=messages, unexplained=ratio > _CLEAR)


def _largest_change(fit: Fit, trends: Trends) -> tuple[float, float, str]:
    """In what the fit leaves, but for faults: its size, that over the noise, and its sensor."""
    record, likelihood = fit.record, fit.likelihood
    left = record.values - fit.state.predicted - trends.curves(trends.mean * (trends.kinds == JUMP))
    relative = likelihood.noise.relative[:, None] * likelihood.signal
    left = left - np.median(left, axis=1, keepdims=True)
    left = np.sign(left) * (abs(left) - _LINGERING * abs(relative)).clip(min=0)
    changes = [
        np.ptp(median_filter(row[rows], 5, mode="mirror")) if rows.any() else 0.0
        for row, rows in zip(left, likelihood.used)
    ]
    noise = np.median(likelihood.deviations, axis=1).clip(
        record.scatter, _LINGERING * record.scatter
    )
    worst = (changes / noise).argmax()
    return float(changes[worst]), float(changes[worst] / noise[worst]), record.layout.labels[worst]
