"""The terms for what users do not know, against plain computations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import fem_source as fs
from examples.problems import relative_error, thermometers
from fem_source._inverse.inference.scale import along_the_scale
from fem_source._inverse.model import priors
from fem_source._inverse.model.state import State
from fem_source._inverse.rig.disturbances import VaryingLoss
from fem_source._inverse.rig.tolerances import OF_BODY
from tests.helpers import TIMES, differences, problem_of

SENSORS = [*thermometers((0.3, 0.3), (1.2, 0.8)), fs.Sensor((0, 0.5))]
HEATER = fs.Spot((0.7, 0.4), 0.1)


def slab(air=None):
    walls = {"left": fs.Convective(3, air), "top": fs.Convective(1, air), "*": fs.Insulated()}
    return fs.HeatModel(fs.rectangle(1.5, 1, h=0.12), 1, 0.5, walls=walls)


@pytest.fixture(scope="module")
def problem():
    model = slab()
    return problem_of(model, model.measure(HEATER, 1, SENSORS, TIMES), p=HEATER)


def test_the_air_acts_as_every_ambient_would(problem):
    air = replace(problem.rig.disturbances[1], size=0.7)
    normals = np.random.default_rng(0).standard_normal(air.count)
    temperature = lambda t: air.temperatures(np.atleast_1d(t), normals).reshape(np.shape(t))
    exact = slab(temperature).measure(0.5, temperature, SENSORS, TIMES).values
    ours = problem.rig.shapes_of(air, TIMES) @ (air.size * normals)
    assert relative_error(ours.T, exact) < 2e-3


def test_the_initial_states_span_what_an_earlier_source_leaves(problem):
    earlier = fs.Steps([0, 0.95], [1, 0])
    left = slab().measure(fs.Spot((1.1, 0.2), 0.05), earlier, SENSORS, 1 + TIMES).values.T.ravel()
    shapes = problem.rig.shapes_of(problem.rig.disturbances[0], TIMES).reshape(len(left), -1)
    assert relative_error(shapes @ np.linalg.lstsq(shapes, left)[0], left) < 1e-3


def test_the_slopes_of_a_disturbed_state(problem):
    random = np.random.default_rng(1)
    sized = tuple(replace(each, size=0.3) for each in problem.rig.disturbances[:2])
    rig = replace(problem.rig, disturbances=sized).moved(random.uniform(0.2, 0.6, problem.rig.size))
    normals = random.standard_normal(sum(each.count for each in sized))

    def at(change):
        own, of_rig = np.split(change, [len(normals)])
        return State(problem.record, rig.moved(of_rig), [], disturbed=normals + own)

    count = len(normals) + rig.size
    numeric = differences(lambda change: at(change).predicted, count, 1e-4)
    errors = abs(at(np.zeros(count)).jacobian - numeric).max(axis=(0, 1))
    assert (errors < 2e-3 * abs(numeric).max(axis=(0, 1)) + 1e-8).all()


def test_a_varying_loss_solves_its_equation():
    times, rates = np.linspace(0, 1, 601), np.array([2.0, 30.0])
    modes = (-np.expm1(-np.outer(times, rates)) / rates)[:, None]
    normals = np.zeros(60)
    normals[[20, 35]] = 1, -1
    loss = VaryingLoss(begin=0, length=1, size=1, unit=3.0)
    renewed = loss.renewed(times, rates, modes, normals, np.ones(1))
    g = lambda t: 3 * (np.clip(60 * t - 20, 0, 1) - np.clip(60 * t - 35, 0, 1) - 0.25)
    slope = lambda t, y: 1 - (rates + g(t)) * y
    exact = integrate.solve_ivp(slope, (0, 1), [0, 0], t_eval=times, max_step=0.002).y.sum(axis=0)
    change = renewed.shapes[0] @ normals * 3 / renewed.unit
    assert relative_error(change, exact - modes.sum(axis=(1, 2))) < 0.01


def test_students_prior_has_its_tails_and_its_slope():
    x, freedoms = np.array([0.3, -4, 25]), np.array([2, 3, 5])
    scales = np.sqrt((freedoms + 1) / freedoms)
    ratios = stats.t.logpdf(x / scales, freedoms) - stats.t.logpdf(0, freedoms)
    prior = priors.student(x, freedoms)
    assert prior.cost == pytest.approx(-2 * ratios.sum())
    cost = lambda change: priors.student(x + change, freedoms).cost
    assert -2 * prior.descent == pytest.approx(differences(cost, 3), rel=1e-5)


def test_draws_along_the_scale_follow_the_priors():
    model = slab()
    rig = problem_of(model, model.measure(HEATER, 1, SENSORS[:2], TIMES), p=HEATER).rig
    prior, body = rig.prior, rig.prior.of_kind(*OF_BODY)
    errors = -0.6 * prior.of_kind("conductivity")
    random = np.random.default_rng(0)
    moved, factors = along_the_scale(rig, np.tile(errors, (4000, 1)), 1, random)
    assert moved - errors == pytest.approx(np.outer(np.log(factors), body))
    logs, freedoms = np.linspace(-2, 2, 4001), prior.freedoms[body]
    scales = prior.deviations[body] * np.sqrt((freedoms + 1) / freedoms)
    density = stats.t.pdf((errors[body] + logs[:, None]) / scales, freedoms).prod(axis=1)
    exact = np.interp([0.05, 0.5, 0.95], density.cumsum() / density.sum(), logs)
    assert np.quantile(np.log(factors), [0.05, 0.5, 0.95]) == pytest.approx(exact, abs=0.03)
