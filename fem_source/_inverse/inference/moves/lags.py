"""Moves on the lag with which a heater's power follows its switches.

To first order a lag only delays the switches, so no descent leads from none to some.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_source._inverse.inference.climb import Climb, move
from fem_source._inverse.inference.moves.steps import stand_ins, with_steps
from fem_source._inverse.model.histories import StepHistory
from fem_source._inverse.model.places import Compact
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.rig.tolerances import LAG

_PROMISING = 10  # in χ²: the least gain to try a lag for
_DOUBTFUL = 6  # deviations: a lag that is less certain is tried for removal
_SOON = 0.4  # of the usual time between turns: a jump that may be the tail of the one before


@move()
def add_a_lag(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """By the score test. What it adds beyond a delay goes as its square.

    A field can contort to undo almost any lag, so it waits for the far moves.
    """
    for k, q in _prompt(fit):
        if isinstance(fit.sources[k].place, Compact):
            tried = q.usual_lag / 2
            change = q.with_lag(tried).relaxed(fit.record, fit.rig.rates) - fit.state.relaxed[k]
            column = fit.likelihood.whiten(fit.state.amplitudes[k] @ change.T).reshape(1, -1)
            overlap, pull = column @ fit.local.jacobian, column @ fit.residuals.ravel()
            gram, pull = fit.local.freed(column @ column.T, overlap, pull)
            square = float(pull[0] / max(gram[0, 0], 1e-100))
            if square > 0 and square * pull[0] > _PROMISING:
                yield fit.with_source(k, history=q.with_lag(tried * np.clip(square**0.5, 0.2, 5)))


@move()
def remove_a_lag(fit: Fit, climb: Climb) -> Iterator[Fit]:
    for k, q in with_steps(fit, np.inf):
        row = fit.local.root[fit.state.blocks[k].history.stop - 1]
        if 0 < q.lag < _DOUBTFUL * np.linalg.norm(row):
            yield fit.with_source(k, history=q.with_lag(0))


@move()
def weigh_a_lag(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """One that the data cannot see still makes the switches less certain."""
    for k, q in _prompt(fit):
        yield fit.with_source(k, history=q.with_lag(q.usual_lag / 4))


@move(patience=40, reach=20)
def stand_ins_to_a_lag(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """In place of a staircase after each switch, or of a lag that all the sensors share."""
    if (rig := fit.rig).is_held:
        return
    is_lag = rig.prior.of_kind(LAG)
    can_move = is_lag.any() and rig.prior.is_independent
    shared = float(np.median(rig.errors[is_lag])) if can_move else 0
    if can_move and shared > np.median(rig.prior.deviations[is_lag]):
        fit = fit.with_rig(rig.shifted(-shared * is_lag))
    else:
        shared = 0
    trial = fit
    for k, q in with_steps(fit, np.inf):
        joined, spread = _without_staircases(q)
        if (shared or spread) and not stand_ins(fit, joined):
            lag = float(np.linalg.norm([q.lag, shared, spread]))
            trial = trial.with_source(k, history=replace(joined, lag=lag))
    if trial is not fit:
        yield trial


def _prompt(fit: Fit) -> list[tuple[int, StepHistory]]:
    """Those without a lag. Where the record may not correct the rig, it may not give them one."""
    return [(k, q) for k, q in with_steps(fit) if not q.lag and not fit.rig.is_held]


def _without_staircases(q: StepHistory) -> tuple[StepHistory, float]:
    """And the mean delay of the jumps that it joined to earlier ones."""
    jumps = q.jumps
    is_onward = jumps[1:] * jumps[:-1] > 0
    soon = _SOON * (q.end - q.begin) / (1 + (~is_onward).sum())
    is_first = np.append(True, ~is_onward | (np.diff(q.starts) > soon))
    groups, starts = is_first.cumsum() - 1, q.starts[is_first]
    delay = abs(jumps) @ (q.starts - starts[groups]) / (abs(jumps).sum() + 1e-300)
    return q.with_jumps(starts, np.bincount(groups, jumps), q.is_pinned), float(delay)
