"""Which column is the time, and which are the sensors."""

import itertools
from collections.abc import Callable, Sequence
from numbers import Integral

import numpy as np

from fem_source._files.tables import names
from fem_source._files.tables.cells import VALUES
from fem_source._files.tables.layout import Table
from fem_source._forward.sensor import Layout

Column = str | int


def time_columns(table: Table, wanted: Column | None, taken: list[int | None]) -> list[int]:
    """One column, or a date and then a clock."""
    if wanted is not None:
        index = find(table, wanted, "time")
    else:
        usable = [i for i, kind in enumerate(table.kinds) if kind in VALUES]
        usable = [i for i in usable if i not in taken] or usable
        named = [i for i in usable if names.is_time_name(table.names[i])]
        dated = [i for i in usable if table.kinds[i] != "number"]
        uncounted = [i for i in usable if not (table.names[i] and _is_counter(table, i))]
        index = (named or dated or uncounted or usable)[0]
    for date in index, index - 1:
        if table.kinds[date : date + 2] == ["stamp", "clock"] and ":" not in table.rows[0][date]:
            return [date, date + 1]
    return [index]


def named_columns(
    table: Table, layout: Layout, wanted: Sequence[Column] | Column | None
) -> list[int | None]:
    """Each sensor's column where `columns=` or its name gives that, and otherwise None."""
    if wanted is not None:
        wanted = [wanted] if isinstance(wanted, str | Integral) else list(wanted)  # type: ignore[arg-type]
        if len(wanted) != len(layout):
            raise _not_one_each(len(layout), wanted)
        return [find(table, column, "columns") for column in wanted]
    chosen = [_by_name(table, s.name, "columns") if s.name else None for s in layout.sensors]
    for sensor, index in zip(layout.sensors, chosen):
        if sensor.name and index is None and table.headers:
            raise ValueError(
                f"no column is called {sensor.name!r}, as a sensor is. Name it after one of "
                f"{_titles(table)}; or give the sensors' columns, in their order, with columns=."
            )
    return chosen


def sensor_columns(table: Table, named: list[int | None], time: list[int]) -> list[int]:
    """The sensors that have no column yet take the other columns of readings, in order."""
    taken = [index for index in named if index is not None]
    if len(set(taken) - set(time)) < len(taken):
        raise _not_one_each(len(named), [table.title(index) for index in taken])
    count = len(named) - len(taken)
    rest = iter(_unnamed(table, [*time, *taken], count) if count else [])
    return [next(rest) if index is None else index for index in named]


def _not_one_each(count: int, wanted: Sequence[Column]) -> ValueError:
    return ValueError(
        f"columns= or the sensors' names must name {count} different column(s) other than the "
        f"time, one for each sensor, not {list(wanted)}."
    )


def _unnamed(table: Table, taken: list[int], count: int) -> list[int]:
    others = [i for i in range(len(table.kinds)) if i not in taken]
    numeric = [i for i in others if table.kinds[i] == "number"]
    # Loggers add record numbers, and second time columns.
    extra = lambda i: (
        names.is_time_name(table.names[i]) or (table.headers and _is_counter(table, i))
    )
    chosen = [i for i in numeric if not extra(i)]
    silent = [i for i in others if table.kinds[i] == "missing" and table.names[i]]
    if len(chosen) < count == len(chosen) + len(silent):  # a sensor that logged nothing
        chosen = sorted(chosen + silent)
    if len(chosen) != count:
        listed = ", ".join(map(table.title, chosen)) or "none"
        remedy = "Choose the sensors' columns, in their order, with columns=."
        if len(chosen) < count:
            remedy = "Give one sensor for each, or choose the columns with columns=."
        raise ValueError(
            f"line {table.header_line or table.lines[0]}: there are {len(chosen)} column(s) of "
            f"readings ({listed}), but {count} sensor(s). {remedy}"
        )
    return chosen


def find(table: Table, wanted: Column, option: str) -> int:
    """By name, or by position counted from 1."""
    index, key = _by_name(table, wanted, option) if isinstance(wanted, str) else None, str(wanted)
    if index is not None:
        return index
    if key.strip().isdigit() and 1 <= int(key) <= len(table.kinds):
        return int(key) - 1
    raise ValueError(
        f"there is no column {wanted!r}. In {option}=, use a position from 1 or one of: "
        f"{_titles(table)}."
    )


def _by_name(table: Table, wanted: str, option: str) -> int | None:
    """As written, or else in any case; with or without its unit, or a spreadsheet's apostrophe."""
    cases: tuple[Callable[[str], str], ...] = str, str.casefold
    forms: tuple[Callable[[str], str], ...] = (
        str.strip,
        names.without_unit,
        lambda name: name.removeprefix("'"),
    )
    for case, form, header in itertools.product(cases, forms, table.headers):
        matches = [i for i, name in enumerate(header) if case(form(name)) == case(wanted.strip())]
        if len(matches) > 1:
            raise ValueError(
                f"line {table.header_line}: columns {[i + 1 for i in matches]} are all "
                f"called {wanted!r}. Give {option}= by position."
            )
        if matches:
            return matches[0]
    return None


def _titles(table: Table) -> str:
    return ", ".join(table.title(i) for i in range(len(table.kinds)))


def _is_counter(table: Table, index: int) -> bool:
    cells = [row[index].strip() for row in table.rows[:200]]
    if not names.is_counter_name(table.names[index]) or not all(map(str.isdigit, cells)):
        return False
    return bool(table.names[index]) or bool((np.diff(list(map(int, cells))) == 1).all())
