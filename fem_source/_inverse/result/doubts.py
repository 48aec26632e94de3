"""Reasons to distrust a fit, in words that say what to do."""

import numpy as np
from scipy.special import chdtrc

from fem_source._base.types import Array
from fem_source._forward.readings import Readings
from fem_source._forward.sensor import Layout
from fem_source._inverse.fit.algebra import inverse
from fem_source._inverse.fit.faults import CHANCE, frozen
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import KnownP
from fem_source._inverse.fit.trends import Trends
from fem_source._inverse.history.steps import StepQ
from fem_source._inverse.record.disturbance import UNEXPLAINED
from fem_source._inverse.record.screening import dead_sensors
from fem_source._inverse.rig.prior import ORDINARY

_FLOOR_MARGIN = 4  # the model's error may be twice its estimate
_UNEXPLAINED = 0.02  # of a sensor's peak: a slow misfit above this is no mere noise
_SLOW = 0.03  # of the record: noise with a longer memory counts as misfit
_COARSE = 1e-3  # the least error of the mesh that is worth a warning
_MOST_COMPARED = 40  # steps, for which sensors' own histories are compared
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


def is_significant(fit: Fit) -> bool:
    """Whether the source explains the data better than noise and offsets, given what it costs."""
    fit, record = fit.unpinned(), fit.record
    counts, level = record.used.sum(axis=1), record.whiten(1.0 * record.used)
    values = fit.residuals + record.whiten(fit.predicted)
    means = (values * level).sum(axis=1) / (level**2).sum(axis=1).clip(min=1e-300)
    floor = ((record.floor * record.weights) ** 2).sum(axis=1) + 1e-300
    squares = lambda misses: (misses**2).sum(axis=1) + floor
    gain = counts @ np.log(squares(values - means[:, None] * level) / squares(fit.residuals))
    of_p = fit.used_up(slice(fit.linearised.split))
    parameters = max(fit.q.complexity, fit.used_up() - of_p)
    return bool(gain > fit.price * (parameters + 1) + 3 * of_p)


def is_sink(fit: Fit) -> bool:
    """A positive source raises u, and gives negative a ∂u/∂n, everywhere and always."""
    layout = fit.record.layout
    heating = (
        (fit.predicted - fit.wall_change[0]).T
        * layout.signs
        / layout.largest_of_kind(fit.record.peaks)
    )
    return bool(heating.sum() < -0.5 * abs(heating).sum())


def sink_advice(layout: Layout) -> str:
    return _FLUX_SINK if layout.is_flux.all() else _COOLING


def require_source(fit: Fit) -> None:
    if is_sink(fit):
        raise ValueError(
            f"No source with p >= 0 and q >= 0 can fit. {sink_advice(fit.record.layout)}"
        )


def is_worse(excess: float, limit: float, fit: Fit) -> bool:
    """Whether a rise in χ² passes the limit, beyond what the model's own error could cause."""
    return excess > limit + _FLOOR_MARGIN * fit.record.floor_misfit


def of_data(data: Readings, fit: Fit) -> list[str]:
    record, labels, stuck = fit.record, fit.record.layout.labels, frozen(fit)
    messages = [
        f"Sensor {labels[sensor]} has no readings, or the same one throughout, and was left out."
        for sensor in np.flatnonzero(dead_sensors(data))
    ]
    for sensor in np.flatnonzero(stuck.any(axis=1)):
        first, last = record.times[stuck[sensor]][[0, -1]]
        messages.append(
            f"Sensor {labels[sensor]} froze: it repeats one value from t = {first:g} to {last:g}. "
            "Those readings were left out."
        )
    for owner, when in record.disturbance.jumps:
        messages.append(
            f"Sensor {labels[owner]} jumped at t = {when:g}, and was given a new offset from "
            "there. Check its mounting and its wires."
        )
    rows, sensors = np.nonzero((record.present & ~record.used & ~stuck).T)
    if len(rows):
        listed = [
            f"sensor {labels[s]} at t = {record.times[i]:g}" for i, s in zip(rows[:3], sensors)
        ]
        messages.append(
            f"{len(rows)} gross outlier(s) were left out of the fit: {', '.join(listed)}"
            f"{', ...' if len(rows) > 3 else ''}. Check them, and mark bad readings as missing."
        )
    return messages


def of_fit(fit: Fit, is_single: bool = True) -> list[str]:
    record = fit.record
    other = _ONE_PRODUCT if is_single and not isinstance(fit.p, KnownP) else _ONE_MORE
    messages = _of_rig(fit, other)
    if is_sink(fit):
        messages.append(sink_advice(record.layout))
    if (first := fit.q.ramps.starts[0]) < 0:
        when = (
            "long before the record" if first < -record.times[-1] else f"from about t = {first:.2g}"
        )
        messages.append(
            f"The source was already running at time zero, {when}. That is allowed for, but its "
            "first level leans on the sensors having small offsets. The energy counts from zero."
        )
    if (share := _unexplained(fit).max()) > _UNEXPLAINED:
        messages.append(
            f"The model does not explain the data: a slow misfit of {share:.0%} of the signal is "
            "left. The intervals allow for it, but check the geometry, materials and units. "
            + other
        )
    if _histories_differ(fit):
        messages.append(f"The sensors disagree about the history. {other}")
    if isinstance(fit.q, StepQ) and _is_staircase(fit.q):
        messages.append(
            "q came out as a staircase of many steps. If it changes gradually, use "
            'history="smooth"; if not, the model may not match the rig.'
        )
    noise = (record.noise.deviation(record.peaks) / record.peaks)[record.used.any(axis=1)].min()
    if record.model_error > max(_COARSE, noise / 2):
        messages.append(
            f"The mesh is too coarse for these data: its readings are off by about "
            f"{record.model_error:.1%}. Use a finer mesh or a higher order."
        )
    if not fit.converged:
        messages.append("The fit did not converge, so the answer and its intervals may be off.")
    return messages


def _of_rig(fit: Fit, other: str) -> list[str]:
    rig = fit.rig
    if not rig.is_strained:
        return []
    strains = (rig.errors - rig.prior.mean) / rig.prior.deviations
    worst = abs(strains).argmax()
    unknown = rig.prior.unknowns[worst]
    whose = "an ordinary rig's tolerances" if rig.prior.kind == ORDINARY else "its tolerances"
    return [
        f"The rig is further from what was stated than {whose} allow: the {unknown.name} came out "
        f"at {unknown.value(rig.errors[worst]):.3g}, {abs(strains[worst]):.1f} deviations off. "
        f"Check it and the sensors' order, or state wider tolerances. {other}"
    ]


def _unexplained(fit: Fit) -> Array:
    """Each sensor's smooth misfit and slow noise, over its peak."""
    record, trends = fit.record, Trends(fit)
    disturbance = record.disturbance
    smooth = trends.curves(
        trends.posterior(disturbance.sizes)[0] * np.isin(trends.kinds, UNEXPLAINED)
    )
    slow = disturbance.shares * (disturbance.memories > _SLOW * np.ptp(record.times))
    variances = smooth**2 + slow[:, None] * record.deviation(fit.predicted) ** 2
    return np.sqrt(variances.mean(axis=1)) / record.peaks * record.used.any(axis=1)


def _histories_differ(fit: Fit) -> bool:
    """A score test for giving each sensor levels of its own."""
    record, local, q = fit.record, fit.linearised, fit.q
    sensors = len(record.values)
    if not isinstance(q, StepQ) or sensors < 2 or not 2 <= q.level_count <= _MOST_COMPARED:
        return False
    columns = record.whiten(
        record.sampled(q.columns, fit.rig.rates, fit.amplitudes)[..., q.heights]
    )
    jacobian = local.jacobian.reshape(*record.weights.shape, -1)
    for sensor in np.flatnonzero(record.used.any(axis=1)):
        own = columns[sensor].T
        overlap = own @ jacobian[sensor]
        gram = own @ own.T * (1 + 1e-6 * np.eye(len(own))) - overlap @ local.covariance @ overlap.T
        pull = own @ fit.residuals[sensor] - overlap @ local.covariance @ local.descent
        gain = pull @ inverse(gram) @ pull - _FLOOR_MARGIN * record.floor_misfit
        if chdtrc(len(own), max(gain, 0)) < CHANCE / sensors:
            return True
    return False


def _is_staircase(q: StepQ) -> bool:
    signs = np.sign(q.jumps)
    return len(signs) >= 8 and bool((signs[1:] == signs[:-1]).mean() > 0.65)
