"""Every analytic derivative, against central differences."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import fem_source as fs
from examples.problems import ELLIPSE, relative_error
from fem_source._forward.history import Ramps
from fem_source._inverse.data.record import Record
from fem_source._inverse.inference.moves.sources import first_field
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.inference.spectrum import Spectra
from fem_source._inverse.model import priors
from fem_source._inverse.model.algebra import banded_gram, banded_product
from fem_source._inverse.model.histories import CurveHistory, StepHistory, whitener_of
from fem_source._inverse.model.likelihood import Likelihood, NoiseModel
from fem_source._inverse.model.places import Part
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.spot import SpotPlace
from fem_source._inverse.model.star import StarPlace
from fem_source._inverse.model.state import Source, State
from fem_source._inverse.model.whitening import Whitener
from tests.helpers import TIMES, differences, problem_of

KNOTS, ROUGHNESS = np.array([0, 0.2, 0.55, 1]), priors.Roughness(0.1, 1)


def steps(starts, values, groups=None):
    groups = np.arange(len(starts)) if groups is None else np.array(groups)
    return StepHistory(np.array(starts), groups, np.array(values), starts[0] == 0, 0, 1.0)


HISTORIES = [
    steps([0, 0.304, 0.617], [1.0, 3, 0.5]),
    steps([0.113, 0.304], [1.0, -2]),
    steps([-0.4, 0.304, 0.5, 0.617], [1.0, 2], [0, -1, 1, 0]),
    replace(steps([0, 0.304, 0.617], [1.0, 2], [0, -1, 1]), lag=0.04),
    CurveHistory(KNOTS, np.array([1.0, 3, 0, 2]), ROUGHNESS, whitener_of(ROUGHNESS, KNOTS)),
]


def empty_fit(problem):
    likelihood = Likelihood.first(problem.record, NoiseModel.first_guess(problem.record))
    return Fit(likelihood, State(problem.record, problem.rig, []))


@pytest.mark.parametrize("q", HISTORIES)
def test_histories(q):
    rates, amplitudes = np.geomspace(0.1, 1e3, 9), np.random.default_rng(0).normal(size=(2, 9))
    times = TIMES - 0.001  # the readings have a kink where a switch meets a sample
    plain = SimpleNamespace(times=times, bins=None)
    record = SimpleNamespace(relaxed=lambda *arguments: Record.relaxed(plain, *arguments))
    flux = lambda change: q.at(q.vector + change).relaxed(record, rates) @ amplitudes.T
    columns = q.columns(times, rates, amplitudes).transpose(1, 0, 2)
    assert relative_error(columns, differences(flux, len(q.vector))) < 1e-6
    cost = lambda change: q.at(q.vector + change).prior.cost
    assert relative_error(-2 * q.prior.descent, differences(cost, len(q.vector))) < 1e-6


@pytest.fixture(scope="module")
def problem(ellipse, noisy):
    return problem_of(ellipse, noisy, "shape", tolerances=fs.Tolerances())


@pytest.fixture(scope="module")
def grid(problem):
    return problem.setting.hypotheses.outlines.lattice.grid


def test_shape_derivative_and_integral(problem, grid, ellipse, noisy):
    rates = problem.rig.rates
    star = StarPlace(grid, 1, np.array([0.2, -0.1, np.log(0.35), 0.2, -0.1, 0.05, 0.1]))
    rises = (1 - np.exp(-np.outer(TIMES, rates))) / rates
    numeric = differences(lambda change: rises @ star.at(star.vector + change).unit_table[0].T, 7)
    assert relative_error(np.einsum("tr,lrp->tlp", rises, star.unit_slopes[0]), numeric) < 1e-3
    flux = ellipse.flux(star.star(), 1, noisy.sensors, TIMES).values
    assert relative_error(star.area * rises @ star.unit_table[0].T, flux) < 1e-4


def test_wall_penalty(grid):
    star = StarPlace(grid, 1, np.array([0.2, 0.5, np.log(0.4), 0.2, -0.1]))
    residuals, slopes = star.intrusion()
    assert len(residuals) > 15
    numeric = differences(lambda change: star.at(star.vector + change).intrusion()[0], 5, 1e-8)
    assert relative_error(slopes, numeric) < 1e-5


def test_a_spots_slopes(grid):
    spot = SpotPlace(grid, 1, np.array([0.3, 0.65, 0.1**2]))  # the wall cuts it off
    numeric = differences(lambda change: spot.at(spot.vector + change).unit_table, 3)
    errors = abs(spot.unit_slopes - numeric).max(axis=(0, 1, 2))
    assert (errors < 2e-3 * abs(numeric).max(axis=(0, 1, 2))).all()
    cost = lambda change: spot.at(spot.vector + change).shape_prior.cost
    assert -2 * spot.shape_prior.descent == pytest.approx(differences(cost, 3), rel=1e-5)


def test_the_whole_jacobian_with_two_sources_and_a_fitted_order(coarse, noisy):
    problem = problem_of(coarse, noisy, fit_alpha=True)
    choices = problem.setting.hypotheses.field
    field = first_field(
        empty_fit(problem), replace(choices, roots=[r[:, :3] for r in choices.roots]), 0
    )
    rig = replace(problem.rig, alpha=0.62).moved(np.append(np.full(problem.rig.size - 1, 0.3), 0))
    places = field, Part(field.basis[..., 1], 2, 0)
    histories = steps([0.113, 0.304], [1.0, 3]), steps([0.204, 0.717], [1.0, 3])
    state = State(problem.record, rig, map(Source.of, places, histories))

    def predicted(change):
        vector = state.vector + change
        sources = [
            Source(source.place, vector[block.weights], source.history.at(vector[block.history]))
            for source, block in zip(state.sources, state.blocks)
        ]
        return State(state.record, rig.moved(change[state.rig_block]), sources).predicted

    numeric = differences(predicted, len(state.vector))
    errors = abs(state.jacobian - numeric).max(axis=(0, 1)) / abs(numeric).max(axis=(0, 1))
    assert errors.max() < 1e-4


def test_the_tilt_is_the_slope_of_a_curves_volume(coarse, noisy):
    given = fs.Tolerances(gain=0.05, conductivity=0.1)
    problem = problem_of(coarse, noisy, p=ELLIPSE.p, tolerances=given)
    curve = CurveHistory.through(
        Ramps(ELLIPSE.q.starts, ELLIPSE.q.levels), problem.record, 0, False
    )
    source = Source.of(problem.setting.hypotheses.sites.place(0), curve)
    fit = refined(empty_fit(problem).with_sources([source]))
    own, rig = fit.state.blocks[0].history, fit.state.rig_block

    def volume(change):
        """With only the curve's own columns moved."""
        moved = Fit(fit.likelihood, State(fit.record, fit.rig.moved(change), fit.sources)).local
        jacobian = fit.local.jacobian.copy()
        jacobian[:, own] = moved.jacobian[:, own]
        return np.linalg.slogdet(fit.local.hessian - fit.local.gram + jacobian.T @ jacobian)[1]

    assert relative_error(fit.tilt[rig], differences(volume, fit.rig.size, 1e-3)) < 1e-3


@pytest.mark.parametrize("rows", [1, 2, 12, 40])
def test_the_odds_of_priors_match_the_normal_density(rows):
    random = np.random.default_rng(rows)
    matrices = [random.normal(size=(rows, n)) * np.geomspace(1, 1e-4, n) for n in (1, 7, 30)]
    target, strengths = 30 * random.normal(size=rows), np.tile([0.1, 5, 300], (3, 1))
    spectra = Spectra(matrices, target)
    for matrix, largest, costs in zip(matrices, spectra.largest, spectra.costs(strengths)):
        covariances = [np.eye(rows) + s**2 * matrix @ matrix.T for s in strengths[0]]
        exact = [target @ np.linalg.solve(c, target) + np.linalg.slogdet(c)[1] for c in covariances]
        assert costs == pytest.approx(exact, rel=1e-7)
        assert largest == pytest.approx(np.linalg.norm(matrix, 2))


def test_the_gauge_keeps_q_from_rescaling_p(problem):
    fit = empty_fit(problem)
    field = first_field(fit, problem.setting.hypotheses.field, 0)
    fit = fit.with_sources([Source.of(field, HISTORIES[0])])
    local, own = fit.local, fit.state.blocks[0].history
    signal = fit.likelihood.whiten(fit.state.predicted).ravel()
    changes = local.jacobian[:, own] @ local.root[own]  # of the readings, by draws of q
    assert abs(signal @ changes).max() < 0.05 * np.linalg.norm(signal) * np.linalg.norm(changes)


@pytest.mark.parametrize("count", [90, 2400])  # the longer record is fitted by its means
def test_a_curves_column_sums_are_the_transpose_of_its_columns(coarse, count):
    times = np.linspace(0, 1, count + 1)[1:]
    data = coarse.measure(ELLIPSE.p, ELLIPSE.q, ELLIPSE.sensors, times)
    problem = problem_of(coarse, data, p=ELLIPSE.p)
    record, rates, random = problem.record, problem.rig.rates, np.random.default_rng(0)
    assert (record.bins is None) == (count < 1000)
    curve = CurveHistory.through(Ramps(ELLIPSE.q.starts, ELLIPSE.q.levels), record, 0, False)
    amplitudes = random.normal(size=(len(record.values), len(rates))) * rates
    columns = record.sampled(curve.columns, rates, amplitudes)
    weights = random.normal(size=columns.shape)
    sums = record.summed(curve.column_sums, rates, weights)
    assert np.vdot(sums, amplitudes) == pytest.approx(np.vdot(weights, columns), rel=1e-4)


def test_a_banded_gram_matrix():
    lags = np.arange(3000)[:, None] - np.linspace(0, 2990, 400)
    whole = (lags > 0) * np.exp(-abs(lags) / 20)
    gram = banded_gram(cut := whole.copy())
    assert (cut == 0).mean() > 0.75 and relative_error(cut, whole) < 1e-5
    assert relative_error(gram, cut.T @ cut) < 1e-13
    assert relative_error(banded_product(cut, gram), cut @ gram) < 1e-13


def test_the_band_survives_trends_and_lingering_noise():
    times = np.arange(3000.0)
    lags = times[:, None] - np.linspace(0, 2990, 400)
    columns, weights = (lags > 0) * np.exp(-abs(lags) / 20), 1.0 * (times % 7 > 0)
    whitener = Whitener(times, weights, 0.5, 3, np.vander(times / 3000, 3))
    gram, plain = whitener.with_gram(columns, white := 0 * columns), whitener(columns)
    assert relative_error(white, plain) < 1e-5 and relative_error(gram, white.T @ white) < 1e-12
