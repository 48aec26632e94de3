"""Weigh fits that differ in more than their steps."""

import numpy as np

from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.history.steps import StepQ


def evidence(fit: Fit) -> float:
    """−2 log, comparable between kinds of history, rigs and noises, by Laplace's approximation.

    Each direction in which the data shrink the prior's variance by a factor s costs −log s.
    """
    local, q = fit.linearised, fit.q
    unknown = np.r_[
        local.of_rig.start : local.of_rig.start + len(fit.rig.normals),
        local.split : len(local.descent),
    ]
    prior = np.eye(len(unknown))
    if isinstance(q, StepQ):  # any level up to the largest, and any time, is about as likely
        ranges = np.where(q.heights, 2 * abs(q.levels).max(), q.end / len(q.starts) * np.e)
        slopes = local.directions / ranges[:, None] * np.sqrt(2 * np.pi)
    else:
        slopes = q.penalty @ local.directions
    count = slopes.shape[1]
    prior[len(prior) - count :, len(prior) - count :] = slopes.T @ slopes
    shrinkage = np.linalg.eigvals(local.covariance[np.ix_(unknown, unknown)] @ prior).real
    occam = -np.log(shrinkage.clip(1e-30, 1)).sum()
    return fit.absolute_score - fit.price * q.complexity + float(occam)
