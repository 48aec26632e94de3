"""The expected error of any layout from a pool of sites: Bayesian A-optimal design.

A scenario is one kind of source, as a linear Gaussian problem. Its unknowns x are standard normal,
a site reads A x plus white noise, and the squared error is Σ losses × x². Sensors then leave

    error² = unseen + Σ losses × diag Σ,    Σ = (I + Σ AᵀA)⁻¹,

and the risk is the mean error over the scenarios. One more site, with B = A Σ, takes
trace((I + B Aᵀ)⁻¹ B diag(losses) Bᵀ) off the square.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_source._base.types import Array


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Some with as many unknowns."""

    rows: Array  # (scenarios, sites, readings, unknowns): each A
    losses: Array  # (scenarios, unknowns)
    unseen: Array  # the squared error that the unknowns leave out
    weights: Array

    def error(self, sites: Array) -> float:
        return float(self.weights @ np.sqrt(self._squares(self._covariances(sites))))

    def errors_with_each(self, sites: Array) -> Array:
        covariances, rows = self._covariances(sites), self.rows
        spread = (rows.reshape(len(rows), -1, rows.shape[-1]) @ covariances).reshape(rows.shape)
        surprise = spread @ rows.swapaxes(2, 3) + np.eye(rows.shape[2])
        spread *= np.sqrt(self.losses)[:, None, None]
        gains = _traces(surprise, spread @ spread.swapaxes(2, 3))
        return self.weights @ np.sqrt((self._squares(covariances)[:, None] - gains).clip(min=0))

    def _covariances(self, sites: Array) -> Array:
        count, unknowns = self.losses.shape
        rows = self.rows[:, sites].reshape(count, len(sites) * self.rows.shape[2], unknowns)
        return np.linalg.inv(rows.swapaxes(1, 2) @ rows + np.eye(unknowns))

    def _squares(self, covariances: Array) -> Array:
        return self.unseen + np.einsum("kmm,km->k", covariances, self.losses)


@dataclass(frozen=True, eq=False)
class Risk:
    batches: Sequence[Scenarios]

    def of(self, sites: Array) -> float:
        return sum(batch.error(sites) for batch in self.batches)

    def with_each(self, sites: Array) -> Array:
        """For every site of the pool, were it added to these."""
        return np.sum([batch.errors_with_each(sites) for batch in self.batches], axis=0)


def _traces(matrices: Array, others: Array) -> Array:
    """trace(S⁻¹ T) for stacks of small symmetric matrices, by elimination on all at once."""
    s, t = (np.ascontiguousarray(each.transpose(2, 3, 0, 1)) for each in (matrices, others))
    total = np.zeros(s.shape[2:])
    while len(s):
        total += t[0, 0] / s[0, 0]
        factors = s[0, 1:] / s[0, 0]
        mixed = factors[:, None] * (t[0, 1:] - t[0, 0] / 2 * factors)
        s, t = s[1:, 1:] - factors[:, None] * s[0, 1:], t[1:, 1:] - mixed - mixed.swapaxes(0, 1)
    return total
