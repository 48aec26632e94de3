"""Reasons to distrust a fit, in words that say what to do."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtrc

from fem_source._base.types import Array
from fem_source._forward.readings import Readings
from fem_source._forward.sensor import Layout
from fem_source._inverse.background import Background
from fem_source._inverse.courses import StepCourse
from fem_source._inverse.fit import Fit, inverse
from fem_source._inverse.record import dead_sensors, usable_readings

_CHANCE = 1e-4  # of a false alarm, for each test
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
    counts = record.used.sum(axis=0)
    squares = lambda values: ((values * record.used) ** 2).sum(axis=0) + counts * record.floor**2
    ratios = squares(record.values) / squares(record.values - fit.predicted).clip(min=1e-300)
    gain = counts[counts > 0] @ np.log(ratios[counts > 0])
    parameters = max(fit.course.complexity, fit.used_up() - fit.used_up(of_p=True))
    return bool(gain > fit.price * (parameters + 1) + 3 * fit.used_up(of_p=True))


def is_sink(fit: Fit) -> bool:
    """A positive source raises u, and gives negative a ∂u/∂n, everywhere and always."""
    layout = fit.record.layout
    heating = fit.predicted * layout.signs / layout.largest_of_kind(fit.record.peaks)
    return bool(heating.sum() < -0.5 * abs(heating).sum())


def sink_advice(layout: Layout) -> str:
    return _FLUX_SINK if layout.is_flux.all() else _COOLING


def require_source(fit: Fit) -> None:
    if is_sink(fit):
        raise ValueError(
            f"No source with p ≥ 0 and q ≥ 0 can fit. {sink_advice(fit.record.layout)}"
        )


def outliers(fit: Fit, present: Array) -> Array:
    """Readings far from the fit, and from their neighbours' residuals too."""
    record = fit.record
    residuals = (record.values - fit.predicted) / record.deviation(fit.predicted)
    limit = np.sqrt(2 * np.log(record.count / _CHANCE))
    found = np.zeros_like(present)
    for sensor in np.flatnonzero(present.any(axis=0)):
        rows = np.flatnonzero(present[:, sensor])
        z, floor = residuals[rows, sensor], record.floor[sensor]
        # The outliers themselves inflate the noise estimate, so rescale by the typical residual.
        noisy = record.deviation(fit.predicted)[rows, sensor] > 2 * floor
        scale = np.clip(2 * np.median(abs(z[noisy])), 0.3, 1.1) if noisy.sum() > 15 else 1.1
        alone = abs(z - median_filter(z, 9, mode="mirror")) > 0.8 * limit * scale
        gross = abs(record.values - fit.predicted)[rows, sensor] > 30 * floor
        found[rows, sensor] = (abs(z) > limit * scale) & alone & gross
    return found


def of_data(data: Readings, background: Background, fit: Fit) -> list[str]:
    record, labels, messages = fit.record, fit.record.layout.labels, []
    dead = dead_sensors(data)
    for sensor in np.flatnonzero(dead):
        messages.append(
            f"Sensor {labels[sensor]} has no readings, or the same one throughout, and was "
            "left out."
        )
    rows, sensors = np.nonzero(usable_readings(data) & ~record.used)
    if len(rows):
        listed = [
            f"sensor {labels[s]} at t = {record.times[i]:g}" for i, s in zip(rows[:3], sensors)
        ]
        messages.append(
            f"{len(rows)} gross outlier(s) were left out of the fit: {', '.join(listed)}"
            f"{', …' if len(rows) > 3 else ''}. Check the record, and mark bad readings as missing."
        )
    early = np.nan_to_num(background.removed(data)[data.times <= 0]) * ~dead
    if (abs(early) > 6 * np.hypot(record.noise.absolute, record.floor) + 0.01 * record.peaks).any():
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
    if isinstance(fit.course, StepCourse) and _is_staircase(fit.course):
        messages.append(
            "q came out as a staircase of many steps. If it changes gradually, use "
            'history="smooth"; if not, the model may not match the rig.'
        )
    record = fit.record
    noise = (record.noise.deviation(record.peaks) / record.peaks)[record.used.any(axis=0)].min()
    if record.model_error > max(1e-3, noise / 2):
        messages.append(
            f"The mesh is too coarse for these data: its readings are off by about "
            f"{record.model_error:.1%}. Use a finer mesh or a higher order."
        )
    if not fit.converged:
        messages.append("The fit did not converge, so the answer and its intervals may be off.")
    return messages


def of_field(p: Array, areas: Array, p_error: float, peak_radius: float, smooth: bool) -> list[str]:
    """`p` holds values at points that stand for these areas."""
    messages = []
    is_peaked = abs(p).max() > 2 * np.average(abs(p), weights=areas)
    if p_error > 0.5:
        messages.append(
            f"The data say little about where the source is: p may be off by {p_error:.0%}. "
            "More sensors, less noise or faster sampling would help."
        )
    elif smooth and p_error > 0.25:
        messages.append(
            "q has no sharp change to tell its own delay from that of distance, so p and the "
            "level of q may be further off than stated. Knowing p (p=) removes the doubt."
        )
    elif p_error > 0.33 and peak_radius > 0.3 * areas.sum() ** 0.5 and is_peaked:
        messages.append(
            f"The data do not settle where p peaks: the true peak may be {peak_radius:.2g} away. "
            "There may be a second source. More sensors would help."
        )
    if abs(areas @ p) < 0.4 * areas @ abs(p):
        messages.append(
            "p has large parts of both signs that nearly cancel. Unless the source really is "
            "like that, the model or the kind of history is wrong, and so is this answer."
        )
    return messages


def _is_structured(fit: Fit) -> bool:
    """Too much of some sensor's residual in its slow variation, at any of several scales."""
    record = fit.record
    for sensor in np.flatnonzero(record.used.sum(axis=0) >= 12):
        rows = record.used[:, sensor]
        z = fit.residuals[rows, sensor]
        # What the forward model's own error could produce is no sign of a wrong model.
        variance = z @ z / len(z) + np.mean(
            (2 * record.floor[sensor] * record.weights[rows, sensor]) ** 2
        )
        if z[1:] @ z[:-1] > 3.7 * variance * np.sqrt(len(z)) + (variance * len(z) - z @ z):
            return True
        for blocks in [count for count in (6, 20, 60) if count <= len(z) // 4]:
            means = sum(part.sum() ** 2 / len(part) for part in np.array_split(z, blocks))
            allowance = len(z) * variance - z @ z
            if chdtrc(blocks, max(means - allowance, 0) / variance) < _CHANCE:
                return True
    return False


def _histories_differ(fit: Fit) -> bool:
    """A score test for giving each sensor levels of its own."""
    record, local, course = fit.record, fit.linearised, fit.course
    sensors = record.values.shape[1]
    if not isinstance(course, StepCourse) or sensors < 2 or len(course.levels) < 2:
        return False
    columns = replace(course, pinned=True).columns(
        record.times, fit.profile.rates, fit.profile.amplitudes
    )[: len(course.levels)]
    columns *= record.weights
    jacobian = local.jacobian.reshape(*record.weights.shape, -1)
    for sensor in np.flatnonzero(record.used.any(axis=0)):
        own = columns[:, :, sensor]
        overlap = own @ jacobian[:, sensor]
        gram = own @ own.T * (1 + 1e-6 * np.eye(len(own))) - overlap @ local.covariance @ overlap.T
        pull = own @ fit.residuals[:, sensor] - overlap @ local.covariance @ local.descent
        gain = pull @ inverse(gram) @ pull - 4 * record.floor_misfit
        if chdtrc(len(own), max(gain, 0)) < _CHANCE / sensors:
            return True
    return False


def _is_staircase(course: StepCourse) -> bool:
    signs = np.sign(course.jumps)
    return len(signs) >= 8 and (signs[1:] == signs[:-1]).mean() > 0.65 or len(signs) > 20
