"""Fit a continuous q, with its prior chosen by marginal likelihood and enough knots for it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from fem_source._base.types import Array
from fem_source._inverse.fit.algebra import inverse, marginal
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.tuning import released, tuned
from fem_source._inverse.history.smooth import Roughness, SmoothQ
from fem_source._inverse.record.record import Record

_FIRST_KNOTS, _KNOTS_PER_STEP = 80, 10
_KNOTS_PER_FREEDOM = 2.5  # fewer knots than this for each number that the data fix is too few
_LARGEST_JACOBIAN = 60_000_000  # entries, which bounds the knots by memory
_FIRST_SCALE = 0.05  # of the record
_STILL = 0.3  # in χ²: a smaller change of the prediction ends the tuning
_ROUNDS = 8
_LOOSER = 100  # times the deviations of q's prior: as good as free
_RIG_ROUNDS, _RIG_STRIDE = 9, 1.5  # the longest step is in deviations


def flat_history(record: Record, count: int = _FIRST_KNOTS) -> SmoothQ:
    """q = 1, with a loose prior."""
    knots = knots_for(record, count)
    return SmoothQ.of(knots, np.ones(len(knots)), Roughness(_FIRST_SCALE * knots[-1], 1))


def knots_for(record: Record, count: int) -> Array:
    """Spread as the samples are, with two or more of those to a piece."""
    edges = record.edges
    most = min(len(edges) // 2 + 1, max(_FIRST_KNOTS, _LARGEST_JACOBIAN // record.values.size))
    knots = np.interp(
        np.linspace(0, len(edges) - 1, min(count, most)), np.arange(len(edges)), edges
    )
    return knots if record.begin >= 0 else np.append(record.begin * np.array([1, 0.1, 0.02]), knots)


def regridded(q: SmoothQ, record: Record, count: int) -> SmoothQ:
    knots = knots_for(record, count)
    return SmoothQ.of(knots, np.interp(knots, q.knots, q.values), q.roughness)


def smoothed(fit: Fit, final: bool = True) -> Fit:
    """The rig is fitted only to what no q could explain, such as how the sensors differ. Else q's
    prior would favour whichever rig lets a calmer q do, such as one with too small a capacity.
    """
    rig = replace(fit.rig, pinned=None)
    if len(rig.normals) == 0:
        return _with_best_roughness(fit, final)
    held = fit.changed(rig=rig.frozen())
    for turn in range(_RIG_ROUNDS):
        held = _with_best_roughness(held, final) if turn % 3 == 0 else held.refined(3, 0.3)
        information, pull = _about_rig(held.changed(rig=rig))
        step = np.linalg.solve(information, pull)
        if step @ pull < _STILL:
            break
        rig = rig.moved(step / max(1, abs(step[: len(rig.normals)]).max() / _RIG_STRIDE))
        held = held.changed(rig=rig.frozen())
    held = _with_best_roughness(held, final) if turn else held
    return released(held, rig, _about_rig(held.changed(rig=rig))[0])


def _about_rig(fit: Fit) -> tuple[Array, Array]:
    """Its Hessian and descent, if q could move freely."""
    local, q = fit.linearised, smooth_of(fit)
    hessian, descent, own = local.hessian.copy(), local.descent.copy(), local.of_q[0]
    slopes, columns = q.whitener @ local.directions, local.jacobian[:, own]
    hessian[own, own] = columns.T @ columns + slopes.T @ slopes / _LOOSER**2
    descent[own] = fit.residuals.ravel() @ columns
    return marginal(hessian, descent, local.of_rig)


def _with_best_roughness(fit: Fit, final: bool) -> Fit:
    for _ in range(_ROUNDS):
        before, q = fit.predicted, _retuned(fit)
        fit = tuned(fit.restated(q=q), final=final)
        freedom = fit.used_up(slice(fit.linearised.split, None))
        more = knots_for(fit.record, 2 * len(q.knots))
        if _KNOTS_PER_FREEDOM * freedom > len(q.knots) and len(more) > 1.2 * len(q.knots):
            fit = fit.changed(q=regridded(smooth_of(fit), fit.record, len(more))).refined(3)
        elif (fit.record.whiten(fit.predicted - before) ** 2).sum() < _STILL * max(1, freedom / 10):
            break
    return fit


def rough_curve(fit: Fit) -> Fit:
    """From a fit with steps, in a few moves."""
    flat = flat_history(fit.record, max(_FIRST_KNOTS, _KNOTS_PER_STEP * len(fit.q.ramps.starts)))
    fit = fit.changed(q=SmoothQ.of(flat.knots, fit.q.ramps(flat.knots), flat.roughness))
    held = fit.changed(rig=fit.rig.frozen())
    return held.restated(q=_retuned(held)).refined(3, 1).changed(rig=fit.rig)


def smooth_of(fit: Fit) -> SmoothQ:
    assert isinstance(fit.q, SmoothQ)
    return fit.q


def _retuned(fit: Fit) -> SmoothQ:
    """Climbs from the present prior to the nearest best one."""
    q, local = smooth_of(fit), fit.linearised
    # What the data say of q once the rest is integrated out, without the present prior: the Schur
    # complement of the Hessian, and the descent that goes with it.
    rest, own = slice(local.split), slice(local.split, None)
    shared = local.hessian[own, rest] @ inverse(local.hessian[rest, rest])
    columns = local.jacobian[:, own]
    gains, axes = np.linalg.eigh(columns.T @ columns - shared @ local.hessian[rest, own])
    information = axes * gains.clip(min=0) @ axes.T
    pull = fit.residuals.ravel() @ columns - shared @ local.descent[rest]

    @cache
    def evidence(roughness: Roughness) -> float:
        whitener = SmoothQ.of(q.knots, q.values, roughness).whitener
        slopes, cost = whitener @ local.directions, whitener @ q.values
        precision, descent = information + slopes.T @ slopes, pull - slopes.T @ cost
        factor = cho_factor(precision + 1e-10 * np.diag(np.diag(precision)), check_finite=False)
        volume = 2 * np.log(np.diag(factor[0])).sum() - 2 * np.log(np.diag(whitener)).sum()
        return float(cost @ cost - descent @ cho_solve(factor, descent) + volume)

    best, finest = q.roughness, float(np.median(np.diff(q.knots)))
    while (
        evidence(trial := min(_near(best, finest, q.knots[-1]), key=evidence))
        < evidence(best) - 0.1
    ):
        best = trial
    return replace(SmoothQ.of(q.knots, q.values, best), nonnegative=q.nonnegative)


def _near(prior: Roughness, finest: float, end: float) -> Iterator[Roughness]:
    for scale, strength in (
        (1.5, 1),
        (1 / 1.5, 1),
        (1, 1.5),
        (1, 1 / 1.5),
        (1.5, 1.5),
        (1 / 1.5, 1 / 1.5),
    ):
        scale, strength = (
            np.clip(scale * prior.scale, finest / 2, 8 * end),
            strength * prior.strength,
        )
        yield replace(prior, scale=float(scale), strength=float(np.clip(strength, 0.01, 4)))
    yield Roughness(
        prior.scale * (0.4 if prior.is_jagged else 2.5), prior.strength, not prior.is_jagged
    )
