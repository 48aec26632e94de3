"""The lowest solutions of K φ = λ M φ, and their errors."""

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from fem_source._base.types import Array
from fem_source._forward.fem.system import System

# Relative error ≈ constant × (λ × the time to cross a cell)^order, measured on discs and squares.
_ERROR_CONSTANTS = {1: 6e-2, 2: 6e-4, 3: 2.5e-6, 4: 7e-9}
_IN_SOLIDS = 0.6  # for each order: a tetrahedron is smaller beside its longest edge
_CORNER_CONSTANT = 0.4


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
    """Relative errors, from the cells per wavelength and the energy at singular points."""
    space, boundary = system.space, system.space.boundary
    masses = system.cell_capacity * space.weights.sum(axis=1)
    singular = boundary.seam_vertices[(boundary.turns < -np.pi / 4) | system.wall_ends]
    at_corner = np.isin(space.mesh.cells, singular).any(axis=1)
    corner_rates = _CORNER_CONSTANT / space.order**2 * at_corner / system.cell_times
    errors = np.empty(len(values))
    for k, value in enumerate(values):
        share = masses * (nodal[:, k][space.cell_dofs] ** 2).mean(axis=1)
        waves = abs(value - system.cell_decay) * system.cell_times
        waves *= _IN_SOLIDS ** (space.dimension - 2)
        density = _ERROR_CONSTANTS[space.order] * waves**space.order + corner_rates / (
            value or np.inf
        )
        errors[k] = share @ density / share.sum()
    return errors
