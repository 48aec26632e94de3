"""Many decaying responses at once.

After the latest start s₀, exp(−r (t − s)) = exp(−r (t − s₀)) exp(−r (s₀ − s)), so all the earlier
starts take one matrix product. `starts` are in order.
"""

from collections.abc import Iterator

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import fading

_FADED, _FLUSH = 1e-60, 8  # and after how many starts that is made 0, before it is denormal


def tails(times: Array, starts: Array, states: Array, rates: Array, amplitudes: Array) -> Array:
    """(n, times, starts): Σ amplitudes × states[j] × exp(−rates (t − starts[j])), after each."""
    values = np.zeros((len(amplitudes), len(times), len(starts)), rates.dtype)
    for rows, left, carried in _pieces(times, starts, states, rates):
        if len(left) < len(carried):
            np.matmul(amplitudes[:, None] * left, carried.T, out=values[:, rows, : len(carried)])
        else:
            np.matmul(left, amplitudes[:, :, None] * carried.T, out=values[:, rows, : len(carried)])
    return values


def tail_sums(times: Array, starts: Array, states: Array, rates: Array, weights: Array) -> Array:
    """(n, rates): the transpose of `tails`, for weights (n, times, starts)."""
    sums = np.zeros((*weights.shape[:2], len(rates)), rates.dtype)
    for rows, left, carried in _pieces(times, starts, states, rates):
        sums[:, rows] = weights[:, rows, : len(carried)] @ carried * left
    return sums.sum(axis=1)


def _pieces(
    times: Array, starts: Array, states: Array, rates: Array
) -> Iterator[tuple[slice, Array, Array]]:
    """The rows from each start to the next; their fading (rows, rates) since that start; and the
    states (starts so far, rates) as they were then.
    """
    latest = np.searchsorted(starts, times) - 1
    left = fading((times - starts[latest]).clip(min=0), rates)
    first, last = max(int(latest[0]), 0), int(latest[-1])
    carried = states.astype(rates.dtype)
    carried[:first] *= fading(starts[first] - starts[:first], rates)
    edges = np.searchsorted(latest, np.arange(first, last + 2)).tolist()
    steps = fading(np.diff(starts[first : last + 1]), rates)
    for j in range(first, last + 1):
        own, rows = carried[: j + 1], slice(*edges[j - first : j - first + 2])
        if j > first:
            own[:-1] *= steps[j - first - 1]
        if j % _FLUSH == _FLUSH - 1:
            own[abs(own) < _FADED * abs(states[: j + 1])] = 0
        if rows.stop > rows.start:
            yield rows, left[rows], own
