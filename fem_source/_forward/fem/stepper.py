"""Adaptive time stepping for M ∂ₜᵅu + K u = Σ f q(t).

The method is the five-stage, L-stable SDIRK of order 4 in Hairer and Wanner, Solving Ordinary
Differential Equations II, section IV.6. Step sizes come from a ladder, so that factorisations
recur; only a step onto a switch time has a size of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_source._base import progress
from fem_source._base.cache import Recent
from fem_source._base.types import Array
from fem_source._forward.fem.factor import Factor
from fem_source._forward.fem.system import System
from fem_source._forward.history import Ramps

_KEPT = {
    1: 1_500_000,
    2: 1_500_000,
    3: 400_000,
}  # unknowns, in all the factorisations that are kept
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

    def __init__(self, system: System, loads: Array, alpha: float, end: float) -> None:
        self.system, self.loads = system, loads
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
        self._factors = Recent(
            int(np.clip(_KEPT[system.space.dimension] // len(system.inner), 3, 24))
        )

    def rest(self) -> _State:
        zero = np.zeros(len(self.system.inner))
        return _State(zero, zero, np.zeros((len(self.rates), len(zero))))

    def factor(self, h: float) -> Factor:
        def make() -> Factor:
            self.factorisations += 1
            inertia = self.instant + self.weights @ (_GAMMA * h / (1 + _GAMMA * h * self.rates))
            return self.system.factorised(
                inertia * self.system.mass + _GAMMA * h * self.system.stiffness
            )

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
            right = strengths[i] @ self.loads - system.stiffness @ known
            if len(self.rates):
                right -= system.mass @ (remembered[i] + coupling[i, :i] @ slopes[:i])
            slopes[i] = solve(right)
        memory = from_start[:, -1:] * state.memory + from_slopes[:, -1] @ slopes
        return _State(state.u + h * TABLEAU[-1] @ slopes, slopes[-1], memory), h * _ERROR @ slopes


class _Control:
    """Judges a step by its error in the field, in the flux, and in the heat that each q adds."""

    def __init__(
        self, system: System, loads: Array, histories: list[Ramps], end: float, tolerance: float
    ) -> None:
        self._histories, self._flux = histories, system.rim_stiffness.T.tocsr()
        self._heats = [
            np.append(0, np.cumsum((q.levels[:-1] + q.ends) / 2 * np.diff(q.starts)))
            for q in histories
        ]
        peaks = [max(abs(q(end)), abs(q.levels[q.starts < end]).max(initial=0)) for q in histories]
        # Each q need be followed only as closely as it matters beside the others.
        reach = abs(system.shifted.solve(loads.T)).max(axis=0) if len(loads) > 1 else np.ones(1)
        self._allowed = tolerance * (reach * peaks).max() / reach.clip(min=1e-150)
        self._tolerance, self._largest = tolerance, np.full(2, 1e-300)

    def excess(self, u: Array, error: Array) -> float:
        """The error over what is allowed, relative to the largest solution so far."""
        sizes = np.maximum(self._largest, self._sizes(u))
        return float((self._sizes(error) / sizes).max() / self._tolerance)

    def accept(self, u: Array) -> None:
        self._largest = np.maximum(self._largest, self._sizes(u))

    def misses_heat(self, t: float, h: float, strengths: Array) -> bool:
        """Whether the stages step over a pulse."""
        for q, heat, stages, allowed in zip(
            self._histories, self._heats, strengths.T, self._allowed
        ):
            if q.slopes is not None and t >= q.starts[0]:
                pieces = np.searchsorted(q.starts, [t, t + h], "right") - 1
                widths = [t, t + h] - q.starts[pieces]
                before, after = heat[pieces] + widths * (
                    q.levels[pieces] + q.slopes[pieces] * widths / 2
                )
                if abs((after - before) / h - TABLEAU[-1] @ stages) > 10 * allowed:
                    return True
        return False

    def _sizes(self, u: Array) -> Array:
        return np.array([abs(u).max(), abs(self._flux @ u).max(initial=0)])


@dataclass(frozen=True, eq=False)
class Span:
    """The time from one switch of any q to the next."""

    histories: list[Ramps]
    start: float
    stop: float
    rounding: float

    def strengths(self, times: Array) -> Array:
        """(times, histories): each q, as seen from inside the span."""
        inside = np.clip(times, self.start + self.rounding / 4, self.stop - self.rounding / 4)
        return np.column_stack([q(inside) for q in self.histories])


@dataclass(frozen=True, eq=False)
class Step:
    """An accepted step. Part-way through it, u is `weights(fraction) @ vectors`."""

    span: Span
    start: float
    size: float
    due: slice  # the output times that it covers
    before: _State
    after: _State

    @property
    def vectors(self) -> Array:
        """Hermite's cubic. The slope from before a switch says nothing about after it."""
        rise = self.after.u - self.before.u
        last = self.size * self.after.slope - rise
        first = last if self.start == self.span.start else rise - self.size * self.before.slope
        return np.array([self.before.u, rise, first, last])

    def weights(self, s: Array) -> Array:
        return np.column_stack([np.ones_like(s), s, -s * (1 - s) ** 2, s**2 * (s - 1)])

    def strengths(self, times: Array) -> Array:
        return self.span.strengths(times)


class March:
    """Iterate over it for the accepted steps; then `steps` and `factorisations` count the work."""

    def __init__(
        self,
        system: System,
        loads: Array,
        histories: list[Ramps],
        times: Array,
        alpha: float,
        tolerance: float,
        fixed_step: float | None,
    ) -> None:
        self._histories, self._times, self._end = histories, times, float(times[-1])
        self._alpha, self._tolerance, self._fixed_step = alpha, tolerance, fixed_step
        self._stepper = _Stepper(system, loads, alpha, self._end or 1.0)
        self._control = _Control(system, loads, histories, self._end, tolerance)
        self._state, self.steps = self._stepper.rest(), 0

    @property
    def factorisations(self) -> int:
        return self._stepper.factorisations

    def __iter__(self) -> Iterator[Step]:
        rounding = 1e-11 * self._end
        switches = np.unique(np.concatenate([q.switches for q in self._histories]))
        switches = switches[switches < self._end - rounding]
        for start, stop in zip(switches, [*switches[1:], self._end]):
            if stop - start > 2 * rounding:
                yield from self._through(Span(self._histories, start, stop, rounding))

    def _rung(self, h: float) -> float:
        return float(self._end * _RUNG ** np.floor(np.log(h / self._end) / np.log(_RUNG) + 1e-9))

    def _through(self, span: Span) -> Iterator[Step]:
        t, stop, rounding, times = span.start, span.stop, span.rounding, self._times
        control, fixed = self._control, self._fixed_step
        due = int(np.searchsorted(times, t + rounding, "right"))
        # L-stability damps what steps this short leave unresolved, before the next output.
        short = (min(times[due], stop) - t) * self._tolerance**0.5 / (1 if self._alpha == 1 else 10)
        h = first = fixed or self._rung(max(short, rounding))
        are_steps = all(q.slopes is None for q in self._histories)
        least = h if are_steps else min(h, self._rung(1e-7 * self._end))
        while t < stop:
            size = stop - t if t + h > stop - rounding else h
            stages = span.strengths(t + _NODES * size)
            after, error = self._stepper.step(self._state, size, stages)
            excess = 0.0 if fixed else control.excess(after.u, error)
            if t < span.start + 4 * first:
                excess = min(excess, 1.0)
            if not fixed and control.misses_heat(t, size, stages):
                excess = max(excess, 2.0)
            if excess > 1 and size > least * 1.01:
                h = max(least, self._rung(size * 0.99 * max(0.2, excess**-0.25)))
                continue
            covered = slice(due, due := int(np.searchsorted(times, t + size + rounding, "right")))
            progress.say(f"Stepping in time, at t = {t:.3g}")
            yield Step(span, t, size, covered, self._state, after)
            control.accept(after.u)
            self._state, t = after, stop if size == stop - t else t + size
            self.steps += 1
            if not fixed and excess < 0.8 * _RUNG**-3:
                h = self._rung(_RUNG * h)
