"""Read the flux at a point of a solid's held wall from the residual, as `Probe` does in a plane."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fem_source._base.types import Array
from fem_source._forward.space import Space
from fem_source._geometry.domain import surface_of
from fem_source._geometry.reference import monomials, powers

# For each element order: the radius in edges, and the polynomial degree.
KERNELS = {1: (3.5, 2), 2: (3.0, 4), 3: (2.5, 6), 4: (2.0, 6)}
_FACING = 0.4  # the least cosine between normals, for a face to be drawn on the tangent plane
_NODES_PER_TERM = 2.5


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
        space, surface, face = self._space, self._surface, int(place[0])
        reach, degree = KERNELS[space.order]
        near = np.array(
            self._middles.query_ball_point(point, (reach + 1.5) * surface.lengths[face])
        )
        facing = surface.normals[near] @ surface.normals[face] > _FACING
        faces = near[(self._patches[near] == self._patches[face]) & facing]
        radius, axes = reach * surface.lengths[face], surface.tangents(place).T
        nodes, slots = np.unique(space.side_dofs[faces], return_inverse=True)
        offsets = (space.nodes[nodes] - point) / radius
        bump = np.maximum(1 - (offsets**2).sum(axis=1), 0) ** 3
        # Each node that counts must have all its faces here, or its weight would spill over.
        is_whole = np.bincount(slots.ravel()) == self._uses[nodes]
        if (bump * is_whole).any():
            bump *= is_whole
        else:  # the patch is too small to have nodes of its own
            degree = 0
        while degree and len(powers(degree, 2)) * _NODES_PER_TERM > (bump > 1e-3).sum():
            degree -= 1
        exponents = powers(degree, 2)
        trial = bump[:, None] * monomials(offsets @ axes, exponents)
        at_points = (space.side_shapes @ trial[slots.reshape(len(faces), -1)]).reshape(
            -1, len(exponents)
        )
        tests = monomials(
            (space.side_points[faces].reshape(-1, 3) - point) @ axes / radius, exponents
        )
        moments = (tests.T * space.side_weights[faces].ravel()) @ at_points
        values = trial @ np.linalg.lstsq(moments, np.eye(len(exponents))[0], 1e-10)[0]
        return nodes[bump > 0], values[bump > 0]
