"""Relaxation toward q: ∂ₜᵅy = μ (q − y), y(0) = 0.

After a unit step y = 1 − E_α(−μ tᵅ). For α < 1 that is refitted as a sum of exponentials, so
one exact recursion serves every order and history.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from fem_source._base.types import Array
from fem_source._forward.history import Ramps

_SPACING = 0.3  # between the logarithms of neighbouring rates; good for about 1e-8
_BLOCK = 1 << 20  # array entries worked on at once


def decay(x: Array) -> Array:
    """exp(−x), cut off before the slow arithmetic of denormal numbers."""
    return np.exp(-np.minimum(x, 60.0))


def relax(rates: Array, q: Ramps, times: Array, mixing: Array | None = None) -> Array:
    """(times, rates): y for α = 1, exactly; times `mixing` if that is given."""
    states = _states(rates, q)
    piece = np.maximum(np.searchsorted(q.starts, times) - 1, 0)
    lags = np.maximum(times - q.starts[piece], 0)[:, None]
    parts = []
    rows = max(1, _BLOCK // len(rates))
    for first in range(0, len(times), rows):
        j, lag = piece[first : first + rows], lags[first : first + rows]
        levels = q.levels[j, None]
        y = levels + (states[j] - levels) * decay(lag * rates)
        if q.slopes is not None:
            y += q.slopes[j, None] * (lag + np.expm1(-lag * rates) / rates)
        y[lag[:, 0] == 0] = 0  # up to the first start
        parts.append(y if mixing is None else y @ mixing)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _states(rates: Array, q: Ramps) -> Array:
    """y at the start of each piece."""
    states = np.zeros((len(q.starts), len(rates)))
    widths = (q.starts[1:] - q.starts[:-1])[:, None]
    gained = -np.expm1(-widths * rates)
    states[1:] = q.levels[:-1, None] * gained
    if q.slopes is not None:
        states[1:] += q.slopes[:-1, None] * (widths - gained / rates)
    for j in range(1, len(widths)):
        states[j + 1] += (1 - gained[j]) * states[j]
    return states


def exponential_rates(slowest: float, fastest: float) -> Array:
    count = int(np.ceil(np.log(fastest / slowest) / _SPACING)) + 1
    return np.geomspace(slowest, fastest, max(count, 8))


def rates_for(lag: float, span: float) -> Array:
    """Rates whose exponentials can express any relaxation at times from `lag` to `span`."""
    return exponential_rates(0.1 / span, 25 / min(lag, span / 10))


def refit(rates: Array, alpha: float, onto: Array) -> Array:
    """The matrix W with 1 − E_α(−rates tᵅ) ≈ (1 − exp(−onto t)) W, by least squares.

    `onto` comes from `rates_for`. Below its lag the fit is rough, but bounded and continuous.
    """
    lag, span = 25 / onto[-1], 0.1 / onto[0]
    times = np.geomspace(lag / 100, span, 4 * len(onto))[:, None]
    weights = np.minimum(times / (0.8 * lag), 1) ** 12 + 1e-7
    basis = -np.expm1(-times * onto) * weights
    targets = (1 - mittag_leffler(rates * times**alpha, alpha)) * weights
    ridge = 1e-9 * np.eye(len(onto))
    orthogonal, triangle = np.linalg.qr(np.vstack([basis, ridge]))
    return np.linalg.solve(triangle, orthogonal[: len(times)].T @ targets)


def mittag_leffler(x: Array, alpha: float) -> Array:
    """E_α(−x) for x > 0, interpolated in log x: the library takes microseconds for each value."""
    if alpha == 1:
        return decay(x)
    import pymittagleffler

    logs = np.log(x)
    knots = np.arange(logs.min() - 0.1, logs.max() + 0.1, 0.02)
    table = pymittagleffler.mittag_leffler(-np.exp(knots), alpha, 1.0).real
    return CubicSpline(knots, table)(logs)
