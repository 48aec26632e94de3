"""What the posterior needs of any kind of p; and the kinds whose form is known.

One source adds g = A y to the readings, where A (sensors, rates) are p's amplitudes and
y (rates, times) is q relaxed at each rate. A is linear in some `weights`, which can therefore be
solved for exactly, and may depend on a `shape` as well.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.model import priors
from fem_source._inverse.model.priors import Density

_NONE = np.zeros(0)


class Place(ABC):
    """Its parameters are the weights, then the shape."""

    table_error = 0.001  # of its tables, relative to the signal, on a rig that is not as stated

    @property
    @abstractmethod
    def basis(self) -> Array:
        """(variants, sensors, rates, weights): amplitudes, before the rig's state is applied."""

    @property
    @abstractmethod
    def structure(self) -> Hashable:
        """Equal for places that differ only in their parameters."""

    @abstractmethod
    def weights_prior(self, weights: Array) -> Density:
        """Its precision must be diagonal, and its mean zero."""

    @property
    def shape(self) -> Array:
        return _NONE

    @property
    def shape_prior(self) -> Density:
        return Density(0, _NONE, np.zeros((0, 0)))

    @property
    def lower(self) -> Array:
        """A bound for each parameter of the shape."""
        return np.full(len(self.shape), -np.inf)

    def table(self, weights: Array) -> Array:
        return self.basis @ weights

    def slopes(self, weights: Array) -> Array:
        """(variants, sensors, rates, parameters): the derivatives of the table."""
        return self.basis

    def at(self, shape: Array) -> "Place | None":
        """With this shape, or the nearest that is admissible; None if it is far from any."""
        return self

    def turned(self, angle: float) -> "Place":
        """For a flow at this angle, if its table holds only at one."""
        return self

    def admits(self, shapes: Array) -> Array:
        """Whether the prior allows each row."""
        return np.ones(len(shapes), dtype=bool)

    def scaled(self, weights: Array, factor: float) -> tuple["Place", Array]:
        return self, factor * weights


class Compact(Place):
    """A p of fixed total, times one weight: its strength over the `usual` one."""

    usual: float

    @property
    @abstractmethod
    def unit_table(self) -> Array:
        """(variants, sensors, rates), for a strength of 1."""

    @property
    def unit_slopes(self) -> Array:
        """Its derivatives by the shape."""
        return np.zeros((*self.unit_table.shape, 0))

    @cached_property
    def basis(self) -> Array:
        return self.usual * self.unit_table[..., None]

    def weights_prior(self, weights: Array) -> Density:
        return priors.amplitude(float(weights[0]))

    def slopes(self, weights: Array) -> Array:
        return np.concatenate([self.basis, self.usual * weights[0] * self.unit_slopes], axis=-1)


@dataclass(frozen=True, eq=False)
class Part(Compact):
    """One of the places that the user named. It is as likely to have run as not."""

    known: Array
    usual: float
    index: int

    @property
    def unit_table(self) -> Array:
        return self.known

    @property
    def structure(self) -> Hashable:
        return "part", self.index


@dataclass(frozen=True, eq=False)
class GivenPlace(Place):
    """Known in its strength too."""

    given: Array
    structure = "given", 0

    @property
    def basis(self) -> Array:
        return np.zeros((*self.given.shape, 0))

    def weights_prior(self, weights: Array) -> Density:
        return self.shape_prior

    def table(self, weights: Array) -> Array:
        return self.given
