"""Small text formats that meshio lacks, or whose names it drops."""

from pathlib import Path

import meshio
import numpy as np

from fem_source._files.meshes.parts import Builder, Damaged, Refused, joined, lines_of

_SU2_CELLS = {3: (1, 2), 5: (2, 3), 9: (2, 4), 10: (3, 4), 12: (3, 8), 13: (3, 6), 14: (3, 5)}


def su2(path: str) -> meshio.Mesh:
    zones: list[Builder] = []
    rows, marker = iter(_rows(Path(path), "%")), None
    for row in rows:
        key, _, value = (part.strip() for part in " ".join(row).partition("="))
        if key == "NDIME":
            zones.append(Builder())
            dimension = int(value)
        elif key == "MARKER_TAG":
            marker = int(value) if value.isdigit() else value
        elif key in ("NPOIN", "NELEM", "MARKER_ELEMS"):
            for number in range(int(value.split()[0])):
                if (words := next(rows, None)) is None:
                    raise Damaged(f"it ends within {key}")
                if key == "NPOIN":
                    zones[-1].nodes[number] = list(map(float, words[:dimension]))
                else:
                    size, count = _SU2_CELLS[int(words[0])]
                    labels = [] if key == "NELEM" or marker is None else [marker]
                    zones[-1].add(size, list(map(int, words[1 : count + 1])), labels)
    return joined([zone.mesh() for zone in zones], range(1, len(zones) + 1))


def freefem(path: str) -> meshio.Mesh:
    words, builder = " ".join(lines_of(Path(path))).split(), Builder()
    counts = list(map(int, words[:3]))
    ends = 3 + np.cumsum(np.multiply(counts, [3, 4, 3]))
    if len(words) < ends[-1]:
        raise Damaged("it holds less than its first line says")
    table = lambda k: np.array(words[[3, *ends][k] : ends[k]], dtype=float).reshape(
        counts[k], [3, 4, 3][k]
    )
    builder.nodes.update(enumerate(table(0)[:, :2], 1))
    for dimension in 2, 1:
        for *nodes, label in table(3 - dimension).astype(int).tolist():
            builder.add(dimension, nodes, [label])
    return builder.mesh()


def triangle(path: str) -> meshio.Mesh:
    """Triangle's and TetGen's .node and .ele, with the markers of any .edge or .face."""
    builder = Builder()

    def table(suffix: str) -> tuple[list[int], list[list[str]]]:
        head, *rows = _rows(Path(path).with_suffix(suffix), "#")
        if len(rows) < int(head[0]):
            raise Damaged(f"its {suffix} file holds less than its first line says")
        return [*map(int, head), 0, 0], rows

    (_, dimension, *_), rows = table(".node")
    builder.nodes.update({int(row[0]): list(map(float, row[1 : dimension + 1])) for row in rows})
    (_, count, attributes, *_), rows = table(".ele")
    # Triangle numbers each mid-side node by the corner opposite.
    order = [0, 1, 2, 5, 3, 4] if count == 6 else range(count)
    for row in rows:
        labels = [int(float(row[count + 1]))] if attributes else []
        builder.add(dimension, [int(row[1 + i]) for i in order], labels)
    if Path(path).with_suffix(suffix := ".edge" if dimension == 2 else ".face").is_file():
        (_, is_marked, *_), rows = table(suffix)
        for row in rows if is_marked else []:
            marker = int(row[dimension + 1 + (3 if count == 10 else 0)])
            builder.add(
                dimension - 1, list(map(int, row[1 : dimension + 1])), [marker] * (marker != 0)
            )
    return builder.mesh()


def wavefront(path: str) -> meshio.Mesh:
    builder, groups = Builder(), []
    for kind, *words in _rows(Path(path), "#"):
        if kind == "v":
            builder.nodes[len(builder.nodes) + 1] = list(map(float, words[:3]))
        elif kind in ("g", "o"):
            groups = words
        elif kind == "f":
            numbers = [int(word.split("/")[0]) for word in words]
            nodes = [n if n > 0 else len(builder.nodes) + 1 + n for n in numbers]
            if len(nodes) > 4:
                raise Refused("it has faces with over four corners. Triangulate them")
            builder.add(2, nodes, groups)
    return builder.mesh()


def _rows(path: Path, comment: str) -> list[list[str]]:
    return [words for line in lines_of(path) if (words := line.split(comment)[0].split())]
