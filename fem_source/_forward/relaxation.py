"""A mode's relaxation: ∂ₜᵅy = q − μy, y(0) = 0, for any rate μ ≥ 0.

After a unit step y = (1 − E_α(−μ tᵅ)) / μ, which for μ = 0 grows without bound. For α < 1 that is
refitted as a sum of exponentials, so one exact recursion serves every order and history.

In a flow some rates are complex, in conjugate pairs, and so is y. Amplitudes stay real: they
multiply Re y + Im y, which for a pair spans both its cosine and its sine. That is linear, so any
formula for real rates holds, with `real` applied last.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import lapack

from fem_source._base.types import Array
from fem_source._forward.history import Ramps

_SPACING = 0.3  # between the logarithms of neighbouring rates; good for about 1e-8
_SAMPLES = 10  # times to fit at, in each factor of e, for each radian that a rate turns as it fades
_BLOCK = 1 << 16  # array entries worked on at once
_TINY = 1e-150  # stands for a rate of 0 in (1 − exp(−μt)) / μ, which is then t to the last digit
_FADED = 60.0  # the μt at which a decay is cut off
_SERIES_BELOW = 1e-3  # the μt under which a closed form would cancel


def real(y: Array) -> Array:
    return y.real + y.imag if y.dtype.kind == "c" else y


def decay(x: Array) -> Array:
    """exp(−x), cut off before the slow arithmetic of denormal numbers."""
    return np.exp(-np.minimum(x, _FADED))


def fading(lags: Array, rates: Array) -> Array:
    """(lags, rates): `decay` of their products, with no copies."""
    y = np.multiply.outer(lags, -rates)
    return np.exp(np.maximum(y, -_FADED, out=y), out=y)


def after_step(lags: Array, rates: Array, alpha: float = 1) -> Array:
    """(lags, rates): y after a unit step."""
    if alpha == 1:
        falls = -np.maximum(rates, _TINY)
        y = np.multiply.outer(lags, falls)
        return np.multiply(np.expm1(y, out=y), 1 / falls, out=y)
    powers = lags[:, None] ** alpha
    x = np.maximum(powers * rates, _SERIES_BELOW)
    series = sum((-powers * rates) ** k / math.gamma(1 + (k + 1) * alpha) for k in range(3))
    return powers * np.where(x > _SERIES_BELOW, (1 - mittag_leffler(x, alpha)) / x, series)


def after_ramp(lags: Array, rates: Array, stepped: Array) -> Array:
    """(lags, rates): y for q = t and α = 1. `stepped` is `after_step` of the same."""
    x = np.multiply.outer(lags, rates)
    y = (lags[:, None] - stepped) / np.maximum(rates, _TINY)
    rows, columns = np.nonzero(abs(x) < _SERIES_BELOW)
    small = x[rows, columns]
    y[rows, columns] = lags[rows] ** 2 * (1 / 2 - small / 6 + small**2 / 24)
    return y


def relax(rates: Array, q: Ramps, times: Array, mixing: Array | None = None) -> Array:
    """(times, rates): y for α = 1, exactly; times `mixing` if that is given."""
    states = _states(rates, q)
    pulls = q.levels[:, None] - rates * states
    piece = np.maximum(q.starts.searchsorted(times) - 1, 0)
    lags = np.maximum(times - q.starts[piece], 0)
    parts = []
    rows = max(1, _BLOCK // len(rates))
    for first in range(0, len(times), rows):
        j, lag = piece[first : first + rows], lags[first : first + rows]
        stepped, y = after_step(lag, rates), pulls.take(j, axis=0)
        y *= stepped
        y += states.take(j, axis=0)
        if q.slopes is not None:
            y += q.slopes[j, None] * after_ramp(lag, rates, stepped)
        parts.append(y if mixing is None else y @ mixing)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _states(rates: Array, q: Ramps) -> Array:
    """y at the start of each piece."""
    states = np.zeros((len(q.starts), len(rates)), rates.dtype)
    widths = q.starts[1:] - q.starts[:-1]
    stepped = after_step(widths, rates)
    states[1:] = q.levels[:-1, None] * stepped
    if q.slopes is not None:
        states[1:] += q.slopes[:-1, None] * after_ramp(widths, rates, stepped)
    kept = np.zeros_like(states)
    kept[1:] = 1 - rates * stepped
    return _accumulated(kept, states)


def _accumulated(kept: Array, gained: Array) -> Array:
    """y[j] = kept[j] y[j − 1] + gained[j], in place. Two steps make one of the same kind."""
    if len(kept) < 32:
        for j in range(1, len(kept)):
            gained[j] += kept[j] * gained[j - 1]
        return gained
    even, odd = slice(0, len(kept) // 2 * 2, 2), slice(1, None, 2)
    both = kept[odd] * kept[even]
    both[abs(both) < 1e-30] = 0  # before the slow arithmetic of denormal numbers
    gained[odd] = _accumulated(both, gained[odd] + kept[odd] * gained[even])
    gained[2::2] += kept[2::2] * gained[1:-1:2]
    return gained


def rates_for(lag: float, span: float) -> Array:
    """Rates whose exponentials can express any relaxation at times from `lag` to `span`."""
    slowest, fastest = 0.1 / span, 25 / min(lag, span / 10)
    count = int(np.ceil(np.log(fastest / slowest) / _SPACING)) + 1
    return np.geomspace(slowest, fastest, max(count, 8))


class Refitter:
    """Writes functions of time as Σ amplitudes × after_step(t, rates), by least squares.

    `rates` come from `rates_for`. Below their lag the fit is rough, but bounded and continuous; a
    larger `early_weight` improves it there, at some cost later on.
    """

    def __init__(self, rates: Array, early_weight: float = 1e-7) -> None:
        lag, span = 25 / rates[-1].real, 0.1 / rates[0].real
        waves = (abs(rates.imag) / rates.real).max()  # in the time that one takes to fade
        count = max(4 * len(rates), int(_SAMPLES * waves * np.log(100 * span / lag)))
        self.times = np.geomspace(lag / 100, span, count)
        self.rises = real(after_step(self.times, rates))
        weights = np.minimum(self.times[:, None] / (0.8 * lag), 1) ** 12 + early_weight
        ridge, rates = (1e-7 if waves else 1e-9) * np.eye(len(rates)), abs(rates)
        orthogonal, triangle = np.linalg.qr(np.vstack([self.rises * rates * weights, ridge]))
        self._projection = (orthogonal[: len(self.times)] * weights).T
        self._triangle = np.asfortranarray(triangle / rates)

    def amplitudes(self, values: Array) -> Array:
        """(rates, n), of functions given at `times`."""
        return lapack.dtrtrs(self._triangle, self._projection @ values)[0]

    def of(self, rates: Array, alpha: float) -> Array:
        """The amplitudes of other modes' step responses."""
        return self.amplitudes(after_step(self.times, rates, alpha))


def lagged(rates: Array, amplitudes: Array, lag: float) -> tuple[Array, Array]:
    """The rates and amplitudes (rates, n) of Σ amplitudes·y, as a sensor with this lag shows it.

    1 / ((s + μ)(1 + τs)) = (1 / (s + μ) − 1 / (s + 1/τ)) / (1 − μτ), so a lag is one more rate.
    """
    while abs(1 - rates * lag).min() < 1e-7:  # the two terms would cancel
        lag *= 1 + 1e-7
    shares = amplitudes / (1 - rates * lag)[:, None]
    return np.append(rates, 1 / lag), np.vstack([shares, -shares.sum(axis=0)])


def mittag_leffler(x: Array, alpha: float) -> Array:
    """E_α(−x) for x > 0, interpolated in log x: the library takes microseconds for each value."""
    if alpha == 1:
        return decay(x)
    try:
        import pymittagleffler
    except ImportError as error:
        raise ImportError(
            "A fractional order needs pymittagleffler: run 'pip install pymittagleffler'. Where it "
            "has no wheel, as on Intel Macs, that needs a Rust compiler; model.solve works without."
        ) from error

    logs = np.log(x)
    knots = np.arange(logs.min() - 0.1, logs.max() + 0.1, 0.02)
    table = pymittagleffler.mittag_leffler(-np.exp(knots), alpha, 1.0).real
    return CubicSpline(knots, table)(logs)
