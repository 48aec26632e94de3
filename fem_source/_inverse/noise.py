"""Measurement noise, stated or estimated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.types import Array

# Candidate absolute shares of the variance at a sensor's peak, from all relative to all absolute.
_SHARES = np.concatenate([[0], np.geomspace(1e-5, 0.3, 10), [0.6, 1]])


@dataclass(frozen=True, eq=False, init=False)
class Noise:
    """A reading g has the standard deviation √(absolute² + (relative·g)²).

    Each part is one number, or one for each sensor.
    """

    relative: Array
    absolute: Array

    def __init__(self, relative: ArrayLike = 0.0, absolute: ArrayLike = 0.0) -> None:
        for name, value in ("relative", relative), ("absolute", absolute):
            array = checks.floats(value, name)
            if array.ndim > 1 or not (np.isfinite(array) & (array >= 0)).all():
                raise ValueError(
                    f"{name} noise must be a number ≥ 0, or one for each sensor, not {value!r}."
                )
            object.__setattr__(self, name, checks.frozen(array))
        if (self.relative >= 1).any():
            raise ValueError(
                f"relative noise is a fraction (0.01 for 1%), so it cannot be {relative!r}. "
                "For noise in the unit of the flux, use Noise(absolute=...)."
            )

    def deviation(self, flux: Array) -> Array:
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

    `freedom` is the share of each sample that the fit has not used up, and 0 where it is missing.
    """
    relative, absolute = np.zeros((2, predicted.shape[1]))
    for sensor in np.flatnonzero(freedom.any(axis=0)):
        rows = freedom[:, sensor] > 0
        signal, free = predicted[rows, sensor] ** 2, freedom[rows, sensor]
        squares = residuals[rows, sensor] ** 2
        peak = signal.max() + floor[sensor] ** 2
        least = floor[sensor] ** 2 / (squares.mean() + floor[sensor] ** 2)
        shares = np.maximum(_SHARES, least / 4)
        shapes = shares + np.outer(signal / peak, 1 - shares)
        scales = squares @ (1 / shapes) / max(free.sum(), 0.5) + 1e-6 * floor[sensor] ** 2
        deviance = free @ np.log(shapes) + free.sum() * np.log(scales)
        weights = np.exp((deviance.min() - deviance) / 2)
        weights[[0, -1]] *= 3  # one kind of noise usually dominates
        weights /= weights.sum()
        absolute[sensor] = np.sqrt(weights @ (scales * shares))
        relative[sensor] = np.sqrt(weights @ (scales * (1 - shares)) / peak)
    # Where the signal is lost in the noise, the noise is not relative to it.
    lost = relative > 0.5
    spread = np.sqrt((residuals**2 * (freedom > 0)).sum(axis=0) / freedom.sum(axis=0).clip(0.5))
    return Noise(np.where(lost, 0, relative), np.where(lost, spread, absolute))
