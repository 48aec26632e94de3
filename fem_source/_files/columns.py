"""Which column is the time, and which are the sensors."""

from collections.abc import Sequence

import numpy as np

from fem_source._files import names
from fem_source._files.cells import VALUES
from fem_source._files.layout import Table

Column = str | int


def time_columns(table: Table, wanted: Column | None) -> list[int]:
    """One column, or a date and then a clock."""
    if wanted is not None:
        index = find(table, wanted, "time")
    else:
        usable = [i for i, kind in enumerate(table.kinds) if kind in VALUES]
        named = [i for i in usable if names.is_time_name(table.names[i])]
        dated = [i for i in usable if table.kinds[i] != "number"]
        uncounted = [i for i in usable if not (table.names[i] and _is_counter(table, i))]
        index = (named or dated or uncounted or usable)[0]
    for date in index, index - 1:
        if table.kinds[date : date + 2] == ["stamp", "clock"] and ":" not in table.rows[0][date]:
            return [date, date + 1]
    return [index]


def flux_columns(
    table: Table, wanted: Sequence[Column] | Column | None, time: list[int], count: int
) -> list[int]:
    if wanted is not None:
        wanted = [wanted] if isinstance(wanted, str | int) else list(wanted)
        chosen = [find(table, column, "columns") for column in wanted]
        if len(set(chosen) - set(time)) != count or len(chosen) != count:
            raise ValueError(
                f"columns= must name {count} different column(s) other than the time, one for "
                f"each sensor, not {wanted}."
            )
        return chosen
    others = [i for i in range(len(table.kinds)) if i not in time]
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
    """By name in any case, with or without its unit; or by position, counted from 1."""
    key = str(wanted).strip().casefold()
    if isinstance(wanted, str):
        for form in str.strip, names.without_unit:
            for header in table.headers:
                matches = [i for i, name in enumerate(header) if form(name).casefold() == key]
                if len(matches) > 1:
                    raise ValueError(
                        f"line {table.header_line}: columns {[i + 1 for i in matches]} are all "
                        f"called {wanted!r}. Give {option}= by position."
                    )
                if matches:
                    return matches[0]
    if key.isdigit() and 1 <= int(key) <= len(table.kinds):
        return int(key) - 1
    listed = ", ".join(table.title(i) for i in range(len(table.kinds)))
    raise ValueError(
        f"there is no column {wanted!r}. In {option}=, use a position from 1 or one of: {listed}."
    )


def _is_counter(table: Table, index: int) -> bool:
    cells = [row[index].strip() for row in table.rows[:200]]
    if not names.is_counter_name(table.names[index]) or not all(map(str.isdigit, cells)):
        return False
    return bool(table.names[index]) or bool((np.diff(list(map(int, cells))) == 1).all())
