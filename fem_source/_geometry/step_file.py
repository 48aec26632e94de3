"""What a STEP file says that it holds, from its own text.

Gmsh drops the names of bodies and faces, and passes over a body that it cannot close. But it keeps
colours. So it gets a copy in which faces are painted with numbers that lead back to this list.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

_STRING = r"'(?:[^']|'')*'"
_ENTITY = re.compile(rf"#(\d+)\s*=\s*(\w*)\s*((?:[^;']+|{_STRING})*+);")
_COMMENT = re.compile(rf"({_STRING})|/\*.*?\*/", re.DOTALL)
_SOLIDS = "MANIFOLD_SOLID_BREP", "BREP_WITH_VOIDS", "FACETED_BREP"
_SHELLS = "CLOSED_SHELL", "ORIENTED_CLOSED_SHELL", "OPEN_SHELL"
_SHEET = "SHELL_BASED_SURFACE_MODEL"
_STYLES = re.compile(r"STYLED_ITEM|GEOMETRIC_PRESENTATION_REP|DRAUGHTING_MODEL|INVISIBILITY")
_NO_NAME = re.compile(r"|NONE|SOLID|COMPOUND|SHELL|Open CASCADE STEP translator.*")
_PREFIXES = {"MILLI": 1, "CENTI": 10, "DECI": 100, "MICRO": 1e-3, "NANO": 1e-6, "KILO": 1e6}
_NAMED_UNITS = {"INCH": 25.4, "FOOT": 304.8, "MILLIMETRE": 1, "CENTIMETRE": 10, "METRE": 1000}
_WITNESSES = 15  # faces of a body that are painted; Gmsh may mix up those that two bodies share
_BLUE = 51  # of 255: it marks a colour as ours

Colour = tuple[int, ...]


@dataclass(frozen=True)
class Body:
    name: str  # empty if neither it nor its part has one
    is_solid: bool
    is_whole: bool  # false if it refers to faces that the file lacks


@dataclass(frozen=True)
class StepFile:
    bodies: list[Body]
    tolerance: float  # in mm: the largest that it states
    painted: str
    paints: dict[Colour, tuple[int, str]]  # for each colour: its body, and the face's name

    @classmethod
    def of(cls, text: str) -> "StepFile":
        text = _COMMENT.sub(lambda match: match[1] or "", text)
        entities = _Entities(text)
        owners = entities.owners()
        counts = Counter(part for body, part in owners.items() if entities.kind(body) in _SOLIDS)
        names = _names(entities, owners, counts)
        bodies, faces = [], defaultdict(list)
        for index, number in enumerate(owners):
            own = list(entities.faces(number))
            is_whole = all(face in entities.found for face in own)
            bodies.append(Body(names[number], entities.kind(number) in _SOLIDS, is_whole))
            for k, face in enumerate(face for face in own if face in entities.found):
                if (name := entities.name(face)) or k < _WITNESSES:
                    faces[index, name].append(face)
        colours = [(k % 256, k // 256, _BLUE) for k in range(min(len(faces), 256**2))]
        painted = _painted(text, dict(zip(colours, faces.values())), max(entities.found, default=0))
        return cls(bodies, entities.tolerance(), painted, dict(zip(colours, faces)))


class _Entities:
    def __init__(self, text: str) -> None:
        self.found = {int(m[1]): (m[2].upper(), m[3]) for m in _ENTITY.finditer(text)}

    def kind(self, number: int) -> str:
        """Empty if it is of several kinds at once, or absent."""
        return self.found.get(number, ("", ""))[0]

    def of_kind(self, ending: str) -> list[int]:
        return [number for number, (kind, _) in self.found.items() if kind.endswith(ending)]

    def links(self, number: int) -> list[int]:
        text = re.sub(_STRING, "", self.found.get(number, ("", ""))[1])
        return list(map(int, re.findall(r"#(\d+)", text)))

    def name(self, number: int | None) -> str:
        """Empty if it is only what an exporter fills in. A product has an id, and then its name."""
        strings = re.findall(_STRING, self.found[number][1])[:2] if number in self.found else []
        chosen = strings[::-1] if number and self.kind(number) == "PRODUCT" else strings[:1]
        names = (_decoded(string) for string in chosen)
        return next((name for name in names if not _NO_NAME.fullmatch(name)), "")

    def faces(self, body: int) -> Iterator[int]:
        for link in self.links(body):
            yield from self.faces(link) if self.kind(link) in _SHELLS else [link]

    def owners(self) -> dict[int, int | None]:
        """Each body of some shape, with its part."""
        parts: dict[int, int | None] = {}
        for number in self.of_kind("SHAPE_DEFINITION_REPRESENTATION"):
            if len(links := self.links(number)) == 2:
                parts.setdefault(links[1], self._product(links[0]))
        for number in self.of_kind("SHAPE_REPRESENTATION_RELATIONSHIP"):
            ends = self.links(number)[:2]
            for known, other in zip(ends, ends[::-1]):
                if known in parts:
                    parts.setdefault(other, parts[known])
        pairs = ((item, part) for shape, part in parts.items() for item in self.links(shape))
        return {item: part for item, part in pairs if self.kind(item) in (*_SOLIDS, _SHEET)}

    def tolerance(self) -> float:
        sizes = [0.0]
        for number in self.of_kind("UNCERTAINTY_MEASURE_WITH_UNIT"):
            value = re.search(r"LENGTH_MEASURE\s*\(\s*(\d[-+.\dEe]*)", self.found[number][1])
            units = [self.found.get(link, ("", ""))[1].upper() for link in self.links(number)]
            if value and units:
                sizes.append(float(value[1]) * _millimetres(units[0]))
        return max(sizes)

    def _product(self, number: int) -> int | None:
        for _ in range(4):  # through its shape, its definition and its formation
            if self.kind(number) == "PRODUCT":
                return number
            number = next(iter(self.links(number)), 0)
        return None


def _names(
    entities: _Entities, owners: dict[int, int | None], counts: Counter[int | None]
) -> dict[int, str]:
    """A part's only solid goes by the part's name, and one of several by its own."""
    users = Counter(name for name, _ in {(entities.name(b), part) for b, part in owners.items()})
    names, seen = {}, Counter[int | None]()
    for body, part in owners.items():
        own, whole = entities.name(body), entities.name(part)
        seen[part] += 1
        if counts[part] <= 1 and whole:
            names[body] = whole
        elif own:
            names[body] = f"{whole}/{own}" if whole and users[own] > 1 else own
        else:
            names[body] = whole and f"{whole} {seen[part]}"
    return names


def _decoded(string: str) -> str:
    """ISO 10303-21 spells other letters in hexadecimal, and may break a line anywhere."""
    text = re.sub(r"[\r\n]", "", string[1:-1]).replace("''", "'")
    codes = {"2": "utf-16-be", "4": "utf-32-be"}

    def letters(match: re.Match[str]) -> str:
        if match[1]:
            return bytes.fromhex(match[2]).decode(codes[match[1]], "replace")
        return (
            chr(int(match[3], 16)) if match[3] else chr(ord(match[4]) + 128) if match[4] else "\\"
        )

    pattern = r"\\X([24])\\((?:[\dA-F]{4})+)\\X0\\|\\X\\([\dA-F]{2})|\\S\\(.)|\\\\"
    with suppress(UnicodeError):  # many exporters write UTF-8 as it is
        text = text.encode("latin-1").decode()
    return re.sub(pattern, letters, text).strip()


def _millimetres(unit: str) -> float:
    if match := re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'(\w+)", unit):
        return _NAMED_UNITS.get(match[1], 0)
    match = re.search(r"SI_UNIT\s*\(\s*(?:\.(\w+)\.|\$)\s*,\s*\.METRE", unit)
    return (_PREFIXES.get(match[1], 0) if match[1] else 1000) if match else 0


def _painted(text: str, faces: dict[Colour, list[int]], last: int) -> str:
    """With these colours in place of its own."""
    is_style = lambda match: _STYLES.search(match[2] or re.sub(_STRING, "", match[3]))
    text, lines = _ENTITY.sub(lambda match: "" if is_style(match) else match[0], text), list[str]()

    def add(entity: str) -> str:
        lines.append(f"#{last + len(lines) + 1}={entity};\n")
        return f"#{last + len(lines)}"

    items = []
    for colour, numbers in faces.items():
        style = add(f"COLOUR_RGB('',{','.join(f'{part / 255:.6f}' for part in colour)})")
        for wrapper in (
            "FILL_AREA_STYLE_COLOUR('',{})",
            "FILL_AREA_STYLE('',({}))",
            "SURFACE_STYLE_FILL_AREA({})",
            "SURFACE_SIDE_STYLE('',({}))",
            "SURFACE_STYLE_USAGE(.BOTH.,{})",
            "PRESENTATION_STYLE_ASSIGNMENT(({}))",
        ):
            style = add(wrapper.format(style))
        items += [add(f"STYLED_ITEM('',({style}),#{number})") for number in numbers]
    if items:
        listed, context = ",\n".join(items), add("REPRESENTATION_CONTEXT('','')")
        add(f"MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION('',({listed}),{context})")
    end = text.rfind("ENDSEC")
    return text[:end] + "".join(lines) + text[end:]
