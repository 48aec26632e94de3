"""p as a Gaussian field, with its prior and strength chosen by marginal likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import after_step
from fem_source._inverse.fit import Fit, Profile, design, inverse
from fem_source._inverse.kernels import Kernels
from fem_source._inverse.priors import LOCALISED, SMOOTH, Prior
from fem_source._inverse.record import Record

# Strengths to try: the prior's deviation of the best-seen component, over the whole signal.
_STRENGTHS = np.geomspace(0.03, 100, 33)


@dataclass(frozen=True, eq=False)
class Choices:
    """Priors as the sensors see them: z = strength × roots[i] @ standard normals."""

    kernels: Kernels
    priors: list[Prior]
    roots: Array  # (priors, z, z), with columns by falling size
    strongest: float = np.inf  # of the strengths to try

    @classmethod
    def of(cls, kernels: Kernels, priors: list[Prior]) -> "Choices":
        seen = [(kernels.seen * prior.envelope) @ prior.shared_root for prior in priors]
        variances, axes = np.linalg.eigh(np.array([root @ root.T for root in seen]))
        variances[variances < 1e-14 * variances[:, -1:]] = 0
        return cls(kernels, priors, (axes * np.sqrt(variances)[:, None])[:, :, ::-1].copy())

    @property
    def smooth(self) -> list[int]:
        """The indices of the smooth priors, from the roughest to the smoothest."""
        return [i for i, prior in enumerate(self.priors) if prior.name == SMOOTH]

    def some(self, indices: list[int]) -> "Choices":
        return replace(self, priors=[self.priors[i] for i in indices], roots=self.roots[indices])


@dataclass(frozen=True, eq=False)
class Marginal:
    """The fit as a linear Gaussian problem in z, with q (and α) integrated out.

    Its cost is |matrix @ z − target|² + rest.
    """

    matrix: Array
    target: Array
    rest: float
    q_size: float
    centre: Array  # the fit's own z
    others_covariance: Array  # of the other parameters, for a given z
    others_shift: Array  # their best change at z = centre
    others_slope: Array  # and how that depends on z

    @classmethod
    def of(cls, fit: Fit, profile: "FieldProfile") -> "Marginal":
        local, rest = fit.linearised, slice(profile.linear, None)
        flux = design(fit.relaxed, profile.choices.kernels.basis(profile.alpha), fit.record)
        covariance = inverse(local.hessian[rest, rest])
        overlap = local.jacobian[:, rest].T @ flux
        shift, slope = covariance @ local.descent[rest], -covariance @ overlap
        pull = flux.T @ fit.residuals.ravel() - overlap.T @ shift
        gram = flux.T @ flux
        scales = np.sqrt(np.diag(gram)).clip(min=1e-150)
        squares, axes = np.linalg.eigh((gram + overlap.T @ slope) / np.outer(scales, scales))
        squares[-1] = max(squares[-1], 1e-100)
        kept = squares > 1e-13 * squares[-1]
        sizes, axes = np.sqrt(squares[kept]), axes[:, kept]
        matrix = (axes * sizes).T * scales
        gap = (pull / scales) @ axes / sizes
        least = (
            fit.cost - profile.normals @ profile.normals - shift @ local.descent[rest] - gap @ gap
        )
        return cls(
            matrix,
            matrix @ profile.z + gap,
            least,
            _q_size(fit),
            profile.z,
            covariance,
            shift,
            slope,
        )

    def evidences(self, choices: Choices) -> tuple[Array, Array]:
        """−2 log posterior odds, and strengths; both (priors, strengths)."""
        axes, gains, _ = np.linalg.svd(self.matrix @ choices.roots, full_matrices=False)
        beyond = self.target - np.einsum("pij,pj->pi", axes, self.target @ axes)
        signal = max(float(np.linalg.norm(self.target)), 1.0)
        strengths = (
            _STRENGTHS[choices.strongest >= _STRENGTHS] * signal / gains[:, :1].clip(min=1e-150)
        )
        variances = 1 + (strengths[:, :, None] * gains[:, None]) ** 2
        costs = (self.target @ axes)[:, None] ** 2 / variances + np.log(variances)
        odds = np.log([prior.weight for prior in choices.priors])
        return self.rest + (beyond**2).sum(axis=1, keepdims=True) + costs.sum(axis=2) - 2 * odds[
            :, None
        ] + _thrift(strengths * self.q_size), strengths


def _q_size(fit: Fit) -> float:
    return float(np.linalg.norm(fit.course.ramps(fit.record.times))) or 1.0


def _thrift(sizes: Array) -> Array:
    """Of two sources that explain the data, one ten times as strong is a tenth as likely."""
    return 2 * np.log(sizes)


@dataclass(frozen=True, eq=False)
class FieldProfile(Profile):
    """The parameters are the prior's standard normals, then α if that is fitted."""

    choices: Choices
    index: int
    root: Array  # z = root @ normals; the strength is included
    normals: Array
    alpha: float
    shares_scale = True

    @classmethod
    def first(
        cls, choices: Choices, record: Record, alpha: float, index: int | None = None
    ) -> "FieldProfile":
        """By default a middling prior; strong enough to explain the data with q = 1."""
        if index is None:
            index = choices.smooth[3]
        final = after_step(record.times[-1:], choices.kernels.rates)[0]
        steady = final @ (choices.kernels.basis(alpha) @ choices.roots[index])
        strength = 2 * np.linalg.norm(record.peaks) / np.linalg.norm(steady)
        root = strength * choices.roots[index]
        return cls(choices, index, root, np.zeros(root.shape[1]), alpha)

    @property
    def rates(self) -> Array:  # type: ignore[override]
        return self.choices.kernels.rates

    @property
    def linear(self) -> int:  # type: ignore[override]
        return len(self.normals)

    @property
    def fits_alpha(self) -> bool:
        return len(self.choices.kernels.orders) > 1

    @property
    def strength(self) -> float:
        return float(np.linalg.norm(self.root) / np.linalg.norm(self.choices.roots[self.index]))

    @property
    def z(self) -> Array:
        return self.root @ self.normals

    @cached_property
    def basis(self) -> Array:
        return self.choices.kernels.basis(self.alpha) @ self.root

    @cached_property
    def amplitudes(self) -> Array:
        return self.basis @ self.normals

    @property
    def slopes(self) -> Array:
        if not self.fits_alpha:
            return self.basis
        return np.dstack([self.basis, self.choices.kernels.basis(self.alpha, 1) @ self.z])

    @property
    def penalty(self) -> tuple[Array, Array]:
        return self.normals, np.eye(self.linear, self.linear + self.fits_alpha)

    def moved(self, change: Array) -> "FieldProfile":
        if not self.fits_alpha:
            return self
        alpha = self.alpha + np.clip(change[-1], -0.15, 0.15)
        return replace(self, alpha=float(np.clip(alpha, *self.choices.kernels.orders[[0, -1]])))

    def stiffened(self, index: int, size: float, shapes: int) -> "FieldProfile":
        """With one prior, cut to its best-seen shapes and scaled by `size`."""
        root = self.choices.roots[index][:, :shapes]
        stiff = Choices(self.choices.kernels, [self.choices.priors[index]], root[None])
        return FieldProfile(stiff, 0, size * root, np.zeros(root.shape[1]), self.alpha)

    def freed(self, choices: Choices) -> "FieldProfile":
        """Undoes `stiffened`, from the next retuning on."""
        return replace(self, choices=choices, index=choices.priors.index(self.choices.priors[0]))

    def settled(self, relaxed: Array, record: Record) -> "FieldProfile":
        flux = design(relaxed, self.basis, record)
        precision = flux.T @ flux
        precision.flat[:: self.linear + 1] = 1 + np.diag(precision) * (1 + 1e-14)
        pull = flux.T @ (record.values * record.weights).ravel()
        settled = replace(self, normals=self._solve(precision, pull))
        settled.__dict__["basis"] = self.basis
        return settled

    def _solve(self, precision: Array, pull: Array) -> Array:
        return np.linalg.solve(precision, pull)

    def retuned(self, fit: Fit, thorough: bool = True) -> "FieldProfile":
        """Unless `thorough`, the many localised priors other than the present one sit out."""
        priors = self.choices.priors
        tried = [
            i for i, p in enumerate(priors) if thorough or p.name != LOCALISED or i == self.index
        ]
        evidences, strengths = Marginal.of(fit, self).evidences(self.choices.some(tried))
        row, column = np.unravel_index(evidences.argmin(), evidences.shape)
        index = tried[row]
        root = self.choices.roots[index]
        root = strengths[row, column] * root[:, root.any(axis=0)]
        return replace(self, index=int(index), root=root, normals=np.zeros(root.shape[1]))

    def evidence(self, fit: Fit) -> float:
        """At the best strength, since the scale of q is arbitrary."""
        flux = fit.linearised.jacobian[:, : self.linear]
        data = (fit.record.values * fit.record.weights).ravel()
        gains, axes = np.linalg.eigh(flux.T @ flux)
        gains, pulls = gains.clip(min=0), data @ flux @ axes
        strengths = np.exp(np.linspace(-4, 4, 33))[:, None]
        # The change from the present strength, which stays accurate when the noise is tiny.
        change = (1 - strengths) * pulls**2 / ((1 + gains) * (1 + strengths * gains))
        costs = np.maximum(fit.cost + change.sum(axis=1), 1e-9)
        odds = np.log(self.choices.priors[self.index].weight)
        occam = np.log1p(strengths * gains).sum(axis=1) - 2 * odds
        thrift = _thrift(self.strength * np.sqrt(strengths[:, 0]) * _q_size(fit))
        return float((fit.deviance(costs) + occam + thrift).min())


def field_of(fit: Fit) -> FieldProfile:
    assert isinstance(fit.profile, FieldProfile)
    return fit.profile
