"""Where a sensor would miss an eigenfunction."""

from fractions import Fraction

import numpy as np

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._forward.model import Model, physics_of
from fem_source._geometry.domain import outline_of
from fem_source._sensors.survey import Survey, survey

_EDGES = 1.2
_RIPPLE = 2e-3  # of the largest flux: smaller values have no reliable sign


def flux_zeros(model: Model, modes: int = 30) -> list[Array]:
    """Where the flux of each of a plane `model`'s lowest `modes` changes sign.

    The result has points (k, 2) for each. Within a repeated eigenvalue they belong to the basis
    that `eigenpairs` returns.
    """
    physics = physics_of(model)
    outline_of(model.domain, "flux_zeros")
    physics.resolved_modes(checks.whole(modes, "modes"))
    return [physics.points(places) for places in zero_places(survey(physics, modes))[:modes]]


def zero_places(seen: Survey, of_flux: bool = True) -> list[Array]:
    """For each mode, where on the boundary its flux, or else its value, changes sign."""
    found, outline = [], outline_of(seen.physics.space.domain, "A list of zeros")
    # Flux is extrapolated over the last edge before a corner, where it is zero or infinite.
    is_resolved = (seen.clearance > _EDGES * outline.lengths[seen.edges]) | (not of_flux)
    errors = _RIPPLE + seen.modes.errors
    for flux, error in zip(seen.along_walls(of_flux).readings.T, errors):
        places = []
        for number, (_, has_ends) in enumerate(seen.physics.pieces):
            piece = np.flatnonzero(seen.pieces == number)
            clear = np.flatnonzero((is_resolved & (abs(flux) > error * abs(flux).max()))[piece])
            if not has_ends:
                clear = np.append(clear, clear[:1] + len(piece))
            values = flux[piece[clear % len(piece)]]
            for i in np.flatnonzero(values[:-1] * values[1:] < 0):
                at = clear[i] + (clear[i + 1] - clear[i]) * values[i] / (values[i] - values[i + 1])
                before, after = seen.places[piece[(int(at) + np.arange(2)) % len(piece)]]
                places.append(before + (at % 1) * (after - before) if after > before else before)
        found.append(np.array(places))
    return found


def zeros_along_rod(seen: Survey) -> list[Array]:
    """For each mode, the points (k, 1) at which it changes sign."""
    space, found = seen.physics.space, []
    order = space.simplices.ravel()  # from left to right, through both sides of each joint
    for values in seen.modes.nodal[order, : seen.count].T:
        is_clear = abs(values) > 1e-9 * abs(values).max()
        x, values = space.nodes[order[is_clear]], values[is_clear]
        k = np.flatnonzero(values[:-1] * values[1:] < 0)
        shares = values[k] / (values[k] - values[k + 1])
        found.append(x[k] + shares[:, None] * (x[k + 1] - x[k]))
    return found


def angle_gaps(below: int) -> list[tuple[Fraction, Fraction]]:
    """The open intervals of Δ/π in [0, 1] on which sin mΔ ≠ 0 for every order m < `below`.

    Two sensors on a disc that are Δ apart see all those orders.
    """
    below = checks.whole(below, "below", 2, 2000)
    blind = sorted({Fraction(j, m) for m in range(1, below) for j in range(m + 1)})
    return list(zip(blind, blind[1:]))
