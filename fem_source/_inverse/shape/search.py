"""A beam search over starts and harmonics, since the outline's misfit has many local minima."""

from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._geometry.star import angles, directions
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.history.first_guess import levelled
from fem_source._inverse.history.steps import StepQ
from fem_source._inverse.rig.kernel_grid import KernelGrid
from fem_source._inverse.shape.p import StarP

_MOST_HARMONICS = 8
_BEAM = 3
_DISCS, _APART = 6, 0.12  # how many to refine, and their least distance over the domain's size
_HOPELESS = 10  # a rise in the score after which to stop removing harmonics


def star(fit: Fit) -> StarP:
    assert isinstance(fit.p, StarP)
    return fit.p


def first_discs(field_fit: Fit, grid: KernelGrid, size: float, centres: Array) -> list[Fit]:
    """Discs at the centres that suit the data best, with the history that a field fit found."""
    histories = [field_fit.q]
    q = field_fit.q
    # A smooth field mimics a distant compact source's delay with a late start.
    if isinstance(q, StepQ) and not q.pinned and 0 <= q.starts[0] < q.end / 4:
        histories.append(replace(q, starts=q.starts - q.starts[0], pinned=True))
    fits = []
    for q in histories:
        trials = []
        for centre in filter(grid.contains, centres):
            room = np.hypot(*(grid.wall - centre).T).min()
            for radius in {
                min(r * size, 0.9 * room) for r in (0.1, 0.3) if room > grid.fine.spacing
            }:
                disc = StarP(grid, size, np.append(centre, np.log(radius)))
                trials.append(levelled(field_fit.changed(p=disc, q=q)))
        trials.sort(key=lambda fit: fit.cost)
        chosen: list[Fit] = []
        for trial in trials:
            gaps = [np.hypot(*(star(trial).centre - star(s).centre)) for s in chosen]
            if len(chosen) < _DISCS and min(gaps, default=np.inf) > _APART * size:
                chosen.append(trial)
        fits += [fit.refined(25, 0.2) for fit in chosen]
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
            for p in _variations(star(fit).with_harmonics(harmonics), fit is beam[0]):
                trials.append(fit.changed(p=p).refined(30, 0.1))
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
            before, fit = fit.score, fit.changed(p=simpler).refined(30, 0.1)
            found.append(fit)
            if fit.score > before + _HOPELESS:
                break
    return distinct(found)


def _variations(base: StarP, leads: bool) -> list[StarP]:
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


def _same(a: StarP, b: StarP) -> bool:
    apart = np.hypot(*(a.centre - b.centre)) + abs(a.radii - b.radii).mean()
    return a.harmonics == b.harmonics and bool(apart < 0.05 * a.radii.mean())
