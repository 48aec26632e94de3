"""What runs in Gmsh's own process. The one module that imports Gmsh and pygmsh."""

import os
import pickle
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from fem_source._geometry import gmsh_solids
from fem_source._geometry.gmsh_solids import Ask

READY = b"fem_source's Gmsh is ready\n"
_WATCH = 0.3  # seconds


def serve(parent: int) -> None:
    """Take jobs from standard input until it closes, or the parent process ends."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever Gmsh prints must stay out of the replies
    os.chdir(tempfile.gettempdir())  # Windows cannot delete a folder that a process is in
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the user's process to handle
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    replies.write(READY)  # whatever came before was printed as Python started
    replies.flush()

    def send(kind: str, value: Any) -> None:
        try:
            pickle.dump((kind, value), replies)
            replies.flush()
        except OSError:
            os._exit(0)

    def receive() -> Any:
        try:
            return pickle.load(sys.stdin.buffer)
        except (EOFError, OSError):
            os._exit(0)

    def ask(*what: Any) -> Any:
        send("question", what)
        return receive()

    while True:
        with _fresh_gmsh() as gmsh:  # started and ended while the user's process does other work
            job, arguments = receive()
            send(*_attempt(globals()[job], gmsh, ask, arguments))


def _end_with(parent: int) -> None:
    """Gmsh lets other threads run while it meshes."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH)
    os._exit(0)


@contextmanager
def _fresh_gmsh() -> Iterator[Any]:
    """Or the error that kept it from loading."""
    try:
        import gmsh
        import pygmsh  # noqa: F401
    except (ImportError, OSError) as error:
        yield error
        return
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


def _attempt(job: Callable[..., Any], gmsh: Any, ask: Ask, arguments: Any) -> tuple[str, Any]:
    if isinstance(gmsh, Exception):
        return "missing", str(gmsh)
    try:
        return "done", job(gmsh, ask, *arguments)
    except Exception as error:  # Gmsh raises nothing more specific
        return "failed", str(error)


def fill(
    gmsh: Any,
    ask: Ask,
    rings: list[list[list[float]]],
    h: float,
    graded: dict[int, float],
    growth: float,
    varies: bool,
) -> tuple[Any, Any]:
    """Points and triangles. If the size `varies`, ask(x, y) gives it."""
    import pygmsh

    geometry = pygmsh.geo.Geometry()
    points = [[geometry.add_point(point) for point in ring] for ring in rings]
    loops = []
    for ring in points:
        lines = [geometry.add_line(a, b) for a, b in zip(ring, ring[1:] + ring[:1])]
        for line in lines:
            geometry.set_transfinite_curve(line, 2, "Progression", 1.0)
        loops.append(geometry.add_curve_loop(lines))
    geometry.add_plane_surface(loops[0], holes=loops[1:])
    tags = [point.dim_tag[1] for ring in points for point in ring]
    _grade(gmsh, {tags[i]: size for i, size in graded.items()}, h, growth)
    gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", not (graded or varies))
    if varies:
        gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, size: min(size, ask(x, y)))
    mesh = geometry.generate_mesh(dim=2)
    return mesh.points[:, :2], mesh.cells_dict["triangle"]


def solid(gmsh: Any, ask: Ask, shape: str, argument: Any) -> tuple[Any, list[Any], Any, list[int]]:
    """Curved tetrahedra in a box, a unit ball or a STEP file: the points and blocks, any
    `Assembly`, and the outer faces. Each volume and outer face is tagged with its own number.
    """
    model, assembly = gmsh.model, None
    if shape == "cad":
        assembly = gmsh_solids.imported(gmsh, *argument)
    elif shape == "box":
        model.occ.addBox(0, 0, 0, *argument)
    else:
        model.occ.addSphere(0, 0, 0, 1)
    model.occ.synchronize()
    if not model.getEntities(3):
        return None, [], assembly, []
    faces = gmsh_solids.mesh(gmsh, ask)
    for dimension, tag in (*model.getEntities(3), *((2, face) for face in faces)):
        model.addPhysicalGroup(dimension, [tag], tag)
    return *_extracted(gmsh), assembly, faces


def read(gmsh: Any, ask: Ask, path: str) -> tuple[Any, list[Any]]:
    gmsh.merge(path)
    return _extracted(gmsh)


def _extracted(gmsh: Any) -> tuple[Any, list[Any]]:
    """The points; and for each block of cells its type, its cells and its groups."""
    import numpy as np

    model, blocks = gmsh.model, []
    numbers, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(numbers)
    for dimension, entity in model.getEntities():
        # The seams between partitions inherit the groups of the cells round them.
        parent = model.getParent(dimension, entity)[0]
        if (
            dimension == 0
            or parent > dimension
            or model.getType(dimension, entity).startswith("Ghost")
        ):
            continue
        groups = model.getPhysicalGroupsForEntity(dimension, entity)
        tags = [model.getPhysicalName(dimension, abs(group)) or abs(int(group)) for group in groups]
        for kind, owners, nodes in zip(*model.mesh.getElements(dimension, entity)):
            cells = np.searchsorted(numbers[order], nodes).reshape(len(owners), -1)
            blocks.append((int(kind), cells, tags))
    return coordinates.reshape(-1, 3)[order], blocks


def _grade(gmsh: Any, sizes: dict[int, float], h: float, growth: float) -> None:
    fields, limits = gmsh.model.mesh.field, []
    for size in sorted(set(sizes.values())):
        distance, limit = fields.add("Distance"), fields.add("Threshold")
        fields.setNumbers(distance, "PointsList", [p for p in sizes if sizes[p] == size])
        settings = {"InField": distance, "SizeMin": size, "SizeMax": h}
        for name, value in {**settings, "DistMin": 0, "DistMax": (h - size) / growth}.items():
            fields.setNumber(limit, name, value)
        limits.append(limit)
    if limits:
        least = fields.add("Min")
        fields.setNumbers(least, "FieldsList", limits)
        fields.setAsBackgroundMesh(least)
