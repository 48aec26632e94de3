"""Adaptive time stepping for M ∂ₜᵅu + K u = f q(t).

The method is the five-stage, L-stable SDIRK of order 4 in Hairer and Wanner, Solving Ordinary
Differential Equations II, section IV.6. Step sizes come from a ladder, so that factorisations
recur; only a step onto a switch time has a size of its own.
"""

from dataclasses import dataclass

import numpy as np

from fem_source._base.cache import Recent
from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.system import Factor, System

_GAMMA = 1 / 4
TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
_NODES = TABLEAU.sum(axis=1)
_ERROR = TABLEAU[-1] - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0]
_RUNG = 3.0  # the ratio of neighbouring step sizes


@dataclass(frozen=True, eq=False)
class Run:
    fields: Array  # (times, interior unknowns)
    strengths: Array  # q just before each time
    steps: int
    factorisations: int


@dataclass(frozen=True, eq=False)
class _State:
    u: Array
    slope: Array
    memory: Array


class _Stepper:
    """Takes single steps.

    The Caputo derivative is ∂ₜᵅu = instant·u′ + Σ weights·ψ, with ψ′ = u′ − rates·ψ: the
    trapezoid rule in log s for its kernel, (sin πα / π) ∫ s^(α−1) exp(−st) ds. So the history is
    a fixed number of fields, and none for α = 1.
    """

    def __init__(self, system: System, source: Array, alpha: float, end: float) -> None:
        self.system, self.source = system, source[system.inner]
        self.rates, self.weights, self.instant = np.zeros(0), np.zeros(0), 1.0
        if alpha < 1:
            spacing = 0.7
            rates = np.exp(np.arange(-12, 24, spacing)) / end
            weights = spacing * np.sin(np.pi * alpha) / np.pi * rates**alpha
            # The two tails are geometric series: one never forgets, the other at once.
            self.rates = np.append(0, rates)
            self.weights = np.append(weights[0] / np.expm1(alpha * spacing), weights)
            self.instant = weights[-1] / rates[-1] / np.expm1((1 - alpha) * spacing)
        self.factorisations = 0
        self._factors = Recent(int(np.clip(1_500_000 // len(self.source), 3, 24)))

    def rest(self) -> _State:
        zero = np.zeros_like(self.source)
        return _State(zero, zero, np.zeros((len(self.rates), len(zero))))

    def factor(self, h: float) -> Factor:
        def make() -> Factor:
            self.factorisations += 1
            inertia = self.instant + self.weights @ (_GAMMA * h / (1 + _GAMMA * h * self.rates))
            return Factor(inertia * self.system.mass + _GAMMA * h * self.system.stiffness)

        return self._factors.get(float(f"{h:.11e}"), make)

    def step(self, state: _State, h: float, strengths: Array) -> tuple[_State, Array]:
        """The next state, and an estimate of its error."""
        system, solve = self.system, self.factor(h).solve
        # Each ψ's stages are linear in its start and u's stages, with small matrices.
        inverse = np.linalg.inv(np.eye(5) + h * self.rates[:, None, None] * TABLEAU)
        from_start, from_slopes = inverse.sum(axis=2), h * inverse @ TABLEAU
        remembered = (self.weights[:, None] * from_start).T @ state.memory
        coupling = np.tensordot(self.weights, from_slopes, axes=1)
        slopes = np.empty((5, len(state.u)))
        for i in range(5):
            known = state.u + h * TABLEAU[i, :i] @ slopes[:i]
            right = strengths[i] * self.source - system.stiffness @ known
            if len(self.rates):
                right -= system.mass @ (remembered[i] + coupling[i, :i] @ slopes[:i])
            slopes[i] = solve(right)
        memory = from_start[:, -1:] * state.memory + from_slopes[:, -1] @ slopes
        return _State(state.u + h * TABLEAU[-1] @ slopes, slopes[-1], memory), h * _ERROR @ slopes


class _Control:
    """Judges a step by its error in the field, in the flux, and in the heat that q adds."""

    def __init__(self, stepper: _Stepper, q: Ramps, end: float, tolerance: float) -> None:
        self._q, self._flux = q, stepper.system.rim_stiffness.T.tocsr()
        self._allowed_q = tolerance * max(abs(q(end)), abs(q.levels[q.starts < end]).max(initial=0))
        self._heat = np.append(0, np.cumsum((q.levels[:-1] + q.ends) / 2 * np.diff(q.starts)))
        self._tolerance, self._largest = tolerance, np.full(2, 1e-300)

    def excess(self, u: Array, error: Array) -> float:
        """The error over what is allowed, relative to the largest solution so far."""
        sizes = np.maximum(self._largest, self._sizes(u))
        return float((self._sizes(error) / sizes).max() / self._tolerance)

    def accept(self, u: Array) -> None:
        self._largest = np.maximum(self._largest, self._sizes(u))

    def misses_heat(self, t: float, h: float, strengths: Array) -> bool:
        """Whether the stages step over a pulse."""
        if self._q.slopes is None:
            return False
        pieces = np.searchsorted(self._q.starts, [t, t + h], "right") - 1
        widths = [t, t + h] - self._q.starts[pieces]
        heights = self._q.levels[pieces] + self._q.slopes[pieces] * widths / 2
        before, after = self._heat[pieces] + widths * heights
        return abs((after - before) / h - TABLEAU[-1] @ strengths) > 10 * self._allowed_q

    def _sizes(self, u: Array) -> Array:
        return np.array([abs(u).max(), abs(self._flux @ u).max()])


def march(
    system: System,
    source: Array,
    q: Ramps,
    times: Array,
    alpha: float,
    tolerance: float,
    fixed_step: float | None,
) -> Run:
    end = float(times[-1])
    rounding = 1e-11 * end
    fields, strengths = np.zeros((len(times), len(system.inner))), np.zeros(len(times))
    switches = q.switches[q.switches < end - rounding]
    if len(switches) == 0:
        return Run(fields, strengths, 0, 0)
    stepper = _Stepper(system, source, alpha, end)
    control, state, steps = _Control(stepper, q, end, tolerance), stepper.rest(), 0
    rung = lambda h: end * _RUNG ** np.floor(np.log(h / end) / np.log(_RUNG) + 1e-9)

    for t, stop in zip(switches, [*switches[1:], end]):
        if stop - t <= 2 * rounding:
            continue
        start, due = t, int(np.searchsorted(times, t + rounding, "right"))
        inside = lambda when, a=start, b=stop: q(np.clip(when, a + rounding / 4, b - rounding / 4))
        # L-stability damps what steps this short leave unresolved, before the next output.
        lag = min(times[due], stop) - t
        h = fixed_step or rung(max(lag * tolerance**0.5 / (1 if alpha == 1 else 10), rounding))
        least = h if q.slopes is None else min(h, rung(1e-7 * end))
        first = h
        while t < stop:
            size = stop - t if t + h > stop - rounding else h
            stages = inside(t + _NODES * size)
            after, error = stepper.step(state, size, stages)
            excess = 0.0 if fixed_step else control.excess(after.u, error)
            if t < start + 4 * first:
                excess = min(excess, 1.0)
            if not fixed_step and control.misses_heat(t, size, stages):
                excess = max(excess, 2.0)
            if excess > 1 and size > least * 1.01:
                h = max(least, rung(size * 0.99 * max(0.2, excess**-0.25)))
                continue
            while due < len(times) and times[due] <= t + size + rounding:
                fields[due] = _hermite(state, after, size, (times[due] - t) / size, t == start)
                strengths[due] = inside(times[due])
                due += 1
            control.accept(after.u)
            state, t, steps = after, stop if size == stop - t else t + size, steps + 1
            if not fixed_step and excess < 0.8 * _RUNG**-3:
                h = rung(_RUNG * h)
    return Run(fields, strengths, steps, stepper.factorisations)


def _hermite(before: _State, after: _State, h: float, s: float, after_switch: bool) -> Array:
    """u part-way through a step. The slope from before a switch says nothing about after it."""
    rise = after.u - before.u
    last = h * after.slope - rise
    first = last if after_switch else rise - h * before.slope
    return before.u + s * rise + s * (s - 1) * ((1 - s) * first + s * last)
