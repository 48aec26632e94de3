"""Levenberg-Marquardt, on the parameters of one structure under fixed hyperparameters."""

import numpy as np

from fem_source._inverse.model.algebra import Cholesky
from fem_source._inverse.model.histories import CurveHistory
from fem_source._inverse.model.posterior import Fit

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e-6, 1e6  # on a unit diagonal
_SMOOTH_UP_TO, _DITHER = 150, 1e-3  # parameters; and for each further one, an idle gain in cost
_HOPE = 1.5  # times the gain that the quadratic model promises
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
    for turn in range(iterations):
        local, state = fit.local, fit.state
        descent = local.descent - tilt / 2
        may_stop = turn > 1 and target < np.inf
        if may_stop and fit.evidence - _HOPE * descent @ local.cholesky.solve(descent) > target:
            break
        # A parameter at its bound stays there, unless the cost pulls it inward.
        free = (state.vector > state.lower) | (descent > 0)
        hessian = local.hessian if free.all() else local.hessian[np.ix_(free, free)]
        diagonal = ((local.gram.diagonal() + state.prior.precision.diagonal()) * is_damped)[free]
        enough = tolerance * max(1, fit.misfit / fit.likelihood.count)
        step, has_failed = np.zeros(len(free)), False
        while True:
            step[free] = Cholesky(hessian + np.diag(damping * diagonal)).solve(descent[free])
            if step @ descent < enough:
                if has_failed or damping <= _LEAST_DAMPING:
                    return _marked(fit, True)
                damping = _LEAST_DAMPING  # which may have been the cause of so small a gain
                continue
            trial = fit.moved(step, tilt)
            if trial is not None and objective(trial) < objective(fit):
                break
            if damping > _MOST_DAMPING:
                return _marked(fit, True)
            damping, has_failed = 10 * max(damping, _LEAST_DAMPING), True
        # Against a heavy-tailed prior, a tilt that is held would lead on without end.
        if tilt.any() and abs(trial.rig.normals - first_normals).max(initial=0) > _HELD_FOR:
            return _marked(trial, False)
        # χ² has a kink wherever a switch meets a sample. Among hundreds, steps only dither.
        slack = (len(step) - _SMOOTH_UP_TO) * _DITHER
        if objective(fit) - objective(trial) < slack and descent @ step < 10 * slack:
            return _marked(trial, True)
        fit, damping = trial, damping / 30
    return _marked(fit, False)


def _marked(fit: Fit, converged: bool) -> Fit:
    """With all that it has computed."""
    marked = Fit(fit.likelihood, fit.state)
    vars(marked).update(vars(fit), converged=converged)
    return marked
