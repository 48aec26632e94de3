"""Tables of readings, as people really save them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.trust import warn
from fem_source._base.types import Array, PathLike
from fem_source._files.tables import account, cells, grid, long_format, names, timeline, times
from fem_source._files.tables.columns import Column, find, mentioned, of_readings, sensor_columns
from fem_source._files.tables.layout import Table, find_table
from fem_source._files.tables.order import in_order
from fem_source._files.tables.timeline import Reading, Timeline
from fem_source._forward import degrees
from fem_source._forward.readings import SIGNS, Readings, Units, factors
from fem_source._forward.sensor import FLUX, TEMPERATURE, Layout, Sensor, Sensors

MAX_BYTES = 250_000_000
_SENTINELS = [
    -99999, -9999, -7999, -6999, -999, -999.9, -999.99, -9999.9, 9999, 99999, 9.9e37, -9.9e37,
]  # fmt: skip

_FIRST = "first"


def read_table(
    path: PathLike,
    sensors: Sensors | None,
    sign: str = "normal",
    *,
    columns: Sequence[Column] | Column | None = None,
    time: Column | None = None,
    time_unit: str | None = None,
    interval: float | None = None,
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
    temperature_unit: str | None = None,
    times_in: str = "s",
) -> Readings:
    """Read a logger's text table or .xlsx workbook.

    The layout is detected. Where it is ambiguous, the error names the keyword that settles it.

    Args:
        path: the file: a time and a column for each sensor, or a row for each time and sensor.
        sensors: one with a name takes the column of that name, and the others take theirs in order.
            None takes every column, to be looked at.
        sign: "normal" if flux is a ∂u/∂n; "outward" for heat-flux sensors, which read −a ∂u/∂n.
        columns: each sensor's, by name or by position from 1.
        time: the time's column, likewise.
        time_unit: "ms", "s", "min", "h" or "d".
        interval: the time between rows, in place of any column.
        start: time zero, written as the table writes times; or "first", for its earliest.
        dayfirst: whether 01/02 is 1 February.
        missing: marks for a missing reading, such as -9999.
        sort: order the rows by time, and average those with the same time.
        decimal: the mark, "." or ",".
        delimiter: the character between cells.
        encoding: such as "cp1251".
        sheet: of a workbook.
        skip_rows: how many lines to ignore at the top.
        max_bytes: a larger file is refused.
        temperature_unit: the model's: "C", "F" or "K". Other columns are converted to it.
        times_in: the model's unit of time, such as "d". Times that have a unit are converted to it.

    Returns:
        The readings, converted only if you ask. Times with a unit, elapsed times and timestamps
        become seconds, or `times_in`. A cell such as "<0.01" is a sample below that detection
        limit. Print them to see what was read.
    """
    layout = None if sensors is None else Layout.of(sensors)
    checks.one_of(sign, "sign", SIGNS)
    checks.one_of(times_in, "times_in", ("ms", "s", "min", "h", "d"))
    if temperature_unit is not None:
        temperature_unit = degrees.named(temperature_unit)
    interval = None if interval is None else checks.positive(interval, "interval")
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
        source = grid.without_marks(source, marks := _marks(missing))
        even = (0.0, interval) if interval else _stated_interval(source)
        table, count, notes = (
            find_table(source, skip_rows, not even),
            len(layout) if layout else None,
            [],
        )
        line, is_long = Timeline({}), False
        if not even and time is None and (pairs := long_format.from_pairs(table)):
            (table, line), is_long = pairs, True
            notes.append("each sensor has its own column of time")
        elif not even:
            wanted = None if time is None else find(table, time, "time")
            line = timeline.choose(table, wanted, mentioned(table, layout, columns), count)
            if time is None and start is None and (finer := timeline.finer(table, line)):
                line, start = finer, _FIRST
            if is_long := (label := long_format.label_column(table, line, count)) is not None:
                notes.append(f"column {table.title(label or 0)} says which sensor each row is from")
                table, line = long_format.widened(table, line, label or 0), line.packed()
        if layout is None:
            layout, columns = _every_column(table, line.columns, columns)
        chosen = sensor_columns(table, layout, columns, line.columns)
        numeric = [i for i in line.columns if table.kinds[i] == "number"] + chosen
        texts = list(map(table.column, numeric))
        mark = decimal or cells.decimal_mark(texts, table.lines, source.delimiter)
        reading = Reading(mark, time_unit, start, dayfirst)
        seconds = _seconds(table, line, reading, even)
        own = zip(chosen, texts[-len(chosen) :])
        values, below = np.stack([_readings(table, *pair, mark, marks) for pair in own], axis=-1)
        if np.isnan(below).all():
            seconds, values, below = *in_order(seconds, values, table.lines, sort or is_long), None
        else:
            _require_wells(table, layout, chosen, below)
            seconds, both = in_order(
                seconds, np.hstack([values, below]), table.lines, sort or is_long
            )
            values, below = np.hsplit(both, 2)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    _warn_of_doubts(table, chosen, values if below is None else np.fmin(values, below))
    owners = {f"sensor {label}": index for label, index in zip(layout.labels, chosen)}
    unit = _written_as(table, line, reading)
    moments = seconds / names.SECONDS[times_in] if unit else seconds
    units = (unit, times_in) if unit else None
    read = Readings(moments, layout, values, below=below)
    told = account.describe(Path(path).name, table, line.columns, owners, read, units, notes)
    headed = tuple(names.temperature_unit(table.labels(index)) for index in chosen)
    values = factors(layout, sign) * values + 0.0
    shown = tuple("".join(account.unit_in(table.labels(index))) for index in chosen)
    known: dict[str, Any] = {"_degrees": headed, "_units": Units(times_in if unit else "", shown)}
    data = Readings(moments, layout, values, sign=sign, account=told, below=below, **known)
    return data if temperature_unit is None else degrees.converted(data, temperature_unit)


read_flux = read_table


def has_timestamps(path: Path, **options: Any) -> bool:
    """Whether a table that `read_table` reads with these options counts time from a date."""
    layout = (options.get(name) for name in ("encoding", "delimiter", "sheet"))
    table = find_table(grid.read(path, np.inf, *layout), options.get("skip_rows", 0), False)
    return "stamp" in table.kinds or any("year" in t.parts for t in timeline.candidates(table))


def _every_column(table: Table, time: list[int], wanted: Any) -> tuple[Layout, list[Column]]:
    """Or those that are wanted."""
    wanted = [wanted] if isinstance(wanted, str | Integral) else wanted or []
    if not (
        found := [find(table, column, "columns") for column in wanted] or of_readings(table, time)
    ):
        raise ValueError("it has no column of readings beside the time.")
    titles = [table.names[i] for i in found]
    named = lambda title: title if title and titles.count(title) == 1 else None
    kind = lambda i: FLUX if names.flux_unit(table.labels(i)) else TEMPERATURE
    return Layout.of([Sensor((0, 0), kind(i), named(t)) for i, t in zip(found, titles)]), [
        i + 1 for i in found
    ]


def _stated_interval(source: grid.Grid) -> tuple[float, float] | None:
    """LabVIEW may leave the times out, and give the first one and their interval above."""
    top = source.rows[:100]
    header = next((i for i, row in enumerate(top[:-1]) if row[:1] == ("X_Value",)), None)
    stated = {row[0]: row[1].replace(",", ".") for row in top[:header] if len(row) > 1}
    if header is None or "Delta_X" not in stated or "".join(top[header + 1][:1]).strip():
        return None
    return float(stated.get("X0", 0)), checks.positive(float(stated["Delta_X"]), "Delta_X")


def _seconds(
    table: Table, line: Timeline, reading: Reading, even: tuple[float, float] | None
) -> Array:
    if isinstance(reading.start, str) and reading.start == _FIRST:
        has_dates = not even and ("year" in line.parts or table.kinds[line.columns[0]] == "stamp")
        seconds = _seconds(table, line, replace(reading, start=None if has_dates else 0), even)
        return seconds - seconds.min()
    if even:
        values = even[0] + even[1] * np.arange(len(table.rows))
        return times.from_numbers(values, [], reading.unit, reading.start)
    seconds, index = timeline.seconds(table, line, reading), line.columns[0]
    epoch = None if _written_as(table, line, reading) else _epoch_unit(table.rows[0][index])
    if epoch and reading.start is not None:
        warn(f"The times look like Unix time in {epoch}. If so, pass time_unit={epoch!r}.")
    patience = 1 if table.kinds[index] == "clock" or "hour" in line.parts else 20
    if (
        reading.start is None
        and len(seconds) > 2
        and seconds.min() > patience * np.ptp(seconds) > 0
    ):
        first = table.rows[0][index].strip() if "whole" in line.parts else f"{seconds[0]:.15g}"
        if epoch:
            raise ValueError(
                f"line {table.lines[0]}: the times begin at {first}, which looks like Unix time in "
                f"{epoch}. If so, pass time_unit={epoch!r} and start={_FIRST!r}."
            )
        raise ValueError(
            f"line {table.lines[0]}: the times begin at {first}, late for a record this "
            f"short, so they may be read off a clock. Pass start={first!r} to count "
            "from there, or start=0 if they are right as they stand."
        )
    return seconds


def _epoch_unit(cell: str) -> str | None:
    """That in which this would be a date since 1970, unless it is seconds."""
    with suppress(ValueError):
        return next(
            (u for u in ("ms", "us", "ns") if 1e9 < float(cell) * names.SECONDS[u] < 3e9), None
        )
    return None


def _written_as(table: Table, line: Timeline, reading: Reading) -> str | None:
    index = line.parts.get("whole")
    if not line.parts or (index is not None and table.kinds[index] == "number"):
        unit = reading.unit or (None if index is None else names.time_unit(table.labels(index)))
        return unit and f"in {unit}"
    if reading.start is not None:
        return f"counted from {'the first' if reading.start == _FIRST else reading.start}"
    if "year" in line.parts or (index is not None and table.kinds[index] == "stamp"):
        return f"beginning {' '.join(table.rows[0][i].strip() for i in line.columns)}"
    return "as elapsed times"


def _marks(missing: Any) -> set[str]:
    marks = [missing] if isinstance(missing, str) or not np.iterable(missing) else list(missing)
    return {str(item).strip().lower() for item in marks if item is not None}


def _readings(table: Table, index: int, column: list[str], mark: str, words: set[str]) -> Array:
    """(2, rows): the values, and the limits of the samples that were below one."""
    is_below = np.zeros(len(column), dtype=bool)
    if any(sign in "".join(column) for sign in "<≤"):
        limits = [None if c.strip().lower() in words else cells.limit_in(c) for c in column]
        is_below = np.not_equal(np.array(limits), np.array(None))
        column = [limit or cell for limit, cell in zip(limits, column)]
    values = cells.numbers(column, table.lines, table.title(index), mark, words)
    plain = (w for w in words if cells.kind(w) == "number" and not cells.limit_in(w))
    values[np.isin(values, [float(w.replace(",", ".")) for w in plain])] = np.nan
    return np.where([~is_below, is_below], values, np.nan)


def _require_wells(table: Table, layout: Layout, chosen: list[int], below: Array) -> None:
    """Bare points may be wells too."""
    is_thermometer = lambda sensor: sensor.kind == TEMPERATURE and any(sensor.at)
    is_wrong = np.isfinite(below) & np.array(list(map(is_thermometer, layout.sensors))) | (
        below <= 0
    )
    for row, k in np.argwhere(is_wrong)[:1]:
        cell = table.rows[row][chosen[k]].strip()
        raise ValueError(
            f"line {table.lines[row]}: {cell!r} in column {table.title(chosen[k])} is no number. "
            'Only a sensor of the kind "concentration" has a detection limit, which is above zero. '
            f"Correct it, or if it marks a missing value, pass missing={cell!r}."
        )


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
