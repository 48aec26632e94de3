"""A column of numbers, elapsed times or timestamps, as seconds."""

import datetime
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._files.tables import names
from fem_source._files.tables.cells import CLOCK, STAMP, kind

_DAY = 86400.0
_ZEROS = str.maketrans("123456789", "0" * 9)
_YEAR_FIRST = None  # an order of a date's fields, beside day first or not


def from_numbers(values: Array, labels: list[str], unit: str | None, start: Any) -> Array:
    """Without a unit, the numbers stay as they are."""
    unit = unit or names.time_unit(labels)
    if unit is not None and unit.lower() not in names.SECONDS:
        raise ValueError(
            f"the unit of time {unit!r} is unknown. Name it with time_unit=: ms, s, min, h or d "
            "(s leaves the numbers as they are)."
        )
    if start is not None and (kind(str(start)) != "number"):
        raise ValueError(f"the times are numbers, so start= must be one too, not {start!r}.")
    return (values - float(start or 0)) * names.SECONDS[(unit or "s").lower()]


def from_clocks(
    cells: Sequence[str], lines: Sequence[int], labels: list[str], unit: str | None, start: Any
) -> Array:
    heading = " ".join(labels).lower()
    if unit is None and ("mm:ss" in heading) != ("h:mm" in heading):
        unit = "min" if "mm:ss" in heading else "h"
    lead = names.SECONDS.get(unit or names.time_unit(labels) or "")
    seconds = np.array([_clock(cell, f"line {line}", lead) for cell, line in zip(cells, lines)])
    if start is None:
        if seconds.max() < _DAY and np.diff(seconds).min(initial=0) < -_DAY / 2:
            raise ValueError(
                f"line {lines[int(np.diff(seconds).argmin()) + 1]}: the clock passes midnight, so "
                f"these are times of day. Pass start={cells[0].strip()!r} to count from there."
            )
        return seconds
    if seconds.max() < _DAY:  # a time of day, which may pass midnight
        seconds[1:] += _DAY * np.cumsum(np.diff(seconds) < -_DAY / 2)
    is_number = isinstance(start, Real) or kind(str(start)) == "number"
    return seconds - (float(start) if is_number else _clock(str(start), "start=", lead))


def from_stamps(
    cells: Sequence[str], lines: Sequence[int], dayfirst: bool | None, start: Any
) -> Array:
    """Counted from `start`, or from the earliest."""
    if start is not None and kind(str(start)) != "stamp":
        raise ValueError(
            f"the times are timestamps, so start= must be one too, such as {cells[0].strip()!r}."
        )
    stamps = [cell.strip() for cell in cells] + ([] if start is None else [str(start).strip()])
    places = lambda i: f"line {lines[i]}" if i < len(lines) else "start="
    shapes = "\n".join(stamps).translate(_ZEROS).split("\n")
    zoned = {shape: bool(m["zone"]) for shape in set(shapes) if (m := STAMP.fullmatch(shape))}
    if len(set(zoned.values())) > 1:
        pair = (
            next(i for i, s in enumerate(shapes) if zoned.get(s) is has) for has in (True, False)
        )
        raise ValueError(
            "{} has a time zone, and {} has none. ".format(*map(places, pair))
            + "Write both in the same way."
        )
    seconds = _iso(stamps)
    if seconds is None:
        seconds = _any_format(stamps, places, dayfirst, len(lines))
    return seconds - seconds.min() if start is None else seconds[:-1] - seconds[-1]


def _iso(stamps: list[str]) -> Array | None:
    import pandas

    if not re.match(r"\d{4}-\d\d-\d\d", stamps[0]):
        return None
    moments = pandas.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce")
    return None if moments.hasnans else np.asarray((moments - moments[0]).total_seconds())


def _any_format(stamps: list[str], places: Any, dayfirst: bool | None, rows: int) -> Array:
    dates: dict[str, int] = {}  # each with the first row that has it
    known: dict[str, float] = {}  # the seconds of the text after a date
    which, seconds, cut = [], [], 0
    for i, stamp in enumerate(stamps):
        if stamp[:cut] not in dates or stamp[cut:] not in known:
            match = STAMP.fullmatch(stamp)
            if match is None:
                raise ValueError(f"{places(i)}: {stamp[:40]!r} is not a timestamp. Correct it.")
            cut, clock = match.end("date"), match["clock"] or "0:00"
            dates.setdefault(stamp[:cut], i)
            known[stamp[cut:]] = _clock(clock, places(i), 3600.0) - _offset(match["zone"])
        which.append(dates[stamp[:cut]])
        seconds.append(known[stamp[cut:]])
    clocks = np.array(seconds)

    readings, failures = [], []
    # Two digits in front may be the year, if no other order gives times that follow on.
    follows_on = lambda t: (
        (np.diff(t[:rows]) > -_DAY).all() and np.diff(t).max(initial=0) < 360 * _DAY
    )
    for order in {None: (False, True, _YEAR_FIRST), False: (False, _YEAR_FIRST), True: (True,)}[
        dayfirst
    ]:
        days = np.zeros(len(stamps))
        days[list(dates.values())] = [_day(date, order, dayfirst is None) for date in dates]
        times = (days[which] - days[0]) * _DAY + clocks
        if np.isnan(days).any():
            failures.append(int(np.isnan(days).argmax()))
        elif order is not _YEAR_FIRST:
            readings.append(times)
        elif follows_on(times) and not any(map(follows_on, readings)):
            readings = [times]
    if not readings:
        i = max(failures)
        raise ValueError(
            f"{places(i)}: {stamps[i]!r} is not a valid date. Correct it, or check dayfirst=."
        )
    ordered = [times for times in readings if (np.diff(times[:rows]) > 0).all()] or readings
    if (ordered[0] != ordered[-1]).any():
        i = int((ordered[0] != ordered[-1]).argmax())
        raise ValueError(
            f"{places(i)}: in {stamps[i]!r} the day and the month could be either way round. "
            "Pass dayfirst=True or dayfirst=False."
        )
    return ordered[0]


def _day(date: str, dayfirst: bool | None, guessing: bool) -> float:
    """The day's number, or NaN if it is no date in this order."""
    from dateutil import parser

    date = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", date, flags=re.IGNORECASE)
    fields = re.findall(r"\w+", date)
    year_leads = fields[0].isdigit() and (len(fields[0]) == 4 or dayfirst is _YEAR_FIRST)
    if year_leads and len(fields[-1]) > 2:
        return np.nan
    dayfirst = not year_leads and (dayfirst or (guessing and "." in date))
    try:
        order = {"dayfirst": dayfirst, "yearfirst": year_leads}
        day: datetime.datetime = parser.parse(" ".join(fields), ignoretz=True, **order)
    except (ValueError, OverflowError):
        return np.nan
    # dateutil swaps day and month unasked when that makes a valid date.
    swapped = (
        date[0].isdigit()
        and fields[1].isdigit()
        and int(fields[int(dayfirst or year_leads)]) != day.month
    )
    return np.nan if swapped else day.toordinal()


def _offset(zone: str | None) -> float:
    if zone is None:
        return 0.0
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if zone[0] == "-" else 1) * (3600.0 * int(digits[:2]) + 60 * int(digits[2:]))


def _clock(cell: str, place: str, lead: float | None) -> float:
    """`lead` is the length of the first field's unit, for when there are only two fields."""
    match = CLOCK.fullmatch(cell.strip())
    if match is None or int(match["m"]) > 59 or int(match["s"] or 0) > 60:
        raise ValueError(f"{place}: {cell[:40]!r} is not a time such as 01:02:03. Correct it.")
    sign, days, first, second, third, fraction, half = match.groups()
    hours = int(first) % 12 + 12 * (half[0] in "pP") if half else int(first)
    part = float(f".{fraction[1:]}") if fraction else 0.0
    if third is not None:
        seconds = 3600 * hours + 60 * int(second) + int(third) + part
    else:
        lead = 3600.0 if half else lead or (60.0 if fraction else None)
        if lead not in (60.0, 3600.0):
            raise ValueError(
                f"{place}: {cell.strip()!r} may be hours:minutes or minutes:seconds. "
                'Name the first field with time_unit="h" or time_unit="min".'
            )
        seconds = lead * hours + lead / 60 * (int(second) + part)
    return (-1 if sign else 1) * (seconds + _DAY * int(days or 0))
