"""Which columns hold the time. All that could are weighed, and a close call is put to the user."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._files.tables import cells, names, times
from fem_source._files.tables.layout import Table

# The parts into which a time may be split, from the largest, with the names that they go by.
_PARTS = {
    "year": "year|yr|yy|yyyy|jahr|année|año",
    "month": "month|mon|mo|mm|monat|mois|mes",
    "day": "days?|dd|dy|doy|day.of.year|julian.day|tag|jour|día",
    "hour": "hours?|hr|hh|h|stunde|heure|hora",
    "minute": "minutes?|min|mi|mn|mm|minuto",
    "second": "seconds?|secs?|ss|s|sekunde|seconde|segundo",
}
_SPANS = {"month": 13, "day": 367, "hour": 25, "minute": 60, "second": 61}  # each is less
_FRACTIONS = {
    1e-3: r"ms(ecs?)?|milli.?s(ec(ond)?s?)?",
    1e-6: r"[uµμ]s(ecs?)?|micro.?s(ec(ond)?s?)?",
    1e-9: r"ns(ecs?)?|nano.?s(ec(ond)?s?)?",
    1.0: r"frac(tion(al)?)?(.(of.)?(a.)?sec(ond)?s?)?|sub.?sec(ond)?s?",
}
_SAMPLE, _LONG_SAMPLE = 400, 5000  # rows, by which a column is judged; and two clocks compared
_NOTICEABLE = 0.02  # of the time between samples


@dataclass(frozen=True)
class Timeline:
    """The time is the sum of these parts, each a column."""

    parts: dict[str, int]  # "whole", which is a number, clock or stamp; or those of _PARTS; "clock"
    fraction: tuple[int, float] | None = None  # of a second: its column and its unit

    def packed(self) -> "Timeline":
        """For a table that begins with just its columns."""
        fraction = self.fraction and (len(self.parts), self.fraction[1])
        return Timeline({part: k for k, part in enumerate(self.parts)}, fraction)

    @property
    def columns(self) -> list[int]:
        return [*self.parts.values(), *(self.fraction or ())[:1]]


@dataclass(frozen=True)
class Reading:
    """The user's options for reading a time."""

    mark: str = "."
    unit: str | None = None
    start: Any = None
    dayfirst: bool | None = None


def choose(table: Table, wanted: int | None, taken: list[int], sensors: int | None) -> Timeline:
    found = candidates(table)
    if wanted is not None:
        return next((t for t in found if wanted in t.parts.values()), Timeline({"whole": wanted}))
    found = [t for t in found if not set(t.columns) & set(taken)] or found
    ranks = [_rank(table, timeline) for timeline in found]
    best = [timeline for timeline, rank in zip(found, ranks) if rank == max(ranks)]
    if max(ranks)[0] > 0:
        rivals = [other for other in best[1:] if _disagree(table, best[0], other)]
    else:
        empty = [i for i, kind in enumerate(table.kinds) if kind == "missing"]
        if named := [i for i in empty if names.time_likeness(table.labels(i)) > 1]:
            raise ValueError(
                f"the column {table.title(named[0])} holds no times. Give the time between "
                "samples with interval=."
            )
        best = [t for t in found if not is_counter(table, t.columns[0])] or found
        _refuse_a_stand_in(table, best[0].columns[0])
        rivals = _likelier(table, best, sensors)
    if rivals:
        raise ValueError(
            f"line {table.header_line or table.lines[0]}: the time could be column "
            f"{table.title(best[0].columns[0])} or {table.title(rivals[0].columns[0])}. "
            "Say which, with time=."
        )
    return best[0]


def finer(table: Table, chosen: Timeline) -> Timeline | None:
    """Another clock that agrees with a coarse one, and shows times between its ticks."""
    if table.kinds[chosen.columns[0]] == "number" and len(chosen.columns) == 1:
        return None
    for other in candidates(table):
        index = other.columns[0]
        has_unit = table.kinds[index] != "number" or names.time_unit(table.labels(index))
        if other == chosen or not (has_unit and is_timed(table, other)):
            continue
        coarse, fine = (t - t[0] for t in (trial(table, c, _LONG_SAMPLE) for c in (chosen, other)))
        steps, gap = np.diff(fine), abs(coarse - fine).max()
        tick = 60 if not (coarse % 60).any() else 1 if not (coarse % 1).any() else 0
        is_rising = len(steps) and steps.min() > 0
        if is_rising and _NOTICEABLE * np.median(steps) < gap < tick:
            return other
    return None


def _refuse_a_stand_in(table: Table, index: int) -> None:
    """No column of values claims to be the time, so the one that is first would be taken for it."""
    for other, kind in enumerate(table.kinds):
        column = [row[other].strip() for row in table.rows[:_SAMPLE]]
        is_named = names.time_likeness(table.labels(other)) > 1
        is_like_one = all(re.search(r"\d[-:/]\d.*\d|\d[dhms] ?\d", cell) for cell in column)
        if kind == "text" and len(set(column)) > 1 and (is_named or is_like_one):
            raise ValueError(
                f"line {table.lines[0]}: the column {table.title(other)} seems to hold the time, "
                f"but {column[0][:40]!r} is no time that can be read. Write it as a number, as "
                "01:02:03 or as 2026-01-31 01:02:03; or give even samples their interval=."
            )
    labels = table.labels(index)
    if names.temperature_unit(labels) or names.flux_unit(labels):
        raise ValueError(
            f"line {table.header_line}: no column holds the time, and {table.title(index)} holds "
            "readings. Give the time between samples with interval=, or name the column with time=."
        )


def candidates(table: Table) -> list[Timeline]:
    """Times that are split over columns, and each other column of values, from the left."""
    split = _split(table)
    alone = [i for i, kind in enumerate(table.kinds) if kind in cells.VALUES]
    found = [split] * bool(split) + [{"whole": i} for i in alone if i not in split.values()]
    timelines = [Timeline(parts, _fraction(table, parts)) for parts in found]
    joined = {timeline.fraction[0] for timeline in timelines if timeline.fraction}
    return sorted(
        (t for t in timelines if t.columns[0] not in joined), key=lambda t: min(t.columns)
    )


def is_timed(table: Table, timeline: Timeline) -> bool:
    """Whether it is some time, rather than a sensor's readings."""
    labels = table.labels(timeline.columns[0])
    return (
        len(timeline.columns) > 1
        or names.time_likeness(labels) > 1
        or names.time_unit(labels) in names.SECONDS
        and _rank(table, timeline)[0] > 0
    )


def is_counter(table: Table, index: int) -> bool:
    column = [row[index].strip() for row in table.rows[:_SAMPLE]]
    if not table.headers or not names.is_counter_name(table.names[index]):
        return False
    values = _sampled(table, index)
    is_whole = all(cell.isdigit() for cell in column) or (values % 1 == 0).all()
    return bool(is_whole and (table.names[index] or (np.diff(values) == 1).all()))


def seconds(table: Table, timeline: Timeline, reading: Reading) -> Array:
    parts, lines = timeline.parts, table.lines
    number = lambda index: _numbers(table, index, reading.mark)
    index, clocks = timeline.columns[0], parts.get("clock")
    extra = np.zeros(len(lines))
    if timeline.fraction:
        extra += timeline.fraction[1] * number(timeline.fraction[0])
    for part in parts.keys() & {"day", "hour", "minute", "second"}:
        extra += names.SECONDS[part] * (number(parts[part]) - (part == "day" and "year" in parts))
    if "year" in parts:
        years = number(parts["year"])
        months = number(parts["month"]) if "month" in parts else np.ones(len(lines))
        column = [f"{y + 2000 * (y < 100):.0f}-{m:02.0f}-01" for y, m in zip(years, months)]
    elif "whole" in parts:
        column = table.column(index)
    else:
        clock = lambda: times.from_clocks([str(reading.start)], [0], [], "h", 0)[0]
        is_clock = cells.kind(str(reading.start)) == "clock"
        return extra - clock() if is_clock else times.from_numbers(extra, [], None, reading.start)
    if "year" in parts or table.kinds[index] == "stamp":
        if clocks is not None:
            dates = {cell: _date(cell) for cell in set(column)}
            column = [f"{dates[a]} {b.strip()}" for a, b in zip(column, table.column(clocks))]
        found = times.from_stamps(column, lines, reading.dayfirst, reading.start) + extra
        return found - found.min() * (reading.start is None)
    options = table.labels(index), reading.unit, reading.start
    if table.kinds[index] == "clock":
        return times.from_clocks(column, lines, *options) + extra
    _refuse_packed_clock(values := number(index), table, index)
    return times.from_numbers(values, *options) + extra


def _split(table: Table) -> dict[str, int]:
    """A date with a clock, in whatever pieces; empty if no time is split."""
    parts: dict[str, int] = {}
    for index, name in enumerate(table.names):
        is_part = lambda part: re.fullmatch(_PARTS[part], names.without_unit(name), re.IGNORECASE)  # noqa: B023
        fits = [part for part in _PARTS if part not in parts and is_part(part)]
        if fits and table.kinds[index] == "number":
            parts[fits[-1] if "hour" in parts else fits[0]] = index
    dates = [i for i, kind in enumerate(table.kinds) if kind == "stamp" and _is_date(table, i)]
    clocks = [i for i, kind in enumerate(table.kinds) if kind == "clock"]
    if dates and "year" not in parts:
        parts = {"whole": dates[0], **{p: i for p, i in parts.items() if p not in ("month", "day")}}
    if clocks and (dates or {"year", "day"} <= parts.keys()):
        parts = {p: i for p, i in parts.items() if p in ("whole", "year", "month", "day")}
        parts["clock"] = min(clocks, key=lambda i: abs(i - max(parts.values()) - 0.1))
    # The same time in several units is no split one: all parts but the last are whole numbers.
    order = [part for part in _PARTS if part in parts]
    values = {part: _sampled(table, parts[part]) for part in order}
    is_sound = all((values[part] % 1 == 0).all() for part in order[:-1]) and all(
        ((values[part] >= 0) & (values[part] < _SPANS[part])).all() for part in order[1:]
    )
    has_gap = (
        "second" in parts and "minute" not in parts or "month" in parts and "year" not in parts
    )
    if len(parts) < 2 or has_gap or not is_sound:
        return {}
    return {part: parts[part] for part in ("whole", *order, "clock") if part in parts}


def _fraction(table: Table, parts: dict[str, int]) -> tuple[int, float] | None:
    """A column with the fraction of a second that these parts lack."""
    last = list(parts.values())[-1]
    is_seconds = table.kinds[last] != "number" or "second" in parts
    if not is_seconds and names.time_unit(table.labels(last)) not in (
        "s",
        "sec",
        "secs",
        "seconds",
    ):
        return None
    own = r"[.,]0*[1-9]" if table.kinds[last] == "number" else r":\d\d([.,]|:(?=\d{3}))0*[1-9]"
    if any(re.search(own, row[last]) for row in table.rows[:_SAMPLE]):
        return None
    for index, name in enumerate(table.names):
        for unit, pattern in _FRACTIONS.items():
            if table.kinds[index] == "number" and re.fullmatch(
                pattern, name.strip("()[] "), re.IGNORECASE
            ):
                values = unit * _sampled(table, index)
                if not ((values < 0) | (values >= 1)).any():
                    return index, unit
    return None


def _rank(table: Table, timeline: Timeline) -> tuple[int, int, int]:
    """Whether it claims to be a time and changes; how strong the claim is; how well it rises."""
    index = timeline.columns[0]
    is_typed = len(timeline.columns) > 1 or table.kinds[index] != "number"
    claim = 3 if is_typed else names.time_likeness(table.labels(index))
    steps = np.diff(trial(table, timeline))
    rises = int((steps >= 0).all() and steps.any()) + int((steps > 0).all())
    changes = len({tuple(row[i] for i in timeline.columns) for row in table.rows[:_SAMPLE]}) > 1
    if claim == 1 and not rises or claim == 0:
        return 0, 0, 0
    if names.time_unit(table.labels(index)) in names.SECONDS:
        claim = max(claim, 2)
    return 1 + changes, claim, rises


def _disagree(table: Table, first: Timeline, second: Timeline) -> bool:
    """By more than a sample, in the time since the first row."""
    a, b = (t - t[0] for t in (trial(table, first), trial(table, second)))
    slack = min(np.diff(a).max(initial=0), np.diff(b).max(initial=0))
    has_unit = lambda t: (
        table.kinds[t.columns[0]] != "number" or names.time_unit(table.labels(t.columns[0]))
    )
    if has_unit(first) and not has_unit(second) and b[-1]:
        b = b * a[-1] / b[-1]
    return bool(abs(a - b).max() > slack)


def _likelier(table: Table, found: list[Timeline], sensors: int | None) -> list[Timeline]:
    """Where no name tells, the first column is the time, unless another looks more like it."""
    first, *others = (np.diff(_sampled(table, timeline.columns[0])) for timeline in found)
    is_even = lambda steps: len(steps) > 2 and 0 < steps.max() < 1.02 * steps.min()
    if (first == 1).all() and sensors is not None and len(others) > sensors:  # it may be a counter
        return [timeline for timeline, steps in zip(found[1:], others) if (steps > 0).all()]
    is_likelier = lambda steps: (
        is_even(steps) or (steps > 0).all() and (first < 0).mean() > 0.2 and len(steps) > 2
    )
    return (
        [] if is_even(first) else [t for t, steps in zip(found[1:], others) if is_likelier(steps)]
    )


def trial(table: Table, timeline: Timeline, rows: int = _SAMPLE) -> Array:
    """The first rows' seconds, with any doubt settled somehow; NaN if they cannot be read."""
    head = table.head(rows)
    for reading in Reading(), Reading(",", dayfirst=True), Reading(unit="min", dayfirst=False):
        with suppress(ValueError):
            return seconds(head, timeline, reading)
    return np.full(len(head.rows), np.nan)


def _sampled(table: Table, index: int) -> Array:
    for mark in ".,":
        with suppress(ValueError):
            return _numbers(table.head(_SAMPLE), index, mark)
    return np.full(min(len(table.rows), _SAMPLE), np.nan)


def _numbers(table: Table, index: int, mark: str) -> Array:
    try:
        values = cells.numbers(table.column(index), table.lines, table.title(index), mark, set())
    except ValueError as error:  # a time cannot be missing, so drop that advice
        raise ValueError(str(error).split(", or if it marks")[0] + ".") from None
    if np.isnan(values).any():
        raise ValueError(f"line {table.lines[np.isnan(values).argmax()]} has no time. Fill it in.")
    return values


def _date(cell: str) -> str:
    return cell.strip().removesuffix(" 00:00:00")


def _is_date(table: Table, index: int) -> bool:
    return not any(":" in _date(row[index]) for row in table.rows[:_SAMPLE])


def _refuse_packed_clock(values: Array, table: Table, index: int) -> None:
    """1059, 1100 is a clock without its colon: it skips 40 at every hundred, and only there."""
    steps, crosses = np.diff(values), np.diff(values // 100) > 0
    if (values % 100 < 60).all() and crosses.any() and (~crosses).sum() > 2:
        usual = steps[~crosses]
        if np.ptp(usual) == 0 and np.isin(steps[crosses] - usual[0], (40, 4040)).all():
            raise ValueError(
                f"line {table.lines[crosses.argmax() + 1]}: column {table.title(index)} looks like "
                "a clock without its colons. Write it with them, or give interval=."
            )
