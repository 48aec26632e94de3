"""Say what was read from a table."""

import numpy as np

from fem_source._base.numbers import labelled
from fem_source._files.tables import names
from fem_source._files.tables.layout import Table
from fem_source._forward.readings import Readings


def describe(
    title: str,
    table: Table,
    time: list[int],
    sensors: dict[str, int],
    data: Readings,
    units: tuple[str, str] | None,
    notes: list[str],
) -> str:
    """`units` says how the times were written, and in what they are now; if that is known."""
    seconds, (unit, suffix) = data.times, (units[0], f" {units[1]}") if units else (None, "")
    gaps = np.diff(seconds)
    origin = f"column{'s' * (len(time) > 1)} {table.titles(time)}" if time else "the interval"
    span = f"{len(seconds)} samples from {seconds[0]:g} to {seconds[-1]:g}{suffix}"
    if len(gaps):
        span += f", every {np.median(gaps):.6g}{suffix}"
        if gaps.max() > 1.05 * gaps.min():
            span += f" (from {gaps.min():.3g} to {gaps.max():.3g})"
    facts = [("time", f"{origin}, {unit or 'with no unit'}"), ("span", span)]
    for (label, index), column, limits in zip(sensors.items(), data.values.T, data.below.T):
        text, there = f"column {table.title(index)}", column[np.isfinite(column)]
        text += "".join(f" in {unit}" for unit in unit_in(table.labels(index)))
        text += f", from {there.min():.6g} to {there.max():.6g}" if len(there) else ""
        below = int(np.isfinite(limits).sum())
        missing = len(column) - len(there) - below
        text += f", {below} below a detection limit" * (below > 0)
        facts.append((label, text + f", {missing} missing" * (missing > 0)))
    unused = [i for i in range(len(table.kinds)) if i not in (*time, *sensors.values())]
    unused = [i for i in unused if table.kinds[i] != "missing" or table.names[i]]
    skipped = [f"column{'s' * (len(unused) > 1)} {table.titles(unused)}"] * bool(unused)
    if table.skipped:
        skipped.append(f"{table.skipped} line(s) of titles, comments or text")
    facts += [("skipped", "; ".join(skipped))] * bool(skipped) + [("note", note) for note in notes]
    return "\n".join([f"Read from {title}:", *labelled(facts)])


def unit_in(labels: list[str]) -> list[str]:
    bracketed = [unit for label in labels for unit in names.in_brackets(label)]
    return (bracketed or [label for label in labels[1:] if names.is_any_unit(label)])[:1]
