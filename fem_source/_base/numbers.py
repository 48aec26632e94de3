"""Numbers as text."""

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
