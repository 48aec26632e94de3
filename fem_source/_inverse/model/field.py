"""p as a Gaussian random field. Which prior it has, and how strong, are hyperparameters."""

from dataclasses import dataclass, replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.model import priors
from fem_source._inverse.model.field_kernels import SeenPriors
from fem_source._inverse.model.places import Place
from fem_source._inverse.model.priors import Density

_UNSEEN = 0.02  # of the noise: the signal of a direction that the prior alone settles


@dataclass(frozen=True, eq=False)
class FieldPlace(Place):
    """The weights are the standard normals of one prior."""

    choices: SeenPriors
    usual: float  # the scale of the strength's prior
    index: int
    strength: float
    root: Array  # z = root @ weights; the strength is included
    tables: Array
    structure = "field", 0

    @classmethod
    def of(
        cls, choices: SeenPriors, usual: float, index: int, strength: float, gram: Array
    ) -> "FieldPlace":
        """From the whitened readings' `gram` matrix in z, it drops what the data cannot inform."""
        root = strength * choices.roots[index]
        squares, axes = np.linalg.eigh(root.T @ gram @ root)
        root = root @ axes[:, squares >= min(_UNSEEN**2, squares[-1])]
        return cls(choices, usual, index, strength, root, choices.kernels.bases @ root)

    @property
    def basis(self) -> Array:
        return self.tables

    def weights_prior(self, weights: Array) -> Density:
        """The data fix the strength to about a factor e, so its density counts as a probability."""
        choice = priors.cost_of(self.choices.priors[self.index].weight)
        strength = float(priors.log_strength(self.strength / self.usual))
        return priors.joint(priors.normal(weights), constant=choice + strength)

    def scaled(self, weights: Array, factor: float) -> tuple["FieldPlace", Array]:
        size = abs(factor)
        stronger = replace(
            self, strength=size * self.strength, root=size * self.root, tables=size * self.tables
        )
        return stronger, np.sign(factor) * weights
