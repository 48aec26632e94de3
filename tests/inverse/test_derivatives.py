"""Every analytic derivative, against central differences."""

from dataclasses import replace

import numpy as np
import pytest

import fem_source as fs
from examples.problems import relative_error
from fem_source._forward.relaxation import relax
from fem_source._inverse.field.p import FieldP
from fem_source._inverse.field.spectrum import Spectra
from fem_source._inverse.fit.algebra import banded_gram
from fem_source._inverse.fit.fit import Fit, Source
from fem_source._inverse.fit.parts import KnownP
from fem_source._inverse.history.smooth import Roughness, SmoothQ
from fem_source._inverse.history.steps import StepQ
from fem_source._inverse.shape.p import StarP
from fem_source._inverse.spots.p import SpotP
from tests.helpers import TIMES


def differences(function, count, step=1e-6):
    return np.stack([function(e) - function(-e) for e in step * np.eye(count)], -1) / (2 * step)


@pytest.mark.parametrize(
    "q",
    [
        StepQ(np.array([0, 0.304, 0.617]), np.array([1.0, 3, 0.5]), True, 1.0, 0.01),
        StepQ(np.array([0.113, 0.304]), np.array([1.0, -2]), False, 1.0, 0.01),
        SmoothQ.of(np.array([0, 0.2, 0.55, 1]), np.array([1.0, 3, 0, 2]), Roughness(0.1, 1)),
    ],
)
def test_histories(q):
    rates, amplitudes = np.geomspace(0.1, 1e3, 9), np.random.default_rng(0).normal(size=(2, 9))
    flux = lambda change: relax(rates, q.at(q.vector + change).ramps, TIMES, amplitudes.T)
    columns = q.columns(TIMES, rates, amplitudes).transpose(1, 0, 2)
    assert relative_error(columns, differences(flux, len(q.vector))) < 1e-6


@pytest.fixture(scope="module")
def recovery(ellipse, noisy):
    return fs.recover_shape.__wrapped__(ellipse, noisy, tolerances=fs.Tolerances()).reduced()


def test_shape_derivative_and_integral(recovery, ellipse, noisy):
    grid, rates = recovery.grid, recovery.field.rig.rates
    star = StarP(grid, 1.8, np.array([0.2, -0.1, np.log(0.35), 0.2, -0.1, 0.05, 0.1]))
    steps = (1 - np.exp(-np.outer(TIMES, rates))) / rates
    numeric = differences(lambda change: steps @ star.moved(change).table[0].T, 7)
    assert relative_error(np.einsum("tr,lrp->tlp", steps, star.slopes[0]), numeric) < 1e-3
    flux = ellipse.flux(star.shape(), 1, noisy.sensors, TIMES).values
    assert relative_error(star.area * steps @ star.table[0].T, flux) < 1e-4


def test_wall_penalty(recovery):
    star = StarP(recovery.grid, 1.8, np.array([0.2, 0.5, np.log(0.4), 0.2, -0.1]))
    residuals, slopes = star.penalty
    assert len(residuals) > 20
    assert relative_error(slopes, differences(lambda e: star.moved(e).penalty[0], 5, 1e-8)) < 1e-5


def test_a_spot_pays_for_a_faint_place(recovery):
    cost = lambda y: SpotP(recovery.grid, np.array([0.1, y, 1e-4])).penalty[0][3:] ** 2
    assert len(cost(0.1)) == 0 and cost(-0.78) - cost(-0.76) == pytest.approx(
        2 * np.log(2), rel=0.3
    )
    spot = SpotP(recovery.grid, np.array([0.1, -0.74, 1e-4]))
    numeric = differences(lambda e: spot.moved(e).penalty[0][-1], 3, 1e-7)
    assert spot.penalty[1][-1, :2] == pytest.approx(numeric[:2], rel=1e-2)


def test_the_whole_jacobian_with_two_sources_and_a_fitted_order(coarse, noisy):
    recovery = fs.recover.__wrapped__(coarse, noisy, fit_alpha=True).reduced()
    priors, rig = recovery.reduced.priors, replace(recovery.reduced.rig, alpha=0.62)
    record, field = recovery.record, FieldP.of(priors, 0, priors.roots[0][:, :3])
    steps = lambda *starts: StepQ(np.array(starts), np.array([1.0, 3]), False, 1.0, 0.01)
    tables = [replace(field, normals=normals).table for normals in np.eye(3)[:2]]
    other = Source.of(KnownP(tables[1]), steps(0.204, 0.717), rig, record)
    fit = Fit.of(record, rig, KnownP(tables[0]), steps(0.113, 0.304), (other,))
    numeric = differences(lambda change: -fit.moved(change).residuals.ravel(), 9 + len(rig.normals))
    errors = abs(fit.linearised.jacobian - numeric).max(axis=0) / abs(numeric).max(axis=0)
    assert errors.max() < 1e-5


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


def test_the_gram_matrix_keeps_q_from_rescaling_p(recovery):
    rig, priors = recovery.field.rig, recovery.field.priors
    q = StepQ(np.array([0, 0.304, 0.617]), np.array([1.0, 3, 0.5]), True, 1.0, 0.01)
    fit = Fit.of(recovery.record, rig, FieldP.of(priors, 0, priors.roots[0][:, :3]), q)
    local, signal = fit.linearised, fit.record.whiten(fit.predicted).ravel()
    assert relative_error(local.gram, local.jacobian.T @ local.jacobian) < 1e-10
    of_q = local.jacobian[:, local.split :]
    assert abs(signal @ of_q).max() < 1e-9 * np.linalg.norm(signal) * np.linalg.norm(of_q)


def test_a_banded_gram_matrix():
    lags = np.arange(3000)[:, None] - np.linspace(0, 2990, 400)
    whole = (lags > 0) * np.exp(-abs(lags) / 20)
    gram = banded_gram(cut := whole.copy())
    assert (cut == 0).mean() > 0.75 and relative_error(cut, whole) < 1e-5
    assert relative_error(gram, cut.T @ cut) < 1e-13
