"""Empirical Bayes: move the hyperparameters toward their best evidence, and refit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.inference.disturbances import with_best_sizes, with_renewed_loss
from fem_source._inverse.inference.field_mixture import FieldMixture
from fem_source._inverse.inference.noise import learnt
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.model import priors
from fem_source._inverse.model.algebra import Cholesky
from fem_source._inverse.model.field import FieldPlace
from fem_source._inverse.model.histories import CurveHistory, whitener_of
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.priors import Roughness
from fem_source._priors.fields import LOCALISED

_ROUNDS, _AT_REST = 8, 2  # the latter in evidence
_QUICK_ROUNDS, _NEARLY_AT_REST = 2, 40
_ROUGHLY = 15, 0.2  # iterations and tolerance
_HOPE = 4  # times the last round's gain: the most that further rounds might add
_OFF_GAUGE = 0.03  # of q's size
_EPISODE_COST = priors.cost_of(1 / priors.EPISODE_CENTRES / len(priors.EPISODE_WIDTHS))
_KNOTS_PER_FREEDOM = 2.5  # fewer knots than this for each number that the data fix is too few

# Of a curve's prior, on its lattice: its scale and strength, whether jagged, and any episode.
_Site = tuple[int, int, bool, tuple[int, int] | None]


def tuned(fit: Fit, in_full: bool = True, target: float = np.inf) -> Fit:
    """The best of a few rounds, each with the noise and priors that the last one suggests.

    It gives up once the evidence cannot come down to the `target`.
    """
    rounds, at_rest = (_ROUNDS, _AT_REST) if in_full else (_QUICK_ROUNDS, _NEARLY_AT_REST)
    best = fit if fit.likelihood.noise.is_learnt_in_full == in_full else None
    for turn in range(rounds):
        before = fit.evidence
        if any(abs(s.history.size(fit.record.end) - 1) > _OFF_GAUGE for s in fit.sources):
            fit = fit.with_sources(fit.sources)
        fit = learnt(with_renewed_loss(fit), in_full)
        fit = with_best_priors(with_best_sizes(fit) if in_full else fit, in_full)
        fit = refined(fit) if in_full else refined(fit, *_ROUGHLY)
        gain = before - fit.evidence
        is_worse = best is not None and fit.evidence > best.evidence
        best = best if is_worse else fit
        if (is_worse and turn) or abs(gain) < at_rest or fit.evidence - _HOPE * abs(gain) > target:
            break
    assert best is not None
    return best


def with_best_priors(fit: Fit, among_all: bool = True) -> Fit:
    """Unless `among_all`, a field's many localised priors sit out, but for the present one."""
    for k, source in enumerate(fit.sources):
        if isinstance(source.history, CurveHistory):
            fit = _with_best_roughness(fit, k)
    if fit.sources and isinstance(place := fit.sources[0].place, FieldPlace):
        names = [prior.name for prior in place.choices.priors]
        few = [i for i, name in enumerate(names) if name != LOCALISED or i == place.index]
        fit = fit.with_source(0, place=FieldMixture(fit, None if among_all else few).likeliest())
    return fit


def _with_best_roughness(fit: Fit, k: int) -> Fit:
    """It climbs the lattice of priors from the present one, and doubles the knots if need be."""
    curve, own, local = fit.sources[k].history, fit.state.blocks[k].history, fit.local
    assert isinstance(curve, CurveHistory)
    # What the data say of q once the rest is integrated out, without the present prior: the Schur
    # complement of the Hessian, and the descent that goes with it.
    rest = np.ones(len(local.descent), dtype=bool)
    rest[own] = False
    root = Cholesky(local.hessian[np.ix_(rest, rest)]).inverse_root()
    shared, gauges = local.hessian[own][:, rest] @ root, local.gauges[:, own]
    gains, axes = np.linalg.eigh(local.gram[own, own] + gauges.T @ gauges - shared @ shared.T)
    information = axes * gains.clip(min=0) @ axes.T
    pull = fit.residuals.ravel() @ local.jacobian[:, own]
    pull -= shared @ ((local.descent - fit.tilt / 2)[rest] @ root)
    evidences: dict[_Site, float] = {}
    finest = float(np.median(np.diff(curve.knots))) / fit.record.end
    lowest = _site(finest / 2, priors.WEAKEST_CURVE)
    highest = _site(priors.LONGEST_CURVE, priors.STRONGEST_CURVE)

    def roughness(site: _Site) -> Roughness:
        step = priors.ROUGHNESS_STEP
        end, at = fit.record.end, site[3]
        episode = at and (end * at[0] / priors.EPISODE_CENTRES, end * priors.EPISODE_WIDTHS[at[1]])
        return Roughness(
            end * step ** site[0], step ** site[1], site[2], episode, fit.record.is_zero_arbitrary
        )

    def solved(site: _Site) -> tuple[float, Array, Array]:
        """The evidence under that prior, its whitener, and the best values."""
        whitener = whitener_of(roughness(site), curve.knots)
        factor = Cholesky(information + whitener.T @ whitener)
        values = factor.solve(pull + information @ curve.values)
        change, normals = values - curve.values, whitener @ values
        volume = factor.log_determinant - 2 * np.log(np.diag(whitener)).sum()
        misfit = change @ (information @ change - 2 * pull)
        return misfit + normals @ normals + volume, whitener, values

    def evidence(site: _Site) -> float:
        if site not in evidences:
            evidences[site] = solved(site)[0] + (site[3] is not None) * _EPISODE_COST
        return evidences[site]

    def near(scale: int, strength: int, is_jagged: bool, episode: Any) -> Iterator[_Site]:
        for a, b in (0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1):
            a, b = np.clip([scale + a, strength + b], lowest, highest).tolist()
            yield a, b, is_jagged, episode
        yield scale + (-2 if is_jagged else 2), strength, not is_jagged, episode
        for other in _episodes(episode, curve, fit.record.end) if fit.record.has_flow else ():
            yield scale, strength, is_jagged, other

    now = curve.roughness
    best = (
        *_site(now.scale / fit.record.end, now.strength),
        now.is_jagged,
        now.episode and _episode_at(*now.episode, fit.record.end),
    )
    while evidence(trial := min(near(*best), key=evidence)) < evidence(best) - 0.1:
        best = trial
    sites = 2 * np.prod(np.subtract(highest, lowest) + 1)
    share = np.exp((evidence(best) - np.array(list(evidences.values()))).clip(max=0) / 2).sum()
    _, whitener, values = solved(best)
    found = replace(curve, roughness=roughness(best), whitener=whitener).at(values)
    step = np.zeros(len(rest))
    step[rest] = -root @ ((found.values - curve.values) @ shared)
    if _KNOTS_PER_FREEDOM * local.effective_parameters(own) > len(curve.knots):
        count = 2 * len(curve.knots)
        finer = CurveHistory.through(
            found.ramps, fit.record, count, curve.nonnegative, found.roughness
        )
        found = finer if len(finer.knots) > 1.2 * len(curve.knots) else found
    found = replace(
        found,
        occam=priors.cost_of(share / sites)
        + (best[3] is not None) * _EPISODE_COST
        + fit.record.has_flow * priors.cost_of(0.5),
    )
    return (fit.moved(step) or fit).with_source(k, history=found)


def _episodes(now: Any, curve: CurveHistory, end: float) -> Iterator[tuple[int, int] | None]:
    """None, the one that the curve's moments suggest, and the present one's neighbours."""
    weights = abs(curve.values) + 1e-100
    centre = np.average(curve.knots, weights=weights)
    yield None
    yield _episode_at(centre, np.average((curve.knots - centre) ** 2, weights=weights) ** 0.5, end)
    for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1)) if now else ():
        if 0 <= now[0] + a <= priors.EPISODE_CENTRES and 0 <= now[1] + b < len(
            priors.EPISODE_WIDTHS
        ):
            yield now[0] + a, now[1] + b


def _episode_at(centre: float, width: float, end: float) -> tuple[int, int]:
    widths = priors.EPISODE_WIDTHS
    return round(priors.EPISODE_CENTRES * centre / end), int(abs(end * widths - width).argmin())


def _site(scale: float, strength: float) -> tuple[int, int]:
    a, b = np.rint(np.log([scale, strength]) / np.log(priors.ROUGHNESS_STEP)).astype(int).tolist()
    return a, b
