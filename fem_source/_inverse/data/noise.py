"""Measurement noise, stated or estimated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.types import Array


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
