"""Reasons to distrust a fit, in words that say what to do. None of them changes the answer."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from fem_source._base.types import Array
from fem_source._forward.readings import Readings
from fem_source._forward.sensor import Layout
from fem_source._inverse.data.screening import dead_sensors
from fem_source._inverse.inference.recentring import is_beyond_reach
from fem_source._inverse.inference.search import Modes
from fem_source._inverse.inference.trends import Trends
from fem_source._inverse.model.algebra import Cholesky
from fem_source._inverse.model.histories import StepHistory
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.report.instruments import discrepancy
from fem_source._inverse.rig.prior import ORDINARY

_CHANCE = 1e-4  # of a false alarm, for each test
_FLOOR_MARGIN = 4  # the model's error may be twice its estimate
_UNEXPLAINED = 0.02  # of a sensor's peak: a slow misfit above this is no mere noise
_SLOW = 0.03  # of the record: noise with a longer memory counts as misfit
_COARSE = 1e-3  # the least error of the mesh that is worth a warning
_TRUSTED = 2  # times the reach of the rig's tables
_MOST_COMPARED = 40  # levels, for which sensors' own histories are compared
_ONE_PRODUCT = (
    "The source may be no single product p(x)q(t), such as two that run at different times: try "
    "recover_spots."
)
_ONE_MORE = "There may be a source that was not allowed for."
_COOLING = (
    "The readings have the sign of a sink: the body is cooler than it would be with no source. "
    "If nothing cools it, check the initial and the walls' temperatures, and any flux's sign=."
)
_FLUX_SINK = (
    "The flux has the sign of a sink. If the sensors read heat flowing outward (positive for a "
    'source), read them with sign="outward", or negate the values.'
)


def is_sink(fit: Fit) -> bool:
    """A positive source raises u, and gives negative a ∂u/∂n, everywhere and always."""
    layout, signal = fit.record.layout, sum(fit.state.signals, 0 * fit.record.values)
    heating = signal.T * layout.signs / layout.largest_of_kind(fit.record.peaks)
    return bool(heating.sum() < -0.5 * abs(heating).sum())


def sink_advice(layout: Layout) -> str:
    return _FLUX_SINK if layout.is_flux.all() else _COOLING


def is_uneven(fit: Fit, trends: Trends) -> bool:
    """Whether wells respond as no flow of the stated pattern explains."""
    is_cut = fit.rig.is_held and (fit.record.times > 0).sum() > 1
    return fit.record.layout.are_wells and bool(
        is_cut or fit.rig.fits_responses or _unexplained(fit, trends).max() > _UNEXPLAINED
    )


def of_fit(
    modes: Modes, trends: Trends, data: Readings, seeks_one_p: bool, may_fall: bool = False
) -> Iterator[str]:
    fit, other = modes.best, _ONE_PRODUCT if seeks_one_p else _ONE_MORE
    record = fit.record
    yield from _of_data(fit, data)
    yield from _of_rig(fit, other)
    if is_sink(fit) and not may_fall:
        yield sink_advice(record.layout)
    if (first := min(source.history.ramps.starts[0] for source in fit.sources)) < 0:
        when = "long before the record" if first < -record.end else f"from about t = {first:.2g}"
        yield (
            f"The source was already running at time zero, {when}. That is allowed for, but its "
            "first level leans on the sensors having small offsets. The energy counts from zero."
        )
    share = _unexplained(fit, trends).max()
    if is_uneven(fit, trends):
        yield (
            f"The wells respond as on uneven ground: the model misses up to "
            f"{max(share, 0.01):.0%} of a well's signal. A spot's region allows for that, but how "
            "far upstream it lies, and so its dates and its mass, are then only rough. A flow from "
            f"darcy with the known zones, or a tracer test (calibrate), would help. {other}"
        )
    elif share > _UNEXPLAINED:
        yield (
            f"The model does not explain the data: a slow misfit of {share:.0%} of the signal is "
            "left. The intervals allow for it, but check the units, geometry and materials. "
            + other
        )
    if any(_histories_differ(modes.untied, k) for k in range(len(modes.untied.sources))):
        yield f"The sensors disagree about the history. {other}"
    if any(_is_staircase(source.history) for source in fit.sources):
        yield (
            "q came out as a staircase of many steps. If it changes gradually, use "
            'history="smooth"; if not, the model may not match the rig.'
        )
    noise = fit.likelihood.noise
    noises = np.hypot(noise.relative, noise.absolute / record.peaks)[record.present.any(axis=1)]
    if record.model_error > max(_COARSE, noises.min() / 2):
        yield (
            f"The mesh is too coarse for these data: its readings are off by about "
            f"{record.model_error:.1%}. Use a finer mesh or a higher order."
        )
    if modes.understated:
        yield (
            f"The misfit is {modes.understated:.3g} times the stated noise: either the noise is "
            "larger, or the model does not explain the data. The noise was estimated from the data "
            "instead."
        )
    if not fit.converged:
        yield "The fit did not converge, so the answer and its intervals may be off."


def _of_data(fit: Fit, data: Readings) -> Iterator[str]:
    record, labels = fit.record, fit.record.layout.labels
    for sensor in np.flatnonzero(dead_sensors(data)):
        why = "has no readings, or the same one throughout"
        yield f"Sensor {labels[sensor]} {why}, and was left out."
    for sensor in np.flatnonzero(record.frozen.any(axis=1)):
        first, last = record.times[record.frozen[sensor]][[0, -1]]
        yield (
            f"Sensor {labels[sensor]} froze: it repeats one value from t = {first:g} to {last:g}. "
            "Those readings were left out."
        )
    for owner, when in fit.likelihood.noise.jumps:
        yield (
            f"Sensor {labels[owner]} jumped at t = {when:g}, and was given a new offset from "
            "there. Check its mounting and its wires."
        )
    rows, sensors = np.nonzero((record.present & fit.likelihood.outliers).T)
    if len(rows):
        listed = [
            f"sensor {labels[s]} at t = {record.times[i]:g}" for i, s in zip(rows[:3], sensors)
        ]
        yield (
            f"{len(rows)} gross outlier(s) were left out of the fit: {', '.join(listed)}"
            f"{', ...' if len(rows) > 3 else ''}. Check them, and mark bad readings as missing."
        )


def _of_rig(fit: Fit, other: str) -> Iterator[str]:
    """A conflict between the prior and the data."""
    if fit.rig.is_held and (fit.record.times > 0).sum() == 1:
        yield (
            "The samples are all from one time, so they cannot show how fast the flow is. The "
            "history's times rest on the stated speed, and the intervals allow for its tolerance."
        )
    elif fit.rig.is_held:
        yield (
            "The sensors respond in a way that no rig within the tolerances explains, so the "
            "record was not trusted to correct the stated values. The intervals allow for their "
            "tolerances. A run with a known heater (calibrate) can learn each sensor's response. "
            + other
        )
    if (rig := fit.rig).is_in_conflict:
        strains = (rig.errors - rig.prior.mean) / rig.prior.deviations
        strains = rig.prior.deviates(rig.normals) if rig.prior.is_independent else strains
        worst = abs(strains).argmax()
        unknown = rig.prior.unknowns[worst]
        whose = "an ordinary rig's tolerances" if rig.prior.kind == ORDINARY else "its tolerances"
        yield (
            f"The rig is further from what was stated than {whose} allow: the {unknown.name} came "
            f"out at {unknown.value(rig.errors[worst]):.3g}, {abs(strains[worst]):.1f} deviations "
            f"off. Check the units and the sensors' order, or state wider tolerances. {other}"
        )
    if is_beyond_reach(fit, _TRUSTED):
        yield (
            "The rig's values did not settle, so the model is inexact where they ended. Check the "
            "units; then state values nearer to those that were fitted, and recover again."
        )


def _unexplained(fit: Fit, trends: Trends) -> Array:
    """Each sensor's discrepancy and slow noise, over its peak."""
    record, likelihood = fit.record, fit.likelihood
    slow = likelihood.noise.shares * (likelihood.noise.memories > _SLOW * np.ptp(record.times))
    variances = discrepancy(fit, trends) ** 2 + slow[:, None] * likelihood.deviations**2
    return np.sqrt(variances.mean(axis=1)) / record.peaks * likelihood.used.any(axis=1)


def _histories_differ(fit: Fit, k: int) -> bool:
    """A score test for giving each sensor levels of its own."""
    q, first = fit.sources[k].history, fit.state.blocks[k].history.start
    live = np.flatnonzero(fit.likelihood.used.any(axis=1))
    if not isinstance(q, StepHistory) or len(live) < 2 or not 2 <= q.heights <= _MOST_COMPARED:
        return False
    jacobian = fit.local.jacobian.reshape(*fit.residuals.shape, -1)
    for sensor in live:
        own = jacobian[sensor, :, first : first + q.heights].T
        whole = own @ own.T * (1 + 1e-6 * np.eye(len(own)))
        gram, pull = fit.local.freed(whole, own @ jacobian[sensor], own @ fit.residuals[sensor])
        gain = pull @ Cholesky(gram).solve(pull) - _FLOOR_MARGIN * fit.likelihood.floor_misfit
        if chdtrc(len(own), max(gain, 0)) < _CHANCE / len(live):
            return True
    return False


def _is_staircase(q: object) -> bool:
    signs = np.sign(q.jumps) if isinstance(q, StepHistory) else np.zeros(0)
    return len(signs) >= 8 and bool((signs[1:] == signs[:-1]).mean() > 0.65)
