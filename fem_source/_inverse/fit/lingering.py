"""How much of the noise lingers, and for how long."""

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.record.disturbance import Lingering
from fem_source._inverse.record.record import Record

_SHARES = 1 - np.array([0.85, 0.65, 0.45, 0.25, 0.1, 0.03, 0.008, 0])
_MEMORIES = 9  # to try, from under one interval to the longest
_SUSPICIOUS = 2.5  # standard errors in a mean of autocorrelations, below which nothing lingers
_OWN_PRICE = 9  # in −2 log odds, for a sensor to differ from the rest
_ENOUGH = 20_000  # samples of each sensor


def likely(record: Record, series: list[Array], longest: float) -> tuple[Array, Array, float]:
    """Each sensor's share and memory by maximum likelihood, and the gain over white noise.

    `series` hold, for each sensor's used readings over their deviations, the residuals and then
    samples of their uncertainty: a step of expectation-maximisation. The noise's size is free.
    """
    shares, memories = np.zeros((2, len(series)))
    live = [i for i, columns in enumerate(series) if len(columns) > 8]
    series = [series[i][:_ENOUGH] for i in live]
    if not live or not any(map(_is_suspicious, [*series, np.vstack(series)])):
        return shares, memories, 0.0
    times = [record.times[record.used[i]][:_ENOUGH] for i in live]
    gaps, counts = (
        np.concatenate([np.diff(t, prepend=-np.inf) for t in times]),
        np.array(list(map(len, times))),
    )
    stacked, firsts = np.asfortranarray(np.vstack(series)), np.cumsum(counts) - counts
    interval = float(np.median(gaps))

    def deviances(share: float, memory: float) -> Array:
        model = Lingering(gaps, share, memory)
        squares = np.add.reduceat((model.whiten(stacked) ** 2).sum(axis=1), firsts)
        return counts * np.log(squares) + np.add.reduceat(model.log_variances, firsts)

    tried = np.geomspace(0.8 * interval, max(longest, interval), _MEMORIES)
    trials = np.array([(0, interval), *((share, memory) for share in _SHARES for memory in tried)])
    table = np.array([deviances(*trial) for trial in trials])
    table += _OWN_PRICE * (np.arange(len(table)) != table.sum(axis=1).argmin())[:, None]
    shares[live], memories[live] = trials[table.argmin(axis=0)].T
    return shares, memories, float((deviances(0, interval) - table.min(axis=0)).sum())


def _is_suspicious(columns: Array) -> bool:
    """Whether neighbours, or means of ten, are more alike than chance allows."""
    for block in 1, 10:
        sums = np.add.reduceat(columns, np.arange(0, len(columns), block))
        if np.vdot(sums[1:], sums[:-1]) > _SUSPICIOUS * np.vdot(sums, sums) / len(sums) ** 0.5:
            return True
    return False
