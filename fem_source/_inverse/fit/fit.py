"""Least squares for sources p q on a rig, by Levenberg-Marquardt. The cost is

    χ² = |W (d − g)|² + the priors' penalties,

where d are the readings, g their prediction, and W whitens the noise. Searches work on one source
at a time, which a fit calls `p` and `q`; any `others` are fitted along with it.
"""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dger

from fem_source._base.types import Array
from fem_source._inverse.fit.algebra import banded_gram, flat, inverse, marginal
from fem_source._inverse.fit.parts import P, Q
from fem_source._inverse.record.record import Record
from fem_source._inverse.rig.state import RigState

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e-6, 1e6  # on a unit diagonal
_SMOOTH_UP_TO, _DITHER = 150, 1e-3  # parameters; and for each further one, an idle gain in χ²

Outer = tuple[Array, Array]  # a column and a row


@dataclass(frozen=True, eq=False)
class Source:
    p: P
    q: Q
    relaxed: Array  # (times, rates)

    @classmethod
    def of(cls, p: P, q: Q, rig: RigState, record: Record) -> "Source":
        return cls(p, q, record.relaxed(rig.rates, q.ramps))


@dataclass(frozen=True, eq=False)
class Linearisation:
    """χ²(δ) ≈ χ² − 2 δ·descent + δ·hessian·δ.

    δ holds each source's parameters of p, then the rig's, then each q's along its free directions.
    The q's come in reverse, so the source in focus has the first entries and the last.
    """

    jacobian: Array  # (sensors × times, parameters), whitened
    gram: Array  # JᵀJ
    hessian: Array  # Gauss-Newton, priors included
    descent: Array
    of_p: list[slice]
    of_rig: slice
    of_q: list[slice]
    all_directions: list[Array]  # for each source: (q's parameters, directions)
    growth: Array  # the rig's parameters also scale p by exp(−growth·δ), to keep its signal's size

    @property
    def split(self) -> int:
        """Where the q in focus begins."""
        return int(self.of_q[0].start)

    @property
    def directions(self) -> Array:
        return self.all_directions[0]

    @cached_property
    def covariance(self) -> Array:
        return inverse(self.hessian)

    def row(self, index: int) -> Array:
        """How one parameter of the q in focus changes with δ."""
        return np.append(np.zeros(self.split), self.directions[index])


class Fit:
    def __init__(self, record: Record, rig: RigState, sources: tuple[Source, ...]) -> None:
        self.record, self.rig, self.sources = record, rig, sources
        self.p, self.q, self.relaxed = sources[0].p, sources[0].q, sources[0].relaxed
        self.converged = False

    @classmethod
    def of(
        cls, record: Record, rig: RigState, p: P, q: Q, others: tuple[Source, ...] = ()
    ) -> "Fit":
        """With p's linear parameters solved for."""
        relaxed, target = record.relaxed(rig.rates, q.ramps), record.whitened_values
        if rig.walls:
            target = target - record.whiten(rig.wall_change(record)[0])
        for other in others:
            target = target - record.whiten(rig.applied(other.p.table) @ other.relaxed.T)
        return cls(
            record, rig, (Source(p.settled(relaxed, rig, record, target), q, relaxed), *others)
        )

    def changed(
        self,
        *,
        p: P | None = None,
        q: Q | None = None,
        record: Record | None = None,
        rig: RigState | None = None,
    ) -> "Fit":
        record, rig, others = record or self.record, rig or self.rig, self.sources[1:]
        if record.times is not self.record.times or rig is not self.rig:
            others = tuple(Source.of(other.p, other.q, rig, record) for other in others)
        return Fit.of(record, rig, p or self.p, q or self.q, others)

    def restated(
        self, *, p: P | None = None, q: Q | None = None, record: Record | None = None
    ) -> "Fit":
        """The same prediction, under other priors, free parameters or weights."""
        focus = Source(p or self.p, q or self.q, self.relaxed)
        fit = Fit(record or self.record, self.rig, (focus, *self.sources[1:]))
        return fit.marked(self.converged)

    def focused(self, k: int) -> "Fit":
        """With the sources rotated, so that the k-th is in focus."""
        if (k := k % len(self.sources)) == 0:
            return self
        turned = lambda items: items[k:] + items[:k]
        fit = Fit(self.record, self.rig, turned(self.sources)).marked(self.converged)
        fit.all_amplitudes, fit.predicted = turned(self.all_amplitudes), self.predicted
        if "linearised" in vars(self):
            local, order = self.linearised, self.order_when_focused(k)
            parts = [*turned(local.of_p), local.of_rig, *turned(local.of_q)[::-1]]
            fit.linearised = Linearisation(
                local.jacobian[:, order],
                local.gram[np.ix_(order, order)],
                local.hessian[np.ix_(order, order)],
                local.descent[order],
                *_laid_out([part.stop - part.start for part in parts]),
                turned(local.all_directions),
                local.growth,
            )
        return fit

    def order_when_focused(self, k: int) -> Array:
        """For each parameter of `focused(k)`, its index here."""
        local = self.linearised
        of_p, of_q = (parts[k:] + parts[:k] for parts in (local.of_p, local.of_q))
        return np.concatenate(
            [np.arange(s.start, s.stop) for s in (*of_p, local.of_rig, *of_q[::-1])]
        )

    def unpinned(self) -> "Fit":
        """With any pinned rig frozen: it takes up none of the data, whatever its Hessian says."""
        if self.rig.pinned is None:
            return self
        return Fit(self.record, self.rig.frozen(), self.sources).marked(self.converged)

    def marked(self, converged: bool) -> "Fit":
        fit = copy.copy(self)
        fit.converged = converged
        return fit

    @cached_property
    def all_amplitudes(self) -> list[Array]:
        return [self.rig.applied(source.p.table) for source in self.sources]

    @property
    def amplitudes(self) -> Array:
        """(sensors, rates), of the source in focus."""
        return self.all_amplitudes[0]

    @cached_property
    def predicted(self) -> Array:
        pairs = zip(self.all_amplitudes, self.sources)
        return sum((a @ source.relaxed.T for a, source in pairs), self.wall_change[0])

    @property
    def wall_change(self) -> tuple[Array, Array]:
        return self.rig.wall_change(self.record)

    def predict(self, record: Record) -> Array:
        """For other samples."""
        pairs = zip(self.all_amplitudes, self.sources)
        parts = (a @ record.relaxed(self.rig.rates, source.q.ramps).T for a, source in pairs)
        return sum(parts, self.rig.wall_change(record)[0])

    @cached_property
    def residuals(self) -> Array:
        """W (d − g)."""
        return self.record.whiten(self.record.values - self.predicted)

    @property
    def misfit(self) -> float:
        """χ² without the priors."""
        return float(np.vdot(self.residuals, self.residuals))

    @cached_property
    def cost(self) -> float:
        parts = [r for s in self.sources for r in (s.p.penalty[0], s.q.penalty @ s.q.vector)]
        return self.misfit + self.rig.cost + float(sum(part @ part for part in parts))

    def deviance(self, cost: Array | float) -> Array | float:
        """The cost as −2 log likelihood; unless the noise is stated, its size is free too."""
        record = self.record
        if record.noise_is_stated:
            return cost
        return record.count * np.log((cost + record.floor_misfit) / record.count)

    @property
    def price(self) -> float:
        """Of one more parameter: chance alone earns a step's two in under 1% of records."""
        return float(np.log(self.record.whole_count) + 2)

    @cached_property
    def score(self) -> float:
        """Lower is better, among fits with the same noise."""
        return self.p.evidence(self) + self.price * sum(
            s.q.complexity + s.p.complexity for s in self.sources
        )

    @property
    def absolute_score(self) -> float:
        """Comparable among fits of the same samples, whatever their noise."""
        return self.score + self.record.log_volume

    def histories(self, changes: Array) -> Array:
        """q's parameters, spelled out, after each row of changes along its directions."""
        return self.q.spelled_out(self.q.vector + changes @ self.linearised.directions.T)

    def used_up(self, part: slice = slice(None)) -> float:
        """The effective number of parameters fitted: the trace of JᵀJ H⁻¹, or of a part of it."""
        local = self.linearised
        return float((local.gram * local.covariance)[part].sum())

    @cached_property
    def linearised(self) -> Linearisation:
        record, rig = self.record, self.rig
        for_p, for_q, all_directions, rescalings = [], [], [], []
        for_rig = np.zeros((*record.values.shape, rig.size))
        for source, amplitudes in zip(self.sources, self.all_amplitudes):
            for_p.append(flat(record.whiten(source.relaxed @ rig.applied(source.p.slopes))))
            if rig.size:
                for_rig = for_rig + source.relaxed @ rig.slopes(source.p.table)
            columns = flat(record.whiten(record.sampled(source.q.columns, rig.rates, amplitudes)))
            directions, columns, rescaling = self._free_directions(source, columns)
            rescalings.append(rescaling)
            all_directions.append(directions)
            for_q.append(columns)
        for_rig, growth = flat(record.whiten(for_rig)), np.zeros(rig.size)
        if self.p.shares_scale and rig.size:
            # Else p's prior would favour whichever rig lets a weaker source explain the data.
            signal = record.whiten(self.amplitudes @ self.relaxed.T).ravel()
            growth = signal @ for_rig / (signal @ signal + 1e-300)
            for_rig = for_rig - np.outer(signal, growth)
        if rig.walls:
            for_rig = for_rig + flat(record.whiten(self.wall_change[1]))
        blocks = [*for_p, for_rig, *for_q[::-1]]
        of_p, of_rig, of_q = _laid_out([block.shape[1] for block in blocks])

        jacobian = np.concatenate(blocks, axis=1)
        gram = banded_gram(jacobian)
        for part, rescaling in zip(of_q, rescalings):
            if rescaling is not None:  # only now, as it fills the band
                jacobian = _less_outer(jacobian, gram, *rescaling, part)
        descent = jacobian.T @ self.residuals.ravel()
        hessian = gram.copy()
        priors = [(part, *source.p.penalty) for part, source in zip(of_p, self.sources)]
        priors.append((of_rig, rig.normals, np.eye(len(rig.normals), rig.size)))
        for part, source, directions in zip(of_q, self.sources, all_directions):
            priors.append((part, source.q.penalty @ source.q.vector, source.q.penalty @ directions))
        for part, residuals, slopes in filter(lambda prior: len(prior[1]), priors):
            hessian[part, part] += slopes.T @ slopes
            descent[part] -= slopes.T @ residuals
        if rig.pinned is not None:
            said, pull = marginal(hessian, descent, of_rig)
            hessian[of_rig, of_rig] += rig.pinned - said
            descent[of_rig] -= pull
        return Linearisation(
            jacobian, gram, hessian, descent, of_p, of_rig, of_q, all_directions, growth
        )

    def _free_directions(self, source: Source, columns: Array) -> tuple[Array, Array, Outer | None]:
        """The ways in which q may change; the readings' `columns` along them; and what to subtract.

        A parameter at its bound stays there unless the residuals pull it inward. If p could take
        over q's scale s, each direction e becomes e − s (γ·e) / (γ·s), where γ = Jᵀ W g: it then
        leaves the size of the prediction alone, and one of them is redundant.
        """
        vector, rescaling = source.q.vector, None
        if not (free := vector > source.q.lower).all():
            free |= self.residuals.ravel() @ columns > 0
        directions = np.eye(len(vector))
        if source.p.shares_scale and len(vector):
            scale = vector * source.q.heights
            signal = columns @ scale
            growth = signal @ columns
            free[abs(growth * scale).argmax()] = False
            if growth @ scale > 0 and free.any():
                shares = growth / (growth @ scale)
                directions -= scale[:, None] * shares
                rescaling = signal, shares[free]
        columns = columns if free.all() else columns.compress(free, axis=1)
        return directions[:, free], columns, rescaling

    def refined(self, iterations: int = 40, tolerance: float = 0.02) -> "Fit":
        """Step by (H + λ diag H) δ = descent, until the gain in χ² would be under `tolerance`."""
        fit, damping = self, _FIRST_DAMPING
        for _ in range(iterations):
            local = fit.linearised
            scales = np.sqrt(np.diag(local.hessian)).clip(min=1e-150)
            hessian, descent = local.hessian / np.outer(scales, scales), local.descent / scales
            damped = np.arange(len(scales)) >= fit.p.linear
            while True:
                step = np.linalg.solve(hessian + np.diag(damping * damped + 1e-14), descent)
                enough = tolerance * max(1, fit.cost / fit.record.count)
                # A small gain proves nothing while an untried damping may be its cause.
                if step @ descent < enough and not _LEAST_DAMPING < damping <= _FIRST_DAMPING:
                    return fit.marked(True)
                trial = fit.moved(step / scales)
                if trial is not None and trial.cost < fit.cost:
                    break
                if damping > _MOST_DAMPING:
                    return fit.marked(True)
                damping = max(10 * damping, 10 * _LEAST_DAMPING)
            # χ² has a kink wherever a switch meets a sample. Among hundreds, steps only dither.
            slack = (len(scales) - _SMOOTH_UP_TO) * _DITHER
            if fit.cost - trial.cost < slack and descent @ step < 10 * slack:
                return trial.marked(True)
            fit, damping = trial, damping / 30
        return fit.marked(False)

    def moved(self, step: Array) -> "Fit | None":
        """None if the step leaves some p's admissible set."""
        local, pairs = self.linearised, []
        rig = self.rig.moved(step[local.of_rig])
        for k, source in enumerate(self.sources):
            if (p := source.p.moved(step[local.of_p[k]])) is None:
                return None
            if k == 0 and local.growth.any():
                moved = rig.vector - self.rig.vector
                p = p.scaled(float(np.exp(np.clip(-local.growth @ moved, -1, 1))))
            change = local.all_directions[k] @ step[local.of_q[k]]
            pairs.append((p, source.q.at(source.q.vector + change)))
        others = tuple(Source.of(p, q, rig, self.record) for p, q in pairs[1:])
        return Fit.of(self.record, rig, *pairs[0], others)


def _less_outer(jacobian: Array, gram: Array, column: Array, shares: Array, part: slice) -> Array:
    """J − c sᵀ, with s the shares of one part. JᵀJ loses u sᵀ + s uᵀ, for u = Jᵀc − c·c s / 2."""
    row = np.zeros(len(gram))
    row[part] = shares
    change = (column @ jacobian - column @ column / 2 * row)[:, None] * row
    gram -= change + change.T
    return dger(-1, row, column, a=jacobian.T, overwrite_a=True).T


def _laid_out(sizes: list[int]) -> tuple[list[slice], slice, list[slice]]:
    """Where each p, the rig and each q lie, from the sizes of the blocks in their order."""
    ends, count = np.cumsum(sizes).tolist(), len(sizes) // 2
    slices = list(map(slice, [0, *ends], ends))
    return slices[:count], slices[count], slices[:count:-1]
