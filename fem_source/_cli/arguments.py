"""The command line's grammar. It imports nothing heavy, so that --help is instant."""

import argparse
import math
import re
from functools import partial
from typing import Any, NoReturn

from fem_source import __version__

# Unset, it leaves the rig file's value; --no-NAME overrides a true one.
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
_TABLE = "a text table or .xlsx: time, and a column for each sensor"
_KNOWN = "uniform, region:TAG, wall:TAG, inlet:TAG or spot:X,Y,WIDTH"


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def parse(words: list[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in words:  # argparse would take -0.5,1 for an option
        if re.match(r"-\.?\d", word) and joined and re.fullmatch(r"--[\w-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    parser = _parser()
    arguments = parser.parse_args(joined, argparse.Namespace(words=words))
    needs_sensors = arguments.command in ("simulate", "recover", "calibrate")
    if needs_sensors and not arguments.sensors and not arguments.mesh.lower().endswith(".toml"):
        parser.error("--sensor or --thermometer is required, unless a rig file lists the sensors")
    for sensor in getattr(arguments, "sensors", None) or ():
        if len(sensor["at"]) == 1 and not arguments.mesh.lower().endswith((".toml", ".vtu")):
            parser.error(f"expected X,Y with decimal points, not {sensor['at'][0]:g}")
    return arguments


def _parser() -> Parser:
    parser = Parser(
        prog="fem-source",
        description="Find where a hidden source p(x)q(t) is and when it ran, from a few sensors.",
        epilog="example: fem-source demo",
    )
    parser.add_argument("--version", action="version", version=f"fem-source {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, example: str) -> Any:
        sub = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            epilog=f"example:\n  fem-source {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        sub.add_argument("--json", action="store_true", help="print JSON instead of text")
        if name in ("demo", "recover"):
            meaning = "print every step and fitted value, the rivals, and what was read"
            sub.add_argument("--verbose", action="store_true", help=meaning)
        return sub

    demo = command("demo", "recover a known source from a bundled mesh and table", "--out demo")
    meaning = "paper: one source and two flux sensors (default); rig: three heaters and "
    meaning += "thermocouples; plume: a leak and six wells"
    demos = ["paper", "rig", "plume"]
    demo.add_argument("which", nargs="?", choices=demos, default="paper", help=meaning)
    demo.add_argument("--out", default="output/demo", metavar="FOLDER", help="default: %(default)s")
    init = command("init", "write a rig file to fill in, for a mesh or a plain shape", "rod")
    init.add_argument(
        "mesh", metavar="MESH", help="a mesh or STEP file; or rod, rectangle, box or aquifer"
    )
    init.add_argument("--out", default="rig.toml", metavar="FILE", help="default: %(default)s")
    _mesh_options(init.add_argument)
    summary = "say what is read from a table or a mesh, or check a rig file"
    look = command("inspect", summary, "log.csv --plot log.png")
    look.add_argument("--plot", metavar="FILE", help="save a figure")
    _mesh_options(look.add_argument)
    _table(look, "a table, a mesh or a .toml rig file", "FILE")
    _sensors(command("sensors", "place sensors, or check given ones", "plate.msh --count 2"))
    pair = "--sensor 0.1,0 --sensor -0.1,0.03"
    source = "--spot 0,0.02,0.01 --step 0,1e6 --step 300,0 --end 600"
    example = f"plate.msh {pair} \\\n    {source} --noise 0.01 --out flux.csv"
    _simulate(command("simulate", "make a table of readings, to try a set-up out", example))
    materials = "--conductivity steel=45 --conductivity copper=390 --capacity 3.5e6"
    example = f"plate.msh flux.csv {pair} \\\n    {materials} --sign outward --out answer"
    example += "\n  fem-source recover rig.toml log.csv --out answer"
    _recover(command("recover", "recover the source from a rig or mesh, and a table", example))
    example = "rig.toml run1.csv --known region:heater --step 0,40 --step 600,0 --out rig.json"
    example += "\n  fem-source recover rig.toml run2.csv --tolerances rig.json --out answer"
    _calibrate(command("calibrate", "narrow the tolerances by a run with a known heater", example))
    return parser


def _sensors(parser: Parser) -> None:
    _model(parser)
    add = parser.add_argument
    add("--count", type=int, help="place this many, counting any --sensor (default 2 without one)")
    add("--kind", choices=["flux", "temperature"], help="of the sensors to place (default flux)")
    add("--inside", action="store_true", help="thermometers may go inside the body too")
    add("--modes", type=int, default=30, help="how many eigenfunctions to see (default 30)")
    add(
        "--boundary",
        dest="boundaries",
        action="append",
        metavar="TAG",
        help="place only here; may be repeated",
    )
    add("--spacing", type=_number, help="the least distance between sensors")
    add(
        "--criterion",
        choices=["balanced", "visibility", "error"],
        default="balanced",
        help="what to optimise (default: never blind, then most accurate)",
    )
    meaning = "the kind of source (default field, unless the rig file asks for spots)"
    add("--seek", choices=["field", "spots"], help=meaning)
    _within(add)
    add("--end", type=_number, help="the record's length (default six decay times)")
    add("--samples", type=int, default=100, help="how many samples it has (default 100)")
    add("--noise", type=_number, help="its relative noise, such as 0.01")
    add("--absolute-noise", type=_number, metavar="SIZE", help="its noise in the readings' unit")
    add("--power", type=_number, default=1, help="of the spot whose place is mapped (default 1)")
    add("--plot", metavar="FILE", help="save a figure")


def _simulate(parser: Parser) -> None:
    _model(parser)
    source = parser.add_mutually_exclusive_group(required=True).add_argument
    source("--spot", **_numbers("X,Y,WIDTH"), help="p is a Gaussian of height 1 and this deviation")
    source("--disc", **_numbers("X,Y,RADIUS"), help="p is 1 in this disc")
    source("--power-spot", **_numbers("X,Y,WIDTH"), help="p is a Gaussian of power 1, or a point")
    source("--on-wall", metavar="TAG", help="p is a unit heat flux entering through this wall")
    source("--inlet", metavar="TAG", help="q is the concentration or temperature flowing in here")
    source("--region", metavar="TAG", help="p is 1 in this region of the mesh")
    add = parser.add_argument
    add("--step", **_numbers("START,LEVEL"), action="append", help="one step of q (default 0,1)")
    add("--end", type=_number, required=True, help="the time of the last sample")
    add("--samples", type=int, default=100, help="how many samples (default 100)")
    add("--noise", type=_number, default=0, help="relative uniform noise, such as 0.01")
    add("--absolute-noise", type=_number, default=0, metavar="SIZE", help="the same, in their unit")
    add("--seed", type=int, default=0, help="of the noise (default 0)")
    _sign(parser)
    add("--out", required=True, metavar="FILE", help="the CSV table to write")


def _recover(parser: Parser) -> None:
    _model(parser)
    add = parser.add_argument
    add("--out", required=True, metavar="FOLDER", help="where to save the result")
    _table(parser)
    _tolerances(parser)
    add = parser.add_argument_group("source").add_argument
    meaning = "a known heater P ran too, with its power in this column; may be repeated"
    add("--besides", type=_besides, action="append", metavar="P=COLUMN", help=meaning)
    add("--shape", **_SWITCH, help="find the outline of a uniform source, not a field")
    add("--known", type=_known, metavar="P", help=f"p is known: {_KNOWN}")
    meaning = "find compact sources, each with its own history; N of them, if given"
    add("--spots", nargs="?", const=True, type=int, metavar="N", help=meaning)
    meaning = "find the history of this known source; may be repeated"
    add("--source", type=_source, action="append", metavar="NAME=P", help=meaning)
    _within(add)
    add("--history", choices=["auto", "steps", "smooth"], help="the kind of q (default auto)")
    add("--nonnegative", **_SWITCH, help="keep p and q at or above zero")
    add("--fit-alpha", **_SWITCH, help="estimate the fractional order")
    add("--noise", type=_number, help="state the relative standard deviation, such as 0.01")
    add("--absolute-noise", type=_number, metavar="SIZE", help="state the absolute one")


def _calibrate(parser: Parser) -> None:
    _model(parser)
    parser.add_argument("--out", required=True, metavar="FILE", help="the JSON file to write")
    _table(parser)
    _tolerances(parser)
    heater = parser.add_argument_group("heater", "Its power is the total, in W for SI units.")
    heater.add_argument("--known", type=_known, metavar="P", help=f"where it is: {_KNOWN}")
    add = heater.add_mutually_exclusive_group(required=True).add_argument
    add("--step", **_numbers("START,POWER"), action="append", help="one step; may be repeated")
    add("--power", metavar="COLUMN", help="the table's column that holds its power")


def _tolerances(parser: Parser) -> None:
    note = "How far off the stated values may be. With none, the data choose: exact or ordinary."
    add = parser.add_argument_group("tolerances", note).add_argument
    meaning = "a deviation, such as gain=0.03, conductivity.steel=0.1 or walls=unknown"
    add("--tolerance", type=_tolerance, action="append", metavar="KIND=SIZE", help=meaning)
    add("--tolerances", metavar="FILE", help="what calibrate wrote, or the word none if exact")


def _table(parser: Parser, meaning: str = _TABLE, shown: str = "TABLE") -> None:
    parser.add_argument("table", metavar=shown, help=meaning)
    _sign(parser)
    add = parser.add_argument_group("table (only if it is ambiguous)").add_argument
    add(
        "--column",
        dest="columns",
        action="append",
        metavar="NAME",
        help="a sensor's column: name, or number from 1",
    )
    add("--time", metavar="NAME", help="the time's column")
    add("--time-unit", metavar="UNIT", help="ms, s, min, h or d")
    add("--times-in", metavar="UNIT", help="the model's unit of time, if it is not seconds")
    add("--interval", type=_number, metavar="TIME", help="between rows, if no column has the time")
    add("--start", metavar="TIME", help="the moment to count from")
    add("--dayfirst", **_SWITCH, help="whether 01/02 is 1 February")
    add("--missing", action="append", metavar="MARK", help="marks a missing reading, such as -9999")
    add("--sort", **_SWITCH, help="order rows by time, and average repeats")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--delimiter", metavar="MARK", help="the character between cells")
    add("--encoding", help="such as cp1251")
    add("--sheet", help="the workbook's sheet")
    add("--skip-rows", type=int, metavar="N", help="ignore the first N lines")
    meaning = "the model's; columns headed with another are converted"
    add("--temperature-unit", choices=["C", "F", "K"], help=meaning)
    add("--max-bytes", type=_number, metavar="N", help="raise the size limit of 250 MB")


def _model(parser: Parser) -> None:
    meaning = "a mesh, STEP or .toml rig file, whose values flags override. "
    meaning += "X,Y is X,Y,Z in a solid, and X on a rod"
    parser.add_argument("mesh", metavar="MESH", help=meaning)
    note = "Repeat these in the table's order, or name each one's column. They replace a rig's."
    add = parser.add_argument_group("sensors", note).add_argument
    shared: dict[str, Any] = {"dest": "sensors", "action": "append", "metavar": "[NAME=]X,Y"}
    add("--sensor", type=partial(_sensor, "flux"), **shared, help="flux, on the boundary")
    add("--thermometer", type=partial(_sensor, "temperature"), **shared, help="anywhere")
    add("--well", type=partial(_sensor, "concentration"), **shared, help="reads a concentration")
    note = "A material value is a number or REGION=VALUE; repeat the option for more regions.\n"
    add = parser.add_argument_group("model", note + "A bare number fills the rest.").add_argument
    for name, meaning in (
        ("conductivity", "a (default 1)"),
        ("capacity", "density times specific heat (default 1)"),
        ("reaction", "c, the loss per degree (default 0)"),
        ("thickness", "of a sheet, whose faces are then a wall, and whose powers are totals"),
    ):
        add(f"--{name}", type=_material, action="append", metavar="VALUE", help=meaning)
    meaning = "the conductance between two regions; may be repeated"
    add("--contact", type=_contact, action="append", metavar="REGION,REGION=VALUE", help=meaning)
    add("--velocity", **_numbers("X,Y"), help="of a uniform flow; a rig file has other kinds")
    add("--order", type=int, help="of the elements, 1 to 4 (default 2)")
    add("--alpha", type=_number, help="of the time derivative, up to 1 (default 1)")
    walls = "held[:T], insulated or convective:H[:AMBIENT]; the tag * is the rest (default held)"
    add("--wall", type=_wall, action="append", metavar="TAG=KIND", help=walls)
    add("--initial", type=_number, metavar="T", help="the temperature at time zero (default 0)")
    add("--axisymmetric", **_SWITCH, help="x is the radius of a body of revolution")
    _mesh_options(add)


def _within(add: Any) -> None:
    meaning = "there is no source outside this region's TAG, or this box X0,Y0,X1,Y1"
    add("--within", type=_area, metavar="AREA", help=meaning)


def _area(text: str) -> str | dict[str, list[float]]:
    if text.count(",") not in (3, 5) and not re.fullmatch(r"[-+.\deE]+,[-+.\deE]+", text):
        return text
    corners = _numbers("X0,Y0,X1,Y1")["type"](text)
    return {"low": corners[: len(corners) // 2], "high": corners[len(corners) // 2 :]}


def _source(text: str) -> tuple[str, Any]:
    name, _, rest = text.partition("=")
    return name, _known(rest or f"region:{name}")


def _besides(text: str) -> dict[str, Any]:
    place, _, column = text.rpartition("=")
    if not place or isinstance(known := _known(place), str):
        raise argparse.ArgumentTypeError(f"expected P=COLUMN, as in region:heater=W, not {text!r}")
    return {**known, "power": {"column": column}}


def _mesh_options(add: Any) -> None:
    meaning = "keep duplicate nodes apart, as a slit"
    add("--no-weld", dest="weld", action="store_false", default=None, help=meaning)
    add("--unit", help="of a mesh file's lengths, such as mm; everything else is then in metres")
    add("--mesh-name", metavar="NAME", help="which mesh to read, of several in a MED file")


def _sign(parser: Parser) -> None:
    meaning = "normal: a du/dn (default); outward: heat flow, positive for a source"
    parser.add_argument("--sign", choices=["normal", "outward"], help=meaning)


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.5 or 3e6")


def _numbers(form: str) -> dict[str, Any]:
    def convert(text: str) -> list[float]:
        if abs(text.count(",") - form.count(",")) not in (0, form.count("Y")):  # a Z too, or no Y
            raise argparse.ArgumentTypeError(f"expected {form} with decimal points, not {text!r}")
        return [_number(part) for part in text.strip("() ").split(",")]

    return {"type": convert, "metavar": form}


def _material(text: str) -> tuple[str | None, float]:
    region, _, value = text.rpartition("=")
    return region or None, _number(value)


def _contact(text: str) -> dict[str, Any]:
    pair, _, value = text.rpartition("=")
    if pair.count(",") != 1:
        raise argparse.ArgumentTypeError(
            f"expected a contact such as heater,bar=2000, not {text!r}"
        )
    return {"between": pair.split(","), "conductance": _number(value)}


def _tolerance(text: str) -> tuple[str, str, float | str]:
    """Its kind, the sensor, region or wall if one is named, and its size."""
    name, _, size = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"expected KIND=SIZE, such as gain=0.03, not {text!r}")
    return *name.partition(".")[::2], size if size == "unknown" else _number(size)


def _sensor(kind: str, text: str) -> dict[str, Any]:
    name, _, place = text.rpartition("=")
    return {"at": _numbers("X,Y")["type"](place), "kind": kind, "name": name or None}


def _wall(text: str) -> tuple[str, dict[str, Any]]:
    """A temperature that is no number names a column of the table."""
    tag, _, rest = text.rpartition("=")
    kind, *values = rest.split(":")
    keys = ["h", "ambient"] if kind == "convective" else ["temperature"]
    if len(values) > len(keys):
        raise argparse.ArgumentTypeError(f"{text!r} has too many values after {kind!r}")
    value = lambda key, word: word if key != "h" and word[:1].isalpha() else _number(word)
    return tag or "*", {"kind": kind, **{key: value(key, word) for key, word in zip(keys, values)}}


def _known(text: str) -> str | dict[str, Any]:
    kind, _, rest = text.partition(":")
    if kind == "spot":
        *centre, width = _numbers("X,Y,WIDTH")["type"](rest)
        return {"spot": centre, "width": width}
    if text != "uniform" and not (kind in ("region", "wall", "inlet") and rest):
        raise argparse.ArgumentTypeError(f"expected {_KNOWN}, not {text!r}")
    return {kind: rest} if rest else text
