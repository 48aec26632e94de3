"""Abaqus input files, flat or with parts. meshio's reader lacks most of what places a node."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._files.meshes.parts import Builder, Damaged, Refused, frame, from_polar, lines_of

# Each pattern's group is the number of nodes.
_ELEMENTS = {
    3: re.compile(r"(?:D?C?C3D|AC3D|Q3D)(\d+)"),
    2: re.compile(r"(?:D?C?C2D|D?C?CG?AX|CP[SE]G?|AC2D|ACAX|[MR]3D|D?S|STRI)(\d)"),
}
_LINES = re.compile(r"T[23]D|B[23]|D?C?C1D|R2D|RAX|D?SAX|PIPE")
_POINTS = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|DGAP|GAP")
_GENERATORS = (
    "NGEN",
    "NFILL",
    "NCOPY",
    "NMAP",
    "ELGEN",
    "ELCOPY",
    "IMPORT",
    "IMPERFECTION",
    "PARAMETER",
)
# The corners of each side of a solid, by its number of corners.
_FACES: dict[int, list[tuple[int, ...]]] = {
    4: [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    5: [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    6: [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    8: [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
}

Section = tuple[str, dict[str, str], list[list[str]]]
Key = tuple[str, int]  # an instance's name, or nothing outside them; and a number in it


@dataclass
class _Model:
    nodes: dict[Key, Array] = field(default_factory=dict)
    elements: dict[Key, tuple[int, list[Key]]] = field(default_factory=dict)  # dimension, nodes
    # By kind, instance and name in capitals. A surface's members are elements with a side.
    sets: dict[tuple[str, str, str], list[Any]] = field(default_factory=lambda: defaultdict(list))
    spellings: dict[str, str] = field(default_factory=dict)

    def set_of(self, kind: str, scope: str, name: str) -> list[Any]:
        self.spellings.setdefault(name.upper(), name)
        return self.sets[kind, scope, name.upper()]

    def members(self, kind: str, scope: str, word: str) -> list[Key]:
        """A number or a set's name, perhaps after an instance's name and a dot."""
        owner, _, rest = word.upper().partition(".")
        for where, name in (scope, word.upper()), (owner, rest):
            if name.isdigit():
                return [(where, int(name))]
            if (kind, where, name) in self.sets:
                return self.sets[kind, where, name]
        raise Damaged(f"it uses the set {word}, which it does not define")


def read(path: str) -> meshio.Mesh:
    model, sections = _Model(), list(_sections(Path(path)))
    parts: dict[str, list[Section]] = {}
    inside: list[Section] | None = None  # those of the part or instance that is open
    outside: list[Section] = []
    for keyword, options, rows in sections:
        if keyword in ("PART", "INSTANCE"):
            inside, opening = [], (options, rows)
        elif keyword == "ENDPART" and inside is not None:
            parts[opening[0]["NAME"].upper()], inside = inside, None
        elif keyword == "ENDINSTANCE" and inside is not None:
            if (part := opening[0].get("PART", "").upper()) not in parts:
                raise Refused("an instance comes from another model. Export it without parts")
            name = opening[0]["NAME"]
            model.spellings[name.upper()] = name
            _apply(model, name.upper(), parts[part] + inside, opening[1])
            inside = None
        else:
            (outside if inside is None else inside).append((keyword, options, rows))
    if inside is not None:
        raise Damaged("a part or an instance has no end")
    for name, own in parts.items() if not model.nodes else ():  # a file with no assembly
        _apply(model, name, own, [])
    _apply(model, "", outside, [])
    if not sections or sections[-1][0] in ("HEADING", "NODE", "ELEMENT"):
        _check_ending(model)
    for _, options, rows in (section for section in sections if section[0] == "TIE"):
        _require_welded(model, options.get("NAME", ""), rows)
    return _built(model)


def _require_welded(model: _Model, tie: str, pairs: list[list[str]]) -> None:
    """A tie holds only where its two surfaces have their nodes at the same places."""

    def points(word: str) -> Array:
        owner, _, name = word.upper().rpartition(".")
        nodes = []
        for (kind, scope, own), members in model.sets.items():
            if own == word.upper() or (own, scope) == (name, owner):
                for member in members if kind == "SURFACE" else ():
                    element = model.elements[member[0]]
                    nodes += _side_nodes(element, member[1].upper()) or element[1]
                nodes += members * (kind == "NSET")
        return np.reshape([model.nodes[node] for node in nodes], (-1, 3))

    reach = 1e-6 * np.ptp(list(model.nodes.values()), axis=0).max()
    for first, second in (map(points, pair[:2]) for pair in pairs if len(pair) > 1):
        gaps = [KDTree(a).query(b)[0].max(initial=0) for a, b in ((first, second), (second, first))]
        if min(gaps) > reach:
            raise Refused(
                f"its *TIE {tie} joins surfaces whose nodes do not match, and is not applied. "
                "Merge the parts in Abaqus/CAE, so that they share nodes, and write it out again"
            )


def _apply(model: _Model, scope: str, sections: list[Section], placing: list[list[str]]) -> None:
    origin, axes, place = np.zeros(3), np.eye(3), _placement(placing)
    for keyword, options, rows in sections:
        keys: list[Key] = []
        owner = options.get("INSTANCE", scope).upper()
        if keyword in _GENERATORS:
            raise Refused(f"it uses *{keyword}. Import it into Abaqus/CAE, and write it out again")
        if keyword == "SYSTEM":
            origin, axes = _system(rows)
        elif keyword == "NODE" and rows:
            keys = [(scope, int(row[0])) for row in rows]
            local = np.array([_cartesian(_floats(row[1:], 3), options) for row in rows])
            model.nodes.update(zip(keys, place(origin + local @ axes)))
        elif keyword == "ELEMENT":
            for number, dimension, nodes in _elements(options["TYPE"].upper(), rows):
                keys.append((scope, number))
                model.elements[keys[-1]] = (
                    dimension,
                    [model.members("NSET", scope, n)[0] for n in nodes],
                )
        elif keyword == "NSET" and "ELSET" in options:
            cells = model.members("ELSET", owner, options.pop("ELSET"))
            keys = [node for key in cells for node in model.elements[key][1]]
        elif keyword in ("NSET", "ELSET") and "GENERATE" in options:
            spans = [[*map(int, filter(None, row)), 1] for row in rows]
            keys = [(owner, i) for span in spans for i in range(span[0], span[1] + 1, span[2])]
        elif keyword in ("NSET", "ELSET"):
            keys = [
                k
                for row in rows
                for word in row
                if word
                for k in model.members(keyword, owner, word)
            ]
        elif keyword == "SURFACE" and (kind := options.get("TYPE", "ELEMENT").upper()) == "NODE":
            options, keyword = {"NSET": options["NAME"]}, "NSET"
            keys = [key for row in rows for key in model.members("NSET", scope, row[0])]
        elif keyword == "SURFACE" and kind == "ELEMENT" and "COMBINE" not in options:
            sides = [
                (key, "".join(row[1:2]))
                for row in rows
                for key in model.members("ELSET", scope, row[0])
            ]
            model.set_of("SURFACE", scope, options["NAME"]).extend(sides)
        kind = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(keyword, keyword)
        if kind in ("NSET", "ELSET") and kind in options:
            model.set_of(kind, scope, options[kind]).extend(keys)
            if "INTERNAL" in options:
                model.spellings[options[kind].upper()] = ""


def _built(model: _Model) -> meshio.Mesh:
    """A set goes by its name; where several instances have one, also by instance.name."""
    builder, labels = Builder(), defaultdict(list)
    builder.nodes.update(model.nodes)  # type: ignore[arg-type]
    for (kind, scope, name), members in model.sets.items():
        owners = [s for k, s, n in model.sets if (k, n) == (kind, name)]
        tags = [model.spellings[name]] * (not scope or "" not in owners)
        tags += [f"{model.spellings.get(scope, scope)}.{model.spellings[name]}"] * (
            bool(scope) and len(owners) > 1
        )
        for tag in tags if model.spellings[name] else []:
            if kind == "NSET":
                builder.node_sets[tag] += [key for key in members if key in model.nodes]
            for member in dict.fromkeys(members) if kind == "ELSET" else ():
                labels[member].append(tag)
            for key, side in members if kind == "SURFACE" else ():
                _add_side(builder, model.elements[key], side.upper(), tag)
    for key, (dimension, nodes) in model.elements.items():
        if dimension:
            builder.add(dimension, nodes, labels[key])
    return builder.mesh()


def _add_side(builder: Builder, element: tuple[int, list[Key]], side: str, tag: str) -> None:
    if not side:  # all the free sides, which are those on the boundary
        builder.node_sets[tag] += element[1]
    elif nodes := _side_nodes(element, side):
        builder.add(element[0] - 1, nodes, [tag])


def _side_nodes(element: tuple[int, list[Key]], side: str) -> list[Key]:
    """Its corners; none if it is no edge or face of the element."""
    dimension, nodes = element
    if re.fullmatch(r"[SE]\d", side) and dimension == 2:
        count, k = 3 if len(nodes) in (3, 6) else 4, int(side[1])
        return [nodes[k - 1], nodes[k % count]]
    if re.fullmatch(r"S\d", side) and dimension == 3:
        faces = _FACES[{10: 4, 13: 5, 15: 6, 20: 8, 27: 8}.get(len(nodes), len(nodes))]
        return [nodes[i] for i in faces[int(side[1]) - 1]]
    return []


def _sections(path: Path) -> Iterator[Section]:
    text = "\n".join(_included(path, []))
    for section in re.split(r"(?m)^\*", text)[1:]:
        head, *lines = section.split("\n")
        while (
            head.endswith(",")
            and lines
            and re.match(r"[A-Za-z][\w ]*=|(?i:generate|internal|unsorted)\b", lines[0])
        ):
            head += lines.pop(0)
        keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', head) or [""]
        pairs = [word.partition("=") for word in words]
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        keyword = keyword.replace(" ", "").upper()
        if "INPUT" in options and keyword in ("NODE", "ELEMENT", "NSET", "ELSET"):
            lines += _included(path.parent / options["INPUT"], [path])
        rows = (
            next(csv.reader([line], skipinitialspace=True)) if '"' in line else line.split(",")
            for line in lines
            if line.strip(", ")
        )
        yield keyword, options, [[word.strip() for word in row] for row in rows]


def _included(path: Path, within: list[Path]) -> list[str]:
    """Without comments. An included file stands in for its line, even in the middle of a block."""
    lines = []
    for line in map(str.strip, lines_of(path, within)):
        if match := re.match(r'\*\s*include\s*,\s*input\s*=\s*"?([^",]+)', line, re.IGNORECASE):
            beside = [folder.parent / match[1].strip() for folder in (*within[:1], path)]
            lines += _included(max(beside, key=Path.is_file), [*within, path])
        elif not line.startswith("**"):
            lines.append(line)
    return lines


def _elements(name: str, rows: list[list[str]]) -> Iterator[tuple[int, int, list[str]]]:
    """Each one's number, dimension and nodes."""
    rows = [[word for word in row if word] for row in rows]
    if _LINES.match(name) or _POINTS.match(name):
        yield from ((int(row[0]), int(bool(_LINES.match(name))), [row[1], row[-1]]) for row in rows)
        return
    found = [
        (d, int(match[1])) for d, pattern in _ELEMENTS.items() if (match := pattern.match(name))
    ]
    if not found:
        raise Refused(f"its {name} elements are not read. Export plane or solid ones")
    if "AX" in name:
        warn(f"Elements of type {name} are axisymmetric: build the model with axisymmetric=True.")
    (dimension, count), words = found[0], [word for row in rows for word in row]
    if len(words) % (count + 1):
        raise Damaged(f"an element of type {name} lacks some of its {count} nodes")
    for i in range(0, len(words), count + 1):
        yield int(words[i]), dimension, words[i + 1 : i + count + 1]


def _floats(words: list[str], count: int) -> list[float]:
    """A field that is empty or left out is 0."""
    return [float(word.upper().replace("D", "E") or 0) for word in (words + [""] * count)[:count]]


def _cartesian(point: list[float], options: dict[str, str]) -> tuple[float, ...]:
    a, b, c = point
    system = options.get("SYSTEM", "R").upper()[:1]
    if system == "S":  # the second angle rises from the plane of x and y
        a, c = from_polar(a, c)
    return (a, b, c) if system == "R" else (*from_polar(a, b), c)


def _system(rows: list[list[str]]) -> tuple[Array, Array]:
    """The origin and the axes, from points at the origin, on the first axis and in the plane."""
    origin, on_x = np.reshape(_floats(rows[0] if rows else [], 6), (2, 3))
    if not rows or not any(rows[0][3:]):
        return origin, np.eye(3)
    if len(rows) > 1:
        return origin, frame(origin, on_x, np.array(_floats(rows[1], 3)))
    along = (on_x - origin) * [1, 1, 0]
    return origin, frame(0 * along, along, np.cross([0, 0, 1], along))


def _placement(rows: list[list[str]]) -> Any:
    """An instance is moved, and then turned about the axis through two points."""
    shift, turn = np.zeros(3), np.array([0, 0, 0, 0, 0, 1, 0.0])
    for row in rows:
        if len(row) > 4:
            turn = np.array(_floats(row, 7))
        else:
            shift = np.array(_floats(row, 3))
    if turn[6] == 0:
        return lambda points: points + shift
    axis = turn[3:6] - turn[:3]
    rotation = Rotation.from_rotvec(turn[6] * axis / np.linalg.norm(axis), degrees=True)
    return lambda points: turn[:3] + rotation.apply(points + shift - turn[:3])


def _check_ending(model: _Model) -> None:
    """The format has no closing mark, so nodes without cells are the only sign of a cut."""
    if not model.elements:
        raise Damaged("it ends before any elements")
    used = {node for _, nodes in model.elements.values() for node in nodes}
    alone = [keys for (kind, *_), keys in model.sets.items() if kind == "NSET" and len(keys) == 1]
    if unused := len(model.nodes.keys() - used.union(*alone)):
        warn(f"{unused} nodes belong to no element. Check that the file is not truncated.")
