"""Moves on the change points of one source."""

from collections.abc import Iterator

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import after_step, lagged, real
from fem_source._inverse.inference.climb import Climb, move
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.inference.tuning import with_best_priors
from fem_source._inverse.model.algebra import flat
from fem_source._inverse.model.field import FieldPlace
from fem_source._inverse.model.histories import CurveHistory, History, StepHistory
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.tails import tails

MANY = 24  # steps of one source, beyond which they are searched a window at a time
_TRIALS = 2  # of each move
_CANDIDATES = 200  # switch times tried in one scan
_PROMISING, _FOR_A_PAIR = 5, 12  # in χ²: the least gain to try a jump for, and more for a second
_DOUBTFUL = 50  # in χ²: a jump that is less certain than this is tried for removal
_ALIKE = 0.9995  # the cosine above which two candidate jumps cannot be fitted as a pair
_EARLY = 0.25  # of the record: a later start cannot be a mere delay
_SURELY_LATE = 20  # deviations after zero: such a start is not tried there
_PRIORS_WORTH = 100  # in evidence: the most that a second choice of a field's prior may gain
_SPLIT = 3  # intervals: closer jumps of one sign may be one switch that a wrong p has split
_STAND_INS, _SMALL = 4, 0.1  # how many; of the largest level

Proposal = tuple[float, int, StepHistory]  # its merit to first order, the source, and its history


def with_steps(fit: Fit, most: float = MANY) -> Iterator[tuple[int, StepHistory]]:
    for k, source in enumerate(fit.sources):
        if isinstance(source.history, StepHistory) and len(source.history.starts) <= most:
            yield k, source.history


def stand_ins(fit: Fit, steps: StepHistory) -> int:
    """How many steps are small, brief or part of a staircase, if several are."""
    jumps = steps.jumps
    follows = np.append(False, jumps[1:] * jumps[:-1] > 0)
    brief = np.diff(steps.starts, append=steps.end) < _SPLIT * fit.record.interval
    count = int((follows | small_steps(steps) | brief).sum())
    return count if count >= _STAND_INS else 0


def small_steps(steps: StepHistory) -> Array:
    return abs(steps.jumps) < _SMALL * abs(steps.levels).max()


def without_small_steps(q: History) -> History:
    """The smallest goes first, and its jump to its nearer neighbour."""
    while isinstance(q, StepHistory) and small_steps(q).any():
        q = _without(q, int(abs(q.jumps).argmin()))
    return q


def is_plain(fit: Fit) -> bool:
    """Whether every history is given, or is steps that do not seem to stand in for anything."""
    has_curve = any(isinstance(source.history, CurveHistory) for source in fit.sources)
    return not (has_curve or any(stand_ins(fit, q) for _, q in with_steps(fit, np.inf)))


def from_time_zero(fit: Fit) -> Iterator[Fit]:
    """With all of one source's switches moved earlier together, if it starts a little late."""
    for k, q in with_steps(fit, np.inf):
        if not q.is_pinned and 0 <= q.starts[0] < _EARLY * q.end:
            yield fit.with_source(k, history=q.with_starts(q.starts - q.starts[0], True))


def jump_columns(fit: Fit, amplitudes: Array, starts: Array, lag: float = 0) -> Array:
    """(rows of amplitudes, times, starts): the readings of a unit jump at each start."""
    record = fit.record
    longest = 1.01 * record.end - min(starts.min(), record.origin)
    lags = np.append(0, np.geomspace(1 / fit.rig.rates[-1].real, longest, 1500))

    def interpolated(times: Array, rates: Array, amplitudes: Array) -> Array:
        stepped = after_step(lags, rates).T
        responses = real(amplitudes @ stepped) if lag else amplitudes @ real(stepped)
        where = np.interp(times[:, None] - starts, lags, np.arange(len(lags)))
        rows = np.minimum(where.astype(int), len(lags) - 2)
        return responses[:, rows] + (where - rows) * np.diff(responses)[:, rows]

    def exact(times: Array, rates: Array, amplitudes: Array) -> Array:
        order, ones = np.argsort(starts), np.ones((len(starts), len(rates)))
        left = tails(times, starts[order], ones, rates, amplitudes / rates)
        steady = (amplitudes @ (1 / rates))[:, None, None] * (times[:, None] > starts)
        return steady - left[..., np.argsort(order)]

    # Means are differences of an integral, which interpolation is too rough for.
    rates, shares = (
        lagged(fit.rig.rates, amplitudes.T, lag) if lag else (fit.rig.rates, amplitudes.T)
    )
    return record.sampled(interpolated if record.bins is None else exact, rates, shares.T)


@move()
def remove_a_step(fit: Fit, climb: Climb) -> Iterator[Fit]:
    return _best(fit, [each for k, q in with_steps(fit) for each in _removals(fit, k, q)])


@move()
def add_a_step(fit: Fit, climb: Climb) -> Iterator[Fit]:
    return _best(fit, [each for k, q in with_steps(fit) for each in _additions(fit, k, q)], 1)


@move()
def swap_a_step(fit: Fit, climb: Climb) -> Iterator[Fit]:
    for richer in list(add_a_step.proposals(fit, climb))[:1]:
        yield from remove_a_step.proposals(refined(richer, 6, 0.3), climb)


@move()
def pin_or_free_the_start(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """A later start and a more distant source both delay the signal, so all switches move too."""
    for k, q in with_steps(fit, np.inf):
        if q.is_pinned:
            yield fit.with_source(k, history=q.with_starts(q.starts, False))
        elif q.may_be_pinned and q.begin == 0 <= q.starts[0] < _EARLY * q.end:
            row = fit.local.root[fit.state.blocks[k].history][q.timings][0]
            if q.starts[0] > _SURELY_LATE * np.linalg.norm(row):
                continue
            yield fit.with_source(k, history=q.with_starts(q.starts - q.starts[0], True))
            if len(q.starts) > 1:
                yield fit.with_source(k, history=q.with_starts(np.append(0, q.starts[1:]), True))


@move(patience=4)
def trade_delay_for_distance(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """The same for a field, whose prior must follow. A narrow source that starts early reads nearly
    like a wider one that starts later.
    """
    for k, q in with_steps(fit, np.inf):
        is_early = q.may_be_pinned and 0 <= q.starts[0] < _EARLY * q.end
        if isinstance(fit.sources[k].place, FieldPlace) and is_early:
            start = 2.5 * fit.record.interval if q.is_pinned else 0
            shifted = q.with_starts(q.starts - q.starts[0] + start, True)
            trial = with_best_priors(fit.with_source(k, history=shifted))
            trial = refined(trial, 8, 0.1, target := fit.evidence + _PRIORS_WORTH)
            if trial.evidence > target:
                continue
            trial = with_best_priors(trial)
            if q.is_pinned:
                found = trial.sources[k].history
                assert isinstance(found, StepHistory)
                trial = trial.with_source(k, history=found.with_starts(found.starts, False))
            yield trial


@move(patience=8)
def join_split_switches(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """A p that is slightly off splits every switch in two, so they must be joined all at once."""
    for k, q in with_steps(fit, np.inf):
        jumps = q.jumps
        close = (np.diff(q.starts) < _SPLIT * fit.record.interval) & (jumps[1:] * jumps[:-1] > 0)
        if close.any():
            groups = np.append(0, np.cumsum(~close))
            totals = np.bincount(groups, jumps)
            starts = np.bincount(groups, abs(jumps) * q.starts) / abs(totals).clip(min=1e-300)
            joined = q.with_jumps(starts - q.is_pinned * starts[0], totals, q.is_pinned)
            yield with_best_priors(refined(with_best_priors(fit.with_source(k, history=joined)), 8))


@move()
def nudge_a_switch(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """The misfit has a kink where a switch crosses a sample, so try beyond the nearest one."""
    edges, proposals = fit.record.edges, []
    for k, q in () if fit.record.has_flow else with_steps(fit):
        spreads = np.linalg.norm(fit.local.root[fit.state.blocks[k].history][q.timings], axis=1)
        for j, spread in enumerate(spreads, int(q.is_pinned)):
            nearest = abs(edges - q.starts[j]).argmin()
            interval = edges[max(nearest, 1)] - edges[max(nearest, 1) - 1]
            gap = edges[nearest] - q.starts[j]
            if abs(gap) < 3 * spread + 0.15 * interval and spread < 0.5 * interval:
                starts = q.starts.copy()
                starts[j] = max(edges[nearest] + np.copysign(0.3 * interval, gap), q.begin)
                proposals.append((-abs(gap) / spread, k, q.with_starts(starts, q.is_pinned)))
    return _best(fit, proposals, 1)


def _best(fit: Fit, proposals: list[Proposal], more: int = 0) -> Iterator[Fit]:
    for _, k, history in sorted(proposals, key=lambda each: -each[0])[: _TRIALS + more]:
        yield fit.with_source(k, history=history)


def _removals(fit: Fit, k: int, q: StepHistory) -> Iterator[Proposal]:
    """Without a jump that Wald's test doubts. Its rise goes to its nearer neighbour."""
    if len(q.starts) == 1:
        return
    jumps, values = q.jumps, fit.local.root[fit.state.blocks[k].history][: q.heights]
    levels = np.pad(values, ((0, 1), (0, 0)))[q.groups]
    variances = (np.diff(levels, axis=0, prepend=0) ** 2).sum(axis=1)
    certainty = jumps**2 / variances.clip(min=1e-12 * (jumps**2).max() + 1e-300)
    for j in np.flatnonzero(certainty < _DOUBTFUL).tolist():
        yield -certainty[j], k, (fewer := _without(q, j))
        if q.is_pinned and j == 0 and fewer.starts[0] < _EARLY * q.end:
            yield -certainty[j], k, fewer.with_starts(fewer.starts - fewer.starts[0], True)


def _without(q: StepHistory, j: int) -> StepHistory:
    starts, rest = np.delete(q.starts, j), np.delete(q.jumps, j)
    rest[abs(starts - q.starts[j]).argmin()] += q.jumps[j]
    return q.with_jumps(starts, rest, q.is_pinned and j > 0)


def _additions(fit: Fit, k: int, q: StepHistory) -> Iterator[Proposal]:
    """With the one or two jumps that the score test calls for most."""
    local, edges, own = fit.local, fit.record.edges, fit.state.blocks[k].history
    if len(edges) < 4 or len(q.starts) >= fit.likelihood.count // 4:
        return
    rows = np.unique(np.linspace(0, len(edges) - 3, _CANDIDATES).astype(int))
    candidates = np.append(edges[0], (edges[rows] + edges[rows + 1]) / 2)[int(q.is_pinned) :]
    columns = jump_columns(fit, fit.state.amplitudes[k], candidates, q.lag)
    columns = flat(fit.likelihood.whiten(columns))
    whole, overlap = columns.T @ columns, columns.T @ local.jacobian
    gram, pull = local.freed(whole, overlap, fit.residuals.ravel() @ columns)
    norms = np.diag(gram).clip(min=1e-9 * np.diag(whole) + 1e-200)
    gains = pull**2 / norms

    def adding(chosen: Array, jumps: Array) -> StepHistory:
        change = local.covariance[own] @ (-jumps @ overlap[chosen])
        change[q.heights :] = 0
        base = q.at(q.vector + change)
        assert isinstance(base, StepHistory)
        starts = np.append(base.starts, candidates[chosen])
        is_pinned = bool(starts.min() == 0) and (q.is_pinned or 0 in chosen)
        return base.with_jumps(starts, np.append(base.jumps, jumps), is_pinned)

    padded = np.pad(gains, 1)
    peaks = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]) & (gains > _PROMISING))
    for i in peaks[np.argsort(-gains[peaks])[:_TRIALS]]:
        yield gains[i], k, adding(np.array([i]), pull[[i]] / norms[i])

    cosines, scaled = gram / np.outer(np.sqrt(norms), np.sqrt(norms)), pull / np.sqrt(norms)
    paired = gains[:, None] + gains - 2 * cosines * np.outer(scaled, scaled)
    paired = np.where(abs(cosines) < _ALIKE, paired / (1 - cosines**2).clip(min=1e-3), 0)
    pair = np.array(np.unravel_index(np.triu(paired, 1).argmax(), paired.shape))
    if paired[*pair] > gains.max() + _FOR_A_PAIR:
        block = cosines[*pair] * (1 - np.eye(2)) + np.eye(2)
        jumps = np.linalg.solve(block, scaled[pair]) / np.sqrt(norms[pair])
        yield paired[*pair] - _FOR_A_PAIR, k, adding(pair, jumps)
