"""What a result keeps of the posterior: its draws, and the alternatives that were weighed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base.types import Array


@dataclass(frozen=True)
class Alternative:
    """A rival structure that a recovery weighed against its answer.

    Attributes:
        name: how it differs from the answer, such as "no source" or "one more step".
        log_bayes_factor: ln p(data | rival) − ln p(data | answer). At −3 the data favour the answer
            twenty to one.
        log_odds: the same, with the prior odds of the two structures added.
        allowed: false if the options ruled it out, as `count=` does with one more spot.
    """

    name: str
    log_bayes_factor: float
    log_odds: float
    allowed: bool = True


@dataclass(frozen=True, eq=False)
class Paths:
    """A history in each row, as in `Ramps`. A row with fewer pieces is filled up with late ones."""

    starts: Array
    levels: Array
    slopes: Array | None = None

    @classmethod
    def zero(cls, count: int) -> "Paths":
        return cls(np.zeros((count, 1)), np.zeros((count, 1)))

    @classmethod
    def stacked(cls, parts: Sequence["Paths"]) -> "Paths":
        width = max(part.starts.shape[1] for part in parts)

        def stack(arrays: list[Array], filling: float) -> Array:
            pads = (((0, 0), (0, width - array.shape[1])) for array in arrays)
            return np.vstack(
                [np.pad(a, pad, constant_values=filling) for a, pad in zip(arrays, pads)]
            )

        slopes = None
        if any(part.slopes is not None for part in parts):
            slopes = stack([0 * p.levels if p.slopes is None else p.slopes for p in parts], 0)
        return cls(
            stack([p.starts for p in parts], np.inf), stack([p.levels for p in parts], 0), slopes
        )

    def scaled(self, factors: Array) -> "Paths":
        slopes = None if self.slopes is None else self.slopes * factors[:, None]
        return Paths(self.starts, self.levels * factors[:, None], slopes)

    def at(self, t: Array) -> Array:
        """(rows, times)."""
        order, rows = np.argsort(t), np.arange(len(self.starts))[:, None]
        firsts = np.searchsorted(t[order], self.starts) + rows * (len(t) + 1)
        begun = np.bincount(firsts.ravel(), minlength=len(rows) * (len(t) + 1))
        pieces = begun.reshape(len(rows), -1).cumsum(axis=1)[:, np.argsort(order)] - 1
        own = rows, pieces.clip(min=0)
        values = self.levels[own]
        if self.slopes is not None:
            values = values + self.slopes[own] * (t - self.starts[own])
        return np.where(pieces >= 0, values, 0.0)

    def integrals(self, end: float) -> Array:
        """From 0 to the end."""
        edges = np.pad(self.starts, ((0, 0), (0, 1)), constant_values=end).clip(0, end)
        means = self.levels
        if self.slopes is not None:
            middles = (edges[:, 1:] + edges[:, :-1]) / 2
            means = means + self.slopes * (middles - self.starts.clip(max=end))
        return (np.diff(edges) * means).sum(axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Draws:
    """Draws from the posterior, all of equal weight. They mix the answer with its rivals.

    Attributes:
        energy: (n,): ∫∫ p q over the record.
        peak: (n, dimension): where p peaks. For several sources together it is the strongest one's,
            and NaN in a draw that has none.
    """

    energy: Array
    peak: Array
    _powers: tuple[Paths, ...]

    @classmethod
    def of(cls, powers: Sequence[Paths], peak: Array, end: float) -> "Draws":
        return cls(np.sum([paths.integrals(end) for paths in powers], axis=0), peak, tuple(powers))

    def power(self, t: ArrayLike) -> Array:
        """(n, times): the total power at the times `t`; (n,) for one time."""
        t = np.asarray(t, dtype=float)
        total = np.sum([paths.at(t.ravel()) for paths in self._powers], axis=0)
        return total.reshape(len(self), *t.shape)

    def __len__(self) -> int:
        return len(self.energy)

    def __repr__(self) -> str:
        return f"{len(self)} posterior draws, with .energy, .peak and .power(t)"


def powers_of(draws: Draws) -> tuple[Paths, ...]:
    return draws._powers  # noqa: SLF001
