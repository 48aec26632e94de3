"""Save a result as a folder of open formats, and load it."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_source._base.atomic import replacing
from fem_source._base.trust import warn
from fem_source._base.types import Array, PathLike
from fem_source._files.meshes import read as mesh_files
from fem_source._files.meshes.write import write_domain, write_fields
from fem_source._files.results import summary as summaries
from fem_source._files.results.draws import read_draws, write_draws
from fem_source._files.results.folder import readable, replacing_files
from fem_source._files.results.report import is_report, write_report
from fem_source._files.tables.write import write_rows
from fem_source._forward.load import has_density, load, nodal_values
from fem_source._forward.readings import Readings, Units
from fem_source._forward.sensor import Sensor
from fem_source._forward.space import Field, RegionField, Space
from fem_source._inverse.result.reconstruction import Body, Reconstruction, body_of
from fem_source._inverse.result.result import Details, details_of
from fem_source._inverse.result.sources import Sources, parts_of

SUMMARY = "summary.json"
_RIG = "rig-copy.toml"  # not rig.toml, which a user may well keep in the same folder
_DRAWS = "draws.npz"
REPORT = "report.html"
_TABLES = "q.csv", "fit.csv", "outline.csv"
_SHARED = "thickness", "arrows", "below"  # they may be long, so they stand once for all sources
_NAMES = (*_TABLES, "p.vtu", "domain.vtu", "figure.png", _DRAWS, _RIG, SUMMARY)


def check_destination(folder: PathLike) -> Path:
    """Refuse to overwrite anything but an earlier result."""
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. A result is saved as a folder: choose another name.")
    clashes = [name for name in _NAMES if (readable(folder) / name).exists()]
    if (earlier := _read_summary(readable(folder))).get("format") == summaries.FORMAT:
        clashes = [name for name in clashes if name == _DRAWS and not earlier.get("has_draws")]
    if clashes:
        raise ValueError(
            f"{folder} holds {', '.join(clashes)}, which are not from a saved result and would be "
            "overwritten. Choose another folder."
        )
    return folder


def save_result(found: Reconstruction | Sources, folder: PathLike) -> None:
    result, several = parts_of(found)
    sources = several or []
    space, data = body_of(result).space, result.data
    fields = {f"p{k}": _at_nodes(source.p, space) for k, source in enumerate(sources, 1)}
    fields["p"] = sum(fields.values(), _at_nodes(result.p, space))
    if result.p_std is not None:
        fields["p_std"] = result.p_std.values
    summary = {**summaries.summarise(found), **summaries.details(result)}
    for entry, source in zip(summary.get("sources", []), sources):
        entry.update(summaries.details(source), **dict.fromkeys(_SHARED))
    page = Path(folder) / REPORT
    if is_taken := page.exists() and not (page.is_file() and is_report(page)):
        warn(f"{page} is not from a saved result, so it was kept. Use result.report for ours.")
    with replacing_files(check_destination(folder), (*[REPORT] * (not is_taken), *_NAMES)) as new:
        write_domain(result.domain, new / "domain.vtu")
        write_fields(space, fields, new / "p.vtu")
        _write_histories(found, new / "q.csv")
        numbers = range(1, len(data.sensors) + 1)
        header = ["t", *(f"{kind}{i}" for kind in ("data", "fit") for i in numbers)]
        table = np.column_stack([data.times, data.values, result.fit.values])
        write_rows(new / "fit.csv", header, table.tolist())
        if result.outline is not None:
            write_rows(new / "outline.csv", ["x", "y"], result.outline.tolist())
        owners = {"p": result, **{f"p{k}": source for k, source in enumerate(sources, 1)}}
        if draws := {key: each.draws for key, each in owners.items() if each.draws is not None}:
            write_draws(draws, new / _DRAWS)
        if (rig := body_of(result).rig_text) is not None:
            with replacing(new / _RIG) as scratch:
                scratch.write_bytes(rig.encode())
        found.plot(new / "figure.png")
        write_report(found, new / REPORT, new / "figure.png")
        entries = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in summary.items())
        with replacing(new / SUMMARY) as scratch:
            scratch.write_text(f"{{\n{entries}\n}}\n", encoding="utf-8")


def _at_nodes(p: Any, space: Space) -> Array:
    """A point or a wall has no density, so it is marked with 1."""
    if isinstance(p, Field):
        return p.values
    return nodal_values(p, space) if has_density(p) else 1.0 * (abs(load(space, p)) > 0)


def _write_histories(found: Reconstruction | Sources, path: Path) -> None:
    if isinstance(found, Reconstruction):
        columns = _history(found)
        write_rows(path, list(columns), np.column_stack(list(columns.values())).tolist())
        return
    tables = [(source.name, _history(source)) for source in found]
    names = list(dict.fromkeys(["t", "q", "power", *(key for _, table in tables for key in table)]))
    rows = [
        [name, *(float(table[key][i]) if key in table else np.nan for key in names)]
        for name, table in tables
        for i in range(len(table["t"]))
    ]
    write_rows(path, ["source", *names], rows)


def _history(result: Reconstruction) -> dict[str, Array]:
    starts = result.q.starts
    columns = {"t": starts, "q": result.q.levels, "power": result.power(starts)}
    intervals = {
        "t": result.start_intervals,
        "q": result.level_intervals,
        "power": result.power_intervals,
    }
    if intervals["q"] is None and details_of(result).q_band is not None:
        intervals["q"] = np.column_stack(result.q_band(starts))
    if intervals["power"] is None and details_of(result).power_band is not None:
        intervals["power"] = np.column_stack(result.power_band(starts))
    for name, interval in intervals.items():
        if interval is not None:
            columns[f"{name}_low"], columns[f"{name}_high"] = interval.T
    return columns


def load_result(folder: PathLike) -> Any:
    """Restore the `Reconstruction` or `Sources` saved in `folder`. Nothing is run as code."""
    source = readable(Path(folder))
    if not (source / SUMMARY).is_file():
        raise FileNotFoundError(f"There is no saved result in {folder}: it lacks {SUMMARY}.")
    summary = _read_summary(source)
    if summary.get("format") != summaries.FORMAT:
        raise ValueError(f"{source / SUMMARY} is damaged, or is not from a saved result.")
    if summary.get("version") not in range(1, summaries.VERSION + 1):
        raise ValueError(
            f"{folder} has format version {summary.get('version')!r}, and this release reads "
            f"up to version {summaries.VERSION}. Upgrade fem_source."
        )
    try:
        return _restore(source, summaries.upgraded(summary))
    except (KeyError, IndexError, TypeError, ValueError, OSError) as error:
        raise ValueError(
            f"The result in {folder} is damaged ({type(error).__name__}: {error}). "
            "Restore it from a copy, or recover and save again."
        ) from error


def _read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}


def _restore(folder: Path, summary: dict[str, Any]) -> Reconstruction | Sources:
    domain = mesh_files.read_mesh(folder / "domain.vtu", weld=False)
    space = summaries.space_of(summary, domain)
    stored = mesh_files.load(folder / "p.vtu")
    sensors, sign = [Sensor(**entry) for entry in summary["instruments"]], summary["sign"]

    def field(name: str, nonnegative: bool) -> Field:
        # Matched through the cells, so that the numbering of unknowns is free to change.
        values: Array = np.empty(space.size)
        values[space.simplices] = stored.point_data[name][stored.cells[0].data]
        return Field(space, values, nonnegative)

    table = np.loadtxt(folder / "fit.csv", delimiter=",", skiprows=1, ndmin=2)
    if len(table) != summary["samples"]:
        raise ValueError(f"fit.csv has {len(table)} rows, not {summary['samples']}")
    below = np.full((len(table), len(sensors)), np.nan)
    for row, column, limit in summary.get("below", ()):
        below[row, column] = limit
    units = summary.get("units", {"time": "", "readings": ()})
    shared = {"sign": sign, "account": summary.get("account"), "below": below}
    shared.update(_units=Units(units["time"], tuple(units["readings"])))
    data, fit = (
        Readings(table[:, 0], sensors, half, **shared) for half in np.split(table[:, 1:], 2, axis=1)
    )
    rig = (folder / _RIG).read_bytes().decode() if (folder / _RIG).is_file() else None
    arrows = None if summary.get("arrows") is None else np.array(summary["arrows"], dtype=float)
    body = Body(space, summaries.walls_of(summary, space), rig, arrows)
    spread = field("p_std", True) if "p_std" in stored.point_data else None
    draws = read_draws(folder / _DRAWS) if summary.get("has_draws") else {}

    def source(entry: dict[str, Any], key: str) -> Reconstruction:
        parts = summaries.restore(entry)
        parts["p"] = parts["p"] or field(key, entry["nonnegative"])
        if (tag := entry.get("region")) is not None:
            parts["p"] = RegionField(space, parts["p"].values, True, tag)
        parts["draws"] = draws[key] if entry.get("has_draws") else None
        p, integral = parts["p"], entry["integral"]
        if integral is None:  # version 1
            integral = float(space.integrals @ p.values) if isinstance(p, Field) else p.area
        centre = None if parts["region_axes"] is None else np.array(entry["peak"], dtype=float)
        details = Details(integral, parts.pop("q_band"), parts.pop("power_band"), centre)
        return Reconstruction(
            **parts, data=data, fit=fit, p_std=spread, _details=details, _body=body
        )

    if "sources" not in summary:
        return source(summary, "p")
    several = tuple(source(entry, f"p{k}") for k, entry in enumerate(summary["sources"], 1))
    return Sources(several, replace(source(summary, "p"), p=Field(space, np.zeros(space.size))))
