"""How a response depends on the rig's errors θ.

Gains and lags act exactly. So does a common factor on K or on M, which only stretches time and
scales u; the largest part's conductivity and capacity supply those factors. What is left are the
coordinates x: each sensor's shifts, and the other parts' errors relative to those two. In them the
response is a quadratic, fitted through models built afresh. In a coordinate that may well be far
off it is a quartic, which points the way there.

In a flow the speed supplies the factor on K, and the direction acts as `flow/turning.py` says.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_source._base.types import Array

_PACE_REACH = 0.4  # of its logarithm: the clock's rates serve only so far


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
    loose: Array  # the indices of those that have a quartic
    made_at: Array  # the errors about which the quadratic was fitted
    reach: Array  # (x,): how far from there it holds
    turn: Array  # (n,): the angle of a flow, from the stated one
    widest_turn: float  # 0 if it has none

    @cached_property
    def centre(self) -> Array:
        """(sensors, x)."""
        return self.coordinates @ self.made_at

    @cached_property
    def strains(self) -> Array:
        """From a change in θ to that of each x, and of the pace, as shares of their reach."""
        rows = (self.coordinates / self.reach[:, None]).reshape(-1, len(self.made_at) or 1)
        return np.vstack([rows[:, : len(self.made_at)], (self.stiffness - self.mass) / _PACE_REACH])

    @cached_property
    def count(self) -> int:
        """Of its terms."""
        return self.terms(self.centre).shape[1]

    def offsets(self, errors: Array) -> Array:
        return self.coordinates @ errors - self.centre

    def terms(self, x: Array) -> Array:
        """(…, variants): 1, each x, each x², each group's sum of products, and x³ and x⁴."""
        pairs = [
            (x[..., g].sum(axis=-1) ** 2 - (x[..., g] ** 2).sum(axis=-1)) / 2 for g in self.groups
        ]
        one, loose = np.ones((*x.shape[:-1], 1)), x[..., self.loose]
        products = (pair[..., None] for pair in pairs)
        return np.concatenate([one, x, x**2, *products, loose**3, loose**4], -1)

    def term_slopes(self, x: Array) -> Array:
        """(sensors, variants, x)."""
        same = np.broadcast_to(np.eye(x.shape[1]), (*x.shape, x.shape[1]))
        pairs = [
            (x @ member)[:, None, None] * member - x[:, None] * member for member in self._members
        ]
        higher = [(n * x[:, None] ** (n - 1) * same)[:, self.loose] for n in (3, 4)]
        zero = np.zeros((len(x), 1, x.shape[1]))
        return np.concatenate([zero, same, 2 * x[:, None] * same, *pairs, *higher], 1)

    @cached_property
    def _members(self) -> list[Array]:
        return [1.0 * np.isin(np.arange(len(self.reach)), group) for group in self.groups]
