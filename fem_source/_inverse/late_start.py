"""The posterior over the time at which the source came on.

Heat spreads, so a narrow source that starts early gives nearly the flux of a wider one that starts
later. That trade is far from linear, so the onset is integrated over a grid.
"""

from dataclasses import dataclass, replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.courses import StepCourse
from fem_source._inverse.field import Choices
from fem_source._inverse.fit import Fit
from fem_source._inverse.posterior import DRAWS, Mixture, stratified
from fem_source._inverse.step_search import shifted

# Which onset wins depends partly on luck: on whether some prior happens to sit on the source.
_ONSET_HEDGE = 0.25
_LATE_SHARE = 0.25  # of the draws, when a start at zero is chosen over an equally good later one


@dataclass(frozen=True, eq=False)
class Sample:
    reported: Mixture
    p: Array  # (draws, anchors)
    courses: Array
    alphas: Array
    rival_onset: float | None = None  # a clearly later start that fits as well as time zero


def sample(fit: Fit, choices: Choices) -> Sample:
    random, course, mixture = np.random.default_rng(0), fit.course, Mixture(fit, choices)
    if not isinstance(course, StepCourse):
        return Sample(mixture, *mixture.draw(DRAWS, random))
    interval = course.interval
    if not course.pinned:
        local = fit.linearised
        row = np.append(np.zeros(local.split), local.directions[len(course.levels)])
        stride = np.clip(1.5 * abs(row @ local.covariance @ row) ** 0.5, 1e-5 * interval, interval)
        held = Mixture(replace(fit, course=replace(course, pinned=True)), choices)
        return _over(_grid(held, (-stride, stride), 7 / _ONSET_HEDGE), DRAWS, random)

    nodes = _grid(mixture, (2.5 * interval,), 6)
    rivals = [t for t, node in nodes.items() if t > 0 and node.evidence < mixture.evidence + 2]
    if not rivals:
        return Sample(mixture, *mixture.draw(DRAWS, random))
    late = _over(nodes, int(_LATE_SHARE * DRAWS), random)
    parts = zip(mixture.draw(DRAWS - len(late.p), random), (late.p, late.courses, late.alphas))
    p, courses, alphas = map(np.concatenate, parts)
    return Sample(mixture, p, courses, alphas, max(rivals))


def _grid(start: Mixture, strides: tuple[float, ...], limit: float) -> dict[float, Mixture]:
    """Walk from the fitted onset, in growing strides, until the evidence has fallen by `limit`."""
    course = start.fit.course
    assert isinstance(course, StepCourse)
    onset = float(course.starts[0])
    nodes = {onset: start}
    for stride in strides:
        at, trial = onset, start.fit
        for _ in range(10):
            at = float(np.clip(at + stride, 0, course.end - course.interval))
            if at in nodes:
                break
            trial = shifted(trial, at)
            nodes[at] = Mixture(trial.marked(start.fit.converged), start.choices)
            rise = nodes[at].evidence - min(node.evidence for node in nodes.values())
            if rise > limit and (abs(at - onset) > course.interval or rise > 10 * limit):
                break
            stride *= 2.5 if abs(stride) < 0.3 * course.interval else 1.4
    return nodes


def _over(nodes: dict[float, Mixture], count: int, random: np.random.Generator) -> Sample:
    """Draws from every node, and the median node to report."""
    onsets = np.array(sorted(nodes))
    edges = np.concatenate([onsets[:1], (onsets[1:] + onsets[:-1]) / 2, onsets[-1:]])
    evidences = np.array([nodes[onset].evidence for onset in onsets])
    odds, widths = np.exp((evidences.min() - evidences) / 2), np.diff(edges).clip(min=1e-300)
    counts = np.bincount(stratified(widths * odds**_ONSET_HEDGE, count), minlength=len(onsets))
    parts = []
    for k in np.flatnonzero(counts):
        p, courses, alphas = nodes[onsets[k]].draw(counts[k], random)
        slide = random.uniform(edges[k], edges[k + 1], (counts[k], 1)) - onsets[k]
        courses[:, courses.shape[1] // 2 :] += slide
        parts.append((p, courses, alphas))
    p, courses, alphas = map(np.concatenate, zip(*parts))
    return Sample(nodes[onsets[stratified(widths * odds, 1)[0]]], p, courses, alphas)
