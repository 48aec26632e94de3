"""Fit a continuous q, with the prior's time scale and strength chosen by marginal likelihood."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from fem_source._base.types import Array
from fem_source._inverse.fit.algebra import inverse
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.tuning import tuned
from fem_source._inverse.history.smooth import SmoothQ
from fem_source._inverse.record.record import Record

_KNOTS = 80
_STILL = 0.3  # in χ²: a smaller change of the prediction ends the tuning
_SCALES = 2.0 ** np.arange(-6, 3, 0.5)  # of the record's length
_STRENGTHS = (0.5, 1.0, 2.0)  # of q's root mean square


def flat_history(record: Record) -> SmoothQ:
    """q = 1, with a loose prior."""
    edges = np.append(0, record.times)
    rows = np.linspace(0, len(edges) - 1, min(_KNOTS, len(edges) // 2 + 1))
    knots = np.interp(rows, np.arange(len(edges)), edges)
    return SmoothQ(knots, np.ones(len(knots)), _whitener(knots, 0.05))


def smoothed(fit: Fit) -> Fit:
    for _ in range(12):
        before = fit.predicted
        fit = tuned(fit.restated(q=_retuned(fit)))
        if (fit.record.whiten(fit.predicted - before) ** 2).sum() < _STILL:
            break
    return fit


def history_occam(fit: Fit) -> float:
    """What integrating q out adds to the fit's score."""
    local, penalty = fit.linearised, fit.q.penalty
    posterior = local.covariance[local.split :, local.split :]
    slopes = penalty @ local.directions
    return -float(np.linalg.slogdet(posterior @ (slopes.T @ slopes))[1])


def _retuned(fit: Fit) -> SmoothQ:
    q, local = fit.q, fit.linearised
    assert isinstance(q, SmoothQ)
    # What the data say of q once the rest is integrated out, without the present prior: the Schur
    # complement of the Hessian, and the descent that goes with it.
    rest, own = slice(local.split), slice(local.split, None)
    shared = local.hessian[own, rest] @ inverse(local.hessian[rest, rest])
    present = q.whitener @ local.directions
    information = local.hessian[own, own] - present.T @ present - shared @ local.hessian[rest, own]
    pull = local.descent[own] + present.T @ q.whitener @ q.values - shared @ local.descent[rest]

    def evidence(whitener: Array) -> float:
        slopes, cost = whitener @ local.directions, whitener @ q.values
        precision, descent = information + slopes.T @ slopes, pull - slopes.T @ cost
        volume = np.linalg.slogdet(precision)[1] - 2 * np.log(np.diag(whitener)).sum()
        return cost @ cost - descent @ np.linalg.solve(precision, descent) + volume

    shapes = [_whitener(q.knots, scale) / _size(q.values) for scale in _SCALES]
    best = min((shape / s for shape in shapes for s in _STRENGTHS), key=evidence)
    return replace(q, whitener=best)


def _whitener(knots: Array, scale: float) -> Array:
    """The inverse Cholesky factor of a Matérn 5/2 covariance."""
    r = np.sqrt(5) * abs(knots[:, None] - knots) / (scale * knots[-1])
    covariance = (1 + r + r**2 / 3) * np.exp(-r) + 1e-9 * np.eye(len(knots))
    return solve_triangular(np.linalg.cholesky(covariance), np.eye(len(knots)), lower=True)


def _size(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) or 1.0
