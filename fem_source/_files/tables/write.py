"""Write CSV tables."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fem_source._base.atomic import replacing
from fem_source._base.types import PathLike
from fem_source._forward.readings import Readings, factors, layout_of


def write_readings(data: Readings, path: PathLike, sign: str) -> None:
    if Path(path).suffix.lower() in (".xlsx", ".xls"):
        raise ValueError(
            f"Readings are written as CSV, so name the file .csv, not {Path(path).name}."
        )
    values = factors(layout_of(data), sign) * data.values + 0.0
    header = [sensor.name or f"{sensor.kind}{i + 1}" for i, sensor in enumerate(data.instruments)]
    header.insert(0, "time" if "t" in map(str.lower, header) else "t")
    rows = np.column_stack([data.times, values]).tolist()
    for row, column in np.argwhere(np.isfinite(data.below)):
        rows[row][1 + column] = f"<{float(data.below[row, column])!r}"
    write_rows(path, header, rows)


def write_rows(path: PathLike, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """CSV with every digit kept. Text that a spreadsheet would run gets a leading apostrophe."""
    as_text = lambda cell: (
        f"'{cell}" if str(cell).lstrip(" ").startswith(tuple("=+-@\t\r")) else cell
    )
    safe = lambda cell: cell if isinstance(cell, float | int | np.number) else as_text(cell)
    with replacing(path) as scratch, open(scratch, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(safe, header))
        writer.writerows(map(safe, row) for row in rows)
