"""Weigh fits that differ in more than their steps."""

import numpy as np
from scipy.linalg import block_diag, eigh

from fem_source._base.types import Array
from fem_source._inverse.fit.algebra import marginal
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.history.steps import StepQ


def evidence(fit: Fit) -> float:
    """−2 log, comparable between kinds of history, rigs and noises, by Laplace's approximation.

    Each direction in which the data shrink the prior's variance by a factor s costs −log s.
    """
    local, count = fit.linearised, len(fit.rig.normals)
    unknown, priors = [local.of_rig.start + np.arange(count)], [np.eye(count)]
    for source, part, directions in zip(fit.sources, local.of_q, local.all_directions):
        q = source.q
        if isinstance(q, StepQ):  # any level up to the largest, and any time, is as likely
            ranges = np.where(q.heights, 2 * abs(q.levels).max(), q.end / len(q.starts) * np.e)
            slopes = directions / ranges[:, None].clip(min=1e-100) * np.sqrt(2 * np.pi)
        else:
            slopes = q.penalty @ directions
        unknown.append(np.arange(part.start, part.stop))
        priors.append(slopes.T @ slopes)
    chosen = np.concatenate(unknown)
    posterior = marginal(local.hessian, local.descent, chosen)[0]
    order = np.argsort(chosen)
    occam = _occam(posterior, block_diag(*priors)[np.ix_(order, order)]) if len(chosen) else 0
    return fit.absolute_score - fit.price * sum(s.q.complexity for s in fit.sources) + occam


def _occam(posterior: Array, prior: Array) -> float:
    """From precisions H and P. P v = μ (H + P) v stays well posed where the data say nothing."""
    both = posterior + prior
    scales = np.outer(*[np.sqrt(abs(np.diag(both))).clip(min=1e-100)] * 2)
    ridged = both / scales + 1e-11 * np.eye(len(both))
    try:
        shares = eigh(prior / scales, ridged, eigvals_only=True).clip(1e-16, 0.5)
    except np.linalg.LinAlgError:  # rounding has left H indefinite, so the fit is degenerate
        shares = (np.diag(prior) / np.diag(scales)).clip(1e-16, 0.5)
    return float(np.log(1 / shares - 1).sum())
