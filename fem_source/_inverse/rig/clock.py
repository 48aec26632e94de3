"""Common rates for every response in a fit, and the changes of timing that act on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import Refitter, after_step, decay, rates_for
from fem_source._forward.response import resolution

EARLIEST = 2  # records before time zero, at which a source that was already running can start
_SPAN = 4  # records: room for that, and for a body that is faster than stated


@dataclass(frozen=True, eq=False)
class Clock:
    """A step response is S(t) = Σ amplitudes × (1 − exp(−rates t)) / rates, from `soonest` on."""

    soonest: float
    rates: Array

    @classmethod
    def of(cls, times: Array, lags: Array) -> "Clock":
        later = times[times > 0]
        interval = min(np.quantile(np.diff(later), 0.1), later[0])
        soonest = resolution(float(max(interval / 4, 1e-7 * later[-1])), lags)
        return cls(soonest, rates_for(soonest, _SPAN * later[-1]))

    @cached_property
    def refitter(self) -> Refitter:
        return Refitter(self.rates)

    @cached_property
    def step_responses(self) -> Array:
        """(times, rates), at times that sample every scale of the record alike."""
        end = 0.1 / self.rates[0] / _SPAN
        return after_step(np.geomspace(25 / self.rates[-1], 1.5 * end, len(self.rates)), self.rates)

    @cached_property
    def hastening(self) -> Array:
        """The matrix from the amplitudes of S to those of t S′(t), which is dS(κt) / d log κ."""
        t = self.refitter.times[:, None]
        return self.refitter.amplitudes(t * decay(t * self.rates))

    def lagging(self, lag: float) -> tuple[Array, Array]:
        """The matrix from the amplitudes of S to those shown with this lag τ, and its derivative.

        Each rate's term becomes (its own − τ (1 − exp(−t/|τ|))) / (1 − rate τ). A negative τ is a
        lead, so that a prior about 0 needs no bound.
        """
        while abs(1 - self.rates * lag).min() < 1e-4:  # the two terms would cancel
            lag *= 1 + 1e-4
        x = self.refitter.times[:, None] / max(abs(lag), 1e-6 * self.soonest)
        shares = 1 / (1 - self.rates * lag)
        shown = (self.refitter.rises - lag * (1 - decay(x))) * shares
        slopes = (shown * self.rates - 1 + decay(x) * (1 + x)) * shares
        both = self.refitter.amplitudes(np.hstack([shown, slopes]))
        return both[:, : len(shares)], both[:, len(shares) :]
