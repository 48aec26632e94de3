"""p as a Gaussian field, with its prior and strength chosen by marginal likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import after_step
from fem_source._inverse.field.kernels import SeenPriors
from fem_source._inverse.field.marginal import Marginal, q_size, thrift
from fem_source._inverse.field.priors import LOCALISED
from fem_source._inverse.fit.algebra import flat
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import P
from fem_source._inverse.record.record import Record
from fem_source._inverse.rig.state import RigState

_UNSEEN = 0.02  # of the noise: the signal of a direction that the prior alone settles
_MIDDLING = 3  # among the smooth priors


@dataclass(frozen=True, eq=False)
class FieldP(P):
    """The parameters are the standard normals of one prior."""

    priors: SeenPriors
    index: int
    strength: float
    root: Array  # z = root @ normals; the strength is included
    basis: Array  # the table of each normal
    normals: Array
    shares_scale = True

    @classmethod
    def of(cls, priors: SeenPriors, index: int, root: Array, gram: Array | None = None) -> "FieldP":
        """Given the whitened readings' `gram` matrix in z, it drops what the data cannot inform."""
        strength = float(np.linalg.norm(root) / np.linalg.norm(priors.roots[index]))
        if gram is not None:
            squares, axes = np.linalg.eigh(root.T @ gram @ root)
            root = root @ axes[:, squares >= min(_UNSEEN**2, squares[-1])]
        return cls(
            priors, index, strength, root, priors.kernels.bases @ root, np.zeros(root.shape[1])
        )

    @classmethod
    def first(
        cls, priors: SeenPriors, record: Record, rig: RigState, index: int | None = None
    ) -> "FieldP":
        """By default a middling prior; strong enough to explain the data with q = 1."""
        index = priors.smooth[_MIDDLING] if index is None else index
        basis = rig.applied(priors.kernels.bases) @ priors.roots[index]
        final = after_step(record.times[-1:], rig.rates)[0] @ basis
        strength = 2 * np.linalg.norm(record.peaks) / np.linalg.norm(final)
        columns = flat(
            record.whiten(
                after_step(record.times.clip(min=0), rig.rates) @ rig.applied(priors.kernels.bases)
            )
        )
        return cls.of(priors, index, strength * priors.roots[index], columns.T @ columns)

    @property
    def linear(self) -> int:
        return len(self.normals)

    @property
    def z(self) -> Array:
        return self.root @ self.normals

    @cached_property
    def table(self) -> Array:
        return self.basis @ self.normals

    @property
    def slopes(self) -> Array:
        return self.basis

    @property
    def penalty(self) -> tuple[Array, Array]:
        return self.normals, np.eye(self.linear)

    def scaled(self, factor: float) -> "FieldP":
        return replace(
            self,
            strength=factor * self.strength,
            root=factor * self.root,
            basis=factor * self.basis,
        )

    def stiffened(self, index: int, size: float, shapes: int) -> "FieldP":
        """With one prior, cut to its best-seen shapes and scaled by `size`."""
        root = self.priors.roots[index][:, :shapes]
        stiff = SeenPriors(self.priors.kernels, [self.priors.priors[index]], [root])
        return FieldP.of(stiff, 0, size * root)

    def freed(self, priors: SeenPriors) -> "FieldP":
        """Undoes `stiffened`, from the next retuning on."""
        return replace(self, priors=priors, index=priors.priors.index(self.priors.priors[0]))

    def settled(self, relaxed: Array, rig: RigState, record: Record, target: Array) -> "FieldP":
        """(FᵀF + I) normals = Fᵀ target, where F holds the whitened readings of each normal."""
        columns = flat(record.whiten(relaxed @ rig.applied(self.basis)))
        precision = columns.T @ columns
        precision.flat[:: self.linear + 1] = 1 + np.diag(precision) * (1 + 1e-14)
        return replace(self, normals=self._solve(precision, target.ravel() @ columns))

    def _solve(self, precision: Array, pull: Array) -> Array:
        return np.linalg.solve(precision, pull)

    def marginal(self, fit: Fit) -> Marginal:
        return Marginal.of(fit, self.priors.kernels.bases, self.z)

    def retuned(self, fit: Fit, thorough: bool = True) -> "FieldP":
        """Unless `thorough`, the many localised priors other than the present one sit out."""
        tried = [
            i
            for i, prior in enumerate(self.priors.priors)
            if thorough or prior.name != LOCALISED or i == self.index
        ]
        marginal = self.marginal(fit)
        evidences, strengths = marginal.evidences(self.priors.some(tried))
        row, column = np.unravel_index(evidences.argmin(), evidences.shape)
        root = strengths[row, column] * self.priors.roots[tried[row]]
        return FieldP.of(self.priors, tried[row], root, marginal.gram)

    def evidence(self, fit: Fit) -> float:
        """At the best strength, since the scale of q is arbitrary.

        With FᵀF = V diag(γ) Vᵀ and b = VᵀFᵀd, a prior variance s in place of 1 adds
        Σ (1 − s) b² / ((1 + γ)(1 + sγ)) to χ². That stays accurate when the noise is tiny.
        """
        columns = fit.linearised.jacobian[:, : self.linear]
        gains, axes = np.linalg.eigh(columns.T @ columns)
        target = fit.residuals.ravel() + columns @ self.normals
        gains, pulls = gains.clip(min=0), target @ columns @ axes
        variances = np.exp(np.linspace(-4, 4, 33))[:, None]
        change = (1 - variances) * pulls**2 / ((1 + gains) * (1 + variances * gains))
        costs = np.maximum(fit.cost + change.sum(axis=1), 1e-9)
        odds = np.log(self.priors.priors[self.index].weight)
        occam = np.log1p(variances * gains).sum(axis=1) - 2 * odds
        sizes = self.strength * np.sqrt(variances[:, 0]) * q_size(fit)
        return float((fit.deviance(costs) + occam + thrift(sizes)).min())


def field_of(fit: Fit) -> FieldP:
    assert isinstance(fit.p, FieldP)
    return fit.p
