"""Draws, alternatives and intervals. Rates are over many records, so that width earns nothing."""

import logging
import re

import numpy as np
import pytest
from scipy.signal import lfilter

import fem_source as fs
from benchmarks.corpus.scores import INTERVALS, scored
from examples.problems import thermometers
from tests.helpers import TIMES, quietly

SENSORS = thermometers((0.2, 0.2), (1.3, 0.15), (0.8, 0.9), (0.15, 0.8), (1.4, 0.75))
A, B = fs.Spot((0.5, 0.4), 0.04), fs.Spot((1.1, 0.6), 0.06)
QA, QB = fs.Steps([0, 0.5], [2, 0]), fs.Steps([0.25], [1])


def slab(h=0.09, order=2, conductivity=1.0):
    return fs.HeatModel(
        fs.rectangle(1.5, 1, h=h), conductivity, order=order, walls=fs.Convective(3)
    )


@pytest.fixture(scope="module")
def model():
    return slab()


@pytest.fixture(scope="module")
def rig():
    return slab(0.12, 3)


@pytest.fixture(scope="module")
def two(model, rig):
    return fs.recover_spots(model, rig.measure([A, B], [QA, QB], SENSORS, TIMES).with_noise(0.01))


def test_the_intervals_are_the_draws_quantiles(result, two):
    for source in result, *two:
        draws = source.draws
        assert draws.energy.shape == (len(draws),) and draws.peak.shape == (len(draws), 2)
        assert source.energy_interval == pytest.approx(np.quantile(draws.energy, [0.025, 0.975]))
        band = np.quantile(draws.power([0.1, 0.7]), [0.025, 0.975], axis=0)
        assert np.array(source.power_band([0.1, 0.7])) == pytest.approx(band, abs=1e-9)
        means = draws.power((np.arange(20_000) + 0.5) / 20_000).mean(axis=1)
        assert means == pytest.approx(draws.energy, rel=1e-3)
    assert np.mean([two[0].in_region(peak) for peak in two[0].draws.peak[::4]]) == pytest.approx(
        0.95, abs=0.04
    )
    assert two.draws.power(0.4) == pytest.approx(two[0].draws.power(0.4) + two[1].draws.power(0.4))


def test_alternatives_are_ranked_and_named(result, two):
    names = [each.name for each in result.alternatives]
    assert {"no source", "a curve"} <= set(names) and len(set(names)) == len(names)
    odds = [each.log_odds for each in two.alternatives]
    assert odds == sorted(odds, reverse=True) and odds[0] < 0.5
    later = result.alternatives[names.index("a later start")]
    assert later.log_odds - later.log_bayes_factor == pytest.approx(np.log(0.38 / 0.6))


def test_a_rival_that_the_options_rule_out_is_shown_but_not_drawn(model, two):
    found = quietly(fs.recover_spots, model, two.data, 1, tolerances=fs.Tolerances(gain=0.03))
    (more,) = [each for each in found.alternatives if each.name == "one more spot"]
    assert not more.allowed and more.log_bayes_factor > 0
    assert found.draws.energy == pytest.approx(found[0].draws.energy)


def test_the_search_logs_its_moves_only_on_request(coarse, noisy, caplog):
    quietly(fs.recover, coarse, noisy)
    assert not caplog.records
    with caplog.at_level(logging.DEBUG, "fem_source"):
        quietly(fs.recover, coarse, noisy)
    assert "add a step" in caplog.text and "taken" in caplog.text and "no source" in caplog.text


def logged_case(model, rig, seed, method):
    """A spot anywhere, under sensors with wrong gains, offsets and AR(1) noise."""
    random = np.random.default_rng(seed)
    p = fs.Spot(random.uniform([0.3, 0.3], [1.2, 0.7]), random.uniform(0.02, 0.08))
    q = fs.Steps(random.uniform([0.05, 0.4], [0.2, 0.7]), [2, random.uniform(0.3, 1.2)])
    values = rig.measure(p, q, SENSORS, TIMES[1::2]).values * random.normal(1, 0.03, 5)
    noise = lfilter([0.8], [1, -0.6], random.standard_normal(values.shape), axis=0)
    values += values.max(axis=0) * (0.005 * noise + random.normal(0, 0.01, 5))
    data, options = (
        fs.Readings(TIMES[1::2], SENSORS, values),
        {"tolerances": fs.Tolerances(gain=0.03)},
    )
    if method == "spots":
        return fs.Case(model, data, [p], [q], method="spots", options=options)
    return fs.Case(model, data, p, q, options={**options, "p": p})


@pytest.mark.parametrize(("method", "count"), [("known", 40), ("spots", 20)])
def test_intervals_hold_at_their_rate_and_are_narrow(model, rig, method, count):
    scores = [quietly(scored, logged_case(model, rig, seed, method)) for seed in range(count)]
    assert np.mean([score["count"] for score in scores]) >= 0.9
    for key in INTERVALS[: 3 + (method == "spots")]:
        assert np.mean([held for score in scores for held in score[key]]) >= 0.85, key
    # The gains' common error alone gives the energy's interval a width of 5%.
    assert 0.05 < np.median([score["widths"][0] for score in scores]) < 0.15


def test_noise_alone_is_seldom_a_source(model):
    found = []
    for seed in range(12):
        random = np.random.default_rng(seed)
        values = lfilter([1], [1, -0.7], random.standard_normal((50, 5)), axis=0)
        values += random.normal(0, 3, 5) + np.outer(TIMES[1::2], random.normal(0, 2, 5))
        data = fs.Readings(TIMES[1::2], SENSORS, values)
        found.append(quietly(fs.recover_spots, model, data, tolerances=fs.Tolerances()).found)
    assert sum(found) <= 1


def test_a_wrong_model_widens_the_answer_but_does_not_discard_it(model, two):
    """The ground is far from even, and the sensors lag by a tenth of the record, unstated."""
    uneven = slab(0.12, 3, lambda x, y: np.exp(0.7 * np.sin(5 * x) * np.cos(4 * y)))
    slow = [fs.Sensor(s.at, s.kind, lag=lag) for s, lag in zip(SENSORS, [0.02, 0.08, 0, 0.05, 0.1])]
    values = (
        uneven.measure([A, B], [QA, QB], slow, TIMES).with_noise(0, absolute=3e-4).values.copy()
    )
    values[60, 2] += 0.1
    data, options = fs.Readings(TIMES, SENSORS, values), {"noise": fs.Noise(absolute=1e-3)}
    found = quietly(fs.recover_histories, model, data, {"a": A, "b": B}, **options)
    assert found["a"].power([0.3, 0.9]) == pytest.approx([2, 0], abs=0.6)
    assert found["b"].power([0.1, 0.9]) == pytest.approx([0, 1], abs=0.3)
    assert found.noise.absolute == pytest.approx(1e-3)
    assert all(words in " ".join(found.warnings) for words in ("1 gross outlier", "not explain"))
    assert np.ptp(found["a"].energy_interval) > 3 * np.ptp(two[0].energy_interval)


def test_warnings_outlast_the_change_from_a_field_to_a_spot(model, rig):
    data = rig.measure(fs.Spot((0.3, 0.3), 0.02), QA, SENSORS, TIMES).with_noise(0.005)
    values = data.values.copy()
    values[70, 1] *= 2
    result = quietly(
        fs.recover, model, data.with_values(values), noise=0.0005, tolerances=fs.Tolerances()
    )
    assert result.prior == "a single spot" and result.peak == pytest.approx((0.3, 0.3), abs=0.01)
    for words in "gross outlier", "times the stated noise":
        assert words in " ".join(result.warnings)


def test_a_region_stays_in_a_thin_body_and_is_told_by_its_axes():
    strip = lambda h, order: fs.HeatModel(
        fs.rectangle(2, 0.04, h=h), order=order, walls=fs.Convective(0.05)
    )
    sensors, p = thermometers((0.3, 0.02), (1.1, 0.02), (1.7, 0.02)), fs.Spot((0.7, 0.02))
    data = strip(0.03, 3).measure(p, QA, sensors, TIMES).with_noise(0.001)
    (spot,) = quietly(fs.recover_spots, strip(0.02, 2), data, tolerances=fs.Tolerances())
    for points in spot.region, spot.draws.peak:
        assert points[:, 1].min() > -1e-9 and points[:, 1].max() < 0.04 + 1e-9
    assert spot.in_region(p.centre) and not spot.in_region((0.7, 0.045)) and spot.peak_radius < 0.04
    across, along = re.search(
        r"within (\S+) along \(.*, 1\) and (\S+) along \(1, ", str(spot)
    ).groups()
    assert float(along) < 0.003 < 0.01 < float(across)
