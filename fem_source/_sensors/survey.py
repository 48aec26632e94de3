"""What each kind of sensor would read of the eigenfunctions, wherever it might be put."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from fem_source._base.types import Array
from fem_source._forward.physics import Modes, Physics
from fem_source._forward.sensor import Layout
from fem_source._geometry.reference import unit_gauss

_DENSE = 4000  # points round the whole boundary, or over the whole domain
_FROM_JOINTS = 0.01  # of the size: any nearer, and a thermometer may end up on the wrong side
_FACES = 1500  # the most to visit on a solid
_CLOSE = 1e-4  # a relative gap that no record could resolve, however exact the mesh
# Readings are judged against others of their own channel, whose sizes are comparable.
HELD_FLUX, CONVECTIVE_FLUX, THERMOMETER = range(3)
# Some sides of one kind, fluxes there with their weights, and their rows of a Survey's last fields.
Part = tuple[Array, Array, Array, tuple[Array, ...]]


@dataclass(frozen=True, eq=False)
class Sites:
    """Sensors, real or possible."""

    points: Array
    channels: Array
    readings: Array  # (sites, modes)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array) -> "Sites":
        return Sites(self.points[rows], self.channels[rows], self.readings[rows])

    def __add__(self, other: "Sites") -> "Sites":
        pairs = zip(vars(self).values(), vars(other).values())
        return Sites(*map(np.concatenate, pairs))


@dataclass(frozen=True, eq=False)
class Survey:
    """Whole eigenspaces, so possibly more modes than were asked for."""

    physics: Physics
    modes: Modes
    groups: list[Array]  # the modes of each eigenspace
    grams: Array  # (channels, modes, modes): mean products of readings, over a channel's sites
    places: Array  # evenly spaced along the boundary, piece by piece
    pieces: Array  # the piece of each place
    clearance: Array  # the distance along the boundary to the nearest corner or interface
    fluxes: Array  # (places, modes)

    @property
    def count(self) -> int:
        return self.fluxes.shape[1]

    @property
    def edges(self) -> Array:
        return self.physics.space.boundary.split(self.places)[0]

    def of(self, layout: Layout) -> Sites:
        channels = np.full(len(layout), THERMOMETER)
        places = self.physics.places(layout.points[layout.is_flux])
        channels[layout.is_flux] = _flux_channels(
            self.physics, self.physics.space.boundary.split(places)[0]
        )
        return Sites(
            layout.points.reshape(-1, self.physics.space.dimension),
            channels,
            self.modes.read_by(layout)[:, : self.count],
        )

    def along_walls(self, flux: bool) -> Sites:
        """A flux sensor or a thermometer at each of `places`."""
        points = self.physics.points(self.places)
        if flux:
            return Sites(points, _flux_channels(self.physics, self.edges), self.fluxes)
        return self._thermometers(points, self.modes.at(*points.T))

    @cached_property
    def inside(self) -> Sites:
        """Thermometers all over the domain, in an order that keeps neighbours close."""
        space = self.physics.space
        nodes = np.setdiff1d(np.arange(space.size), space.side_dofs[~space.on_axis])
        gaps = KDTree(space.nodes[~space.distinct]).query(space.nodes[nodes])[0]
        nodes = nodes[gaps > _FROM_JOINTS * space.mesh.size]
        nodes = nodes[KDTree(space.nodes[nodes], leafsize=1).indices][:: 1 + len(nodes) // _DENSE]
        return self._thermometers(space.nodes[nodes], self.modes.nodal[nodes])

    def whitened(self, sites: Sites) -> Array:
        """Their readings in a basis of each eigenspace that is orthonormal in the mean square.

        Each channel is first scaled to the same size, so that all of them share that basis.
        """
        readings, channels = sites.readings.copy(), np.unique(sites.channels)
        for group in self.groups:
            grams = self.grams[:, group[:, None], group]
            sizes = np.trace(grams, axis1=1, axis2=2).clip(min=1e-300)
            squares, basis = np.linalg.eigh((grams / sizes[:, None, None])[channels].mean(axis=0))
            whitening = basis / np.sqrt(squares.clip(min=1e-14)) @ basis.T
            readings[:, group] = readings[:, group] / sizes[sites.channels, None] ** 0.5 @ whitening
        return readings

    def _thermometers(self, points: Array, values: Array) -> Sites:
        return Sites(points, np.full(len(points), THERMOMETER), values[:, : self.count])


def survey(physics: Physics, count: int, rough: bool = False) -> Survey:
    modes, groups = _eigenspaces(physics.rough_modes if rough else physics.modes, count)
    count, space = groups[-1][-1] + 1, physics.space
    grams, extents, parts = np.zeros((3, count, count)), np.zeros(3), []
    along = partial(_along_outline, rough=rough) if space.dimension == 2 else _at_middles
    for sides, fluxes, weights, part in along(physics, modes, count):
        channel = _flux_channels(physics, sides)[0]
        grams[channel] += (fluxes.T * weights) @ fluxes
        extents[channel] += weights.sum() * physics.walls.passes_heat[sides].mean()
        parts.append(part)
    nodal = modes.nodal[:, :count]
    grams[THERMOMETER], extents[THERMOMETER] = nodal.T @ (space.gram @ nodal), space.weights.sum()
    grams /= extents.clip(min=1e-300)[:, None, None]
    return Survey(physics, modes, groups, grams, *map(np.concatenate, zip(*parts)))


def _along_outline(physics: Physics, modes: Modes, count: int, rough: bool) -> Iterator[Part]:
    boundary = physics.space.boundary
    per_edge = 2 if len(boundary) < (60 if rough else 600) else 1
    nodes, weights = unit_gauss(max(per_edge, 10 * count // len(boundary)))
    for number, (edges, has_ends) in enumerate(physics.pieces):
        lengths = boundary.lengths[edges]
        marks = np.append(0, np.cumsum(lengths))
        fluxes = modes.flux((edges[:, None] + nodes).ravel())[:, :count]
        arcs = (marks[:-1, None] + np.outer(lengths, nodes)).ravel()
        dense = max(3, round(_DENSE * marks[-1] / boundary.lengths.sum()))
        wanted = (np.arange(dense) + 0.5) * marks[-1] / dense
        along = np.interp(wanted, marks, np.arange(len(marks)))
        places = edges[along.astype(int)] + along % 1
        if has_ends:
            values = CubicSpline(arcs, fluxes)(wanted) if len(arcs) > 3 else modes.flux(places)
            clearance = np.minimum(wanted, marks[-1] - wanted)
        else:
            closed = np.append(arcs, arcs[0] + marks[-1]), np.vstack([fluxes, fluxes[:1]])
            values = CubicSpline(*closed, bc_type="periodic")(wanted)
            clearance = np.full(dense, np.inf)
        part = places, np.full(dense, number), clearance, values[:, :count]
        yield edges, fluxes, np.outer(lengths, weights).ravel(), part


def _at_middles(physics: Physics, modes: Modes, count: int) -> Iterator[Part]:
    """Faces, or a rod's ends, in an order that keeps neighbours close; each stands for more."""
    surface = physics.space.boundary
    order, stride = KDTree(surface.middles, leafsize=1).indices, 1 + len(surface) // _FACES
    for number in np.unique(physics.walls.owners):
        own = order[physics.walls.owners[order] == number]
        faces, weights = (
            own[::stride],
            np.add.reduceat(surface.sizes[own], np.arange(0, len(own), stride)),
        )
        fluxes = modes.flux(places := surface.centres(faces))[:, :count]
        yield (
            faces,
            fluxes,
            weights,
            (places, np.full(len(faces), number), physics.clearance(places), fluxes),
        )


def _flux_channels(physics: Physics, edges: Array) -> Array:
    return np.where(physics.walls.is_held[edges], HELD_FLUX, CONVECTIVE_FLUX)


def _eigenspaces(at_least: Callable[[int], Modes], count: int) -> tuple[Modes, list[Array]]:
    """Eigenvalues closer than the mesh's own error count as one."""
    wanted = count + 1
    while True:
        modes = at_least(wanted)
        values = modes.values
        apart = np.diff(values) > values[1:] * np.clip(modes.errors[1:], _CLOSE, 0.02)
        groups = np.split(np.arange(len(values)), np.flatnonzero(apart) + 1)
        groups = [group for group in groups if group[0] < count]
        if groups[-1][-1] < len(values) - 1 or len(values) < wanted or wanted > count + 80:
            return modes, groups
        wanted = len(values) + 1
