"""A beam search over starts and harmonics, since an outline's misfit has many local minima."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._geometry.star import angles, directions
from fem_source._inverse.inference.climb import NEAR, Climb, move
from fem_source._inverse.inference.hypotheses import Outlines
from fem_source._inverse.inference.moves.steps import from_time_zero
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.model import priors
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.star import StarPlace
from fem_source._inverse.rig.kernel_grid import KernelGrid

_MOST_HARMONICS = 8
_BEAM, _KEPT = 3, 8
_DISCS, _APART = 6, 0.12  # how many to refine, and their least distance over the area's size
_TURNS = {2: 8, 3: 5, 4: 3}  # ways in which to try the leader's newest harmonic


@move(reach=0)
def field_to_outline(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """With the history, the noise and the rig that the field found. Tables for that one state of
    the rig are far quicker, so it is held until the end.
    """
    if (outlines := climb.hypotheses.outlines) is None or not fit.sources:
        return
    held, grid = fit.with_rig(fit.rig.frozen()), outlines.lattice.grid
    quick = grid.blended(fit.rig)
    discs = [
        each for start in (held, *from_time_zero(held)) for each in _discs(start, outlines, quick)
    ]
    if not discs:
        raise ValueError("The domain is too thin to hold a star-shaped source. Use recover.")
    found = _grown(discs)
    leader = replace(climb, tuning="none", rivals=None)(found[0])
    if leader.sources and leader.state.structure != found[0].state.structure:
        found = _grown([leader, *(_following(leader, _star(rival)) for rival in found[1:4])])
    for each in found[:_KEPT]:
        yield each.with_source(0, place=replace(_star(each), grid=grid)).with_rig(fit.rig)


@move(reach=0)
def revisit_outlines(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """The rivals found so far, with the history, noise and rig that the leader has come to."""
    if climb.rivals is not None and fit.sources and isinstance(fit.sources[0].place, StarPlace):
        stars = [_star(fit)]
        for place in (source.place for rival in climb.rivals for source in rival.light.sources):
            if isinstance(place, StarPlace) and not any(_same(place, star) for star in stars):
                stars.append(place)
        yield from (fit.with_source(0, place=star) for star in stars[1:_KEPT])


def _star(fit: Fit) -> StarPlace:
    place = fit.sources[0].place
    assert isinstance(place, StarPlace)
    return place


def _following(fit: Fit, star: StarPlace) -> Fit:
    return refined(fit.with_source(0, place=star), 30, 0.1)


def _discs(fit: Fit, outlines: Outlines, grid: KernelGrid) -> list[Fit]:
    """At the centres that suit the data best."""
    trials = []
    for centre in outlines.centres[grid.holds(outlines.centres)]:
        if (room := np.hypot(*(grid.wall - centre).T).min()) > grid.fine.spacing:
            for radius in sorted({min(share * grid.size, 0.9 * room) for share in (0.1, 0.3)}):
                disc = StarPlace(grid, outlines.lattice.usual, np.append(centre, np.log(radius)))
                trials.append(fit.with_source(0, place=disc, weights=np.ones(1)))
    chosen: list[Fit] = []
    for trial in sorted(trials, key=lambda trial: trial.misfit):
        gaps = [np.hypot(*(_star(trial).centre - _star(other).centre)) for other in chosen]
        if len(chosen) < _DISCS and min(gaps, default=np.inf) > _APART * grid.size:
            chosen.append(trial)
    return [refined(trial, 25, 0.2) for trial in chosen]


def _grown(fits: list[Fit]) -> list[Fit]:
    """Every distinct fit met while adding harmonics, best first."""
    beam = _distinct(fits)[:_BEAM]
    found = list(beam)
    for harmonics in range(min(_star(fit).harmonics for fit in beam) + 1, _MOST_HARMONICS + 1):
        trials = [
            _following(fit, star)
            for fit in beam
            for star in _variations(_star(fit).with_harmonics(harmonics), fit is beam[0])
        ]
        beam = _distinct(trials)[:_BEAM]
        found += beam
        if harmonics >= _star(min(found, key=lambda fit: fit.evidence)).harmonics + 3:
            break
    # Extra harmonics open paths round local minima, and may not be needed once there.
    for fit in _distinct(found)[: 2 * _BEAM]:
        while _star(fit).harmonics > 1:
            simpler = _star(fit).with_harmonics(_star(fit).harmonics - 1)
            if simpler.at(simpler.vector) is None:
                break
            before = fit.evidence
            found.append(fit := _following(fit, simpler))
            if fit.evidence > before + NEAR:
                break
    return _distinct(found)


def _variations(base: StarPlace, leads: bool) -> list[StarPlace]:
    """The shape itself; and for the best one, its newest harmonic turned several ways."""
    turns = directions(angles(_TURNS.get(base.harmonics, 0) if leads else 0))
    newest: Array = priors.outline_deviations(base.harmonics)[-1] * turns
    changes = np.pad(newest, ((0, 0), (len(base.vector) - 2, 0)))
    return [base, *filter(None, map(base.at, base.vector + changes))]


def _distinct(fits: list[Fit]) -> list[Fit]:
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.evidence):
        if not any(_same(_star(fit), _star(other)) for other in kept):
            kept.append(fit)
    return kept


def _same(a: StarPlace, b: StarPlace) -> bool:
    apart = np.hypot(*(a.centre - b.centre)) + abs(a.radii - b.radii).mean()
    return a.harmonics == b.harmonics and bool(apart < 0.05 * a.radii.mean())
