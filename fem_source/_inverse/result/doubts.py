"""Reasons to distrust a fit, in words that say what to do."""

import numpy as np
from scipy.special import chdtrc

from fem_source._forward.readings import Readings
from fem_source._forward.sensor import Layout
from fem_source._inverse.fit.algebra import inverse
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.tuning import CHANCE
from fem_source._inverse.history.steps import StepQ
from fem_source._inverse.record.background import Background
from fem_source._inverse.record.screening import dead_sensors

_FLOOR_MARGIN = 4  # the model's error may be twice its estimate
_ONE_IN_TEN_THOUSAND = 3.7  # standard deviations
_COOLING = (
    "The readings have the sign of a sink: the body is cooler than it would be with no source. "
    "If nothing cools it, check the initial and the walls' temperatures, and any flux's sign=."
)
_FLUX_SINK = (
    "The flux has the sign of a sink. If the sensors read heat flowing outward (positive for a "
    'source), read them with sign="outward", or negate the values.'
)


def is_significant(fit: Fit) -> bool:
    """Whether the source explains the data better than noise alone, given what it costs."""
    record = fit.record
    counts = record.used.sum(axis=1)
    squares = lambda values: (
        ((values * record.used) ** 2).sum(axis=1) + counts * record.floor[:, 0] ** 2
    )
    ratios = squares(record.values) / squares(record.values - fit.predicted).clip(min=1e-300)
    gain = counts[counts > 0] @ np.log(ratios[counts > 0])
    of_p = fit.used_up(slice(fit.linearised.split))
    parameters = max(fit.q.complexity, fit.used_up() - of_p)
    return bool(gain > fit.price * (parameters + 1) + 3 * of_p)


def is_sink(fit: Fit) -> bool:
    """A positive source raises u, and gives negative a ∂u/∂n, everywhere and always."""
    layout = fit.record.layout
    heating = fit.predicted.T * layout.signs / layout.largest_of_kind(fit.record.peaks)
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


def of_data(data: Readings, background: Background, fit: Fit) -> list[str]:
    record, labels, messages = fit.record, fit.record.layout.labels, []
    dead = dead_sensors(data)
    for sensor in np.flatnonzero(dead):
        messages.append(
            f"Sensor {labels[sensor]} has no readings, or the same one throughout, and was "
            "left out."
        )
    rows, sensors = np.nonzero((record.present & ~record.used).T)
    if len(rows):
        listed = [
            f"sensor {labels[s]} at t = {record.times[i]:g}" for i, s in zip(rows[:3], sensors)
        ]
        messages.append(
            f"{len(rows)} gross outlier(s) were left out of the fit: {', '.join(listed)}"
            f"{', …' if len(rows) > 3 else ''}. Check the record, and mark bad readings as missing."
        )
    early = np.nan_to_num(background.removed(data)[data.times <= 0]) * ~dead
    if (
        abs(early) > 6 * np.hypot(record.noise.absolute, record.floor[:, 0]) + 0.01 * record.peaks
    ).any():
        messages.append(
            "At or before time zero the flux is not zero, or the temperature not the model's "
            "initial one. Set initial=, subtract each sensor's offset, or count time from before "
            "the source came on."
        )
    return messages


def of_fit(fit: Fit) -> list[str]:
    messages = []
    if is_sink(fit):
        messages.append(sink_advice(fit.record.layout))
    if _is_structured(fit):
        messages.append(
            "The model does not explain the data: the residuals are structured, not noise, so the "
            "intervals are too narrow. Check the geometry, materials, units and sensor offsets; "
            "the source may be no single product p(x)q(t), or the logger may smooth its readings."
        )
    if _histories_differ(fit):
        messages.append(
            "The sensors disagree about the history: the source may be no single product "
            "p(x)q(t), such as two sources that run at different times."
        )
    if isinstance(fit.q, StepQ) and _is_staircase(fit.q):
        messages.append(
            "q came out as a staircase of many steps. If it changes gradually, use "
            'history="smooth"; if not, the model may not match the rig.'
        )
    record = fit.record
    noise = (record.noise.deviation(record.peaks) / record.peaks)[record.used.any(axis=1)].min()
    if record.model_error > max(1e-3, noise / 2):
        messages.append(
            f"The mesh is too coarse for these data: its readings are off by about "
            f"{record.model_error:.1%}. Use a finer mesh or a higher order."
        )
    if not fit.converged:
        messages.append("The fit did not converge, so the answer and its intervals may be off.")
    return messages


def _is_structured(fit: Fit) -> bool:
    """Too much of some sensor's residual in its slow variation, at any of several scales."""
    record = fit.record
    for sensor in np.flatnonzero(record.used.sum(axis=1) >= 12):
        rows = record.used[sensor]
        z = fit.residuals[sensor, rows]
        # What the forward model's own error could produce is no sign of a wrong model.
        variance = z @ z / len(z) + np.mean(
            (2 * record.floor[sensor] * record.weights[sensor, rows]) ** 2
        )
        if z[1:] @ z[:-1] > _ONE_IN_TEN_THOUSAND * variance * np.sqrt(len(z)) + (
            variance * len(z) - z @ z
        ):
            return True
        for blocks in [count for count in (6, 20, 60) if count <= len(z) // 4]:
            means = sum(part.sum() ** 2 / len(part) for part in np.array_split(z, blocks))
            allowance = len(z) * variance - z @ z
            if chdtrc(blocks, max(means - allowance, 0) / variance) < CHANCE:
                return True
    return False


def _histories_differ(fit: Fit) -> bool:
    """A score test for giving each sensor levels of its own."""
    record, local, q = fit.record, fit.linearised, fit.q
    sensors = len(record.values)
    if not isinstance(q, StepQ) or sensors < 2 or len(q.levels) < 2:
        return False
    columns = record.whiten(q.columns(record.times, fit.rig.rates, fit.amplitudes)[..., q.heights])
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
    return len(signs) >= 8 and (signs[1:] == signs[:-1]).mean() > 0.65 or len(signs) > 20
