"""Changes to a set of spots that no single greedy move makes."""

from dataclasses import replace

from fem_source._base import progress
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.tuning import fully_tuned
from fem_source._inverse.several import moves
from fem_source._inverse.several.places import Places
from fem_source._inverse.several.search import GAIN, one_move, pruned, search, with_steps

NEARLY = 8  # in −2 log odds: a rival this close is worth a word
_REGROWTH = 20  # moves, in which a spot that was taken out must come back
_HALVINGS = 2  # to try for each spot, and to go on with
# In prices: the least fall in χ² from halving a spot, and by how much the score may then trail.
_PROMISING, _HOPEFUL = 1, 2.7
_MAY_BE_TWO = (
    "One spot more fits about as well: one of these may stand for two that switch at about the "
    "same times, and then lies between them. One more sensor would settle it."
)


def regrown(fit: Fit, places: Places) -> Fit:
    """Each spot in turn is taken out and sought anew, now that the noise is known.

    One that has taken over another's switch, or cancels part of it, is beyond any single move.
    It leaves a slow misfit, so there is nothing to gain unless the noise seems to linger.
    """
    are_spots = fit.p.complexity and 1 < len(with_steps(fit)) == len(fit.sources)
    if not (are_spots and fit.record.disturbance.shares.any()):
        return fit
    best, as_stated = fit, replace(fit.rig, normals=0 * fit.rig.normals)
    for k in range(len(fit.sources)):
        progress.say(f"Seeking spot {k + 1} of {len(fit.sources)} anew")
        trial = moves.without(fit, k).changed(rig=as_stated).refined(3)
        for _ in range(_REGROWTH):
            if (better := one_move(trial, places)) is None or _is_back(trial := better, fit):
                break
        if len(moves.real(trial)) >= places.fewest and trial.score < best.score - GAIN:
            best = trial
    return fit if best is fit else search(best, places)


def divided(fit: Fit, places: Places) -> tuple[Fit, tuple[str, ...]]:
    """One spot may stand for two that switch at about the same times. With any doubt of that.

    The noise has taken up some of their difference, so it is learnt again before they are judged.
    """
    while len(fit.sources) < places.most and (halved := _halved(fit, places)) is not None:
        progress.say("Trying two spots for one")
        rival = fully_tuned(search(halved, places))
        lead = fully_tuned(fit).absolute_score - rival.absolute_score
        if len(rival.sources) <= len(fit.sources):
            return (rival if lead > NEARLY else fit), ()
        if lead <= GAIN:
            return fit, (_MAY_BE_TWO,) if lead > -NEARLY else ()
        fit = rival
    return fit, ()


def _halved(fit: Fit, places: Places) -> Fit | None:
    """Each half starts with the whole history, and then sheds its spare steps."""
    halves = (trial for own in with_steps(fit) for trial in moves.halves(own, places, _HALVINGS))
    trials = sorted((trial.refined(12, 0.3) for trial in halves), key=lambda trial: trial.cost)
    enough = fit.cost - _PROMISING * fit.price
    rivals = [pruned(trial) for trial in trials[:_HALVINGS] if trial.cost < enough]
    hopeful = [rival for rival in rivals if rival.score < fit.score + _HOPEFUL * fit.price]
    return min(hopeful, key=lambda rival: rival.score, default=None)


def _is_back(trial: Fit, fit: Fit) -> bool:
    return len(trial.sources) == len(fit.sources) and abs(trial.score - fit.score) < GAIN
