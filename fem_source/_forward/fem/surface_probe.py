"""Read the flux at a point of a solid's held wall from the residual, as `Probe` does in a plane."""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree

from fem_source._base.types import Array
from fem_source._forward.space import Space
from fem_source._geometry.domain import surface_of
from fem_source._geometry.reference import monomials, powers

# For each element order: the radius in edges, and the polynomial degree. A wide kernel evens out
# the cells' irregularity, and then needs a high degree to follow a source that is near.
KERNELS = {1: (4.0, 2), 2: (3.5, 4), 3: (3.0, 6), 4: (3.0, 8)}
_FACING = 0.4  # the least cosine between normals, for a face to be drawn on the tangent plane
_NODES_PER_TERM = 2.5
_FAINT = 0.02  # the cube root of the bump's least value


class SurfaceProbe:
    def __init__(self, space: Space, rim: Array, breaks: Array) -> None:
        self._space, self._rim = space, rim
        self._surface = surface = surface_of(space.domain)
        self._patches, self._middles = surface.patches(breaks), KDTree(surface.middles)
        on_break = np.not_equal(*self._patches[surface.neighbours.T])
        ends = space.mesh.vertices[surface.seam_vertices[on_break]].reshape(-1, 3)
        self._breaks = KDTree(np.vstack([surface.seams[on_break], ends]))
        self._uses = np.bincount(space.side_dofs.ravel())  # by how many faces each node is shared

    def weights(self, places: Array) -> sparse.csc_array:
        """(held unknowns, places)."""
        if len(places) == 0:
            return sparse.csc_array((len(self._rim), 0))
        kernels = list(map(self._kernel, places, self._surface.points(places)))
        nodes, values = map(np.concatenate, zip(*kernels))
        starts = np.cumsum([0] + [len(own) for own, _ in kernels])
        rows = np.searchsorted(self._rim, nodes)
        return sparse.csc_array((values, rows, starts), shape=(len(self._rim), len(places)))

    def clearance(self, places: Array) -> Array:
        """How many edges lie between each place and the nearest crease or interface."""
        distances = self._breaks.query(self._surface.points(places))[0]
        return distances / self._surface.lengths[self._surface.split(places)[0]]

    def _kernel(self, place: Array, point: Array) -> tuple[Array, Array]:
        """The w of least ∮ w² / bump with ∮ w P = P(point): w = A⁻¹C (CᵀA⁻¹C)⁻¹ P(point).

        Where the cells can follow it, that is the bump times a polynomial. Where they cannot, it
        still stays as small as it can, and so magnifies the residual's errors least.
        """
        space, surface, face = self._space, self._surface, int(place[0])
        reach, degree = KERNELS[space.order]
        radius = (
            reach * surface.lengths[self._faces_near(point, face, surface.lengths[face])].mean()
        )
        faces = self._faces_near(point, face, radius)
        nodes, slots = np.unique(space.side_dofs[faces], return_inverse=True)
        slots = slots.reshape(len(faces), -1)
        # Each node that counts must have all its faces here, or its weight would spill over.
        counts = np.bincount(slots.ravel()) == self._uses[nodes]
        counts &= np.linalg.norm(space.nodes[nodes] - point, axis=1) < radius
        if not counts.any():  # the patch is too small to have nodes of its own
            counts, degree = ~counts, 0
        while degree and len(powers(degree, 2)) * _NODES_PER_TERM > counts.sum():
            degree -= 1

        offsets, weights = (space.side_points[faces] - point) / radius, space.side_weights[faces]
        bump = np.maximum(1 - (offsets**2).sum(axis=2), _FAINT) ** 3
        shapes, size = space.side_shapes, len(nodes)
        blocks = (shapes.T * (weights / bump)[:, None]) @ shapes
        pairs = size * slots[:, :, None] + slots[:, None]
        norm = np.bincount(pairs.ravel(), blocks.ravel()).reshape(size, size)[counts][:, counts]
        tests = monomials(offsets.reshape(-1, 3) @ surface.tangents(place).T, powers(degree, 2))
        moments = np.zeros((size, tests.shape[1]))
        np.add.at(moments, slots, (shapes.T * weights[:, None]) @ tests.reshape(*weights.shape, -1))
        trial = cho_solve(cho_factor(norm, check_finite=False), moments[counts], check_finite=False)
        gram = moments[counts].T @ trial
        scale = gram.diagonal() ** -0.5
        mixture = np.linalg.lstsq(scale[:, None] * gram * scale, np.diag(scale)[0], 1e-12)[0]
        return nodes[counts], trial @ (scale * mixture)

    def _faces_near(self, point: Array, face: int, radius: float) -> Array:
        """Those of the same smooth patch that may reach within the radius."""
        surface = self._surface
        near = np.array(self._middles.query_ball_point(point, 2 * radius + surface.lengths[face]))
        gaps = np.linalg.norm(surface.middles[near] - point, axis=1) - 0.7 * surface.lengths[near]
        facing = surface.normals[near] @ surface.normals[face] > _FACING
        return near[(self._patches[near] == self._patches[face]) & facing & (gaps < radius)]
