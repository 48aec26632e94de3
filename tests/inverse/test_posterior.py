"""The evidence against quadrature, the draws against a sampler, and what must not matter."""

from dataclasses import replace
from itertools import product

import emcee
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp

import fem_source as fs
from examples.problems import thermometers
from fem_source._forward.history import as_ramps
from fem_source._inverse.inference.draws import mode_draws
from fem_source._inverse.inference.moves.sources import first_field
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.model import priors
from fem_source._inverse.model.histories import GivenHistory, StepHistory
from fem_source._inverse.model.likelihood import Likelihood, NoiseModel
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.state import Source, State
from tests.helpers import problem_of, quietly

TIMES, EXACT = np.arange(1, 41) / 40, fs.Tolerances()
SENSORS = thermometers((0.2, 0.2), (1.3, 0.15), (0.8, 0.9), (0.15, 0.8))
SPOT, Q, NOISE = fs.Spot((0.7, 0.45), 0.12), fs.Steps([0, 0.41], [2, 0.8]), 0.004


def slab(h=0.1, order=2, length=1.0, time=1.0, temperature=1.0):
    """The same body in other units, with the unit of power unchanged."""
    a = 1 / temperature
    domain, walls = fs.rectangle(1.5 * length, length, h=h * length), fs.Convective(3 * a / length)
    return fs.HeatModel(domain, a, 0, a * time / length**2, order, walls=walls)


@pytest.fixture(scope="module")
def model():
    return slab()


@pytest.fixture(scope="module")
def measured():
    rig = slab(0.13, 3)
    return lambda p, q, noise=NOISE: rig.measure(p, q, SENSORS, TIMES).with_noise(0, absolute=noise)


def with_no_source(problem, noise=NOISE):
    """Under white noise of a stated size."""
    first = NoiseModel.first_guess(problem.record)
    white = replace(first, absolute=np.full(4, noise), sizes=0 * first.sizes, is_stated=True)
    return Fit(Likelihood.first(problem.record, white), State(problem.record, problem.rig, []))


def log_bayes_factor(fit, empty):
    return (empty.evidence - fit.evidence + fit.state.prior.choice) / 2


def test_the_evidence_of_two_steps_matches_quadrature(model, measured):
    """Over the strength, the direction of the levels, and the switch, by the forward model."""
    data = measured(SPOT, Q)
    problem = problem_of(model, data, p=SPOT, tolerances=EXACT)
    empty, part = with_no_source(problem), problem.setting.hypotheses.sites.place(0)
    q = StepHistory.single(0, problem.record, False).with_steps(Q.starts, Q.levels, True)
    fit = refined(empty.with_sources([Source.of(part, q)]))

    weights = 1 / fit.likelihood.deviations.T.ravel()  # they hold the mesh's own error too
    step = lambda start: model.measure(SPOT, fs.Steps([start], [1]), SENSORS, TIMES).values.ravel()
    axes = np.linspace(1.3, 1.5, 61), np.linspace(0.3, 0.46, 61), np.linspace(0.37, 0.45, 41)
    size, angle = np.meshgrid(*axes[:2], indexing="ij")
    u = np.array([np.cos(angle), np.sin(angle)])
    logs, covariance = [], np.eye(2) + 2
    for switch in axes[2]:
        levels = size * u / np.sqrt(switch * u[0] ** 2 + (1 - switch) * u[1] ** 2)
        predicted = levels.T @ [step(0) - step(switch), step(switch)]
        misfits = (((data.values.ravel() - predicted) * weights) ** 2).sum(axis=-1).T
        squares = np.einsum("i...,ij,j...->...", u, np.linalg.inv(covariance), u)
        jump = 2 * (u[1] - u[0]) ** 2
        density = (
            2 * 0.9 * stats.cauchy(scale=part.usual).pdf(size)
            / (np.pi * np.sqrt(np.linalg.det(covariance)) * squares)
            * 1.2 * jump / (jump + 0.15**2)
            * stats.beta(2, 1).pdf(switch)
        )  # fmt: skip
        logs.append((empty.misfit - misfits) / 2 + np.log(density))
    logs = np.array(logs)
    assert max(np.take(logs, [0, -1], axis).max() for axis in range(3)) < logs.max() - 8
    exact = logsumexp(logs) + np.log(np.prod([axis[1] - axis[0] for axis in axes]))
    assert log_bayes_factor(fit, empty) == pytest.approx(exact, abs=0.5)


def test_the_evidence_of_a_field_is_the_normal_density(model, measured):
    problem = problem_of(model, measured(SPOT, Q), tolerances=EXACT)
    empty, choices = with_no_source(problem), problem.setting.hypotheses.field
    field, history = first_field(empty, choices, 10), GivenHistory(as_ramps(Q, TIMES), 1)
    fit = empty.with_sources([Source.of(field, history)])
    columns = fit.state.relaxed[0] @ (choices.kernels.bases[0] @ choices.roots[10])
    columns = field.strength * columns.reshape(4 * len(TIMES), -1)
    noise, values = np.diag(fit.likelihood.deviations.ravel() ** 2), problem.record.values.ravel()
    with_field, without = (
        stats.multivariate_normal(cov=c).logpdf(values)
        for c in (noise + columns @ columns.T, noise)
    )
    x = field.strength / field.usual
    hyperprior = np.log(choices.priors[10].weight * x * stats.halfcauchy.pdf(x))
    assert log_bayes_factor(fit, empty) == pytest.approx(
        with_field - without + hyperprior, abs=0.05
    )


def test_the_draws_match_a_long_run_of_emcee(model, measured):
    data = measured(SPOT, Q, 0.001)
    problem = problem_of(model, data, "spots", tolerances=fs.Tolerances(gain={"1": 0.03}))
    empty, lattice = with_no_source(problem, 0.001), problem.setting.hypotheses.sites
    place = replace(lattice.place(0), vector=np.array([0.6, 0.5, 0.01]))
    q = StepHistory.single(0, problem.record, False).with_steps(
        Q.starts + [0, 0.02], Q.levels, True
    )
    fit = refined(empty.with_sources([Source.of(place, q)]))
    place, q = fit.sources[0].place, fit.sources[0].history
    first = q.levels[0]  # held, since p and q share a scale

    def log_posterior(x):
        if x[3] < 0:
            return -np.inf
        source = Source(replace(place, vector=x[1:4]), x[:1], q.at(np.append(first, x[4:6])))
        state = State(fit.record, replace(fit.rig, normals=x[6:]), [source])
        return -(Fit(fit.likelihood, state).cost + state.prior.constant) / 2

    random, free = np.random.default_rng(0), [0, 1, 2, 3, 5, 6, 7]
    walkers = fit.state.vector[free] + 1e-4 * random.standard_normal((16, 7))
    sampler = emcee.EnsembleSampler(16, 7, log_posterior, moves=emcee.moves.DEMove())
    sampler.run_mcmc(emcee.State(walkers, random_state=np.random.RandomState(0).get_state()), 900)
    chain = sampler.get_chain(discard=250, flat=True) * [
        place.usual * first,
        1,
        1,
        1,
        1 / first,
        1,
        0.03,
    ]

    mode = mode_draws(fit, 4000, 1, random)
    (drawn,) = mode.sources
    starts, levels, _ = drawn.paths
    power, ratio = drawn.strengths * levels[:, 0], levels[:, 1] / levels[:, 0]
    ours = np.column_stack([power, drawn.shapes, ratio, starts[:, 1], mode.errors])
    assert (abs(ours.mean(axis=0) - chain.mean(axis=0)) < 0.3 * chain.std(axis=0)).all()
    assert ours.std(axis=0) == pytest.approx(chain.std(axis=0), rel=0.2)


def test_the_priors_are_proper():
    density = lambda prior: np.exp(-(prior.cost + prior.constant) / 2)
    total = lambda f, *limits: integrate.quad(f, *limits)[0]
    assert total(lambda x: density(priors.amplitude(x)), -np.inf, np.inf) == pytest.approx(1)
    assert total(lambda u: np.exp(-priors.log_strength(np.exp(u)) / 2), -30, 30) == pytest.approx(1)
    assert total(lambda v: density(priors.spot_variance(v, 25)), -np.inf, np.inf) == pytest.approx(
        1
    )
    times = lambda *starts: density(priors.switch_times(np.array(starts), 0, 3, False))
    assert integrate.dblquad(times, 0, 3, 0, lambda later: later)[0] == pytest.approx(1)
    ray = lambda angle: density(priors.levels(np.array([np.cos(angle), np.sin(angle)])))
    assert total(ray, 0, np.pi) == pytest.approx(1)
    assert sum(np.exp(-priors.step_count(n) / 2) for n in range(1, 9999)) + priors.CURVE > 0.9998
    rigs = product(range(3), ["ideal", "ordinary"])
    assert sum(np.exp(-priors.logger(*pair) / 2) for pair in rigs) == pytest.approx(1)


def decisions(result):
    sources = list(result) if isinstance(result, fs.Sources) else [result]
    return result.found, result.rig and result.rig.kind, [len(s.q.starts) for s in sources]


def odds_of_no_source(result):
    return next(each.log_odds for each in result.alternatives if each.name == "no source")


@pytest.mark.parametrize("method", [fs.recover, fs.recover_spots])
def test_no_decision_depends_on_units(model, measured, method):
    """The source is weak, so that the decisions are close ones."""
    data = measured(SPOT, Q, 0.06)
    plain = quietly(method, model, data)
    assert plain.found and odds_of_no_source(plain) > -60
    for length, time, temperature in (1, 1, 1e-6), (1, 1, 1e6), (1e-3, 1e6, 1e3):
        sensors = [replace(s, at=np.multiply(s.at, length)) for s in SENSORS]
        other = fs.Readings(time * TIMES, sensors, temperature * data.values)
        result = quietly(method, slab(0.1, 2, length, time, temperature), other)
        assert decisions(result) == decisions(plain)
        assert odds_of_no_source(result) == pytest.approx(odds_of_no_source(plain), abs=0.5)
        assert result.energy == pytest.approx(time * plain.energy, rel=0.02)


def test_no_decision_depends_on_the_order_of_sensors_or_sources(model, measured):
    parts = {"a": fs.Spot((0.4, 0.4)), "idle": fs.Spot((0.8, 0.7)), "b": fs.Spot((1.1, 0.5))}
    data = measured([parts["a"], parts["b"]], [Q, fs.Steps([0.26], [1])])
    data = data.with_values(data.values * [1.02, 0.97, 1, 1.01] + [0.02, 0, -0.01, 0.01])
    turned = fs.Readings(TIMES, SENSORS[::-1], data.values[:, ::-1])
    plain = quietly(fs.recover_histories, model, data, parts)
    assert decisions(plain)[2] == [2, 1, 1] and not plain["idle"].found
    for readings, sources in (turned, parts), (data, dict(reversed(parts.items()))):
        result = quietly(fs.recover_histories, model, readings, sources)
        for name in parts:
            assert decisions(result[name]) == decisions(plain[name])
            assert result[name].energy == pytest.approx(plain[name].energy, rel=1e-3)
