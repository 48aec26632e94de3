"""A Lagrange finite-element space on a domain, and the functions in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy import sparse
from skfem.quadrature import get_quadrature_tri

from fem_source._base.types import Array
from fem_source._geometry.domain import Domain
from fem_source._geometry.mesh import determinant
from fem_source._geometry.reference import ELEMENTS, lattice, shape_gradients, shape_values


class Space:
    """scikit-fem numbers the unknowns and supplies elements and quadrature.

    Its forms loop in Python over each pair of shape functions; here the same integrals are one
    matrix product, which is several times as fast.
    """

    def __init__(self, domain: Domain, order: int) -> None:
        self.domain, self.order, self.mesh = domain, order, domain._mesh
        topology = skfem.MeshTri1(self.mesh.vertices.T.copy(), self.mesh.cells.T.copy())
        self.cell_dofs = skfem.assembly.Dofs(topology, ELEMENTS[order]).element_dofs.T.copy()
        self.size = int(self.cell_dofs.max()) + 1
        local, self._rule_weights = get_quadrature_tri(max(6, 2 * order))
        self.rule = local.T
        self.shapes = shape_values(order, self.rule)

    @cached_property
    def nodes(self) -> Array:
        """(size, 2): where each unknown sits."""
        nodes = np.empty((self.size, 2))
        nodes[self.cell_dofs] = self.mesh.map(ELEMENTS[self.order].doflocs).transpose(1, 2, 0)
        return nodes

    @cached_property
    def points(self) -> Array:
        """(2, cells, rule): the quadrature points."""
        points = self.mesh.map(self.rule)
        points.setflags(write=False)
        return points

    @cached_property
    def weights(self) -> Array:
        return abs(determinant(self.mesh.jacobians(self.rule))) * self._rule_weights

    @cached_property
    def edge_dofs(self) -> Array:
        """(boundary edges, order + 1): the unknowns along each edge of the boundary walk."""
        boundary = self.domain._boundary
        edges = np.arange(len(boundary))[:, None]
        local = boundary.local(edges, np.linspace(0, 1, self.order + 1)[None])
        which = shape_values(self.order, local.reshape(-1, 2)).argmax(axis=1)
        return self.cell_dofs[boundary.cells[:, None], which.reshape(len(edges), -1)]

    @cached_property
    def triangles(self) -> Array:
        """Linear triangles between the nodes, order² for each cell, all anticlockwise."""
        local, parts = lattice(self.order)
        triangles = self.cell_dofs[:, shape_values(self.order, local).argmax(axis=1)[parts]]
        clockwise = determinant(self.mesh.jacobians(np.full((1, 2), 1 / 3)))[:, 0] < 0
        triangles[clockwise] = triangles[clockwise, :, ::-1]
        return triangles.reshape(-1, 3)

    @cached_property
    def gram(self) -> sparse.csr_array:
        """The matrix of ∫ u v."""
        return self.assemble(self.mass_blocks(1.0))

    @cached_property
    def integrals(self) -> Array:
        """∫ v for each shape function."""
        return self.gather(self.weights @ self.shapes)

    def mass_blocks(self, coefficient: Array | float) -> Array:
        """Each cell's matrix of ∫ c u v."""
        products = self.shapes[:, :, None] * self.shapes[:, None, :]
        return (coefficient * self.weights) @ products.reshape(len(self.rule), -1)

    def stiffness_blocks(self, tensor: tuple[Array, Array, Array]) -> Array:
        """Each cell's matrix of ∫ a∇u·∇v, from a's entries xx, xy and yy."""
        xx, xy, yy = tensor
        jacobians = self.mesh.jacobians(self.rule)
        scale = self._rule_weights / abs(determinant(jacobians))
        rows = (jacobians[1, 1], -jacobians[0, 1]), (-jacobians[1, 0], jacobians[0, 0])
        gradients = shape_gradients(self.order, self.rule)
        factors, products = [], []
        for i, j in (0, 0), (0, 1), (1, 1):
            (ax, ay), (bx, by) = rows[i], rows[j]
            factors.append(scale * (xx * ax * bx + xy * (ax * by + ay * bx) + yy * ay * by))
            product = gradients[i][:, :, None] * gradients[j][:, None, :]
            products.append(product if i == j else product + product.transpose(0, 2, 1))
        return np.hstack(factors) @ np.vstack(products).reshape(3 * len(self.rule), -1)

    def assemble(self, blocks: Array) -> sparse.csr_array:
        count = self.cell_dofs.shape[1]
        rows, columns = np.repeat(self.cell_dofs, count, axis=1), np.tile(self.cell_dofs, count)
        entries = blocks.ravel(), (rows.ravel(), columns.ravel())
        return sparse.coo_array(entries, shape=(self.size, self.size)).tocsr()

    def gather(self, vectors: Array) -> Array:
        """Add each cell's vector into a global one."""
        return np.bincount(self.cell_dofs.ravel(), vectors.ravel(), self.size)

    def interpolation(self, points: Array) -> sparse.csr_array:
        """The matrix from nodal values to values at points; zero outside the domain."""
        cells, local = self.mesh.locate(points)
        values = shape_values(self.order, local) * (cells >= 0)[:, None]
        starts = np.arange(len(points) + 1) * values.shape[1]
        entries = values.ravel(), self.cell_dofs[cells].ravel(), starts
        return sparse.csr_array(entries, shape=(len(points), self.size))


@dataclass(frozen=True, eq=False)
class Field:
    """A function f(x, y) given by nodal values. It is zero outside the domain."""

    space: Space
    values: Array  # (size,), or (size, n) for n functions at once
    nonnegative: bool = False  # cut off the undershoot between nodes

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        xs, ys = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        values = self.space.interpolation(np.column_stack([xs.ravel(), ys.ravel()])) @ self.values
        values = np.maximum(values, 0) if self.nonnegative else values
        return values.reshape(xs.shape + self.values.shape[1:])[()]
