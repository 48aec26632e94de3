"""A flow whose direction is off. Each sensor's kernel is then turned about that sensor.

In a uniform flow that is exact, and in any other it says that the paths veer. So no model need be
built for it, and it holds for angles far wider than a plume. A solid turns about its z axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fem_source._base.types import Array
from fem_source._forward.space import Space

_MOST_POINTS = 3000  # that stand for a load


def turned(points: Array, about: Array, angle: Array | float) -> Array:
    """Where the stated flow's kernel has the value that the turned one has at these points."""
    offsets = points - about
    if offsets.shape[-1] > 1:
        plane = (offsets[..., 0] + 1j * offsets[..., 1]) * np.exp(-1j * np.asarray(angle))
        offsets = np.broadcast_to(offsets, (*plane.shape, offsets.shape[-1])).copy()
        offsets[..., 0], offsets[..., 1] = plane.real, plane.imag
    return about + offsets


def turning_rates(points: Array, about: Array) -> Array:
    """The derivative of `turned` by the angle, at points that it has returned."""
    rates = np.zeros(points.shape)
    if points.shape[-1] > 1:
        rates[..., 0], rates[..., 1] = (points - about)[..., 1], (about - points)[..., 0]
    return rates


@dataclass(frozen=True, eq=False)
class Turns:
    """The angles at which tables are made, with 0 in the middle."""

    space: Space
    sensors: Array
    angles: Array

    def changes(self, load: Array) -> list[sparse.csr_array]:
        """For each sensor, (angles, nodes): the load as turned, less the load."""
        points, weights = _as_points(self.space, load)
        count, nodes = len(self.angles), KDTree(self.space.nodes)
        differences = np.eye(count) - np.eye(count)[count // 2]
        summing = sparse.csr_array(sparse.kron(differences, weights[None]))
        found = []
        for sensor in self.sensors:
            moved = turned(points, sensor, self.angles[:, None]).reshape(-1, len(sensor))
            cells, local = self.space.mesh.locate(moved)
            outside = np.flatnonzero(cells < 0)  # there a kernel goes on as at the wall
            entries = np.ones(len(outside)), (outside, nodes.query(moved[outside])[1])
            nearest = sparse.csr_array(entries, shape=(len(moved), self.space.size))
            found.append(summing @ (self.space.at(cells, local) + nearest))
        return found


def _as_points(space: Space, load: Array) -> tuple[Array, Array]:
    """Point masses. If there are many nodes, each mass stands for a box of them."""
    nodes = np.flatnonzero(abs(load) > 1e-6 * abs(load).max())
    points, weights = space.nodes[nodes], load[nodes]
    if len(nodes) <= _MOST_POINTS:
        return points, weights
    side = space.mesh.size * (len(nodes) / space.size / _MOST_POINTS) ** (1 / space.dimension)
    boxes = np.unique(np.floor(points / side), axis=0, return_inverse=True)[1].ravel()
    sizes = np.bincount(boxes, abs(weights))
    centres = [np.bincount(boxes, abs(weights) * axis) / sizes for axis in points.T]
    return np.column_stack(centres), np.bincount(boxes, weights)
