"""Which columns are the sensors'."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any

from fem_source._files.tables import names
from fem_source._files.tables.layout import Table
from fem_source._files.tables.timeline import candidates, is_counter, is_timed
from fem_source._forward.sensor import Layout

Column = str | int


def mentioned(table: Table, layout: Layout | None, wanted: Any) -> list[int]:
    """The columns that are plainly the sensors', and so not the time."""
    with suppress(ValueError):
        return [i for i in named_columns(table, layout, wanted) if i is not None] if layout else []
    return []


def of_readings(table: Table, taken: list[int]) -> list[int]:
    """Columns of numbers, without the record numbers and further times that loggers add."""
    timed = [i for t in candidates(table) if is_timed(table, t) for i in t.columns]
    numeric = [i for i, kind in enumerate(table.kinds) if kind == "number"]
    return [i for i in numeric if i not in taken + timed and not is_counter(table, i)]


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


def sensor_columns(table: Table, layout: Layout, wanted: Any, time: list[int]) -> list[int]:
    """The sensors that have no column yet take the other columns of readings, in order."""
    named = named_columns(table, layout, wanted)
    taken = [index for index in named if index is not None]
    if len(set(taken) - set(time)) < len(taken):
        raise _not_one_each(len(named), [table.title(index) for index in taken])
    is_flux = [bool(flux) for flux, index in zip(layout.is_flux, named) if index is None]
    rest = iter(_unnamed(table, [*time, *taken], is_flux) if is_flux else [])
    return [next(rest) if index is None else index for index in named]


def _not_one_each(count: int, wanted: Sequence[Column]) -> ValueError:
    return ValueError(
        f"columns= or the sensors' names must name {count} different column(s) other than the "
        f"time, one for each sensor, not {list(wanted)}."
    )


def _unnamed(table: Table, taken: list[int], is_flux: list[bool]) -> list[int]:
    chosen, count = of_readings(table, taken), len(is_flux)
    empty = [i for i, kind in enumerate(table.kinds) if kind == "missing" and i not in taken]
    silent = [i for i in empty if table.names[i] and not names.time_likeness(table.labels(i))]
    lists = [chosen, sorted(chosen + silent)]  # a sensor may have logged nothing
    if all(is_flux):  # and a flux sensor reads no temperature
        lists[:0] = [[i for i in own if not names.is_temperature(table.labels(i))] for own in lists]
    chosen = next((own for own in lists if len(own) == count), chosen)
    if len(chosen) != count:
        remedy = "Choose the sensors' columns, in their order, with columns=."
        if len(chosen) < count:
            remedy = "Give one sensor for each, or choose the columns with columns=."
        raise ValueError(
            f"line {table.header_line or table.lines[0]}: there are {len(chosen)} column(s) of "
            f"readings ({table.titles(chosen)}), but {count} sensor(s). {remedy}"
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
    plain = lambda name: " ".join(name.split())
    for case, form, header in itertools.product(cases, forms, table.headers):
        matches = [
            i for i, name in enumerate(header) if case(plain(form(name))) == case(plain(wanted))
        ]
        if len(matches) > 1:
            raise ValueError(
                f"line {table.header_line}: columns {[i + 1 for i in matches]} are all "
                f"called {wanted!r}. Give {option}= by position."
            )
        if matches:
            return matches[0]
    return None


def _titles(table: Table) -> str:
    return table.titles(range(len(table.kinds)))
