"""From nothing to the final fit: which kind of history, which faults, and which rig."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem_source._base import progress
from fem_source._inverse.fit.faults import screened
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import KnownP
from fem_source._inverse.fit.trends import Trends
from fem_source._inverse.fit.tuning import fully_tuned, is_measured, released, with_best_prior
from fem_source._inverse.history.evidence import evidence
from fem_source._inverse.history.first_guess import (
    first_look,
    is_plain,
    to_whole_record,
    unfolded_steps,
)
from fem_source._inverse.history.repeats import with_repeats
from fem_source._inverse.history.smooth import SmoothQ
from fem_source._inverse.history.smooth_search import rough_curve, smoothed
from fem_source._inverse.history.step_search import search
from fem_source._inverse.history.steps import StepQ
from fem_source._inverse.record.disturbance import OFFSET
from fem_source._inverse.record.noise import Noise
from fem_source._inverse.record.record import Record
from fem_source._inverse.rig.clock import EARLIEST
from fem_source._inverse.rig.prior import IDEAL, ORDINARY
from fem_source._inverse.rig.state import RigState

_FAULT_ROUNDS = 5
_UNDERSTATED = 1.1  # misfit over stated noise, beyond chance, at which the statement is dropped
# Margins, in −2 log odds. Each simpler answer stands until the evidence against it is clear.
NOT_STEPS, _NOT_IDEAL, NOT_FROM_REST = 6, 8, 10
_IDEAL_IS_SURE, _CLOSE = 16, 5  # leads of the ideal rig: beyond doubt, and worth a full search
_WORTH_TRYING = 15  # by which a rough curve may trail the steps
_HOPELESS = 60  # against the ideal rig, to first order: it is then not tried
_ALIKE_CURVES = 0.98  # the cosine between two histories
_LARGE_OFFSET = 0.04  # of a sensor's peak: it may be the doing of a source that ran before
_ALIKE = 0.1  # the spread of thermometers' offsets, over their mean, if they are one temperature

_NO_RIG = (
    "The sensors respond in a way that no rig within the tolerances explains, so the record was "
    "not trusted to correct the stated values. The intervals allow for their tolerances. A run "
    "with a known heater (calibrate) can learn each sensor's response. Or the source may be no "
    "single product: try recover_spots."
)

# A first fit of a record on a rig, with a continuous q or with steps. If that is left open, it
# seeks steps, but may give up part of the way through the record.
Guess = Callable[[Record, RigState, bool | None], Fit]
Improve = Callable[[Fit], Fit]  # a full search, from where a fit is


@dataclass(frozen=True, eq=False)
class Settled:
    fit: Fit
    on_ordinary_rig: Fit | None = None  # if the ideal one was taken, but the data cannot tell
    warnings: tuple[str, ...] = ()


def improved(fit: Fit) -> Fit:
    return smoothed(fit) if isinstance(fit.q, SmoothQ) else search(fit)


def settled(
    record: Record, rig: RigState, guess: Guess, smooth: bool | None, noise: Noise | None
) -> Settled:
    """Unless `smooth` says, the evidence chooses the kind of history. So it does the rig, if that
    is ordinary. A stated `noise` is used if the data allow it.
    """
    look, may_be_ideal = (
        first_look(record),
        rig.prior.kind == ORDINARY and not rig.expansion.centre.any(),
    )
    fit = None
    if not smooth and (may_be_ideal or rig.prior.kind == IDEAL):
        fit = _at_face_value(look, rig.ideal(), guess)
    if fit is None or (smooth is None and may_be_smooth(fit)):
        fit = _first_fit(look, rig, guess, smooth, record.times[-1])
    fit, rival = without_faults(to_whole_record(fit, record)), None
    warnings: tuple[str, ...] = ()
    if fit.rig.is_strained:
        anew = lambda rig: without_faults(to_whole_record(_again(fit, look, rig, guess), record))
        other = anew(rig.with_discrepancy(record))
        if evidence(other) < evidence(fit) and other.rig.is_strained and not rig.fits_alpha:
            held = anew(rig.frozen())
            fit, warnings, may_be_ideal = released(held, rig, np.eye(rig.size)), (_NO_RIG,), False
        else:
            fit = min(fit, other, key=evidence)
    if may_be_ideal:
        progress.say("Weighing an ideal rig against an ordinary one")
        fit, rival = on_likelier_rig(fit, rig)
        if fit.record.disturbance.jumps:  # they may only have made up for the other rig
            fit = without_faults(fit)
    if noise is not None:
        fit, doubts = with_stated(fit, noise)
        warnings += doubts
    return Settled(with_repeats(fit), rival, warnings)


def _again(fit: Fit, look: Record, rig: RigState, guess: Guess) -> Fit:
    """On another rig. Steps are sought anew, since some may only have made up for the last one."""
    if isinstance(fit.q, SmoothQ):
        return fit.changed(rig=rig)
    return guess(replace(look, begin=fit.record.begin), rig, False)


def _at_face_value(look: Record, rig: RigState, guess: Guess) -> Fit | None:
    """The quick way: an ideal rig and white noise. None if that leaves anything to explain."""
    if look.disturbance.jumps:
        return None
    fit = guess(look.trusted(), rig, False)
    if len(fit.record.times) < len(look.times) or not is_plain(fit):
        return None
    return fit.restated(record=replace(fit.record, is_trusted=False))


def _first_fit(look: Record, rig: RigState, guess: Guess, smooth: bool | None, end: float) -> Fit:
    def of_either_kind(record: Record) -> Fit:
        fit = guess(record, rig, smooth)
        gave_up = len(fit.record.times) < len(record.times)
        if not (gave_up or (smooth is None and may_be_smooth(fit))):
            return fit
        curves = (
            guess(record, rig, True),
            smoothed(to_whole_record(rough_curve(fit), record), final=False),
        )
        curve = _likelier_curve(curves, rig)
        if not (gave_up or is_better(curve, fit, NOT_STEPS)):
            return fit
        steps = _steps_from(curve, record)
        return curve if is_better(curve, steps, NOT_STEPS) else steps

    fit = of_either_kind(look)
    if (earlier := if_running(fit, look, end)) is not None:
        rival = of_either_kind(earlier)
        if rival.q.ramps.starts[0] < 0 and is_better(rival, fit, NOT_FROM_REST):
            return rival
    return fit


def _likelier_curve(curves: tuple[Fit, Fit], rig: RigState) -> Fit:
    """Two that tell different stories are each settled, and on the rig as stated too."""
    first, second = (fit.q.ramps(fit.record.times) for fit in curves)
    is_alike = abs(first @ second) > _ALIKE_CURVES * np.linalg.norm(first) * np.linalg.norm(second)
    if is_alike or abs(evidence(curves[0]) - evidence(curves[1])) > _HOPELESS:
        return min(curves, key=evidence)
    as_stated = (smoothed(fit.changed(rig=rig.frozen()).refined()) for fit in curves)
    freed = min(as_stated, key=evidence).changed(rig=rig)
    return min(map(smoothed, (*curves, freed)), key=evidence)


def _steps_from(curve: Fit, record: Record) -> Fit:
    """The first steps may have lost only because their p was contorted, so try with the curve's."""
    held = unfolded_steps(record, [(curve.rig.frozen(), KnownP(curve.p.table))], False)
    fit = curve.changed(record=held.record, q=held.q, rig=replace(curve.rig, pinned=None))
    return search(fit.refined(), final=False)


def without_faults(fit: Fit, improve: Improve = improved) -> Fit:
    progress.say("Refining the fit")
    fit = improve(fit)
    for _ in range(_FAULT_ROUNDS):
        if (record := screened(fit)) is None:
            break
        fit = improve(fit.changed(record=record).refined(5))
    return fit


def is_better(rival: Fit, fit: Fit, margin: float) -> bool:
    """With each one's noise learnt in full."""
    learnt = lambda fit: smoothed(fit) if isinstance(fit.q, SmoothQ) else fully_tuned(fit)
    return evidence(learnt(rival)) < evidence(learnt(fit)) - margin


def may_be_smooth(fit: Fit) -> bool:
    """Whether a curve, fitted roughly from where the steps are, comes near their evidence."""
    if not isinstance(fit.q, StepQ):
        return False
    return evidence(rough_curve(fit)) < evidence(fit) + _WORTH_TRYING


def if_running(fit: Fit, look: Record, end: float) -> Record | None:
    """The record as it would be fitted if the source had started before it; None if it did not."""
    trends, layout = Trends(fit), look.layout
    offsets = trends.posterior(fit.record.disturbance.sizes)[0][trends.kinds == OFFSET]
    if (offsets * layout.signs / look.peaks).max() < _LARGE_OFFSET:
        return None
    heated, earlier = offsets[~layout.is_flux], replace(look, begin=-EARLIEST * end)
    is_one_temperature = len(heated) > 1 and np.ptp(heated) < _ALIKE * heated.mean()
    return earlier if is_one_temperature else earlier.with_small_offsets()


def on_likelier_rig(
    fit: Fit, ordinary: RigState, improve: Improve = improved
) -> tuple[Fit, Fit | None]:
    if len(fit.rig.normals):
        if _against_ideal(fit) > _HOPELESS:
            return fit, None
        ideal = improve(_on_ideal(fit).refined())
    else:
        ideal, fit = fit, fit.changed(rig=ordinary.without_errors(fit.rig.alpha)).refined(12, 0.1)
        fit = smoothed(fit) if isinstance(fit.q, SmoothQ) else with_best_prior(fit)
        if evidence(fit) < evidence(ideal) + _CLOSE:
            fit = improve(fit)
        if evidence(fit) < evidence(ideal):  # perhaps only by a better history
            ideal = min(ideal, improve(_on_ideal(fit).refined()), key=evidence)
    lead = evidence(fit) - evidence(ideal)
    # With either offsets or lingering noise, it is the ideal rig that needs proof.
    if lead < (_NOT_IDEAL if fit.record.disturbance.price else -_NOT_IDEAL):
        return fit, None
    if is_measured(ideal):  # so the rig is not ideal, but its p is the better start
        freed = ideal.changed(rig=ordinary.without_errors(ideal.rig.alpha), record=fit.record)
        return improve(freed.refined()), None
    return ideal, fit if lead < _IDEAL_IS_SURE else None


def _on_ideal(fit: Fit) -> Fit:
    """The tables are as good as the mesh there."""
    responses = fit.record.disturbance.responses
    record = fit.record.disturbed(
        responses=responses and replace(responses, least=fit.record.model_error)
    )
    return fit.changed(rig=fit.rig.ideal(), record=record)


def _against_ideal(fit: Fit) -> float:
    """To first order: the prior's density at no error, over the posterior's, as 2 log."""
    local, ideal = fit.linearised, fit.rig.without_errors(fit.rig.alpha).normals
    normals = fit.rig.normals - ideal
    own = slice(local.of_rig.start, local.of_rig.start + len(normals))
    covariance = local.covariance[own, own]
    distance = normals @ np.linalg.solve(covariance, normals) - ideal @ ideal
    return float(distance + np.linalg.slogdet(covariance)[1])


def with_stated(fit: Fit, noise: Noise, improve: Improve = improved) -> tuple[Fit, tuple[str, ...]]:
    noise = Noise(
        *(part / np.sqrt(fit.record.bin_size) for part in (noise.relative, noise.absolute))
    )
    record = replace(fit.record, noise_is_stated=True).weighted(noise, fit.predicted)
    stated = fit.changed(record=record).refined()
    counts = record.used.sum(axis=1).clip(min=1)
    ratios = np.sqrt((stated.residuals**2).sum(axis=1) / counts)
    if excess := (ratios * (ratios > _UNDERSTATED + 3 / np.sqrt(counts))).max():
        return fit, (
            f"The misfit is {excess:.3g} times the stated noise: either the noise is larger, or "
            "the model does not explain the data. The noise was estimated from the data instead.",
        )
    return improve(stated), ()
