"""The small model that joins every forward method to every inverse one:

    g_l(t) = Σ_k gains[l, k] ⟨p, v_k⟩ y_k(t),    ∂ₜᵅy_k = rates[k] (q − y_k).

The last modes, one for each sensor, carry what the others leave of the steady flux. They relax
faster than any lag of interest, so a truncated sum is exact in the steady state.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.relaxation import rates_for, refit, relax

Blocks = Iterable[tuple[slice, Array]]


class Response(ABC):
    rates: Array  # (modes,)
    gains: Array  # (sensors, modes)

    @abstractmethod
    def moments(self, p: Any) -> Array:
        """(modes,): ⟨p, v_k⟩."""

    @abstractmethod
    def nodal_moments(self, blocks: Blocks) -> Array:
        """(modes, n): the same for n functions, given at the model's nodes, a block at a time."""

    @abstractmethod
    def combine(self, weights: Array) -> Array:
        """(nodes, n): Σ_k weights[k, n] v_k at the nodes of the model's space."""

    def flux(self, p: Any, q: Ramps, times: Array, alpha: float, lag: float) -> Array:
        """(times, sensors)."""
        rates, amplitudes = self.rates, (self.gains * self.moments(p)).T
        if alpha < 1 or len(rates) * len(q.starts) > 5_000_000:
            rates = rates_for(lag if q.slopes is None else lag / 100, max(times[-1], lag))
            amplitudes = refit(self.rates, alpha, rates) @ amplitudes
        return relax(rates, q, times, amplitudes)


def shortest_lag(q: Ramps, times: Array) -> float:
    """The least time from a jump in q to a later sample, ignoring rounding."""
    switches = q.switches
    after = np.searchsorted(times, switches + 1e-11 * times[-1], "right")
    seen = after < len(times)
    lag = (times[after[seen]] - switches[seen]).min(initial=times[-1])
    if q.slopes is not None:  # a continuous q has no sharp moment, but may still change fast
        lag = min(lag, times[-1] / 200, abs(q.levels).max() / max(abs(q.slopes).max(), 1e-300) / 4)
    return float(max(lag, 1e-11 * times[-1])) or 1.0
