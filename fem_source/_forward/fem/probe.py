"""Read the flux at a point of a held wall from the finite-element residual.

On the held unknowns the residual is rᵢ = ∫ g φᵢ ds, where g is the flux. For smooth weights w
with ∫ w P ds = P(point) for every polynomial P up to some degree, Σ wᵢ rᵢ is g(point), far more
accurately than the gradient gives it. The weights stop at corners, material interfaces
and changes of wall, across which g is not smooth.
"""

import numpy as np
from scipy import sparse

from fem_source._base.types import Array
from fem_source._forward.space import Space
from fem_source._geometry.domain import outline_of

# For each element order: the half-width in edges, and the polynomial degree.
KERNELS = {1: (4.0, 3), 2: (6.0, 7), 3: (4.0, 9), 4: (4.0, 9)}


class Probe:
    def __init__(self, space: Space, rim: Array, interfaces: Array) -> None:
        self.boundary = boundary = outline_of(space.domain)
        self.breaks = boundary.corners | interfaces
        self._order, self._size = space.order, len(rim)
        self._columns = np.searchsorted(rim, space.side_dofs)

        # Smooth stretches of the boundary, as lists of edges.
        self.pieces: list[Array] = []
        for loop in boundary.loops:
            cuts = np.flatnonzero(self.breaks[loop])
            first = cuts[0] if len(cuts) else 0
            self.pieces += np.split(np.roll(loop, -first), cuts[1:] - first)
        self._piece_of, self._index = np.empty((2, len(boundary)), dtype=int)
        for number, piece in enumerate(self.pieces):
            self._piece_of[piece], self._index[piece] = number, np.arange(len(piece))

        edges, nodes = space.side_rule
        self._fractions = np.linspace(0, 1, self._order + 1)
        self._quadrature = space.side_weights[:, None, :] * space.side_shapes.T
        self._quadrature_arcs = boundary.arc(edges, nodes)
        self._node_arcs = boundary.arc(edges, self._fractions[None])

    def weights(self, places: Array) -> sparse.csc_array:
        """(held unknowns, places)."""
        if len(places) == 0:
            return sparse.csc_array((self._size, 0))
        edges, fractions = self.boundary.split(places)
        kernels = list(map(self._kernel, edges, fractions, self.boundary.arc(edges, fractions)))
        rows, values = map(np.concatenate, zip(*kernels))
        starts = np.cumsum([0] + [len(row) for row, _ in kernels])
        return sparse.csc_array((values, rows, starts), shape=(self._size, len(places)))

    def clearance(self, places: Array) -> Array:
        """How many edges lie between each place and the nearest corner or interface."""
        edges, fractions = self.boundary.split(places)
        along = self._index[edges] + fractions
        counts = np.array([len(piece) if self.is_open(piece) else np.inf for piece in self.pieces])
        total = counts[self._piece_of[edges]]
        return np.where(np.isinf(total), np.inf, np.minimum(along, total - along))

    def is_open(self, piece: Array) -> bool:
        return bool(self.breaks[piece[0]])

    def _kernel(self, edge: int, fraction: float, arc: float) -> tuple[Array, Array]:
        piece = self.pieces[self._piece_of[edge]]
        reach, degree = KERNELS[self._order]
        # More edges on a finer mesh, or the irregularity of its cells would limit the rate.
        reach *= max(1, len(self.boundary) / 80) ** (0.6 / self._order**2)
        reach = min(reach, len(piece) / 2)
        centre = self._index[edge] + fraction
        if self.is_open(piece):
            centre = min(max(centre, reach), len(piece) - reach)
        span = np.arange(int(np.floor(centre - reach)), int(np.ceil(centre + reach)))
        edges = piece[span % len(piece)]
        bump = np.maximum(1 - ((span[:, None] + self._fractions - centre) / reach) ** 2, 0) ** 3
        support = int((bump[:, :-1] > 1e-6).sum())
        if support == 0:  # a single linear edge: only the corners' unknowns are left
            bump = np.ones_like(bump)
        degree = max(0, min(degree, int(2 * reach * self._order / 1.5) - 1, support - 1))

        lengths = self.boundary.lengths[edges]
        starts = (np.cumsum(lengths) - lengths)[:, None]
        basis = lambda arcs: _chebyshev(2 * arcs / lengths.sum() - 1, degree)
        moments = self._quadrature[edges] @ basis(starts + self._quadrature_arcs[edges])
        trial = (bump[:, :, None] * basis(starts + self._node_arcs[edges])).reshape(-1, degree + 1)
        target = basis(starts[self._index[edge] - span[0]] + arc)[0]
        values = trial @ np.linalg.solve(moments.reshape(-1, degree + 1).T @ trial, target)
        # Neighbouring edges share their end unknown: keep it once.
        keep = np.ones(bump.shape, dtype=bool)
        keep[:-1, -1] = False
        return self._columns[edges][keep], values[keep.ravel()]


def _chebyshev(x: Array, degree: int) -> Array:
    return np.cos(np.arccos(np.minimum(np.maximum(x, -1), 1))[..., None] * np.arange(degree + 1))
