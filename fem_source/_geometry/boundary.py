"""A domain's boundary, in any dimension.

Its sides are a rod's ends, edges in a plane and faces on a solid. A place on it is a side with
fractions of that side: none at an end, one along an edge, and two across a face.
"""

from abc import ABC, abstractmethod

import numpy as np

from fem_source._base.checks import require_dimension, spelled
from fem_source._base.types import Array
from fem_source._geometry.mesh import Mesh

# A gentler turn is taken for a polygon's approximation of a smooth curve.
CORNER_ANGLE = np.radians(20.5)
ROUNDING = 4e-3  # of the domain's extent: what two or three typed digits can miss by


class Boundary(ABC):
    mesh: Mesh
    sides: Array  # each one's number in the mesh
    cells: Array
    middles: Array
    sizes: Array
    lengths: Array  # of an edge, or the mean of a face's
    neighbours: Array  # (seams, 2): the sides that meet, at a vertex in a plane or else an edge
    seams: Array  # the middle of each meeting
    seam_vertices: Array  # (seams, dimension − 1)
    turns: Array  # the angle at each, which is negative in a hollow

    def __len__(self) -> int:
        return len(self.sides)

    def points(self, places: Array) -> Array:
        return self.point_on(*self.split(places))

    def centres(self, sides: Array) -> Array:
        """The place at the middle of each, as a row."""
        dimension = self.mesh.dimension
        return np.column_stack([sides, np.full((len(sides), dimension - 1), 1 / dimension)])

    def snap(self, points: Array, name: str = "sensor") -> Array:
        """The places of points that miss the boundary by no more than their slack."""
        require_dimension(points, self.mesh.dimension, f"A {name}'s place")
        places, distances = self.nearest(points.reshape(-1, self.mesh.dimension))
        for i in np.flatnonzero(distances > self.slack(places)):
            raise off_boundary(name, points[i], distances[i], self.points(places[i : i + 1])[0])
        return places

    @abstractmethod
    def split(self, places: Array) -> tuple[Array, Array]:
        """The side and the fractions of each place."""

    @abstractmethod
    def point_on(self, sides: Array, fractions: Array) -> Array: ...

    @abstractmethod
    def local(self, sides: Array, fractions: Array) -> Array:
        """The reference point of each place in its cell."""

    @abstractmethod
    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The closest place to each point, and its distance."""

    @abstractmethod
    def slack(self, places: Array) -> Array:
        """By how much a point meant for each place may miss it, through rounding or meshing."""

    @abstractmethod
    def rule(self) -> tuple[Array, Array]:
        """The fractions and weights of a quadrature on one side."""

    @abstractmethod
    def stretch(self, sides: Array, fractions: Array) -> Array:
        """What those weights must be multiplied by."""

    @abstractmethod
    def node_fractions(self, order: int) -> Array:
        """Where an element's nodes lie on a side."""

    @abstractmethod
    def polynomials(self, fractions: Array) -> Array:
        """(fractions, n): some that the rule's points determine."""


def off_boundary(name: str, point: Array, distance: float, nearest: Array) -> ValueError:
    return ValueError(
        f"The {name} at {spelled(point, 9)} is {distance:.3g} away from the boundary. Flux is read "
        f"on the boundary, whose nearest point is {spelled(nearest, 9)}. Check the coordinates and "
        'their unit; a thermometer needs the kind "temperature".'
    )
