"""A first fit from nothing.

Fitting a whole record with too few steps is a trap: p contorts to mimic the missing ones, as a
distant source with a delayed flux, and no later move undoes it. Two starts avoid that: one
reads the record a stretch at a time, and the other holds p to a plain shape until q is about right.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_source._forward.relaxation import after_step
from fem_source._inverse.courses import SmoothCourse, StepCourse
from fem_source._inverse.field import FieldProfile, field_of
from fem_source._inverse.fit import Fit, Profile
from fem_source._inverse.noise import Noise
from fem_source._inverse.record import Record
from fem_source._inverse.smooth_search import course_occam, flat_course, smoothed
from fem_source._inverse.step_search import MOST_STEPS, search

_STAGES = 5
_STIFF_STEPS = 8
_CONTORTED = 1.8


def first_steps(record: Record, profiles: Sequence[Profile]) -> Fit:
    best = _unfolding(record, profiles)
    if not isinstance(profile := best.profile, FieldProfile):
        return best
    for rigid in True, False:
        if _is_plain(best):
            break
        stiff = _plainest(record, profile)[0][0] if rigid else _smoothest(record, profile)
        fit = search(_one_step(record, [stiff]), _STIFF_STEPS, False)
        fit = search(_freed(fit, profile), MOST_STEPS, False)
        best = min(best, fit, key=lambda fit: fit.absolute_score)
    return best


def _is_plain(fit: Fit) -> bool:
    """A contorted p needs a prior that expects a far larger flux than there is."""
    expected = np.linalg.norm(fit.linearised.jacobian[:, : fit.profile.linear])
    found = np.linalg.norm(fit.predicted * fit.record.weights)
    return bool(expected < _CONTORTED * found) and len(fit.course.ramps.starts) < 6


def _smoothest(record: Record, profile: FieldProfile) -> FieldProfile:
    """With just enough freedom to give each sensor its own level."""
    choices = profile.choices
    index = choices.smooth[-2]
    size = FieldProfile.first(choices, record, profile.alpha, index).strength
    return profile.stiffened(index, size, len(record.peaks))


def first_curve(record: Record, profiles: Sequence[Profile]) -> Fit:
    profile = profiles[len(profiles) // 2]
    if not isinstance(profile, FieldProfile):
        final = profile.amplitudes @ after_step(record.times[-1:], profile.rates)[0]
        size = np.linalg.norm(record.peaks) / np.linalg.norm(final)
        return smoothed(Fit.of(record, profile, flat_course(record).scaled(float(size))).refined())
    # A free q could undo almost any contortion of p, so allow none.
    choices = replace(profile.choices, strongest=_CONTORTED)
    fits = []
    for stiff, course in _plainest(record, profile):
        own = choices.some([choices.priors.index(stiff.choices.priors[0])])
        fit = Fit.of(record, stiff, course).refined()
        fits.append(smoothed(replace(fit, profile=field_of(fit).freed(own))))
    best = min(fits, key=lambda fit: fit.absolute_score + course_occam(fit))
    return replace(best, profile=field_of(best).freed(choices))


def _plainest(record: Record, profile: FieldProfile) -> list[tuple[FieldProfile, SmoothCourse]]:
    """Of each kind, the prior whose leading shape alone fits best when q is free; best first."""
    course, rates, choices = flat_course(record), profile.rates, profile.choices
    hats = course.columns(record.times, rates, np.eye(len(rates)))
    weights = record.used / (0.01 * record.peaks)
    data, basis = (record.values * weights).ravel(), choices.kernels.basis(profile.alpha)
    trials = []
    for index, root in enumerate(choices.roots):
        flux = (hats @ (basis @ root[:, 0]).T * weights).reshape(len(hats), -1)
        size = np.linalg.norm(data) / np.linalg.norm(flux.sum(axis=0))
        pull = size * flux @ data
        values = np.linalg.solve(size**2 * flux @ flux.T + course.penalty.T @ course.penalty, pull)
        trials.append((values @ pull, index, size, values))
    leaders: dict[str, tuple[FieldProfile, SmoothCourse]] = {}
    for _, index, size, values in sorted(trials, key=lambda trial: -trial[0]):
        start = profile.stiffened(index, float(size), 1), course.at(values)
        leaders.setdefault(choices.priors[index].name, start)
    return list(leaders.values())


def _freed(fit: Fit, profile: FieldProfile) -> Fit:
    return replace(fit, profile=field_of(fit).freed(profile.choices))


def _unfolding(record: Record, profiles: Sequence[Profile]) -> Fit:
    """Follows the uniqueness proof: the first step shows p, and each later one stands out."""
    count = len(record.times)
    onset = ((abs(record.values * record.used) / record.peaks).max(axis=1) > 0.15).argmax()
    least = int(np.searchsorted(record.used.sum(axis=1).cumsum(), 24)) + 1
    ends = np.unique(np.linspace(onset, count, _STAGES + 1)[1:].clip(max(least, 8)).clip(max=count))
    fit = search(_one_step(record.first(int(ends[0])), profiles), MOST_STEPS, False)
    for end in ends[1:]:
        part, noise = record.first(int(end)), fit.record.noise
        doubt = np.hypot(noise.absolute, 0.003 * record.peaks)  # the new samples may surprise
        part = part.weighted(Noise(noise.relative, doubt), part.values)
        assert isinstance(fit.course, StepCourse)
        fit = search(
            Fit.of(part, fit.profile, replace(fit.course, end=part.times[-1])), MOST_STEPS, False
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
