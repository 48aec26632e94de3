"""Where two regions touch through a contact, so that the temperature may jump."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._geometry import reference
from fem_source._geometry.domain import Domain, mesh_of, tagged
from fem_source._geometry.mesh import Mesh

_EXACTLY, _OF_BULGE = 1e-9, 0.01  # of the domain's extent; and of how far a curved side strays
_ASIDE = 0.01  # of the way to a cell's centre: the places that an error suggests


@dataclass(frozen=True, eq=False)
class Joint:
    mesh: Mesh
    regions: tuple[str, str]
    members: tuple[Array, Array]  # all the cells of each region
    sides: Array
    cells: Array  # (2, sides): those of the first region and of the second, at each side

    @classmethod
    def of(cls, domain: Domain, pair: Any) -> "Joint":
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(
                f"A contact is between two regions, as in {{('heater', 'bar'): 2000}}, "
                f"not {pair!r:.60}."
            )
        mesh = mesh_of(domain)
        first, second = (tagged(domain.regions, tag, "region") for tag in pair)
        if np.isin(first, second).any():
            raise ValueError(
                f"The regions {pair[0]!r} and {pair[1]!r} share cells, so there is no contact "
                "between them. Name two regions that lie side by side."
            )
        sides, *found = np.intersect1d(
            mesh.cell_sides[first], mesh.cell_sides[second], return_indices=True
        )
        if len(sides) == 0:
            beside = [
                tag
                for tag, cells in domain.regions.items()
                if not np.isin(cells, first).any()
                and np.isin(mesh.cell_sides[cells], mesh.cell_sides[first]).any()
            ]
            raise ValueError(
                f"The regions {pair[0]!r} and {pair[1]!r} do not touch, so there is no contact "
                f"between them. {pair[0]!r} touches {', '.join(map(repr, beside)) or 'no region'}."
            )
        cells = [own[k // (mesh.dimension + 1)] for own, k in zip((first, second), found)]
        return cls(mesh, (str(pair[0]), str(pair[1])), (first, second), sides, np.array(cells))

    @property
    def name(self) -> str:
        return contact_name(self.regions)

    def local(self, fractions: Array) -> Array:
        """(2, sides, points, dimension): the same points of each side, in its two cells.

        Both list the side's vertices in ascending order, so their points agree.
        """
        corners = self._corners
        spans = corners[..., 1:, :] - corners[..., :1, :]
        return corners[..., :1, :] + fractions @ spans

    def stretches(self, fractions: Array) -> Array:
        """(sides, points): √det(TᵀT), where T holds the side's tangents."""
        mesh, local, corners = self.mesh, self.local(fractions)[0], self._corners[0]
        slopes = reference.shape_gradients(2, local.reshape(-1, mesh.dimension))
        slopes = slopes.reshape(mesh.dimension, *local.shape[:2], -1)
        spans, nodes = corners[:, 1:] - corners[:, :1], mesh.nodes[self.cells[0]]
        tangents = np.einsum("stj,jspk,ski->spti", spans, slopes, nodes - nodes[:, :1])
        return np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3)))

    def separates(self, pairs: Array) -> Array:
        """Whether each row of cells has one in each of its regions."""
        first, second = (np.isin(pairs, own).any(axis=-1) for own in self.members)
        return np.asarray(first & second)

    def require_clear(self, cell: int, local: Array, what: str) -> None:
        """Refuse a point that lies on it."""
        mesh = self.mesh
        slack = (_EXACTLY * mesh.extent + _OF_BULGE * mesh.bulges[cell]) / mesh.cell_lengths[cell]
        spanning = mesh.cells[cell, abs(np.append(1 - local.sum(), local)) > slack]
        holds = np.isin(mesh.sides[self.sides], spanning).sum(axis=1) == len(spanning)
        for side in np.flatnonzero(holds)[:1]:
            point = mesh.map_each(np.array([cell]), local[None])[0]
            beside = point + _ASIDE * (mesh.centres[self.cells[:, side]] - point)
            choices = (f"{checks.spelled(x, 9)} in {r!r}" for x, r in zip(beside, self.regions))
            raise ValueError(
                f"{what} at {checks.spelled(point, 9)} is exactly on the contact between "
                f"{self.name}, where the temperature jumps. Which side is it on? Move it a "
                f"little, such as to {' or to '.join(choices)}."
            )

    @property
    def _corners(self) -> Array:
        """(2, sides, corners, dimension), in the reference cell."""
        dimension = self.mesh.dimension
        which = (self.mesh.cell_sides[self.cells] == self.sides[:, None]).argmax(axis=2)
        return reference.corners(dimension)[reference.SIDES[dimension][which]]


def contact_name(pair: Iterable[Any]) -> str:
    return " and ".join(map(str, pair))


def joints_of(domain: Domain, pairs: Iterable[Any]) -> tuple[Joint, ...]:
    joints: list[Joint] = []
    for joint in (Joint.of(domain, pair) for pair in pairs):
        for other in joints:
            if np.isin(joint.sides, other.sides).any():
                raise ValueError(
                    f"The contacts between {other.name} and between {joint.name} are at the same "
                    "place. Give each contact once."
                )
        joints.append(joint)
    return tuple(joints)


def conductances(contacts: Any) -> dict[Any, float]:
    """A user's `contacts`, checked."""
    if not isinstance(contacts, Mapping | None):
        raise TypeError(
            "contacts must be a dict such as {('heater', 'bar'): 2000}, "
            f"not {type(contacts).__name__}."
        )
    return {
        pair: checks.positive(value, f"The conductance of the contact {pair!r}")
        for pair, value in (contacts or {}).items()
    }


def parted(cell_dofs: Array, mesh: Mesh, order: int, joints: tuple[Joint, ...]) -> Array:
    """The unknowns, with those on a joint doubled. Cells go on sharing one only if a chain of other
    sides links them round it, as where a contact ends inside the body.
    """
    dimension, size = mesh.dimension, int(cell_dofs.max()) + 1
    shares = reference.shape_values(1, reference.nodes(order, dimension))
    is_on_side = shares[:, reference.SIDES[dimension]].sum(axis=2).T > 1 - 1e-9  # (sides, nodes)
    is_cut = np.isin(mesh.cell_sides, np.concatenate([joint.sides for joint in joints]))
    is_doubled = np.isin(cell_dofs, cell_dofs[is_cut @ is_on_side])
    cells, sides, slots = np.nonzero(is_doubled[:, None] & is_on_side & ~is_cut[..., None])
    uses = np.ravel_multi_index((cells, slots), cell_dofs.shape)
    keys = mesh.cell_sides[cells, sides] * size + cell_dofs[cells, slots]
    links = cell_dofs.size + np.unique(keys, return_inverse=True)[1]
    count = cell_dofs.size + len(links)
    graph = coo_array((np.ones(len(uses)), (uses, links)), shape=(count, count))
    groups = connected_components(graph, directed=False)[1][: cell_dofs.size]
    keys = np.where(is_doubled.ravel(), size + groups, cell_dofs.ravel())
    return np.unique(keys, return_inverse=True)[1].reshape(cell_dofs.shape)
