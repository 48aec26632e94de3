"""A field's posterior over all its priors and strengths, with the other parameters linearised.

The data see p only through a short vector z. With F the whitened readings of each z, r the
residuals, and J, H and b the Jacobian, Hessian and descent of the other parameters, their best
change for a change Δz is

    δ = H⁻¹ (b − JᵀF Δz).

That leaves χ² = const − 2 pull·Δz + Δz·G·Δz, with G = FᵀF − FᵀJ H⁻¹ JᵀF and pull = Fᵀr − FᵀJ H⁻¹ b.
So every prior gives a linear Gaussian problem, |matrix @ z − target|², whose evidence is exact.
"""

from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from fem_source._base.types import Array
from fem_source._inverse.inference.spectrum import Spectra
from fem_source._inverse.model import priors
from fem_source._inverse.model.algebra import Cholesky, flat, stratified
from fem_source._inverse.model.field import FieldPlace
from fem_source._inverse.model.field_kernels import SeenPriors
from fem_source._inverse.model.posterior import Fit

# Strengths to try: the prior's deviation of the best-seen component, over the whole signal.
_STRENGTHS = np.geomspace(0.03, 100, 33)
_SCREENING = 50  # combinations of the data
_SHORTLIST, _HOPELESS = (5, 16), 50  # the fewest and most priors to keep; in evidence
_EACH_KIND = 4  # priors to try under a bound
_STIFFNESS = 300.0  # a dip of 1/300 of the prior's deviation costs as much as one sigma of misfit


class FieldMixture:
    """For a fit whose first source is a field; over the priors with these `indices`, or all."""

    def __init__(self, fit: Fit, indices: list[int] | None = None) -> None:
        source, state, local = fit.sources[0], fit.state, fit.local
        assert isinstance(source.place, FieldPlace)
        self._place = source.place
        self._indices = indices or list(range(len(source.place.choices.priors)))
        self._choices = source.place.choices.some(self._indices)
        self.others = others = slice(len(source.weights), None)
        bases = fit.rig.applied(self._choices.kernels.bases)
        columns = flat(fit.likelihood.whiten(state.relaxed[0] @ bases))
        self.others_root = root = Cholesky(local.hessian[others, others]).inverse_root()
        taken = root.T @ (local.jacobian[:, others].T @ columns)
        descent = (local.descent - fit.tilt / 2)[others] @ root
        self._shift, self._slope = root @ descent, -root @ taken
        pull = fit.residuals.ravel() @ columns - descent @ taken
        if (slope := fit.volume_slopes[0]) is not None:
            pull -= np.tensordot(slope, bases) / 2
        self._gram = columns.T @ columns
        scales = np.sqrt(np.diag(self._gram)).clip(min=1e-150)
        squares, axes = np.linalg.eigh((self._gram - taken.T @ taken) / np.outer(scales, scales))
        squares[-1] = max(squares[-1], 1e-100)
        kept = squares > 1e-13 * squares[-1]
        sizes, axes = np.sqrt(squares[kept]), axes[:, kept]
        self._centre = source.place.root @ source.weights
        self._matrix = (axes * sizes).T * scales
        self._target = self._matrix @ self._centre + (pull / scales) @ axes / sizes

    def likeliest(self) -> FieldPlace:
        evidences, strengths = self._table
        row, column = np.unravel_index(evidences.argmin(), evidences.shape)
        place, index = self._place, self._indices[row]
        return FieldPlace.of(place.choices, place.usual, index, strengths[row, column], self._gram)

    @property
    def favoured(self) -> str:
        """The kind of prior with the most weight."""
        names, kinds = np.unique(
            [prior.name for prior in self._choices.priors], return_inverse=True
        )
        return str(names[np.bincount(kinds, self._weights(1).sum(axis=1)).argmax()])

    def mean(self) -> Array:
        """p at the anchors."""
        shares, p = self._weights(1), np.zeros(self._choices.kernels.seen.shape[1])
        for row in np.flatnonzero(shares.sum(axis=1) > 1e-4).tolist():
            root, informed, means, _ = self._component(row)
            p += root @ (informed @ (shares[row] @ means))
        return p

    def mode(self) -> Array:
        """p at the anchors, under the fit's own prior."""
        root = self._place.choices.priors[self._place.index].root
        return root @ np.linalg.lstsq(self._choices.kernels.seen @ root, self._centre)[0]

    def positive(self) -> tuple[Array, float]:
        """The most probable p ≥ 0, under the likely prior that suits the bound best; and what the
        bound adds to the evidence.

        For precision LLᵀ and bounds B, the dual is min |L⁻¹(pull + Bᵀλ)|² + |λ|², λ ≥ 0.
        """
        evidences, strengths = self._table
        best, ranked = evidences.min(axis=1), np.argsort(evidences.min(axis=1))
        names = np.array([prior.name for prior in self._choices.priors])
        trials = []
        for row in np.concatenate([ranked[names[ranked] == n][:_EACH_KIND] for n in set(names)]):
            lift = strengths[row, evidences[row].argmin()] * self._choices.priors[row].root
            seen = self._matrix @ self._choices.kernels.seen @ lift
            root = Cholesky(seen.T @ seen + np.eye(seen.shape[1])).inverse_root()
            free = self._target @ seen @ root
            bounds = (_STIFFNESS / np.linalg.norm(lift, axis=1).max() * lift @ root).T
            stacked = np.vstack([bounds, np.eye(len(lift))])
            forces = nnls(stacked, np.append(-free, np.zeros(len(lift))), maxiter=50 * len(lift))[0]
            cost = np.sum((bounds @ forces) ** 2) + forces @ forces
            trials.append((best[row] + cost, row, lift @ (root @ (free + bounds @ forces))))
        evidence, _, p = min(trials, key=lambda trial: trial[:2])
        return p.clip(min=0), float(evidence - best.min())

    def draw(self, widths: Array, temperature: float, random: np.random.Generator) -> Array:
        """(draws, anchors). What the data inform is spread by `widths`, one for each draw."""
        weights = self._weights(temperature)
        rows, columns = np.unravel_index(stratified(weights.ravel(), len(widths)), weights.shape)
        p = np.empty((len(widths), self._choices.kernels.seen.shape[1]))
        for row in np.unique(rows):
            own, chosen = rows == row, columns[rows == row]
            root, informed, means, kept = self._component(row)
            free = random.standard_normal((own.sum(), len(informed)))
            left = np.minimum(kept[chosen] * widths[own, None], 1)
            free += (free @ informed * (left - 1)) @ informed.T
            p[own] = (
                self._table[1][row, chosen, None] * free + means[chosen] @ informed.T
            ) @ root.T
        return p

    def following(self, p: Array) -> Array:
        """The best change in the other parameters, for this p or for each row."""
        return self._shift + (p @ self._choices.kernels.seen.T - self._centre) @ self._slope.T

    def _weights(self, temperature: float) -> Array:
        """(priors, strengths)."""
        evidences = self._table[0]
        weights = np.exp((evidences.min() - evidences) / 2 / temperature)
        return weights / weights.sum()

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Evidences, up to a constant, and strengths; both (priors, strengths).

        With many sensors, the best-seen part of the data first picks which priors to weigh in full.
        """
        choices, matrix, target = self._choices, self._matrix, self._target
        if len(target) < 2 * _SCREENING or not choices.smooth:
            return self._weighed(choices, matrix, target)
        axes = np.linalg.svd(matrix @ choices.roots[choices.smooth[0]][:, :_SCREENING], False)[0]
        evidences, strengths = self._weighed(choices, axes.T @ matrix, target @ axes)
        best = evidences.min(axis=1)
        chosen = np.argsort(best)[: np.clip((best < best.min() + _HOPELESS).sum(), *_SHORTLIST)]
        exact, strengths[chosen] = self._weighed(choices.some(chosen.tolist()), matrix, target)
        evidences += exact.min() - best.min() + _HOPELESS
        evidences[chosen] = exact
        return evidences, strengths

    def _weighed(self, choices: SeenPriors, matrix: Array, target: Array) -> tuple[Array, Array]:
        spectra = Spectra([matrix @ root for root in choices.roots], target)
        signal = max(float(np.linalg.norm(matrix @ self._centre)), 1.0)
        strengths = _STRENGTHS * signal / spectra.largest[:, None].clip(min=1e-100)
        choice = -2 * np.log([prior.weight for prior in choices.priors])[:, None]
        costs = spectra.costs(strengths) + priors.log_strength(strengths / self._place.usual)
        return costs + choice, strengths

    def _component(self, row: int) -> tuple[Array, Array, Array, Array]:
        """A prior's root and the directions that the data inform; then, for each strength, the
        means along those and the share of the prior's deviation that is left.
        """
        root = self._choices.priors[row].root
        seen = self._matrix @ self._choices.kernels.seen @ root
        axes, gains, informed = np.linalg.svd(seen, full_matrices=False)
        squares = self._table[1][row][:, None] ** 2
        variances = 1 + squares * gains**2
        means = squares * gains * (self._target @ axes) / variances
        return root, informed.T, means, variances**-0.5
