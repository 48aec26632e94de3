"""Whatever drives the body, a source or a wall's temperature, in the system's terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.fem.system import System
from fem_source._forward.load import inflow, load
from fem_source._forward.sources import Inlet, Spot
from fem_source._forward.space import Space
from fem_source._forward.wall_map import HELD, Air, Stretch, sides_of

_TRICKLE = 1e-3  # of the mean flux: less is the rounding of a flow that runs along a wall


@dataclass(frozen=True, eq=False)
class Forcing:
    """For q = 1."""

    load: Array  # (nodes,): f, the inflow included
    inflow: Array  # (edges, rule): the heat flux that enters through walls
    held: Array  # (held unknowns,): their values

    @classmethod
    def of(cls, system: System, p: Any) -> "Forcing":
        """p is a source; or a wall's `Stretch` or the `Air`, whose q is a temperature."""
        space, walls, at_rest = system.space, system.walls, np.zeros(len(system.rim))
        inside = lambda loss: space.gather((loss * space.weights) @ space.shapes)
        if isinstance(p, Air):
            return cls(inside(system.loss) + space.side_load(walls.h), walls.h, at_rest)
        if isinstance(p, Inlet):
            return _of_inlet(system, p)
        if isinstance(p, list | tuple) and any(isinstance(part, Inlet) for part in p):
            parts = (vars(cls.of(system, part)).values() for part in p)
            return cls(*(np.sum(each, axis=0) for each in zip(*parts)))
        if not isinstance(p, Stretch):
            _require_clear_of_joints(space, p)
            entering = inflow(space, p)
            held, lit = walls.is_held, entering.any(axis=1)
            if lit.any() and (held[lit].any() or space.on_axis[lit].all()):
                name = walls.stretches[walls.owners[(lit & held).argmax()]].name
                where = f"a held wall ({name!r} in walls)" if (lit & held).any() else "the axis"
                raise ValueError(
                    f"OnWall lies on {where}, where heat cannot enter the body. "
                    "Put it on a wall that the model has as Insulated() or Convective(h)."
                )
            return cls(load(space, p), entering, at_rest)
        entering = np.zeros(walls.h.shape)
        entering[p.edges] = system.h[p.edges]
        if p.kind != HELD:
            lateral = inside(walls.lateral_loss(space)) if p.is_lateral else 0
            return cls(space.side_load(entering) + lateral, entering, at_rest)
        return cls(np.zeros(space.size), entering, _held_shares(system, p.edges))


def _held_shares(system: System, edges: Array) -> Array:
    """Where two held walls meet, the node takes the mean of their temperatures."""
    space = system.space
    touches = lambda edges: np.bincount(space.side_dofs[edges].ravel(), minlength=space.size)
    return touches(edges)[system.rim] / touches(system.walls.is_held)[system.rim]


def _of_inlet(system: System, inlet: Inlet) -> Forcing:
    space, flow, is_held = system.space, system.materials.flow, system.walls.is_held
    sides = sides_of(space, inlet.boundary)
    if flow is None or flow.inward[sides].max() <= _TRICKLE * flow.sizes.mean():
        where = "the Inlet" if callable(inlet.boundary) else f"the Inlet {inlet.boundary!r}"
        remedy = "Choose a boundary that is upstream, or check the velocity's sign."
        raise ValueError(
            f"Nothing flows in at {where}. "
            + (remedy if flow else "The model has no velocity: give it one, or use OnWall.")
        )
    entering = np.zeros(flow.inward.shape)
    entering[sides] = flow.inward[sides] * ~is_held[sides, None]
    held = _held_shares(system, sides[is_held[sides]])
    return Forcing(space.side_load(entering), entering, held)


def _require_clear_of_joints(space: Space, p: Any) -> None:
    if isinstance(p, list | tuple):
        for part in p:
            _require_clear_of_joints(space, part)
    elif space.joints and isinstance(p, Spot) and not p.width and len(p.centre) == space.dimension:
        (cell,), (local,) = space.mesh.locate(np.array([p.centre]))
        for joint in space.joints if cell >= 0 else ():
            joint.require_clear(cell, local, "The Spot")
