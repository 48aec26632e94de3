"""A solid in a figure: its surface, and slices through it."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from fem_source._base.types import Array
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Field
from fem_source._geometry.domain import Domain, mesh_of, surface_of
from fem_source._geometry.reference import EDGES, lattice
from fem_source._plots import body, common

PLANES = (0, 1, 2), (0, 2, 1), (1, 2, 0)  # the axes across and up, and the one held
VIEWS = (25, -55), (-25, 125)  # elevation and azimuth, from opposite sides
_PIXELS = 140  # along a slice's longer side
_MOST_KEYS = 24
_LIGHT = np.array([0.3, -0.5, 0.8])


def draw_surface(axes: Any, domain: Domain, view: tuple[int, int], colours: Array) -> Array:
    """With a colour for each face. Returns which faces are turned toward the viewer."""
    surface, (up, round_) = surface_of(domain), np.radians(view)
    toward = np.array([np.cos(up) * np.cos(round_), np.cos(up) * np.sin(round_), np.sin(up)])
    front = surface.normals @ toward > 0
    shades = np.array(colours, dtype=float)
    shades[:, :3] *= 0.72 + 0.28 * abs(surface.normals @ _LIGHT)[:, None]
    faces = Poly3DCollection(
        surface.nodes[front, :3],
        facecolors=shades[front],
        edgecolors=shades[front],
        linewidths=0.3,
        rasterized=True,
    )
    axes.computed_zorder = False
    axes.add_collection3d(faces)
    low, high = surface.nodes.min(axis=(0, 1)), surface.nodes.max(axis=(0, 1))
    axes.set(
        **{f"{x}lim": (a, b) for x, a, b in zip("xyz", low, high)},
        xlabel="x",
        ylabel="y",
        zlabel="z",
    )
    axes.set_box_aspect(high - low, zoom=0.85)
    axes.view_init(*view)
    axes.locator_params(nbins=3)
    axes.tick_params(labelsize=7, pad=0)
    axes.grid(False)
    return _unhidden(surface.middles, surface.nodes[:, :3], toward, front)


def draw_tags(axes: Any, domain: Domain, view: tuple[int, int]) -> list[Patch]:
    """Each tagged wall in its own colour, with its name where it can be seen; and their key."""
    surface = surface_of(domain)
    colours, owned, key = np.tile([0.85, 0.85, 0.85, 1], (len(surface), 1)), {}, []
    by_size = sorted(domain.boundaries.items(), key=lambda item: -len(item[1]))
    for tag, sides in by_size:
        owned[tag] = np.flatnonzero(np.isin(surface.sides, sides))
        colours[owned[tag]] = common.tag_colour(list(domain.boundaries).index(tag))
    visible = draw_surface(axes, domain, view, colours)
    for k, tag in enumerate(domain.boundaries):
        if len(faces := owned[tag][visible[owned[tag]]]):
            middles = surface.middles[faces]
            at = middles[np.linalg.norm(middles - middles.mean(axis=0), axis=1).argmin()]
            axes.text(*at, common.literal(tag), size=7, ha="center", va="center", bbox=body.BACKING)
        key.append(Patch(color=common.tag_colour(k), label=common.literal(tag)))
    return key if len(key) <= _MOST_KEYS else []


def draw_walls(axes: Any, domain: Domain, walls: Array, layout: Layout) -> None:
    """The surface by its kinds of wall; sensors that lie behind it are faint."""
    kinds, which = np.unique(walls, return_inverse=True)
    visible = draw_surface(
        axes, domain, VIEWS[0], np.array(list(map(body.wall_colour, kinds)))[which]
    )
    places, distances = surface_of(domain).nearest(layout.points)
    is_seen = visible[places[:, 0].astype(int)] & (distances <= surface_of(domain).slack(places))
    for i, (at, label) in enumerate(zip(layout.points, layout.labels)):
        style = {"color": common.sensor_colour(i), "alpha": 1 if is_seen[i] else 0.4, "zorder": 5}
        axes.plot(*at[:, None], "o" if layout.is_flux[i] else "s", markeredgecolor="white", **style)
        axes.text(*at, f"  {common.literal(label)}", size=8, alpha=style["alpha"], zorder=6)


def draw_slice(
    axes: Any,
    domain: Domain,
    through: Array,
    plane: tuple[int, int, int],
    layout: Layout | None = None,
) -> None:
    """The outline where the plane cuts the part. Sensors that lie off the plane are hollow."""
    surface, mesh, (across, up, held) = surface_of(domain), mesh_of(domain), plane
    level = _level(domain, through, held)
    local, parts = lattice(2)
    triangles = surface.point_on(np.arange(len(surface))[:, None], local[None])[:, parts].reshape(
        -1, 3, 3
    )
    ends = triangles[:, EDGES[2]]
    heights = ends[..., held] - level
    cut = (heights[..., 0] > 0) != (heights[..., 1] > 0)
    shares = heights[cut][:, :1] / (heights[cut][:, :1] - heights[cut][:, 1:])
    points = ends[cut][:, 0] + shares * (ends[cut][:, 1] - ends[cut][:, 0])
    axes.add_collection(
        LineCollection(points[:, [across, up]].reshape(-1, 2, 2), colors="0.15", linewidths=1.2)
    )
    for i, at in enumerate([] if layout is None else layout.points):
        assert layout is not None
        fill = "full" if abs(at[held] - level) < 0.02 * mesh.extent else "none"
        style = {
            "color": common.sensor_colour(i),
            "fillstyle": fill,
            "markeredgewidth": 1.5,
            "clip_on": False,
        }
        axes.plot(at[across], at[up], "o" if layout.is_flux[i] else "s", markersize=6, **style)
    low, high = (
        mesh.vertices.min(axis=0) - 0.04 * mesh.extent,
        mesh.vertices.max(axis=0) + 0.04 * mesh.extent,
    )
    axes.set(xlim=(low[across], high[across]), ylim=(low[up], high[up]), aspect="equal")
    axes.set(xlabel="xyz"[across], ylabel="xyz"[up])
    axes.set_title(
        f"{'xyz'[held]} = {round(through[held], 3 - int(np.log10(mesh.extent))) + 0.0:.3g}", size=10
    )
    axes.locator_params(nbins=4)


def draw_sliced(
    axes: Any, field: Field, through: Array, plane: tuple[int, int, int], **colours: Any
) -> Any:
    """A field on the plane; `colours` go to imshow."""
    space, (across, up, held) = field.space, plane
    low, high = space.nodes.min(axis=0), space.nodes.max(axis=0)
    counts = np.ceil(_PIXELS * (high - low) / space.mesh.extent).astype(int).clip(min=8)
    centres = lambda k: low[k] + (np.arange(counts[k]) + 0.5) * (high - low)[k] / counts[k]
    points = np.full((counts[up], counts[across], 3), _level(space.domain, through, held))
    points[..., across], points[..., up] = np.meshgrid(centres(across), centres(up))
    cells, local = space.mesh.locate(points.reshape(-1, 3))
    values = np.ma.array(space.at(cells, local) @ field.values, mask=cells < 0).reshape(
        points.shape[:2]
    )
    extent = low[across], high[across], low[up], high[up]
    return axes.imshow(values, origin="lower", extent=extent, interpolation="nearest", **colours)


def draw_slices(
    panels: Any, field: Field, through: Array, layout: Layout | None, label: str, **colours: Any
) -> None:
    """Three, with one colour bar."""
    for axes, plane in zip(panels, PLANES):
        image = draw_sliced(axes, field, through, plane, **colours)
        draw_slice(axes, field.space.domain, through, plane, layout)
    axes.figure.colorbar(image, ax=list(panels), label=label, shrink=0.7)


def _level(domain: Domain, through: Array, held: int) -> float:
    """Just inside, if the point lies on a face of the bounding box."""
    heights = mesh_of(domain).vertices[:, held]
    room = 1e-3 * np.ptp(heights)
    return float(np.clip(through[held], heights.min() + room, heights.max() - room))


def _unhidden(middles: Array, triangles: Array, toward: Array, front: Array) -> Array:
    """Which front faces no other one covers, by a coarse buffer of depths."""
    across = np.linalg.svd(toward[None])[2][1:].T
    pixel = float(np.median(np.linalg.norm(triangles[:, 0] - triangles[:, 1], axis=1)))
    cells = np.unique(np.floor(middles @ across / pixel), axis=0, return_inverse=True)[1].ravel()
    depths, nearest = middles @ toward, np.full(cells.max() + 1, -np.inf)
    np.maximum.at(nearest, cells[front], depths[front])
    return front & (depths > nearest[cells] - 2 * pixel)
