"""The posterior over the time at which the source came on.

Heat spreads, so a narrow source that starts early reads nearly like a wider one that starts
later. That trade is far from linear, so the first start is integrated over a grid.
"""

from dataclasses import dataclass, replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.field.posterior import Mixture
from fem_source._inverse.fit.algebra import stratified
from fem_source._inverse.fit.draws import DRAWS
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.history.step_search import shifted
from fem_source._inverse.history.steps import StepQ, steps_of

# Which start wins depends partly on luck: on whether some prior happens to sit on the source.
_START_HEDGE = 0.25
# In −2 log odds: how far to walk from a start at zero, and from a later one.
_REACH, _HEDGED_REACH = 6, 7
_PLENTY = 24  # steps: with so many, the fit is close to linear in the first start
_AS_GOOD = 2  # the same, for a rival
_LATE_SHARE = 0.25  # of the draws, when a start at zero is chosen over an equally good later one


@dataclass(frozen=True, eq=False)
class Sample:
    reported: Mixture
    p: Array  # (draws, anchors)
    histories: Array
    rigs: Array
    rival_start: float | None = None  # a clearly later start that fits as well as time zero


def sample(fit: Fit) -> Sample:
    random, q, mixture = np.random.default_rng(0), fit.q, Mixture(fit)
    if not isinstance(q, StepQ) or q.begin < 0 or len(q.starts) > _PLENTY:
        return Sample(mixture, *mixture.draw(DRAWS, random))
    interval = q.interval
    if not q.pinned:
        local = fit.linearised
        row = local.row(q.level_count)
        stride = np.clip(1.5 * abs(row @ local.covariance @ row) ** 0.5, 1e-5 * interval, interval)
        held = Mixture(fit.restated(q=replace(q, pinned=True)))
        return _over(_grid(held, (-stride, stride), _HEDGED_REACH / _START_HEDGE), DRAWS, random)

    nodes = _grid(mixture, (2.5 * interval,), _REACH)
    rivals = [
        t for t, node in nodes.items() if t > 0 and node.evidence < mixture.evidence + _AS_GOOD
    ]
    if not rivals:
        return Sample(mixture, *mixture.draw(DRAWS, random))
    late = _over(nodes, int(_LATE_SHARE * DRAWS), random)
    parts = zip(mixture.draw(DRAWS - len(late.p), random), (late.p, late.histories, late.rigs))
    p, histories, rigs = map(np.concatenate, parts)
    return Sample(mixture, p, histories, rigs, max(rivals))


def _grid(centre: Mixture, strides: tuple[float, ...], limit: float) -> dict[float, Mixture]:
    """Walk from the fitted start, in growing strides, until the evidence has fallen by `limit`."""
    q = steps_of(centre.fit)
    start = float(q.starts[0])
    nodes = {start: centre}
    for stride in strides:
        at, trial = start, centre.fit
        for _ in range(10):
            at = float(np.clip(at + stride, 0, q.end - q.interval))
            if at in nodes:
                break
            trial = shifted(trial, at)
            nodes[at] = Mixture(trial.marked(centre.fit.converged))
            rise = nodes[at].evidence - min(node.evidence for node in nodes.values())
            if rise > limit and (abs(at - start) > q.interval or rise > 10 * limit):
                break
            stride *= 2.5 if abs(stride) < 0.3 * q.interval else 1.4
    return nodes


def _over(nodes: dict[float, Mixture], count: int, random: np.random.Generator) -> Sample:
    """Draws from every node, and the median node to report."""
    starts = np.array(sorted(nodes))
    edges = np.concatenate([starts[:1], (starts[1:] + starts[:-1]) / 2, starts[-1:]])
    evidences = np.array([nodes[start].evidence for start in starts])
    odds, widths = np.exp((evidences.min() - evidences) / 2), np.diff(edges).clip(min=1e-300)
    counts = np.bincount(stratified(widths * odds**_START_HEDGE, count), minlength=len(starts))
    parts = []
    for k in np.flatnonzero(counts):
        p, histories, rigs = nodes[starts[k]].draw(counts[k], random)
        slide = random.uniform(edges[k], edges[k + 1], (counts[k], 1)) - starts[k]
        histories[:, histories.shape[1] // 2 :] += slide
        parts.append((p, histories, rigs))
    p, histories, rigs = map(np.concatenate, zip(*parts))
    return Sample(nodes[starts[stratified(widths * odds, 1)[0]]], p, histories, rigs)
