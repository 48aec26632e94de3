"""Moves to far modes, which start part of the fit anew under another hypothesis."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_source._inverse.inference.climb import NEAR, Climb, move
from fem_source._inverse.inference.continuation import (
    GROWTH,
    extended,
    first_fit,
    first_noise,
    unfolding,
)
from fem_source._inverse.inference.disturbances import (
    with_a_varying_loss,
    with_first_sizes,
    with_renewed_loss,
)
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.inference.moves import sources, steps
from fem_source._inverse.inference.noise import learnt
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.inference.sites import Parts
from fem_source._inverse.inference.trends import Trends
from fem_source._inverse.inference.tuning import tuned, with_best_priors
from fem_source._inverse.model.algebra import Cholesky
from fem_source._inverse.model.field import FieldPlace
from fem_source._inverse.model.histories import EARLY_STARTS, CurveHistory, StepHistory
from fem_source._inverse.model.likelihood import Likelihood, NoiseModel
from fem_source._inverse.model.posterior import Fit, projected
from fem_source._inverse.model.priors import CORRELATED, OFFSET, SMOOTH_MISFIT
from fem_source._inverse.model.spot import SpotPlace
from fem_source._inverse.model.state import State
from fem_source._inverse.rig.disturbances import AirDrift, InitialState, VaryingLoss
from fem_source._inverse.rig.prior import IDEAL, ORDINARY
from fem_source._inverse.rig.responses import ResponseErrors

_ALWAYS = 1e9  # patience, for a proposal whose hyperparameters have yet to be learnt
_HOPELESS = 60  # against the ideal rig, to first order: it is then not tried
_CONTORTED = 10  # the signal that a field's prior expects, over the one that there is
_PULSES = np.array([1.5, 4])  # first guesses of their length, in intervals
_UNEXPLAINED = 0.01  # of a sensor's peak: a discrepancy that suggests another mode
_WRONG_MODEL = 0.1  # the size of the responses' errors, for a start that expects them
_LARGE_OFFSET = 0.04  # of a sensor's peak: it may be the doing of a source that ran before
_WEAK = 0.2  # of the strongest source's signal
_AT_ONCE = 0.05  # of the record


@move(patience=_HOPELESS, reach=5)
def other_kind_of_rig(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """Ideal for ordinary, or back, if the user left that to the data."""
    rig = fit.rig
    if rig.prior.chosen_kind == IDEAL:
        yield fit.with_rig(rig.loosened())
    elif not (rig.first_normals.any() or climb.hypotheses.given) and could_be_ideal(fit):
        yield with_best_priors(refined(fit.with_rig(rig.ideal()), 8, 0.1))


def could_be_ideal(fit: Fit) -> bool:
    """Of an ordinary rig, by the Savage-Dickey ratio to first order."""
    rig, own = fit.rig, fit.state.normals_block
    if rig.prior.chosen_kind != ORDINARY or not len(rig.normals):
        return False
    factor = Cholesky(fit.local.covariance[own, own])
    return bool(rig.normals @ factor.solve(rig.normals) + factor.log_determinant < _HOPELESS)


@move(patience=20, reach=0)
def relearn_from_white_noise(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """AR(1) noise makes the fit uncertain in just the slow way that seems to confirm it."""
    if (noise := fit.likelihood.noise).logger == CORRELATED:
        white = replace(fit.likelihood, noise=replace(noise, shares=0 * noise.shares))
        trial = learnt(fit.under(white), True)
        persistence = lambda model: model.shares @ model.memories
        if persistence(trial.likelihood.noise) < persistence(noise) / 2:
            yield trial


@move(patience=_ALWAYS)
def no_source(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """A varying loss is renewed, or its shapes would keep the heat of the dropped sources."""
    if climb.hypotheses.sought(fit):
        rest = fit.with_sources(climb.hypotheses.given)
        yield with_renewed_loss(rest.with_rig(fit.rig.as_stated()))


@move(patience=_ALWAYS, reach=30)
def start_anew_with_a_wrong_model(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """Steps, widths or whole sources may only stand in for the model's errors, and so hide them."""
    plain = [len(q.starts) - steps.stand_ins(fit, q) for _, q in steps.with_steps(fit, np.inf)]
    could_be_few = len(plain) == len(fit.sources) and max(plain, default=0) <= steps.MANY
    if climb.hypotheses.sought(fit) and could_be_few and _is_doubtful(fit):
        errors = ResponseErrors.of(fit.record, _WRONG_MODEL)
        rig = replace(fit.rig.as_stated(), responses=errors)
        yield first_fit(fit.record, rig, climb.hypotheses)


@move()
def start_anew_with_one_more_spot(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """Than the user allowed, to warn of it. A bent rig may keep one from just being added."""
    hypotheses = climb.hypotheses
    is_capped = hypotheses.fewest == hypotheses.most == len(hypotheses.sought(fit)) > 0
    if is_capped and (_is_doubtful(fit) or fit.rig.present_disturbances):
        rig = with_first_sizes(fit.record, fit.rig.as_stated())
        trial = first_fit(fit.record, rig, replace(hypotheses, most=hypotheses.most + 1))
        if hypotheses.violations(trial):
            yield climb.tuned(trial)


@move(patience=_ALWAYS, reach=60)
def stand_ins_to_a_varying_loss(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """Sinks, weak sources, small steps and air that seems to drift give way to one."""
    sought, rig = climb.hypotheses.sought(fit), fit.rig
    if not sought or fit.state.has_a_free_history or VaryingLoss.name in rig.present_disturbances:
        return
    main = max(fit.state.signals, key=np.linalg.norm)
    is_weak = lambda k: np.vdot(fit.state.signals[k], main) < _WEAK * np.vdot(main, main)
    kept = [
        replace(s, history=steps.without_small_steps(s.history))
        for s in sources.without(fit, *filter(is_weak, sought))
    ]
    count = lambda each: sum(len(source.history.ramps.starts) for source in each)
    is_suspect = count(kept) < count(fit.sources) or AirDrift.name in rig.present_disturbances
    rig = rig.loosened() if rig.prior.chosen_kind == IDEAL else rig.as_stated()
    if (is_suspect or _is_doubtful(fit)) and (lossy := with_a_varying_loss(rig)) is not None:
        plain = fit.under(Likelihood.first(fit.record, first_noise(fit.record, rig)))
        yield tuned(refined(plain.with_sources(kept).with_rig(lossy), 5), in_full=False)


@move(patience=_ALWAYS, reach=30)
def start_anew_with_a_running_source(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """If the offsets have the sign of heat."""
    record, trends, layout = fit.record, Trends(fit), fit.record.layout
    offsets = trends.mean[trends.kinds == OFFSET]
    if not (len(offsets) and climb.hypotheses.sought(fit)) or climb.hypotheses.q is not None:
        return
    if (offsets * layout.signs / record.peaks).max() > _LARGE_OFFSET:
        noise = first_noise(record, fit.rig, is_running=True)
        hypotheses = replace(climb.hypotheses, may_be_running=True)
        for trial in unfolding(record, fit.rig.as_stated(), hypotheses, noise):
            if not any(source.history.ramps.starts[0] < 0 for source in trial.sources):
                return
        yield extended(trial, record)


@move(patience=40, reach=10)
def initial_state_to_a_running_source(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """A source that starts with a warm record may be what warmed it."""
    for k, q in steps.with_steps(fit, np.inf):
        if (
            InitialState.name in fit.rig.present_disturbances
            and 0 <= q.starts[0] < _AT_ONCE * q.end
        ):
            for start in EARLY_STARTS * q.end:
                running = q.with_starts(np.append(start, q.starts[1:]), False)
                yield fit.with_source(k, history=running)


@move(patience=_ALWAYS, reach=60)
def jumps_to_pulses(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """A strong field of both signs can mimic a response's derivative. The steps found with it are
    then the integral of the true history. So is one step at the start, whose level offsets cancel.
    """
    is_field = bool(fit.sources) and isinstance(fit.sources[0].place, FieldPlace)
    if not is_field or not isinstance(q := fit.sources[0].history, StepHistory):
        return
    expected = np.linalg.norm(fit.local.jacobian[:, fit.state.blocks[0].weights])
    is_contorted = expected > _CONTORTED * np.linalg.norm(
        fit.likelihood.whiten(fit.state.signals[0])
    )
    has_offsets = (fit.likelihood.noise.sizes[OFFSET] > _LARGE_OFFSET * fit.record.peaks).all()
    if is_contorted or (has_offsets and len(q.starts) == 1):
        noise = replace(NoiseModel.first_guess(fit.record), jumps=())
        plain = fit.under(Likelihood.first(fit.record, noise)).with_rig(fit.rig.as_stated())
        q = q.with_lag(0)
        # Jumps that are close together stand for one pulse.
        own = np.diff(q.starts, prepend=-np.inf) > _PULSES[-1] * fit.record.interval
        for width in _PULSES * fit.record.interval:
            rises = (q.starts[own] - width / 2).clip(min=0)
            starts, jumps = np.append(rises, rises + width), np.append(q.jumps[own], -q.jumps[own])
            trial = plain.with_source(0, history=q.with_jumps(starts, jumps, bool(rises[0] == 0)))
            yield tuned(with_best_priors(trial), in_full=False)


@move(patience=40, reach=20)
def curve_to_steps(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """The first steps may have lost only because their p was contorted, so try with the curve's."""
    for k, source in enumerate(fit.sources):
        if isinstance(source.history, CurveHistory) and not climb.hypotheses.smooth:
            rest = fit.state.with_sources(sources.without(fit, k)).predicted
            record, rig = fit.record.less(rest), fit.rig.bare()
            parts, nonnegative = Parts([source.table], record, rig), source.history.nonnegative
            hypotheses = Hypotheses(sites=parts, nonnegative=nonnegative)
            for trial in unfolding(record, rig, hypotheses, NoiseModel.first_guess(record)):
                if any(isinstance(each.history, CurveHistory) for each in trial.sources):
                    break
            else:
                for found in extended(trial, record).sources:
                    yield fit.with_source(k, history=found.history)


@move(patience=10, reach=10)
def regrow_a_spot(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """Each in turn is taken out and sought anew, now that the noise is known.

    One that has taken over another's switch, or cancels part of it, is beyond any single move.
    It leaves a slow misfit, so there is nothing to gain unless the noise seems correlated.
    """
    spots = [k for k, source in enumerate(fit.sources) if isinstance(source.place, SpotPlace)]
    if len(spots) > 1 and fit.likelihood.noise.logger == CORRELATED:
        regrow = Climb(climb.hypotheses, GROWTH, "none")
        for k in spots:
            state = State(fit.record, fit.rig.as_stated(), sources.without(fit, k))
            for trial in regrow.path(refined(projected(fit.likelihood, state), 3)):
                is_alike = trial.state.structure == fit.state.structure
                if is_alike and trial.evidence < fit.evidence + NEAR:
                    break
            yield trial


def _is_doubtful(fit: Fit) -> bool:
    """Whether anything suggests that part of the fit stands in for something else."""
    misfit = fit.record.typical_share(fit.likelihood.noise.sizes[SMOOTH_MISFIT])
    has_stand_ins = any(steps.stand_ins(fit, q) for _, q in steps.with_steps(fit, np.inf))
    return has_stand_ins or fit.rig.is_strained or fit.rig.fits_responses or misfit > _UNEXPLAINED
