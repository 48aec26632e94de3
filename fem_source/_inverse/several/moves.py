"""Ways to change the number of sources, or the place of one. Each yields fits to be refined."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.fit.algebra import inverse
from fem_source._inverse.fit.empty import empty
from fem_source._inverse.fit.fit import Fit, Source
from fem_source._inverse.fit.parts import KnownQ, P, Q
from fem_source._inverse.history.smooth import SmoothQ
from fem_source._inverse.history.steps import StepQ
from fem_source._inverse.history.switch_times import jump_columns
from fem_source._inverse.several.places import Places

_RIVAL = 0.97  # of the best place's gain: the lattice of places costs even the right one a little
_STARTS = 14  # tried for a new source
_EARLIER = np.array([1, 0.1, 0.02])  # of the earliest start, if sources may have run before


def real(fit: Fit) -> tuple[Source, ...]:
    return () if isinstance(fit.q, KnownQ) else fit.sources


def newcomers(fit: Fit, places: Places, count: int) -> Iterator[tuple[float, Fit]]:
    """With one more source of a single step; and what that gains, to first order."""
    record, edges = fit.record, fit.record.edges
    rows = np.unique(np.linspace(0, len(edges) - 4, _STARTS).astype(int).clip(min=0))
    starts = np.append(edges[rows], record.begin * _EARLIER if record.begin < 0 else [])
    basis = places.basis(fit.rig)
    columns = jump_columns(fit, basis.transpose(0, 2, 1).reshape(-1, basis.shape[1]), starts)
    columns = columns.reshape(len(basis), -1, len(record.times), len(starts)).swapaxes(1, 2)
    columns = record.whiten(columns.reshape(*record.values.shape, -1)).reshape(columns.shape)
    gains, strengths = places.gains(columns, fit.residuals, taken(fit))
    interval = float(np.median(np.diff(edges)))
    for place in islice(places.ranked(gains.max(axis=1), fit), count):
        j = gains[place].argmax()
        step = starts[[j]], strengths[place, [j]], bool(starts[j] == 0 == record.begin)
        q = StepQ(*step, edges[-1], interval, record.begin, places.nonnegative)
        yield gains[place, j], _with(fit, places.source(place), q, real(fit))


def relocations(fit: Fit, places: Places, count: int) -> Iterator[Fit]:
    """With the source in focus at the other places that best suit its history."""
    columns, target, others = _anew(fit, places)
    gains, strengths = places.gains(columns[..., None], target, others)
    for place in islice(places.ranked(gains[:, 0], fit), count):
        if gains[place, 0] > _RIVAL * gains.max():
            yield fit.changed(p=places.source(place), q=fit.q.scaled(strengths[place, 0]))


def halves(fit: Fit, places: Places, count: int) -> Iterator[Fit]:
    """With the source in focus shared between the two places that best suit its history."""
    for pair, strengths in islice(places.pairs(*_anew(fit, places)), count):
        first, second = (
            Source.of(places.source(place), fit.q.scaled(strength), fit.rig, fit.record)
            for place, strength in zip(pair, strengths)
        )
        yield Fit(fit.record, fit.rig, (first, second, *fit.sources[1:]))


def _anew(fit: Fit, places: Places) -> tuple[Array, Array, Array]:
    """The basis's readings for the history in focus, their target, and what the rest can do."""
    record, local = fit.record, fit.linearised
    rest = np.ones(len(local.descent), dtype=bool)
    rest[local.of_p[0]] = rest[local.of_q[0]] = False
    target = fit.residuals + record.whiten(fit.amplitudes @ fit.relaxed.T)
    return record.whiten(fit.relaxed @ places.basis(fit.rig)), target, taken(fit, rest)


def without(fit: Fit, index: int) -> Fit:
    rest = fit.sources[:index] + fit.sources[index + 1 :]
    return Fit(fit.record, fit.rig, rest) if rest else empty(fit.record, fit.rig)


def mergers(fit: Fit, places: Places) -> Iterator[tuple[int, int, Fit]]:
    for i, j, p in places.mergers(fit):
        rest = tuple(source for k, source in enumerate(fit.sources) if k not in (i, j))
        yield i, j, _with(fit, p, _sum(fit.sources[i].q, fit.sources[j].q), rest)


def _sum(a: Q, b: Q) -> Q:
    """Jumps within an interval of each other become one."""
    if isinstance(a, SmoothQ):
        return a.at(a.vector + b.ramps(a.knots))
    if not isinstance(b, StepQ):
        return _sum(b, a)
    assert isinstance(a, StepQ)
    starts, jumps = np.append(a.starts, b.starts), np.append(a.jumps, b.jumps)
    order = np.argsort(starts)
    firsts = np.flatnonzero(np.diff(starts[order], prepend=-np.inf) > a.interval)
    joined = replace(a, pinned=a.pinned or b.pinned)
    return joined.with_jumps(starts[order][firsts], np.add.reduceat(jumps[order], firsts))


def _with(fit: Fit, p: P, q: Q, others: tuple[Source, ...]) -> Fit:
    return Fit.of(fit.record, fit.rig, p, q, others)


def taken(fit: Fit, chosen: Array | slice = slice(None)) -> Array:
    """T with T Tᵀ = J H⁻¹ Jᵀ, for the chosen parameters."""
    local = fit.linearised
    hessian = local.hessian[chosen][:, chosen]
    scales = np.sqrt(np.diag(hessian)).clip(min=1e-150)
    squares, axes = np.linalg.eigh(inverse(hessian / np.outer(scales, scales)))
    return local.jacobian[:, chosen] / scales @ (axes * np.sqrt(squares.clip(min=0)))
