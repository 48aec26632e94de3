"""A first fit from nothing, by continuation in the data.

Fitting a whole record with too few steps is a trap: p contorts to mimic the missing ones, as a
distant source with a delayed signal, and no later move undoes it. So the record is read a stretch
at a time. That follows the uniqueness proof: the first step shows p, and each later one stands out.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from fem_source._base import progress
from fem_source._base.types import Array
from fem_source._inverse.data.record import Record
from fem_source._inverse.data.screening import turns
from fem_source._inverse.inference.climb import Climb, logger
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.inference.moves import curves, lags, sources, steps
from fem_source._inverse.inference.moves.windows import Windows, is_busy
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.inference.tuning import tuned, with_best_priors
from fem_source._inverse.model.histories import CurveHistory, StepHistory
from fem_source._inverse.model.likelihood import Likelihood, NoiseModel
from fem_source._inverse.model.posterior import Fit, projected
from fem_source._inverse.model.priors import DRIFT, OFFSET
from fem_source._inverse.model.state import Source, State
from fem_source._inverse.rig.disturbances import InitialState
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.rig.tolerances import KINDS, OF_BODY

GROWTH = (
    [steps.remove_a_step, sources.remove_a_source, lags.remove_a_lag],
    [steps.add_a_step, sources.add_a_source, lags.add_a_lag],
    [steps.pin_or_free_the_start, sources.merge_two_spots],
)
_TIERS = *GROWTH, [curves.staircase_to_curve]
_STRETCHES = 5  # and two more if there may be several sources
_FEW_TURNS = 12  # of the readings, in a record that is seen whole
_AT_ONCE, _SETTLED = 6, 7  # switches: in each later stretch; and after which p is known well enough
_RISEN = 0.15  # of its peak: a sensor that has changed by this much has seen a source
_FEWEST_READINGS, _FEWEST_TIMES = 24, 10  # in the first stretch
_LOOK, _LEAST_LOOK, _PER_SWITCH = 1200, 100, 15  # readings, or times, that are enough for a guess
_EARLY = 0.5  # of the record: up to here, a field's prior is chosen among all
_ALIKE = 0.1  # of their mean: thermometers that differ by less read one temperature
# Of each sensor's peak: nothing finer is fitted while the record unfolds. A rig that may be off has
# more ways to explain fine detail once it is tuned, and sources should not get there first.
_ROUGH, _ROUGHER = 1e-3, 5e-3


def first_fit(record: Record, rig: RigState, hypotheses: Hypotheses) -> Fit:
    """On the whole record, but not yet tuned to it."""
    *_, fit = unfolding(record, rig, hypotheses, first_noise(record, rig))
    return extended(fit, record)


def first_noise(record: Record, rig: RigState, is_running: bool = False) -> NoiseModel:
    """The first readings are offsets, unless the body is not at rest and they differ."""
    noise, first = NoiseModel.first_guess(record), record.first_values[~record.layout.is_flux]
    is_one_temperature = len(first) > 1 and np.ptp(first) < _ALIKE * first.mean()
    if (is_running or InitialState.name in rig.present_disturbances) and not is_one_temperature:
        return noise.with_sizes({OFFSET: np.hypot(2 * noise.sizes[DRIFT], 3 * record.scatter)})
    return noise


def unfolding(
    record: Record, rig: RigState, hypotheses: Hypotheses, noise: NoiseModel
) -> Iterator[Fit]:
    """The fit after each stretch. The user's conditions wait until all are read. So do the heavy
    tails of the sensors' errors, or a missing step would be put down to them; and those of the
    body's, unless the history is plain enough to check them.
    """
    least = (_ROUGHER if len(rig.normals) else _ROUGH) * record.peaks[:, None]
    rough = replace(record, floor=np.maximum(record.floor, least))
    smooth = False if hypotheses.smooth is False else None
    climb = Climb(replace(hypotheses, fewest=0, smooth=smooth, outlines=None), _TIERS, "quick")
    ends = _stretch_ends(record, _STRETCHES + 2 * (hypotheses.most > 1))
    part = _look(rough, ends[0] if hypotheses.q is None and hypotheses.most else ends[-1], 0)
    fit = projected(
        Likelihood.first(part, noise), State(part, rig.with_tails(OF_BODY), hypotheses.given)
    )
    fit = climb.attempt(fit, [sources.add_a_source]) or fit
    while True:
        progress.say(f"Reading the record, {fit.record.end / record.end:.0%} of the way")
        logger.debug("reading up to t = %g", fit.record.end)
        is_open = fit.record.end <= _EARLY * record.end or is_busy(fit)
        fit = tuned(with_best_priors(fit) if is_open else fit, in_full=False)
        fit = fit if is_busy(fit) else climb(fit)
        yield fit.with_tails(KINDS)
        fit = fit.with_tails(OF_BODY if steps.is_plain(fit) else ())
        read = np.searchsorted(record.times, fit.record.end, "right")
        ends = [end for end in ends if record.sound[:, read:end].any()]
        if not ends:
            return
        count = sum(len(q.starts) for _, q in steps.with_steps(fit, np.inf))
        is_complete = len(fit.sources) == hypotheses.most
        if is_busy(fit) or (is_complete and count >= _SETTLED * hypotheses.most):
            fit = _by_windows(fit, rough, record.times[np.array(ends) - 1])
        elif is_complete and count == 0:  # curves need no help to follow the record
            fit = extended(fit, rough.part(slice(ends[len(ends) // 2])))
        else:
            fit = extended(fit, _look(rough, ends[0], count + _AT_ONCE))
            if is_complete and count > len(fit.sources):
                # More switches are likely. Sought after the tuning, they could be taken up by it.
                held = Climb(climb.hypotheses, [[steps.add_a_step]], "none")
                *_, fit = islice(held.path(fit), 1 + _AT_ONCE)


def extended(fit: Fit, record: Record, given: Iterable[Source] | None = None) -> Fit:
    """On other samples, with the noise that it has learnt."""
    moved = []
    for source in fit.sources if given is None else given:
        q = source.history
        if isinstance(q, StepHistory):
            q = replace(q, end=record.end)
        elif isinstance(q, CurveHistory):
            count = round(len(q.knots) * record.end / fit.record.end)
            q = CurveHistory.through(q.ramps, record, count, q.nonnegative, q.roughness)
        moved.append(replace(source, history=q).normalised(record.end))
    noise = fit.likelihood.noise
    dropped = (fit.record.floor**2 - record.floor**2).clip(min=0)[:, 0]  # it stood in for noise
    noise = replace(noise, absolute=np.sqrt(noise.absolute**2 + dropped))
    likelihood = Likelihood.first(record, noise)
    return projected(likelihood, State(record, fit.rig, moved, disturbed=fit.state.disturbed))


def _by_windows(fit: Fit, record: Record, ends: Array) -> Fit:
    """Once several switches have shown p, it is held until the steps have doubled."""
    windows, end = Windows(fit, record), fit.record.end
    count = len(windows.switches)
    while end < ends[-1] and len(windows.switches) < 2 * count:
        end = min(end * (1 + _AT_ONCE / len(windows.switches)), ends[ends > end][0])
        windows.extend(end)
    windows.sweep(end)  # a step that was misplaced on the way would be taken for noise
    part = record.part(slice(np.searchsorted(record.times, end) + 1))
    return refined(extended(fit, part, windows.sources(part.end)), 5)


def _look(record: Record, end: int, switches: int) -> Record:
    """Up to that row, with few enough samples to search quickly."""
    part = record.part(slice(end))
    count = max(_LEAST_LOOK, min(_LOOK // len(record.values), 300), _PER_SWITCH * switches)
    return part.thinned(count) if end > 1.5 * count else part


def _stretch_ends(record: Record, count: int) -> list[int]:
    """Rows: evenly from where a source first shows, and then after every few turns."""
    rows = [np.flatnonzero(r)[turns(v[r])] for v, r in zip(record.values, record.sound) if r.any()]
    most, total = max(rows, key=len), len(record.times)
    later = np.append(most[_AT_ONCE:-2:_AT_ONCE] if len(most) > _FEW_TURNS else most[:0], total)
    changes = abs((record.values.T - record.first_values) * record.sound.T) / record.peaks
    baseline = int((record.times <= record.origin).sum())
    risen = max((changes.max(axis=1) > _RISEN).argmax(), baseline)
    readings = record.sound[:, baseline:].sum(axis=0).cumsum()
    least = baseline + max(int(np.searchsorted(readings, _FEWEST_READINGS)) + 1, _FEWEST_TIMES)
    even = np.linspace(risen, max(later[0], risen), count + 1)[1:]
    return np.unique(np.append(even, later).clip(least).clip(max=total).astype(int)).tolist()
