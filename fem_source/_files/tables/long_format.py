"""Tables with a row for each time and sensor."""

import re
from dataclasses import replace

from fem_source._files.tables import timeline as timelines
from fem_source._files.tables.layout import Table
from fem_source._files.tables.timeline import Timeline

_SENSOR = re.compile(r"sensor|chan(nel)?\b|patch|probe|station|location|well", re.IGNORECASE)
_MOST_SENSORS = 1000


def label_column(table: Table, timeline: Timeline, sensors: int | None) -> int | None:
    """The column that says whose reading each row holds, if there is one."""
    others = [i for i in range(len(table.kinds)) if i not in timeline.columns]
    numeric = [i for i in others if table.kinds[i] == "number"]
    some = table.rows[:: 1 + len(table.rows) // 5000]
    for index in sorted(others, key=numeric.__contains__):
        labels, is_named = {row[index].strip() for row in some}, _SENSOR.search(table.names[index])
        if not 1 < len(labels) <= min(len(some) / 2, _MOST_SENSORS) or "" in labels:
            continue
        if index in numeric and (len(numeric) < 2 or not all(map(str.isdigit, labels))):
            continue
        column, moments = table.column(index), _moments(table, timeline)
        if len(set(zip(moments, column))) < len(column):
            continue
        share_times = len(set(moments)) <= 0.75 * len(moments)
        take_turns = sum(map(str.__ne__, column, column[1:])) > len(column) / 2
        is_narrow = len(numeric) - (index in numeric) == 1 or len(numeric) < (sensors or 0)
        if share_times or (take_turns and is_narrow and (is_named or index not in numeric)):
            return index
    return None


def widened(table: Table, timeline: Timeline, label: int) -> Table:
    """The time's columns, then one for each label and column of readings, as they appear."""
    timed = {
        i
        for other in timelines.candidates(table)
        if timelines.is_timed(table, other)
        for i in other.columns
    }
    values = [
        i
        for i, kind in enumerate(table.kinds)
        if kind == "number"
        and i not in {label, *timed, *timeline.columns}
        and not timelines.is_counter(table, i)
    ]
    owners = [cell.strip() for cell in table.column(label)]
    places = {owner: k * len(values) for k, owner in enumerate(dict.fromkeys(owners))}
    rows: dict[tuple[str, ...], list[str]] = {}
    lines = []
    for moment, owner, row, line in zip(_moments(table, timeline), owners, table.rows, table.lines):
        if moment not in rows:
            rows[moment] = [""] * (len(places) * len(values))
            lines.append(line)
        rows[moment][places[owner] : places[owner] + len(values)] = [row[i] for i in values]
    origins = timeline.columns + values * len(places)
    name = lambda owner, i: owner if len(values) == 1 else f"{owner} {table.names[i] or i + 1}"
    top = [table.names[i] for i in timeline.columns] + [name(o, i) for o in places for i in values]
    return replace(
        table,
        rows=[(*moment, *row) for moment, row in rows.items()],
        lines=lines,
        kinds=[table.kinds[i] for i in origins],
        headers=[top, *([header[i] for i in origins] for header in table.headers)],
        short={},
        units={k: table.units[i] for k, i in enumerate(origins) if i in table.units},
    )


def _moments(table: Table, timeline: Timeline) -> list[tuple[str, ...]]:
    return list(zip(*map(table.column, timeline.columns)))
