"""The one search, for every recovery and for `calibrate`.

1. Continuation in the data gives a first fit.
2. Local moves are made until none lowers the evidence.
3. Each far move is tried, with the local ones run on what it proposes.
4. Levels that are off or equal are tied, in the answer and in its near rivals.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fem_source._base import progress
from fem_source._inverse.data.noise import Noise
from fem_source._inverse.data.record import Record
from fem_source._inverse.inference.carrying import carried
from fem_source._inverse.inference.climb import NEAR, Climb, Move
from fem_source._inverse.inference.continuation import GROWTH, extended, first_noise, unfolding
from fem_source._inverse.inference.disturbances import with_first_sizes
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.inference.moves import (
    curves,
    faults,
    lags,
    levels,
    outlines,
    restarts,
    sources,
    steps,
    windows,
)
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.inference.recentring import Pass
from fem_source._inverse.inference.rivals import Rival, Rivals
from fem_source._inverse.inference.scale import rescale_the_body
from fem_source._inverse.inference.tuning import tuned
from fem_source._inverse.inference.wrong_model import (
    cannot_show_the_flow,
    misuses_the_tails,
    needs_a_cut,
)
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.rig.tolerances import KINDS

LOCAL_MOVES = (
    [faults.reconsider_faults],
    *GROWTH,
    [steps.join_split_switches, sources.relocate_a_source],
    [steps.swap_a_step, steps.nudge_a_switch, windows.sweep_the_windows],
)
_SIMPLER = [restarts.relearn_from_white_noise, restarts.other_kind_of_rig]
# They make the rest quicker. A missing source is sought before a varying loss can mimic it.
_FIRST_MOVES = [sources.add_a_source, restarts.stand_ins_to_a_varying_loss, *_SIMPLER]
_LAST_MOVES = [*_SIMPLER, rescale_the_body, lags.weigh_a_lag, restarts.no_source]
FAR_MOVES = [
    restarts.jumps_to_pulses,
    lags.stand_ins_to_a_lag,
    restarts.stand_ins_to_a_varying_loss,
    restarts.initial_state_to_a_running_source,
    restarts.start_anew_with_a_running_source,
    curves.steps_to_curve,
    restarts.curve_to_steps,
    restarts.start_anew_with_a_wrong_model,
    steps.trade_delay_for_distance,
    restarts.regrow_a_spot,
    sources.split_a_spot,
    restarts.start_anew_with_one_more_spot,
    *_LAST_MOVES,
]
TO_OUTLINE = [outlines.field_to_outline, restarts.other_kind_of_rig, outlines.revisit_outlines]
_REPEATED = curves.steps_to_curve, sources.split_a_spot  # for one source after another
_MOST_RIVALS = 6  # to tie, or to carry to new tables
_WORTH_OF_OFF = 16  # in evidence: clean water shows exactly that a source is off
_UNDERSTATED = 1.1  # misfit over stated noise, beyond chance, at which the statement is dropped


@dataclass(frozen=True, eq=False)
class Modes:
    """What a search found."""

    best: Fit
    rivals: Rivals  # the others; some may break the user's conditions
    untied: Fit  # the best before its levels were tied, from which a search can go on
    understated: float = 0  # the misfit over the stated noise, if that had to be dropped


def search(
    record: Record, rig: RigState, hypotheses: Hypotheses, noise: Noise | None, this: Pass
) -> Modes | Pass:
    """Or another pass, if the rig leaves its tables or stands in for a wrong model."""
    # A field is quicker to settle the history, the noise and the rig than a search of outlines.
    climb = Climb(replace(hypotheses, outlines=None), LOCAL_MOVES, "full", Rivals())
    is_blind = cannot_show_the_flow(record, rig, hypotheses)
    this = replace(this, is_cut=True) if is_blind else this
    rig = rig.held() if this.is_cut else rig.wary() if this.is_wary else rig
    start = _resuming(record, rig, climb, this) if this.found else _starting(record, rig, climb)
    for stage, first in enumerate(start):
        if following := _if_wrong(first) or this.on_the_way(first, stage):
            return following
    for fit in _climbing(first, climb, _LAST_MOVES if this.confirms(first) else FAR_MOVES):
        if following := _if_wrong(fit):
            return following
    # If the history is plain after all, the conflict came from a poor mode.
    if this.is_cut and not (is_blind or fit.state.has_a_free_history):
        climb = replace(climb, rivals=Rivals())
        loosened = tuned(fit.with_rig(fit.rig.loosened().wary()))
        fit = _explored(climb(loosened), climb, _LAST_MOVES)
    understated = 0.0
    if noise is not None:
        stated, understated = _with_stated(fit, noise)
        if not understated:
            climb = replace(climb, rivals=Rivals())
            fit = _explored(climb(tuned(stated)), climb, _LAST_MOVES)
    if hypotheses.outlines is not None:
        climb = replace(climb, hypotheses=hypotheses)
        fit = _explored(fit, climb, TO_OUTLINE)
    following = this.at_the_end(fit, _near(fit, climb)[:_MOST_RIVALS])
    return following or _finished(fit, climb, understated)


def resumed_with_spots(modes: Modes, hypotheses: Hypotheses) -> Modes:
    """After a search among fields, once the hypotheses allow a spot too."""
    climb = Climb(hypotheses, LOCAL_MOVES, "full", rivals := Rivals(modes.rivals))
    rivals.add(modes.untied)
    spot = climb.attempt(modes.untied, [sources.field_to_spot])
    fit = modes.untied if spot is None else _explored(spot, climb, [restarts.other_kind_of_rig])
    return _finished(fit, climb, modes.understated)


def _starting(record: Record, rig: RigState, climb: Climb) -> Iterator[Fit]:
    """The fit to each stretch of the record, and last the one that is tuned to all of it."""
    rig = with_first_sizes(record, rig)
    for fit in unfolding(record, rig, climb.hypotheses, first_noise(record, rig)):
        yield fit
    progress.say("Refining the fit")
    fit = extended(fit if steps.is_plain(fit) else fit.with_tails(()), record)
    fit = _first_tuned(fit).with_tails(KINDS)
    for move in _FIRST_MOVES:
        fit = replace(climb, tiers=()).attempt(fit, [move]) or fit
    yield fit


def _resuming(record: Record, rig: RigState, climb: Climb, this: Pass) -> Iterator[Fit]:
    """The best of the last pass's fits on these tables. The others stay its rivals."""
    assert climb.rivals is not None
    screen = Climb(climb.hypotheses, [[faults.reconsider_faults]], "full")
    for last in this.found:
        climb.rivals.add(screen(_first_tuned(carried(last.light, record, rig, climb.hypotheses))))
    yield min(climb.rivals, key=lambda r: (climb.hypotheses.violations(r.light), r.evidence)).fit


def _first_tuned(fit: Fit) -> Fit:
    return tuned(faults.without_frozen(refined(fit, 5)))


def _if_wrong(fit: Fit) -> Pass | None:
    """Only a fit that is tuned to the whole record can tell."""
    if not fit.likelihood.noise.is_learnt_in_full:
        return None
    if needs_a_cut(fit):
        return Pass(is_cut=True)
    return Pass(is_wary=True) if misuses_the_tails(fit) else None


def _climbing(fit: Fit, climb: Climb, moves: list[Move]) -> Iterator[Fit]:
    """The fit, and each better one: by the local moves, and then by these."""
    for better in climb.path(fit):
        yield better
    yield from _exploring(better, climb, moves)


def _exploring(fit: Fit, climb: Climb, moves: list[Move]) -> Iterator[Fit]:
    assert climb.rivals is not None
    for move in moves:
        progress.say(f"Trying: {move.name}")
        climb.rivals.add(fit)
        while (better := climb.attempt(fit, [move])) is not None:
            is_alike = better.state.structure == fit.state.structure
            yield (fit := better)
            if is_alike or move not in _REPEATED:
                break


def _explored(fit: Fit, climb: Climb, moves: list[Move]) -> Fit:
    for better in _exploring(fit, climb, moves):
        fit = better
    return fit


def _near(fit: Fit, climb: Climb) -> list[Rival]:
    """Its rivals that may have some weight once levels are tied."""
    own, reach = Rival.of(fit), fit.evidence + NEAR + _WORTH_OF_OFF * fit.record.has_flow
    return [r for r in climb.rivals or () if r.evidence < reach and not r.is_same(own)]


def _finished(untied: Fit, climb: Climb, understated: float) -> Modes:
    rivals, hypotheses = climb.rivals, climb.hypotheses
    assert rivals is not None
    tie = replace(climb, tiers=[[levels.tie_levels]], tuning="none")
    others = [rival.fit for rival in _near(untied, climb) if not hypotheses.violations(rival.light)]
    best = min(map(tie, [untied, *others[:_MOST_RIVALS]]), key=hypotheses.rank)
    rivals.add(untied)
    own = Rival.of(best := refined(best))
    return Modes(best, Rivals(r for r in rivals if not r.is_same(own)), untied, understated)


def _with_stated(fit: Fit, noise: Noise) -> tuple[Fit, float]:
    """And by how much the misfit exceeds that noise, if the data contradict it."""
    scale = fit.record.bin_size**-0.5
    given = {"relative": scale * noise.relative, "absolute": scale * noise.absolute}
    model = replace(fit.likelihood.noise, **given, is_stated=True)
    stated = refined(fit.under(replace(fit.likelihood, noise=model)))
    counts = stated.likelihood.used.sum(axis=1).clip(min=1)
    ratios = np.sqrt((stated.residuals**2).sum(axis=1) / counts)
    return stated, float((ratios * (ratios > _UNDERSTATED + 3 / np.sqrt(counts))).max())
