"""The finite-element response, by block Lanczos from each sensor's lift.

A reading is ⟨f, ψ⟩ q in Laplace terms, where (K + sM) ψ is the sensor's weights on the field, and ψ
on held walls is minus its weights on the residual. The lift z is ψ at s = σ, so

    ψ = z + (σ − s)(K + sM)⁻¹ M z.

Projecting that resolvent on the Krylov space of (K + σM)⁻¹M gives a few dozen modes that serve
every p and t.
"""

import threading
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.threads import single_threaded
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward.fem.forcing import Forcing
from fem_source._forward.fem.readout import Readout
from fem_source._forward.fem.system import System
from fem_source._forward.relaxation import after_step
from fem_source._forward.response import Nodal, Response, Transfer

_MOST_BLOCKS = 400
_THREADED = 100_000  # entries, from which BLAS would call threads, and wait for any that are busy
_NODES = 500  # at a time, so that many functions' values stay in the cache
_SLACK = 30  # by how much the worst-case change between checks overstates the error of a reading
_TYPICAL = 64  # times `slow_rate`: the rate at which a sensor's kernel is sized
_DISTINCT = 1e-5  # of a block's squared size: with so much that is new, one pass loses few digits
_AT_ONCE = 1e6  # times the fastest rate: that of a mode which passes q straight on
_LONGEST = 1e6  # in the body's own time scale: no record is longer


@dataclass(frozen=True, eq=False)
class KrylovResponse(Response):
    rates: Array
    gains: Array
    system: System
    sensors: Readout
    modes: Array  # (modes, nodes)

    def transfer(self, p: Any) -> Transfer:
        forcing = Forcing.of(self.system, p)
        with single_threaded() if self.modes.size > _THREADED else nullcontext():
            amplitudes = (self.gains * (self.modes @ forcing.load)).T
        if not (forcing.inflow.any() or forcing.held.any()):
            return Transfer(self.rates, amplitudes)
        direct = self.sensors.inflow @ forcing.inflow.ravel()
        if forcing.held.any():
            amplitudes, direct = self._from_held(forcing.held)
        if not direct.any():
            return Transfer(self.rates, amplitudes)
        rate = _AT_ONCE * self.rates.max()
        return Transfer(np.append(self.rates, rate), np.vstack([amplitudes, rate * direct]))

    def _from_held(self, held: Array) -> tuple[Array, Array]:
        """The amplitudes for a held wall's temperature g, and the share of g that is read at once.

        With (K + σM) L = 0 inside and L = `held` on the walls, u − g L is driven by the load
        (σ − s) M L g, and each mode has (σ − s) / (s + μ) = (σ + μ) / (s + μ) − 1.
        """
        mass, direct = self.sensors.of_lift(self.system, held)
        shares = (self.gains * (self.modes @ mass)).T
        return shares * (self.system.shift + self.rates)[:, None], direct - shares.sum(axis=0)

    def nodal_moments(self, functions: Nodal) -> Array:
        weighted = self.moment_matrix(self.modes.shape[1]).T
        blocks = (slice(first, first + _NODES) for first in range(0, len(weighted), _NODES))
        return sum((weighted[rows].T @ functions(rows) for rows in blocks), np.zeros(1))

    def moment_matrix(self, nodes: int) -> Array:
        return (self.system.space.gram @ self.modes.T).T

    def combine(self, weights: Array) -> Array:
        return self.modes.T @ weights


@dataclass(frozen=True, eq=False)
class _Grown:
    """Replaced whole, so that an interruption cannot leave it half updated."""

    basis: Array  # M-orthonormal rows, and room for more
    projected: Array  # the lower triangle of K in that basis
    driven: Array  # M z in that basis
    sizes: list[int]  # of the basis, after each block
    following: Array  # the right-hand sides of the next block
    recent: Array  # M times the last two blocks


class Lanczos:
    """Grows on demand. A response depends on its lag alone, not on what was asked before."""

    def __init__(self, system: System, sensors: Readout) -> None:
        self._system, self._sensors = system, sensors
        self._rim_values = rim = -sensors.residual.T.toarray()
        field = sensors.field[:, system.inner].T.toarray()
        self._lift = system.shifted.solve(field - system.shifted_rim @ rim)
        self._drive = system.mass @ self._lift + system.rim_mass @ rim
        self._squares = abs((self._lift * (system.mass @ self._lift)).sum(axis=0))
        first = self._drive
        if len(system.rim) == 0:  # a uniform field is then the slowest mode, or close to it
            uniform = (system.stiffness + system.shift * system.mass).sum(axis=1)
            first = np.column_stack([first, uniform])
        room = np.empty((32 * rim.shape[1], len(system.inner)))
        self._grown = _Grown(
            room, np.zeros((0, 0)), np.zeros((0, rim.shape[1])), [0], first, first[:, :0]
        )
        self._lock = threading.Lock()

    @single_threaded()
    def response(self, lag: float, tolerance: float, fractional: bool) -> KrylovResponse:
        """`lag` is in the unit of 1 / rate, so tᵅ for a fractional order."""
        with self._lock:
            rates, vectors, driven = self._converged(lag, tolerance)
        system, count = self._system, len(rates)
        modes = np.zeros((count + driven.shape[1], system.space.size))
        places = system.extend(np.arange(len(system.inner))).astype(int)
        for rows in np.array_split(np.arange(count), 1 + modes.size // 4_000_000):
            modes[rows] = (vectors.T[rows] @ self._grown.basis[:count]).take(places, axis=1)
        modes[:, system.rim] = 0
        modes[count:, system.inner], modes[count:, system.rim] = self._lift.T, self._rim_values.T
        modes[count:] -= driven.T @ modes[:count]
        # A fractional relaxation has a long tail, so its remainder must be faster still.
        fast = max(4 * rates.max(initial=0), (1e6 if fractional else 50) / lag)
        gains = np.hstack([driven.T * (rates + system.shift), fast * np.eye(driven.shape[1])])
        rates = np.append(rates, [fast] * len(gains))
        return KrylovResponse(rates, gains, system, self._sensors, modes)

    def _converged(self, lag: float, tolerance: float) -> tuple[Array, Array, Array]:
        """Ritz values, vectors and drives, once more blocks stop changing the sensors' kernels."""
        system, blocks, previous = self._system, 5, np.zeros((0, 1, 1))
        while True:
            while len(self._grown.sizes) <= blocks:
                self._grow()
            size = self._grown.sizes[blocks]
            rates, vectors = np.linalg.eigh(self._grown.projected[:size, :size])
            rates, driven = system.cleaned(rates), vectors.T @ self._grown.driven[:size]
            if size == self._grown.sizes[blocks - 1]:  # the space is exhausted, so exact
                return rates, vectors, driven
            slowest = max(rates[0], system.slow_rate / _LONGEST)
            rises = after_step(np.geomspace(lag, max(lag, 30 / slowest), 12), rates)
            factors = 1 - (rates + system.shift) * rises
            # Where little heat is lost the kernels keep growing, and their errors may too.
            factors /= np.maximum(system.slow_rate * rises[:, :1], 1)
            kernels = np.tensordot(vectors, factors.T[:, :, None] * driven[:, None], axes=1)
            change = kernels.copy()
            change[: len(previous)] -= previous
            # Sources, even those that jump, hold less of each faster mode.
            floored = np.maximum(rates, system.slow_rate)
            change = np.tensordot((vectors * np.sqrt(floored[0] / floored)).T, change, axes=1)
            allowed = _SLACK * tolerance * self._scale(rates, driven)
            if (np.linalg.norm(change, axis=0) <= allowed).all():
                return rates, vectors, driven
            if blocks >= _MOST_BLOCKS:
                warn("The response did not converge at the shortest lags. Check with model.solve.")
                return rates, vectors, driven
            blocks, previous = blocks + max(3, blocks // 6), kernels

    def _scale(self, rates: Array, driven: Array) -> Array:
        """‖ψ‖ at a rate that does not depend on σ: each mode's share goes as 1 / (μ + s)."""
        kept = (rates + self._system.shift) / (rates + _TYPICAL * self._system.slow_rate)
        within, lost = kept**2 @ driven**2, (1 - kept**2) @ driven**2
        return np.sqrt(np.maximum(self._squares - lost, within / 4))  # z's norm omits held nodes

    def _grow(self) -> None:
        system, grown = self._system, self._grown
        size = grown.sizes[-1]
        basis = grown.basis[:size]
        block = system.shifted.solve(grown.following) if grown.following.size else grown.following
        block, weighted = _orthonormal(block, basis, grown.recent, system.mass)
        end = size + block.shape[1]
        room = grown.basis
        if end > len(room):
            room = np.empty((2 * end, basis.shape[1]))
            room[:size] = basis
        room[size:end] = block.T
        projected = np.zeros((end, end))
        projected[:size, :size] = grown.projected
        projected[size:] = (room[:end] @ (system.stiffness @ block)).T
        driven = np.vstack([grown.driven, block.T @ self._drive])
        recent = np.hstack([grown.following, weighted]) if size else weighted
        self._grown = _Grown(room, projected, driven, [*grown.sizes, end], weighted, recent)


def _orthonormal(block: Array, basis: Array, recent: Array, mass: Any) -> tuple[Array, Array]:
    """What is new in the block, M-orthonormal; and M times it, but for a trace of the basis.

    In exact arithmetic the block overlaps only the basis's last rows. M times those is `recent`.
    """
    overlap = recent.T @ block
    block = block - basis[len(basis) - len(overlap) :].T @ overlap
    weighted = mass @ block
    norms = np.sqrt(np.einsum("ij,ij->j", block, weighted) + (overlap**2).sum(axis=0))
    scale = 1 / norms.clip(min=1e-300)
    for least in 1e-20, 1e-2:  # twice is enough for orthogonality
        overlap = basis @ weighted
        block = block - basis.T @ overlap
        squares, rotation = np.linalg.eigh(scale[:, None] * (block.T @ weighted) * scale)
        smallest = squares.min(initial=1)
        is_clean = (
            smallest > _DISTINCT and abs(overlap * scale).max(initial=0) < 1e-6 * smallest**0.5
        )
        if not is_clean:
            weighted = mass @ block
            squares, rotation = np.linalg.eigh(scale[:, None] * (block.T @ weighted) * scale)
        keep = squares > max(least, 1e-14 * squares.max(initial=0))
        rotation = scale[:, None] * rotation[:, keep] / np.sqrt(squares[keep])
        block, weighted, scale = block @ rotation, weighted @ rotation, np.ones(keep.sum())
        if is_clean:
            break
    return block, weighted
