"""A first history from nothing.

Fitting a whole record with too few steps is a trap: p contorts to mimic the missing ones, as a
distant source with a delayed signal, and no later move undoes it. So the record is read a stretch
at a time. That follows the uniqueness proof: the first step shows p, and each later one stands out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_source._base import progress
from fem_source._base.types import Array
from fem_source._forward.relaxation import after_step
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import P
from fem_source._inverse.fit.tuning import is_structured, tuned
from fem_source._inverse.history.evidence import evidence
from fem_source._inverse.history.smooth import SmoothQ
from fem_source._inverse.history.smooth_search import flat_history, regridded, rough_curve, smoothed
from fem_source._inverse.history.step_search import search, search_window
from fem_source._inverse.history.steps import StepQ, steps_of
from fem_source._inverse.history.windows import Windows
from fem_source._inverse.record.noise import Noise
from fem_source._inverse.record.record import Record
from fem_source._inverse.record.screening import turns
from fem_source._inverse.rig.state import RigState

_FIRST_LOOK = 300  # samples of a long record in which to make the first guess
_FEW_TURNS, _TURNS_AT_ONCE = (
    12,
    6,
)  # of the readings: in a record seen whole, and in each stretch of others
_STRETCHES = 5
_CLEARLY = 20  # in −2 log odds
CONTORTED = 1.8  # the signal that p's prior expects, over the one that there is
_STAND_INS, _SMALL, _BRIEF = 4, 0.1, 3  # how many; of the largest level; in intervals
_RISEN = 0.15  # of its peak: a sensor that has changed by this much has seen the source
_FEWEST_READINGS, _FEWEST_TIMES = 24, 8  # in the first stretch
_SURPRISE = 0.003  # of a sensor's peak: the least noise to allow for in samples not yet seen
_TRIAL_STARTS = 7
_EARLIER_STARTS = np.array([1, 0.1, 0.02])  # of the earliest, if the source may have run before

Guesses = Sequence[tuple[RigState, P]]


def first_look(record: Record) -> Record:
    """Few enough samples, with few enough switches, to start from nothing."""
    ends = stretch_ends(record)
    look = record.part(slice(ends[0])) if len(ends) > 1 else record
    return look.thinned(_FIRST_LOOK) if len(look.times) > 1.5 * _FIRST_LOOK else look


def to_whole_record(fit: Fit, record: Record) -> Fit:
    """From a fit of the first look. p and the rig are refitted whenever the steps have doubled."""
    ends = stretch_ends(record)
    if isinstance(fit.q, SmoothQ):
        count = (
            len(fit.q.knots)
            * len(record.times)
            // np.searchsorted(record.times, fit.record.times[-1], "right")
        )
        return _on(
            record, fit, q=regridded(fit.q, replace(record, begin=fit.record.begin), int(count))
        ).refined(5)
    if len(ends) > 1:
        fit = tuned(_on(record.part(slice(ends[0])), fit).refined(5), final=False)
        q, windows = steps_of(fit), Windows(fit, record, search_window)
        for end in ends[1:]:
            progress.say(f"Reading the record, {end / ends[-1]:.0%} of the way")
            q = windows.extended(q, record.times[end - 1])
            if len(q.starts) >= 2 * len(steps_of(fit).starts) and end < ends[-1]:
                fit = tuned(_on(record.part(slice(end)), fit, q).refined(5), final=False)
                q, windows = steps_of(fit), Windows(fit, record, search_window)
        return _on(record, fit, q).refined(5)
    return fit if len(fit.record.times) == len(record.times) else _on(record, fit).refined(5)


def unfolded_steps(record: Record, guesses: Guesses, may_be_smooth: bool) -> Fit:
    """It stops early if a trusted record proves not to be, or a curve is clearly better."""
    count, firsts = (
        len(record.times),
        record.values[np.arange(len(record.peaks)), record.used.argmax(axis=1)],
    )
    changes = abs((record.values.T - firsts) * record.used.T) / record.peaks
    baseline = count - len(record.edges) + 1
    risen = max((changes.max(axis=1) > _RISEN).argmax(), baseline)
    least = (
        int(np.searchsorted(record.used[:, baseline:].sum(axis=0).cumsum(), _FEWEST_READINGS)) + 1
    )
    ends = np.linspace(risen, count, _STRETCHES + 1)[1:].clip(baseline + max(least, _FEWEST_TIMES))
    first, *later = np.unique(ends.clip(max=count)).astype(int)
    fit = search(one_step(record.part(slice(first)), guesses), final=False)
    for end in later:
        if record.is_trusted and (is_structured(fit) or has_stand_ins(fit)):
            break
        if (
            may_be_smooth
            and has_stand_ins(fit)
            and evidence(rough_curve(fit)) < evidence(fit) - _CLEARLY
        ):
            break
        noise, part = fit.record.noise, like(record.part(slice(end)), fit.record)
        doubt = np.hypot(noise.absolute, _SURPRISE * record.peaks)
        part = part.weighted(Noise(noise.relative, doubt), part.values)
        fit = search(
            fit.changed(record=part, q=replace(steps_of(fit), end=part.times[-1])), final=False
        )
    return fit


def is_plain(fit: Fit) -> bool:
    """Whether nothing suggests that p or extra steps are standing in for something else."""
    expected = np.linalg.norm(fit.linearised.jacobian[:, : fit.p.linear])
    is_contorted = expected > CONTORTED * np.linalg.norm(fit.record.whiten(fit.predicted))
    return not (is_contorted or has_stand_ins(fit) or is_structured(fit))


def has_stand_ins(fit: Fit) -> bool:
    """Whether several steps are small, brief or part of a staircase."""
    if not isinstance(q := fit.q, StepQ):
        return False
    follows = np.append(False, q.jumps[1:] * q.jumps[:-1] > 0)
    small = abs(q.jumps) < _SMALL * abs(q.levels).max()
    brief = np.diff(q.starts, append=q.end) < _BRIEF * q.interval
    return bool((follows | small | brief).sum() >= _STAND_INS)


def one_step(record: Record, guesses: Guesses) -> Fit:
    """The best single step, among starts spread over the record."""
    edges = record.edges
    starts = np.append(0, edges[np.linspace(1, len(edges) - 3, _TRIAL_STARTS).astype(int)])
    starts = record.begin * _EARLIER_STARTS if record.begin < 0 else np.unique(starts)
    interval = float(np.median(np.diff(edges)))
    histories = [
        StepQ(np.array([start]), np.ones(1), bool(start == 0), edges[-1], interval, record.begin)
        for start in starts
    ]
    fits = (levelled(Fit.of(record, rig, p, q)).refined(2) for rig, p in guesses for q in histories)
    return min(fits, key=lambda fit: fit.score)


def first_curve(record: Record, rig: RigState, p: P) -> Fit:
    """A continuous q, for a p whose scale is fixed."""
    final = rig.applied(p.table) @ after_step(record.times[-1:], rig.rates)[0]
    size = float(np.linalg.norm(record.peaks) / np.linalg.norm(final))
    fit = Fit.of(record, rig.frozen(), p, flat_history(record).scaled(size)).refined()
    return smoothed(fit.changed(rig=rig), final=False)


def levelled(fit: Fit) -> Fit:
    """With q scaled to fit, unless p sees to that. The rig must not make up a wrong scale."""
    if fit.p.shares_scale:
        return fit
    signal = fit.record.whiten(fit.amplitudes @ fit.relaxed.T)
    return fit.changed(
        q=fit.q.scaled(1 + float(np.vdot(signal, fit.residuals) / ((signal**2).sum() + 1e-300)))
    )


def stretch_ends(record: Record) -> Array:
    """Rows, up to the last, between which the readings turn only a few times."""
    rows = [
        np.flatnonzero(used)[turns(values[used])]
        for values, used in zip(record.values, record.used)
        if used.any()
    ]
    most = max(rows, key=len)
    return np.append(
        most[_TURNS_AT_ONCE:-2:_TURNS_AT_ONCE] if len(most) > _FEW_TURNS else most[:0],
        len(record.times),
    )


def like(record: Record, learnt: Record) -> Record:
    return replace(record, noise=learnt.noise, disturbance=learnt.disturbance, begin=learnt.begin)


def _on(record: Record, fit: Fit, q: StepQ | SmoothQ | None = None) -> Fit:
    """With the noise that the fit has learnt, on other samples."""
    record = like(record, fit.record)
    moved = fit.changed(record=record, q=q)
    expected = record.values if isinstance(q, SmoothQ) else moved.predicted
    return fit.changed(record=record.weighted(record.noise, expected), q=q)
