"""Levenberg-Marquardt, on the parameters of one structure under fixed hyperparameters."""

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.model.algebra import Cholesky
from fem_source._inverse.model.histories import CurveHistory
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.priors import RULED_OUT

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e-6, 1e6  # on a unit diagonal
_SMOOTH_UP_TO, _DITHER = 150, 1e-3  # parameters; and for each further one, an idle gain in cost
_HOPES = 10, 4, 1.5  # times the gain that the quadratic model promises: at first, and after steps
_AS_PROMISED = 0.75  # of that gain: after such a step the damping falls faster
_RETRY = 0.5  # of the length of a step that failed: a longer one would fail too
_IDLE = 2  # steps in a row that gain under the tolerance, as along a kink or a bound
_HELD_FOR = 3  # deviations of the rig's values
_SHORTER = 1, 0.3, 0.1  # shares of a step to try


def refined(fit: Fit, iterations: int = 40, tolerance: float = 0.02, target: float = np.inf) -> Fit:
    """Until the gain would be under `tolerance`, or the evidence cannot come down to the `target`.

    A curve's tilt can usually be held until the end. If that undoes the gain in evidence, it is
    renewed at every step.
    """
    found = _descended(fit, iterations, tolerance, target)
    if not fit.tilt.any() or found.evidence < fit.evidence + tolerance:
        return found
    for _ in range(iterations):
        step = _descended(fit, 1, tolerance, target).state.vector - fit.state.vector
        trials = filter(None, (fit.moved(share * step) for share in _SHORTER))
        better = next((trial for trial in trials if trial.evidence < fit.evidence - 1), None)
        if better is None:
            return _marked(fit, True)
        fit = better
    return fit


def _descended(fit: Fit, iterations: int, tolerance: float, target: float) -> Fit:
    """Step by (H + λ diag H) δ = descent."""
    tilt, start, damping = fit.tilt, fit.state.vector, _FIRST_DAMPING
    first_normals = fit.rig.normals
    objective = lambda each: each.cost + tilt @ (each.state.vector - start)
    is_damped = np.ones(len(start), dtype=bool)
    is_damped[fit.state.disturbed_block] = False  # nor any other that acts linearly
    for source, block in zip(fit.sources, fit.state.blocks):
        is_damped[block.weights] = False
        is_damped[block.history] = not isinstance(source.history, CurveHistory)
    idle = 0
    for turn in range(iterations):
        local, state = fit.local, fit.state
        descent = local.descent - tilt / 2
        if target < np.inf and _best_hope(fit, descent, turn) > target:
            break
        # A parameter at its bound stays there, unless the cost pulls it inward.
        free = (state.vector > state.lower) | (descent > 0)
        hessian = local.hessian if free.all() else local.hessian[np.ix_(free, free)]
        diagonal = ((local.gram.diagonal() + state.prior.precision.diagonal()) * is_damped)[free]
        enough = tolerance * max(1, fit.misfit / fit.likelihood.count)
        step, longest = np.zeros(len(free)), np.inf
        while True:
            step[free] = Cholesky(hessian + np.diag(damping * diagonal)).solve(descent[free])
            promise, length = step @ descent, np.sqrt(step[free] ** 2 @ diagonal)
            if promise < enough:
                if longest < np.inf or damping <= _LEAST_DAMPING:
                    return _marked(fit, True)
                damping = _LEAST_DAMPING  # which may have been the cause of so small a gain
                continue
            if length <= longest:
                trial = fit.moved(step, tilt)
                if trial is not None and (gain := objective(fit) - objective(trial)) > 0:
                    break
                longest = _RETRY * length
            if damping > _MOST_DAMPING:
                return _marked(fit, True)
            damping = 10 * max(damping, _LEAST_DAMPING)
        # Against a heavy-tailed prior, a tilt that is held would lead on without end.
        if tilt.any() and abs(trial.rig.normals - first_normals).max(initial=0) > _HELD_FOR:
            return _marked(trial, False)
        # χ² has a kink wherever a switch meets a sample. Among hundreds, steps only dither.
        slack = (len(step) - _SMOOTH_UP_TO) * _DITHER
        idle = idle + 1 if gain < enough else 0
        if idle == _IDLE or (gain < slack and promise < 10 * slack):
            return _marked(trial, True)
        went_well = gain > _AS_PROMISED * promise and longest == np.inf
        fit, damping = trial, damping / (10 if went_well else 3)
    return _marked(fit, False)


def _best_hope(fit: Fit, descent: Array, turn: int) -> float:
    """For the evidence. A step may also lead out of what the prior rules out."""
    promise = float(descent @ fit.local.cholesky.solve(descent))
    ruled_out = RULED_OUT * fit.state.hides_its_start
    return fit.evidence - ruled_out - _HOPES[min(turn, len(_HOPES) - 1)] * promise


def _marked(fit: Fit, converged: bool) -> Fit:
    """With all that it has computed."""
    marked = Fit(fit.likelihood, fit.state)
    vars(marked).update(vars(fit), converged=converged)
    return marked
