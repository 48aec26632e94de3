"""What the fit needs of any kind of p and of q.

One source adds g = A y to the readings, where A (sensors, rates) are p's amplitudes and
y (rates, times) is q relaxed at each rate.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._inverse.record.record import Record
from fem_source._inverse.rig.state import RigState

if TYPE_CHECKING:
    from fem_source._inverse.fit.fit import Fit


class P(ABC):
    """A kind of p. Only `table` is required; the rest serves a p with unknowns."""

    shares_scale = False  # whether p could take over q's scale
    complexity: float = 0  # the parameters that model selection charges for, beyond `evidence`

    @property
    @abstractmethod
    def table(self) -> Array:
        """(variants, sensors, rates): its amplitudes, before the rig's state is applied."""

    @property
    def slopes(self) -> Array:
        """(variants, sensors, rates, parameters): the derivatives of the table."""
        return np.zeros((*self.table.shape, 0))

    @property
    def penalty(self) -> tuple[Array, Array]:
        """The prior and any constraints, as residuals and their Jacobian."""
        return np.zeros(0), np.zeros((0, 0))

    @property
    def linear(self) -> int:
        """How many leading parameters `settled` solves for exactly."""
        return 0

    def moved(self, change: Array) -> "P | None":
        """None if the change leaves the admissible set."""
        return self

    def scaled(self, factor: float) -> "P":
        """For a p that `shares_scale`."""
        raise NotImplementedError

    def settled(self, relaxed: Array, rig: RigState, record: Record, target: Array) -> "P":
        """With the linear parameters that best explain the whitened `target`."""
        return self

    def retuned(self, fit: "Fit", thorough: bool = True) -> "P":
        """With the prior that the data now favour."""
        return self

    def evidence(self, fit: "Fit") -> float:
        """−2 log of the marginal likelihood over p, up to a constant."""
        return float(fit.deviance(fit.cost))


@dataclass(frozen=True, eq=False)
class KnownP(P):
    known: Array

    @property
    def table(self) -> Array:
        return self.known


class Q(ABC):
    """A kind of history: a `vector` of parameters with lower bounds, which gives q as `ramps`."""

    nonnegative: bool = False

    @property
    @abstractmethod
    def ramps(self) -> Ramps: ...

    @property
    @abstractmethod
    def vector(self) -> Array: ...

    @abstractmethod
    def at(self, vector: Array) -> "Q": ...

    @abstractmethod
    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        """(sensors, times, parameters): the derivatives of the readings."""

    @property
    def heights(self) -> Array:
        """Which parameters scale with q."""
        return np.ones(len(self.vector), dtype=bool)

    @property
    def lower(self) -> Array:
        return np.where(self.heights & (not self.nonnegative), -np.inf, 0.0)

    @property
    def penalty(self) -> Array:
        """The prior's cost is |penalty @ vector|²."""
        return np.zeros((0, len(self.vector)))

    @property
    def complexity(self) -> float:
        """The parameters that model selection charges for."""
        return 0

    def spelled_out(self, vectors: Array) -> Array:
        """Rows of parameters, with any fixed ones filled in."""
        return vectors

    def bounded(self) -> "Q":
        """The nearest history that has, and keeps, q ≥ 0."""
        return self

    def scaled(self, factor: float) -> "Q":
        return self.at(np.where(self.heights, factor, 1) * self.vector)


@dataclass(frozen=True, eq=False)
class KnownQ(Q):
    known: Ramps

    @property
    def ramps(self) -> Ramps:
        return self.known

    @property
    def vector(self) -> Array:
        return np.zeros(0)

    def at(self, vector: Array) -> "KnownQ":
        return self

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        return np.zeros((len(amplitudes), len(times), 0))
