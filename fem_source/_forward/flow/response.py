"""How sensors respond in a flow. Each has a small system of its own, which is never diagonalised:

    g(t) = ⟨p, modes⟩·x(t),    x′ = drive q − matrix x.

Its eigenvectors would be nearly parallel. So its step response is tabulated, and then refitted at
rates that suit any front.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import expm

from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward.flow.scales import FlowScales
from fem_source._forward.relaxation import Refitter
from fem_source._forward.response import Nodal, Transfer

_DOUBLINGS = 7  # so there are 128 steps in each octave of time
_SPACING = 0.5  # of the complex rates
_CLOSE, _POOR = 1e-5, 1e-3  # a refit's error, over the sensor's largest reading
_FAINT = 1e-3  # of the largest sensor's: one that reads less is judged against this
_AT_ONCE = 1e6  # times the fastest rate: that of a mode which passes q straight on


@dataclass(frozen=True, eq=False)
class Reduced:
    matrix: Array
    drive: Array

    def after_step(self, times: Array) -> Array:
        """(times, modes): x, for times above zero."""
        knots, values = self.tabulated(times.min(), times.max(), _DOUBLINGS)
        return CubicHermiteSpline(knots, values, self.drive - values @ self.matrix.T)(times)

    def tabulated(self, first: float, last: float, doublings: int) -> tuple[Array, Array]:
        """Times and x. With B = [[−matrix, drive], [0, 0]], (x, 1) is the last column of exp(Bt).

        Each octave is crossed in equal steps, by powers of one exponential. The next has steps of
        twice the length, and so needs only one more squaring.
        """
        size, steps = len(self.drive), 2**doublings
        system = np.zeros((size + 1, size + 1))
        system[:size] = np.column_stack([-self.matrix, self.drive])
        powers = [expm(system * first / steps).T]
        for _ in range(doublings):
            powers.append(powers[-1] @ powers[-1])
        octaves, states = 1 + int(np.log2(last / first)), []
        for _ in range(octaves):
            block = powers[-1][-1:]
            for power in powers[:-1]:
                block = np.vstack([block, block @ power])
            states.append(block)
            powers = [*powers[1:], powers[-1] @ powers[-1]]
        knots = first * np.outer(2.0 ** np.arange(octaves), 1 + np.arange(steps) / steps)
        values = np.vstack([*states, powers[-1][-1:]])[:, :-1]
        return np.append(knots, first * 2.0**octaves), values


class FlowResponse(ABC):
    scales: FlowScales
    systems: list[Reduced]  # one for each sensor

    @abstractmethod
    def source(self, p: Any) -> tuple[list[Array], Array]:
        """For any kind of p: each sensor's moments, and the share of q that it reads at once."""

    @abstractmethod
    def sampled(self, sensor: int, rows: Any) -> Array:
        """(n, modes): a matrix (n, nodes) times that sensor's modes, on the model's space."""

    @abstractmethod
    def nodal_moments(self, functions: Nodal) -> list[Array]:
        """For each sensor, (modes, n): ⟨p, modes⟩ for n functions."""

    def after_step(self, p: Any, times: Array) -> Array:
        """(times, sensors): the readings after q steps to 1."""
        moments, direct = self.source(p)
        columns = [system.after_step(times) @ own for system, own in zip(self.systems, moments)]
        return np.column_stack(columns) + direct

    def transfer(self, p: Any, soonest: float, end: float) -> Transfer:
        """For lags from `soonest` to `end`. Fronts sharper than foreseen get more rates."""
        direct, fits = self.source(p)[1], []
        for sharper in 1, 4:
            rates, refitter = refitting(self.scales, soonest, end, sharper)
            values = self.after_step(p, refitter.times) - direct
            amplitudes, peaks = refitter.amplitudes(values), abs(values).max(axis=0)
            misses = abs(refitter.rises @ amplitudes - values)[refitter.times >= soonest]
            error = (misses / (np.maximum(peaks, _FAINT * peaks.max()) + 1e-300)).max()
            fits.append((error, rates, amplitudes))
            if error < _CLOSE:
                break
        error, rates, amplitudes = min(fits, key=lambda fit: fit[0])
        if error > _POOR:
            warn(
                f"The response in this flow may be off by {error:.1%}, as on a mesh that is too "
                "coarse for the source. Check with model.solve."
            )
        fast = _AT_ONCE * rates[-1].real
        return Transfer(np.append(rates, fast), np.vstack([amplitudes, fast * direct]))


def refitting(
    scales: FlowScales, soonest: float, end: float, sharper: float = 1
) -> tuple[Array, Refitter]:
    """The limits are rounded outward, so that similar records share."""
    low, high = 4 ** np.floor(np.log2(soonest) / 2), 2 ** np.ceil(np.log2(max(end, 10 * soonest)))
    return _refitting(scales, float(low), float(high), sharper)


@lru_cache(4)
def _refitting(
    scales: FlowScales, soonest: float, end: float, sharper: float
) -> tuple[Array, Refitter]:
    rates = scales.rates(soonest, end, _SPACING, sharper)
    return rates, Refitter(rates)
