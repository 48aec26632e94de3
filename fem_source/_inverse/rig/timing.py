"""A response, cut down to what a record of given length and sampling can hold."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.relaxation import after_step, lagged, rates_for, refit
from fem_source._forward.response import Response, resolution
from fem_source._inverse.rig.state import RigState

ORDERS = np.linspace(0.1, 1, 31)  # at which a fitted order is tabulated


@dataclass(frozen=True, eq=False)
class Timing:
    """The response's modes as sums of exponentials at common rates, for one order or many."""

    response: Response
    rates: Array
    orders: Array
    mixing: Array  # (orders, rates, modes)
    lagging: list[Array]  # for each sensor, what its lag does to the amplitudes

    @classmethod
    def of(cls, physics: Physics, data: Readings, fit_alpha: bool = False) -> "Timing":
        layout, orders = layout_of(data), ORDERS if fit_alpha else np.array([physics.alpha])
        lag = resolution(shortest_lag(data.times), layout.lags)
        response = physics.response(layout, (lag**orders).min(), bool(orders[0] < 1))
        rates = rates_for(lag, data.times[-1])
        mixing = np.array([refit(response.rates, order, rates) for order in orders])
        return cls(response, rates, orders, mixing, [lagging(rates, tau) for tau in layout.lags])

    @property
    def rig(self) -> RigState:
        return RigState(self.rates, self.orders, float(self.orders[-1]))

    def table(self, moments: Array) -> Array:
        """(orders, sensors, rates, n), from the moments (modes, n) of n functions."""
        pairs = zip(self.lagging, self.response.gains)
        return np.stack([lag @ ((self.mixing * gains) @ moments) for lag, gains in pairs], axis=1)

    def of_source(self, p: Any) -> Array:
        """(1, sensors, rates): the table of any kind of p, for a known order."""
        transfer = self.response.transfer(p)
        amplitudes = refit(transfer.rates, self.orders[0], self.rates) @ transfer.amplitudes
        return np.array([[lag @ column for lag, column in zip(self.lagging, amplitudes.T)]])


def lagging(rates: Array, lag: float) -> Array:
    """The matrix from amplitudes at these rates to those that a sensor with this lag shows."""
    if lag == 0:
        return np.eye(len(rates))
    more, shares = lagged(rates, np.eye(len(rates)), lag)
    return shares[:-1] + refit(more[-1:], 1, rates) @ shares[-1:]


def step_responses(rates: Array) -> Array:
    """(times, rates), at times that sample every scale of the record alike."""
    return after_step(np.geomspace(25 / rates[-1], 0.1 / rates[0], len(rates)), rates)


def shortest_lag(times: Array) -> float:
    """How soon after a switch the model must be accurate."""
    times = times[times > 0]
    interval = min(np.quantile(np.diff(times), 0.1), times[0])
    return float(max(interval / 4, 1e-7 * times[-1]))
