"""A first fit from nothing.

Fitting a whole record with too few steps is a trap: p contorts to mimic the missing ones, as a
distant source with a delayed flux, and no later move undoes it. Two starts avoid that.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_source._inverse.courses import StepCourse
from fem_source._inverse.field import FieldProfile
from fem_source._inverse.fit import Fit, Profile
from fem_source._inverse.noise import Noise
from fem_source._inverse.record import Record
from fem_source._inverse.step_search import search

_STAGES = 5
_STIFF_STEPS = 8


def first_fit(record: Record, profiles: Sequence[Profile], most: int) -> Fit:
    fits = [_unfolding(record, profiles, most)]
    if isinstance(profile := profiles[-1], FieldProfile):
        stiff = search(_one_step(record, [profile.stiffened()]), min(most, _STIFF_STEPS), False)
        assert isinstance(stiff.profile, FieldProfile)
        freed = replace(stiff, profile=replace(stiff.profile, choices=profile.choices))
        fits.append(search(freed, most, False))
    return min(fits, key=lambda fit: fit.absolute_score)


def _unfolding(record: Record, profiles: Sequence[Profile], most: int) -> Fit:
    """Follows the uniqueness proof: the first step shows p, and each later one stands out."""
    count = len(record.times)
    onset = ((abs(record.values * record.used) / record.peaks).max(axis=1) > 0.15).argmax()
    least = int(np.searchsorted(record.used.sum(axis=1).cumsum(), 24)) + 1
    ends = np.unique(np.linspace(onset, count, _STAGES + 1)[1:].clip(max(least, 8)).clip(max=count))
    fit = search(_one_step(record.first(int(ends[0])), profiles), most, False)
    for end in ends[1:]:
        part, noise = record.first(int(end)), fit.record.noise
        doubt = np.hypot(noise.absolute, 0.003 * record.peaks)  # the new samples may surprise
        part = part.weighted(Noise(noise.relative, doubt), part.values)
        assert isinstance(fit.course, StepCourse)
        fit = search(
            Fit.of(part, fit.profile, replace(fit.course, end=part.times[-1])), most, False
        )
    return fit


def _one_step(record: Record, profiles: Sequence[Profile]) -> Fit:
    """The best single step, among onsets spread over the record."""
    onsets = np.append(0, record.times[np.linspace(0, len(record.times) - 3, 7).astype(int)])
    interval = float(np.median(np.diff(record.times)))
    courses = [
        StepCourse(np.array([onset]), np.ones(1), bool(onset == 0), record.times[-1], interval)
        for onset in np.unique(onsets)
    ]
    fits = (
        Fit.of(record, profile, course).refined(2) for profile in profiles for course in courses
    )
    return min(fits, key=lambda fit: fit.score)
