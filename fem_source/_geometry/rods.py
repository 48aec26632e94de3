"""One-dimensional bodies: a rod, a wall or a cylinder, in layers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.types import Array, Tag
from fem_source._geometry.domain import Domain
from fem_source._geometry.lines import Section, rod_parts
from fem_source._geometry.remeshing import remeshable
from fem_source._geometry.shapes import MAX_CELLS
from fem_source._geometry.sizing import CellSize

_CELLS, _IN_A_LAYER = 160, 50  # by default: along the whole rod, and the fewest in one layer
_AT_AN_END, _GROWTH = 0.08, 0.2  # of the usual cell, and of the distance from a layer's end
_SAMPLES = np.linspace(0, 1, 4001)

ByLayer = float | Mapping[Tag, float] | None


@remeshable
def rod(
    lengths: float | Mapping[Tag, float],
    diameter: ByLayer = None,
    *,
    area: ByLayer = None,
    perimeter: ByLayer = None,
    start: float = 0,
    h: CellSize = None,
    max_cells: int = MAX_CELLS,
) -> Domain:
    """A body whose temperature depends on x alone. A point in it is a number.

    With no cross-section it is a wall, and powers are for each unit of area. In an axisymmetric
    model it is a cylinder, and they are for each unit of length.

    Args:
        lengths: one length, or a dict of layers from left to right, which become regions.
        diameter: of a round cross-section. Like the next two, it may be a dict by layer.
        area: of any other cross-section.
        perimeter: of that cross-section, round which the sides lose heat.
        start: x at the left end, such as a pipe's inner radius.
        h: the cell size: a length, or a function of x. By default cells shrink toward the ends of
            each layer.
        max_cells: a mesh with more is refused before any work.

    Returns:
        The domain, whose boundaries are "left", "right" and "sides".
    """
    layers = _layers(lengths)
    if not checks.is_number(start):
        raise ValueError(f"start must be a number, not {start!r:.60}.")
    joints = start + np.cumsum([0, *layers.values()])
    spans = list(zip(joints, joints[1:]))
    densities = [_cells_passed(low, high, joints[-1] - joints[0], h) for low, high in spans]
    counts = [max(1, np.ceil(passed[-1] - 1e-9)) for passed in densities]
    if sum(counts) > checks.positive(max_cells, "max_cells"):
        raise ValueError(
            f"The rod would have {sum(counts):,.0f} cells, over the limit of {max_cells:,.0f}. "
            "Use a larger h (in the rod's unit of length), or raise the limit with max_cells=."
        )
    starts = [
        low + (high - low) * np.interp(np.arange(count) / count, passed / passed[-1], _SAMPLES)
        for (low, high), passed, count in zip(spans, densities, counts)
    ]
    owners = np.repeat(np.arange(len(layers)), list(map(int, counts)))
    regions = {name: np.flatnonzero(owners == k) for k, name in enumerate(layers)}
    section = _section(list(layers), owners, diameter, area, perimeter)
    vertices = np.concatenate([*starts, joints[-1:]])
    return Domain(*rod_parts(vertices, regions if isinstance(lengths, Mapping) else {}), section)


def _layers(lengths: Any) -> dict[Tag, float]:
    if not isinstance(lengths, Mapping):
        if np.iterable(lengths) and not checks.is_number(lengths):
            raise ValueError(
                'lengths must be one number, or a dict of layers such as {"heater": 0.02, '
                f'"bar": 0.15}}, not {lengths!r:.60}.'
            )
        return {"rod": checks.positive(lengths, "The rod's length")}
    if not lengths:
        raise ValueError('lengths has no layers. Give one or more, as in {"bar": 0.15}.')
    layers = {}
    for name, length in lengths.items():
        if isinstance(name, bool) or not isinstance(name, str | int):
            raise ValueError(f"A layer's name must be text or a whole number, not {name!r}.")
        layers[name] = checks.positive(length, f"The length of the layer {name!r}", or_zero=True)
    for name, length in layers.items():
        if length <= 1e-9 * sum(layers.values()):
            raise ValueError(
                f"The layer {name!r} has no length. Leave it out; a thin joint between two layers "
                "is one of the model's contacts=."
            )
    return layers


def _cells_passed(low: float, high: float, total: float, h: CellSize) -> Array:
    """∫ dx / h, from the start of a layer to each of `_SAMPLES`."""
    length, middles = high - low, (_SAMPLES[1:] + _SAMPLES[:-1]) / 2
    if h is None:
        usual = min(total / _CELLS, length / _IN_A_LAYER)
        from_end = length * np.minimum(middles, 1 - middles)
        sizes = np.minimum(usual, _AT_AN_END * usual + _GROWTH * from_end)
    else:
        sizes = checks.sample(h, [low + length * middles], "h")
        checks.positive(float(sizes.min()), "h")
    return np.append(0, np.cumsum(length / len(middles) / sizes))


def _section(
    names: list[Tag], owners: Array, diameter: ByLayer, area: ByLayer, perimeter: ByLayer
) -> Section | None:
    def by_cell(value: ByLayer, what: str, or_zero: bool = False) -> Array:
        given = value if isinstance(value, Mapping) else dict.fromkeys(names, value)
        if set(given) != set(names):
            raise ValueError(f"{what} must be one number, or have one for each layer: {names}.")
        return np.array([checks.positive(given[n], what, or_zero=or_zero) for n in names])[owners]

    if diameter is not None:
        if area is not None or perimeter is not None:
            raise ValueError("Give either a diameter, or an area and a perimeter, and not both.")
        diameters = by_cell(diameter, "diameter")
        return Section(np.pi / 4 * diameters**2, np.pi * diameters)
    if area is None:
        if perimeter is not None:
            raise ValueError("A perimeter needs the area= of the cross-section too.")
        return None
    perimeters = None if perimeter is None else by_cell(perimeter, "perimeter", or_zero=True)
    return Section(by_cell(area, "area"), perimeters)
