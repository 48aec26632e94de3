"""What a fit says of the rig and the logger."""

from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.data.noise import Noise
from fem_source._inverse.inference.noise import white_noise
from fem_source._inverse.inference.trends import Trends
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.priors import DRIFT, JUMP, OFFSET, SMOOTH_MISFIT
from fem_source._inverse.report import findings
from fem_source._inverse.report.setting import Setting
from fem_source._inverse.result.fitted_rig import FittedRig
from fem_source._inverse.rig.tolerances import fitted_values

_AT_ONCE = 50_000  # samples


def fitted_rig(fit: Fit, trends: Trends, errors: Array, answers: Array) -> FittedRig:
    """`errors` are draws of the rig's, and `answers` their relative errors, as columns."""
    rig, noise = fit.rig, fit.likelihood.noise
    unknowns = rig.prior.unknowns if len(rig.normals) else ()
    values, costs, costliest = {}, {}, None
    if unknowns:
        low, high = np.quantile(errors, [0.025, 0.975], axis=0)
        values = fitted_values(unknowns, rig.errors.clip(low, high), low, high)
        kinds = np.array([unknown.kind for unknown in unknowns])
        costs = {str(k): _first_order_index(errors[:, kinds == k], answers) for k in set(kinds)}
        costs = dict(sorted(costs.items(), key=lambda item: (-item[1], item[0])))
        worst = np.flatnonzero(kinds == next(iter(costs)))
        index = max(worst, key=lambda i: _first_order_index(errors[:, [i]], answers))
        costliest = unknowns[index].name
    of_kind = lambda kind: trends.mean[trends.kinds == kind].tolist()
    zeros = [0.0] * len(noise.shares)
    misfits = np.sqrt((discrepancy(fit, trends) ** 2).mean(axis=1))
    first = min(float(source.history.ramps.starts[0]) for source in fit.sources)
    return FittedRig(
        kind=rig.prior.kind,
        values=values,
        costs=costs,
        costliest=costliest,
        offsets=tuple(of_kind(OFFSET) or zeros),
        drifts=tuple(of_kind(DRIFT) or zeros),
        unexplained=tuple(misfits.tolist()),
        memories=tuple((noise.memories * (noise.shares > 0)).tolist()),
        jumps=tuple((*jump, size) for jump, size in zip(sorted(noise.jumps), of_kind(JUMP))),
        running_since=first if first < 0 else None,
        initial=tuple(findings.initial_excess(fit).tolist()),
        air=findings.air_range(fit),
        stated={u.name: float(u.value(mean)) for u, mean in zip(unknowns, rig.prior.mean)},
        sensors=tuple(fit.record.layout.labels),
        of_solute=bool(fit.record.layout.are_wells),
    )


def discrepancy(fit: Fit, trends: Trends) -> Array:
    """(sensors, times): the posterior mean of what the model leaves out."""
    return fit.state.from_responses + trends.curves(trends.mean * (trends.kinds == SMOOTH_MISFIT))


def at_every_sample(fit: Fit, trends: Trends, setting: Setting) -> tuple[Array, Noise]:
    """The prediction with offsets, drifts and jumps, but not the discrepancy; and the noise."""
    record, noise, data = fit.record, fit.likelihood.noise, setting.data
    of_logger = trends.mean * np.isin(trends.kinds, (OFFSET, DRIFT, JUMP))
    state = fit.state.with_responses(None)
    if record.bins is None:
        return state.predicted + trends.curves(of_logger), Noise(noise.relative, noise.absolute)
    signal, shown = np.zeros((2, len(record.peaks), len(data.times)))
    for rows in np.array_split(np.arange(len(data.times)), 1 + len(data.times) // _AT_ONCE):
        samples = replace(record, times=data.times[rows], values=signal[:, rows], bins=None)
        signal[:, rows] = state.on(samples).predicted
        shown[:, rows] = trends.curves(of_logger, samples.times)
    misses = setting.background.removed(data).T - signal - shown
    bins = np.searchsorted(record.bins[1], data.times).clip(max=len(record.times) - 1)
    used = np.isfinite(misses) & fit.likelihood.used[:, bins]
    rises = signal + setting.background.known.T
    return signal + shown, Noise(*white_noise(rises, np.nan_to_num(misses), 1.0 * used, record)[:2])


def _first_order_index(causes: Array, answers: Array) -> float:
    """The share of the answers' variance that knowing the causes would remove, were all linear."""
    causes, answers = causes - causes.mean(axis=0), answers - answers.mean(axis=0)
    explained = ((np.linalg.qr(causes)[0].T @ answers) ** 2).sum()
    return float(explained / ((answers**2).sum() + 1e-300))
