"""A response, cut down to what a record of given length and sampling can hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from fem_source._base.types import Array
from fem_source._forward.model import Model
from fem_source._forward.relaxation import decay, rates_for, refit
from fem_source._forward.response import Response
from fem_source._inverse.record import shortest_lag

ORDERS = np.linspace(0.1, 1, 31)  # at which a fitted order is tabulated


@dataclass(frozen=True, eq=False)
class Timing:
    """The response's modes as sums of exponentials at common rates, for one order or many."""

    response: Response
    rates: Array
    orders: Array
    mixing: Array  # (orders, rates, modes)

    @classmethod
    def of(cls, model: Model, sensors: Array, times: Array, fit_alpha: bool = False) -> "Timing":
        lag, orders = shortest_lag(times), ORDERS if fit_alpha else np.array([model.alpha])
        response = model._response(sensors, (lag**orders).min(), bool(orders[0] < 1))
        rates = rates_for(lag, times[-1])
        mixing = np.array([refit(response.rates, order, rates) for order in orders])
        return cls(response, rates, orders, mixing)

    def amplitudes(self, moments: Array) -> Array:
        """(orders, sensors, rates, n), from the moments (modes, n) of n functions."""
        return np.stack([(self.mixing * g) @ moments for g in self.response.gains], axis=1)


def step_responses(rates: Array) -> Array:
    """(times, rates), at times that sample every scale of the record alike."""
    return 1 - decay(np.outer(np.geomspace(25 / rates[-1], 0.1 / rates[0], len(rates)), rates))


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
