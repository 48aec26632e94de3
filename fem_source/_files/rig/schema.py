"""What a rig file may hold. Values are judged later, by the calls that take them."""

import difflib
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from fem_source._base import checks
from fem_source._base.types import PathLike

VERSION = 2  # it only adds to version 1, which reads as it is
Settings = dict[str, Any]

MATERIALS = ("conductivity", "capacity", "density", "specific_heat", "reaction", "thickness")
MESH_OPTIONS = ("weld", "unit", "mesh_name")
MODEL_OPTIONS = ("order", "alpha", "initial", "axisymmetric")
FIRST = "first"  # as the initial temperature: the mean of the thermometers' first readings
TABLE_OPTIONS = (
    "sign", "columns", "time", "time_unit", "interval", "start", "dayfirst", "missing", "sort",
    "decimal", "delimiter", "encoding", "sheet", "skip_rows", "max_bytes", "temperature_unit",
    "times_in",
)  # fmt: skip
TOLERANCES = (
    "gain",
    "position",
    "lag",
    "conductivity",
    "capacity",
    "reaction",
    "walls",
    "contacts",
    "velocity",
    "direction",
    "dispersivity",
)
RECOVERY_OPTIONS = (
    "shape", "history", "nonnegative", "fit_alpha", "noise", "absolute_noise", "known",
    "spots", "within", "sources",
)  # fmt: skip
_AT_THE_TOP = ("version", "mesh", *MESH_OPTIONS, *MODEL_OPTIONS)
_SECTIONS = (
    "shape",
    "materials",
    "walls",
    "sensors",
    "table",
    "tolerances",
    "recovery",
    "contacts",
    "besides",
    "flow",
    "transport",
)
_PLACES = ("region", "wall", "spot", "width", "inlet", "held")
DARCY = ("conductivity", "heads", "porosity", "recharge", "wells")
TRANSPORT = ("dispersivity", "porosity", "thickness", "retardation", "decay", "diffusion")
# For each kind: the keys that it needs, and those that it may have.
_SHAPES = {
    "rod": (("lengths",), ("diameter", "area", "perimeter", "start")),
    "disc": ((), ("radius",)),
    "ellipse": (("a", "b"), ()),
    "annulus": (("inner", "outer"), ()),
    "rectangle": (("width", "height"), ()),
    "polygon": (("vertices",), ("holes",)),
    "box": (("width", "depth", "height"), ()),
    "ball": ((), ("radius",)),
    "cad": (("file",), ("unit", "tolerance")),
    "smooth_domain": (("points",), ("holes",)),
}
_WALLS = {
    "held": ((), ("temperature",)),
    "insulated": ((), ()),
    "convective": (("h",), ("ambient",)),
}
_SWITCHES = ("weld", "axisymmetric", "sort", "dayfirst", "nonnegative", "fit_alpha", "held")
_TEXTS = (
    "mesh",
    "mesh_name",
    "unit",
    "temperature_unit",
    "file",
    "column",
    "time_unit",
    "times_in",
    "delimiter",
    "encoding",
)
# The sections in which these keys hold only numbers.
_OF_NUMBERS = ("materials", "thickness", "shape", "sensors", "contacts")
_NUMBERS = (
    *MATERIALS, "lengths", "diameter", "area", "perimeter", "width", "depth", "height", "radius",
    "h", "at", "lag", "conductance",
)  # fmt: skip


def parse(text: str) -> Settings:
    """With every section present but [tolerances], and walls and their temperatures as tables."""
    try:
        settings = tomllib.loads(text.removeprefix("\ufeff"))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"it is not valid TOML: {error}. {_advice(text, str(error))}") from None
    version = checks.whole(settings.get("version", VERSION), "version")
    if version > VERSION:
        raise ValueError(
            f"it has version {version}, and this release reads up to {VERSION}. Upgrade fem_source."
        )
    _keys(settings, "the file", (), (*_AT_THE_TOP, "thickness", *_SECTIONS))
    if ("mesh" in settings) == ("shape" in settings):
        raise ValueError('it needs either mesh = "FILE" or a [shape] section, and not both.')
    is_a_mesh = "mesh" in settings and not is_cad(settings["mesh"])
    for key in () if is_a_mesh else settings.keys() & {"unit", "mesh_name"}:
        raise ValueError(
            f"{key} at the top is for a mesh file. A shape's sizes are as you write them, and a "
            "STEP file states its own unit."
        )
    if "shape" in settings:
        _of_kind(settings["shape"], "[shape]", _SHAPES, ("h", "max_cells"))
    for name, value in _keys(settings.setdefault("materials", {}), "[materials]").items():
        if isinstance(value, dict) and name not in MATERIALS:
            _keys(value, f"[materials.{name}]", (), MATERIALS)
        else:
            _keys({name: value}, "[materials]", (), MATERIALS)
    _require_bare_numbers({key: settings.get(key) for key in _OF_NUMBERS})
    if "thickness" in settings:  # it may stand at the top, or with the materials
        if "thickness" in settings["materials"]:
            raise ValueError("thickness is given both at the top and in [materials]. Keep one.")
        settings["materials"]["thickness"] = settings.pop("thickness")
    if isinstance(initial := settings.get("initial"), str) and initial != FIRST:
        raise ValueError(f'initial is a number without quotes, or "{FIRST}", not {initial!r:.60}.')
    _flow(settings)
    walls = _keys(settings.get("walls", {}), "[walls]")
    settings["walls"] = {tag: wall(entry, f"the wall {tag!r}") for tag, entry in walls.items()}
    for where, sensor in _blocks(settings, "sensors", "sensor"):
        _keys(sensor, where, ("at",), ("kind", "name", "lag"))
    for where, contact in _blocks(settings, "contacts", "contact"):
        _contact(contact, where)
    for where, heater in _blocks(settings, "besides", "known heater"):
        _heater(heater, where)
    _keys(settings.setdefault("table", {}), "[table]", (), TABLE_OPTIONS)
    tolerances(settings.get("tolerances", {}))
    recovery = _keys(settings.setdefault("recovery", {}), "[recovery]", (), RECOVERY_OPTIONS)
    _require_type(recovery, "shape", bool)
    _known(recovery.get("known", "uniform"))
    for entry in _keys(recovery.get("sources", {}), "[recovery.sources]").values():
        _known(entry)
    if isinstance(within := recovery.get("within"), dict):
        for corner in _keys(within, "within", ("low", "high"), ()).values():
            checks.point(corner, "Each corner of within")
    elif not isinstance(within, str | int | None):
        raise ValueError("within is a region's tag, or { low = [x, y], high = [x, y] }.")
    return settings


def _advice(text: str, error: str) -> str:
    """For the line that the error names."""
    number = re.search(r"line (\d+)", error)
    line = "".join(text.split("\n")[int(number[1]) - 1 : int(number[1])]) if number else text
    if re.search("[“”„‘’«»]", line):
        return 'It has curly quotes, as a word processor types them. Use straight ones: "held".'
    if "\\" in line:
        return "Write a path with forward slashes."
    if re.search(r"=\s*[-+]?\d[\d.eE+-]*\s*[A-Za-z°%]", line):
        return "Write a number without its unit."
    return "Text needs quotes, numbers a decimal point, and a path forward slashes."


def _require_bare_numbers(value: Any, key: str = "", is_number: bool = False) -> None:
    if isinstance(value, str) and is_number:
        raise ValueError(f"{key} must be a number, without quotes or unit, not {value!r:.60}.")
    if isinstance(value, dict):
        for name, entry in value.items():
            is_own = name in _NUMBERS
            _require_bare_numbers(entry, name if is_own else key, is_own or is_number)
    for entry in value if isinstance(value, list) else ():
        _require_bare_numbers(entry, key, is_number)


def _blocks(settings: Settings, key: str, what: str) -> list[tuple[str, Any]]:
    """Each entry of a list, with its name for errors."""
    if not isinstance(settings.setdefault(key, []), list):
        raise ValueError(f"each {what} needs a heading [[{key}]], with double brackets.")
    return [(f"{what} {number}", entry) for number, entry in enumerate(settings[key], 1)]


def _flow(settings: Settings) -> None:
    if (flow := settings.get("flow")) is not None:
        _keys(flow, "[flow]", (), ("velocity", *DARCY))
        if "velocity" in flow and len(flow) > 1:
            raise ValueError("[flow] has either a velocity, or heads and a conductivity; not both.")
        if "velocity" not in flow:
            _keys(flow, "[flow], without a velocity,", ("heads", "conductivity"), DARCY)
        for where, well in _blocks(flow, "wells", "pumped well") if "wells" in flow else ():
            _keys(well, where, ("at", "rate"), ())
    if (transport := settings.get("transport")) is not None:
        _keys(transport, "[transport]", ("dispersivity",), TRANSPORT)
        if flow is None:
            raise ValueError("[transport] needs a [flow] section, with a velocity or with heads.")
        for key in (key for key in ("materials", "contacts", "alpha") if settings.get(key)):
            raise ValueError(
                f"{key} is for heat, and [transport] for a solute. Keep one; an aquifer's "
                "thickness goes in [transport]."
            )
    for key, value in {**(flow or {}), **(transport or {})}.items():
        _require_bare_numbers(value, key, True)


def _contact(entry: Any, where: str) -> None:
    pair = _keys(entry, where, ("between", "conductance"), ())["between"]
    if not (isinstance(pair, list) and len(pair) == 2 and {*map(type, pair)} <= {str, int}):
        raise ValueError(f'{where} needs two regions, as in between = ["heater", "bar"].')


def _heater(entry: Any, where: str) -> None:
    _keys(entry, where, ("power",), _PLACES)
    if not entry.keys() & {"region", "wall", "spot", "inlet"}:
        raise ValueError(f"{where} needs a place: one of region, wall, spot and inlet.")
    _known({key: value for key, value in entry.items() if key != "power"})
    power = entry["power"]
    if isinstance(power, list) and not (power and all(_is_pair(step) for step in power)):
        raise ValueError(f"the steps of {where} are pairs, as in power = [[0, 8], [600, 0]].")
    if not isinstance(power, list | dict | str) and not checks.is_number(power):
        raise ValueError(f"the power of {where} is a number, a list of steps or a column's name.")
    _history(entry, "power", where)


def _is_pair(step: Any) -> bool:
    return isinstance(step, list) and len(step) == 2 and all(map(checks.is_number, step))


def _known(entry: Any) -> None:
    if not isinstance(entry, str):
        known = _keys(entry, "a known source", (), _PLACES)
        options = {"spot": "width", "inlet": "held"}
        places = known.keys() - options.values()
        if len(places) != 1 or known.keys() - places - {options.get(key) for key in places}:
            raise ValueError(
                'known is "uniform" or a region, or has one of region, wall, spot and inlet.'
            )


def tolerances(entry: Any) -> None:
    if "file" in _keys(entry, "[tolerances]", (), ("file", *TOLERANCES)) and len(entry) > 1:
        raise ValueError("tolerances come either from a file or as values, and not both.")


def wall(entry: Any, where: str) -> Settings:
    """A bare word is the kind, and a word for a temperature is a column of the record."""
    entry = _of_kind({"kind": entry} if isinstance(entry, str) else entry, where, _WALLS)
    _require_bare_numbers(entry)
    for key in entry.keys() & {"temperature", "ambient"}:
        _history(entry, key, where)
    return entry


def _history(entry: Settings, key: str, where: str) -> None:
    """A word becomes a column of the record."""
    if isinstance(entry[key], str):
        entry[key] = {"column": entry[key]}
    elif isinstance(entry[key], dict) and entry[key].keys() & {"times", "values"}:
        _keys(entry[key], f"the {key} of {where}", ("times", "values"), ())
    elif isinstance(entry[key], dict):
        own = [option for option in TABLE_OPTIONS if option not in ("sign", "columns")]
        allowed = ["file", *own] if "file" in entry[key] else ["file"]
        _keys(entry[key], f"the {key} of {where}", ("column",), allowed)


def _of_kind(
    entry: Any, where: str, kinds: dict[str, Any], shared: Collection[str] = ()
) -> Settings:
    every = {key for needed, allowed in kinds.values() for key in (*needed, *allowed)}
    kind = _keys(entry, where, ("kind",), [*every, *shared])["kind"]
    if not isinstance(kind, str) or kind not in kinds:
        raise ValueError(f"{where} has the unknown kind {kind!r}. {_nearest(str(kind), kinds)}")
    needed, allowed = kinds[kind]
    return _keys(entry, f"{where}, which is {kind},", ("kind", *needed), (*allowed, *shared))


def _keys(
    entry: Any, where: str, needed: Collection[str] = (), allowed: Collection[str] | None = None
) -> Settings:
    """The entry, if it is a table with such keys; None allows any."""
    if not isinstance(entry, dict):
        raise ValueError(f"{where} must be a table of keys and values, not {entry!r:.60}.")
    if allowed is None:
        return entry
    for key in entry:
        if key not in needed and key not in allowed:
            raise ValueError(
                f"{where} has the unknown key {key!r}. {_nearest(key, [*needed, *allowed])}"
            )
        if key in _SWITCHES + _TEXTS:
            _require_type(entry, key, bool if key in _SWITCHES else str)
        if key in ("mesh", "file") and re.search(r"[\x00-\x1f]", entry[key]):
            raise ValueError(
                f"{key} = {entry[key]!r} has a backslash, which TOML takes for the start of a "
                "special character. Write the path with forward slashes."
            )
    for key in needed:
        if key not in entry:
            raise ValueError(f"{where} lacks the key {key!r}. Add it.")
    return entry


def _require_type(entry: Settings, key: str, kind: type) -> None:
    if key in entry and not isinstance(entry[key], kind):
        wanted = "true or false, without quotes" if kind is bool else "text in quotes"
        raise ValueError(f"{key} must be {wanted}, not {entry[key]!r:.60}.")


def _nearest(word: str, choices: Collection[str]) -> str:
    if word in _AT_THE_TOP:
        return "That key belongs at the top of the file, above the first [heading]."
    close = difflib.get_close_matches(word.lower(), choices, 1, 0.5)
    return f"Did you mean {close[0]!r}?" if close else f"Use one of: {', '.join(sorted(choices))}."


def is_cad(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".step", ".stp")
