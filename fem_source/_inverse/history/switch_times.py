"""What a jump in q at other times would do to a fit."""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import after_step
from fem_source._inverse.fit.algebra import flat, inverse
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.history.steps import steps_of
from fem_source._inverse.history.tails import tails

_CHI_SQUARED_95 = 3.84


def scan(fit: Fit, starts: Array) -> tuple[Array, Array, Array]:
    """With c the whitened readings of a unit jump at each start: cᵀc, cᵀJ and cᵀr."""
    columns = flat(fit.record.whiten(jump_columns(fit, fit.amplitudes, starts)))
    return columns.T @ columns, columns.T @ fit.linearised.jacobian, fit.residuals.ravel() @ columns


def jump_columns(fit: Fit, amplitudes: Array, starts: Array) -> Array:
    """(rows of amplitudes, times, starts): the readings of a unit jump at each start."""
    record = fit.record
    lags = np.append(
        0, np.geomspace(1 / fit.rig.rates[-1], 1.01 * record.times[-1] - min(starts.min(), 0), 1500)
    )

    def interpolated(times: Array, rates: Array, amplitudes: Array) -> Array:
        responses = amplitudes @ after_step(lags, rates).T
        return np.array([np.interp(times[:, None] - starts, lags, row) for row in responses])

    def exact(times: Array, rates: Array, amplitudes: Array) -> Array:
        order = np.argsort(starts)
        left = tails(
            times, starts[order], np.ones((len(starts), len(rates))), rates, amplitudes / rates
        )
        return (amplitudes @ (1 / rates))[:, None, None] * (times[:, None] > starts) - left[
            ..., np.argsort(order)
        ]

    # Means are differences of an integral, which interpolation is too rough for.
    return record.sampled(interpolated if record.bins is None else exact, fit.rig.rates, amplitudes)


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
