"""One run of the time stepper: from sources and walls to fields and readings.

A held wall's temperature g enters as u = v + g·shape, where the shape is 1 on the wall and
M·shape = 0 elsewhere. Then M ∂ₜᵅv + K v = −K·shape·g holds no derivative of g, which may jump.
"""

import math
from typing import Any

import numpy as np

from fem_source._base import memory
from fem_source._base.types import Array
from fem_source._forward.fem.forcing import Forcing
from fem_source._forward.fem.readout import Readout
from fem_source._forward.fem.stepper import March
from fem_source._forward.fem.system import System
from fem_source._forward.history import Ramps
from fem_source._forward.relaxation import relax

_COPIES = 3  # of the field, while its values are read
_PIECES = 16  # straight ones, that follow the readings through one step
_GAUSS = (np.arange(_PIECES)[:, None] + 0.5 + np.array([-0.5, 0.5]) / 3**0.5) / _PIECES


class Transient:
    def __init__(
        self,
        system: System,
        drives: list[tuple[Any, Ramps]],
        times: Array,
        alpha: float,
        tolerance: float,
        fixed_step: float | None,
    ) -> None:
        self.times, self._system, self._alpha = times, system, alpha
        work, advice = f"The field at {len(times):,} times", "Ask for fewer, or use measure."
        memory.require(_COPIES * 8 * len(times) * system.space.size, work, advice)
        forcings = [Forcing.of(system, p) for p, _ in drives]
        self._histories = [history for _, history in drives]
        self._inflows = np.column_stack([forcing.inflow.ravel() for forcing in forcings])
        held = np.column_stack([forcing.held for forcing in forcings])
        lifted = -system.mass_factor.solve(system.rim_mass @ held) if held.any() else 0
        self._shapes = np.zeros((system.space.size, len(drives)))
        self._shapes[system.inner], self._shapes[system.rim] = lifted, held
        # f − K·shape, which is all that drives v.
        self._loads = np.column_stack([forcing.load for forcing in forcings])
        self._loads[system.rim] -= system.held_stiffness @ self._shapes
        self._loads[system.inner] -= system.stiffness @ self._shapes[system.inner]
        self._loads[system.inner] -= system.rim_stiffness @ held
        self._settings = times, alpha, tolerance, fixed_step

        march, self._fields = self._march(), np.zeros((len(times), len(system.inner)))
        self._strengths = np.zeros((len(times), len(drives)))  # each q just before each time
        for step in march:
            fractions = (times[step.due] - step.start) / step.size
            self._fields[step.due] = step.weights(fractions) @ step.vectors
            self._strengths[step.due] = step.strengths(times[step.due])
        self.steps, self.factorisations = march.steps, march.factorisations

    def rises(self, rows: Any = slice(None)) -> Array:
        """(times, nodes): u − u₀."""
        return self._system.extend(self._fields[rows].T).T + self._strengths[rows] @ self._shapes.T

    def readings(self, sensors: Readout, lags: Array) -> Array:
        """(times, sensors), as rises."""
        system, weights = self._system, sensors.residual.T.toarray()
        # The free rows give ∂ₜᵅv = M⁻¹(f q − K v), so v alone need be kept.
        inertia = system.mass_factor.solve(system.rim_mass @ weights)
        from_field = system.rim_reaction @ weights - system.stiffness.T @ inertia
        from_field += sensors.field[:, system.inner].T.toarray()
        from_q = self._loads[system.inner].T @ inertia - self._loads[system.rim].T @ weights
        from_q += (sensors.field @ self._shapes + sensors.inflow @ self._inflows).T
        from_rate = (system.held_mass @ self._shapes).T @ weights

        def read(projected: Array, strengths: Array, times: Array) -> Array:
            values = projected + strengths @ from_q
            for history, row in zip(self._histories, from_rate):
                if row.any():
                    values += np.outer(_derivative(history, times, self._alpha), row)
            return values

        values = read(self._fields @ from_field, self._strengths, self.times)
        if lags.any() and self.steps:
            # A sensor that lags remembers what came between the outputs, so step through it again.
            starts, moments, parts = [], [], []
            for step in self._march():
                starts.append(step.start + step.size * np.arange(_PIECES) / _PIECES)
                moments.append(when := step.start + step.size * _GAUSS.ravel())
                projected = step.weights(_GAUSS.ravel()) @ (step.vectors @ from_field)
                parts.append(read(projected, step.strengths(when), when))
            start, at, found = map(np.concatenate, (starts, moments, parts))
            slopes = (found[1::2] - found[::2]) / (at[1::2] - at[::2])[:, None]
            levels = found[::2] - slopes * (at[::2] - start)[:, None]
            for i in np.flatnonzero(lags):
                true, rate = Ramps(start, levels[:, i], slopes[:, i]), 1 / lags[[i]]
                values[:, i] = relax(rate, true, self.times, rate)
                if self._alpha == 1:  # a jump in a wall's temperature is an impulse of flux
                    for history, size in zip(self._histories, from_rate[:, i]):
                        shown = relax(rate, history, self.times, rate)
                        impulses = rate * (history.before(self.times) - shown)
                        impulses -= relax(rate, _slope(history), self.times, rate)
                        values[:, i] += size * impulses
        return values

    def _march(self) -> March:
        loads = self._loads[self._system.inner].T
        return March(self._system, loads, self._histories, *self._settings)


def _slope(q: Ramps) -> Ramps:
    return Ramps(q.starts, 0 * q.levels if q.slopes is None else q.slopes)


def _derivative(q: Ramps, times: Array, alpha: float) -> Array:
    """∂ₜᵅq just before each time: Σ jump·lag^(−α) / Γ(1 − α) + bend·lag^(1−α) / Γ(2 − α)."""
    if alpha == 1:
        return _slope(q).before(times)
    jumps, bends = q.levels - np.append(0, q.ends), np.diff(_slope(q).levels, prepend=0)
    values = np.zeros(len(times))
    for i, time in enumerate(times):
        lags = time - q.starts[q.starts < time * (1 - 1e-11)]
        terms = (1 - alpha) * jumps[: len(lags)] + bends[: len(lags)] * lags
        values[i] = terms @ lags**-alpha / math.gamma(2 - alpha)
    return values
