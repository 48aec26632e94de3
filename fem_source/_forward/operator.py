"""The linear map from p to the readings, for users' own solvers and samplers."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from fem_source._base.types import Array
from fem_source._forward.flow.response import refitting
from fem_source._forward.history import Ramps
from fem_source._forward.physics import Physics
from fem_source._forward.response import Transfer, resolution, shortest_lag
from fem_source._forward.sensor import Layout


def source_operator(physics: Physics, q: Ramps, layout: Layout, times: Array) -> LinearOperator:
    """g[t, s] = Σ_k y_s[t, k] gains[s, k] (moments @ p)[k], where y_s is q relaxed in each mode, as
    a sensor with the lag of s shows it. The adjoint is the same product, transposed.
    """
    soonest = resolution(shortest_lag(q, times), layout.lags)
    if physics.flow is not None:
        return _in_a_flow(physics, q, layout, times, soonest)
    response = physics.response(layout, soonest**physics.alpha, physics.alpha < 1)
    moments, count = response.moment_matrix(physics.space.size), len(response.rates)
    each_mode = Transfer(response.rates, np.eye(count))
    relaxed = {
        lag: each_mode.readings(q, times, physics.alpha, np.full(count, lag), soonest)
        for lag in set(layout.lags)
    }
    sensors = [(relaxed[lag], gains[:, None]) for lag, gains in zip(layout.lags, response.gains)]

    def forward(p: Array) -> Array:
        modal = moments @ p.reshape(len(p), -1)
        readings = np.stack([y @ (gains * modal) for y, gains in sensors], axis=1)
        return readings.reshape(len(times) * len(layout), -1)

    def adjoint(readings: Array) -> Array:
        rows = np.asarray(readings).reshape(len(times), len(layout), -1).swapaxes(0, 1)
        return moments.T @ sum(gains * (y.T @ row) for (y, gains), row in zip(sensors, rows))

    shape = len(times) * len(layout), physics.space.size
    return LinearOperator(shape, forward, adjoint, forward, float, adjoint)


def _in_a_flow(
    physics: Physics, q: Ramps, layout: Layout, times: Array, soonest: float
) -> LinearOperator:
    """Each sensor has modes of its own."""
    response, sensors = physics.flow_response(layout, soonest), []
    soonest /= 1 if q.slopes is None else 100
    rates, refitter = refitting(physics.scales, soonest, times[-1])
    for k, (system, lag) in enumerate(zip(response.systems, layout.lags)):
        modes = Transfer(rates, refitter.amplitudes(system.after_step(refitter.times)))
        relaxed = modes.readings(q, times, 1, np.full(len(system.drive), lag), soonest)
        sensors.append((relaxed, response.sampled(k, physics.space.gram)))

    def forward(p: Array) -> Array:
        readings = [y @ (moments.T @ p.reshape(len(p), -1)) for y, moments in sensors]
        return np.stack(readings, axis=1).reshape(len(times) * len(layout), -1)

    def adjoint(readings: Array) -> Array:
        rows = np.asarray(readings).reshape(len(times), len(layout), -1).swapaxes(0, 1)
        return np.sum([moments @ (y.T @ row) for (y, moments), row in zip(sensors, rows)], axis=0)

    shape = len(times) * len(layout), physics.space.size
    return LinearOperator(shape, forward, adjoint, forward, float, adjoint)
