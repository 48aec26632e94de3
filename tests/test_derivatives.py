"""Every analytic derivative, against central differences."""

import numpy as np
import pytest

from examples.problems import relative_error
from fem_source._forward.relaxation import relax
from fem_source._inverse.courses import SmoothCourse, StepCourse
from fem_source._inverse.field import FieldProfile
from fem_source._inverse.field_problem import FieldProblem
from fem_source._inverse.kernel_grid import KernelGrid
from fem_source._inverse.kernels import Timing
from fem_source._inverse.star_profile import StarProfile
from tests.helpers import TIMES


def differences(function, count, step=1e-6):
    return np.stack([function(e) - function(-e) for e in step * np.eye(count)], -1) / (2 * step)


@pytest.mark.parametrize(
    "course",
    [
        StepCourse(np.array([0, 0.304, 0.617]), np.array([1.0, 3, 0.5]), True, 1.0, 0.01),
        StepCourse(np.array([0.113, 0.304]), np.array([1.0, -2]), False, 1.0, 0.01),
        SmoothCourse(np.array([0, 0.2, 0.55, 1]), np.array([1.0, 3, 0, 2]), np.eye(4)),
    ],
)
def test_courses(course):
    rates, amplitudes = np.geomspace(0.1, 1e3, 9), np.random.default_rng(0).normal(size=(2, 9))
    flux = lambda change: relax(rates, course.at(course.vector + change).ramps, TIMES, amplitudes.T)
    columns = np.moveaxis(course.columns(TIMES, rates, amplitudes), 0, -1)
    assert relative_error(columns, differences(flux, len(course.vector))) < 1e-6


@pytest.fixture(scope="module")
def grid(ellipse, noisy):
    return KernelGrid.of(ellipse._physics, Timing.of(ellipse._physics, noisy))


def test_shape_derivative_and_integral(grid, ellipse, noisy):
    star = StarProfile(grid, 1.8, np.array([0.2, -0.1, np.log(0.35), 0.2, -0.1, 0.05, 0.1]))
    steps = (1 - np.exp(-np.outer(TIMES, grid.rates))) / grid.rates
    numeric = differences(lambda change: steps @ star.moved(change).amplitudes.T, 7)
    assert relative_error(np.einsum("tr,lrp->tlp", steps, star.slopes), numeric) < 1e-3
    flux = ellipse.flux(star.shape(), 1, noisy.sensors, TIMES).values
    assert relative_error(star.area * steps @ star.amplitudes.T, flux) < 1e-4


def test_wall_penalty(grid):
    star = StarProfile(grid, 1.8, np.array([0.2, 0.5, np.log(0.4), 0.2, -0.1]))
    residuals, slopes = star.penalty
    assert len(residuals) > 20
    assert relative_error(slopes, differences(lambda e: star.moved(e).penalty[0], 5, 1e-8)) < 1e-5


def test_fractional_order(coarse, noisy):
    choices = FieldProblem.of(coarse._physics, noisy, fit_alpha=True).choices
    root = choices.roots[0][:, :3]
    profile = FieldProfile(choices, 0, root, np.ones(3), 0.62)
    numeric = differences(lambda change: profile.moved(change).amplitudes, 1, 1e-5)
    assert relative_error(profile.slopes[..., -1:], numeric) < 1e-5
