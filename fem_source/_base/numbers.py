"""Numbers and facts as text."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np


def with_interval(value: float, interval: Any, more: int = 0) -> str:
    """With as many digits as the interval supports, and so many `more`."""
    if interval is None or not interval[1] > interval[0]:
        return f"{value:.{4 + more}g}"
    last = int(np.floor(np.log10(interval[1] - interval[0]))) - 1 - more
    digits = lambda x: int(np.clip(np.floor(np.log10(abs(x) or 1)) - last + 1, 1, 15))
    show = lambda x: f"{float(f'{round(x, -last) + 0.0:.{digits(x)}g}'):.15g}"
    return f"{show(value)} [{show(interval[0])}, {show(interval[1])}]"


def distinct(values: Any, intervals: Any) -> list[str]:
    """Of increasing values, with enough digits that they still increase."""
    intervals = [None] * len(values) if intervals is None else intervals
    more = np.zeros(len(values), dtype=int)
    for _ in range(12):
        texts = list(map(with_interval, values, intervals, more.tolist()))
        shown = [float(text.split()[0]) for text in texts]
        clashes = np.flatnonzero((np.diff(shown) <= 0) & (np.diff(values) > 0))
        if len(clashes) == 0:
            break
        more[np.union1d(clashes, clashes + 1)] += 1
    return texts


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def labelled(facts: Iterable[tuple[str, str]]) -> list[str]:
    """Each text beside its label, wrapped."""
    facts = list(facts)
    width = max([11, *(len(label) for label, _ in facts)]) + 2
    return [
        textwrap.fill(
            text, 92, initial_indent=f"  {label:<{width}}", subsequent_indent=" " * (width + 2)
        )
        for label, text in facts
    ]
