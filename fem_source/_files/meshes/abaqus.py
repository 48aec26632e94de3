"""Abaqus input files. meshio's reader lacks the heat-transfer elements and misplaces sets."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

_SURFACES = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
_SURFACE_TYPE = re.compile(r"(?:D?C2D|CP[SE]G?|AC2D|[MR]3D|D?S|STRI)(\d)")
_LINE_TYPE = re.compile(r"T[23]D|B[23]|D?C1D|R2D")

Section = tuple[str, dict[str, str], list[list[str]]]


def read(path: str) -> meshio.Mesh:
    nodes: dict[int, list[float]] = {}
    blocks: list[tuple[str, np.ndarray]] = []
    sets: dict[str, dict[str, list[int]]] = {"ELSET": defaultdict(list), "NSET": defaultdict(list)}
    for keyword, options, rows in _sections(Path(path)):
        ids: list[int] = []
        if keyword == "NODE":
            ids = [int(row[0]) for row in rows]
            if not nodes.keys().isdisjoint(ids):
                raise ValueError("its parts reuse node numbers; export it without parts")
            nodes.update({i: [*map(float, row[1:]), 0.0][:3] for i, row in zip(ids, rows)})
        elif keyword == "ELEMENT" and rows:
            blocks.append(_elements(options["TYPE"].upper(), rows))
            ids = blocks[-1][1][:, 0].tolist()
        elif keyword in sets:
            ids = _set_members(rows, "GENERATE" in options, sets[keyword])
        elif keyword == "INSTANCE" and any(float(word) for row in rows for word in row):
            raise ValueError("it moves a part instance; export it without parts")
        for kind in sets.keys() & options.keys():
            sets[kind][options[kind]] += ids

    index = {number: i for i, number in enumerate(nodes)}
    renumber = np.vectorize(index.__getitem__, otypes=[int])
    cells = [(kind, renumber(table[:, 1:])) for kind, table in blocks]
    return meshio.Mesh(
        np.array(list(nodes.values())).reshape(-1, 3),
        cells,
        cell_sets={
            name: [np.flatnonzero(np.isin(table[:, 0], ids)) for _, table in blocks]
            for name, ids in sets["ELSET"].items()
        },
        point_sets={name: renumber(ids) for name, ids in sets["NSET"].items()},
    )


def _sections(path: Path) -> Iterator[Section]:
    text = re.sub(r"(?m)^\s*\*\*.*$", "", path.read_text("utf-8-sig", errors="replace"))
    *_, last = sections = re.split(r"(?m)^\s*\*", text)
    if last.upper().startswith("ELEMENT") and not text.endswith("\n"):
        raise ValueError("it stops in the middle of a line of elements")
    for section in sections[1:]:
        head, *lines = section.splitlines()
        keyword, *words = head.split(",")
        pairs = [word.partition("=") for word in words]
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        rows = [[word.strip() for word in line.split(",") if word.strip()] for line in lines]
        if keyword.strip().upper() == "INCLUDE":
            yield from _sections(path.parent / options["INPUT"])
        else:
            yield keyword.strip().upper(), options, [row for row in rows if row]


def _elements(name: str, rows: list[list[str]]) -> tuple[str, np.ndarray]:
    """The meshio type, and a table of element numbers followed by their nodes."""
    if _LINE_TYPE.match(name):
        ends = [[row[0], row[1], row[-1]] for row in rows]
        return "line", np.array(ends, dtype=int)
    surface = _SURFACE_TYPE.match(name)
    if surface is None:
        raise ValueError(f"its {name} elements are 3D or axisymmetric, not plane 2D")
    count = int(surface[1])
    numbers = np.array([word for row in rows for word in row], dtype=int)
    return _SURFACES[count], numbers.reshape(-1, count + 1)


def _set_members(rows: list[list[str]], generate: bool, known: dict[str, list[int]]) -> list[int]:
    if generate:
        spans = [[*map(int, row), 1] for row in rows]
        return [i for span in spans for i in range(span[0], span[1] + 1, span[2])]
    words = [word for row in rows for word in row]
    return [i for word in words for i in ([int(word)] if word.isdigit() else known.get(word, []))]
