"""Errors in how each sensor responds, which no value of the rig explains.

A step response S becomes

    S + β₀ S + β₁ t S′ + Σ β_τ (S − S lagged by τ),

for a few time scales τ. The first term changes its level. The others change only its transient: the
second as if the sensor were nearer, and the rest in any other way.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, toeplitz

from fem_source._base.types import Array
from fem_source._inverse.data.record import Record
from fem_source._inverse.rig.clock import Clock

_APART = 3.5  # the ratio of neighbouring time scales
_ALIKE = 0.8  # the correlation of their β: a response is most often too slow, or too quick, at all


@dataclass(frozen=True, eq=False)
class ResponseErrors:
    """Their prior is Gaussian: β = mixing @ values, and the values are independent."""

    scales: Array  # τ
    sizes: Array  # (sensors, 2 + scales): the values' deviations
    values: Array
    is_centred: bool = False  # whether only the differences between sensors count
    has_broad_terms: bool = True  # β₀ and β₁

    @classmethod
    def of(cls, record: Record, size: float) -> "ResponseErrors":
        """At zero, with time scales from the soonest samples to a quarter of the record."""
        shortest = 2 * float(np.diff(record.edges)[:10].mean())
        longest = max(record.end / 4, _APART * shortest)
        count = max(3, 1 + round(np.log(longest / shortest) / np.log(_APART)))
        zeros = np.zeros((len(record.peaks), 2 + count))
        return cls(np.geomspace(shortest, longest, count), zeros + size, zeros)

    @property
    def normals(self) -> Array:
        return (self.values / np.where(self.sizes > 0, self.sizes, np.inf)).ravel()

    @property
    def mixing(self) -> Array:
        """Of values and β, flattened."""
        return np.kron(self.across_sensors, self._across_scales)

    @property
    def across_sensors(self) -> Array:
        return np.eye(len(self.values)) - self.is_centred / len(self.values)

    @cached_property
    def _across_scales(self) -> Array:
        return block_diag(1, 1, np.linalg.cholesky(toeplitz(_ALIKE ** np.arange(len(self.scales)))))

    def with_sizes(self, steady: Array, transient: Array) -> "ResponseErrors":
        sizes = np.column_stack([steady, *[transient] * (1 + len(self.scales))])
        return replace(self, sizes=sizes, values=self.values * (sizes > 0))

    def moved(self, change: Array) -> "ResponseErrors":
        return replace(self, values=self.values + self.sizes * change.reshape(self.sizes.shape))

    def filters(self, clock: Clock) -> Array:
        """(2 + scales, rates, rates): the matrices that one sensor's values multiply."""
        broad = self.has_broad_terms * np.array([np.eye(len(clock.rates)), clock.hastening])
        return np.tensordot(self._across_scales.T, [*broad, *map(clock.high_pass, self.scales)], 1)
