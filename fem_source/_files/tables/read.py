"""Tables of readings, as people really save them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.trust import warn
from fem_source._base.types import Array, PathLike
from fem_source._files.tables import cells, grid, names, times
from fem_source._files.tables.columns import Column, named_columns, sensor_columns, time_columns
from fem_source._files.tables.layout import Table, find_table
from fem_source._forward.readings import Readings, factors
from fem_source._forward.sensor import Layout, Sensors

MAX_BYTES = 250_000_000
_SENTINELS = [
    -99999,
    -9999,
    -7999,
    -6999,
    -999,
    -999.9,
    -999.99,
    -9999.9,
    9999,
    99999,
    9.9e37,
    -9.9e37,
]


def read_table(
    path: PathLike,
    sensors: Sensors,
    sign: str = "normal",
    *,
    columns: Sequence[Column] | Column | None = None,
    time: Column | None = None,
    time_unit: str | None = None,
    start: Any = None,
    dayfirst: bool | None = None,
    missing: Any = (),
    sort: bool = False,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip_rows: int = 0,
    max_bytes: int = MAX_BYTES,
) -> Readings:
    """Read a text table or an .xlsx workbook: a column of times, and one for each sensor.

    A `Sensor` with a name takes the column of that name; the others take theirs in order.
    `sign="normal"` is for a ∂u/∂n; "outward" for heat-flux sensors, which read −a ∂u/∂n. Times
    with a unit, elapsed times and timestamps become seconds, counted from `start`. The layout is
    detected; where it is ambiguous, the error names the keyword that settles it. `columns` and
    `time` are names, or positions from 1. `missing` lists sentinels. `sort` orders the rows by
    time, and averages those with the same time.
    """
    layout = Layout.of(sensors)
    factor = factors(layout, sign)
    if decimal is not None:
        checks.one_of(decimal, "decimal", (".", ","))
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter must be a single character, not {delimiter!r}.")
    skip_rows, limit = (
        checks.whole(skip_rows, "skip_rows", 0),
        checks.positive(max_bytes, "max_bytes"),
    )
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no table at {path}.")
    try:
        source = grid.read(Path(path), limit, encoding, delimiter, sheet)
        table = find_table(source, skip_rows)
        named = named_columns(table, layout, columns)
        clock = time_columns(table, time, named)
        chosen = sensor_columns(table, named, clock)
        numeric = {
            i: table.column(i)
            for i in [*clock, *chosen]
            if i in chosen or table.kinds[i] == "number"
        }
        mark = decimal or cells.decimal_mark(list(numeric.values()), table.lines, source.delimiter)
        seconds = _seconds(table, clock, mark, time_unit, start, dayfirst)
        values = np.column_stack([_readings(table, i, numeric[i], mark, missing) for i in chosen])
        seconds, values = _in_order(seconds, values, table.lines, sort)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    _warn_of_doubts(table, chosen, values)
    return Readings(seconds, layout, factor * values + 0.0, sign=sign)


read_flux = read_table


def has_timestamps(path: Path, **options: Any) -> bool:
    """Whether a table that `read_table` reads with these options counts time from a date."""
    layout = (options.get(name) for name in ("encoding", "delimiter", "sheet"))
    table = find_table(grid.read(path, np.inf, *layout), options.get("skip_rows", 0))
    return "stamp" in table.kinds


def _seconds(
    table: Table, clock: list[int], mark: str, unit: str | None, start: Any, dayfirst: bool | None
) -> Array:
    index, lines = clock[0], table.lines
    column, labels = table.column(index), table.labels(index)
    if table.kinds[index] == "stamp":
        if len(clock) == 2:
            column = [f"{a.strip()} {b.strip()}" for a, b in zip(column, table.column(clock[1]))]
        return times.from_stamps(column, lines, dayfirst, start)
    if table.kinds[index] == "clock":
        seconds = times.from_clocks(column, lines, labels, unit, start)
    else:
        try:
            values = cells.numbers(column, lines, table.title(index), mark, set())
        except ValueError as error:  # a time cannot be missing, so drop that advice
            raise ValueError(str(error).split(", or if it marks")[0] + ".") from None
        if np.isnan(values).any():
            raise ValueError(f"line {lines[np.isnan(values).argmax()]} has no time. Fill it in.")
        seconds = times.from_numbers(values, labels, unit, start)
    patience = 1 if table.kinds[index] == "clock" else 20
    if start is None and len(seconds) > 2 and seconds.min() > patience * np.ptp(seconds) > 0:
        raise ValueError(
            f"line {lines[0]}: the times begin at {column[0].strip()}, late for a record this "
            f"short, so they may be read off a clock. Pass start={column[0].strip()!r} to count "
            "from there, or start=0 if they are right as they stand."
        )
    return seconds


def _readings(table: Table, index: int, column: list[str], mark: str, missing: Any) -> Array:
    marks = [missing] if isinstance(missing, str) or not np.iterable(missing) else list(missing)
    words = {str(item).strip().lower() for item in marks if item is not None}
    values = cells.numbers(column, table.lines, table.title(index), mark, words)
    sentinels = [float(w.replace(",", ".")) for w in words if cells.kind(w) == "number"]
    values[np.isin(values, sentinels)] = np.nan
    return values


def _in_order(seconds: Array, values: Array, lines: list[int], sort: bool) -> tuple[Array, Array]:
    backward = np.diff(seconds) <= 0
    if not backward.any():
        return seconds, values
    if not sort:
        i = int(backward.argmax())
        what = "repeats that of" if seconds[i + 1] == seconds[i] else "runs backwards from"
        raise ValueError(
            f"line {lines[i + 1]}: the time {what} line {lines[i]}. If the rows are just out of "
            "order or repeated, pass sort=True; if the logger's clock was reset, correct the file."
        )
    seconds, which = np.unique(seconds, return_inverse=True)
    sums, counts = np.zeros((2, len(seconds), values.shape[1]))
    np.add.at(sums, which, np.nan_to_num(values))
    np.add.at(counts, which, np.isfinite(values))
    return seconds, np.where(counts > 0, sums / counts.clip(min=1), np.nan)


def _warn_of_doubts(table: Table, chosen: list[int], values: Array) -> None:
    if short := [line for line, count in table.short.items() if count <= max(chosen)]:
        warn(
            f"{len(short)} row(s) stop early, the first on line {short[0]}; the absent readings "
            "count as missing. If the file was cut off, the last number there may be too."
        )
    for index in np.array(chosen)[np.isnan(values).all(axis=0)]:
        warn(f"Column {table.title(index)} holds no readings at all.")
    units = {names.flux_unit(table.labels(i)) for i in chosen} - {None}
    if units - {"W/m²"}:
        warn(
            f"The readings are in {' and '.join(sorted(map(str, units)))}, and were not converted. "
            "They must all be in the model's unit of flux."
        )
    suspects = np.isin(values, _SENTINELS)
    if suspects.any() and abs(values[suspects][0]) > 2 * np.nanmax(abs(values * ~suspects)):
        value = values[suspects][0]
        warn(f"{value:g} looks like a mark for a missing reading. If so, pass missing={value:g}.")
