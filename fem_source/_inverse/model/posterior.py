"""The posterior at one state, and Laplace's approximation about it (Tierney and Kadane 1986).

    cost     = |W (d − g)|² + the priors' costs
    evidence = cost + the densities' constants + log det (H / 2π)

Here d are the readings, g their prediction, W whitens the noise, and H is Gauss-Newton's Hessian of
half the cost. The evidence is −2 log of the joint probability of the data and of this structure. It
is the only score: lower is better, whatever two fits of one record differ in.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.data.record import Record
from fem_source._inverse.model import priors
from fem_source._inverse.model.algebra import Cholesky, flat
from fem_source._inverse.model.field import FieldPlace
from fem_source._inverse.model.histories import CurveHistory
from fem_source._inverse.model.likelihood import Likelihood
from fem_source._inverse.model.state import Source, State
from fem_source._inverse.rig.disturbances import VaryingLoss
from fem_source._inverse.rig.state import RigState

_STIFF = 1e6  # the least precision with which a gauge holds


@dataclass(frozen=True, eq=False)
class Linearisation:
    """cost(δ) ≈ cost − 2 δ·descent + δ·hessian·δ.

    p and q share a scale, so each q has a gauge: it may not change the size of its signal. That is
    a stiff term in the Hessian, whose own share of the determinant is taken off again.
    """

    jacobian: Array  # (sensors × times, parameters), whitened
    gram: Array  # JᵀJ
    gauges: Array  # (n, parameters): the Hessian holds their Gram matrix
    log_stiffness: float
    hessian: Array
    descent: Array
    # A field's strength follows the rig, as exp(−growth·δ), so that its signal keeps its size.
    growth: Array

    @cached_property
    def cholesky(self) -> Cholesky:
        return Cholesky(self.hessian)

    @cached_property
    def root(self) -> Array:
        """Of the covariance."""
        return self.cholesky.inverse_root()

    @cached_property
    def covariance(self) -> Array:
        return self.root @ self.root.T

    @property
    def log_volume(self) -> float:
        """log det (H / 2π), along the gauges."""
        free = len(self.descent) - len(self.gauges)
        return self.cholesky.log_determinant - self.log_stiffness - free * priors.LOG_2PI

    def effective_parameters(self, part: slice = slice(None)) -> float:
        """How many the data determine: the trace of JᵀJ H⁻¹, or of a part of it."""
        return float((self.gram * self.covariance)[part].sum())

    def freed(self, gram: Array, overlap: Array, pull: Array) -> tuple[Array, Array]:
        """The score test (Rao 1948). For new whitened columns c with cᵀc, cᵀJ and cᵀr as given:
        their information and their score, once the present parameters have taken up what they can.
        """
        taken = overlap @ self.root
        return gram - taken @ taken.T, pull - taken @ (self.descent @ self.root)


@dataclass(frozen=True, eq=False)
class Fit:
    likelihood: Likelihood
    state: State
    converged: bool = False

    @property
    def record(self) -> Record:
        return self.likelihood.record

    @property
    def rig(self) -> RigState:
        return self.state.rig

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.state.sources

    @cached_property
    def residuals(self) -> Array:
        """W (d − g)."""
        return self.likelihood.whiten(self.record.values - self.state.predicted)

    @property
    def misfit(self) -> float:
        """χ²."""
        return float(np.vdot(self.residuals, self.residuals))

    @cached_property
    def cost(self) -> float:
        return self.misfit + self.state.prior.cost

    @cached_property
    def evidence(self) -> float:
        kind = priors.logger(self.likelihood.noise.logger, self.rig.prior.chosen_kind)
        prior = self.state.prior
        constants = self.likelihood.constant + prior.constant + prior.choice + kind
        return self.cost + constants + self.local.log_volume

    @cached_property
    def local(self) -> Linearisation:
        state = self.state
        jacobian, gram = self.likelihood.with_gram(state.jacobian)
        growth = np.zeros(state.rig.size)
        gauges, log_stiffness = [], 0.0
        for source, block in zip(state.sources, state.blocks):
            signal = jacobian[:, block.weights] @ source.weights
            square = float(signal @ signal) + 1e-200
            if isinstance(source.place, FieldPlace):
                by_rig = jacobian[:, state.rig_block]
                growth = signal @ by_rig / square
                by_rig -= np.outer(signal, growth)
                gram[state.rig_block] = by_rig.T @ jacobian
                gram[:, state.rig_block] = gram[state.rig_block].T.copy()
            if source.history.heights:
                row = np.zeros(jacobian.shape[1])
                row[block.history] = signal @ jacobian[:, block.history] / square
                gauges.append(np.sqrt(square + _STIFF) * row)
                log_stiffness += np.log(square + _STIFF)
        rows = np.reshape(gauges, (len(gauges), jacobian.shape[1]))
        hessian = gram + state.prior.precision + rows.T @ rows
        descent = self.residuals.ravel() @ jacobian + state.prior.descent
        return Linearisation(jacobian, gram, rows, log_stiffness, hessian, descent, growth)

    @cached_property
    def volume_slopes(self) -> list[Array | None]:
        """For each source with a curve: (sensors, rates), the derivative of log det H by its
        amplitudes, through the curve's columns J_k. That is 2 Σ_k (J H⁻¹)_k · ∂J_k.

        A curve has so many parameters that the joint mode is biased: it favours whichever p and rig
        let a calmer q do. This slope of the evidence takes the bias away again.
        """
        state = self.state
        slopes: list[Array | None] = [None] * len(state.sources)
        for k, (source, block) in enumerate(zip(state.sources, state.blocks)):
            has_others = len(source.weights) + len(source.place.shape) + state.rig.size > 1
            if isinstance(source.history, CurveHistory) and has_others:
                rates, local = state.rig.rates, self.local
                pulls = local.jacobian @ local.covariance[:, block.history]
                pulls = self.likelihood.whiten_adjoint(pulls.reshape(*self.residuals.shape, -1))
                slopes[k] = 2 * self.record.summed(source.history.column_sums, rates, pulls)
        return slopes

    @cached_property
    def tilt(self) -> Array:
        """The same, by the parameters."""
        state, rig = self.state, self.rig
        tilt = np.zeros(len(state.vector))
        for source, block, slope in zip(state.sources, state.blocks, self.volume_slopes):
            if slope is not None:
                by_place = rig.applied(source.place.slopes(source.weights))
                tilt[block.place] = np.tensordot(slope, by_place)
                tilt[state.rig_block] += np.tensordot(slope, rig.slopes(source.table))
                tilt[state.rig_block] -= self.local.growth * (tilt[block.weights] @ source.weights)
        return tilt

    def under(self, likelihood: Likelihood) -> "Fit":
        """The same state, with other weights."""
        return Fit(likelihood, self.state, self.converged)

    def with_sources(self, sources: Iterable[Source]) -> "Fit":
        end = self.record.end
        state = self.state.with_sources(source.normalised(end) for source in sources)
        return projected(self.likelihood, state)

    def with_source(self, k: int, **changes: object) -> "Fit":
        """With another place or history for the k-th."""
        source = replace(self.sources[k], **changes)  # type: ignore[arg-type]
        if len(source.weights) != source.place.basis.shape[-1]:
            source = Source.of(source.place, source.history)
        return self.with_sources([*self.sources[:k], source, *self.sources[k + 1 :]])

    def with_rig(self, rig: RigState) -> "Fit":
        state = State(self.record, rig, self.sources, disturbed=self.state.disturbed_on(rig))
        return projected(self.likelihood, state)

    def with_tails(self, tailed: tuple[str, ...]) -> "Fit":
        if tailed == self.rig.prior.tailed:
            return self
        return Fit(self.likelihood, self.state.with_rig(self.rig.with_tails(tailed)))

    def moved(self, step: Array, tilt: Array | None = None) -> "Fit | None":
        """None if the step leaves some place's admissible set."""
        state, vector = self.state, self.state.vector + step
        rig = self.rig.moved(step[state.rig_block])
        sources = []
        for source, block in zip(state.sources, state.blocks):
            if (place := source.place.at(vector[block.shape])) is None:
                return None
            if isinstance(place, FieldPlace) and rig.size:
                growth = self.local.growth @ (rig.vector - self.rig.vector)
                place = place.scaled(source.weights, float(np.exp(np.clip(-growth, -1, 1))))[0]
            sources.append(Source(place, source.weights, source.history.at(vector[block.history])))
        moved = State(self.record, rig, sources, disturbed=vector[state.disturbed_block])
        return projected(self.likelihood, moved, tilt)


def projected(likelihood: Likelihood, state: State, tilt: Array | None = None) -> Fit:
    """Variable projection (Golub and Pereyra 1973): with the best weights, and the best
    normals of any disturbances, for the rest.

    They solve (FᵀF + P) w = Fᵀ W d − tilt / 2, where F holds each weight's whitened readings.
    """
    fixed, columns, precisions = state.from_drives, [], []
    for source, y in zip(state.sources, state.relaxed):
        if len(source.weights):
            columns.append(y @ state.rig.applied(source.place.basis))
            precisions.append(source.place.weights_prior(source.weights).precision.diagonal())
        else:
            fixed = fixed + state.rig.applied(source.table) @ y.T
    if len(state.disturbed):
        precisions.append(state.disturbed_prior.precision.diagonal())
    if not precisions:
        return Fit(likelihood, state)
    target = likelihood.whitened_values
    target = target - likelihood.whiten(fixed) if fixed.any() else target
    white = flat(_with_disturbances(likelihood, state.rig, columns))
    precision = white.T @ white
    precision.flat[:: len(precision) + 1] += np.concatenate(precisions)
    pull = target.ravel() @ white
    if tilt is not None:
        linear = [*(block.weights for block in state.blocks), state.disturbed_block]
        pull -= np.concatenate([tilt[block] for block in linear]) / 2
    weights = Cholesky(precision).solve(pull)
    fit = Fit(likelihood, state.with_weights(weights))
    vars(fit)["residuals"] = target - (white @ weights).reshape(target.shape)  # known already
    return fit


def _with_disturbances(likelihood: Likelihood, rig: RigState, columns: list[Array]) -> Array:
    """Whitened. A varying loss comes last, and its many shapes do not move with the rig."""
    disturbed = rig.disturbance_columns(likelihood.record.times)
    if not isinstance(loss := rig.present_disturbances.get(VaryingLoss.name), VaryingLoss):
        return likelihood.whiten(np.dstack([*columns, disturbed]))
    others, shapes = np.split(disturbed, [-loss.count], axis=2)
    held = likelihood.remembered.get(loss, lambda: likelihood.whiten(shapes))
    return np.dstack([likelihood.whiten(np.dstack([*columns, others])), held])
