"""Eigenpairs, as users get them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from fem_source._base.types import Array, PathLike
from fem_source._forward.physics import Modes, Physics
from fem_source._forward.sensor import Sensors

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Eigenpairs:
    """The lowest eigenvalues in order, with eigenfunctions scaled so that ∫ ρ φ² = 1.

    Attributes:
        values: the rates, in 1 / time.
        errors: the estimated relative error of each.
    """

    values: Array
    errors: Array  # the estimated relative error of each value
    _physics: Physics
    _modes: Modes  # these, and possibly more

    def __len__(self) -> int:
        return len(self.values)

    def __call__(
        self, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None
    ) -> Array:
        """All the functions at once, along a new last axis."""
        return self._modes.at(*(axis for axis in (x, y, z) if axis is not None))[..., : len(self)]

    @property
    def functions(self) -> list[Callable[..., Array]]:
        """Each eigenfunction as a function of space."""
        return [partial(self._one, k) for k in range(len(self))]

    def flux(self, points: Sensors) -> Array:
        """(points, n): a ∂φ/∂n at boundary points; or, given `Sensor`s, what each reads of φ."""
        return self._modes.read_by(self._physics.layout(points, "points"))[:, : len(self)]

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the first twelve functions; save the figure if given a path."""
        from fem_source._plots.forward import eigenfunctions

        return eigenfunctions(self._physics.space, self.values, self._modes.nodal, path)

    def _one(
        self, k: int, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None
    ) -> Array:
        return self(x, y, z)[..., k][()]

    def __repr__(self) -> str:
        return f"<Eigenpairs: {len(self)} from {self.values[0]:.6g} to {self.values[-1]:.6g}>"
