"""The map from p's nodal values to the readings, and its adjoint."""

import numpy as np
import pytest
from scipy.sparse.linalg import lsqr

import fem_source as fs
from examples.problems import ELLIPSE, FRACTIONAL, LINEAR, relative_error
from tests.helpers import TIMES

MIXED = [
    fs.Sensor((0.3, 0.3), "temperature", lag=0.02),
    fs.Sensor((0.8, 0.5), "temperature"),
    (1, 0.4),
]
WAVE = lambda t: 1 + np.sin(5 * t)


def warm_slab():
    return fs.HeatModel(fs.rectangle(1, 0.7, h=0.1), walls=fs.Convective(2, 25), initial=20)


@pytest.mark.parametrize("problem", [ELLIPSE, FRACTIONAL, LINEAR], ids=lambda p: p.name)
def test_it_gives_the_reference_tables(problem):
    model = fs.DiscModel() if problem is LINEAR else problem.model()
    operator = model.operator(problem.q, problem.sensors, TIMES)
    readings = (operator @ problem.p(*model.nodes.T)).reshape(len(TIMES), -1)
    assert problem.flux_error(readings) < 2e-4
    weights = np.random.default_rng(0).standard_normal(readings.size)
    assert (operator.T @ weights) @ problem.p(*model.nodes.T) == pytest.approx(
        weights @ readings.ravel(), rel=1e-9
    )


def test_it_leaves_the_walls_out_and_keeps_the_lags():
    model, p = warm_slab(), lambda x, y: 1 + x * y
    added = model.measure(p, WAVE, MIXED, TIMES).values - model.measure(0, 0, MIXED, TIMES).values
    operator = model.operator(WAVE, MIXED, TIMES)
    assert relative_error(operator @ p(*model.nodes.T), added.ravel()) < 1e-8


def test_the_adjoint_of_many_columns_serves_a_library_solver():
    model, random = warm_slab(), np.random.default_rng(0)
    operator = model.operator(fs.Steps([0, 0.5], [1, 0]), MIXED, TIMES)
    p, weights = (random.standard_normal((size, 3)) for size in operator.shape[::-1])
    assert weights.T @ (operator @ p) == pytest.approx((operator.H @ weights).T @ p, rel=1e-9)
    data = operator @ np.ones(operator.shape[1])
    assert relative_error(operator @ lsqr(operator, data, atol=1e-10)[0], data) < 1e-4
