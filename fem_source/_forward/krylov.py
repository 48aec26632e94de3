"""The finite-element response, by block Lanczos from each sensor's lift.

Let z be the lift: the sensor's weights on the boundary, and (K + σM) z = 0 inside. In Laplace
terms the flux is −⟨p, z − (s − σ)(K + sM)⁻¹ M z⟩ q. Projecting that resolvent on the Krylov space
of (K + σM)⁻¹M gives a few dozen modes that serve every p and t.
"""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward.load import load
from fem_source._forward.relaxation import decay
from fem_source._forward.response import Blocks, Response
from fem_source._forward.space import Space
from fem_source._forward.system import System

_MOST_BLOCKS = 400
_SLACK = 30  # by how much the worst-case change between checks overstates the error of a flux


@dataclass(frozen=True, eq=False)
class KrylovResponse(Response):
    rates: Array
    gains: Array
    space: Space
    modes: Array  # (modes, nodes)

    def moments(self, p: Any) -> Array:
        return self.modes @ load(self.space, p)

    def nodal_moments(self, blocks: Blocks) -> Array:
        weighted = self.space.gram @ self.modes.T
        return sum((weighted[rows].T @ values for rows, values in blocks), np.zeros(1))

    def combine(self, weights: Array) -> Array:
        return self.modes.T @ weights


class Lanczos:
    """Grows on demand. A response depends on its lag alone, not on what was asked before."""

    def __init__(self, system: System, places: Array) -> None:
        self._system = system
        self._rim_values = weights = system.probe.weights(places).toarray()
        rim_mass = system.rim_mass @ weights
        self._lift = -system.shifted.solve(system.rim_stiffness @ weights + system.shift * rim_mass)
        self._drive = system.mass @ self._lift + rim_mass
        self._scale = np.sqrt(abs((self._lift * (system.mass @ self._lift)).sum(axis=0)))
        self._basis = np.empty((32 * len(places), len(system.inner)))  # M-orthonormal rows
        self._projected = np.zeros((0, 0))  # the lower triangle of K in that basis
        self._driven = np.zeros((0, len(places)))
        self._sizes = [0]
        self._next = self._drive
        self._lock = threading.Lock()

    def response(self, lag: float, tolerance: float, fractional: bool) -> KrylovResponse:
        """`lag` is in the unit of 1 / rate, so tᵅ for a fractional order."""
        with self._lock:
            rates, vectors, driven = self._converged(lag, tolerance)
        system, count = self._system, len(rates)
        modes = np.zeros((count + driven.shape[1], system.space.size))
        for rows in np.array_split(np.arange(count), 1 + count // 16):
            modes[rows[:, None], system.inner] = vectors.T[rows] @ self._basis[:count]
        modes[count:, system.inner], modes[count:, system.rim] = self._lift.T, self._rim_values.T
        modes[count:] -= driven.T @ modes[:count]
        # A fractional relaxation has a long tail, so its remainder must be faster still.
        fast = max(4 * rates.max(initial=0), (1e6 if fractional else 50) / lag)
        gains = -np.hstack([driven.T * (1 + system.shift / rates), np.eye(driven.shape[1])])
        return KrylovResponse(np.append(rates, [fast] * len(gains)), gains, system.space, modes)

    def _converged(self, lag: float, tolerance: float) -> tuple[Array, Array, Array]:
        """Ritz values, vectors and drives, once more blocks stop changing the sensors' kernels."""
        blocks, previous = 5, np.zeros((0, 1, 1))
        while True:
            while len(self._sizes) <= blocks:
                self._grow()
            size = self._sizes[blocks]
            rates, vectors = np.linalg.eigh(self._projected[:size, :size])
            driven = vectors.T @ self._driven[:size]
            if size == self._sizes[blocks - 1]:  # the space is exhausted, so exact
                return rates, vectors, driven
            times = np.geomspace(lag, max(lag, 30 / rates[0]), 12)
            factors = 1 - (1 + self._system.shift / rates) * (1 - decay(np.outer(times, rates)))
            kernels = np.tensordot(vectors, factors.T[:, :, None] * driven[:, None], axes=1)
            change = kernels.copy()
            change[: len(previous)] -= previous
            # Sources, even those that jump, hold less of each faster mode.
            change = np.tensordot((vectors * np.sqrt(rates[0] / rates)).T, change, axes=1)
            if (np.linalg.norm(change, axis=0) <= _SLACK * tolerance * self._scale).all():
                return rates, vectors, driven
            if blocks >= _MOST_BLOCKS:
                warn("The flux did not converge at the shortest lags. Check it with model.solve.")
                return rates, vectors, driven
            blocks, previous = blocks + max(3, blocks // 6), kernels

    def _grow(self) -> None:
        system, size = self._system, self._sizes[-1]
        basis = self._basis[:size]
        block = system.shifted.solve(self._next) if self._next.size else self._next
        weighted = system.mass @ block
        norms = np.sqrt((block * weighted).sum(axis=0)).clip(min=1e-300)
        block, weighted = block / norms, weighted / norms
        for least in 1e-20, 1e-2:  # twice is enough for orthogonality
            block = block - basis.T @ (basis @ weighted)
            weighted = system.mass @ block
            squares, rotation = np.linalg.eigh(block.T @ weighted)
            keep = squares > max(least, 1e-14 * squares.max(initial=0))
            rotation = rotation[:, keep] / np.sqrt(squares[keep])
            block, weighted = block @ rotation, weighted @ rotation
        end = size + block.shape[1]
        if end > len(self._basis):
            self._basis = np.empty((2 * end, basis.shape[1]))
            self._basis[:size] = basis
        self._basis[size:end] = block.T
        projected = np.zeros((end, end))
        projected[:size, :size] = self._projected
        projected[size:] = (self._basis[:end] @ (system.stiffness @ block)).T
        self._projected, self._next = projected, weighted
        self._driven = np.vstack([self._driven, block.T @ self._drive])
        self._sizes.append(end)
