"""Find how many steps q has, and where: greedy moves, each judged by the fit's score."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import Q
from fem_source._inverse.fit.tuning import tuned, with_best_prior
from fem_source._inverse.history.steps import StepQ, steps_of
from fem_source._inverse.history.switch_times import scan
from fem_source._inverse.history.windows import Windows

_MANY = 24  # steps, beyond which they are searched a window at a time
_MORE_IF_TRUSTED = 5  # steps in one search: needing more is a sign of something else
_SWEEPS, _REVISITS = 4, 3
_CANDIDATES = 200  # switch times tried in one scan
_EARLY = 0.25  # of the record: a later start cannot be a mere delay
_GAIN = 0.5  # in the score, for a move to be worth making
_DOUBTFUL = 8  # prices: a jump that is less certain than this is tried for removal
_ALIKE = 0.9995  # the cosine above which two candidate jumps cannot be fitted as a pair
_SPLIT = 3  # intervals: closer jumps of one sign may be one switch that a wrong p has split


def search(fit: Fit, most: int = _MANY + 1, final: bool = True) -> Fit:
    """Improve until no move helps; if `final`, with rarer moves too, and until the weights rest."""
    idle, visits = 0, Counter[bytes]()
    if fit.record.is_trusted:
        most = min(most, len(fit.q.ramps.starts) + _MORE_IF_TRUSTED)
    for turn in range(3 * most + 10):
        if final and isinstance(fit.q, StepQ) and len(fit.q.starts) > _MANY:
            return _by_windows(fit)
        before, fit = fit.record.weights, tuned(fit, final or turn == 0, final)
        used = fit.record.used & (before > 0)
        change = abs(np.log(fit.record.weights[used] / before[used])).mean()
        steady = change < (0.1 if final else 0.3)
        better = _improved(fit, most, thorough=final and (steady or idle >= 4))
        if better is None and (steady or idle >= 4):
            return fit
        if better is not None:  # a move and the retuning after it can undo each other for ever
            place = np.round(better.q.ramps.starts / steps_of(better).interval).tobytes()
            visits[place] += 1
            if visits[place] > _REVISITS:
                return min(fit, tuned(better, final=final), key=lambda each: each.absolute_score)
        fit, idle = (fit, idle + 1) if better is None else (better, 0)
    return tuned(fit, final=final).marked(False)


def search_window(fit: Fit) -> Fit:
    """The same, with the noise as it is."""
    fit = fit.refined()
    for _ in range(3 * _MANY):
        if (better := _improved(fit, _MANY, thorough=True)) is None:
            break
        fit = better
    return fit


def _by_windows(fit: Fit) -> Fit:
    for _ in range(_SWEEPS):
        fit = tuned(fit)
        swept = fit.changed(q=Windows(fit, fit.record, search_window).swept(steps_of(fit))).refined(
            8
        )
        if swept.score > fit.score - fit.price:
            return min(fit, swept, key=lambda each: each.score).marked(fit.converged)
        if len(steps_of(fit := swept).starts) <= _MANY:
            return search(fit, _MANY)
    return tuned(fit)


def _improved(fit: Fit, most: int, thorough: bool) -> Fit | None:
    q = fit.q
    if not isinstance(q, StepQ):
        return None

    def best(start: Fit, histories: Iterator[Q]) -> Fit:
        trials = (start.changed(q=c).refined(12, 0.1) for c in histories)
        return min(trials, key=lambda trial: trial.score, default=start)

    plain = lambda moves: (history for _, history in moves)
    helps = lambda trial: trial.score < fit.score - _GAIN
    if helps(simpler := best(fit, plain(removals(fit)))):
        return simpler
    room = min(most, fit.record.count // 4) - len(q.starts)
    if helps(richer := best(fit, plain(additions(fit, room)))):
        return richer
    if helps(toggled := best(fit, repinnings(q))):
        return toggled
    early = not q.pinned and q.begin == 0 and q.starts[0] < _EARLY * q.end
    if thorough and early and helps(from_zero := shifted(shifted(fit, 0), 0)):
        return from_zero
    if thorough and helps(merged := _merged(fit)):
        return merged
    if thorough and richer is not fit and helps(swapped := best(richer, plain(removals(richer)))):
        return swapped
    if thorough and helps(nudged := best(fit, _nudges(fit))):
        return nudged
    return None


def _q_covariance(fit: Fit) -> Array:
    local = fit.linearised
    return local.directions @ local.covariance[local.split :, local.split :] @ local.directions.T


def removals(fit: Fit) -> Iterator[tuple[float, StepQ]]:
    """Without a doubtful jump, whose rise goes to its nearer neighbour; and its χ²."""
    q = steps_of(fit)
    count, jumps = len(q.starts), q.jumps
    if count == 1:
        return
    differences = np.eye(count) - np.eye(count, k=-1)
    variances = np.diag(differences @ _q_covariance(fit)[:count, :count] @ differences.T)
    certainty = jumps**2 / variances.clip(min=1e-12 * (jumps**2).max() + 1e-300)
    for j in np.argsort(certainty)[:2]:
        if certainty[j] < _DOUBTFUL * fit.price:
            starts, rest = np.delete(q.starts, j), np.delete(jumps, j)
            heir = abs(starts - q.starts[j]).argmin()
            rest[heir] += jumps[j]
            shorter = replace(q, pinned=q.pinned and j > 0)
            yield certainty[j], shorter.with_jumps(starts, rest)
            if q.pinned and j == 0:
                yield certainty[j], q.with_jumps(starts - starts[0], rest)


def additions(fit: Fit, room: int) -> Iterator[tuple[float, StepQ]]:
    """With the one or two jumps that the residuals, to first order, call for most; and the gain.

    A candidate whose whitened readings are c gains (c·r)² / (c·c), once c and the residuals r are
    both freed of what the present parameters can do.
    """
    q, record, local = steps_of(fit), fit.record, fit.linearised
    if room < 1 or len(record.edges) < 4 or fit.misfit < 0.5 * record.floor_misfit:
        return
    edges = record.edges
    rows = np.unique(np.linspace(0, len(edges) - 3, _CANDIDATES).astype(int))
    candidates = np.append(edges[0], (edges[rows] + edges[rows + 1]) / 2)
    gram, overlap, pull = scan(fit, candidates)
    lengths = np.diag(gram).copy()
    gram -= overlap @ local.covariance @ overlap.T
    pull -= overlap @ local.covariance @ local.descent
    norms = np.diag(gram).clip(min=1e-9 * lengths + 1e-200)
    gains = pull**2 / norms

    def adding(chosen: Array, jumps: Array) -> StepQ:
        change = local.directions @ (local.covariance @ (-jumps @ overlap[chosen]))[local.split :]
        base = q.at(q.vector + change * q.heights)
        starts, pinned = (
            np.append(base.starts, candidates[chosen]),
            base.pinned or (0 in chosen and q.begin == 0),
        )
        return replace(base, pinned=pinned).with_jumps(starts, np.append(base.jumps, jumps))

    padded = np.pad(gains, 1)
    peaks = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]) & (gains > fit.price / 2))
    for i in peaks[np.argsort(-gains[peaks])[:2]]:
        yield gains[i], adding(np.array([i]), pull[[i]] / norms[i])

    cosines, scaled = gram / np.outer(np.sqrt(norms), np.sqrt(norms)), pull / np.sqrt(norms)
    paired = gains[:, None] + gains - 2 * cosines * np.outer(scaled, scaled)
    paired = np.where(abs(cosines) < _ALIKE, paired / (1 - cosines**2).clip(min=1e-3), 0)
    pair = np.array(np.unravel_index(np.triu(paired, 1).argmax(), paired.shape))
    if room > 1 and np.triu(paired, 1).max() > gains.max() + 1.5 * fit.price:
        block = cosines[pair[0], pair[1]] * (1 - np.eye(2)) + np.eye(2)
        yield (
            paired[*pair] - 1.5 * fit.price,
            adding(pair, np.linalg.solve(block, scaled[pair]) / np.sqrt(norms[pair])),
        )


def repinnings(q: StepQ) -> Iterator[Q]:
    """A later start and a more distant source both delay the signal, so all switches move too."""
    toggled = replace(q, pinned=not q.pinned)
    if q.pinned:
        yield toggled
    elif q.begin == 0 and q.starts[0] < _EARLY * q.end:
        yield replace(toggled, starts=q.starts - q.starts[0])
        yield replace(toggled, starts=np.append(0, q.starts[1:]))


def _merged(fit: Fit) -> Fit:
    """A p that is slightly off splits every switch in two, so they must be joined all at once."""
    q = steps_of(fit)
    jumps = q.jumps
    close = (np.diff(q.starts) < _SPLIT * q.interval) & (jumps[1:] * jumps[:-1] > 0)
    if not close.any():
        return fit
    groups = np.append(0, np.cumsum(~close))
    totals = np.bincount(groups, jumps)
    starts = np.bincount(groups, abs(jumps) * q.starts) / abs(totals).clip(min=1e-300)
    joined = q.with_jumps(starts - q.pinned * starts[0], totals)
    return with_best_prior(with_best_prior(fit.changed(q=joined)))


def shifted(fit: Fit, start: float) -> Fit:
    """With all switches moved together and the first held there, and the prior that then suits."""
    q = steps_of(fit)
    moved = replace(q, starts=q.starts - q.starts[0] + start, pinned=True)
    return with_best_prior(fit.changed(q=moved.at(moved.vector)))


def _nudges(fit: Fit) -> Iterator[Q]:
    """The misfit has a kink where a switch crosses a sample, so try beyond the nearest one."""
    q, edges = steps_of(fit), fit.record.edges
    spreads = np.sqrt(abs(np.diag(_q_covariance(fit))))[len(q.starts) :]
    for j, spread in enumerate(spreads, int(q.pinned)):
        start = q.starts[j]
        nearest = abs(edges - start).argmin()
        interval = edges[max(nearest, 1)] - edges[max(nearest, 1) - 1]
        if abs(edges[nearest] - start) < 3 * spread + 0.15 * interval and spread < 2 * interval:
            starts = q.starts.copy()
            starts[j] = edges[nearest] + np.copysign(0.3 * interval, edges[nearest] - start)
            yield q.with_jumps(starts, q.jumps)
