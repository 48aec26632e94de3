"""Fit a continuous q, with the prior's time scale and strength chosen by marginal likelihood."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from fem_source._base.types import Array
from fem_source._inverse.courses import SmoothCourse
from fem_source._inverse.fit import Fit, inverse
from fem_source._inverse.record import Record
from fem_source._inverse.step_search import tuned

_KNOTS = 80
_SCALES = 2.0 ** np.arange(-6, 3, 0.5)  # of the record's length
_STRENGTHS = (0.5, 1.0, 2.0)  # of q's root mean square


def flat_course(record: Record) -> SmoothCourse:
    """q = 1, with a loose prior."""
    edges = np.append(0, record.times)
    rows = np.linspace(0, len(edges) - 1, min(_KNOTS, len(edges) // 2 + 1))
    knots = np.interp(rows, np.arange(len(edges)), edges)
    return SmoothCourse(knots, np.ones(len(knots)), _whitener(knots, 0.05))


def smoothed(fit: Fit) -> Fit:
    for _ in range(12):
        before = fit.predicted
        fit = tuned(replace(fit, course=_retuned(fit)))
        if (((fit.predicted - before) * fit.record.weights) ** 2).sum() < 0.3:
            break
    return fit


def course_occam(fit: Fit) -> float:
    """What integrating q out adds to the fit's score."""
    local, penalty = fit.linearised, fit.course.penalty
    posterior = local.covariance[local.split :, local.split :]
    slopes = penalty @ local.directions
    return -float(np.linalg.slogdet(posterior @ (slopes.T @ slopes))[1])


def _retuned(fit: Fit) -> SmoothCourse:
    course, local = fit.course, fit.linearised
    assert isinstance(course, SmoothCourse)
    p, q = slice(local.split), slice(local.split, None)
    # What the data say of q once p is integrated out, without the present prior.
    shared = local.hessian[q, p] @ inverse(local.hessian[p, p])
    present = course.whitener @ local.directions
    information = local.hessian[q, q] - present.T @ present - shared @ local.hessian[p, q]
    pull = (
        local.descent[q] + present.T @ course.whitener @ course.values - shared @ local.descent[p]
    )

    def evidence(whitener: Array) -> float:
        slopes, cost = whitener @ local.directions, whitener @ course.values
        precision, descent = information + slopes.T @ slopes, pull - slopes.T @ cost
        volume = np.linalg.slogdet(precision)[1] - 2 * np.log(np.diag(whitener)).sum()
        return cost @ cost - descent @ np.linalg.solve(precision, descent) + volume

    shapes = [_whitener(course.knots, scale) / _size(course.values) for scale in _SCALES]
    best = min((shape / s for shape in shapes for s in _STRENGTHS), key=evidence)
    return replace(course, whitener=best)


def _whitener(knots: Array, scale: float) -> Array:
    """The inverse Cholesky factor of a Matérn 5/2 covariance."""
    r = np.sqrt(5) * abs(knots[:, None] - knots) / (scale * knots[-1])
    covariance = (1 + r + r**2 / 3) * np.exp(-r) + 1e-9 * np.eye(len(knots))
    return solve_triangular(np.linalg.cholesky(covariance), np.eye(len(knots)), lower=True)


def _size(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) or 1.0
