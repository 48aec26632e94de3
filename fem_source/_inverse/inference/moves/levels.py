"""Levels that are off, or that repeat."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.inference.climb import NEAR, Climb, move
from fem_source._inverse.inference.moves.steps import with_steps
from fem_source._inverse.model import priors
from fem_source._inverse.model.algebra import Cholesky
from fem_source._inverse.model.histories import StepHistory
from fem_source._inverse.model.posterior import Fit

_TRIALS, _MOST_LEVELS = 3, 10


@move()
def tie_levels(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """Groups of levels are ranked by the Savage-Dickey ratio, to first order."""
    ranked: list[tuple[float, int, int, StepHistory]] = []
    for k, q in with_steps(fit, np.inf):
        root = fit.local.root[fit.state.blocks[k].history][: q.heights]
        for groups in _groupings(q.values, 1 / ((root**2).sum(axis=1) + 1e-12)):
            firsts = np.unique(groups, return_index=True)[1][groups + (groups < 0).any()]
            ties = np.eye(q.heights) - np.eye(q.heights)[firsts] * (groups >= 0)[:, None]
            ties = ties[ties.any(axis=1)]
            factor, misses = Cholesky(ties @ root @ (ties @ root).T), ties @ q.values
            tied = _tied(q, groups)
            cost = misses @ factor.solve(misses) + factor.log_determinant
            cost += priors.level_groups(tied.groups) - priors.level_groups(q.groups)
            if len(ties) and cost < NEAR / 2:
                ranked.append((cost, len(ranked), k, tied))
    for *_, k, tied in sorted(ranked)[:_TRIALS]:
        yield fit.with_source(k, history=tied)


def _groupings(values: Array, weights: Array) -> Iterator[Array]:
    """Each value's group, as neighbours are merged by Ward's rule; and with the least one off."""
    order, firsts = np.argsort(values), np.arange(len(values))
    while len(firsts) > 1:
        if len(firsts) <= _MOST_LEVELS:
            groups = np.searchsorted(firsts, np.argsort(order), "right") - 1
            yield groups
            least = groups[abs(values).argmin()]
            yield np.where(groups == least, -1, groups - (groups > least))
        totals = np.add.reduceat(weights[order], firsts)
        means = np.add.reduceat((weights * values)[order], firsts) / totals
        costs = np.diff(means) ** 2 / (1 / totals[1:] + 1 / totals[:-1])
        firsts = np.delete(firsts, costs.argmin() + 1)


def _tied(q: StepHistory, of_values: Array) -> StepHistory:
    """Neighbours with the same level become one step. Groups are numbered as they first come."""
    groups = np.append(of_values, -1)[q.groups]
    kept = np.diff(groups, prepend=-1) != 0
    numbers = list(dict.fromkeys(groups[groups >= 0].tolist()))
    values = np.array([q.levels[groups == number].mean() for number in numbers])
    renumbered = np.array([numbers.index(g) if g >= 0 else -1 for g in groups[kept]])
    is_pinned = q.is_pinned and bool(kept[0])
    return replace(q, starts=q.starts[kept], groups=renumbered, values=values, is_pinned=is_pinned)
