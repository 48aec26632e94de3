"""A first history from nothing.

Fitting a whole record with too few steps is a trap: p contorts to mimic the missing ones, as a
distant source with a delayed signal, and no later move undoes it. So the record is read a stretch
at a time. That follows the uniqueness proof: the first step shows p, and each later one stands out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_source._forward.relaxation import after_step
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import P
from fem_source._inverse.history.smooth_search import flat_history, smoothed
from fem_source._inverse.history.step_search import search
from fem_source._inverse.history.steps import StepQ, steps_of
from fem_source._inverse.record.noise import Noise
from fem_source._inverse.record.record import Record
from fem_source._inverse.rig.state import RigState

_STRETCHES = 5
_RISEN = 0.15  # of its peak: a sensor that reads this much has seen the source
_FEWEST_READINGS, _FEWEST_TIMES = 24, 8  # in the first stretch
_SURPRISE = 0.003  # of a sensor's peak: the least noise to allow for in samples not yet seen
_TRIAL_STARTS = 7

Guesses = Sequence[tuple[RigState, P]]


def unfolded_steps(record: Record, guesses: Guesses) -> Fit:
    count = len(record.times)
    risen = ((abs(record.values * record.used).T / record.peaks).max(axis=1) > _RISEN).argmax()
    least = int(np.searchsorted(record.used.sum(axis=0).cumsum(), _FEWEST_READINGS)) + 1
    ends = np.linspace(risen, count, _STRETCHES + 1)[1:].clip(max(least, _FEWEST_TIMES))
    first, *later = np.unique(ends.clip(max=count)).astype(int)
    fit = search(one_step(record.part(slice(first)), guesses), final=False)
    for end in later:
        part, noise = record.part(slice(end)), fit.record.noise
        doubt = np.hypot(noise.absolute, _SURPRISE * record.peaks)
        part = part.weighted(Noise(noise.relative, doubt), part.values)
        fit = search(
            fit.changed(record=part, q=replace(steps_of(fit), end=part.times[-1])), final=False
        )
    return fit


def one_step(record: Record, guesses: Guesses) -> Fit:
    """The best single step, among starts spread over the record."""
    rows = np.linspace(0, len(record.times) - 3, _TRIAL_STARTS).astype(int)
    interval = float(np.median(np.diff(record.times)))
    histories = [
        StepQ(np.array([start]), np.ones(1), bool(start == 0), record.times[-1], interval)
        for start in np.unique(np.append(0, record.times[rows]))
    ]
    fits = (Fit.of(record, rig, p, q).refined(2) for rig, p in guesses for q in histories)
    return min(fits, key=lambda fit: fit.score)


def first_curve(record: Record, rig: RigState, p: P) -> Fit:
    """A continuous q, for a p whose scale is fixed."""
    final = rig.applied(p.table) @ after_step(record.times[-1:], rig.rates)[0]
    size = float(np.linalg.norm(record.peaks) / np.linalg.norm(final))
    return smoothed(Fit.of(record, rig, p, flat_history(record).scaled(size)).refined())
