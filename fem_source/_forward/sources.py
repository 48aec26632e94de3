"""Sources that are no plain function of space, and sums of sources."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.types import Array, SpaceFunction, Tag
from fem_source._forward.history import Ramps, as_ramps, is_series
from fem_source._geometry.star import polar_rule

REACH = 6.5  # widths, beyond which a Gaussian holds under 1e-9 of its power


@dataclass(frozen=True, init=False)
class Spot:
    """A p of total power 1 at `centre`: a Gaussian with the deviation `width`, or else a point.

    So q is the power: in SI, W if the body has a size in every direction, and otherwise W for each
    metre of depth or square metre of wall. What a wall cuts off is shared out over the rest.
    """

    centre: tuple[float, ...]
    width: float

    def __init__(self, centre: ArrayLike, width: float = 0) -> None:
        object.__setattr__(self, "centre", tuple(checks.point(centre, "centre").tolist()))
        object.__setattr__(self, "width", checks.positive(width, "width", or_zero=True))

    def __call__(
        self, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None
    ) -> Array:
        """The density on an unbounded line, plane or space."""
        if self.width == 0:
            raise ValueError("A point source has no density. Give the Spot a width.")
        axes = [axis for axis in (x, y, z) if axis is not None]
        checks.require_dimension(np.array(self.centre), len(axes), "A Spot's centre")
        squares = sum(np.subtract(axis, at) ** 2 for axis, at in zip(axes, self.centre))
        scale = (2 * np.pi * self.width**2) ** (len(self.centre) / 2)
        return np.exp(-squares / (2 * self.width**2)) / scale


@dataclass(frozen=True)
class OnWall:
    """A p: unit heat flux entering through a wall that is not held. So q is in W/m² for SI.

    `boundary` is a tag or a predicate of space.
    """

    boundary: Tag | SpaceFunction


@dataclass(frozen=True)
class Inlet(OnWall):
    """A p: the flow that enters through `boundary`, which is a tag or a predicate of space.

    q is the concentration or the temperature of what flows in, above the model's initial one. With
    `held=True`, or where the model holds that wall, q is the value on the wall itself.
    """

    held: bool = False


def spot_rule(spot: Spot, rays: int, rings: int) -> tuple[Array, Array]:
    """Points and weights that integrate against the spot's density."""
    checks.require_dimension(np.array(spot.centre), 2, "A Spot's centre")
    if spot.width == 0:
        return np.array([spot.centre]), np.ones(1)
    points, areas = polar_rule(np.zeros(2), np.full(rays, REACH), rings)
    weights = areas * np.exp(-(points**2).sum(axis=1) / 2)
    return spot.centre + spot.width * points, weights / weights.sum()


def terms(p: Any, q: Any, times: Array) -> list[tuple[Any, Ramps]]:
    """Each source with its history. A list of p takes a list of q, or one q for them all."""
    if not isinstance(p, list | tuple):
        return [(p, as_ramps(q, times))]
    several = isinstance(q, list | tuple) and not _is_one_series(q)
    histories = list(q) if several else [q] * len(p)
    if len(p) == 0 or len(histories) != len(p):
        raise ValueError(
            f"Give one q for each p, and at least one: there are {len(p)} of p and "
            f"{len(histories)} of q."
        )
    return [(part, as_ramps(history, times)) for part, history in zip(p, histories)]


def _is_one_series(q: Any) -> bool:
    return is_series(q) and not is_series(q[0])


@cache
def normal_rule(count: int, dimension: int) -> tuple[Array, Array]:
    """Gauss-Hermite points and weights for a standard normal, with `count` along each axis."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    which = np.indices([count] * dimension).reshape(dimension, -1).T
    return nodes[which], (weights / weights.sum())[which].prod(axis=1)
