"""A Lagrange finite-element space on a domain, and the functions in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skfem
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike
from scipy import sparse
from skfem.quadrature import get_quadrature_tri

from fem_source._base.types import Array
from fem_source._geometry.domain import Domain, boundary_of, mesh_of
from fem_source._geometry.mesh import determinant
from fem_source._geometry.reference import (
    ELEMENTS,
    lattice,
    shape_gradients,
    shape_values,
    unit_gauss,
)

_ON_AXIS = 1e-7  # of the domain's extent
_EDGE_RULE = 8  # Gauss points on each edge of the boundary


class Space:
    """scikit-fem numbers the unknowns and supplies elements and quadrature.

    Its forms loop in Python over each pair of shape functions; here the same integrals are one
    matrix product, which is several times as fast.

    If `axisymmetric`, x is the radius, and every integral is over the whole body of revolution.
    """

    def __init__(self, domain: Domain, order: int, axisymmetric: bool = False) -> None:
        self.domain, self.order, self.axisymmetric = domain, order, axisymmetric
        self.mesh, self.boundary = mesh_of(domain), boundary_of(domain)
        if axisymmetric and (least := self.mesh.nodes[..., 0].min()) < -_ON_AXIS * self.mesh.extent:
            raise ValueError(
                f"In an axisymmetric model x is the radius, but the domain reaches the negative "
                f"radius {least:g}. Mesh only the half of the cross-section with x ≥ 0."
            )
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

    def depth(self, x: Array) -> Array | float:
        """The body's extent out of the plane: once round the axis, or one unit."""
        return 2 * np.pi * abs(x) if self.axisymmetric else 1.0

    @cached_property
    def weights(self) -> Array:
        areas = abs(determinant(self.mesh.jacobians(self.rule))) * self._rule_weights
        return areas * self.depth(self.points[0])

    @cached_property
    def on_axis(self) -> Array:
        """Whether each edge of the boundary walk lies on the axis of revolution."""
        radii = abs(self.edge_points[..., 0]).max(axis=1)
        return self.axisymmetric & (radii < _ON_AXIS * self.mesh.extent)

    @cached_property
    def edge_points(self) -> Array:
        """(boundary edges, rule, 2): the quadrature points on the boundary."""
        return self.boundary.point_on(*self.edge_rule)

    @property
    def edge_rule(self) -> tuple[Array, Array]:
        """The same as edges and fractions of them."""
        return np.arange(len(self.boundary))[:, None], unit_gauss(_EDGE_RULE)[0][None]

    @cached_property
    def edge_weights(self) -> Array:
        speeds = np.linalg.norm(self.boundary.velocity(*self.edge_rule), axis=2)
        return speeds * unit_gauss(_EDGE_RULE)[1] * self.depth(self.edge_points[..., 0])

    @cached_property
    def edge_shapes(self) -> Array:
        """(rule, order + 1): the shape functions along an edge, in the order of `edge_dofs`."""
        on_side = lambda t: shape_values(self.order, np.column_stack([t, 0 * t]))
        which = on_side(np.linspace(0, 1, self.order + 1)).argmax(axis=1)
        return on_side(unit_gauss(_EDGE_RULE)[0])[:, which]

    @cached_property
    def edge_dofs(self) -> Array:
        """(boundary edges, order + 1): the unknowns along each edge of the boundary walk."""
        boundary = self.boundary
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
        scale = self._rule_weights / abs(determinant(jacobians)) * self.depth(self.points[0])
        rows = (jacobians[1, 1], -jacobians[0, 1]), (-jacobians[1, 0], jacobians[0, 0])
        gradients = shape_gradients(self.order, self.rule)
        factors, products = [], []
        for i, j in (0, 0), (0, 1), (1, 1):
            (ax, ay), (bx, by) = rows[i], rows[j]
            factors.append(scale * (xx * ax * bx + xy * (ax * by + ay * bx) + yy * ay * by))
            product = gradients[i][:, :, None] * gradients[j][:, None, :]
            products.append(product if i == j else product + product.transpose(0, 2, 1))
        return np.hstack(factors) @ np.vstack(products).reshape(3 * len(self.rule), -1)

    def assemble(self, blocks: Array, dofs: Array | None = None) -> sparse.csr_array:
        """Add each cell's matrix into a global one; or each edge's, given their `dofs`."""
        dofs = self.cell_dofs if dofs is None else dofs
        rows, columns = np.repeat(dofs, dofs.shape[1], axis=1), np.tile(dofs, dofs.shape[1])
        entries = blocks.ravel(), (rows.ravel(), columns.ravel())
        return sparse.coo_array(entries, shape=(self.size, self.size)).tocsr()

    def gather(self, vectors: Array) -> Array:
        """Add each cell's vector into a global one."""
        return np.bincount(self.cell_dofs.ravel(), vectors.ravel(), self.size)

    def edge_mass(self, coefficient: Array) -> sparse.csr_array:
        """The matrix of ∮ h u v, from h at `edge_points`."""
        products = self.edge_shapes[:, :, None] * self.edge_shapes[:, None, :]
        blocks = (coefficient * self.edge_weights) @ products.reshape(_EDGE_RULE, -1)
        return self.assemble(blocks, self.edge_dofs)

    def edge_load(self, values: Array) -> Array:
        """∮ g v for each shape function, from g at `edge_points`."""
        vectors = (values * self.edge_weights) @ self.edge_shapes
        return np.bincount(self.edge_dofs.ravel(), vectors.ravel(), self.size)

    def edge_interpolation(self, places: Array) -> sparse.csr_array:
        """The matrix from values at `edge_points`, flattened, to values at places."""
        edges, fractions = self.boundary.split(places)
        powers = lambda t: chebvander(2 * t - 1, _EDGE_RULE - 1)
        values = powers(fractions) @ np.linalg.inv(powers(unit_gauss(_EDGE_RULE)[0]))
        columns = _EDGE_RULE * edges[:, None] + np.arange(_EDGE_RULE)
        return _rows(values, columns, self.edge_weights.size)

    def interpolation(self, points: Array) -> sparse.csr_array:
        """The matrix from nodal values to values at points; zero outside the domain."""
        return self.at(*self.mesh.locate(points))

    def at(self, cells: Array, local: Array) -> sparse.csr_array:
        """The same for a reference point in each of `cells`."""
        values = shape_values(self.order, local) * (cells >= 0)[:, None]
        return _rows(values, self.cell_dofs[cells], self.size)


def _rows(values: Array, columns: Array, width: int) -> sparse.csr_array:
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))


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
