"""Nastran bulk data. meshio's reader ignores coordinate systems and included files."""

import re
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

from fem_source._base.types import Array
from fem_source._files.meshes.parts import Builder, Damaged, Refused, frame, from_polar, lines_of

# Each element's dimension, its corners, and its nodes at most.
_ELEMENTS = {
    **dict.fromkeys(["CBAR", "CBEAM", "CROD", "CTUBE"], (1, 2, 2)),
    **dict.fromkeys(["CTRIA3", "CTRIAR"], (2, 3, 3)),
    **dict.fromkeys(["CQUAD4", "CQUADR", "CSHEAR"], (2, 4, 4)),
    **dict.fromkeys(["CTRIA6", "CTRAX6"], (2, 3, 6)),
    **dict.fromkeys(["CQUAD", "CQUAD9"], (2, 4, 9)),
    **dict.fromkeys(["CPYRAM", "CPYRA"], (3, 5, 13)),
    "CQUAD8": (2, 4, 8),
    "CTETRA": (3, 4, 10),
    "CPENTA": (3, 6, 15),
    "CHEXA": (3, 8, 20),
}
_UNREAD = re.compile(r"=|CORD[13]|C(TRI|QUAD|PLST|TRAX|IHEX|HEX)|BEGIN.*(SUPER|MODULE)|SELOC")


def read(path: str) -> meshio.Mesh:
    cards, builder = list(_cards(_bulk(Path(path)))), Builder()
    systems = {int(card[1]): card for card in cards if card[0] in ("CORD2R", "CORD2C", "CORD2S")}
    usual = next((card[2] for card in cards if card[0] == "GRDSET"), "")
    for name, number, owner, *fields in cards:
        if name == "GRID":
            builder.nodes[int(number)] = _basic(fields[:3], int(owner or usual or 0), systems)  # type: ignore[assignment]
        elif name in _ELEMENTS:
            dimension, corners, most = _ELEMENTS[name]
            nodes = [int(word) for word in fields[:most] if word and int(word)]
            if corners < len(nodes) < most - (most == 9):
                raise Refused(
                    f"its {name} {number} has only some mid-side nodes. Export all or none"
                )
            builder.add(dimension, nodes, [int(owner)] if owner else [])
        elif _UNREAD.match(name):
            raise Refused(f"it uses {name}. Export it with plain GRID and element entries")
    return builder.mesh()


def _bulk(path: Path) -> list[str]:
    text = "\n".join(_included(path, []))
    *control, bulk = re.split(r"(?im)^\s*BEGIN\s+BULK\s*$", text, maxsplit=1)
    bulk, *after = re.split(r"(?im)^ENDDATA", bulk)
    if control and not after:
        raise Damaged("it has no ENDDATA")
    return bulk.split("\n")


def _included(path: Path, within: list[Path]) -> list[str]:
    lines = []
    for line in lines_of(path, within):
        if match := re.match(r"\s*INCLUDE\s+['\"]?([^'\"]+)", line, re.IGNORECASE):
            lines += _included(path.parent / match[1].strip(), [*within, path])
        elif (line := line.split("$")[0].rstrip()) and not line.startswith(("#", "//")):
            lines.append(line)
    return lines


def _cards(lines: list[str]) -> Iterator[list[str]]:
    """Each entry's name and fields, from free, small or large fields and their continuations."""
    card: list[str] = []
    for line in (line.upper().expandtabs(8) for line in lines if line.strip()):
        head, *fields = (
            [word.strip() for word in line.split(",")] if "," in line else [line[:8].strip()]
        )
        count = 4 if "*" in head else 8
        if "," not in line:
            fields = [line[i : i + 64 // count].strip() for i in range(8, 72, 64 // count)]
        if len(fields) <= count + 1:  # the last is then only the continuation's mark
            fields = (fields + [""] * count)[:count]
        if head[:1] in "+*":
            card += fields
        else:
            yield from [card + [""] * 20] * bool(card)
            card = [line.strip() if head.startswith("BEGIN") else head.rstrip("*"), *fields]
    yield from [card + [""] * 20] * bool(card)


def _basic(words: list[str], system: int, systems: dict[int, list[str]]) -> Array:
    """A point given in a coordinate system, which three points in another one define."""
    a, b, c = (float(re.sub(r"(?<=[\d.])D?(?=[+-])|D", "E", word) or 0) for word in words)
    if system == 0:
        return np.array([a, b, c])
    if system not in systems:
        raise Refused(f"it lacks a CORD2 entry for system {system}. Export it in the basic system")
    card, others = systems[system], {key: card for key, card in systems.items() if key != system}
    origin, on_z, in_xz = (_basic(card[i : i + 3], int(card[2] or 0), others) for i in (3, 6, 9))
    if card[0] == "CORD2S":  # the first angle is from the z axis
        (c, a), b = from_polar(a, b), c
    local = (a, b, c) if card[0] == "CORD2R" else (*from_polar(a, b), c)
    return origin + np.roll(local, 1) @ frame(origin, on_z, in_xz)
