"""Greedy moves over all the sources: steps come and go, and so do the sources themselves.

As for one source, the record is read a stretch at a time, so that each switch is met while the
sources before it are already understood.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from fem_source._base import progress
from fem_source._inverse.fit.empty import empty
from fem_source._inverse.fit.fit import Fit, Source
from fem_source._inverse.fit.tuning import tuned
from fem_source._inverse.history import step_search
from fem_source._inverse.history.evidence import evidence
from fem_source._inverse.history.first_guess import has_stand_ins, like, stretch_ends
from fem_source._inverse.history.smooth import SmoothQ
from fem_source._inverse.history.smooth_search import regridded, rough_curve, smoothed
from fem_source._inverse.history.steps import StepQ
from fem_source._inverse.record.record import Record
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.several import moves
from fem_source._inverse.several.places import Places

_STRETCHES, _FEWEST_TIMES = 7, 12
_RISEN = 0.1  # of its peak: a sensor that has changed by this much has seen a source
_ROUGH = 2e-3  # of each sensor's peak: nothing finer is fitted while the record unfolds
_TRIALS = 2  # of each kind of move, in one round
GAIN = 0.5  # in the score, for a move to be worth making
_DOUBTFUL = 3  # prices: a jump that is less certain is tried for removal
_HOPE = 1.5  # times the gain that a quadratic model promises
_MOST_STEPS = 60  # of one source
_CLEARLY = 20  # in −2 log odds, for a curve to replace steps before the end
_ROUNDS = 12, 8  # in one search: at least, and more for each source that there could be


def unfolded(record: Record, rig: RigState, places: Places, may_be_smooth: bool) -> Fit:
    rough = replace(record, floor=np.maximum(record.floor, _ROUGH * record.peaks[:, None]))
    fit = None
    for end in _ends(record):
        progress.say(f"Reading the record, {end / len(record.times):.0%} of the way")
        part = rough.part(slice(end))
        fit = empty(part, rig) if fit is None else extended(fit, part)
        fit = search(fit, places, final=False)
        for k in range(len(moves.real(fit)) * may_be_smooth):
            if has_stand_ins(own := fit.focused(k)):
                curve = rough_curve(own)
                if evidence(curve) < evidence(own) - _CLEARLY:
                    fit = smoothed(curve, final=False).focused(-k)
    assert fit is not None
    return extended(fit, record)


def extended(fit: Fit, record: Record) -> Fit:
    """On other samples, with the noise that it has learnt."""
    record = like(record, fit.record)
    record, sources = record.weighted(record.noise, record.values), []
    for source in fit.sources:
        q = source.q
        if isinstance(q, StepQ):
            q = replace(q, end=record.times[-1], interval=float(np.median(np.diff(record.edges))))
        elif isinstance(q, SmoothQ):
            q = regridded(q, record, max(len(q.knots), len(record.times) // 4))
        sources.append(Source.of(source.p, q, fit.rig, record))
    return Fit(record, fit.rig, tuple(sources))


def search(fit: Fit, places: Places, final: bool = True) -> Fit:
    """Improve until no move helps; if `final`, with rarer moves too."""
    scores: list[float] = []
    for turn in range(_ROUNDS[0] + _ROUNDS[1] * places.most):
        if moves.real(fit) or final:
            fit = _retuned(fit, final, turn == 0)
        better = one_move(fit, places, final)
        # A move and the retuning after it can undo each other for ever.
        if better is None or sum(abs(fit.absolute_score - s) < GAIN for s in scores) > 1:
            return _retuned(fit, final, False) if final and turn == 0 else fit
        scores.append(fit.absolute_score)
        fit = better
    return tuned(fit, final=final).marked(False)


def one_move(fit: Fit, places: Places, final: bool = True) -> Fit | None:
    """The first kind of move that helps, with the noise as it is; if `final`, rarer ones too."""
    return _improved(fit, places) or (_helping(fit, _rarer(fit, places)) if final else None)


def pruned(fit: Fit) -> Fit:
    """Without the steps that it does not need."""
    while (simpler := _helping(fit, _best(_doubtful(fit)))) is not None:
        fit = simpler
    return fit


def _doubtful(fit: Fit) -> list[tuple[float, Fit, StepQ]]:
    return [
        (-certainty, own, q)
        for own in with_steps(fit)
        for certainty, q in step_search.removals(own)
        if certainty < _DOUBTFUL * fit.price
    ]


def _retuned(fit: Fit, final: bool, with_curves: bool) -> Fit:
    for k in range(len(fit.sources) * with_curves):
        if isinstance(fit.sources[k].q, SmoothQ):
            fit = smoothed(fit.focused(k), final).focused(-k)
    return tuned(fit, final=final)


def _improved(fit: Fit, places: Places) -> Fit | None:
    count, stepped = len(moves.real(fit)), with_steps(fit)
    if simpler := _helping(fit, [*_best(_doubtful(fit)), *_unneeded(fit, places)]):
        return simpler
    wanted = [
        (gain, own, q)
        for own in stepped
        for gain, q in step_search.additions(own, _MOST_STEPS - len(own.q.ramps.starts))
        if gain > fit.price
    ]
    trials = list(_best(wanted))
    if count < places.most:
        least = max([2 * fit.price, *(gain / 3 for gain, *_ in wanted)])
        new = moves.newcomers(fit, places, _TRIALS + 2 * (count == 0))
        trials += [trial for gain, trial in new if gain > least]
    return _helping(fit, trials) or _helping(fit, _merged(fit, places))


def _rarer(fit: Fit, places: Places) -> Iterator[Fit]:
    for own in with_steps(fit):
        assert isinstance(own.q, StepQ)
        if not own.q.pinned:
            yield from (own.changed(q=q) for q in step_search.repinnings(own.q))
        elif own.q.starts[0] == 0:
            yield own.changed(q=replace(own.q, pinned=False))
    for k in range(len(moves.real(fit))):
        yield from moves.relocations(fit.focused(k), places, 1)


def _merged(fit: Fit, places: Places) -> Iterator[Fit]:
    if len(moves.real(fit)) > places.fewest:
        yield from (merged for *_, merged in moves.mergers(fit, places))


def _unneeded(fit: Fit, places: Places) -> Iterator[Fit]:
    """Without a source whose levels could all be zero, to first order."""
    local = fit.linearised
    for k, source in enumerate(moves.real(fit) * (len(fit.sources) > places.fewest)):
        heights, part = source.q.heights, local.of_q[k]
        rows = local.all_directions[k][heights]
        covariance, levels = rows @ local.covariance[part, part] @ rows.T, source.q.vector[heights]
        certainty = levels @ np.linalg.pinv(covariance, hermitian=True) @ levels
        if certainty < _DOUBTFUL * fit.price * (source.q.complexity + source.p.complexity + 1):
            yield moves.without(fit, k)


def with_steps(fit: Fit) -> list[Fit]:
    """The fit with each source in focus that has steps."""
    return [fit.focused(k) for k, source in enumerate(fit.sources) if isinstance(source.q, StepQ)]


def _best(candidates: list[tuple[float, Fit, StepQ]]) -> Iterator[Fit]:
    ranked = sorted(candidates, key=lambda candidate: -candidate[0])
    return (own.changed(q=q) for _, own, q in ranked[:_TRIALS])


def _helping(fit: Fit, trials: Iterable[Fit]) -> Fit | None:
    tried = (refined_toward(trial, fit.score) for trial in trials)
    best = min(tried, key=lambda trial: trial.score, default=fit)
    return best if best.score < fit.score - GAIN else None


def refined_toward(trial: Fit, score: float) -> Fit:
    """It gives up once the quadratic model says that it cannot come near the score."""
    for iterations in 2, 4, 8:
        if (trial := trial.refined(iterations, 0.3)).converged:
            break
        local = trial.linearised
        least = max(trial.cost - _HOPE * float(local.descent @ local.covariance @ local.descent), 0)
        if trial.score + trial.deviance(least) - trial.deviance(trial.cost) > score + trial.price:
            break
    return trial


def _ends(record: Record) -> list[int]:
    """Rows at which the stretches end: evenly, and after every few turns of the readings."""
    count = len(record.times)
    firsts = record.values[np.arange(len(record.peaks)), record.used.argmax(axis=1)]
    changes = abs((record.values.T - firsts) * record.used.T) / record.peaks
    least = count - len(record.edges) + 1 + _FEWEST_TIMES
    first = min(max(int((changes.max(axis=1) > _RISEN).argmax()) + 3, least), count)
    ends = np.append(np.linspace(first, count, _STRETCHES), stretch_ends(record))
    return np.unique(ends.clip(min=first).astype(int)).tolist()
