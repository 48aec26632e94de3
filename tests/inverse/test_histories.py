"""The kind of history comes from the data."""

import numpy as np
import pytest

import fem_source as fs
from examples.problems import ELLIPSE, thermostat
from fem_source._inverse.history.steps import StepQ
from tests.helpers import TIMES, quietly


def recovered(ellipse, other_ellipse, q, times, seed=0, **options):
    data = other_ellipse.measure(ELLIPSE.p, q, ELLIPSE.sensors, times).with_noise(0.005, seed)
    return quietly(fs.recover, ellipse, data, **options)


@pytest.mark.parametrize("q", [lambda t: 1 + 0.8 * np.sin(9 * t), lambda t: np.exp(-3 * t)])
def test_a_continuous_history_needs_no_option(ellipse, other_ellipse, q):
    # With this noise the sine is weighed against a staircase on an ordinary rig.
    result = recovered(ellipse, other_ellipse, q, TIMES, seed=17)
    errors = result.errors(ELLIPSE.p, q)
    assert not isinstance(result.q, fs.Steps) and errors["p"] < 0.1 and errors["q_relative"] < 0.05


def test_steps_can_be_forced(ellipse, other_ellipse):
    options = {"p": ELLIPSE.p, "history": "steps", "tolerances": fs.Tolerances()}
    result = recovered(ellipse, other_ellipse, lambda t: 1 + t, TIMES[:50], **options)
    assert isinstance(result.q, fs.Steps)


def test_a_thermostat_has_two_levels(ellipse, other_ellipse):
    # The first steps of this record contort p, and a curve has to set it right.
    q = thermostat(60, 6, np.random.default_rng(6100))
    result = recovered(ellipse, other_ellipse, q, np.arange(1, 601) / 100, seed=6100)
    assert result.q.starts == pytest.approx(q.starts, abs=0.003)
    assert len(set(result.q.levels)) == 2 and result.errors(ELLIPSE.p, q)["p"] < 0.1


def test_only_brief_and_slight_steps_are_blips():
    steps = lambda starts, levels: StepQ(np.array(starts), np.array(levels), True, 100, 1)
    plain = steps([0, 0.1, 40, 41, 70], [9.0, 1, 0, 2, 0]).without_blips()
    assert plain.starts.tolist() == [0, 40, 70] and plain.levels.tolist() == [1, 2, 0]
    assert (pulse := steps([0, 0.5], [9.0, 0])).without_blips() is pulse
