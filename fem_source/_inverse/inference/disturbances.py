"""Which disturbances there are, and how large: empirical Bayes.

The data's information G and pull on a disturbance's normals come from the linearisation. Along G's
eigenvectors, a size s adds Σ log (1 + s² g) − (s pull)² / (1 + s² g) to the evidence.
"""

from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.data.record import Record
from fem_source._inverse.model import priors
from fem_source._inverse.model.algebra import flat, inverse
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.rig.disturbances import AirDrift, Disturbance, InitialState, VaryingLoss
from fem_source._inverse.rig.state import RigState

_FIRST_AIR, _FIRST_LOSS = 0.02, 0.05  # of the peaks
_OPENING = 0.04  # of the samples: those that show how the record begins
_CLEAR = 0.02, 6  # of a peak, and times the noise: a fall that is no chance
_UNEVEN = 0.1  # of the peaks: first readings that differ by more are not just offsets
_SETTLED = 0.2  # of a first reading: a source that starts at zero changes it by more at once


def with_first_sizes(record: Record, rig: RigState) -> RigState:
    """For a first fit. An initial state can mimic a source that starts with the record, so there is
    none unless the first readings suggest it.
    """
    warm = float(np.median(abs(record.first_values) / record.peaks).clip(0.1, 1))
    shares = {AirDrift.name: _FIRST_AIR, InitialState.name: warm * _seems_warm(record)}
    sized = []
    for each in rig.disturbances:
        share = shares.get(each.name, 0)
        sized.append(replace(each, size=share * _is_allowed(each, rig) * _unit(each, record, rig)))
    return replace(rig, disturbances=tuple(sized))


def with_a_varying_loss(rig: RigState) -> RigState | None:
    """In place of air that drifts; if the rig could have it."""
    sizes = {VaryingLoss.name: _FIRST_LOSS, AirDrift.name: 0}
    if not any(isinstance(d, VaryingLoss) and _is_allowed(d, rig) for d in rig.disturbances):
        return None
    sized = (replace(each, size=sizes.get(each.name, each.size)) for each in rig.disturbances)
    return replace(rig, disturbances=tuple(sized))


def with_renewed_loss(fit: Fit) -> Fit:
    state, record = fit.state, fit.record
    if not isinstance(loss := fit.rig.present_disturbances.get(VaryingLoss.name), VaryingLoss):
        return fit
    modes = np.zeros((len(record.times), len(record.peaks), len(fit.rig.rates)))
    for amplitudes, relaxed in zip(state.amplitudes, state.relaxed):
        modes += relaxed[:, None] * amplitudes
    normals = state.vector[state.disturbance_blocks[loss.name]]
    renewed = loss.renewed(record.times, fit.rig.rates, modes, normals, record.peaks)
    return fit.with_rig(fit.rig.with_disturbance(renewed))


def with_best_sizes(fit: Fit) -> Fit:
    """Each size is its posterior mean, or 0 if no disturbance is the likelier."""
    for k in range(len(fit.rig.disturbances)):
        each, record = fit.rig.disturbances[k], fit.record
        if isinstance(each, VaryingLoss) and not each.size:  # its shapes take too long to make
            continue
        is_allowed = _is_allowed(each, fit.rig)
        if not (is_allowed or each.size):
            continue
        unit = _unit(each, record, fit.rig)
        gains, pulls = _spectrum(fit, k, unit)
        share, total = priors.averaged_size(_prior(fit, each), gains, pulls)
        total += priors.cost_of(priors.DISTURBED / (1 - priors.DISTURBED))
        if total + _tails_cost(fit, each) < 0 and is_allowed:
            occam = total - float(priors.gaussian_costs(share, gains, pulls))
            found = replace(each, size=share * unit, occam=occam)
        else:
            found = replace(each, size=0, occam=0)
        if found.size or each.size:
            fit = fit.with_rig(fit.rig.with_disturbance(found))
        if isinstance(found, InitialState) and fit.state.hides_its_start:
            fit = fit.with_rig(fit.rig.with_disturbance(replace(found, size=0, occam=0)))
    return fit


def _is_allowed(each: Disturbance, rig: RigState) -> bool:
    """Where the record may not correct the rig's values, it may not correct the air's either."""
    return isinstance(each, InitialState) or not rig.is_held


def _unit(each: Disturbance, record: Record, rig: RigState) -> float:
    """The size at which its readings would be about as large as the peaks."""
    if isinstance(each, VaryingLoss):
        return 1.0
    rows = np.linspace(0, len(record.times) - 1, 20).astype(int)
    columns = rig.shapes_of(each, record.times[rows]) / record.peaks[:, None, None]
    live = record.present.any(axis=1)
    return float(((columns[live] ** 2).sum(axis=2).max(axis=1).mean() + 1e-200) ** -0.5)


def _spectrum(fit: Fit, k: int, unit: float) -> tuple[Array, Array]:
    """G's eigenvalues and the pulls along them, for shapes of that size."""
    each, local = fit.rig.disturbances[k], fit.local
    local = replace(local, descent=local.descent - fit.tilt / 2) if fit.tilt.any() else local
    if each.size:  # from its posterior, less its prior
        own = fit.state.disturbance_blocks[each.name]
        precision = inverse(local.covariance[own, own])
        mean = fit.state.vector[own] + local.covariance[own] @ local.descent
        weights = fit.state.prior.precision.diagonal()[own]  # under 1 in a heavy tail
        scales = unit / each.size / np.sqrt(weights)
        gram = (precision - np.diag(weights)) * np.outer(scales, scales)
        pull = precision @ mean * scales
    else:
        columns = flat(fit.likelihood.whiten(unit * fit.rig.shapes_of(each, fit.record.times)))
        overlap = columns.T @ local.jacobian
        gram, pull = local.freed(columns.T @ columns, overlap, fit.residuals.ravel() @ columns)
    gains, axes = np.linalg.eigh(gram)
    return gains.clip(min=0), pull @ axes * (gains > 1e-12 * gains[-1])


def _tails_cost(fit: Fit, each: Disturbance) -> float:
    """What its prior costs beyond the Gaussian that stands for it in `_spectrum`."""
    normals = fit.state.vector[fit.state.disturbance_blocks.get(each.name, slice(0))]
    prior = priors.student(normals, np.full(len(normals), each.freedom))
    weights = prior.precision.diagonal()
    return float(prior.cost - weights @ normals**2 + np.log(weights).sum())


def _prior(fit: Fit, each: Disturbance) -> Array:
    record, state = fit.record, fit.state
    if isinstance(each, InitialState):
        return priors.initial_size()
    rise = abs(state.predicted - state.from_disturbance(each.name) + record.known).max(axis=1)
    return priors.air_size(record.typical_share(rise), record.typical_share(record.scatter))


def _seems_warm(record: Record) -> bool:
    """Whether some sensor cools at first, or they begin at levels of their own."""
    count = max(3, int(_OPENING * len(record.times)))
    live = np.flatnonzero(record.sound.sum(axis=1) > count)
    if len(live) == 0:
        return False
    opening = np.array([record.values[s, record.sound[s]][:count] for s in live])
    opening *= record.layout.signs[live, None]
    peaks, first, third = record.peaks[live], opening[:, 0], count // 3
    falls = opening[:, :third].mean(axis=1) - opening[:, -third:].mean(axis=1)
    noise = _CLEAR[1] * record.scatter[live]
    is_thermometer = ~record.layout.is_flux[live]
    shared = np.median(first[is_thermometer]) if is_thermometer.any() else 0
    is_apart = abs(first - shared * is_thermometer) > _UNEVEN * peaks + noise
    is_settled = (abs(opening[:, 1] - first) < _SETTLED * abs(first) + noise).all()
    cools = falls > _CLEAR[0] * peaks + noise / third**0.5
    return bool((cools & (first > 0)).any() or (is_apart.any() and is_settled))
