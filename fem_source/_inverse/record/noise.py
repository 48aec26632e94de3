"""Measurement noise, stated or estimated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.types import Array

# Candidate absolute shares of the variance at a sensor's peak, from all relative to all absolute.
_SHARES = np.concatenate([[0], np.geomspace(1e-5, 0.3, 10), [0.6, 1]])
_PURE_ODDS = 3  # for all relative or all absolute: one kind of noise usually dominates
_LOST = 0.5  # relative noise above which there is no signal to be relative to
_ENOUGH = 5000  # samples for estimating one sensor's noise


@dataclass(frozen=True, eq=False, init=False)
class Noise:
    """A reading g has the standard deviation √(absolute² + (relative·g)²).

    Each part is one number, or one for each sensor. For a thermometer, g is the rise over the
    initial temperature.

    Args:
        relative: a fraction.
        absolute: in the readings' unit.
    """

    relative: Array
    absolute: Array

    def __init__(self, relative: ArrayLike = 0.0, absolute: ArrayLike = 0.0) -> None:
        for name, value in ("relative", relative), ("absolute", absolute):
            array = checks.floats(value, name)
            if array.ndim > 1 or not (np.isfinite(array) & (array >= 0)).all():
                raise ValueError(
                    f"{name} noise must be a number >= 0, or one for each sensor, not {value!r}."
                )
            object.__setattr__(self, name, checks.frozen(array))
        if (self.relative >= 1).any():
            raise ValueError(
                f"relative noise is a fraction (0.01 for 1%), so it cannot be {relative!r}. "
                "For noise in the unit of the readings, use Noise(absolute=...)."
            )

    def deviation(self, flux: Array) -> Array:
        """The standard deviation of the readings `flux`, with the sensors along the last axis."""
        return np.hypot(self.absolute, self.relative * flux)


def stated(noise: Noise | ArrayLike | None, sensors: int) -> Noise | None:
    """The user's noise with one value for each sensor; a bare number is relative."""
    if noise is None:
        return None
    noise = noise if isinstance(noise, Noise) else Noise(noise)
    if not {noise.relative.size, noise.absolute.size} <= {1, sensors}:
        raise ValueError(f"Give the noise once, or once for each of the {sensors} sensors.")
    return Noise(np.resize(noise.relative, sensors), np.resize(noise.absolute, sensors))


def estimate(predicted: Array, residuals: Array, freedom: Array, floor: Array) -> Noise:
    """Each sensor's noise, averaged over the mixes of its two parts by their likelihood.

    For a mix with the shape s(t), the variance is floor² + scale·s(t). The scale solves the
    likelihood's equation Σ r² s / v² = Σ freedom·s / v, by iteration.

    `freedom` is the share of each sample that the fit has not used up, and 0 where it is missing.
    """
    relative, absolute = np.zeros((2, len(predicted)))
    for sensor in np.flatnonzero(freedom.any(axis=1)):
        rows = freedom[sensor] > 0
        rows &= (rows.cumsum() - 1) % (1 + rows.sum() // _ENOUGH) == 0
        signal, free = predicted[sensor, rows] ** 2, freedom[sensor, rows]
        squares, least = residuals[sensor, rows] ** 2, floor[sensor, 0] ** 2
        peak = signal.max() + least
        shapes = _SHARES + np.outer(signal / peak, 1 - _SHARES)
        # Readings that the model's own error accounts for, such as exact zeros, have no say.
        scales = np.full(len(_SHARES), 2 * squares.max() + 1e-4 * least)
        for _ in range(8):
            variances = least + scales * shapes
            scales *= (squares @ (shapes / variances**2)) / (free @ (shapes / variances) + 1e-300)
            scales = scales.clip(min=1e-6 * least)
        variances = least + scales * shapes
        deviance = free @ np.log(variances) + squares @ (1 / variances)
        weights = np.exp((deviance.min() - deviance) / 2)
        weights[[0, -1]] *= _PURE_ODDS
        weights /= weights.sum()
        absolute[sensor] = np.sqrt(weights @ (scales * _SHARES))
        relative[sensor] = np.sqrt(weights @ (scales * (1 - _SHARES)) / peak)
    lost = relative > _LOST
    spread = np.sqrt((residuals**2 * (freedom > 0)).sum(axis=1) / freedom.sum(axis=1).clip(0.5))
    return Noise(np.where(lost, 0, relative), np.where(lost, spread, absolute))
