"""Numbers and facts as text."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np


def with_interval(value: float, interval: Any) -> str:
    """With as many digits as the interval supports."""
    if interval is None or not interval[1] > interval[0]:
        return f"{value:.4g}"
    last = int(np.floor(np.log10(interval[1] - interval[0]))) - 1
    digits = lambda x: int(np.clip(np.floor(np.log10(abs(x) or 1)) - last + 1, 1, 9))
    show = lambda x: f"{float(f'{round(x, -last) + 0.0:.{digits(x)}g}'):.9g}"
    return f"{show(value)} [{show(interval[0])}, {show(interval[1])}]"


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
