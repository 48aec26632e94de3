"""The error that placement minimises, and the advice that comes from it."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

import fem_source as fs
from examples.problems import on_circle, thermometers
from fem_source._sensors.risk import Risk, Scenarios
from tests.helpers import TIMES, quietly

STEP = fs.Steps([0], [1])


def on_rim(*degrees):
    return on_circle(*np.radians(degrees)) * [1.3, 0.8]


def random_risk(random):
    rows, losses = random.normal(size=(2, 6, 3, 4)), random.random((2, 4))
    return Risk([Scenarios(rows, losses, np.zeros(2), np.array([0.3, 0.7]))])


def test_the_risk_is_the_error_of_simulated_inversions():
    random = np.random.default_rng(0)
    risk, errors = random_risk(random), []
    (batch,) = risk.batches
    for rows, losses in zip(batch.rows, batch.losses):
        matrix, truths = rows[[1, 4]].reshape(6, 4), random.normal(size=(4, 40_000))
        readings = matrix @ truths + random.normal(size=(6, 40_000))
        found = matrix.T @ np.linalg.solve(matrix @ matrix.T + np.eye(6), readings)
        errors.append(np.sqrt(losses @ np.mean((found - truths) ** 2, axis=1)))
    assert risk.of(np.array([1, 4])) == pytest.approx(batch.weights @ errors, rel=0.01)


@given(st.integers(0, 999), st.lists(st.integers(0, 5), max_size=4))
def test_the_update_for_one_more_site_is_exact(seed, sites):
    risk, sites = random_risk(np.random.default_rng(seed)), np.array(sites, dtype=int)
    assert risk.with_each(sites) == pytest.approx([risk.of(np.append(sites, k)) for k in range(6)])


def test_the_expected_error_ranks_layouts_as_recoveries_do(coarse, other_ellipse):
    centres = [(0.6, 0.2), (-0.7, -0.1), (0.1, -0.4), (-0.2, 0.4)]
    layouts = [on_rim(10), on_rim(10, 25), on_rim(40, 130), on_rim(20, 75, 150, 230, 300)]

    def error(sensors, centre):
        p = fs.Spot(centre, 0.25)
        data = other_ellipse.measure(p, STEP, sensors, TIMES).with_noise(0.01)
        found = quietly(fs.recover, coarse, data, q=STEP, tolerances=fs.Tolerances())
        return found.errors(p, STEP)["p"]

    real = [np.mean([error(sensors, centre) for centre in centres]) for sensors in layouts]
    expected = [fs.check_sensors(coarse, sensors, 6).expected_error for sensors in layouts]
    assert spearmanr(expected, real)[0] > 0.7


def test_placement_is_at_least_as_good_as_even_and_random_layouts(coarse):
    record = {"times": TIMES, "noise": 0.01}
    error = lambda sensors: fs.check_sensors(coarse, sensors, 6, **record).expected_error
    placed = error(fs.place_sensors(coarse, 3, 6, criterion="error", **record))
    even = [(turn, turn + 120, turn + 240) for turn in (0, 30)]
    scattered = np.random.default_rng(0).uniform(0, 360, (4, 3))
    assert placed < min(error(on_rim(*degrees)) for degrees in [*even, *scattered])


def test_seeking_spots_lowers_their_miss(coarse, other_ellipse):
    within = lambda x, y: x > 0.5

    def miss(sensors, centre):
        data = other_ellipse.measure(fs.Spot(centre), STEP, sensors, TIMES).with_noise(0.02)
        found = quietly(fs.recover_spots, coarse, data, 1, tolerances=fs.Tolerances())
        return found[0].peak_radius

    placed = fs.place_sensors(coarse, 3, 6, seek="spots", within=within)
    layouts = placed, on_rim(60, 180, 300), on_rim(0, 120, 240)
    centres = (0.6, 0.4), (0.7, -0.3), (0.9, 0.1), (1.1, -0.1)
    own, *even = (np.mean([miss(each, centre) for centre in centres]) for each in layouts)
    assert own < np.mean(even)
    with pytest.raises(ValueError, match="seek"):
        fs.place_sensors(coarse, 3, 6, seek="plumes")


def test_a_layout_is_compared_with_the_placed_one_and_with_one_more(coarse):
    given = on_rim(0, 12)
    report = fs.check_sensors(coarse, given, 6)
    check = lambda sensors: fs.check_sensors(coarse, sensors, 6).expected_error
    assert report.placed_error == pytest.approx(check(fs.place_sensors(coarse, 2, 6)), rel=0.02)
    assert report.next_error == pytest.approx(check([*given, report.next_sensor]), rel=0.01)
    assert report.next_error < min(check([*given, *on_rim(angle)]) for angle in (6, 20))
    text = " ".join(str(report).split())
    assert f"{report.expected_error / report.placed_error:.2f} times" in text
    assert "help most as a flux sensor at" in text


def test_the_next_sensor_keeps_to_where_it_may_go(plate):
    given = thermometers((0.05, 0.03), (0.1, 0.03))
    report = fs.check_sensors(plate, given, 5, where=lambda x, y: y > 0.07)
    assert report.next_sensor.kind == "temperature" and report.next_sensor.at[1] > 0.07


def test_a_warning_that_the_data_say_little_names_a_sensor_that_helps(coarse, other_ellipse):
    p = fs.Spot((-0.6, -0.2), 0.08)
    measure = lambda at: other_ellipse.measure(p, STEP, at, TIMES).with_noise(0.05)
    before = quietly(fs.recover, coarse, measure(on_rim(20, 30)))
    assert "No source" not in " ".join(before.warnings)
    (warning,) = (each for each in before.warnings if "say little" in each)
    at = re.search(r"best sensor to add is a flux sensor at \((.*), (.*)\)", warning).groups()
    after = quietly(fs.recover, coarse, measure([*on_rim(20, 30), tuple(map(float, at))]))
    assert after.errors(p, STEP)["p"] < 0.8 * before.errors(p, STEP)["p"]
