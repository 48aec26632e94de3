"""The most probable source with p ≥ 0 and q ≥ 0."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from fem_source._base.types import Array
from fem_source._inverse.field import Choices, FieldProfile, Marginal
from fem_source._inverse.fit import Fit

_STIFFNESS = 300.0  # a dip of 1/300 of the prior's deviation costs as much as one sigma of misfit


@dataclass(frozen=True, eq=False)
class PositiveProfile(FieldProfile):
    """For one fixed prior: p at the anchors is lift @ normals, with a stiff penalty below zero."""

    lift: Array

    @property
    def values(self) -> Array:
        return self.lift @ self.normals

    @property
    def penalty(self) -> tuple[Array, Array]:
        below = self._bounds()[self.values < 0]
        slopes = np.vstack([np.eye(self.linear), below])
        return slopes @ self.normals, np.pad(slopes, ((0, 0), (0, int(self.fits_alpha))))

    def _bounds(self) -> Array:
        return _STIFFNESS / np.linalg.norm(self.lift, axis=1).max() * self.lift

    def _solve(self, precision: Array, pull: Array) -> Array:
        """By the dual problem, which is non-negative least squares."""
        whitener = np.linalg.inv(np.linalg.cholesky(precision))
        free, bounds = whitener @ pull, whitener @ self._bounds().T
        count = bounds.shape[1]
        stacked, target = np.vstack([bounds, np.eye(count)]), np.append(-free, np.zeros(count))
        return whitener.T @ (free + bounds @ nnls(stacked, target, maxiter=50 * count)[0])


def made_positive(fit: Fit, choices: Choices) -> Fit:
    """Tries the likeliest priors of each kind, and keeps the one that the bound costs least."""
    profile, course = fit.profile, fit.course.bounded()
    assert isinstance(profile, FieldProfile)
    evidences, strengths = Marginal.of(fit, profile).evidences(choices)
    best = evidences.min(axis=1)
    names = np.array([prior.name for prior in choices.priors])
    ranked = np.argsort(best)
    trials = []
    for index in np.concatenate([ranked[names[ranked] == name][:4] for name in np.unique(names)]):
        lift = strengths[index, evidences[index].argmin()] * choices.priors[index].root
        start = choices, int(index), choices.kernels.seen @ lift, np.zeros(lift.shape[1])
        free = Fit.of(fit.record, FieldProfile(*start, profile.alpha), course)
        bound = Fit.of(fit.record, PositiveProfile(*start, profile.alpha, lift), course)
        trials.append((best[index] - free.cost, bound))
    trials.sort(key=lambda trial: trial[0] + trial[1].cost)
    refined = [(base, bound.refined(25)) for base, bound in trials[:3]]
    return min(refined, key=lambda trial: trial[0] + trial[1].cost)[1]
