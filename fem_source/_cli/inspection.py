"""Check a whole rig file, and say what it holds."""

from copy import deepcopy
from pathlib import Path
from typing import Any

from fem_source._base.checks import spelled
from fem_source._base.numbers import labelled
from fem_source._base.types import PathLike
from fem_source._files.rig.columns import logged_columns, without_record
from fem_source._files.rig.materials import material_values
from fem_source._files.rig.rig import Rig, check, read_settings
from fem_source._files.rig.schema import MATERIALS, Settings
from fem_source._forward.fem.heat_model import HeatModel
from fem_source._forward.model import physics_of
from fem_source._forward.sensor import Layout
from fem_source._forward.walls import Convective


def inspected(path: Path, figure: PathLike | None) -> tuple[str, dict[str, Any]]:
    """If anything is wrong, the error holds the account and every mistake that was found."""
    settings = read_settings(path)[0]
    rig = Rig(without_record(deepcopy(settings)), path)
    text = "\n".join([str(rig.domain), "", "The rig:", *labelled(_facts(settings))])
    if mistakes := _mistakes(rig, path):
        raise ValueError("\n".join([f"{path} has these mistakes:", *mistakes, "", text]))
    if figure:
        from fem_source._plots.forward import rig as draw

        draw(physics_of(rig.model), Layout(tuple(rig.sensors)), figure)
    tags = {"regions": list(rig.domain.regions), "boundaries": list(rig.domain.boundaries)}
    return text, {"account": text, **tags}


def _mistakes(rig: Rig, path: Path) -> list[str]:
    found: dict[str, None] = {}

    def attempt(step: Any) -> Any:
        try:
            return step()
        except (ValueError, TypeError, OSError) as error:
            found["  - " + str(error).removeprefix(f"{path}: ")] = None
            return None

    # Without the rig's own model, one that takes any sensor still shows which are out of place.
    model = attempt(lambda: rig.model) or HeatModel(rig.domain, order=1, walls=Convective(1))
    for sensor in attempt(lambda: rig.sensors) or []:
        attempt(lambda sensor=sensor: physics_of(model).check(Layout((sensor,))))
    attempt(lambda: check(rig))
    return list(found)


def _facts(settings: Settings) -> list[tuple[str, str]]:
    facts = [("initial", str(settings.get("initial", 0)))]
    for name in MATERIALS:
        if values := material_values(settings, name):
            each = (
                f"{v}" if region is None else f"{v} in {region}" for region, v in values.items()
            )
            facts.append((name, "; ".join(each)))
    facts += [(key, _listed(settings[key])) for key in ("flow", "transport") if key in settings]
    usual = {"kind": "open" if "transport" in settings else "held"}
    for tag, wall in {
        **settings["walls"],
        "*": settings["walls"].get("*", usual),
    }.items():
        facts.append(("other walls" if tag == "*" else f"wall {tag}", _listed(wall)))
    facts += [("contact", _listed(entry)) for entry in settings["contacts"]]
    facts += [("known heater", _listed(entry)) for entry in settings["besides"]]
    for number, sensor in enumerate(settings["sensors"], 1):
        rest = {key: value for key, value in sensor.items() if key != "name"}
        kind = {"kind": "well"} if "transport" in settings else {}
        label = f"sensor {sensor.get('name', number)}"
        facts.append((label, _listed({"kind": "flux", **rest, **kind})))
    if columns := logged_columns(settings):
        facts.append(("from the log", ", ".join(columns)))
    return facts


def _listed(entry: Settings) -> str:
    def shown(value: Any) -> str:
        is_point = isinstance(value, list) and all(isinstance(x, int | float) for x in value)
        return (
            spelled(value)
            if is_point
            else _listed(value)
            if isinstance(value, dict)
            else f"{value}"
        )

    return ", ".join(f"{key} " * (key != "kind") + shown(value) for key, value in entry.items())
