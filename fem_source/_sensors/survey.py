"""The eigenfunctions' flux all along the boundary."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from fem_source._base.types import Array
from fem_source._forward.eigen import Eigenpairs
from fem_source._forward.model import Model
from fem_source._geometry.reference import unit_gauss

_DENSE = 4000  # points round the whole boundary
_CLOSE = 1e-4  # a relative gap that no record could resolve, however exact the mesh


@dataclass(frozen=True, eq=False)
class Survey:
    """Whole eigenspaces, so possibly more modes than were asked for."""

    pairs: Eigenpairs
    groups: list[Array]  # the modes of each eigenspace
    whitening: Array  # to the basis whose fluxes are orthonormal in the boundary's mean square
    places: Array  # evenly spaced, piece by piece
    pieces: Array  # the piece of each place
    clearance: Array  # the distance along the boundary to the nearest corner or interface
    fluxes: Array  # (places, modes)


def survey(model: Model, modes: int, rough: bool = False) -> Survey:
    pairs, groups = _eigenspaces(model._rough_modes if rough else model._at_least, modes)
    count = groups[-1][-1] + 1
    boundary = model.domain._boundary
    nodes, weights = unit_gauss(max(2 if len(boundary) < 600 else 1, 10 * count // len(boundary)))
    gram, parts = np.zeros((count, count)), []
    for number, (edges, has_ends) in enumerate(model._pieces):
        lengths = boundary.lengths[edges]
        marks = np.append(0, np.cumsum(lengths))
        fluxes = pairs._flux((edges[:, None] + nodes).ravel())[:, :count]
        gram += (fluxes.T * np.outer(lengths, weights).ravel()) @ fluxes
        arcs = (marks[:-1, None] + np.outer(lengths, nodes)).ravel()
        dense = max(3, round(_DENSE * marks[-1] / boundary.lengths.sum()))
        wanted = (np.arange(dense) + 0.5) * marks[-1] / dense
        along = np.interp(wanted, marks, np.arange(len(marks)))
        places = edges[along.astype(int)] + along % 1
        if has_ends:
            values = CubicSpline(arcs, fluxes)(wanted) if len(arcs) > 3 else pairs._flux(places)
            clearance = np.minimum(wanted, marks[-1] - wanted)
        else:
            closed = np.append(arcs, arcs[0] + marks[-1]), np.vstack([fluxes, fluxes[:1]])
            values = CubicSpline(*closed, bc_type="periodic")(wanted)
            clearance = np.full(dense, np.inf)
        parts.append((places, np.full(dense, number), clearance, values[:, :count]))

    whitening = np.zeros((count, count))
    for group in groups:
        block = np.ix_(group, group)
        squares, basis = np.linalg.eigh(gram[block] / boundary.lengths.sum())
        whitening[block] = basis / np.sqrt(np.maximum(squares, 1e-14 * squares.max())) @ basis.T
    return Survey(pairs, groups, whitening, *map(np.concatenate, zip(*parts)))


def _eigenspaces(
    at_least: Callable[[int], Eigenpairs], modes: int
) -> tuple[Eigenpairs, list[Array]]:
    """Eigenvalues closer than the mesh's own error count as one."""
    wanted = modes + 1
    while True:
        pairs = at_least(wanted)
        values = pairs.values
        apart = np.diff(values) > values[1:] * np.clip(pairs.errors[1:], _CLOSE, 0.02)
        groups = np.split(np.arange(len(values)), np.flatnonzero(apart) + 1)
        groups = [group for group in groups if group[0] < modes]
        if groups[-1][-1] < len(values) - 1 or len(values) < wanted or wanted > modes + 80:
            return pairs, groups
        wanted = len(values) + 1
