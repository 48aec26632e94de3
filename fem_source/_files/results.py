"""Save a result as a folder of open formats, and load it."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from fem_source._base.atomic import replacing
from fem_source._base.types import Array, PathLike
from fem_source._files import summary as summaries
from fem_source._files.folder import readable, replacing_files
from fem_source._files.meshes import write_domain, write_fields
from fem_source._files.tables import write_rows
from fem_source._forward.flux_data import FluxData
from fem_source._forward.space import Field, Space
from fem_source._geometry.domain import read_mesh
from fem_source._geometry.mesh_files import load
from fem_source._inverse.result import Reconstruction

SUMMARY = "summary.json"
_NAMES = ("q.csv", "fit.csv", "outline.csv", "p.vtu", "domain.vtu", "figure.png", SUMMARY)


def check_destination(folder: PathLike) -> Path:
    """Refuse to overwrite anything but an earlier result."""
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. A result is saved as a folder: choose another name.")
    clashes = [name for name in _NAMES if (readable(folder) / name).exists()]
    if clashes and _read_summary(readable(folder)).get("format") != summaries.FORMAT:
        raise ValueError(
            f"{folder} holds {', '.join(clashes)}, which are not from a saved result and would be "
            "overwritten. Choose another folder."
        )
    return folder


def save_result(result: Reconstruction, folder: PathLike) -> None:
    space, data = result._space, result.data
    fields = {"p": result.p.values if isinstance(result.p, Field) else result.p(*space.nodes.T)}
    if result.p_std is not None:
        fields["p_std"] = result.p_std.values
    with replacing_files(check_destination(folder), _NAMES) as new:
        write_domain(result.domain, new / "domain.vtu")
        write_fields(space, fields, new / "p.vtu")
        _write_history(result, new / "q.csv")
        numbers = range(1, len(data.sensors) + 1)
        header = ["t", *(f"{kind}{i}" for kind in ("data", "fit") for i in numbers)]
        table = np.column_stack([data.times, data.values, result.fit.values])
        write_rows(new / "fit.csv", header, table.tolist())
        if result.outline is not None:
            write_rows(new / "outline.csv", ["x", "y"], result.outline.tolist())
        result.plot(new / "figure.png")
        summary = {**summaries.summarise(result), **summaries.details(result)}
        entries = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in summary.items())
        with replacing(new / SUMMARY) as scratch:
            scratch.write_text(f"{{\n{entries}\n}}\n", encoding="utf-8")


def _write_history(result: Reconstruction, path: Path) -> None:
    starts = result.q.starts
    columns = {"t": starts, "q": result.q.levels, "power": result.power(starts)}
    intervals = {
        "t": result.start_intervals,
        "q": result.level_intervals,
        "power": result.power_intervals,
    }
    if intervals["q"] is None and result._band is not None:
        intervals["q"] = np.column_stack(result.q_band(starts))
    for name, interval in intervals.items():
        if interval is not None:
            columns[f"{name}_low"], columns[f"{name}_high"] = interval.T
    write_rows(path, list(columns), np.column_stack(list(columns.values())).tolist())


def load_result(folder: PathLike) -> Reconstruction:
    """Restore what `Reconstruction.save` wrote. Nothing in the folder is run as code."""
    source = readable(Path(folder))
    if not (source / SUMMARY).is_file():
        raise FileNotFoundError(f"There is no saved result in {folder}: it lacks {SUMMARY}.")
    summary = _read_summary(source)
    if summary.get("format") != summaries.FORMAT:
        raise ValueError(f"{source / SUMMARY} is damaged, or is not from a saved result.")
    if summary.get("version") != summaries.VERSION:
        raise ValueError(
            f"{folder} has format version {summary.get('version')!r}, and this release reads "
            f"version {summaries.VERSION}. Upgrade fem_source."
        )
    try:
        return _restore(source, summary)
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


def _restore(folder: Path, summary: dict[str, Any]) -> Reconstruction:
    parts, sensors = summaries.restore(summary), summary["sensors"]
    space = Space(read_mesh(folder / "domain.vtu", weld=False), summary["order"])
    stored = load(folder / "p.vtu")

    def field(name: str, nonnegative: bool) -> Field:
        # Matched through the triangles, so that the numbering of unknowns is free to change.
        values: Array = np.empty(space.size)
        values[space.triangles] = stored.point_data[name][stored.cells_dict["triangle"]]
        return Field(space, values, nonnegative)

    table = np.loadtxt(folder / "fit.csv", delimiter=",", skiprows=1, ndmin=2)
    if len(table) != summary["samples"]:
        raise ValueError(f"fit.csv has {len(table)} rows, not {summary['samples']}")
    data, fit = (FluxData(table[:, 0], sensors, half) for half in np.split(table[:, 1:], 2, axis=1))
    parts["p"] = parts["p"] or field("p", summary["nonnegative"])
    spread = field("p_std", True) if "p_std" in stored.point_data else None
    return Reconstruction(**parts, data=data, fit=fit, p_std=spread, _space=space)
