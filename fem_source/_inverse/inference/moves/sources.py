"""Moves on whole sources: birth, death, merging, splitting, and a change of place."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import after_step, real
from fem_source._inverse.data.record import Record
from fem_source._inverse.inference.climb import Climb, move
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.inference.moves.steps import (
    from_time_zero,
    jump_columns,
    remove_a_step,
    with_steps,
)
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.inference.sites import Plumes, Sites, usual_strength
from fem_source._inverse.model import priors
from fem_source._inverse.model.algebra import Cholesky, flat
from fem_source._inverse.model.field import FieldPlace
from fem_source._inverse.model.field_kernels import SeenPriors
from fem_source._inverse.model.histories import (
    EARLY_STARTS,
    CurveHistory,
    GivenHistory,
    History,
    StepHistory,
)
from fem_source._inverse.model.places import Compact
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.spot import SpotPlace
from fem_source._inverse.model.state import Source
from fem_source._inverse.rig.tolerances import DIRECTION

_STARTS, _FIELD_STARTS = 14, 8  # tried for a new source
_ORDERS = 0.4, 0.7, 0.95  # to start from, if the fractional order is unknown
_DIRECTIONS = np.linspace(-2, 2, 9)  # deviations, to start from if a flow may turn
_TRIALS = 2
_PROMISING = 10  # in χ²: the least gain to try one more source for
_DOUBTFUL = 25  # in χ² for each parameter: a source that is less certain is tried for removal
_AS_GOOD = 0.97  # of the best site's gain: the lattice costs even the right one a little
_NEAR = 0.2  # of the area's size: spots that may be one
_MIDDLING = 3  # among the smooth priors


@move(patience=10)
def add_a_source(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """With a single step. Rivals with one source too many are weighed too, to warn of them."""
    hypotheses, count = climb.hypotheses, len(climb.hypotheses.sought(fit))
    if hypotheses.field is not None:
        if count == 0:
            yield _first_field(fit, hypotheses, hypotheses.field)
    elif hypotheses.sites is not None and count < hypotheses.most + (climb.rivals is not None):
        starts = _each_direction(fit, hypotheses.sites) if count == 0 else [fit]
        scans = [new for start in starts for new in _newcomers(start, hypotheses, hypotheses.sites)]
        for _, base, source in sorted(scans, key=lambda new: -new[0])[: _TRIALS + 2 * (count == 0)]:
            yield base.with_sources([*base.sources, source])


@move(patience=10)
def remove_a_source(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """One whose weights could be zero, by Wald's test. The last stays, for `no_source`."""
    sought = climb.hypotheses.sought(fit)
    for k in sought * (len(sought) > 1):
        weights, block = fit.sources[k].weights, fit.state.blocks[k]
        covariance = fit.local.covariance[block.weights, block.weights]
        certainty = weights @ Cholesky(covariance).solve(weights)
        if certainty < _DOUBTFUL * (1 + fit.local.effective_parameters(block.whole)):
            yield fit.with_sources(without(fit, k))


@move()
def merge_two_spots(fit: Fit, climb: Climb) -> Iterator[Fit]:
    spots = [(k, s.place) for k, s in enumerate(fit.sources) if isinstance(s.place, SpotPlace)]
    for (i, a), (j, b) in combinations(spots, 2):
        spread = np.linalg.norm([fit.local.root[fit.state.blocks[k].shape][:-1] for k in (i, j)])
        gap = math.dist(a.centre, b.centre)
        if gap < _NEAR * a.grid.size + a.width + b.width + 3 * spread:
            powers = [abs(fit.sources[k].weights[0]) + 1e-100 for k in (i, j)]
            mean = np.average([a.vector, b.vector], axis=0, weights=powers)
            mean[-1] += gap**2 * powers[0] * powers[1] / sum(powers) ** 2 / len(a.centre)
            pair = fit.sources[i], fit.sources[j]
            first, second = (each.history.scaled(each.weights[0]) for each in pair)
            merged = Source.of(a.at(mean) or a, _sum(first, second, fit.record))
            yield fit.with_sources([*without(fit, i, j), merged])


@move()
def relocate_a_source(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """To the other site that best suits its history."""
    if (sites := climb.hypotheses.sites) is not None:
        for k in climb.hypotheses.sought(fit):
            if isinstance(fit.sources[k].place, Compact):
                yield from _relocations(fit, k, sites, 1)


@move(patience=15, reach=15)
def field_to_spot(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """A field can only blur a source that is narrower than its anchors, and mimics its delay."""
    sites = climb.hypotheses.sites
    if sites is not None and fit.sources and isinstance(fit.sources[0].place, FieldPlace):
        for start in fit, *from_time_zero(fit):
            yield from _relocations(start, 0, sites, _TRIALS)


@move(patience=30, reach=20)
def split_a_spot(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """One may stand for two that switch at about the same times. Each half starts with the whole
    history, and then sheds its spare steps.
    """
    hypotheses, trials = climb.hypotheses, []
    if hypotheses.sites is None or len(hypotheses.sought(fit)) >= hypotheses.most:
        return
    sites = hypotheses.sites.turned(fit.rig.angle)
    for k, q in with_steps(fit):
        columns, target, taken = _anew(fit, k, sites)
        strength = fit.sources[k].weights[0] * fit.sources[k].place.usual  # type: ignore[attr-defined]
        for pair in islice(sites.pairs(strength * columns, target, taken), _TRIALS):
            halves = [Source.of(sites.place(site), q) for site in pair]
            trials.append(refined(fit.with_sources([*without(fit, k), *halves]), 12, 0.3))
    prune = Climb(hypotheses, [[remove_a_step]], "none")
    for trial in sorted(trials, key=lambda trial: trial.misfit)[:_TRIALS]:
        by_chance = trial.local.effective_parameters() - fit.local.effective_parameters()
        if trial.misfit < fit.misfit - max(by_chance, 0) - _PROMISING / 2:
            yield prune(trial)


def without(fit: Fit, *indices: int) -> list[Source]:
    return [source for k, source in enumerate(fit.sources) if k not in indices]


def taken_by(fit: Fit, chosen: Array) -> Array:
    """T with T Tᵀ = J H⁻¹ Jᵀ, for the chosen parameters."""
    root = Cholesky(fit.local.hessian[np.ix_(chosen, chosen)]).inverse_root()
    return fit.local.jacobian[:, chosen] @ root


def first_field(fit: Fit, choices: SeenPriors, index: int) -> FieldPlace:
    """Under one prior, strong enough to explain the data with q = 1."""
    record, rig = fit.record, fit.rig
    bases = rig.applied(choices.kernels.bases)
    readings = real(after_step(record.times.clip(min=0), rig.rates)) @ bases
    finals = real(after_step(np.array(record.span[1:]), rig.rates))[0] @ bases
    usual = lambda root: float(usual_strength(np.linalg.norm(finals @ root, axis=1), record))
    columns = flat(fit.likelihood.whiten(readings))
    scale = priors.THRIFT * usual(choices.usual_root)
    return FieldPlace.of(
        choices, scale, index, 2 * usual(choices.roots[index]), columns.T @ columns
    )


def _starts(record: Record, hypotheses: Hypotheses, count: int) -> Array:
    if hypotheses.may_be_running and count == _FIELD_STARTS:
        return EARLY_STARTS * record.end
    rows = np.unique(np.linspace(0, len(record.edges) - 4, count).astype(int).clip(min=0))
    early = EARLY_STARTS * record.end if hypotheses.may_be_running else []
    return np.append(record.edges[rows], early)


def _first_field(fit: Fit, hypotheses: Hypotheses, choices: SeenPriors) -> Fit:
    """The best among starts all over the record, under a middling prior."""
    record, rig = fit.record, fit.rig
    starts = _starts(record, hypotheses, _FIELD_STARTS)
    histories: list[History] = [
        StepHistory.single(t, record, hypotheses.nonnegative) for t in starts
    ]
    if hypotheses.q is not None:
        histories = [GivenHistory(hypotheses.q, record.span[1])]
    index = choices.smooth[_MIDDLING] if len(choices.smooth) > 1 else 0
    trials = []
    for alpha in _ORDERS if rig.fits_alpha else [rig.alpha]:
        base = fit.with_rig(replace(rig, alpha=alpha).frozen())
        place = first_field(base, choices, index)
        trials += [base.with_sources([Source.of(place, q)]) for q in histories]
    best = min((refined(trial, 2) for trial in trials), key=lambda trial: trial.evidence)
    return best.with_rig(replace(rig, alpha=best.rig.alpha))


def _each_direction(fit: Fit, sites: Sites) -> list[Fit]:
    """Of a flow that may turn: a plume is too narrow for a descent to find its way."""
    prior = fit.rig.prior
    if not (isinstance(sites, Plumes) and fit.rig.expansion.widest_turn and prior.is_independent):
        return [fit]
    turn = prior.deviations * prior.of_kind(DIRECTION)
    return [fit.with_rig(fit.rig.shifted(share * turn)) for share in _DIRECTIONS]


def _newcomers(
    fit: Fit, hypotheses: Hypotheses, sites: Sites
) -> Iterator[tuple[float, Fit, Source]]:
    """Each with its gain in χ², and the fit that it is to join."""
    sites = sites.turned(fit.rig.angle)
    record, basis = fit.record, sites.basis(fit.rig)
    starts = _starts(record, hypotheses, _STARTS)
    columns = jump_columns(fit, basis.transpose(0, 2, 1).reshape(-1, basis.shape[1]), starts)
    columns = columns.reshape(len(basis), -1, len(record.times), len(starts)).swapaxes(1, 2)
    white = fit.likelihood.whiten(columns.reshape(*record.values.shape, -1))
    taken = fit.local.jacobian @ fit.local.root
    gains, strengths = sites.gains(white.reshape(columns.shape), fit.residuals, taken)
    gains = gains if hypotheses.may_cool else gains * (strengths > 0)
    count = len(hypotheses.sought(fit))
    for site in islice(sites.ranked(gains.max(axis=1), fit), _TRIALS + 2 * (count == 0)):
        if gains[site].max() > _PROMISING or count < hypotheses.fewest:
            q = StepHistory.single(starts[gains[site].argmax()], record, hypotheses.nonnegative)
            yield gains[site].max(), fit, Source.of(sites.place(site), q)


def _relocations(fit: Fit, k: int, sites: Sites, count: int) -> Iterator[Fit]:
    sites = sites.turned(fit.rig.angle)
    columns, target, taken = _anew(fit, k, sites)
    gains = sites.gains(columns[..., None], target, taken)[0][:, 0]
    for site in islice(sites.ranked(gains, fit), count):
        if gains[site] > _AS_GOOD * gains.max():
            yield fit.with_source(k, place=sites.place(site), weights=np.ones(1))


def _anew(fit: Fit, k: int, sites: Sites) -> tuple[Array, Array, Array]:
    """The basis's readings for source k's history, their target, and what the rest can do."""
    whiten, state = fit.likelihood.whiten, fit.state
    rest = np.ones(len(state.vector), dtype=bool)
    rest[state.blocks[k].whole] = False
    target = fit.residuals + whiten(state.signals[k])
    return whiten(state.relaxed[k] @ sites.basis(fit.rig)), target, taken_by(fit, rest)


def _sum(a: History, b: History, record: Record) -> History:
    """Jumps within an interval of each other become one."""
    if isinstance(a, CurveHistory):
        return a.at(a.vector + b.ramps(a.knots))
    if not isinstance(b, StepHistory):
        return _sum(b, a, record)
    assert isinstance(a, StepHistory)
    starts, jumps = np.append(a.starts, b.starts), np.append(a.jumps, b.jumps)
    order = np.argsort(starts)
    firsts = np.flatnonzero(np.diff(starts[order], prepend=-np.inf) > record.interval)
    starts = starts[order][firsts]
    is_pinned = bool(starts[0] == 0) and (a.is_pinned or b.is_pinned)
    return a.with_jumps(starts, np.add.reduceat(jumps[order], firsts), is_pinned)
