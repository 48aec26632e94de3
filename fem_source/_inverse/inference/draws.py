"""Draws from the posterior, as a mixture of Laplace approximations about its modes.

Each mode has the weight of its evidence. Within one, the noise's own uncertainty makes the normal a
Student's t, a field is mixed over all its priors, and draws keep to the bounds and to the body.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from fem_source._base.types import Array
from fem_source._inverse.inference.field_mixture import FieldMixture
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.inference.mirror import within_reach
from fem_source._inverse.inference.scale import along_the_scale
from fem_source._inverse.inference.search import Modes
from fem_source._inverse.model.algebra import Cholesky, inverse, stratified
from fem_source._inverse.model.field import FieldPlace
from fem_source._inverse.model.histories import CurveHistory, StepHistory
from fem_source._inverse.model.places import Compact
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.priors import IDEAL_LOGGER
from fem_source._inverse.model.state import Block, Source
from fem_source._inverse.rig.tolerances import GAIN, OF_BODY

DRAWS = 1000
# The one widening: draws come from the posterior to the power 1 / TEMPERATURE. No real source comes
# from the priors, and a Gaussian cannot follow a curved ridge.
TEMPERATURE = 2.5
_FEWEST = 5  # draws, for a mode to be worth its linearisation
_MOST_LOG = 3  # of such a factor
_FOR_A_MEAN = 400  # draws
_ATTEMPTS = 20  # to draw places that lie in the body


@dataclass(frozen=True, eq=False)
class SourceDraws:
    """Of one source, in one mode."""

    source: Source
    strengths: Array  # that multiply its history; 1 for a field
    shapes: Array  # (draws, n): the place's shape, or a field's values at the anchors
    paths: tuple[Array, Array, Array | None]  # the history's starts, levels and slopes, by draw
    lags: Array  # empty if it has none
    flows: Array  # the flow's flux over that of its table, and over the stated one: (2, draws)


@dataclass(frozen=True, eq=False)
class ModeDraws:
    fit: Fit
    sources: list[SourceDraws]
    errors: Array  # (draws, unknowns): the rig's
    alphas: Array
    mixture: FieldMixture | None

    def __len__(self) -> int:
        return len(self.errors)


def posterior_draws(modes: Modes, hypotheses: Hypotheses) -> list[ModeDraws]:
    """The best mode's come first."""
    rivals = [rival for rival in modes.rivals if not hypotheses.violations(rival.light)]
    leads = np.array([0, *(rival.evidence - modes.best.evidence for rival in rivals)]).clip(min=0)
    weights = np.exp(-leads / 2 / TEMPERATURE)
    weights[1:] *= weights[1:] / weights.sum() > _FEWEST / DRAWS
    counts = np.bincount(stratified(weights, DRAWS), minlength=len(weights))
    random = np.random.default_rng(0)
    return [
        mode_draws(rivals[i - 1].fit if i else modes.best, counts[i], TEMPERATURE, random)
        for i in np.flatnonzero(counts)
    ]


def mode_draws(fit: Fit, count: int, temperature: float, random: np.random.Generator) -> ModeDraws:
    widths = temperature**0.5 * _noise_factors(fit, count, random)
    fit = _across_the_cut(fit) if fit.rig.is_held else fit
    fit = _with_free_dates(fit) if fit.record.is_zero_arbitrary else fit
    state = fit.state
    mixture = field = None
    if state.sources and isinstance(state.sources[0].place, FieldPlace):
        mixture = FieldMixture(fit)
        field = mixture.draw(widths, temperature, random)
        normals = random.standard_normal((count, len(mixture.others_root))) * widths[:, None]
        vectors = np.tile(state.vector, (count, 1))
        vectors[:, mixture.others] += mixture.following(field) + normals @ mixture.others_root.T
        vectors = _bounded(vectors, fit)
        field *= np.exp(-(vectors - state.vector)[:, state.rig_block] @ fit.local.growth)[:, None]
    else:
        vectors = _admissible(fit, widths, random)
    of_rig = vectors[:, state.rig_block]
    errors, factors = along_the_scale(fit.rig, fit.rig.errors_at(of_rig), temperature, random)
    sources = []
    for source, block in zip(state.sources, state.blocks):
        strengths, shapes = np.ones(count), vectors[:, block.shape]
        if isinstance(source.place, Compact):
            strengths = factors * source.place.usual * _weights(fit, block, vectors)
        elif field is not None:
            shapes = factors[:, None] * field
        q, own = source.history, vectors[:, block.history]
        lags = own[:, -1] if isinstance(q, StepHistory) and q.lag else np.zeros(0)
        sources.append(
            SourceDraws(source, strengths, shapes, q.paths(own), lags, fit.rig.flux_factors(errors))
        )
    alphas = of_rig[:, -1].clip(0, 1) if fit.rig.fits_alpha else np.full(count, fit.rig.alpha)
    return ModeDraws(fit, sources, errors, alphas, mixture)


def with_mean_curves(fit: Fit) -> Fit:
    """A curve that its bound holds at zero in places is sharper at the mode than in nearly any
    draw. In a flow, which blurs the history much, the mean of its draws is the better answer.
    """
    state, sources = fit.state, list(fit.sources)
    for k, (source, block) in enumerate(zip(fit.sources, state.blocks)):
        if fit.record.has_flow and isinstance(q := source.history, CurveHistory) and q.nonnegative:
            local, random = fit.local, np.random.default_rng(0)
            normals = random.standard_normal((_FOR_A_MEAN // 2, len(state.vector)))
            centre = state.vector + local.covariance @ (local.descent - fit.tilt / 2)
            vectors = _bounded(centre + np.vstack([normals, -normals]) @ local.root.T, fit)
            sources[k] = replace(source, history=q.at(vectors[:, block.history].mean(axis=0)))
    if tuple(sources) == fit.sources:
        return fit
    return Fit(fit.likelihood, state.with_sources(sources), fit.converged)


def _weights(fit: Fit, block: Block, vectors: Array) -> Array:
    """A strength makes up for the rig's values by factors, and not by sums as in the Gaussian."""
    row, first = block.weights.start, fit.state.rig_block.start
    if not fit.rig.prior.is_independent:
        return vectors[:, row]
    rows = first + np.flatnonzero(fit.rig.prior.of_kind(GAIN, *OF_BODY))
    weight = fit.state.vector[row]
    slopes = np.linalg.lstsq(fit.local.root[rows].T, fit.local.root[row])[0] / (weight or 1)
    logs = ((vectors - fit.state.vector)[:, rows] @ slopes).clip(-_MOST_LOG, _MOST_LOG)
    return (vectors[:, row] - weight * logs) * np.exp(logs)


def _across_the_cut(fit: Fit) -> Fit:
    """A rig that was held keeps its prior, and the rest follow it to first order.

    So its Schur complement in the Hessian becomes the identity.
    """
    free = Fit(fit.likelihood, fit.state.with_rig(fit.rig.loosened()), fit.converged)
    own, local = free.state.normals_block, free.local
    schur = inverse(local.covariance[own, own])
    hessian, zeros = local.hessian.copy(), 0 * local.descent
    hessian[own, own] += np.eye(len(schur)) - schur
    vars(free).update(local=replace(local, hessian=hessian, descent=zeros), tilt=zeros)
    return free


def _with_free_dates(fit: Fit) -> Fit:
    """A curve's prior was fitted to when it runs, but would be as likely at any other time. So the
    Hessian loses the prior's hold on a shift δ, which changes q by −δ q′.
    """
    local, hessian = fit.local, fit.local.hessian.copy()
    for source, block in zip(fit.sources, fit.state.blocks):
        if isinstance(q := source.history, CurveHistory):
            shift = q.whitener @ np.gradient(q.values, q.knots)
            hold = shift @ q.whitener / np.sqrt(shift @ shift + (4 / fit.record.end) ** 2)
            hessian[block.history, block.history] -= np.outer(hold, hold)
    freed = Fit(fit.likelihood, fit.state, fit.converged)
    vars(freed).update(local=replace(local, hessian=hessian), tilt=fit.tilt)
    return freed


def _noise_factors(fit: Fit, count: int, random: np.random.Generator) -> Array:
    """Draws of the noise's size over its estimate. Each of a sensor's hyperparameters rests on a
    share of the readings that the fit leaves free.
    """
    likelihood = fit.likelihood
    if likelihood.noise.is_stated:
        return np.ones(count)
    each = 2 if likelihood.noise.logger == IDEAL_LOGGER else 5
    free = likelihood.count - fit.local.effective_parameters()
    sensors = 1 if fit.record.are_samples else likelihood.used.any(axis=1).sum()
    freedom = max(3.0, free / (each * sensors))
    return np.sqrt(freedom / random.chisquare(freedom, count))


def _admissible(fit: Fit, widths: Array, random: np.random.Generator) -> Array:
    """By rejection. What is still outside after many attempts gives way to a draw that is not."""
    state, local = fit.state, fit.local
    centre = _centre(fit)
    reaches = [within_reach(fit, k) for k in range(len(state.sources))]
    vectors, pending = np.tile(state.vector, (len(widths), 1)), np.arange(len(widths))
    for _ in range(_ATTEMPTS):
        normals = random.standard_normal((len(pending), len(centre))) * widths[pending, None]
        trials = _bounded(centre + normals @ local.root.T, fit)
        inside = np.ones(len(pending), dtype=bool)
        for source, block, reach in zip(state.sources, state.blocks, reaches):
            inside &= source.place.admits(trials[:, block.shape])
            if reach is not None:
                inside &= trials[:, block.shape] @ reach[0] < reach[1]
        vectors[pending[inside]] = trials[inside]
        if len(pending := pending[~inside]) == 0:
            return vectors
    if len(done := np.setdiff1d(np.arange(len(widths)), pending)):
        vectors[pending] = vectors[random.choice(done, len(pending))]
    return vectors


def _centre(fit: Fit) -> Array:
    """Where a bound holds the fit back, the Gaussian's centre lies beyond it."""
    state, local = fit.state, fit.local
    return state.vector + local.covariance @ (local.descent * (state.vector <= state.lower))


def _bounded(vectors: Array, fit: Fit) -> Array:
    """Each row's nearest point within the bounds, in the posterior's metric.

    That is randomise-then-optimise. It puts mass on a bound itself, as befits a spot that may be a
    point, or a level that may be off. With the covariance (U Uᵀ)⁻¹ of the bounded coordinates x,
    their distances s from the bounds minimise |Uᵀ (s − x + lower)|².
    """
    lower = fit.state.lower
    rows = np.flatnonzero((vectors < lower).any(axis=0))
    if len(rows) == 0:
        return vectors
    covariance, slack = fit.local.covariance[rows], vectors[:, rows] - lower[rows]
    root = Cholesky(covariance[:, rows]).inverse_root()
    scales, found = np.linalg.norm(root, axis=1), slack.copy()
    for i in np.flatnonzero((slack < 0).any(axis=1)):
        found[i] = nnls(root.T / scales, slack[i] @ root, maxiter=50 * len(rows))[0] / scales
    bounded = vectors + (found - slack) @ root @ (root.T @ covariance)
    bounded[:, rows] = lower[rows] + found
    return np.maximum(bounded, lower)
