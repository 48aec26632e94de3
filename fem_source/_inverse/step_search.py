"""Find how many steps q has, and where: greedy moves, each judged by the fit's score."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse import noise
from fem_source._inverse.courses import Course, StepCourse
from fem_source._inverse.fit import Fit
from fem_source._inverse.onsets import scan

MOST_STEPS = 30
_CANDIDATES = 200  # switch times tried in one scan
_EARLY = 0.25  # of the record: a later start cannot be a mere delay
_GAIN = 0.5  # in the score, for a move to be worth making


def tuned(fit: Fit, thorough: bool = True) -> Fit:
    """Refitted with the noise and the prior that the present fit suggests."""
    record, local = fit.record, fit.linearised
    estimate = record.noise
    if not record.noise_is_stated:
        leverage = np.einsum("ij,ij->i", local.jacobian @ local.covariance, local.jacobian)
        freedom = record.used * (1 - leverage.reshape(record.used.shape)).clip(0.02, 1)
        misses = record.values - fit.predicted
        estimate = noise.estimate(fit.predicted + record.from_walls, misses, freedom, record.floor)
    fit = replace(fit, record=record.weighted(estimate, fit.predicted))
    return Fit.of(fit.record, fit.profile.retuned(fit, thorough), fit.course).refined()


def search(fit: Fit, most: int = MOST_STEPS, final: bool = True) -> Fit:
    """Improve until no move helps; if `final`, with rarer moves too, and until the weights rest."""
    idle = 0
    for turn in range(3 * most + 10):
        before, fit = fit.record.weights, tuned(fit, final or turn == 0)
        used = fit.record.used & (before > 0)
        change = abs(np.log(fit.record.weights[used] / before[used])).mean()
        steady = change < (0.1 if final else 0.3)
        better = _improved(fit, most, thorough=final and (steady or idle >= 4))
        if better is None and (steady or idle >= 4):
            return fit
        fit, idle = (fit, idle + 1) if better is None else (better, 0)
    return tuned(fit).marked(False)


def _improved(fit: Fit, most: int, thorough: bool) -> Fit | None:
    course = fit.course
    if not isinstance(course, StepCourse):
        return None

    def best(start: Fit, courses: Iterator[Course]) -> Fit:
        trials = (Fit.of(fit.record, start.profile, c).refined(12, 0.1) for c in courses)
        return min(trials, key=lambda trial: trial.score, default=start)

    helps = lambda trial: trial.score < fit.score - _GAIN
    if helps(simpler := best(fit, _removals(fit))):
        return simpler
    room = min(most, fit.record.count // 4) - len(course.starts)
    if helps(richer := best(fit, _additions(fit, room))):
        return richer
    if helps(toggled := best(fit, _repinnings(course))):
        return toggled
    early = not course.pinned and course.starts[0] < _EARLY * course.end
    if thorough and early and helps(from_zero := shifted(shifted(fit, 0), 0)):
        return from_zero
    if thorough and helps(merged := _merged(fit)):
        return merged
    if thorough and richer is not fit and helps(swapped := best(richer, _removals(richer))):
        return swapped
    if thorough and helps(nudged := best(fit, _nudges(fit))):
        return nudged
    return None


def _steps(fit: Fit) -> StepCourse:
    assert isinstance(fit.course, StepCourse)
    return fit.course


def _course_covariance(fit: Fit) -> Array:
    local = fit.linearised
    return local.directions @ local.covariance[local.split :, local.split :] @ local.directions.T


def _removals(fit: Fit) -> Iterator[Course]:
    """Without one of the least certain jumps, whose rise goes to its nearer neighbour."""
    course = _steps(fit)
    count, jumps = len(course.starts), course.jumps
    if count == 1:
        return
    differences = np.eye(count) - np.eye(count, k=-1)
    variances = np.diag(differences @ _course_covariance(fit)[:count, :count] @ differences.T)
    certainty = jumps**2 / variances.clip(min=1e-12 * (jumps**2).max() + 1e-300)
    for j in np.argsort(certainty)[:2]:
        if certainty[j] < 8 * fit.price:
            starts, rest = np.delete(course.starts, j), np.delete(jumps, j)
            heir = abs(starts - course.starts[j]).argmin()
            rest[heir] += jumps[j]
            shorter = replace(course, pinned=course.pinned and j > 0)
            yield shorter.with_jumps(starts, rest)
            if course.pinned and j == 0:
                yield course.with_jumps(starts - starts[0], rest)


def _additions(fit: Fit, room: int) -> Iterator[Course]:
    """With the one or two jumps that the residuals, to first order, call for most."""
    course, record, local = _steps(fit), fit.record, fit.linearised
    if room < 1 or (fit.residuals**2).sum() < 0.5 * record.floor_misfit:
        return
    edges = np.append(0, record.times)
    rows = np.unique(np.linspace(0, len(edges) - 3, _CANDIDATES).astype(int))
    onsets = np.append(0, (edges[rows] + edges[rows + 1]) / 2)
    gram, overlap, pull = scan(fit, onsets)
    lengths = np.diag(gram).copy()
    gram -= overlap @ local.covariance @ overlap.T
    pull -= overlap @ local.covariance @ local.descent
    norms = np.diag(gram).clip(min=1e-9 * lengths + 1e-200)
    gains = pull**2 / norms

    def adding(chosen: Array, jumps: Array) -> StepCourse:
        change = local.directions @ (local.covariance @ (-jumps @ overlap[chosen]))[local.split :]
        base = course.at(course.vector + change * course.heights)
        starts, pinned = np.append(base.starts, onsets[chosen]), base.pinned or 0 in chosen
        return replace(base, pinned=pinned).with_jumps(starts, np.append(base.jumps, jumps))

    padded = np.pad(gains, 1)
    peaks = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]) & (gains > fit.price / 2))
    for i in peaks[np.argsort(-gains[peaks])[:2]]:
        yield adding(np.array([i]), pull[[i]] / norms[i])

    cosines, scaled = gram / np.outer(np.sqrt(norms), np.sqrt(norms)), pull / np.sqrt(norms)
    paired = gains[:, None] + gains - 2 * cosines * np.outer(scaled, scaled)
    paired = np.where(abs(cosines) < 0.9995, paired / (1 - cosines**2).clip(min=1e-3), 0)
    pair = np.array(np.unravel_index(np.triu(paired, 1).argmax(), paired.shape))
    if room > 1 and np.triu(paired, 1).max() > gains.max() + 1.5 * fit.price:
        block = cosines[pair[0], pair[1]] * (1 - np.eye(2)) + np.eye(2)
        yield adding(pair, np.linalg.solve(block, scaled[pair]) / np.sqrt(norms[pair]))


def _repinnings(course: StepCourse) -> Iterator[Course]:
    """A later start and a more distant source both delay the flux, so all switches move too."""
    toggled = replace(course, pinned=not course.pinned)
    if course.pinned:
        yield toggled
    elif course.starts[0] < _EARLY * course.end:
        yield replace(toggled, starts=course.starts - course.starts[0])
        yield replace(toggled, starts=np.append(0, course.starts[1:]))


def _merged(fit: Fit) -> Fit:
    """A p that is slightly off splits every switch in two, so they must be joined all at once."""
    course = _steps(fit)
    jumps = course.jumps
    close = (np.diff(course.starts) < 3 * course.interval) & (jumps[1:] * jumps[:-1] > 0)
    if not close.any():
        return fit
    groups = np.append(0, np.cumsum(~close))
    totals = np.bincount(groups, jumps)
    starts = np.bincount(groups, abs(jumps) * course.starts) / abs(totals).clip(min=1e-300)
    joined = course.with_jumps(starts - course.pinned * starts[0], totals)
    return _with_best_prior(_with_best_prior(Fit.of(fit.record, fit.profile, joined)))


def _with_best_prior(fit: Fit) -> Fit:
    return Fit.of(fit.record, fit.profile.retuned(fit), fit.course).refined(8, 0.1)


def shifted(fit: Fit, onset: float) -> Fit:
    """With all switches moved together and the first held there, and the prior that then suits."""
    course = _steps(fit)
    moved = replace(course, starts=course.starts - course.starts[0] + onset, pinned=True)
    return _with_best_prior(Fit.of(fit.record, fit.profile, moved.at(moved.vector)))


def _nudges(fit: Fit) -> Iterator[Course]:
    """The misfit has a kink where a switch crosses a sample, so try beyond the nearest one."""
    course, edges = _steps(fit), np.append(0, fit.record.times)
    spreads = np.sqrt(abs(np.diag(_course_covariance(fit))))[len(course.starts) :]
    for j, spread in enumerate(spreads, int(course.pinned)):
        start = course.starts[j]
        nearest = abs(edges - start).argmin()
        interval = edges[max(nearest, 1)] - edges[max(nearest, 1) - 1]
        if abs(edges[nearest] - start) < 3 * spread + 0.15 * interval and spread < 2 * interval:
            starts = course.starts.copy()
            starts[j] = edges[nearest] + np.copysign(0.3 * interval, edges[nearest] - start)
            yield course.with_jumps(starts, course.jumps)
