"""Levels that repeat, such as on and off."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.tuning import tuned
from fem_source._inverse.history.steps import StepQ

_FEWEST_SAVED = 2  # parameters: a single pair of close levels may be chance
_MANY = 100  # steps: with so many, the first-order ranking is safe, and trials are slow
_TRIALS, _MOST_LEVELS = 3, 10


def with_repeats(fit: Fit) -> Fit:
    """With equal levels tied together, and any that are off at zero, if the score then improves."""
    q = fit.q
    if not isinstance(q, StepQ) or len(q.levels) <= _FEWEST_SAVED:
        return fit
    local, count = fit.linearised, len(q.levels)
    directions = local.directions[:count]
    covariance = directions @ local.covariance[local.split :, local.split :] @ directions.T
    best, least = fit, fit.absolute_score
    for repeats in _groupings(q.levels, covariance, fit.price)[: _TRIALS if count < _MANY else 1]:
        trial = tuned(fit.changed(q=_tied(q, repeats)).refined(12, 0.1))
        if (score := trial.absolute_score + _naming(repeats)) < least:
            best, least = trial, score
    return best


def _naming(repeats: Array) -> float:
    """What it costs to say which level each step has, given that it differs from the last."""
    count, levels = len(repeats), repeats.shape[1] + (not repeats.any(axis=1).all())
    return 2 * (count - levels) * float(np.log(max(levels - 1, 1)))


def _groupings(levels: Array, covariance: Array, price: float) -> list[Array]:
    """Likely `repeats`, best first."""
    # The scale that p and q share is fixed, which leaves the levels' covariance singular.
    variances = np.diag(covariance) + 1e-12 * abs(levels).max() ** 2
    precision = np.linalg.inv(covariance + np.diag(1e-6 * variances))
    ranked: list[tuple[float, int, Array]] = []
    for groups in _clusters(levels, 1 / variances):
        every = 1.0 * (groups[:, None] == np.unique(groups))
        for repeats in every, every[:, every[abs(levels).argmin()] == 0]:
            if 0 < repeats.shape[1] <= len(levels) - _FEWEST_SAVED:
                weighted = repeats.T @ precision
                miss = levels - repeats @ np.linalg.solve(weighted @ repeats, weighted @ levels)
                cost = (
                    miss @ precision @ miss
                    + _naming(repeats)
                    - price * (len(levels) - repeats.shape[1])
                )
                ranked.append((cost, len(ranked), repeats))
    return [repeats for cost, _, repeats in sorted(ranked) if cost < 0]


def _clusters(levels: Array, weights: Array) -> Iterator[Array]:
    """Each level's group, as neighbours are merged by Ward's rule, from a few groups on."""
    order = np.argsort(levels)
    firsts = np.arange(len(levels))
    while len(firsts):
        if len(firsts) <= _MOST_LEVELS:
            yield (np.searchsorted(firsts, np.argsort(order), "right") - 1)
        totals = np.add.reduceat(weights[order], firsts)
        means = np.add.reduceat((weights * levels)[order], firsts) / totals
        costs = np.diff(means) ** 2 / (1 / totals[1:] + 1 / totals[:-1])
        firsts = np.delete(firsts, costs.argmin() + 1) if len(costs) else firsts[:0]


def _tied(q: StepQ, repeats: Array) -> StepQ:
    """Neighbours with the same level become one step."""
    levels = repeats @ (q.levels @ repeats / repeats.sum(axis=0))
    kept = np.diff(levels, prepend=0) != 0
    pinned = q.pinned and bool(kept[0])
    return replace(
        q, starts=q.starts[kept], levels=levels[kept], repeats=repeats[kept], pinned=pinned
    )
