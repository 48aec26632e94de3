"""The kind of history comes from the data."""

import numpy as np
import pytest

import fem_source as fs
from examples.problems import ELLIPSE, thermostat
from tests.helpers import TIMES, quietly


def recovered(ellipse, other_ellipse, q, times, seeds, **options):
    data = other_ellipse.measure(ELLIPSE.p, q, ELLIPSE.sensors, times)
    return [quietly(fs.recover, ellipse, data.with_noise(0.005, s), **options) for s in seeds]


def share_right(results, q, p_error, q_error):
    errors = [result.errors(ELLIPSE.p, q) for result in results]
    return np.mean([each["p"] < p_error and each["q_relative"] < q_error for each in errors])


@pytest.mark.parametrize("q", [lambda t: 1 + 0.8 * np.sin(9 * t), lambda t: np.exp(-3 * t)])
def test_a_continuous_history_needs_no_option(ellipse, other_ellipse, q):
    results = recovered(ellipse, other_ellipse, q, TIMES, range(4))
    assert not any(isinstance(result.q, fs.Steps) for result in results)
    assert share_right(results, q, 0.1, 0.05) >= 0.75


def test_forced_steps_follow_a_ramp(ellipse, other_ellipse):
    options = {"p": ELLIPSE.p, "history": "steps", "tolerances": fs.Tolerances()}
    q = lambda t: 1 + t
    (result,) = recovered(ellipse, other_ellipse, q, TIMES[:50], [0], **options)
    assert isinstance(result.q, fs.Steps) and (np.diff(result.q.levels) > 0).all()
    assert result.errors(ELLIPSE.p, q)["q_relative"] < 0.05


def test_thermostats_have_two_levels(ellipse, other_ellipse):
    right = []
    for seed in range(3):
        q = thermostat(40, 4, np.random.default_rng(seed))
        (result,) = recovered(ellipse, other_ellipse, q, np.arange(1, 401) / 100, [seed])
        is_right = result.q.starts == pytest.approx(q.starts, abs=0.003)
        is_right &= len(set(result.q.levels)) == 2 and result.q.levels.min() == 0
        right.append(is_right and result.errors(ELLIPSE.p, q)["p"] < 0.1)
    assert sum(right) >= 2
