"""A source that is narrower than the anchors can show: one spot, as the field's rival."""

from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.load import nodal_values
from fem_source._forward.physics import Physics
from fem_source._forward.sources import Spot
from fem_source._forward.space import Field
from fem_source._inverse.field.anchors import Anchors
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.history.evidence import evidence
from fem_source._inverse.history.first_guess import levelled
from fem_source._inverse.history.settle import improved
from fem_source._inverse.history.steps import StepQ
from fem_source._inverse.result.reconstruction import Reconstruction, normalised
from fem_source._inverse.result.result import Result, orientation, with_details
from fem_source._inverse.several import moves
from fem_source._inverse.spots.p import spots_of
from fem_source._inverse.spots.recovery import SpotsRecovery

# Widths, over the area's size: of a peak that may hide a spot, and of a spot that replaces it.
_SUSPECT, _NARROW = {2: 0.11, 3: 0.2}, 0.09
_MARGIN = 6  # in −2 log odds: a field can only blur a spot, so it must be clearly the likelier
_FINEST = 0.5  # of a cell: the narrowest Gaussian that the mesh can show


def is_suspect(p: Array, anchors: Anchors) -> bool:
    """A Gaussian of width w is over half its height in a ball of radius w √(2 ln 2)."""
    areas, dimension = anchors.areas, anchors.points.shape[1]
    peak = areas[p * np.sign(p[abs(p).argmax()]) > abs(p).max() / 2].sum()
    ball = np.pi * (dimension + 1) / 3 * (_SUSPECT[dimension] * np.sqrt(2 * np.log(2))) ** dimension
    return bool(peak < ball * areas.sum())


def as_spot(field: Fit, recovery: SpotsRecovery, physics: Physics) -> Reconstruction | None:
    """None unless a narrow spot explains the data as well as the field does."""
    places, q = recovery.places, field.q
    starts = [field]
    if isinstance(q, StepQ) and not q.pinned and 0 < q.starts[0] < q.end / 4:
        starts.append(field.changed(q=replace(q, starts=q.starts - q.starts[0], pinned=True)))
    trials = [levelled(t).refined(15, 0.2) for s in starts for t in moves.relocations(s, places, 2)]
    if not trials:
        return None
    fit = min(trials, key=lambda trial: trial.score)
    if spots_of(fit)[0].width > 1.5 * _NARROW * places.grid.size or fit.misfit > 2 * field.misfit:
        return None
    if orientation((fit := improved(fit)).q.ramps.levels) < 0:
        return None
    if (
        spots_of(fit)[0].width > _NARROW * places.grid.size
        or evidence(fit) > evidence(field) + _MARGIN
    ):
        return None
    return _as_field(*recovery.sources(fit)[0][0], physics)


def _as_field(result: Result, spot: Spot, physics: Physics) -> Reconstruction:
    """Its errors come from Gaussians at the edge of the region and at the widths' limits."""
    space, mesh = physics.space, physics.space.mesh
    assert result.width_interval is not None and result.region_axes is not None
    nearest = np.linalg.norm(mesh.centres - spot.centre, axis=1).argmin()
    finest = _FINEST * mesh.cell_lengths[nearest] / space.order
    low, high = np.maximum(result.width_interval, finest)
    width = float(np.sqrt((low**2 + high**2) / 2))
    p = nodal_values(Spot(spot.centre, width), space)
    p /= space.integrals @ p
    shifts = [*result.region_axes.T / 2, *-result.region_axes.T / 2, 0, 0]
    widths = [width] * (len(shifts) - 2) + [low, high]
    others = np.array(
        [Spot(np.add(spot.centre, s), w)(*space.nodes.T) for s, w in zip(shifts, widths)]
    )
    norm = lambda values: np.sqrt((values * (space.gram @ values.T).T).sum(axis=-1))
    sizes = norm(others).clip(min=1e-300) / norm(p)
    spread = np.sqrt(((others / sizes[:, None] - p) ** 2).mean(axis=0))
    messages: tuple[str, ...] = ()
    if result.width_interval[0] < finest:
        messages = (
            f"The source is a small spot, whose width is not resolved: it is under {high:.2g}. "
            "Trust its place and its power, not the height of p. See recover_spots.",
        )
    result = replace(
        result,
        method="field",
        prior="a single spot",
        name=None,
        p_error=float(norm(spread) / norm(p)),
        warnings=(*result.warnings, *messages),
    )
    if result.level_intervals is not None:  # ‖p‖ goes as 1 / width
        limits = result.level_intervals[..., None] * [sizes.min(), sizes.max()]
        result = replace(
            result, level_intervals=np.column_stack([limits.min((1, 2)), limits.max((1, 2))])
        )
    result = with_details(result, centre=np.array(spot.centre))
    return normalised(result, physics, Field(space, p, True), spread, 1.0)
