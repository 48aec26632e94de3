"""A long record holds far fewer independent numbers than samples, so it is fitted by its means.

The model's means over the same bins are exact, so a switch inside a bin keeps its time.
"""

import numpy as np
from scipy.ndimage import median_filter

from fem_source._base.types import Array
from fem_source._inverse.data.screening import turns

_FEWEST_BINS, _BINS_PER_TURN = 700, 25
_SMALLEST_BIN = 3  # samples; binning fewer is not worth what it blurs
_PAUSE = 10  # times the usual gap nearby: no bin spans a longer one


def bin_size(values: Array, used: Array) -> int:
    most = max(len(turns(row[rows])) for row, rows in zip(values, used))
    size = values.shape[1] // max(_FEWEST_BINS, _BINS_PER_TURN * most)
    return size if size >= _SMALLEST_BIN else 1


def bounds(times: Array, size: int) -> tuple[Array, Array]:
    """Each bin's first row, and (2, bins): the times from which and to which it reaches."""
    cells = _cells(times)
    runs = np.concatenate([[0], np.flatnonzero(cells[0, 1:] > cells[1, :-1]) + 1, [len(times)]])
    firsts = np.concatenate(
        [np.linspace(a, b, -(-(b - a) // size), endpoint=False) for a, b in zip(runs, runs[1:])]
    )
    firsts = firsts.round().astype(int)
    lasts = np.append(firsts[1:], len(times)) - 1
    return firsts, np.array([cells[0, firsts], cells[1, lasts]])


def means(times: Array, values: Array, used: Array, firsts: Array) -> tuple[Array, Array]:
    """Over time, with gaps bridged; and whether most of each bin's readings were there."""
    widths = np.diff(_cells(times), axis=0)[0]
    bridged = [
        np.interp(times, times[rows], row[rows]) if rows.any() else 0 * times
        for row, rows in zip(values, used)
    ]
    total = np.add.reduceat(widths, firsts)
    share = np.add.reduceat(used * widths, firsts, axis=1) / total
    return np.add.reduceat(np.array(bridged) * widths, firsts, axis=1) / total, share > 0.5


def _cells(times: Array) -> Array:
    """(2, samples): the time that each sample stands for, which is half way to its neighbours."""
    gaps = np.diff(times)
    usual = median_filter(gaps, 15, mode="mirror")
    is_pause, middles = gaps > _PAUSE * usual, times[:-1] + gaps / 2
    before = np.where(is_pause, times[1:] - usual / 2, middles)
    after = np.where(is_pause, times[:-1] + usual / 2, middles)
    return np.array(
        [np.append(times[0] - usual[0] / 2, before), np.append(after, times[-1] + usual[-1] / 2)]
    )
