"""What a jump in q at other times would do to a fit."""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import after_step
from fem_source._inverse.fit.algebra import inverse
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.history.steps import steps_of

_CHI_SQUARED_95 = 3.84


def scan(fit: Fit, starts: Array) -> tuple[Array, Array, Array]:
    """With c the whitened readings of a unit jump at each start: cᵀc, cᵀJ and cᵀr."""
    record, rates = fit.record, fit.rig.rates
    lags = np.append(0, np.geomspace(1 / rates[-1], record.times[-1] - min(starts.min(), 0), 1500))
    responses = fit.amplitudes @ after_step(lags, rates).T
    jacobian = fit.linearised.jacobian.reshape(*record.values.shape, -1)
    gram, overlap = np.zeros((len(starts),) * 2), np.zeros((len(starts), jacobian.shape[2]))
    pull, since = np.zeros(len(starts)), record.times[:, None] - starts
    for sensor, response in enumerate(responses):
        columns = record.whiteners[sensor](np.interp(since, lags, response))
        gram += columns.T @ columns
        overlap += columns.T @ jacobian[sensor]
        pull += fit.residuals[sensor] @ columns
    return gram, overlap, pull


def likely_starts(fit: Fit, j: int, spread: float) -> Array:
    """The 95% interval of switch j from its profile likelihood.

    A reading bends sharply just after a switch, so near a sample the misfit is far from quadratic.
    """
    q, local, edges = steps_of(fit), fit.linearised, fit.record.edges
    start, jump = q.starts[j], q.jumps[j]
    after = np.searchsorted(edges, start).clip(1, len(edges) - 1)
    reach = 2 * spread + 1.2 * (edges[after] - edges[after - 1])
    offsets = np.sinh(np.linspace(-4, 4, 61)) / np.sinh(4) * reach
    starts, here = (start + offsets).clip(0, q.end), len(offsets) // 2
    gram, overlap, pull = scan(fit, starts)
    squares = jump**2 * (np.diag(gram) - 2 * gram[here] + gram[here, here])
    overlap, pull = jump * (overlap - overlap[here]), jump * (pull - pull[here])

    # Every other parameter follows, to first order.
    others = local.row(q.level_count + j - q.pinned) == 0
    covariance = inverse(local.hessian[np.ix_(others, others)])
    descents = (local.descent - overlap)[:, others]
    costs = squares - 2 * pull - np.einsum("ij,ij->i", descents @ covariance, descents)
    inside = np.flatnonzero(costs <= costs.min() + _CHI_SQUARED_95)
    return starts[inside[[0, -1]]]


def latest_first_start(fit: Fit) -> float:
    """How late a source that seems to start with the record could have started, if unpinned."""
    local = fit.linearised
    row = local.row(steps_of(fit).level_count)
    shift, variance = row @ local.covariance @ local.descent, row @ local.covariance @ row
    return float(min(max(shift, 0) + 2 * np.sqrt(abs(variance)), fit.record.times[-1]))
