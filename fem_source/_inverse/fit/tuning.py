"""Learn the noise and p's prior from a fit."""

from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.fit import lingering
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.trends import Trends
from fem_source._inverse.record import noise
from fem_source._inverse.record.disturbance import JUMP, RESPONSE
from fem_source._inverse.record.record import Record
from fem_source._inverse.rig.state import RigState

_LEAST_FREEDOM = 0.02  # of a sample that the fit uses up, so that its residual says little
_STRUCTURED = 3  # standard errors
_DRAWS = 6
_MOST_TUNINGS, _AT_REST = 6, 2  # the latter in −2 log odds
_ROUGHLY = 15, 0.2  # iterations and tolerance, for a first guess
# Until the history is about right, what is left is mostly missing steps, and must not be taken for
# noise. So only a short memory is allowed at first, and the trends keep their first guesses.
_SHORT_MEMORY, _LONG_MEMORY = 6, 0.1  # in intervals, and of the record
_LINGERING_PRICE, _TRENDS_PRICE = 9, 9  # in −2 log odds: an ideal logger is taken at its word


def tuned(fit: Fit, thorough: bool = True, final: bool = True) -> Fit:
    """Refitted with the noise and the prior that the present fit suggests."""
    if (rig := fit.rig).pinned is not None:  # its Hessian is not this fit's, and would mislead
        return released(tuned(fit.changed(rig=rig.frozen()), thorough, final), rig, rig.pinned)
    fit = fit.restated(record=_with_learnt_noise(fit, final))
    return fit.changed(p=fit.p.retuned(fit, thorough)).refined(*(() if final else _ROUGHLY))


def fully_tuned(fit: Fit) -> Fit:
    for _ in range(_MOST_TUNINGS):
        before, fit = fit.absolute_score, tuned(fit)
        if abs(fit.absolute_score - before) < _AT_REST:
            break
    return fit


def with_best_prior(fit: Fit) -> Fit:
    return fit.changed(p=fit.p.retuned(fit)).refined(8, 0.1)


def released(held: Fit, rig: RigState, information: Array) -> Fit:
    """From a fit on a frozen rig: the same, with the rig uncertain, but pinned where it is."""
    return held.changed(rig=replace(rig, pinned=information)).marked(held.converged)


def is_measured(fit: Fit) -> bool:
    """Whether the record clearly has both trends and noise that lingers, as only real ones do."""
    return fit.record.disturbance.price >= _LINGERING_PRICE + _TRENDS_PRICE


def is_structured(fit: Fit) -> bool:
    """Whether neighbouring residuals are more alike than noise and the model's error allow."""
    record, residuals = fit.record, fit.residuals
    alike = np.vdot(residuals[:, 1:], residuals[:, :-1]) - record.floor_misfit
    return bool(alike > _STRUCTURED * fit.misfit / record.count**0.5)


def _with_learnt_noise(fit: Fit, final: bool) -> Record:
    if fit.record.is_trusted and fit.record.noise_is_stated:
        return fit.record
    if fit.record.is_trusted:
        local = fit.linearised
        leverage = np.einsum("ij,ij->i", local.jacobian @ local.covariance, local.jacobian)
        return _with_deviations(
            fit, fit.record, fit.residuals, leverage.reshape(fit.residuals.shape)
        )
    record, trends = fit.record, Trends(fit)
    sizes, price = record.disturbance.sizes, 0.0
    if final:
        sizes, none = trends.likely_sizes(sizes), sizes * (np.arange(len(sizes)) == JUMP)[:, None]
        gain = trends.evidence(none) - trends.evidence(sizes)
        # A logger whose noise lingers is no ideal one, so trends that it hides are allowed for.
        if gain > _TRENDS_PRICE or record.disturbance.shares.any():
            price += _TRENDS_PRICE * (gain > _TRENDS_PRICE)
        else:
            sizes = none
    if (responses := record.disturbance.responses) is not None:
        sizes = sizes.copy()
        sizes[RESPONSE] = sizes[RESPONSE].clip(
            *np.outer([responses.least, responses.most], record.peaks)
        )
    left, spread, leverage = trends.remainder(sizes, _DRAWS)
    series = _coloured(trends.record, left, spread)
    longest = _SHORT_MEMORY * float(np.median(np.diff(record.times)))
    longest = max(longest, _LONG_MEMORY * np.ptp(record.times) * final)
    shares, memories, gain = lingering.likely(record, series, longest)
    shares, price = (
        (shares, price + _LINGERING_PRICE) if gain > _LINGERING_PRICE else (0 * shares, price)
    )
    record = record.disturbed(shares=shares, memories=memories, sizes=sizes, price=price)
    if record.noise_is_stated:
        return record.weighted(record.noise, fit.predicted)

    # What is new in each residual has the variance of that reading's own noise.
    news = np.zeros(record.values.shape)
    for row, columns, whitener in zip(news, series, record.whiteners):
        own = (
            columns[:, :1]
            if whitener.lingering is None
            else whitener.lingering.whiten(columns[:, :1])
        )
        row[whitener.rows] = own[:, 0]
    return _with_deviations(fit, record, news, leverage)


def _with_deviations(fit: Fit, record: Record, news: Array, leverage: Array) -> Record:
    freedom = record.used * (1 - leverage).clip(_LEAST_FREEDOM, 1)
    misses = news / record.weights.clip(min=1e-150)
    found = noise.estimate(fit.predicted + record.known, misses, freedom, record.floor)
    rounding = record.quanta / np.sqrt(12)
    return record.weighted(
        replace(found, absolute=np.maximum(found.absolute, rounding)), fit.predicted
    )


def _coloured(record: Record, left: Array, spread: Array) -> list[Array]:
    """For each sensor's used readings, over their deviations: the residuals, samples of their
    uncertainty, and white noise of the model's own size, below which no pattern counts.
    """
    random, series = np.random.default_rng(0), []
    for sensor, whitener in enumerate(record.whiteners):
        columns = np.column_stack([left[sensor], spread[sensor] / _DRAWS**0.5])[whitener.rows]
        if whitener.lingering is not None:
            columns = whitener.lingering.colour(columns)
        floor = (record.floor[sensor] * record.weights[sensor])[whitener.rows]
        series.append(np.column_stack([columns, floor * random.standard_normal(len(floor))]))
    return series
