"""Solids, in Gmsh's own process. `gmsh_jobs` calls these."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_PER_CUBE, _PER_SQUARE = 4.6, 2.3  # cells for each h³ of volume, and more for each h² of surface
_TOUCHING = 1e-5  # of the assembly's size: a gap or an overlap that no one drew on purpose
_OF_THINNEST = 0.2  # of a body's volume over its area: any more might swallow the body
# From fine to coarse: the largest and the smallest cells, over the size that was asked for.
_LEVELS = (1, 1 / 8), (1, 1 / 4), (1, 1 / 2), (1, 1), (1.5, 1.5), (2.2, 2.2), (3.3, 3.3)
_CLEARLY = 3  # an estimate that is this many times too large needs no trial

Ask = Callable[..., Any]


@dataclass(frozen=True)
class Part:
    """A solid as Gmsh found it in a file."""

    label: str
    colours: list[tuple[int, ...]]  # of its faces
    volume: float
    pieces: list[int]  # the tags of the volumes that it covers, once all are joined


@dataclass(frozen=True)
class Assembly:
    parts: list[Part]
    loose: list[tuple[int, ...]]  # the colours of the faces that bound no solid
    volumes: dict[int, float]  # of the pieces
    faces: dict[int, tuple[int, ...]]  # the colour of each face, by its tag
    tolerance: float  # within which the parts were joined


def imported(gmsh: Any, path: str, stated: float, is_exact: bool) -> Assembly:
    """The solids of a STEP file, in mm, sharing the faces where they touch.

    They are joined within the `stated` distance; unless `is_exact`, that is adapted to their sizes.
    """
    model, cad = gmsh.model, gmsh.model.occ
    gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
    cad.importShapes(path, highestDimOnly=False, format="step")
    cad.synchronize()
    colours = {tag: model.getColor(2, tag)[:3] for _, tag in model.getEntities(2)}
    loose = [colours.pop(tag) for tag in list(colours) if not len(model.getAdjacencies(2, tag)[0])]
    for dimension in 2, 1, 0:
        found = model.getEntities(dimension)
        cad.remove([entity for entity in found if not len(model.getAdjacencies(*entity)[0])], True)
        cad.synchronize()
    bodies = model.getEntities(3)
    faces = [model.getAdjacencies(*body)[1].tolist() for body in bodies]
    labels = [model.getEntityName(*body) for body in bodies]
    sizes = [cad.getMass(*body) for body in bodies]
    pieces, tolerance = [[body] for body in bodies], stated
    colours_now = colours
    if len(bodies) > 1:
        if not is_exact:
            box = model.getBoundingBox(-1, -1)
            extent = max(high - low for low, high in zip(box[:3], box[3:]))
            areas = [sum(cad.getMass(2, tag) for tag in own) for own in faces]
            thinnest = min(abs(size) / area for size, area in zip(sizes, areas))
            tolerance = min(max(stated, _TOUCHING * extent), _OF_THINNEST * thinnest)
        gmsh.option.setNumber("Geometry.ToleranceBoolean", tolerance)
        pieces = cad.fragment(bodies[:1], bodies[1:])[1]
        cad.synchronize()
        colours_now = {tag: model.getColor(2, tag)[:3] for _, tag in model.getEntities(2)}
    parts = [
        Part(label, [colours[tag] for tag in own], size, [tag for d, tag in covered if d == 3])
        for label, own, size, covered in zip(labels, faces, sizes, pieces)
    ]
    volumes = {tag: cad.getMass(3, tag) for _, tag in model.getEntities(3)}
    return Assembly(parts, loose, volumes, colours_now, tolerance)


def mesh(gmsh: Any, ask: Ask) -> list[int]:
    """Fill the model with curved tetrahedra. It returns the tags of the outer faces.

    ask(volume, area, low, high) gives the largest cell size, whether it varies, the number of cells
    to aim below (if the size may give way), and the most. Then ask(x, y, z) gives the size at a
    point, and ask(cells) refuses so many if there is no room for them.
    """
    model, cad, option = gmsh.model, gmsh.model.occ, gmsh.option.setNumber
    faces = [tag for _, tag in model.getEntities(2) if len(model.getAdjacencies(2, tag)[0]) == 1]
    volume = sum(cad.getMass(*body) for body in model.getEntities(3))
    area, box = sum(cad.getMass(2, face) for face in faces), model.getBoundingBox(-1, -1)
    size, varies, aim, most = ask(volume, area, box[:3], box[3:])
    option("Mesh.MeshSizeFromPoints", 0)
    option("Mesh.MeshSizeFromCurvature", 10)  # cells round a circle
    if varies:
        model.mesh.setSizeCallback(lambda dim, tag, x, y, z, size: min(size, ask(x, y, z)))
    levels = _LEVELS if aim else _LEVELS[:1]
    for largest, smallest in levels:
        is_last = (largest, smallest) == levels[-1]
        model.mesh.clear()
        option("Mesh.MeshSizeMax", largest * size)
        option("Mesh.MeshSizeMin", 0 if varies else smallest * size)
        option("Mesh.MeshSizeExtendFromBoundary", not varies and smallest < largest)
        model.mesh.generate(1)
        expected = _expected_cells(gmsh, volume, largest * size, not varies and smallest < largest)
        if not is_last and expected > aim:
            continue
        ask(expected / _CLEARLY if expected < _CLEARLY * most else expected)
        model.mesh.generate(3)
        cells = sum(map(len, model.mesh.getElements(3)[1]))
        if is_last or cells <= min(2 * aim, most):
            break
    if cells > most:
        ask(cells)
    model.mesh.setOrder(2)
    return faces


def expected_cells(volume: Any, area: Any, size: Any) -> Any:
    return _PER_CUBE * volume / size**3 + _PER_SQUARE * area / size**2


def _expected_cells(gmsh: Any, volume: float, size: float, spreads: bool) -> float:
    """From the meshed edges, whose sizes may spread over their faces, and from there inward."""
    model, cad = gmsh.model, gmsh.model.occ
    counts, lengths = defaultdict[int, int](int), defaultdict[int, float](float)
    for _, edge in model.getEntities(1):
        segments, length = sum(map(len, model.mesh.getElements(1, edge)[1])), cad.getMass(1, edge)
        for face in model.getAdjacencies(1, edge)[0].tolist():
            counts[face] += segments
            lengths[face] += length
    areas = {face: cad.getMass(2, face) for face in counts}
    own = lambda face: min(size, lengths[face] / counts[face] or size) if spreads else size
    triangles = sum(max(_PER_SQUARE * areas[f] / own(f) ** 2, 0) + counts[f] for f in counts)
    usual = (_PER_SQUARE * sum(areas.values()) / triangles) ** 0.5 if spreads else size
    return float(_PER_CUBE * volume / (size * usual**2) + triangles)
