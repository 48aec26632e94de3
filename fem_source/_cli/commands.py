"""Each command, as a few calls of the library. They return text, and the same facts as data."""

import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

import fem_source as fs
from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._files.results import check_destination
from fem_source._files.summary import plain, summarise
from fem_source._geometry.domain import tagged

Outcome = tuple[str, dict[str, Any]]
Stage = Callable[[str], None]
_TABLE_OPTIONS = (
    "time time_unit start dayfirst missing sort decimal delimiter encoding sheet skip_rows "
    "max_bytes"
)


def run(arguments: Namespace) -> Outcome:
    commands = {"demo": demo, "sensors": sensors, "simulate": simulate, "recover": recover}
    with _progress() as stage:
        return commands[arguments.command](arguments, stage)


@contextmanager
def _progress() -> Iterator[Stage]:
    """The stage and the time so far, on a terminal only."""
    done = threading.Event()
    with tqdm(bar_format="{desc} … {elapsed}", disable=None, leave=False) as line:

        def tick() -> None:
            while not done.wait(0.5):
                line.refresh()

        (ticker := threading.Thread(target=tick, daemon=True)).start()
        try:
            yield line.set_description_str
        finally:
            done.set()
            ticker.join()


def demo(arguments: Namespace, stage: Stage) -> Outcome:
    folder, files = check_destination(arguments.out), Path(__file__).parent / "demo"
    stage("Reading the mesh and the table")
    a, c = lambda x, y: 1 + 0.3 * x + 0.2 * y**2, lambda x, y: 2 + x * y
    model = fs.HeatModel(fs.read_mesh(files / "ellipse.msh"), conductivity=a, reaction=c)
    points = [(1.3 * np.cos(s), 0.8 * np.sin(s)) for s in (0.4, 2.1)]
    data = fs.read_flux(files / "ellipse_operator.csv", points, columns=["flux1", "flux2"])
    stage("Recovering the source")
    result = fs.recover(model, data.with_noise(0.01, seed=0))
    p = lambda x, y: np.exp(-((x - 0.3) ** 2 + (y - 0.1) ** 2) / 0.18)
    q = fs.Steps([0, 0.237, 0.581, 0.804], [1, 3, 0, 2])
    errors = result.errors(p, q)
    stage("Saving")
    result.save(folder)
    result.plot(figure := folder / "comparison.png", p=p, q=q)
    text = (
        "An ellipse with variable conductivity and reaction. The flux table was computed without\n"
        f"finite elements, and has 1% noise added.\n\n{result}\n\n"
        "The true source peaks at (0.3, 0.1), and switches at 0, 0.237, 0.581 and 0.804.\n"
        f"Error of p: {errors['p']:.1%}. Error of q: {errors['q_relative']:.1%}.\n"
        f"Figure: {figure}"
    )
    return text, {**summarise(result), "errors": errors, "figure": str(figure)}


def sensors(arguments: Namespace, stage: Stage) -> Outcome:
    model, points = _model(arguments, stage), arguments.sensor
    times = None if arguments.end is None else _times(arguments)
    record = {"times": times, "noise": arguments.noise}
    stage("Finding the eigenfunctions")
    if points is None or arguments.count is not None:
        points = fs.place_sensors(
            model,
            2 if arguments.count is None else arguments.count,
            arguments.modes,
            boundaries=arguments.boundary,
            spacing=arguments.spacing,
            installed=points,
            criterion=arguments.criterion,
            **(record if arguments.criterion == "error" else {}),
        )
    elif arguments.boundary or arguments.spacing is not None or arguments.criterion == "error":
        raise ValueError("--boundary, --spacing and --criterion are for placing: add --count.")
    report = fs.check_sensors(model, points, arguments.modes, **record)
    if arguments.plot:
        report.plot(arguments.plot)
    decimals = max(0, 5 - int(np.floor(np.log10(model.domain.area) / 2)))
    show = lambda value: np.format_float_positional(round(value, decimals) + 0.0, trim="-")
    flags = " ".join(f"--sensor {show(x)},{show(y)}" for x, y in report.sensors)
    names = "sensors", "eigenvalues", "multiplicity", "visibility", "blind", "resolvable"
    facts = {name: getattr(report, name) for name in names}
    return f"{flags}\n\n{report}", plain({**facts, "verdict": str(report)})


def simulate(arguments: Namespace, stage: Stage) -> Outcome:
    if Path(arguments.out).resolve() == Path(arguments.mesh).resolve():
        raise ValueError("--out would overwrite the mesh. Choose another name.")
    model, times = _model(arguments, stage), _times(arguments)
    q = fs.Steps(*np.transpose(arguments.step or [(0, 1)]))
    model._places(np.array(arguments.sensor))  # fail before the long part
    stage("Stepping in time")
    data = model.solve(_source(arguments, model.domain), q, times).flux(arguments.sensor)
    if not data.values.any():
        raise ValueError("The flux is zero throughout. Put the source in the domain, before --end.")
    seed = checks.whole(arguments.seed, "--seed", 0)
    data.with_noise(arguments.noise, seed).write(arguments.out, sign=arguments.sign)
    text = (
        f"Wrote {len(times)} simulated samples at {len(data.sensors)} sensor(s) to {arguments.out}."
    )
    facts = {"table": arguments.out, "sensors": data.sensors, "samples": len(times)}
    return text, plain({**facts, "sign": arguments.sign})


def recover(arguments: Namespace, stage: Stage) -> Outcome:
    folder, options = (
        check_destination(arguments.out),
        _given(arguments, "history nonnegative fit_alpha"),
    )
    if arguments.shape and options:
        raise ValueError("--shape does not go with --history, --nonnegative or --fit-alpha.")
    if arguments.noise is not None or arguments.absolute_noise is not None:
        options["noise"] = fs.Noise(arguments.noise or 0, arguments.absolute_noise or 0)
    stage("Reading the table")
    reading = {"columns": arguments.column, **_given(arguments, _TABLE_OPTIONS)}
    data = fs.read_flux(arguments.table, arguments.sensor, arguments.sign, **reading)
    model = _model(arguments, stage)
    stage("Recovering the source")
    result = (fs.recover_shape if arguments.shape else fs.recover)(model, data, **options)
    stage("Saving")
    result.save(folder)
    return f"{result}\n\nSaved in {folder}", {**summarise(result), "folder": str(folder)}


def _given(arguments: Namespace, names: str) -> dict[str, Any]:
    return {
        name: value for name in names.split() if (value := getattr(arguments, name)) is not None
    }


def _times(arguments: Namespace) -> Array:
    samples = checks.whole(arguments.samples, "--samples", 1, 1_000_000)
    return checks.positive(arguments.end, "--end") * np.arange(1, samples + 1) / samples


def _model(arguments: Namespace, stage: Stage) -> "fs.HeatModel":
    stage("Building the model")
    domain = fs.read_mesh(arguments.mesh, weld=not arguments.no_weld)
    materials = _given(arguments, "conductivity reaction capacity")
    values = {name: _coefficient(domain, name, entries) for name, entries in materials.items()}
    return fs.HeatModel(domain, **values, order=arguments.order, alpha=arguments.alpha)


def _coefficient(domain: "fs.Domain", name: str, entries: list[tuple[str | None, float]]) -> Any:
    values = dict(entries)
    if len(values) < len(entries):
        raise ValueError(f"--{name} is given twice for the same region. Keep one.")
    if None not in values:
        return values
    rest = values.pop(None)
    if not values:
        return rest
    taken = np.concatenate([tagged(domain.regions, tag, "region") for tag in values])
    free = [tag for tag, cells in domain.regions.items() if not np.isin(cells, taken).any()]
    return {**dict.fromkeys(free, rest), **values}


def _source(arguments: Namespace, domain: "fs.Domain") -> Any:
    if arguments.region is not None:
        return _coefficient(domain, "region", [(arguments.region, 1), (None, 0)])
    cx, cy, size = arguments.spot or arguments.disc
    checks.positive(size, "The source's width or radius")
    if arguments.disc:
        return fs.StarShape((cx, cy), size)
    return lambda x, y: np.exp(-((x - cx) ** 2 + (y - cy) ** 2) / (2 * size**2))
