"""Each command, as a few calls of the library. They return text, and the same facts as data."""

import inspect
import shlex
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import fem_source as fs
from fem_source._base import checks, progress
from fem_source._base.types import Array, PathLike
from fem_source._cli.demos import Outcome, demo, shown
from fem_source._cli.flags import given, rig_of
from fem_source._cli.inspection import inspected
from fem_source._files.meshes.read import format_of
from fem_source._files.results.saving import REPORT, check_destination
from fem_source._files.results.summary import plain, summarise
from fem_source._files.rig.columns import held_between_samples
from fem_source._files.rig.rig import Rig, source
from fem_source._files.rig.schema import MESH_OPTIONS, TABLE_OPTIONS
from fem_source._files.rig.template import SHAPES, write_for_mesh, write_for_shape
from fem_source._forward.model import physics_of
from fem_source._forward.sensor import Layout

_FLAGS = {"flux": "--sensor", "temperature": "--thermometer", "concentration": "--well"}
_OF_SENSORS = (
    "sensors", "eigenvalues", "multiplicity", "visibility", "blind", "resolvable",
    "expected_error", "placed_error", "next_error",
)  # fmt: skip
_OF_WELLS = "sensors", "coverage", "double_coverage", "next_coverage"
_METHODS = {"shape": "recover_shape", "spots": "recover_spots", "sources": "recover_histories"}


def run(arguments: Namespace) -> Outcome:
    commands = {
        "demo": demo,
        "init": init,
        "inspect": look_at,
        "sensors": sensors,
        "simulate": simulate,
        "recover": recover,
        "calibrate": calibrate,
    }
    with progress.show_progress(only_on_terminal=True):
        return commands[arguments.command](arguments)


def init(arguments: Namespace) -> Outcome:
    if arguments.mesh in SHAPES and not Path(arguments.mesh).is_file():
        domain = write_for_shape(arguments.mesh, Path(arguments.out))
    else:
        progress.say("Reading the mesh")
        domain, options = _domain(arguments.mesh, arguments), given(arguments, MESH_OPTIONS)
        write_for_mesh(domain, Path(arguments.mesh), options, Path(arguments.out))
    facts = {"regions": list(domain.regions), "boundaries": list(domain.boundaries)}
    text = f"Wrote {arguments.out}. Fill in its values and sensors."
    return text, {"rig": arguments.out, **facts}


def look_at(arguments: Namespace) -> Outcome:
    path = Path(arguments.table)
    if arguments.plot and Path(arguments.plot).resolve() == path.resolve():
        raise ValueError("--plot would overwrite the file. Choose another name.")
    progress.say("Reading the file")
    found: Any
    if path.suffix.lower() == ".toml":
        return inspected(path, arguments.plot)
    if path.is_file() and (format_of(path) or path.suffix.lower() in (".msh", ".mesh", ".vtk")):
        found = _domain(path, arguments)
    else:
        found = fs.read_table(path, None, **given(arguments, TABLE_OPTIONS))
    if arguments.plot:
        found.plot(arguments.plot)
    if isinstance(found, fs.Domain):
        facts = {"regions": list(found.regions), "boundaries": list(found.boundaries)}
    else:
        facts = {"columns": [sensor.name for sensor in found.instruments]}
    return str(found), {"account": str(found), **facts}


def sensors(arguments: Namespace) -> Outcome:
    progress.say("Building the model")
    rig, settings = rig_of(arguments)
    model, chosen = rig.model, rig.sensors
    times = None if arguments.end is None else _times(arguments)
    record: dict[str, Any] = {"times": times, "noise": arguments.noise}
    where = {name: getattr(arguments, name) for name in ("kind", "inside", "boundaries", "spacing")}
    seeks_spots = settings["recovery"].get("spots", False) is not False
    sought: dict[str, Any] = {
        "within": rig.options.get("within"),
        "tolerances": rig.tolerances,
        "seek": arguments.seek or ("spots" if seeks_spots else "field"),
    }
    progress.say("Judging the sensors")
    if not chosen or arguments.count is not None:
        chosen = fs.place_sensors(
            model,
            2 if arguments.count is None else arguments.count,
            arguments.modes,
            installed=chosen,
            criterion=arguments.criterion,
            **where,
            **({} if arguments.criterion == "visibility" else record | sought),
        )
    elif arguments.kind or arguments.spacing is not None or arguments.criterion == "error":
        raise ValueError("--kind, --spacing and --criterion are for placing: add --count.")
    record.update(sought, absolute_noise=arguments.absolute_noise, power=arguments.power)
    record.update(inside=arguments.inside or None, boundaries=arguments.boundaries)
    report, layout = fs.check_sensors(model, chosen, arguments.modes, **record), Layout.of(chosen)
    if arguments.plot:
        report.plot(arguments.plot)
    decimals = max(0, 5 - int(np.floor(np.log10(physics_of(model).space.mesh.size))))
    show = lambda value: np.format_float_positional(round(value, decimals) + 0.0, trim="-")
    flags = [
        (_FLAGS[s.kind], f"{s.name}=" * bool(s.name) + ",".join(map(show, s.at)))
        for s in layout.sensors
    ]
    names = _OF_WELLS if isinstance(report, fs.WellReport) else _OF_SENSORS
    facts = {name: getattr(report, name) for name in names}
    facts.update(next_sensor=asdict(report.next_sensor))
    facts.update(instruments=list(map(asdict, layout.sensors)), verdict=str(report))
    return f"{shlex.join(word for pair in flags for word in pair)}\n\n{report}", plain(facts)


def simulate(arguments: Namespace) -> Outcome:
    progress.say("Building the model")
    rig, settings = rig_of(arguments)
    inputs = arguments.mesh, Path(arguments.mesh).parent / settings.get("mesh", "")
    if Path(arguments.out).resolve() in [Path(path).resolve() for path in inputs]:
        raise ValueError("--out would overwrite the mesh or the rig file. Choose another name.")
    if not rig.sensors:
        raise ValueError("There are no sensors. Add [[sensors]] to the rig file.")
    physics, layout, times = physics_of(rig.model), Layout.of(rig.sensors), _times(arguments)
    q = fs.Steps(*np.transpose(arguments.step or [(0, 1)]))
    physics.check(layout)  # fail before the long part
    progress.say("Stepping in time")
    data = rig.model.solve(
        *_with_known_heaters(rig, _source(arguments, rig.domain), q), times
    ).measure(layout)
    rises = data.with_values(data.values - physics.at_rest(layout))
    if not rises.values.any():
        raise ValueError("The readings never change. Put the source in the domain, before --end.")
    seed, sign = checks.whole(arguments.seed, "--seed", 0), settings["table"].get("sign", "normal")
    rises = rises.with_noise(arguments.noise, seed, absolute=arguments.absolute_noise)
    data.with_values(rises.values + physics.at_rest(layout)).write(arguments.out, sign=sign)
    text = f"Wrote {len(times)} simulated samples at {len(layout)} sensor(s) to {arguments.out}."
    facts = {"table": arguments.out, "sensors": data.sensors, "samples": len(times)}
    return text, plain({**facts, "sign": sign})


def recover(arguments: Namespace) -> Outcome:
    folder, (rig, settings) = check_destination(arguments.out), rig_of(arguments)
    options = {name: value for name, value in rig.options.items() if value is not False}
    chosen = [key for key in _METHODS if settings["recovery"].get(key, False) is not False]
    if len(chosen) > 1:
        raise ValueError("Choose only one of --shape, --spots and --source.")
    method = getattr(fs, _METHODS[chosen[0]] if chosen else "recover")
    if extra := sorted(options.keys() - inspect.signature(method).parameters.keys()):
        flags = ", ".join(
            "--known" if key == "p" else f"--{key}".replace("_", "-") for key in extra
        )
        raise ValueError(f"--{chosen[0].replace('sources', 'source')} does not go with {flags}.")
    progress.say("Reading the table")
    data = rig.data
    progress.say("Building the model")
    model = rig.model
    progress.say("Recovering the source")
    result = method(model, data, **options)
    progress.say("Saving")
    result.save(folder)
    text = f"{shown(result, arguments.verbose)}\n\nSaved in {folder}"
    text += "" if arguments.verbose else f". Its {REPORT} has the rest, and so has --verbose."
    return text, {**summarise(result), "folder": str(folder)}


def calibrate(arguments: Namespace) -> Outcome:
    rig, out = rig_of(arguments)[0], Path(arguments.out)
    if out.suffix.lower() != ".json" or out.resolve() == Path(arguments.table).resolve():
        raise ValueError("--out must name a .json file, so that it cannot replace an input.")
    if (p := rig.options.get("p")) is None:
        raise ValueError("Say where the heater is, with --known.")
    progress.say("Reading the table")
    data = rig.data
    times, powers = rig.column(arguments.power) if arguments.power else np.transpose(arguments.step)
    progress.say("Calibrating")
    power = held_between_samples(times, powers)
    total = 1 if isinstance(p, fs.Inlet) else physics_of(rig.model).total_power(p)
    q = fs.Steps(power.starts, power.levels / total)
    found = fs.calibrate(rig.model, data, *_with_known_heaters(rig, p, q), rig.tolerances)
    found.save(out)
    return f"{found}\n\n{data}\n\nSaved in {out}", {
        "tolerances": str(out),
        "fitted": dict(found.fitted),
    }


def _with_known_heaters(rig: Rig, p: Any, q: Any) -> tuple[list[Any], list[Any]]:
    places, histories = zip((p, q), *rig.besides)
    return list(places), list(histories)


def _domain(path: PathLike, arguments: Namespace) -> "fs.Domain":
    return Rig({"mesh": str(path), **given(arguments, MESH_OPTIONS)}).domain


def _times(arguments: Namespace) -> Array:
    samples = checks.whole(arguments.samples, "--samples", 1, 1_000_000)
    return checks.positive(arguments.end, "--end") * np.arange(1, samples + 1) / samples


def _source(arguments: Namespace, domain: "fs.Domain") -> Any:
    if arguments.region is not None:
        return source(domain, {"region": arguments.region})
    if arguments.inlet is not None:
        return fs.Inlet(arguments.inlet)
    if arguments.on_wall is not None:
        return fs.OnWall(arguments.on_wall)
    if arguments.power_spot is not None:
        return fs.Spot(arguments.power_spot[:-1], arguments.power_spot[-1])
    *centre, size = arguments.spot or arguments.disc
    checks.positive(size, "The source's width or radius")
    checks.require_dimension(np.array(centre), domain.dimension, "The source's centre")
    squares = lambda *at: sum((x - middle) ** 2 for x, middle in zip(at, centre))
    if arguments.disc:
        return (
            fs.StarShape(centre, size) if len(centre) == 2 else lambda *at: squares(*at) < size**2
        )
    return lambda *at: np.exp(-squares(*at) / (2 * size**2))
