"""Where one more source might be, and what it would gain at each such place."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import P
from fem_source._inverse.rig.state import RigState


class Places(ABC):
    """A unit source at place x has, for sensor s, the amplitudes basis[s] @ kernels[x, s]."""

    kernels: Array  # (places, sensors, k)
    fewest: int = 0  # sources
    most: int
    nonnegative: bool = False
    table_error: float = 0.001  # relative to the signal, on a rig that is not as stated

    @abstractmethod
    def basis(self, rig: RigState) -> Array:
        """(sensors, rates, k)."""

    @abstractmethod
    def source(self, index: int) -> P: ...

    @abstractmethod
    def ranked(self, gains: Array, fit: Fit) -> Iterator[int]:
        """Places that are free and far from each other, best first."""

    def mergers(self, fit: Fit) -> Iterator[tuple[int, int, P]]:
        """Two sources that might be one, and its p."""
        return iter(())

    def pairs(self, columns: Array, target: Array, taken: Array) -> Iterator[tuple[Array, Array]]:
        """Two places that could share one history, with their strengths; best first."""
        return iter(())

    def gains(self, columns: Array, target: Array, taken: Array) -> tuple[Array, Array]:
        """(places, n): the fall in χ² from a source with each of n histories, and its strength.

        `columns` (sensors, times, k, n) are the basis's whitened readings. A source whose readings
        are c gains (c·r)² / (c·c − |Tᵀc|²), where T = `taken` spans what the fit can do already.
        """
        sensors, times, k, n = columns.shape
        flat = self.kernels.reshape(len(self.kernels), -1)
        target = target.ravel() - taken @ (target.ravel() @ taken)
        pulls = flat @ np.einsum("stkn,st->skn", columns, target.reshape(sensors, -1)).reshape(
            -1, n
        )
        gains, strengths = np.zeros((2, *pulls.shape))
        for j in range(n):
            own = columns[..., j].transpose(0, 2, 1).copy()
            rows = self.kernels.swapaxes(0, 1)
            lengths = (rows @ (own @ own.transpose(0, 2, 1)) * rows).sum(axis=(0, 2))
            overlap = flat @ (own @ taken.reshape(sensors, times, -1)).reshape(sensors * k, -1)
            norms = (lengths - (overlap**2).sum(axis=1)).clip(min=1e-7 * lengths + 1e-200)
            strengths[:, j] = pulls[:, j] / norms
            gains[:, j] = pulls[:, j] * strengths[:, j]
        return gains * (strengths > 0) if self.nonnegative else gains, strengths
