"""The most probable source with p ≥ 0 and q ≥ 0."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from fem_source._base.types import Array
from fem_source._inverse.field.p import FieldP, field_of
from fem_source._inverse.fit.fit import Fit

_EACH_KIND, _FINALISTS = 4, 3  # priors to try, and to refine
_STIFFNESS = 300.0  # a dip of 1/300 of the prior's deviation costs as much as one sigma of misfit


@dataclass(frozen=True, eq=False)
class PositiveP(FieldP):
    """For one fixed prior: p at the anchors is lift @ normals, with a stiff penalty below zero."""

    lift: Array

    @property
    def values(self) -> Array:
        return self.lift @ self.normals

    @property
    def penalty(self) -> tuple[Array, Array]:
        below = self._bounds()[self.values < 0]
        slopes = np.vstack([np.eye(self.linear), below])
        return slopes @ self.normals, slopes

    def scaled(self, factor: float) -> "FieldP":
        return replace(super().scaled(factor), lift=factor * self.lift)  # type: ignore[call-arg]

    def _bounds(self) -> Array:
        return _STIFFNESS / np.linalg.norm(self.lift, axis=1).max() * self.lift

    def _solve(self, precision: Array, pull: Array) -> Array:
        """For precision LLᵀ and bounds B, the dual is min |L⁻¹(pull + Bᵀλ)|² + |λ|², λ ≥ 0."""
        whitener = np.linalg.inv(np.linalg.cholesky(precision))
        free, bounds = whitener @ pull, whitener @ self._bounds().T
        count = bounds.shape[1]
        stacked, target = np.vstack([bounds, np.eye(count)]), np.append(-free, np.zeros(count))
        return whitener.T @ (free + bounds @ nnls(stacked, target, maxiter=50 * count)[0])


def made_positive(fit: Fit) -> tuple[Array, Fit]:
    """p at the anchors, and its fit: under the likely prior that the bound costs least."""
    priors, q = field_of(fit).priors, fit.q.bounded()
    evidences, strengths = field_of(fit).marginal(fit).evidences(priors)
    best = evidences.min(axis=1)
    names, ranked = np.array([prior.name for prior in priors.priors]), np.argsort(best)
    trials = []
    for index in np.concatenate(
        [ranked[names[ranked] == n][:_EACH_KIND] for n in np.unique(names)]
    ):
        lift = strengths[index, evidences[index].argmin()] * priors.priors[index].root
        free = FieldP.of(priors, int(index), priors.kernels.seen @ lift)
        bound = PositiveP(
            priors, free.index, free.strength, free.root, free.basis, free.normals, lift
        )
        trials.append((best[index] - fit.changed(p=free, q=q).cost, fit.changed(p=bound, q=q)))
    trials.sort(key=lambda trial: trial[0] + trial[1].cost)
    refined = [(base, trial.refined(25)) for base, trial in trials[:_FINALISTS]]
    fit = min(refined, key=lambda trial: trial[0] + trial[1].cost)[1]
    assert isinstance(fit.p, PositiveP)
    return fit.p.values.clip(min=0), fit
