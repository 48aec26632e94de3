"""Errors in how each sensor responds, which no value of the rig explains.

A step response S becomes

    S + β₀ S + β₁ S(T) + β₂ t S′ + Σ β_τ (S − S lagged by τ),

for a few time scales τ, of which T is the longest. The first two terms change its level: in
proportion, or at once, as for a sensor that feels the heater itself. The others change only its
transient: one as if the sensor were nearer, and the rest in any other way.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, toeplitz

from fem_source._base.types import Array
from fem_source._inverse.data.record import Record
from fem_source._inverse.rig.clock import Clock

STEADY, BROAD = 2, 3  # how many of the first terms change the level; and come before the β_τ
_APART = 3.5  # the ratio of neighbouring time scales
_ALIKE = 0.8  # the correlation of their β: a response is most often too slow, or too quick, at all


@dataclass(frozen=True, eq=False)
class ResponseErrors:
    """Their prior is Gaussian: β = mixing @ values, and the values are independent."""

    scales: Array  # τ
    sizes: Array  # (sensors, terms): the values' deviations
    values: Array
    is_centred: bool = False  # whether only the differences between sensors count
    has_broad_terms: bool = True  # β₀, β₁ and β₂

    @classmethod
    def of(cls, record: Record, size: float) -> "ResponseErrors":
        """At zero, with time scales from the soonest samples to a quarter of the record."""
        shortest = 2 * float(np.diff(record.edges)[:10].mean())
        longest = max(record.end / 4, _APART * shortest)
        count = max(3, 1 + round(np.log(longest / shortest) / np.log(_APART)))
        zeros = np.zeros((len(record.peaks), BROAD + count))
        return cls(np.geomspace(shortest, longest, count), zeros + size, zeros)

    @property
    def normals(self) -> Array:
        return (self.values / np.where(self.sizes > 0, self.sizes, np.inf)).ravel()

    @property
    def mixing(self) -> Array:
        """Of values and β, flattened."""
        return np.kron(self.across_sensors, _across_scales(len(self.scales)))

    @property
    def across_sensors(self) -> Array:
        return np.eye(len(self.values)) - self.is_centred / len(self.values)

    @property
    def is_steady(self) -> Array:
        """For each term."""
        return np.arange(self.values.shape[1]) < STEADY

    def with_sizes(self, steady: Array, transient: Array) -> "ResponseErrors":
        sizes = np.where(self.is_steady, steady[:, None], transient[:, None])
        return replace(self, sizes=sizes, values=self.values * (sizes > 0))

    def moved(self, change: Array) -> "ResponseErrors":
        return replace(self, values=self.values + self.sizes * change.reshape(self.sizes.shape))

    def filters(self, clock: Clock) -> Array:
        """(terms, rates, rates): the matrices that one sensor's values multiply."""
        key = self.scales.tobytes(), self.has_broad_terms
        return clock.remembered.get(key, lambda: self._filters(clock))

    def _filters(self, clock: Clock) -> Array:
        scales = self.scales.tolist()
        broad = np.eye(len(clock.rates)), clock.at_once(scales[-1]), clock.hastening
        terms = [*self.has_broad_terms * np.array(broad), *map(clock.high_pass, scales)]
        return np.tensordot(_across_scales(len(scales)).T, terms, 1)


def _across_scales(count: int) -> Array:
    return block_diag(np.eye(BROAD), np.linalg.cholesky(toeplitz(_ALIKE ** np.arange(count))))
