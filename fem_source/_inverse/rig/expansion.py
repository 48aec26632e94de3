"""How a response depends on the rig's errors θ.

Gains and lags act exactly. So does a common factor on K or on M, which only stretches time and
scales u; the largest part's conductivity and capacity supply those factors. What is left are the
coordinates x: each sensor's shifts, and the other parts' errors relative to those two. In them the
response is a quadratic, fitted through models built afresh.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_source._base.types import Array


@dataclass(frozen=True, eq=False)
class Expansion:
    """Each array of n columns is a linear function of θ."""

    gains: Array  # (sensors, n): the logarithm
    lags: Array  # (sensors, n): added to `stated_lags`
    stated_lags: Array
    stiffness: Array  # (n,): the logarithm of the common factor on K
    mass: Array  # (n,): and on M
    is_flux: Array
    labels: list[str]
    coordinates: Array  # (sensors, x, n)
    groups: list[Array]  # of coordinates whose products count too
    centre: Array  # (sensors, x): where the quadratic was fitted
    reach: Array  # (x,): how far from there it holds

    def offsets(self, errors: Array) -> Array:
        return self.coordinates @ errors - self.centre

    def terms(self, x: Array) -> Array:
        """(…, variants): 1, each x, each x², and each group's sum of products of two."""
        pairs = [
            (x[..., g].sum(axis=-1) ** 2 - (x[..., g] ** 2).sum(axis=-1)) / 2 for g in self.groups
        ]
        return np.concatenate(
            [np.ones((*x.shape[:-1], 1)), x, x**2, *(p[..., None] for p in pairs)], -1
        )

    def term_slopes(self, x: Array) -> Array:
        """(sensors, variants, x)."""
        same = np.broadcast_to(np.eye(x.shape[1]), (*x.shape, x.shape[1]))
        pairs = [
            (x @ member)[:, None, None] * member - x[:, None] * member for member in self._members
        ]
        return np.concatenate(
            [np.zeros((len(x), 1, x.shape[1])), same, 2 * x[:, None] * same, *pairs], 1
        )

    @cached_property
    def _members(self) -> list[Array]:
        return [1.0 * np.isin(np.arange(len(self.reach)), group) for group in self.groups]
