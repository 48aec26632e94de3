"""The small model that joins every forward method to every inverse one:

    g_l(t) = Σ_k gains[l, k] ⟨p, v_k⟩ y_k(t),    ∂ₜᵅy_k = q − rates[k] y_k.

The last modes, one for each sensor, carry what the others leave out. They relax faster than any
lag of interest, so a truncated sum is exact in the steady state.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.relaxation import Refitter, lagged, rates_for, real, relax

Nodal = Callable[[Array | slice], Array]  # (nodes, n): the values of n functions at these nodes
_NODES = 256  # at a time
_MOST_STATES = 5_000_000  # modes × pieces of q, beyond which fewer rates pay for their refit


@dataclass(frozen=True, eq=False)
class Transfer:
    """From one source's q, or one wall's temperature, to the sensors: g = Σ_k amplitudes[k] y_k."""

    rates: Array
    amplitudes: Array  # (rates, sensors)

    def readings(self, q: Ramps, times: Array, alpha: float, lags: Array, soonest: float) -> Array:
        """(times, sensors), for sensors with these lags; right from `soonest` after a switch."""
        rates, amplitudes = self.rates, self.amplitudes
        is_long = len(rates) * len(q.starts) > _MOST_STATES and rates.dtype.kind != "c"
        if alpha < 1 or is_long:
            rates = rates_for(soonest / (1 if q.slopes is None else 100), max(times[-1], soonest))
            amplitudes = Refitter(rates).of(self.rates, alpha) @ amplitudes
        if not lags.any():
            return real(relax(rates, q, times, amplitudes))
        values = np.empty((len(times), len(lags)))
        for lag in np.unique(lags):
            columns = amplitudes[:, lags == lag]
            own, columns = lagged(rates, columns, lag) if lag else (rates, columns)
            values[:, lags == lag] = real(relax(own, q, times, columns))
        return values


class Response(ABC):
    rates: Array  # (modes,)
    gains: Array  # (sensors, modes)

    @abstractmethod
    def transfer(self, p: Any) -> Transfer:
        """For any kind of p."""

    @abstractmethod
    def nodal_moments(self, functions: Nodal) -> Array:
        """(modes, n): ⟨p, v_k⟩ for n functions."""

    def moment_matrix(self, nodes: int) -> Array:
        """(modes, nodes): from a function's nodal values to its moments."""
        blocks = np.array_split(np.arange(nodes), 1 + nodes // _NODES)
        unit = lambda block: lambda rows: 1.0 * (np.arange(nodes)[rows, None] == block)
        return np.hstack([self.nodal_moments(unit(block)) for block in blocks])

    @abstractmethod
    def combine(self, weights: Array) -> Array:
        """(nodes, n): Σ_k weights[k, n] v_k at the nodes of the model's space."""


def shortest_lag(q: Ramps, times: Array) -> float:
    """The least time from a jump in q to a later sample, ignoring rounding."""
    switches = q.switches
    after = times.searchsorted(switches + 1e-11 * times[-1], "right")
    seen = after.searchsorted(len(times))
    lag = (times[after[:seen]] - switches[:seen]).min(initial=times[-1])
    if q.slopes is not None:  # a continuous q has no sharp moment, but may still change fast
        lag = min(lag, times[-1] / 200, abs(q.levels).max() / max(abs(q.slopes).max(), 1e-300) / 4)
    return float(max(lag, 1e-11 * times[-1])) or 1.0


def resolution(lag: float, sensor_lags: Array) -> float:
    """How soon after a switch a response must hold. A sensor that lags remembers earlier times."""
    return lag / 8 if sensor_lags.any() else lag
