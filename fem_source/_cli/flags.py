"""The rig that a command line describes: a mesh or a rig file, with flags on top."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from fem_source._files.rig import schema
from fem_source._files.rig.columns import is_from_record, without_record
from fem_source._files.rig.materials import FACTORS, material_values
from fem_source._files.rig.rig import Rig, read_settings
from fem_source._files.rig.schema import Settings


def settings_of(arguments: Namespace) -> tuple[Settings, Path | None, str | None]:
    """With the rig file's path and text, if there is one."""
    path, text = Path(arguments.mesh), None
    if path.suffix.lower() == ".toml":
        settings, text = read_settings(path)
    else:
        settings = {**schema.parse('mesh = ""'), "mesh": arguments.mesh}
    before = repr(settings)
    settings.update(given(arguments, (*schema.MODEL_OPTIONS, *schema.MESH_OPTIONS, "sensors")))
    for name, entries in given(arguments, schema.MATERIALS).items():
        _override_material(settings, name, entries)
    if arguments.velocity is not None:
        if "transport" in settings and "porosity" in settings["flow"]:
            settings["transport"].setdefault("porosity", settings["flow"]["porosity"])
        settings["flow"] = {"velocity": arguments.velocity}
    if "transport" in settings and (settings["materials"] or arguments.contact or arguments.alpha):
        raise ValueError("The rig file is for a solute, so it takes no flag for heat's materials.")
    for contact in arguments.contact or []:
        is_other = lambda entry, pair=contact["between"]: {*map(str, entry["between"])} != {*pair}
        settings["contacts"] = [*filter(is_other, settings["contacts"]), contact]
    for tag, entry in arguments.wall or []:
        settings["walls"][tag] = schema.wall(entry, f"the wall {tag!r}")
    settings["table"].update(given(arguments, schema.TABLE_OPTIONS))
    if arguments.command in ("recover", "calibrate"):
        _override_tolerances(settings, arguments)
        settings["recovery"].update(given(arguments, schema.RECOVERY_OPTIONS))
    settings["recovery"].update(given(arguments, ("within",)))
    settings["besides"] += getattr(arguments, "besides", None) or []
    if entries := getattr(arguments, "source", None):
        settings["recovery"]["sources"] = dict(entries)
        if len(dict(entries)) < len(entries):
            raise ValueError("Two --source have the same name. Give each its own.")
    if text is not None and repr(settings) != before:
        text += (
            f"\n# Flags overrode some of the above. The command's words: {ascii(arguments.words)}\n"
        )
    return settings, None if text is None else path, text


def rig_of(arguments: Namespace) -> tuple[Rig, Settings]:
    settings, path, text = settings_of(arguments)
    if arguments.command == "simulate":
        _require_no_record(settings)
    if arguments.command in ("sensors", "simulate"):
        without_record(settings)
    return Rig(settings, path, text, getattr(arguments, "table", None)), settings


def _require_no_record(settings: Settings) -> None:
    for tag, wall in settings["walls"].items():
        for key in (key for key, value in wall.items() if is_from_record(value)):
            raise ValueError(
                f"The {key} of the wall {tag!r} is a column of a record, which is not there "
                "yet. Override that wall with --wall, or give the column a file = of its own."
            )
    for number, heater in enumerate(settings["besides"], 1):
        if is_from_record(heater["power"]):
            raise ValueError(
                f"The power of known heater {number} is a column of a record, which is not "
                "there yet. Give it as steps, or give the column a file = of its own."
            )


def given(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    values = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def _override_tolerances(settings: Settings, arguments: Namespace) -> None:
    if arguments.tolerances == "none":
        settings["tolerances"] = {}
    elif arguments.tolerances is not None:
        settings["tolerances"] = {"file": str(Path(arguments.tolerances).absolute())}
    for kind, owner, size in arguments.tolerance or []:
        entry = settings.setdefault("tolerances", {})
        others = entry[kind] if isinstance(entry.get(kind), dict) else {}
        entry[kind] = {**others, owner: size} if owner else size
        schema.tolerances({kind: entry[kind]})


def _override_material(settings: Settings, name: str, entries: list[tuple[Any, float]]) -> None:
    """A bare number replaces all that the rig file says of this property."""
    values, materials = dict(entries), settings["materials"]
    if len(values) < len(entries):
        raise ValueError(f"--{name} is given twice for the same region. Keep one.")
    for factor in FACTORS if name == "capacity" else ():
        own = {} if None in values else material_values(settings, factor)
        _set_material(materials, factor, {k: v for k, v in own.items() if k not in values})
    if None not in values:
        values = {**material_values(settings, name), **values}
    _set_material(materials, name, values)


def _set_material(materials: Settings, name: str, values: dict[Any, Any]) -> None:
    materials.pop(name, None)
    for region in materials.keys() - schema.MATERIALS:
        materials[region].pop(name, None)
    for region, value in values.items():
        (materials if region is None else materials.setdefault(region, {}))[name] = value
