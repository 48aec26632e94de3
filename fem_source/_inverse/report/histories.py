"""What the draws say of one source's history: its intervals and bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps, Steps
from fem_source._inverse.model.histories import CurveHistory, History, StepHistory
from fem_source._inverse.report.places import interval
from fem_source._inverse.result.draws import Paths

_LEAST_SWING, _SURE_SWING = 0.05, 0.975  # of a curve's largest value; and of the draws

OfMode = tuple[History | None, Paths]  # its fitted history, if it has this source, and the draws


def from_zero(ramps: Ramps) -> Steps | Ramps:
    """Without what came before the record."""
    first = max(int((ramps.starts <= 0).sum()) - 1, 0)
    starts = ramps.starts[first:].clip(min=0)
    if ramps.slopes is not None:
        return Ramps(starts, ramps(starts), ramps.slopes[first:])
    return Steps(starts, ramps.levels[first:])


def start_intervals(q: Steps, end: float, modes: Sequence[OfMode]) -> Array:
    """In a mode with other steps, a switch is matched with the nearest one that goes its way."""
    columns = []
    for history, paths in modes:
        if isinstance(history, StepHistory):
            columns.append(paths.starts[:, _counterparts(q, history, end)].clip(0, end))
    return interval(np.vstack(columns), q.starts)


def level_intervals(q: Steps, factor: float, end: float, modes: Sequence[OfMode]) -> Array:
    """In a mode with other steps, or none, a step is matched with what holds in its middle."""
    middles = (q.starts + np.append(q.starts[1:], end)) / 2
    columns = [
        paths.levels[:, -len(q.starts) :] if _is_alike(q, history) else paths.at(middles)
        for history, paths in modes
    ]
    return interval(np.vstack(columns), factor * q.levels)


def turning_points(knots: Array, values: Array, drawn: Paths) -> tuple[Array, Array]:
    """The times of a curve's peaks and dips, with their intervals.

    The least certain swing goes, until each is sizeable and has its sign in nearly every draw. The
    scale that all of a draw shares does not matter to that.
    """
    rows, curves = np.flatnonzero(np.diff(values)), drawn.at(knots)
    is_turn = np.diff(np.sign(np.diff(values)[rows])) != 0
    marks = [0, *rows[1:][is_turn].tolist(), len(knots) - 1]
    least = _LEAST_SWING * abs(values).max()
    while len(marks) > 2:
        swings = np.diff(values[marks])
        shares = (np.diff(curves[:, marks]) * swings > 0).mean(axis=0)
        doubtful = np.flatnonzero((shares < _SURE_SWING) | (abs(swings) < least))
        if len(doubtful) == 0:
            break
        first = doubtful[abs(swings[doubtful]).argmin()]
        del marks[max(first, 1) : min(first + 2, len(marks) - 1)]
    intervals = np.zeros((len(marks) - 2, 2))
    for j, (before, turn, after) in enumerate(zip(marks, marks[1:], marks[2:])):
        sign = np.sign(values[turn] - values[before])
        found = before + (sign * curves[:, before : after + 1]).argmax(axis=1)
        low, high = interval(found, turn)  # a turn is known only to the nearest knot
        intervals[j] = np.interp([low - 0.5, high + 0.5], np.arange(len(knots)), knots)
    return knots[marks[1:-1]], intervals


def band_times(history: History, starts: Any, end: float) -> Array:
    """All over the record, and densely round each switch, whose intervals `starts` are."""
    if isinstance(history, CurveHistory):
        return history.knots[history.knots >= 0]
    if not isinstance(history, StepHistory):
        return np.linspace(0, end, 1000)
    low, high = starts.T
    marks = np.linspace(low - (high - low) / 2, high + (high - low) / 2, 13).ravel()
    both_sides = *history.starts - 1e-9 * end, *history.starts
    times = np.unique([*np.linspace(0, end, 60), *marks, *both_sides])
    return times[(times >= 0) & (times <= end)]


def _is_alike(q: Steps, history: History | None) -> bool:
    if not isinstance(history, StepHistory):
        return False
    theirs = from_zero(history.ramps)
    ours, other = (np.sign(np.diff(each.levels, prepend=0)) for each in (q, theirs))
    return len(ours) == len(other) and bool(abs(ours @ other) == len(ours))


def _counterparts(q: Steps, history: StepHistory, end: float) -> Array:
    if _is_alike(q, history):
        return np.arange(len(history.starts))[-len(q.starts) :]
    sign = np.sign(q.levels[abs(q.levels).argmax()])  # a fit's history has it positive
    is_opposite = np.outer(sign * np.diff(q.levels, prepend=0), history.jumps) < 0
    return (abs(q.starts[:, None] - history.starts.clip(min=0)) + end * is_opposite).argmin(axis=1)
