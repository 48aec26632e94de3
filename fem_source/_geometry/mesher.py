"""Fill closed rings of points with triangles. The one module that imports pygmsh."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._geometry.sizing import Sizing

_LOCK = threading.Lock()  # Gmsh keeps its state in globals
_CALLS_PER_CELL = 10  # more than Gmsh ever asks for the size
GROWTH = 0.25  # cells grow by this fraction of their distance from a graded point


def fill(rings: list[Array], h: Sizing, graded: dict[int, float]) -> tuple[Array, Array]:
    """Vertices and triangles inside the first ring and outside the others.

    The rings' points come first among the vertices, and no others lie on the boundary.
    `graded` gives smaller cell sizes at some of those points, by number.
    """
    outline = np.concatenate(rings)
    # Gmsh's tolerances are absolute, so it works on a copy of unit size.
    origin, scale = outline.min(axis=0), np.ptp(outline, axis=0).max()
    with _session(h.largest / scale) as (geometry, gmsh):
        points = [
            [geometry.add_point(point) for point in ((ring - origin) / scale).round(13).tolist()]
            for ring in rings
        ]
        loops = []
        for ring in points:
            lines = [geometry.add_line(a, b) for a, b in zip(ring, ring[1:] + ring[:1])]
            for line in lines:
                geometry.set_transfinite_curve(line, 2, "Progression", 1.0)
            loops.append(geometry.add_curve_loop(lines))
        geometry.add_plane_surface(loops[0], holes=loops[1:])
        flat = [point for ring in points for point in ring]
        _grade(
            gmsh,
            {flat[i].dim_tag[1]: size / scale for i, size in graded.items()},
            h.largest / scale,
        )
        sizes = _Sizes(h, origin, scale)
        if h.function is not None:
            gmsh.model.mesh.setSizeCallback(sizes)
            gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        try:
            mesh = geometry.generate_mesh(dim=2)
            triangles = mesh.cells_dict["triangle"].astype(np.int64)
        except Exception as error:  # Gmsh raises nothing more specific
            raise ValueError(
                f"Gmsh could not mesh the outline ({error}). Try a smaller h."
            ) from error
    if sizes.failure is not None:
        raise sizes.failure
    vertices = origin + scale * mesh.points[:, :2]
    vertices[: len(outline)] = outline
    return vertices, triangles


class _Sizes:
    """Answers Gmsh's calls for the cell size. An error cannot pass through Gmsh, so it waits."""

    def __init__(self, h: Sizing, origin: Array, scale: float) -> None:
        self._h, self._origin, self._scale, self._calls = h, origin, scale, 0
        self.failure: BaseException | None = None

    def __call__(self, dim: int, tag: int, x: float, y: float, z: float, size: float) -> float:
        self._calls += 1
        if self.failure is None and self._calls > _CALLS_PER_CELL * self._h.max_cells:
            self.failure = self._h.too_many("more")
        if self.failure is None:
            point = self._origin + self._scale * np.array([[x, y]])
            try:
                return min(size, float(self._h.at(point)[0] / self._scale))
            except BaseException as error:
                self.failure = error
        return size


def _grade(gmsh: Any, sizes: dict[int, float], h: float) -> None:
    fields, limits = gmsh.model.mesh.field, []
    for size in sorted(set(sizes.values())):
        distance, limit = fields.add("Distance"), fields.add("Threshold")
        fields.setNumbers(distance, "PointsList", [p for p in sizes if sizes[p] == size])
        settings = {"InField": distance, "SizeMin": size, "SizeMax": h}
        for name, value in {**settings, "DistMin": 0, "DistMax": (h - size) / GROWTH}.items():
            fields.setNumber(limit, name, value)
        limits.append(limit)
    if limits:
        least = fields.add("Min")
        fields.setNumbers(least, "FieldsList", limits)
        fields.setAsBackgroundMesh(least)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)


@contextmanager
def _session(h: float) -> Iterator[tuple[Any, Any]]:
    """A fresh Gmsh model, from any thread, that leaves a user's own open session as it was."""
    try:
        import gmsh
        import pygmsh
    except (ImportError, OSError) as error:
        raise ImportError(
            f"Meshing needs pygmsh and Gmsh's system libraries, which did not load ({error}). "
            "On Debian or Ubuntu run 'apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 "
            "libxinerama1 libgomp1'; on Fedora, 'dnf install mesa-libGLU libXcursor libXft "
            "libXinerama libgomp'. Mesh files can be read and solved without them."
        ) from error
    options = {
        "General.Terminal": 0,
        "Mesh.Algorithm": 6,
        "Mesh.ElementOrder": 1,
        "Mesh.RecombineAll": 0,
        "Mesh.MeshSizeFactor": 1,
        "Mesh.MeshSizeMin": 0,
        "Mesh.MeshSizeMax": h,
        "Mesh.MeshSizeFromPoints": 0,
        "Mesh.MeshSizeExtendFromBoundary": 1,
    }
    with _LOCK:
        borrowed = gmsh.isInitialized()
        if not borrowed:
            # pygmsh's own start-up installs a signal handler, which only the main thread may do.
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        model = gmsh.model.getCurrent()
        before = {name: gmsh.option.getNumber(name) for name in options}
        try:
            for name, value in options.items():
                gmsh.option.setNumber(name, value)
            gmsh.model.add("fem_source")
            yield pygmsh.geo.Geometry(), gmsh
        finally:
            if borrowed:
                gmsh.model.remove()
                gmsh.model.setCurrent(model)
                for name, value in before.items():
                    gmsh.option.setNumber(name, value)
            else:
                gmsh.finalize()
