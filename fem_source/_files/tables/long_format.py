"""Tables with a row for each time and sensor, or a column of time for each sensor."""

import re
from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._files.tables import names
from fem_source._files.tables import timeline as timelines
from fem_source._files.tables.cells import kind
from fem_source._files.tables.layout import Table
from fem_source._files.tables.timeline import Timeline

_SENSOR = re.compile(
    r"sensor|chan(nel)?\b|patch|probe|station|location|well|entity|device", re.IGNORECASE
)
_MOST_SENSORS = 1000
_ALIKE = 3  # a ratio of the spans of two sensors' times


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
        if index not in numeric or is_named:
            changes = np.array(column[1:]) != np.array(column[:-1])
            are_in_blocks = changes.sum() == len(set(column)) - 1
            if are_in_blocks and (is_named and is_narrow or _starts_anew(table, timeline, changes)):
                return index
    return None


def _starts_anew(table: Table, timeline: Timeline, changes: Array) -> bool:
    """Whether the time runs backwards somewhere, and only where the label changes."""
    backward = np.diff(timelines.trial(table, timeline, len(table.rows))) < 0
    return bool(backward.any() and changes[backward].all())


def from_pairs(table: Table) -> tuple[Table, Timeline] | None:
    """If each group of readings follows a time of its own: the same, with a row for each time."""
    found = [t for t in timelines.candidates(table) if timelines.is_timed(table, t)]
    firsts = [t.columns[0] for t in found if len(t.columns) == 1]
    forms = {(table.kinds[i], names.time_unit(table.labels(i))) for i in firsts}
    spans = [range(a + 1, b) for a, b in zip(firsts, [*firsts[1:], len(table.kinds)])]
    groups = [[i for i in span if table.kinds[i] == "number"] for span in spans]
    is_paired = len(firsts) == len(found) > 1 and len(forms) == 1 and all(groups)
    is_paired &= len(set(map(len, groups))) == 1
    if not is_paired or all(table.column(i) == table.column(firsts[0]) for i in firsts):
        return None
    own = (timelines.trial(_filled(table, t.columns[0]), t, len(table.rows)) for t in found)
    durations = [np.ptp(times) for times in own if len(times)]
    if not max(durations) < _ALIKE * min(durations):  # they time different things
        return None
    rows, lines = [], []
    for first, group in zip(firsts, groups):
        origins = dict.fromkeys(firsts, first) | {i: i for i in group}
        for row, line in zip(table.rows, table.lines):
            if any(kind(row[i]) != "missing" for i in group):
                rows.append(tuple(row[origins[i]] if i in origins else "" for i in range(len(row))))
                lines.append(line)
    return replace(table, rows=rows, lines=lines), found[0]


def _filled(table: Table, index: int) -> Table:
    return replace(table, rows=[row for row in table.rows if kind(row[index]) != "missing"])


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
        for i in range(len(table.kinds))
        if table.kinds[i] == "number"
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
