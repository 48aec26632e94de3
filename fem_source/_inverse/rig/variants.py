"""One model's response, as amplitudes at the clock's rates.

The first axis of a table is for the fractional orders; or in a flow, for its directions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.flow.response import FlowResponse
from fem_source._forward.response import Response
from fem_source._inverse.rig.clock import Clock


@dataclass(frozen=True, eq=False)
class Variant:
    """Its modes are refitted as sums of exponentials."""

    response: Response
    clock: Clock
    orders: Array

    @cached_property
    def mixing(self) -> Array:
        """(orders, rates, modes)."""
        return np.array([self.clock.refitter.of(self.response.rates, a) for a in self.orders])

    def of_moments(self, moments: Array) -> Array:
        """(orders, sensors, rates, n), from the moments (modes, n) of n functions."""
        return np.stack([(self.mixing * gains) @ moments for gains in self.response.gains], axis=1)

    def of_source(self, p: Any) -> Array:
        """(orders, sensors, rates), for any kind of p, or a wall's temperature."""
        transfer = self.response.transfer(p)
        mixings = (self.clock.refitter.of(transfer.rates, order) for order in self.orders)
        return np.array([(mixing @ transfer.amplitudes).T for mixing in mixings])


@dataclass(frozen=True, eq=False)
class FlowVariant:
    response: FlowResponse
    clock: Clock
    turned_loads: Callable[[Any], list[Any] | None]  # `Turns.changes` for a p, if it has any

    @cached_property
    def mixings(self) -> list[Array]:
        """For each sensor, (rates, modes)."""
        refitter = self.clock.refitter
        return [refitter.amplitudes(s.after_step(refitter.times)) for s in self.response.systems]

    def of_source(self, p: Any) -> Array:
        """(directions, sensors, rates), for any kind of p, or a wall's temperature."""
        moments, direct = self.response.source(p)
        table = np.array([mixing @ own for mixing, own in zip(self.mixings, moments)])
        table += np.outer(direct, self.clock.step)
        if (changes := self.turned_loads(p)) is None:
            return table[None]
        sampled = (self.response.sampled(k, rows) for k, rows in enumerate(changes))
        return table + np.stack([own @ m.T for own, m in zip(sampled, self.mixings)], axis=1)
