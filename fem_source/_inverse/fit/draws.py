"""Samples of the posterior about a best fit."""

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.fit.algebra import normal_draws
from fem_source._inverse.fit.fit import Fit

DRAWS = 1500
# No real source comes from one of the priors, so the draws hedge: odds between priors count only
# to this power.
HEDGE = 0.5
_LINGERING = 1.15  # a fit takes up some of a noise that lingers, which then seems to linger less


def inflation(fit: Fit, count: int, random: np.random.Generator) -> Array:
    """(count, 1): turns normal errors into Student's, as the noise itself is estimated."""
    if fit.record.noise_is_stated:
        return np.ones((count, 1))
    disturbance = fit.record.disturbance
    parts_of_noise = (2 if disturbance.is_white else 5) * fit.record.used.any(axis=1).sum()
    freedom = max(3.0, (fit.record.count - fit.unpinned().used_up()) / parts_of_noise)
    doubt = _LINGERING if disturbance.shares.any() else 1
    return doubt * np.sqrt(freedom / random.chisquare(freedom, (count, 1)))


def laplace_changes(fit: Fit, random: np.random.Generator) -> Array:
    """(draws, parameters): about the best fit, in the order of its linearisation."""
    return inflation(fit, DRAWS, random) * normal_draws(fit.linearised.covariance, DRAWS, random)
