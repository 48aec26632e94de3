"""Common rates for every response in a fit, and the changes of timing that act on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_source._base.cache import Recent
from fem_source._base.types import Array
from fem_source._forward.flow.scales import FlowScales
from fem_source._forward.relaxation import Refitter, after_step, decay, fading, rates_for, real
from fem_source._forward.response import resolution
from fem_source._inverse.data.record import SWITCH_TIMES

EARLIEST = 2  # records before time zero, at which a source that was already running can start
# A switch may fall just before a sample, so the response must be about right before `soonest`.
_EARLY, _EARLY_WEIGHT = np.array([0.03, 0.1, 0.3]), 1e-4
_MOST_SAMPLES = 5000  # a longer record is fitted by its means, which need no finer detail
_SPAN = 4  # records: room for that, and for a body that is faster than stated
_SPACING, _SHARPER = 0.8, 1.5  # of a flow's complex rates; and its Péclet number, over the stated


@dataclass(frozen=True, eq=False)
class Clock:
    """A step response is S(t) = Σ amplitudes × (1 − exp(−rates t)) / rates, from `soonest` on."""

    soonest: float
    rates: Array

    @classmethod
    def of(cls, times: Array, lags: Array, flow: FlowScales | None = None) -> "Clock":
        later = times[times > 0]
        interval = min(np.quantile(np.diff(later), 0.1) if len(later) > 1 else np.inf, later[0])
        interval *= max(1, len(later) / _MOST_SAMPLES)
        if flow is not None:  # q may change between samples, however few they are
            interval = min(interval, later[-1] / SWITCH_TIMES)
        soonest = resolution(float(max(interval / 4, 1e-7 * later[-1])), lags)
        if flow is None:
            return cls(soonest, rates_for(soonest, _SPAN * later[-1]))
        return cls(soonest, flow.rates(soonest, _SPAN * later[-1], _SPACING, _SHARPER))

    @cached_property
    def refitter(self) -> Refitter:
        return Refitter(self.rates, _EARLY_WEIGHT)

    @cached_property
    def step_responses(self) -> Array:
        """(times, rates), at times that sample every scale of the record alike."""
        end = 0.1 / self.rates[0].real / _SPAN
        early = 30 * _EARLY_WEIGHT * after_step(_EARLY * self.soonest, self.rates)
        later = np.geomspace(25 / self.rates[-1].real, 1.5 * end, len(self.rates))
        return real(np.vstack([early, after_step(later, self.rates)]))

    @cached_property
    def hastening(self) -> Array:
        """The matrix from the amplitudes of S to those of t S′(t), which is dS(κt) / d log κ."""
        t = self.refitter.times
        return self.refitter.amplitudes(real(t[:, None] * fading(t, self.rates)))

    def at_once(self, time: float) -> Array:
        """The matrix to the amplitudes of a plain step, as high as S is at that time."""
        return self.step @ real(after_step(np.array([time]), self.rates))

    @cached_property
    def step(self) -> Array:
        """(rates, 1): the amplitudes of a plain step."""
        return self.refitter.amplitudes(np.ones((len(self.refitter.times), 1)))

    def lagging(self, lags: Array) -> Array:
        """(lags, rates, rates): the matrices from the amplitudes of S to those that sensors show.

        Each rate's term becomes (its own − τ (1 − exp(−t/|τ|))) / (1 − rate τ). A negative τ is a
        lead, so that a prior about 0 needs no bound.
        """
        lags, shares, x = self._lag_terms(lags)
        own = self.refitter.amplitudes(lags * (1 - decay(x)))
        return real((self._plain - own.T[..., None]) * shares[:, None])

    @cached_property
    def _plain(self) -> Array:
        """The amplitudes of each rate's own term."""
        plain = self.refitter.amplitudes(self._rises.real)
        is_complex = self.rates.dtype.kind == "c"
        return plain + 1j * self.refitter.amplitudes(self._rises.imag) if is_complex else plain

    def high_pass(self, lag: float) -> Array:
        """The matrix to the amplitudes of what a sensor with this lag would miss."""
        return self.remembered.get(
            lag, lambda: np.eye(len(self.rates)) - self.lagging(np.array([lag]))[0]
        )

    @cached_property
    def remembered(self) -> Recent:
        """For matrices on its rates that many fits share."""
        return Recent(24)

    def lag_slopes(self, lags: Array, amplitudes: Array) -> Array:
        """(lags, rates): the derivative by each lag of what its sensor shows."""
        lags, shares, x = self._lag_terms(lags)
        twice = amplitudes * self.rates * shares**2
        slopes = self._rises @ twice.T - lags * (1 - decay(x)) * twice.sum(axis=1)
        slopes -= (1 - decay(x) * (1 + x)) * (amplitudes * shares).sum(axis=1)
        return self.refitter.amplitudes(real(slopes)).T

    @cached_property
    def _rises(self) -> Array:
        return after_step(self.refitter.times, self.rates)

    def _lag_terms(self, lags: Array) -> tuple[Array, Array, Array]:
        cancels = abs(1 - np.outer(lags, self.rates)).min(axis=1) < 1e-4
        lags = lags * (1 + 2e-4 * cancels)
        x = self.refitter.times[:, None] / np.maximum(abs(lags), 1e-6 * self.soonest)
        return lags, 1 / (1 - np.outer(lags, self.rates)), x
