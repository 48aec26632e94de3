"""A beam search over starts and harmonics, since the outline's misfit has many local minima."""

from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._geometry.star import angles, directions
from fem_source._inverse.courses import Course, StepCourse
from fem_source._inverse.fit import Fit
from fem_source._inverse.kernel_grid import KernelGrid
from fem_source._inverse.record import Record
from fem_source._inverse.star_profile import StarProfile

_MOST_HARMONICS = 8
_BEAM = 3


def star(fit: Fit) -> StarProfile:
    assert isinstance(fit.profile, StarProfile)
    return fit.profile


def first_discs(field_fit: Fit, grid: KernelGrid, size: float, centres: Array) -> list[Fit]:
    """Discs at the centres that suit the data best, with the history that a field fit found."""
    record, courses = field_fit.record, [field_fit.course]
    course = field_fit.course
    # A smooth field mimics a distant compact source's delay with a late start.
    if isinstance(course, StepCourse) and not course.pinned and course.starts[0] < course.end / 4:
        courses.append(replace(course, starts=course.starts - course.starts[0], pinned=True))
    fits = []
    for course in courses:
        trials = []
        for centre in filter(grid.contains, centres):
            room = np.hypot(*(grid.wall - centre).T).min()
            for radius in {min(r * size, 0.9 * room) for r in (0.1, 0.3) if room > grid.spacing}:
                profile = StarProfile(grid, size, np.append(centre, np.log(radius)))
                trials.append(_levelled(record, profile, course))
        trials.sort(key=lambda fit: fit.cost)
        starts: list[Fit] = []
        for trial in trials:
            gaps = [np.hypot(*(star(trial).centre - star(s).centre)) for s in starts]
            if len(starts) < 6 and min(gaps, default=np.inf) > 0.12 * size:
                starts.append(trial)
        fits += [start.refined(25, 0.2) for start in starts]
    if not fits:
        raise ValueError("The domain is too thin to hold a star-shaped source. Use recover.")
    return fits


def grown(fits: list[Fit]) -> list[Fit]:
    """Every distinct fit met while adding harmonics, best first."""
    beam = distinct(fits)[:_BEAM]
    found = list(beam)
    for harmonics in range(min(star(fit).harmonics for fit in beam) + 1, _MOST_HARMONICS + 1):
        trials = []
        for fit in beam:
            for profile in _variations(star(fit).with_harmonics(harmonics), fit is beam[0]):
                trials.append(Fit.of(fit.record, profile, fit.course).refined(30, 0.1))
        beam = distinct(trials)[:_BEAM]
        found += beam
        if harmonics >= star(min(found, key=lambda fit: fit.score)).harmonics + 3:
            break
    # Extra harmonics open paths round local minima, and may not be needed once there.
    for fit in distinct(found)[: 2 * _BEAM]:
        while star(fit).harmonics > 1:
            simpler = star(fit).with_harmonics(star(fit).harmonics - 1)
            if simpler.moved(0 * simpler.vector) is None:
                break
            before, fit = fit.score, Fit.of(fit.record, simpler, fit.course).refined(30, 0.1)
            found.append(fit)
            if fit.score > before + 10:
                break
    return distinct(found)


def _variations(base: StarProfile, leads: bool) -> list[StarProfile]:
    """The shape itself; and for the best one, its newest harmonic turned several ways."""
    turns = angles({2: 8, 3: 5, 4: 3}.get(base.harmonics, 0) if leads else 0)
    changes = np.pad(base.deviations[-1] * directions(turns), ((0, 0), (len(base.vector) - 2, 0)))
    return [base, *filter(None, map(base.moved, changes))]


def distinct(fits: list[Fit]) -> list[Fit]:
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.score):
        if not any(_same(star(fit), star(other)) for other in kept):
            kept.append(fit)
    return kept


def _same(a: StarProfile, b: StarProfile) -> bool:
    apart = np.hypot(*(a.centre - b.centre)) + abs(a.radii - b.radii).mean()
    return a.harmonics == b.harmonics and bool(apart < 0.05 * a.radii.mean())


def _levelled(record: Record, profile: StarProfile, course: Course) -> Fit:
    """With q scaled to fit."""
    flux = Fit.of(record, profile, course).predicted * record.weights
    factor = np.vdot(flux, record.values * record.weights) / max(np.vdot(flux, flux), 1e-300)
    return Fit.of(record, profile, course.scaled(float(factor)))
