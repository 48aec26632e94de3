"""Fill closed rings of points with triangles. The one module that imports pygmsh."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fem_source._base.types import Array

_LOCK = threading.Lock()  # Gmsh keeps its state in globals
GROWTH = 0.25  # cells grow by this fraction of their distance from a graded point


def fill(rings: list[Array], h: float, graded: dict[int, float]) -> tuple[Array, Array]:
    """Vertices and triangles inside the first ring and outside the others.

    The rings' points come first among the vertices, and no others lie on the boundary.
    `graded` gives smaller cell sizes at some of those points, by number.
    """
    outline = np.concatenate(rings)
    # Gmsh's tolerances are absolute, so it works on a copy of unit size.
    origin, scale = outline.min(axis=0), np.ptp(outline, axis=0).max()
    with _session(h / scale) as (geometry, gmsh):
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
        _grade(gmsh, {flat[i]._id: size / scale for i, size in graded.items()}, h / scale)
        try:
            mesh = geometry.generate_mesh(dim=2)
            triangles = mesh.cells_dict["triangle"].astype(np.int64)
        except Exception as error:  # Gmsh raises nothing more specific
            raise ValueError(
                f"Gmsh could not mesh the outline ({error}). Try a smaller h."
            ) from error
    vertices = origin + scale * mesh.points[:, :2]
    vertices[: len(outline)] = outline
    return vertices, triangles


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
