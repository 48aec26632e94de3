"""What runs in Gmsh's own process. The one module that imports Gmsh and pygmsh."""

import os
import pickle
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Ask = Callable[..., Any]


def serve() -> None:
    """Take jobs from standard input until it closes."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever Gmsh prints must stay out of the replies
    os.chdir(tempfile.gettempdir())  # Windows cannot delete a folder that a process is in
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the user's process to handle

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


def solid(gmsh: Any, ask: Ask, shape: str, argument: Any) -> tuple[Any, list[Any]]:
    """Curved tetrahedra in a box, a unit ball or a STEP file, with lengths in mm for the last.

    ask(volume, area, low, high) gives the largest cell size and whether it varies, and then
    ask(x, y, z) the size at a point.
    """
    model, cad, option = gmsh.model, gmsh.model.occ, gmsh.option.setNumber
    if shape == "cad":
        gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
        cad.importShapes(argument, format="step")
    elif shape == "box":
        cad.addBox(0, 0, 0, *argument)
    else:
        cad.addSphere(0, 0, 0, 1)
    cad.synchronize()
    if not (bodies := model.getEntities(3)):
        raise ValueError("it holds no solid, only surfaces or curves")
    labels = [model.getEntityName(*body).rpartition("/")[2].strip() for body in bodies]
    is_name = lambda label: label and not label.startswith(("Open CASCADE", "SOLID", "COMPOUND"))
    names = [label if is_name(label) else f"solid{k}" for k, label in enumerate(labels, 1)]
    pieces = (
        cad.fragment(bodies[:1], bodies[1:])[1] if len(bodies) > 1 else [bodies]
    )  # so they share faces
    cad.synchronize()
    for name in dict.fromkeys(names):
        own = [tag for other, parts in zip(names, pieces) if other == name for _, tag in parts]
        model.addPhysicalGroup(3, sorted(set(own)), name=name)
    faces = [tag for _, tag in model.getEntities(2) if len(model.getAdjacencies(2, tag)[0]) == 1]
    for number, face in enumerate(faces, 1):
        model.addPhysicalGroup(2, [face], name=f"face{number}")

    volume = sum(cad.getMass(*body) for body in model.getEntities(3))
    box = model.getBoundingBox(-1, -1)
    largest, varies = ask(volume, sum(cad.getMass(2, face) for face in faces), box[:3], box[3:])
    option("Mesh.MeshSizeMax", largest)
    option("Mesh.MeshSizeMin", 0 if varies else largest / 8)
    option("Mesh.MeshSizeFromPoints", 0)
    option("Mesh.MeshSizeFromCurvature", 10)  # cells round a circle
    option("Mesh.MeshSizeExtendFromBoundary", not varies)
    if varies:
        model.mesh.setSizeCallback(lambda dim, tag, x, y, z, size: min(size, ask(x, y, z)))
    model.mesh.generate(3)
    model.mesh.setOrder(2)
    return _extracted(gmsh)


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
