"""What sensors in a flow can see: only what lies upstream, and only after a delay."""

from dataclasses import dataclass

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.physics import Physics
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Field, Space

_FAINT = 0.02  # of a plume's mean concentration: from there, a well sees it
_WORTH_A_WORD = 0.005  # of the area, or of the record


def seen(plumes: Array, space: Space) -> Array:
    """From 0 to 1, for fields (nodes, n). A plume's mean is weighted by itself: ∫c² / ∫c."""
    sizes = abs(plumes)
    weighted = space.gram @ sizes
    means = (weighted * sizes).sum(axis=0) / weighted.sum(axis=0).clip(min=1e-300)
    squares = (sizes / (_FAINT * means + 1e-300)) ** 4
    return squares / (1 + squares)


@dataclass(frozen=True, eq=False)
class Sight:
    space: Space
    views: Array  # (nodes, sensors): whether each would see a leak at that node
    delays: Array  # the same: the mean time that it takes to get there

    @classmethod
    def of(cls, physics: Physics, layout: Layout, duration: float) -> "Sight":
        kernels, delays = physics.backward_plumes(layout, duration)
        return cls(physics.space, seen(kernels, physics.space), delays)

    @property
    def counts(self) -> Field:
        return Field(self.space, self.views.sum(axis=1), True)

    def share(self, area: Area, least: int = 1) -> float:
        """Of the area, that so many sensors see."""
        counts = (self.views > 0.5).sum(axis=1)[self.space.corner_dofs[area.cells]]
        sizes = self.space.mesh.cell_sizes[area.cells]
        return float(np.average((counts >= least).mean(axis=1), weights=sizes))

    def described(self, area: Area | None, places: list[Array], end: float) -> str:
        """For a search of any `area` that has found sources at these places."""
        parts = []
        if area is not None and (blind := 1 - self.share(area)) > _WORTH_A_WORD:
            parts.append(
                f"No sensor sees {blind:.0%} of the area: what is downstream of them all, or off "
                "their flow lines. A source there would go unseen."
            )
        nodes = [np.linalg.norm(self.space.nodes - at, axis=1).argmin() for at in places]
        views, delays = self.views[nodes], self.delays[nodes]
        is_clear = views >= np.minimum(0.5, views.max(axis=1, keepdims=True))
        delay = np.where(is_clear, delays, np.inf).min(axis=1).max(initial=0)
        if delay > _WORTH_A_WORD * end:
            latest = float(f"{max(end - delay, 0):.3g}")
            parts.append(
                f"What was released after about t = {latest:.9g} has not reached a sensor yet, so "
                "the history from there on is a guess."
            )
        return " ".join(parts)
