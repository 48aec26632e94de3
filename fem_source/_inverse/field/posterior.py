"""Samples of what the source could be, given the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.field.kernels import SeenPriors
from fem_source._inverse.field.marginal import Marginal
from fem_source._inverse.field.p import field_of
from fem_source._inverse.field.priors import LOCALISED
from fem_source._inverse.fit.algebra import normal_draws, stratified
from fem_source._inverse.fit.draws import HEDGE, inflation
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import KnownP

_BLEND_SLACK = 10.0  # in χ²
_WIDE_SHARE = 0.05  # of the draws, at least, from a domain-wide prior that also fits
_NEGLIGIBLE = 20.0  # in −2 log odds


@dataclass(frozen=True, eq=False)
class Mixture:
    """Over priors and strengths, with q linearised about one fit."""

    fit: Fit

    @property
    def priors(self) -> SeenPriors:
        return field_of(self.fit).priors

    @cached_property
    def marginal(self) -> Marginal:
        return field_of(self.fit).marginal(self.fit)

    @cached_property
    def _evidences(self) -> tuple[Array, Array]:
        return self.marginal.evidences(self.priors)

    @cached_property
    def weights(self) -> Array:
        """(priors, strengths), with the largest equal to 1."""
        excess = self._evidences[0] - self._evidences[0].min()
        return np.exp(-excess / 2) * (excess.min(axis=1, keepdims=True) < _NEGLIGIBLE)

    @property
    def evidence(self) -> float:
        return float(self._evidences[0].min() - 2 * np.log(self.weights.sum()))

    @property
    def favoured(self) -> str:
        """The kind of prior with the most weight."""
        names, kinds = np.unique([prior.name for prior in self.priors.priors], return_inverse=True)
        return str(names[np.bincount(kinds, self.weights.sum(axis=1)).argmax()])

    def mean(self) -> tuple[Array, Fit]:
        """p at the anchors, and the fit that goes with it."""
        p = np.zeros(self.priors.kernels.seen.shape[1])
        shares = self.weights / self.weights.sum()
        for index in np.flatnonzero(shares.sum(axis=1) > 1e-7).tolist():
            root, informed, means, _ = self._component(index)
            p += root @ (informed @ (shares[index] @ means))
        fit, own, kernels = self.fit, field_of(self.fit), self.priors.kernels
        change, local = self._follow(p), fit.linearised
        q = fit.q.at(fit.q.vector + local.directions @ change[local.split - own.linear :])
        p = p * np.exp(-local.growth @ change[: fit.rig.size])
        blend = KnownP(kernels.bases @ (kernels.seen @ p))
        rig = fit.rig.moved(change[: fit.rig.size])
        blended = fit.changed(p=blend, q=q, rig=rig)
        # The linearisation fails where q is ill determined, and then so does the blend.
        if _strain(blended) > _strain(fit) + _BLEND_SLACK:
            blended = fit.changed(p=blend, rig=rig).refined()
        if _strain(blended) <= _strain(fit) + _BLEND_SLACK:
            return p, blended
        root = own.priors.priors[own.index].root
        return root @ np.linalg.lstsq(kernels.seen @ root, own.z)[0], fit

    def draw(self, count: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """p at the anchors, q's parameters, and the rig's."""
        picks = stratified(self._hedged().ravel(), count)
        priors, strengths = np.unravel_index(picks, self.weights.shape)
        widen = inflation(self.fit, count, random)
        p = np.empty((count, self.priors.kernels.seen.shape[1]))
        for index in np.unique(priors):
            rows = priors == index
            root, informed, means, kept = self._component(index)
            free, chosen = random.standard_normal((rows.sum(), len(informed))), strengths[rows]
            free += (free @ informed * (kept[chosen] * widen[rows] - 1)) @ informed.T
            normals = self._evidences[1][index, chosen, None] * free + means[chosen] @ informed.T
            p[rows] = normals @ root.T
        changes = self._follow(p) + widen * normal_draws(
            self.marginal.others_covariance, count, random
        )
        extra = self.fit.rig.size
        p *= np.exp(-changes[:, :extra] @ self.fit.linearised.growth)[:, None]
        return p, self.fit.histories(changes[:, extra:]), self.fit.rig.vector + changes[:, :extra]

    def _hedged(self) -> Array:
        totals = self.weights.sum(axis=1, keepdims=True).clip(min=1e-300)
        hedged = self.weights * totals ** (HEDGE - 1)
        hedged /= hedged.sum()
        # A localised prior is sure of zero far from its spot, where the data may say nothing.
        excess = self._evidences[0] - self._evidences[0].min()
        excess[[prior.name == LOCALISED for prior in self.priors.priors]] = np.inf
        if excess.min() < 2 * _NEGLIGIBLE:
            hedged.flat[excess.argmin()] += _WIDE_SHARE * (1 - hedged[np.isfinite(excess)].sum())
        return hedged

    def _component(self, index: int) -> tuple[Array, Array, Array, Array]:
        """A prior's root and the directions that the data inform; then, for each strength, the
        means along those and the share of the prior's deviation that is left."""
        root, marginal = self.priors.priors[index].root, self.marginal
        seen = marginal.matrix @ self.priors.kernels.seen @ root
        axes, gains, informed = np.linalg.svd(seen, full_matrices=False)
        squares = self._evidences[1][index][:, None] ** 2
        variances = 1 + squares * gains**2
        means = squares * gains * (marginal.target @ axes) / variances
        return root, informed.T, means, variances**-0.5

    def _follow(self, p: Array) -> Array:
        """The best change in the other parameters for this p."""
        z = p @ self.priors.kernels.seen.T - self.marginal.centre
        return self.marginal.others_shift + z @ self.marginal.others_slope.T


def _strain(fit: Fit) -> float:
    return fit.misfit + fit.rig.cost
