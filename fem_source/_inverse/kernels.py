"""A response, cut down to what a record of given length and sampling can hold."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.relaxation import after_step, lagged, rates_for, refit
from fem_source._forward.response import Response, resolution
from fem_source._inverse.record import shortest_lag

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

    def amplitudes(self, moments: Array) -> Array:
        """(orders, sensors, rates, n), from the moments (modes, n) of n functions."""
        pairs = zip(self.lagging, self.response.gains)
        return np.stack([lag @ ((self.mixing * gains) @ moments) for lag, gains in pairs], axis=1)

    def of_source(self, p: Any) -> Array:
        """(sensors, rates): the amplitudes of any kind of p, for the first order."""
        transfer = self.response.transfer(p)
        amplitudes = refit(transfer.rates, self.orders[0], self.rates) @ transfer.amplitudes
        return np.array([lag @ column for lag, column in zip(self.lagging, amplitudes.T)])


def lagging(rates: Array, lag: float) -> Array:
    """The matrix from amplitudes at these rates to those that a sensor with this lag shows."""
    if lag == 0:
        return np.eye(len(rates))
    more, shares = lagged(rates, np.eye(len(rates)), lag)
    return shares[:-1] + refit(more[-1:], 1, rates) @ shares[-1:]


def step_responses(rates: Array) -> Array:
    """(times, rates), at times that sample every scale of the record alike."""
    return after_step(np.geomspace(25 / rates[-1], 0.1 / rates[0], len(rates)), rates)


@dataclass(frozen=True, eq=False)
class Kernels:
    """The data depend on p only through z = seen @ p(anchors); the amplitudes are basis @ z."""

    rates: Array
    orders: Array
    bases: Array  # (orders, sensors, rates, z)
    seen: Array  # (z, anchors)

    @classmethod
    def of(cls, timing: Timing, moments: Array, areas: Array) -> "Kernels":
        amplitudes = timing.amplitudes(moments / np.sqrt(areas))
        flux = step_responses(timing.rates) @ amplitudes[::5]
        flux /= np.linalg.norm(flux, axis=(2, 3), keepdims=True).clip(min=1e-300)
        _, sizes, axes = np.linalg.svd(flux.reshape(-1, len(areas)), full_matrices=False)
        axes = axes[sizes > 3e-7 * sizes[0]]
        return cls(timing.rates, timing.orders, amplitudes @ axes.T, axes * np.sqrt(areas))

    def basis(self, alpha: float, derivative: int = 0) -> Array:
        return self.bases[0] if len(self.orders) == 1 else self._spline(alpha, derivative)

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(self.orders, self.bases)
