"""From nothing to the final fit of several sources."""

from dataclasses import replace
from functools import partial

import numpy as np

from fem_source._inverse.fit.empty import empty, is_mere_noise
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.responses import with_response_errors
from fem_source._inverse.fit.tempering import tempered
from fem_source._inverse.fit.tuning import released, tuned
from fem_source._inverse.history import settle
from fem_source._inverse.history.first_guess import like
from fem_source._inverse.history.repeats import with_repeats
from fem_source._inverse.history.smooth_search import rough_curve, smoothed
from fem_source._inverse.history.steps import StepQ
from fem_source._inverse.record.disturbance import RESPONSE
from fem_source._inverse.record.record import Record
from fem_source._inverse.recovery import Options
from fem_source._inverse.rig.prior import ORDINARY
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.several import moves
from fem_source._inverse.several.places import Places
from fem_source._inverse.several.rivals import divided, regrown
from fem_source._inverse.several.search import extended, search, unfolded

_FIRST_LOOK = 1200  # readings, in which to make the first guess
_FEWEST_TIMES = 100
_LARGE_ERRORS = 0.05  # of the responses
_TEMPERINGS = 3
_NO_MODEL = (
    "The model does not explain the data: each sensor responds in a way of its own, as in uneven "
    "material. Only the broad features were fitted, and the intervals allow for the misfit. Check "
    "the geometry, materials and units. There may also be a source that was not allowed for."
)


def settled(record: Record, rig: RigState, places: Places, options: Options) -> settle.Settled:
    improve, smooth = partial(search, places=places), options.smooth
    kept = max(_FEWEST_TIMES, _FIRST_LOOK * len(record.times) // record.count)
    look = record.thinned(kept) if len(record.times) > 1.5 * kept else record
    fit = unfolded(look, rig, places, smooth is not False)
    is_nothing = lambda fit: not moves.real(fit) or (places.fewest == 0 and is_mere_noise(fit))
    earlier = settle.if_running(fit, look, record.times[-1]) if moves.real(fit) else None
    if earlier and not is_nothing(fit):  # else mere offsets would pass for sources
        rival = unfolded(earlier, rig, places, smooth is not False)
        if any(source.q.ramps.starts[0] < 0 for source in rival.sources):
            fit = rival if settle.is_better(rival, fit, settle.NOT_FROM_REST) else fit
    fit = _at_least(extended(fit, record).refined(5), places)
    if smooth is not False:
        fit = _with_curves(fit, forced=bool(smooth))
    least = max(places.table_error * (rig.size > 0), record.model_error)
    if moves.real(fit):
        fit = tuned(with_response_errors(tuned(fit), least))
    if has_large_errors(fit) and not is_nothing(fit):
        return settle.Settled(_plainly(fit, look, rig, places, bool(smooth)), None, (_NO_MODEL,))
    if moves.real(fit):
        fit = with_response_errors(fit, least, max(least, _LARGE_ERRORS))
    fit, warnings = divided(regrown(settle.without_faults(fit, improve), places), places)
    rival_rig = None
    if is_nothing(fit):
        return settle.Settled(empty(fit.record, fit.rig))
    if rig.prior.kind == ORDINARY and not rig.expansion.centre.any():
        fit, rival_rig = settle.on_likelier_rig(fit, rig, improve)
    if options.noise is not None:
        fit, doubts = settle.with_stated(fit, options.noise, improve)
        warnings += doubts
    for _ in fit.sources:
        fit = with_repeats(fit).focused(1)
    return settle.Settled(fit, rival_rig, warnings)


def _plainly(fit: Fit, look: Record, rig: RigState, places: Places, smooth: bool) -> Fit:
    """Anew, since steps, widths or whole sources may only have stood in for the model's errors.

    Such a record is not trusted to correct the rig either.
    """
    record = replace(tempered(fit), begin=0)
    start = replace(like(look, record), is_trusted=True, noise_is_stated=True)
    fit = _at_least(
        extended(unfolded(start, rig.frozen(), places, False), record).refined(5), places
    )
    for _ in range(_TEMPERINGS * len(moves.real(fit)[:1])):
        fit = _broad(search(fit.changed(record=tempered(fit)).refined(), places))
    fit = _with_curves(fit, forced=True) if smooth else fit
    return released(fit, rig, np.eye(rig.size))


def _broad(fit: Fit) -> Fit:
    """A wrong model errs most just after a switch, and a blip there only stands in for that."""
    for _ in fit.sources:
        if isinstance(fit.q, StepQ) and (q := fit.q.without_blips()) is not fit.q:
            fit = fit.changed(q=q).refined()
        fit = fit.focused(1)
    return fit


def has_large_errors(fit: Fit) -> bool:
    return bool(
        np.median(fit.record.disturbance.sizes[RESPONSE] / fit.record.peaks) > _LARGE_ERRORS
    )


def _at_least(fit: Fit, places: Places) -> Fit:
    while len(moves.real(fit)) < places.fewest:
        trials = (trial.refined() for _, trial in moves.newcomers(fit, places, 3))
        fit = tuned(min(trials, key=lambda trial: trial.score), final=False)
    return fit


def _with_curves(fit: Fit, forced: bool) -> Fit:
    for _ in moves.real(fit):
        if isinstance(fit.q, StepQ) and (
            forced or (len(fit.q.starts) > 2 and settle.may_be_smooth(fit))
        ):
            rough = rough_curve(fit)
            curve = smoothed(rough.changed(q=rough.q.bounded()) if fit.q.nonnegative else rough)
            fit = curve if forced or settle.is_better(curve, fit, settle.NOT_STEPS) else fit
        fit = fit.focused(1)
    return fit
