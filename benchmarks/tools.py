"""Timing, and rows of results."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Row:
    """A measured value, with the range that it should lie in."""

    what: str
    value: float
    least: float = -np.inf
    most: float = np.inf

    @property
    def missed(self) -> bool:
        return not self.least <= self.value <= self.most

    def __str__(self) -> str:
        bounds = [f"{s} {b:g}" for s, b in (("≥", self.least), ("≤", self.most)) if np.isfinite(b)]
        verdict = f"{'MISSED' if self.missed else 'met'}: {', '.join(bounds)}" if bounds else ""
        return f"  {self.what:<76}{self.value:>10.3g}   {verdict}"


def seconds(work: Callable[[], Any], repeats: int = 1, budget: float = np.inf) -> float:
    """The median time of a call, repeated until the count or the budget in seconds runs out."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        start = perf_counter()
        work()
        times.append(perf_counter() - start)
    return float(np.median(times))


def peak_memory() -> float:
    """Of this process so far, in GB; for Linux."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
