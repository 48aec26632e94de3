"""A Lagrange finite-element space on a domain, and the functions in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy import sparse

from fem_source._base.checks import require_dimension
from fem_source._base.types import Array
from fem_source._forward.depth import ON_AXIS, Depth
from fem_source._forward.joints import Joint, parted
from fem_source._forward.tensors import Tensor, pairs
from fem_source._geometry import reference
from fem_source._geometry.domain import Domain, boundary_of, mesh_of
from fem_source._geometry.matrices import adjugate, determinant
from fem_source._geometry.mesh import Mesh
from fem_source._geometry.reference import lattice, shape_gradients, shape_values

_AT_ONCE = 20_000  # cells


class Space:
    """scikit-fem numbers the unknowns and supplies elements and quadrature.

    Its forms loop in Python over each pair of shape functions; here the same integrals are one
    matrix product, which is several times as fast.

    Every integral is over the whole body, with its `depth`. The unknowns on `joints` are doubled.
    """

    def __init__(
        self,
        domain: Domain,
        order: int,
        axisymmetric: bool = False,
        thickness: Array | None = None,
        joints: tuple[Joint, ...] = (),
    ) -> None:
        self.domain, self.order, self.axisymmetric = domain, order, axisymmetric
        self.mesh, self.boundary = mesh_of(domain), boundary_of(domain)
        self.dimension = self.mesh.dimension
        self.depth = Depth.of(domain, axisymmetric, thickness)
        self.joints = joints
        degree = max(8 - self.dimension, 2 * order)
        self.rule, self._rule_weights = reference.quadrature(degree, self.dimension)
        self.shapes = shape_values(order, self.rule)

    def of_order(self, order: int) -> "Space":
        return Space(self.domain, order, self.axisymmetric, self.depth.thickness, self.joints)

    @cached_property
    def cell_dofs(self) -> Array:
        dofs = _numbered(self.mesh, self.order)
        return parted(dofs, self.mesh, self.order, self.joints) if self.joints else dofs

    @cached_property
    def distinct(self) -> Array:
        """A mask of the nodes that have no twin across a joint."""
        counts = np.ones(self.size, dtype=int)
        if self.joints:
            whole = np.empty(self.size, dtype=int)
            whole[self.cell_dofs] = _numbered(self.mesh, self.order)
            counts = np.bincount(whole)[whole]
        return counts == 1

    @cached_property
    def corner_dofs(self) -> Array:
        """(cells, corners): the unknowns at each cell's vertices."""
        corners = reference.nodes(1, self.dimension)
        return self.cell_dofs[:, shape_values(self.order, corners).argmax(axis=1)]

    @cached_property
    def size(self) -> int:
        return int(self.cell_dofs.max()) + 1

    @cached_property
    def nodes(self) -> Array:
        """(size, dimension): where each unknown sits."""
        nodes, local = (
            np.empty((self.size, self.dimension)),
            reference.nodes(self.order, self.dimension),
        )
        nodes[self.cell_dofs] = self.mesh.map(local).transpose(1, 2, 0)
        return nodes

    @cached_property
    def points(self) -> Array:
        """(dimension, cells, rule): the quadrature points."""
        points = self.mesh.map(self.rule)
        points.setflags(write=False)
        return points

    @cached_property
    def weights(self) -> Array:
        return self.mesh.stretches(self.rule) * self._rule_weights * self.depth.within(self.rule)

    @cached_property
    def on_axis(self) -> Array:
        """Whether each side of the boundary lies on the axis of revolution."""
        radii = abs(self.side_points[..., 0]).max(axis=1)
        return self.axisymmetric & (radii < ON_AXIS * self.mesh.extent)

    @cached_property
    def side_points(self) -> Array:
        """(sides, rule, dimension): the quadrature points on the boundary."""
        return self.boundary.point_on(*self.side_rule)

    @property
    def side_rule(self) -> tuple[Array, Array]:
        """The same as sides and fractions of them."""
        return np.arange(len(self.boundary))[:, None], self.boundary.rule()[0][None]

    @cached_property
    def side_weights(self) -> Array:
        sizes = self.boundary.stretch(*self.side_rule) * self.boundary.rule()[1]
        cells = np.repeat(self.boundary.cells, sizes.shape[1])
        local = self.boundary.local(*self.side_rule).reshape(len(cells), -1)
        return sizes * self.depth.at(cells, local).reshape(sizes.shape)

    @cached_property
    def side_shapes(self) -> Array:
        """(rule, nodes of a side): the shape functions there, in the order of `side_dofs`."""
        on_side = lambda f: shape_values(self.order, np.column_stack([f, np.zeros(len(f))]))
        which = on_side(self.boundary.node_fractions(self.order)).argmax(axis=1)
        return on_side(self.boundary.rule()[0])[:, which]

    @cached_property
    def side_dofs(self) -> Array:
        """(sides, nodes of a side): the unknowns on each side of the boundary."""
        boundary = self.boundary
        sides = np.arange(len(boundary))[:, None]
        local = boundary.local(sides, boundary.node_fractions(self.order)[None])
        which = shape_values(self.order, local.reshape(-1, self.dimension)).argmax(axis=1)
        return self.cell_dofs[boundary.cells[:, None], which.reshape(len(sides), -1)]

    @cached_property
    def simplices(self) -> Array:
        """Linear cells between the nodes, cell by cell, all positive."""
        local, parts = lattice(self.order, self.dimension)
        simplices = self.cell_dofs[:, shape_values(self.order, local).argmax(axis=1)[parts]]
        negative, mirrored = self.mesh.is_negative, reference.mirrored(self.dimension)
        simplices[negative] = simplices[negative][:, :, mirrored]
        return simplices.reshape(-1, self.dimension + 1)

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

    def stiffness_blocks(self, tensor: Tensor) -> Array:
        """Each cell's matrix of ∫ a∇u·∇v. There a becomes R a Rᵀ / |det J|, with R = adj J."""
        gradients, entries = shape_gradients(self.order, self.rule), pairs(self.dimension)
        outer = lambda i, j: gradients[i][:, :, None] * gradients[j][:, None, :]
        products = np.vstack(
            [outer(i, j) + outer(j, i) if i != j else outer(i, i) for i, j in entries]
        )
        filled = [(a, m, n) for a, (m, n) in zip(tensor, entries) if a.any()]
        blocks = np.empty((len(self.cell_dofs), products[0].size))
        for first in range(0, len(blocks), _AT_ONCE):
            cells = slice(first, first + _AT_ONCE)
            r = adjugate(jacobians := self.mesh.jacobians(self.rule, cells))
            scale = (
                self._rule_weights
                / abs(determinant(jacobians))
                * self.depth.within(self.rule, cells)
            )
            factors = [
                scale
                * sum(
                    a[cells] * (r[i][m] * r[j][n] + (r[i][n] * r[j][m] if m != n else 0))
                    for a, m, n in filled
                )
                for i, j in entries
            ]
            blocks[cells] = np.hstack(factors) @ products.reshape(len(products), -1)
        return blocks

    def assemble(self, blocks: Array, dofs: Array | None = None) -> sparse.csr_array:
        """Add each cell's matrix into a global one; or each side's, given their `dofs`."""
        dofs = (self.cell_dofs if dofs is None else dofs).astype(np.int32)
        rows, columns = np.repeat(dofs, dofs.shape[1], axis=1), np.tile(dofs, dofs.shape[1])
        entries = blocks.ravel(), (rows.ravel(), columns.ravel())
        return sparse.coo_array(entries, shape=(self.size, self.size)).tocsr()

    def gather(self, vectors: Array) -> Array:
        """Add each cell's vector into a global one."""
        return np.bincount(self.cell_dofs.ravel(), vectors.ravel(), self.size)

    def side_mass(self, coefficient: Array) -> sparse.csr_array:
        """The matrix of ∮ h u v, from h at `side_points`."""
        products = self.side_shapes[:, :, None] * self.side_shapes[:, None, :]
        blocks = (coefficient * self.side_weights) @ products.reshape(len(products), -1)
        return self.assemble(blocks, self.side_dofs)

    def side_load(self, values: Array) -> Array:
        """∮ g v for each shape function, from g at `side_points`."""
        vectors = (values * self.side_weights) @ self.side_shapes
        return np.bincount(self.side_dofs.ravel(), vectors.ravel(), self.size)

    def jump_mass(self, joint: Joint) -> sparse.csr_array:
        """The matrix of ∫ [u] [v] over a joint. Heat crosses only the narrower body's section."""
        fractions, weights = reference.quadrature(2 * self.order + 2, self.dimension - 1)
        cells = np.repeat(joint.cells, len(weights), axis=1)
        places = list(zip(cells, joint.local(fractions).reshape(2, -1, self.dimension)))
        jumps = self.at(*places[0]) - self.at(*places[1])
        depths = np.minimum(*(self.depth.at(*place) for place in places))
        sizes = (joint.stretches(fractions) * weights).ravel() * depths
        return sparse.csr_array(jumps.T @ sparse.diags_array(sizes) @ jumps)

    def side_interpolation(self, places: Array) -> sparse.csr_array:
        """The matrix from values at `side_points`, flattened, to values at places."""
        (sides, fractions), boundary = self.boundary.split(places), self.boundary
        values = boundary.polynomials(fractions) @ np.linalg.pinv(
            boundary.polynomials(boundary.rule()[0])
        )
        columns = values.shape[1] * sides[:, None] + np.arange(values.shape[1])
        return _rows(values, columns, self.side_weights.size)

    def interpolation(self, points: Array) -> sparse.csr_array:
        """The matrix from nodal values to values at points; zero outside the domain."""
        return self.at(*self.mesh.locate(points))

    def at(self, cells: Array, local: Array) -> sparse.csr_array:
        """The same for a reference point in each of `cells`."""
        values = shape_values(self.order, local) * (cells >= 0)[:, None]
        return _rows(values, self.cell_dofs[cells], self.size)


def _numbered(mesh: Mesh, order: int) -> Array:
    """(cells, nodes of a cell): the unknowns."""
    if mesh.dimension == 2:
        topology = skfem.MeshTri1(mesh.vertices.T.copy(), mesh.cells.T.copy())
        return skfem.assembly.Dofs(topology, reference.ELEMENTS[order]).element_dofs.T.copy()
    # A node is the mean of some vertices, and the same in every cell that has those.
    numbers: Array = np.zeros(1, dtype=np.int64)
    for corners in reference.node_corners(order, mesh.dimension).T:
        keys = numbers * len(mesh.vertices) + mesh.cells[:, corners]
        numbers = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
    return numbers


def _rows(values: Array, columns: Array, width: int) -> sparse.csr_array:
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))


@dataclass(frozen=True, eq=False)
class Field:
    """A function of space, given by nodal values. It is zero outside the domain."""

    space: Space
    values: Array  # (size,), or (size, n) for n functions at once
    nonnegative: bool = False  # cut off the undershoot between nodes

    def __call__(
        self, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None
    ) -> Array:
        axes = np.broadcast_arrays(
            *(np.asarray(a, dtype=float) for a in (x, y, z) if a is not None)
        )
        points = np.column_stack([axis.ravel() for axis in axes])
        require_dimension(points, self.space.dimension, "A point")
        values = self.space.interpolation(points) @ self.values
        values = np.maximum(values, 0) if self.nonnegative else values
        return values.reshape(axes[0].shape + self.values.shape[1:])[()]


@dataclass(frozen=True, eq=False)
class RegionField(Field):
    """A total of 1, spread evenly over a region. Its nodal values only serve to show it."""

    tag: str = ""
