"""Whether a flow suits its walls and its mesh."""

import math

import numpy as np

from fem_source._base.checks import spelled
from fem_source._base.trust import warn
from fem_source._forward.flow import forms
from fem_source._forward.flow.flow import Flow
from fem_source._forward.flow.scales import FlowScales
from fem_source._forward.space import Space
from fem_source._forward.tensors import Tensor
from fem_source._forward.wall_map import INSULATED, WallMap

_LEAK = 0.05  # of the flux nearby: a polygon that stands for a curve lets less through
_IMBALANCE = 0.05  # of what flows through the domain
_ADDED = 0.05  # of the diffusion along the flow
_ALONG = {1: 0.25, 2: 3, 3: 3}  # dispersivities between neighbouring nodes, by dimension
_ACROSS = 0.4  # between neighbouring nodes, over a plume's deviation a quarter of the way down
_ALONG_THE_PATH = {1: 1200, 2: 260, 3: 40}  # nodes, at least
_FULLY = 64  # the Péclet number from which it takes all of those
_COARSE = 2  # times the size that the flow calls for


def require_closed_walls(space: Space, flow: Flow, walls: WallMap) -> None:
    nearby = np.maximum(flow.sizes[space.boundary.cells].max(axis=1), flow.sizes.mean())
    through = abs((flow.outward * space.side_weights).sum(axis=1))
    leaks = through > _LEAK * nearby * space.side_weights.sum(axis=1)
    for side in np.flatnonzero(leaks & (walls.kinds == INSULATED))[:1]:
        name = walls.stretches[walls.owners[side]].name
        raise ValueError(
            f"The flow crosses an insulated wall ({name!r} in walls), at "
            f"{spelled(space.boundary.middles[side])}. Nothing can pass such a wall. Where the "
            "flow enters or leaves, use Convective(0) or Held(); elsewhere, make it run along "
            "the wall."
        )


def warn_unless_conserved(space: Space, flow: Flow) -> None:
    """By the weak form of ∇·f = w."""
    supplied = space.gather((flow.supply * space.weights) @ space.shapes)
    excess = forms.against_gradients(space, flow.flux) - space.side_load(flow.outward) + supplied
    passing = np.vdot(flow.sizes, space.weights) / space.mesh.extent
    if (share := abs(excess).sum() / passing) > _IMBALANCE:
        warn(
            f"The flow appears or vanishes within the domain, by {share:.0%} of what passes "
            f"through, most of all near {spelled(space.nodes[abs(excess).argmax()], 4)}. So heat "
            "or mass will not balance. Check that the velocity, times the capacity or porosity "
            "and the thickness, has no divergence; darcy gives such a flow."
        )


def fitting_size(scales: FlowScales, dimension: int, order: int) -> float:
    """The cell size that follows the flow's fronts and plumes."""
    nodes = _ALONG_THE_PATH[dimension] * math.sqrt(min(1, scales.peclet / _FULLY))
    plume = math.sqrt(scales.across * scales.length / 2) if dimension > 1 else math.inf
    spacings = _ALONG[dimension] * scales.along, _ACROSS * plume
    return order * min(*spacings, scales.length / nodes)


def warn_if_coarse(space: Space, flow: Flow, scales: FlowScales, conductivity: Tensor) -> None:
    own, added = flow.along(conductivity), flow.stabilising(conductivity)
    weights = flow.sizes * space.weights
    share = np.average(added / own.clip(min=1e-300), weights=weights)
    plume = math.sqrt(scales.across * scales.length / 2)
    size = np.average(space.mesh.cell_lengths, weights=weights.sum(axis=1))
    is_wide = space.dimension > 1 and size > _COARSE * _ACROSS * plume * space.order
    if share <= _ADDED and not is_wide:
        return
    effect = f"fronts are smeared by {min(share, 99):.0%} more diffusion than was stated"
    wanted = fitting_size(scales, space.dimension, space.order)
    warn(
        f"The mesh is too coarse for this flow, whose Péclet number is {scales.peclet:.3g}: "
        f"{effect if share > _ADDED else 'a plume is narrower than its cells'}. Use cells of about "
        f"h = {min(wanted, size / 2):.2g}, a higher order or a smaller domain."
    )
