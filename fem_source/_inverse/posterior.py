"""Samples of what the source could be, given the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.field import Choices, Marginal, field_of
from fem_source._inverse.fit import Fit, KnownProfile, normal_draws
from fem_source._inverse.priors import LOCALISED

DRAWS = 1500
# No real source comes from one of the priors, so the draws hedge: odds between priors count only
# to this power.
HEDGE = 0.5
_BLEND_SLACK = 10.0  # in χ²
_WIDE_SHARE = 0.05  # of the draws, at least, from a domain-wide prior that also fits
NEGLIGIBLE = 20.0  # in −2 log odds


@dataclass(frozen=True, eq=False)
class Mixture:
    """Over priors and strengths, with q linearised about one fit."""

    fit: Fit
    choices: Choices

    @cached_property
    def marginal(self) -> Marginal:
        return Marginal.of(self.fit, field_of(self.fit))

    @cached_property
    def _evidences(self) -> tuple[Array, Array]:
        return self.marginal.evidences(self.choices)

    @cached_property
    def weights(self) -> Array:
        """(priors, strengths), with the largest equal to 1."""
        excess = self._evidences[0] - self._evidences[0].min()
        return np.exp(-excess / 2) * (excess.min(axis=1, keepdims=True) < NEGLIGIBLE)

    @property
    def evidence(self) -> float:
        return float(self._evidences[0].min() - 2 * np.log(self.weights.sum()))

    @property
    def favoured(self) -> str:
        """The kind of prior with the most weight."""
        names, kinds = np.unique([prior.name for prior in self.choices.priors], return_inverse=True)
        return str(names[np.bincount(kinds, self.weights.sum(axis=1)).argmax()])

    def mean(self) -> tuple[Array, Fit, float]:
        """p at the anchors, the fit that goes with it, and α."""
        p = np.zeros(self.choices.kernels.seen.shape[1])
        shares = self.weights / self.weights.sum()
        for index in np.flatnonzero(shares.sum(axis=1) > 1e-7).tolist():
            root, informed, means, _ = self._component(index)
            p += root @ (informed @ (shares[index] @ means))
        fit, profile, kernels = self.fit, field_of(self.fit), self.choices.kernels
        change, extra = self._follow(p), int(profile.fits_alpha)
        course = fit.course.at(fit.course.vector + fit.linearised.directions @ change[extra:])
        alpha = profile.moved(change[:extra]).alpha
        blend = KnownProfile(kernels.rates, kernels.basis(alpha) @ (kernels.seen @ p))
        blended = Fit.of(fit.record, blend, course)
        # The linearisation fails where q is ill determined, and then so does the blend.
        allowed = (fit.residuals**2).sum() + _BLEND_SLACK
        if (blended.residuals**2).sum() > allowed:
            blended = Fit.of(fit.record, blend, fit.course).refined()
        if (blended.residuals**2).sum() <= allowed:
            return p, blended, alpha
        root = profile.choices.priors[profile.index].root
        return root @ np.linalg.lstsq(kernels.seen @ root, profile.z)[0], fit, profile.alpha

    def draw(self, count: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """p at the anchors, the course's parameters, and α."""
        picks = stratified(self._hedged().ravel(), count)
        priors, strengths = np.unravel_index(picks, self.weights.shape)
        widen = inflation(self.fit, count, random)
        p = np.empty((count, self.choices.kernels.seen.shape[1]))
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
        profile = field_of(self.fit)
        extra = int(profile.fits_alpha)
        alphas = (profile.alpha + changes[:, :extra].sum(axis=1)).clip(0, 1)
        return p, self.fit.courses(changes[:, extra:]), alphas

    def _hedged(self) -> Array:
        totals = self.weights.sum(axis=1, keepdims=True).clip(min=1e-300)
        hedged = self.weights * totals ** (HEDGE - 1)
        hedged /= hedged.sum()
        # A localised prior is sure of zero far from its spot, where the data may say nothing.
        excess = self._evidences[0] - self._evidences[0].min()
        excess[[prior.name == LOCALISED for prior in self.choices.priors]] = np.inf
        if excess.min() < 2 * NEGLIGIBLE:
            hedged.flat[excess.argmin()] += _WIDE_SHARE * (1 - hedged[np.isfinite(excess)].sum())
        return hedged

    def _component(self, index: int) -> tuple[Array, Array, Array, Array]:
        """A prior's root and the directions that the data inform; then, for each strength, the
        means along those and the share of the prior's deviation that is left."""
        root, marginal = self.choices.priors[index].root, self.marginal
        seen = marginal.matrix @ self.choices.kernels.seen @ root
        axes, gains, informed = np.linalg.svd(seen, full_matrices=False)
        squares = self._evidences[1][index][:, None] ** 2
        variances = 1 + squares * gains**2
        means = squares * gains * (marginal.target @ axes) / variances
        return root, informed.T, means, variances**-0.5

    def _follow(self, p: Array) -> Array:
        """The best change in the other parameters for this p."""
        z = p @ self.choices.kernels.seen.T - self.marginal.centre
        return self.marginal.others_shift + z @ self.marginal.others_slope.T


def stratified(weights: Array, count: int) -> Array:
    """Indices that follow the weights as closely as their number allows."""
    return np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(count) + 0.5) / count)


def inflation(fit: Fit, count: int, random: np.random.Generator) -> Array:
    """(count, 1): turns normal errors into Student's, as the noise itself is estimated."""
    if fit.record.noise_is_stated:
        return np.ones((count, 1))
    freedom = max(3.0, (fit.record.count - fit.used_up()) / (2 * fit.record.used.any(axis=0).sum()))
    return np.sqrt(freedom / random.chisquare(freedom, (count, 1)))


def laplace_changes(fit: Fit, random: np.random.Generator) -> Array:
    """(draws, parameters): about the best fit, in the order of its linearisation."""
    return inflation(fit, DRAWS, random) * normal_draws(fit.linearised.covariance, DRAWS, random)
