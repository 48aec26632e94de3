"""The evidence for each prior on p, with all other parameters integrated out."""

from dataclasses import dataclass, replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.field.kernels import SeenPriors
from fem_source._inverse.field.spectrum import Spectra
from fem_source._inverse.fit.algebra import flat, inverse
from fem_source._inverse.fit.fit import Fit

# Strengths to try: the prior's deviation of the best-seen component, over the whole signal.
_STRENGTHS = np.geomspace(0.03, 100, 33)
_SCREENING = 50  # combinations of the data
_SHORTLIST, _HOPELESS = (5, 16), 50  # the fewest and most priors to keep; in −2 log odds


@dataclass(frozen=True, eq=False)
class Marginal:
    """The fit as a linear Gaussian problem in z alone: χ² = |matrix @ z − target|² + rest."""

    matrix: Array
    target: Array
    rest: float
    q_size: float
    gram: Array  # FᵀF
    centre: Array  # the fit's own z
    others_covariance: Array  # of the other parameters, for a given z
    others_shift: Array  # their best change at z = centre
    others_slope: Array  # and how that depends on z

    @classmethod
    def of(cls, fit: Fit, bases: Array, z: Array) -> "Marginal":
        """With F the whitened readings of each z, r the residuals, and J, H and b the Jacobian,
        Hessian and descent of the other parameters, their best change for a change Δz is

            δ = H⁻¹ (b − JᵀF Δz).

        That leaves χ² = const − 2 pull·Δz + Δz·G·Δz, with G = FᵀF − FᵀJ H⁻¹ JᵀF and
        pull = Fᵀr − FᵀJ H⁻¹ b. `matrix` is a square root of G.
        """
        local, others = fit.linearised, slice(fit.p.linear, None)
        columns = flat(fit.record.whiten(fit.relaxed @ fit.rig.applied(bases)))
        covariance = inverse(local.hessian[others, others])
        overlap = local.jacobian[:, others].T @ columns
        shift, slope = covariance @ local.descent[others], -covariance @ overlap
        pull = columns.T @ fit.residuals.ravel() - overlap.T @ shift
        gram = columns.T @ columns
        scales = np.sqrt(np.diag(gram)).clip(min=1e-150)
        squares, axes = np.linalg.eigh((gram + overlap.T @ slope) / np.outer(scales, scales))
        squares[-1] = max(squares[-1], 1e-100)
        kept = squares > 1e-13 * squares[-1]
        sizes, axes = np.sqrt(squares[kept]), axes[:, kept]
        matrix, gap = (axes * sizes).T * scales, (pull / scales) @ axes / sizes
        prior = fit.p.penalty[0][: fit.p.linear]
        rest = fit.cost - prior @ prior - shift @ local.descent[others] - gap @ gap
        return cls(matrix, matrix @ z + gap, rest, q_size(fit), gram, z, covariance, shift, slope)

    def evidences(self, priors: SeenPriors) -> tuple[Array, Array]:
        """−2 log posterior odds, and strengths; both (priors, strengths).

        With many sensors, the best-seen part of the data first picks which priors to weigh in full.
        """
        if len(self.target) < 2 * _SCREENING or not priors.smooth:
            return self._evidences(priors)
        axes = np.linalg.svd(self.matrix @ priors.roots[priors.smooth[0]][:, :_SCREENING], False)[0]
        part = replace(self, matrix=axes.T @ self.matrix, target=self.target @ axes)
        evidences, strengths = Marginal._evidences(part, priors)
        best = evidences.min(axis=1)
        count = np.clip((best < best.min() + _HOPELESS).sum(), *_SHORTLIST)
        chosen = np.argsort(best)[:count]
        exact, strengths[chosen] = self._evidences(priors.some(chosen.tolist()))
        evidences += exact.min() - best.min() + _HOPELESS
        evidences[chosen] = exact
        return evidences, strengths

    def _evidences(self, priors: SeenPriors) -> tuple[Array, Array]:
        spectra = Spectra([self.matrix @ root for root in priors.roots], self.target)
        signal = max(float(np.linalg.norm(self.target)), 1.0)
        tried = _STRENGTHS[priors.strongest >= _STRENGTHS]
        strengths = tried * signal / spectra.largest[:, None].clip(min=1e-100)
        costs = spectra.costs(strengths)
        fixed = self.rest - 2 * np.log([prior.weight for prior in priors.priors])
        return fixed[:, None] + costs + thrift(strengths * self.q_size), strengths


def q_size(fit: Fit) -> float:
    return float(np.linalg.norm(fit.q.ramps(fit.record.times))) or 1.0


def thrift(sizes: Array) -> Array:
    """Of two sources that explain the data, one ten times as strong is a tenth as likely."""
    return 2 * np.log(sizes)
