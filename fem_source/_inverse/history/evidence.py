"""Weigh fits that differ in more than their steps."""

import numpy as np
from scipy.linalg import block_diag

from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.history.steps import StepQ


def evidence(fit: Fit) -> float:
    """−2 log, comparable between kinds of history, rigs and noises, by Laplace's approximation.

    Each direction in which the data shrink the prior's variance by a factor s costs −log s.
    """
    local, count = fit.linearised, len(fit.rig.normals)
    unknown, priors = [local.of_rig.start + np.arange(count)], [np.eye(count)]
    for source, part, directions in zip(fit.sources, local.of_q, local.all_directions):
        if isinstance(
            q := source.q, StepQ
        ):  # any level up to the largest, and any time, is as likely
            ranges = np.where(q.heights, 2 * abs(q.levels).max(), q.end / len(q.starts) * np.e)
            slopes = directions / ranges[:, None].clip(min=1e-100) * np.sqrt(2 * np.pi)
        else:
            slopes = q.penalty @ directions
        unknown.append(np.arange(part.start, part.stop))
        priors.append(slopes.T @ slopes)
    chosen = np.concatenate(unknown)
    shrinkage = np.linalg.eigvals(local.covariance[np.ix_(chosen, chosen)] @ block_diag(*priors))
    occam = -np.log(shrinkage.real.clip(1e-30, 1)).sum()
    return fit.absolute_score - fit.price * sum(s.q.complexity for s in fit.sources) + float(occam)
