"""A first field and history from nothing, with p held to a plain shape where it might contort."""

from dataclasses import replace

import numpy as np

from fem_source._forward.history import Ramps
from fem_source._inverse.field.kernels import SeenPriors
from fem_source._inverse.field.p import FieldP, field_of
from fem_source._inverse.fit.algebra import flat
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import KnownQ
from fem_source._inverse.history.evidence import evidence
from fem_source._inverse.history.first_guess import CONTORTED, is_plain, one_step, unfolded_steps
from fem_source._inverse.history.smooth import SmoothQ
from fem_source._inverse.history.smooth_search import flat_history, smoothed
from fem_source._inverse.history.step_search import search
from fem_source._inverse.record.noise import Noise
from fem_source._inverse.record.record import Record
from fem_source._inverse.rig.state import RigState

_STIFF_STEPS = 8  # the most to find before p is freed
_ORDERS = (0.4, 0.7, 0.95)  # to start from, if the order is unknown
_ROUGH_NOISE = 0.01  # of each sensor's peak


def first_guess(
    record: Record, rig: RigState, priors: SeenPriors, q: Ramps | None, smooth: bool | None
) -> Fit:
    rigs = [replace(rig, alpha=alpha) for alpha in _ORDERS] if rig.fits_alpha else [rig]
    guesses = [(each, FieldP.first(priors, record, each)) for each in rigs]
    if q is not None:
        fits = [Fit.of(record, each, p, KnownQ(q)) for each, p in guesses]
        return search(min(fits, key=lambda fit: fit.score), final=False)
    if smooth:
        return _curve(record, *guesses[len(guesses) // 2])
    best = unfolded_steps(record, guesses, smooth is None)
    rig, p = best.rig, field_of(best)
    for rigid in True, False:
        if len(best.record.times) < len(record.times) or record.is_trusted or is_plain(best):
            break
        stiff = _plainest(record, rig, p)[0][0] if rigid else _smoothest(record, rig, p)
        fit = search(one_step(record, [(rig, stiff)]), _STIFF_STEPS, False)
        fit = search(fit.restated(p=field_of(fit).freed(priors)), final=False)
        best = min(best, fit, key=lambda fit: fit.absolute_score)
    return best


def _smoothest(record: Record, rig: RigState, p: FieldP) -> FieldP:
    """With just enough freedom to give each sensor its own level."""
    index = p.priors.smooth[-2]
    return p.stiffened(
        index, FieldP.first(p.priors, record, rig, index).strength, len(record.peaks)
    )


def _curve(record: Record, rig: RigState, p: FieldP) -> Fit:
    """A free q could undo almost any contortion of p, so allow none."""
    priors, fits = replace(p.priors, strongest=CONTORTED), []
    for stiff, q in _plainest(record, rig, p):
        own = priors.some([priors.priors.index(stiff.priors.priors[0])])
        fit = Fit.of(record, rig.frozen() if len(rig.normals) else rig, stiff, q).refined()
        fits.append(smoothed(fit.restated(p=field_of(fit).freed(own)), final=False))
    best = min(fits, key=evidence)
    best = best.restated(p=field_of(best).freed(priors))
    return smoothed(best.changed(rig=rig), final=False) if len(rig.normals) else best


def _plainest(record: Record, rig: RigState, p: FieldP) -> list[tuple[FieldP, SmoothQ]]:
    """Of each kind, the prior whose leading shape alone fits best when q is free; best first."""
    q, basis = flat_history(record), rig.applied(p.priors.kernels.bases)
    hats = record.sampled(q.columns, rig.rates, np.eye(len(rig.rates)))
    record = record.weighted(Noise(absolute=_ROUGH_NOISE * record.peaks), record.values)
    data, trials = record.whitened_values.ravel(), []
    for index, root in enumerate(p.priors.roots):
        columns = flat(record.whiten(np.tensordot(basis @ root[:, 0], hats, 1)))
        size = float(np.linalg.norm(data) / np.linalg.norm(columns.sum(axis=1)))
        pull = size * data @ columns
        values = np.linalg.solve(size**2 * columns.T @ columns + q.penalty.T @ q.penalty, pull)
        trials.append((values @ pull, index, size, values))
    leaders: dict[str, tuple[FieldP, SmoothQ]] = {}
    for _, index, size, values in sorted(trials, key=lambda trial: -trial[0]):
        if (name := p.priors.priors[index].name) not in leaders:
            leaders[name] = p.stiffened(index, size, 1), q.at(values)
    return list(leaders.values())
