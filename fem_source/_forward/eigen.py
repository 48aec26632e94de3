"""Dirichlet eigenpairs: −∇·(a∇φ) + cφ = λρφ, with φ = 0 on the boundary."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, eigsh

from fem_source._base import checks, late
from fem_source._base.types import Array, PathLike
from fem_source._forward.system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fem_source._forward.model import Model

# Relative error ≈ constant × (λ × the time to cross a cell)^order, measured on discs and squares.
_ERROR_CONSTANTS = {1: 6e-2, 2: 6e-4, 3: 2.5e-6, 4: 7e-9}
_CORNER_CONSTANT = 0.4


@dataclass(frozen=True, eq=False, repr=False)
class Eigenpairs:
    """The lowest eigenvalues in order, with eigenfunctions scaled so that ∫ ρ φ² = 1."""

    values: Array
    errors: Array  # the estimated relative error of each value
    _model: "Model"
    _nodal: Callable[[], Array]  # (nodes, at least n)
    _evaluate: Callable[[ArrayLike, ArrayLike], Array]
    _flux_at: Callable[[Array], Array]  # from the model's places

    def __len__(self) -> int:
        return len(self.values)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """All the functions at once, along a new last axis."""
        return self._evaluate(x, y)[..., : len(self)]

    @property
    def functions(self) -> list[Callable[[ArrayLike, ArrayLike], Array]]:
        """Each eigenfunction as f(x, y)."""
        one = lambda k: lambda x, y: self._evaluate(x, y)[..., k][()]
        return [one(k) for k in range(len(self))]

    def flux(self, points: ArrayLike) -> Array:
        """(points, n): a ∂φ/∂n at boundary points."""
        return self._flux(self._model._places(checks.points(points, "points"), "point"))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the first twelve functions; save the figure if given a path."""
        return late.plots("forward").eigenfunctions(self, path)

    def _flux(self, places: Array) -> Array:
        return self._flux_at(places)[:, : len(self)]

    def __repr__(self) -> str:
        return f"<Eigenpairs: {len(self)} from {self.values[0]:.6g} to {self.values[-1]:.6g}>"


def lowest(system: System, count: int) -> tuple[Array, Array]:
    """The `count` lowest eigenvalues, and M-orthonormal vectors on the interior unknowns."""
    size = len(system.inner)
    if size < max(400, 3 * count):
        scale = system.stiffness + system.shift * system.mass
        inverse, vectors = scipy.linalg.eigh(
            system.mass.toarray(), scale.toarray(), subset_by_index=(size - count, size - 1)
        )
        values, vectors = 1 / inverse - system.shift, vectors / np.sqrt(inverse)
    else:
        values, vectors = _iterate(system, count)
    order = np.argsort(values)[:count]
    values, vectors = values[order], vectors[:, order]
    signs = np.sign(np.random.default_rng(0).uniform(0, 1, size) @ vectors)
    return values, vectors * signs


def _iterate(system: System, count: int) -> tuple[Array, Array]:
    """Lanczos can skip one of a close pair, so search again beside what it found."""
    random = np.random.default_rng(0)
    size = len(system.inner)
    values, vectors = np.zeros(0), np.zeros((size, 0))

    def solve_beside(right: Array) -> Array:
        solution = system.shifted.solve(right)
        return solution - vectors @ (vectors.T @ (system.mass @ solution))

    def search(number: int, tolerance: float) -> tuple[Array, Array]:
        # In units of the shift: ARPACK's test of convergence is not free of scale.
        operator = LinearOperator(
            (size, size), lambda v: system.shift * solve_beside(v), dtype=float
        )
        found, functions = eigsh(
            system.stiffness,
            number,
            system.mass,
            sigma=-1.0,
            OPinv=operator,
            v0=random.standard_normal(size),
            ncv=2 * number + (20 if number == 1 else 36),
            tol=tolerance,
        )
        return found * system.shift, functions

    values, vectors = search(count, 1e-9)
    while True:
        top = np.sort(values)[count - 1]
        # A rough Ritz value lies above the eigenvalue, by no more than its tolerance.
        if search(1, 1e-2)[0][0] > top + 0.02 * (top + system.shift):
            return values, vectors
        # Several, in a roomy basis: cutting through a close group would stall the iteration.
        more_values, more_vectors = search(6, 1e-7)
        values, vectors = np.append(values, more_values), np.hstack([vectors, more_vectors])
        if more_values.min() > top * (1 - 1e-8):
            return values, vectors


def estimate_errors(system: System, values: Array, nodal: Array) -> Array:
    """Relative errors, from the cells per wavelength and the energy at re-entrant corners."""
    space, boundary = system.space, system.space.domain._boundary
    masses = system.cell_capacity * space.mesh.cell_areas
    singular = boundary.start_vertices[boundary.turns < -np.pi / 4]
    at_corner = np.isin(space.mesh.cells, singular).any(axis=1)
    corner_rates = _CORNER_CONSTANT / space.order**2 * at_corner / system.cell_times
    errors = np.empty(len(values))
    for k, value in enumerate(values):
        share = masses * (nodal[:, k][space.cell_dofs] ** 2).mean(axis=1)
        waves = abs(value - system.cell_decay) * system.cell_times
        density = _ERROR_CONSTANTS[space.order] * waves**space.order + corner_rates / value
        errors[k] = share @ density / share.sum()
    return errors
