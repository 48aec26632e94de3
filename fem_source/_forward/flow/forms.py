"""The integrals that a flow adds. Vectors are (dimension, cells, rule), at quadrature points."""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.space import Space
from fem_source._geometry.matrices import adjugate, determinant
from fem_source._geometry.reference import shape_gradients


def advection_blocks(space: Space, flux: Array) -> Array:
    """Each cell's matrix of ∫ v f·∇u."""
    slopes = shape_gradients(space.order, space.rule)
    products = space.shapes[:, :, None] * slopes[:, :, None, :]
    return np.hstack(list(_pulled_back(space, flux))) @ products.reshape(-1, products[0, 0].size)


def against_gradients(space: Space, flux: Array) -> Array:
    """∫ f·∇v for each shape function."""
    slopes = shape_gradients(space.order, space.rule)
    return space.gather((_pulled_back(space, flux) @ slopes).sum(axis=0))


def gradient(space: Space, nodal: Array) -> Array:
    slopes = nodal[space.cell_dofs] @ shape_gradients(space.order, space.rule).swapaxes(1, 2)
    return (_inverse(space.mesh.jacobians(space.rule)) * slopes[:, None]).sum(axis=0)


def gradient_at(space: Space, nodal: Array, cells: Array, local: Array) -> Array:
    """(dimension, points), at one reference point in each of `cells`."""
    slopes = (shape_gradients(space.order, local) * nodal[space.cell_dofs[cells]]).sum(axis=2)
    return (_inverse_at(space, cells, local) * slopes[:, None]).sum(axis=0)


def outward_normals(space: Space) -> Array:
    """(dimension, sides, rule): against the gradient of the opposite corner's linear function."""
    boundary, dimension = space.boundary, space.dimension
    sides, count = space.side_weights.shape
    local = boundary.local(*space.side_rule).reshape(sides, count, dimension)
    middles = local.mean(axis=1)
    opposite = np.column_stack([1 - middles.sum(axis=1), middles]).argmin(axis=1)
    slopes = np.vstack([-np.ones(dimension), np.eye(dimension)])[np.repeat(opposite, count)].T
    inverse = _inverse_at(space, np.repeat(boundary.cells, count), local.reshape(-1, dimension))
    normals = -(inverse * slopes[:, None]).sum(axis=0)
    return (normals / np.linalg.norm(normals, axis=0)).reshape(dimension, sides, count)


def _pulled_back(space: Space, flux: Array) -> Array:
    """J⁻¹ f, times the quadrature's weights."""
    return (_inverse(space.mesh.jacobians(space.rule)) * flux).sum(axis=1) * space.weights


def _inverse_at(space: Space, cells: Array, local: Array) -> Array:
    nodes = space.mesh.nodes[cells]
    return _inverse(np.einsum("pki,jpk->ijp", nodes - nodes[:, :1], shape_gradients(2, local)))


def _inverse(jacobians: Array) -> Array:
    return np.array(adjugate(jacobians)) / determinant(jacobians)
