"""What a jump in q at other times would do to a fit."""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import after_step
from fem_source._inverse.courses import StepCourse
from fem_source._inverse.fit import Fit, inverse


def scan(fit: Fit, onsets: Array) -> tuple[Array, Array, Array]:
    """Inner products of each onset's flux with the others, the Jacobian and the residuals."""
    record, profile = fit.record, fit.profile
    lags = np.append(0, np.geomspace(1 / profile.rates[-1], record.times[-1], 1500))
    responses = profile.amplitudes @ after_step(lags, profile.rates).T
    jacobian = fit.linearised.jacobian.reshape(*record.weights.shape, -1)
    gram, overlap = np.zeros((len(onsets),) * 2), np.zeros((len(onsets), jacobian.shape[2]))
    pull = np.zeros(len(onsets))
    for first in range(0, len(record.times), 4096):
        rows = slice(first, first + 4096)
        since = record.times[rows] - onsets[:, None]
        for sensor, response in enumerate(responses):
            flux = np.interp(since, lags, response) * record.weights[rows, sensor]
            gram += flux @ flux.T
            overlap += flux @ jacobian[rows, sensor]
            pull += flux @ fit.residuals[rows, sensor]
    return gram, overlap, pull


def likely_starts(fit: Fit, j: int, spread: float) -> Array:
    """The 95% interval of switch j from its profile likelihood.

    The flux bends sharply just after a switch, so near a sample the misfit is far from quadratic.
    """
    course, local, edges = fit.course, fit.linearised, np.append(0, fit.record.times)
    assert isinstance(course, StepCourse)
    start, jump = course.starts[j], course.jumps[j]
    after = np.searchsorted(edges, start).clip(1, len(edges) - 1)
    reach = 2 * spread + 1.2 * (edges[after] - edges[after - 1])
    offsets = np.sinh(np.linspace(-4, 4, 61)) / np.sinh(4) * reach
    onsets, here = (start + offsets).clip(0, course.end), len(offsets) // 2
    gram, overlap, pull = scan(fit, onsets)
    squares = jump**2 * (np.diag(gram) - 2 * gram[here] + gram[here, here])
    overlap, pull = jump * (overlap - overlap[here]), jump * (pull - pull[here])

    # Every other parameter follows, to first order.
    row = local.directions[len(course.levels) + j - course.pinned]
    others = np.append(np.ones(local.split, dtype=bool), row == 0)
    covariance = inverse(local.hessian[np.ix_(others, others)])
    descents = (local.descent - overlap)[:, others]
    costs = squares - 2 * pull - np.einsum("ij,ij->i", descents @ covariance, descents)
    inside = np.flatnonzero(costs <= costs.min() + 3.84)
    return onsets[inside[[0, -1]]]
