"""Levels that repeat, such as on and off."""

from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.tuning import tuned
from fem_source._inverse.history.steps import StepQ

_FEWEST_SAVED = 2  # parameters: a single pair of close levels may be chance
_TRIALS = 3


def with_repeats(fit: Fit) -> Fit:
    """With equal levels tied together, and any that are off at zero, if the score then improves."""
    q = fit.q
    if not isinstance(q, StepQ) or len(q.levels) <= _FEWEST_SAVED:
        return fit
    local, count = fit.linearised, len(q.levels)
    directions = local.directions[:count]
    covariance = directions @ local.covariance[local.split :, local.split :] @ directions.T
    best, least = fit, fit.score
    for repeats in _groupings(q.levels, covariance, fit.price)[:_TRIALS]:
        trial = fit.changed(q=_tied(q, repeats)).refined(12, 0.1)
        # Saying which level each step has costs something too.
        score = trial.score + 2 * count * np.log(max(repeats.shape[1], 1)) * (
            repeats.shape[1] < count / 2
        )
        if score < least:
            best, least = trial, score
    return fit if best is fit else tuned(best)


def _groupings(levels: Array, covariance: Array, price: float) -> list[Array]:
    """Likely `repeats`, best first: the sorted levels, cut at their widest gaps."""
    order, count = np.argsort(levels), len(levels)
    # The scale that p and q share is fixed, which leaves the levels' covariance singular.
    precision = np.linalg.inv(
        covariance + np.diag(1e-6 * np.diag(covariance) + 1e-12 * levels.max() ** 2)
    )
    widest = np.argsort(-np.diff(levels[order]))
    ranked: list[tuple[float, int, Array]] = []
    for cuts in range(min(count, 8)):
        groups = np.empty(count, dtype=int)
        groups[order] = np.append(0, np.cumsum(np.isin(np.arange(count - 1), widest[:cuts])))
        every = 1.0 * (groups[:, None] == np.arange(cuts + 1))
        for repeats in every, np.delete(every, groups[abs(levels).argmin()], axis=1):
            if 0 < repeats.shape[1] <= count - _FEWEST_SAVED:
                shared = np.linalg.solve(
                    repeats.T @ precision @ repeats, repeats.T @ precision @ levels
                )
                miss = levels - repeats @ shared
                ranked.append(
                    (
                        miss @ precision @ miss - price * (count - repeats.shape[1]),
                        len(ranked),
                        repeats,
                    )
                )
    return [repeats for gain, _, repeats in sorted(ranked) if gain < 0]


def _tied(q: StepQ, repeats: Array) -> StepQ:
    """Neighbours with the same level become one step."""
    levels = repeats @ (q.levels @ repeats / repeats.sum(axis=0))
    kept = np.diff(levels, prepend=0) != 0
    pinned = q.pinned and bool(kept[0])
    return replace(
        q, starts=q.starts[kept], levels=levels[kept], repeats=repeats[kept], pinned=pinned
    )
