"""Many decaying responses at once."""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import decay

_ROWS = 64  # in a block
_FEW = 400  # times × starts, up to which blocks cost more than they save


def tails(times: Array, starts: Array, states: Array, rates: Array, amplitudes: Array) -> Array:
    """(n, times, starts): Σ amplitudes × states[j] × exp(−rates (t − starts[j])), after each start.

    Within a block of times from t₀ on, exp(−r (t − s)) = exp(−r (t − t₀)) exp(−r (t₀ − s)), so all
    the earlier starts take one matrix product. `starts` are in order.
    """
    if len(times) * len(starts) <= _FEW:
        lags = times - starts[:, None]
        fading = decay(np.maximum(lags, 0)[:, None] * rates[:, None])
        return (amplitudes * states[:, None] @ fading * (lags > 0)[:, None]).transpose(1, 2, 0)
    values = np.zeros((len(amplitudes), len(times), len(starts)), rates.dtype)
    size = max(_ROWS, 2 * len(times) // max(len(starts), 1) // 8)
    for first in range(0, len(times), size):
        block = times[first : first + size]
        earlier, within = np.searchsorted(starts, block[[0, -1]])
        if earlier:
            carried = states[:earlier] * decay(np.outer(block[0] - starts[:earlier], rates))
            fading = decay(np.outer(block - block[0], rates))
            values[:, first : first + size, :earlier] = fading @ (
                amplitudes[:, :, None] * carried.T
            )
        for j in range(earlier, within):
            row = int(np.searchsorted(block, starts[j], "right"))
            fading = decay(np.outer(rates, block[row:] - starts[j]))
            values[:, first + row : first + size, j] = amplitudes * states[j] @ fading
    return values
