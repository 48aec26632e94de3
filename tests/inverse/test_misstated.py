"""Values that are far off, warm starts, drifting air and slow heaters; none needs an option."""

from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

import fem_source as fs
from examples import sheets
from examples.problems import E1, thermometers
from tests.helpers import holds, quietly

TIMES = np.arange(1, 151) * 8.0
SENSORS = thermometers((0.02, 0.02), (0.07, 0.01), (0.13, 0.03), (0.19, 0.02))
HEATER, Q = fs.Spot((0.045, 0.02), 0.006), fs.Steps([83, 420, 765], [400, 0, 250])
ENERGY = 400 * 337 + 250 * 435
FIXTURES = Path(__file__).parents[1] / "data"


def strip(h=60.0, a=100.0, capacity=2.5e6, air=None, is_true=True):
    """The truth has another mesh and order than the stated model."""
    domain = fs.rectangle(0.2, 0.04, h=0.013 if is_true else 0.007)
    return fs.HeatModel(domain, a, 0, capacity, 2 + is_true, walls=fs.Convective(h, air))


@pytest.fixture(scope="module")
def stated():
    return strip(is_true=False)


def logged(values, seed=0):
    random, peak = np.random.default_rng(seed), abs(values).max()
    values = values + peak * random.normal(0, 0.005, len(SENSORS))
    return fs.Readings(TIMES, SENSORS, values + peak * random.normal(0, 0.002, values.shape))


def run(model=None, q=Q, sensors=SENSORS, p=HEATER, since=0):
    return (model or strip()).measure(p, q, sensors, TIMES + since).values


def recovered(stated, values, words, tolerances=None):
    """Once it is known to be right, and to warn in these words."""
    result = quietly(fs.recover, stated, logged(values), p=HEATER, tolerances=tolerances)
    assert result.q.starts == pytest.approx(Q.starts, abs=8)
    assert result.energy == pytest.approx(ENERGY, rel=0.08)
    assert result.q.levels[1] == 0
    assert words in " ".join(result.warnings)
    return result


@pytest.mark.parametrize(
    ("true", "name", "words"),
    [
        ({"h": 600}, "h of the other walls", "h is "),
        ({"h": 6}, "h of the other walls", "h is "),
        ({"a": 10}, "conductivity", "The conductivity is "),
    ],
    ids=["h times ten", "h over ten", "conductivity over ten"],
)
def test_a_value_that_is_off_tenfold_is_found_and_named(stated, true, name, words):
    result = recovered(stated, run(strip(**true)), words)
    assert result.rig.values[name][0] == pytest.approx(*true.values(), rel=0.2)
    assert "capacity" in result.rig.scale_rests_on and "rests on" in str(result)


def test_the_discs_diffusivity_may_be_far_off():
    data = fs.HeatModel(fs.disc(), 5).measure(E1.p, E1.q, E1.sensors, np.arange(1, 201) / 200)
    given = fs.Tolerances(conductivity="unknown")
    result = fs.recover(fs.DiscModel(), data.with_noise(0.005), p=E1.p, tolerances=given)
    assert result.rig.values["conductivity"][0] == pytest.approx(5, rel=0.03)


def test_a_gain_and_a_lag_that_are_far_off(stated):
    sensors = [SENSORS[0], replace(SENSORS[1], lag=34), *SENSORS[2:]]
    result = recovered(stated, run(sensors=sensors) * [1, 1, 1.2, 1], "The gain of sensor 3 is 1.")
    assert result.rig.values["lag of sensor 2"][0] == pytest.approx(34, abs=5)


def test_a_warm_start(stated):
    earlier = run(q=fs.Steps([0, 950], [500, 0]), p=fs.Spot((0.17, 0.02)), since=1000)
    result = recovered(stated, run() + earlier, "The part was warm at the start")
    assert result.rig.initial == pytest.approx(earlier[0], rel=0.1)


def test_a_record_that_starts_mid_run(stated):
    q = fs.Steps([0, 1020, 1365], [400, 0, 250])
    result = quietly(fs.recover, stated, logged(run(q=q, since=600)), p=HEATER)
    assert result.q.starts == pytest.approx([0, 420, 765], abs=4)
    assert result.q.levels == pytest.approx(q.levels, rel=0.08)
    assert result.rig.running_since < -300 and "already running" in " ".join(result.warnings)


def test_air_that_drifts(stated):
    result = recovered(stated, run(strip(air=lambda t: np.sin(t / 170))), "The air drifted")
    assert result.rig.air == pytest.approx((-1, 1), abs=0.25)


def test_a_draught(stated):
    """From 500 to 700 s, every mode decays faster by as much as three times the h would cause."""
    still, windy = strip(), strip(h=180)
    slow, fast = (model.eigenpairs(1).values[0] for model in (still, windy))
    undo = lambda t: np.exp((fast - slow) * (np.clip(t, 500, 700) - 500))
    values = run(still, lambda t: Q(t) * undo(t)) / undo(TIMES)[:, None]
    recovered(stated, values, "The loss of heat varied")


def test_a_slow_heater_keeps_its_switches(stated, tmp_path):
    since = lambda t: np.maximum(np.subtract.outer(t, Q.starts), 0)
    power = lambda t: -np.expm1(-since(t) / 30) @ np.diff(Q.levels, prepend=0)
    result = recovered(stated, run(q=power), "follows its switches with a lag")
    assert result.lag == pytest.approx(30, rel=0.15) and holds(result.lag_interval, 30)
    result.save(tmp_path)
    assert str(fs.load_result(tmp_path)) == str(result)


def test_a_field_may_have_a_slow_heater_and_a_warm_start(stated):
    p = lambda x, y: np.exp(-((x - 0.06) ** 2) / 0.001) / (0.04 * (0.001 * np.pi) ** 0.5)
    since = lambda t: np.maximum(np.subtract.outer(t, Q.starts), 0)
    power = lambda t: -np.expm1(-since(t) / 30) @ np.diff(Q.levels, prepend=0)
    earlier = run(q=fs.Steps([0, 950], [500, 0]), p=fs.Spot((0.17, 0.02)), since=1000)
    result = quietly(fs.recover, stated, logged(run(q=power, p=p) + earlier))
    assert result.q.starts == pytest.approx(Q.starts, abs=8) and holds(result.lag_interval, 30)
    assert result.energy == pytest.approx(ENERGY, rel=0.1) and len(result.rig.initial) == 4


def test_a_rig_that_is_as_stated_draws_no_such_word(stated):
    result = fs.recover(stated, logged(run()), p=HEATER)
    assert result.rig.learnt == () and result.lag is None and result.rig.air is None


def test_a_curve_lists_its_turning_points(stated, tmp_path):
    q = lambda t: 300 * (1 + np.sin(2 * np.pi * t / 700))
    result = quietly(fs.recover, stated, logged(run(q=q)), p=HEATER)
    assert result.turning_points == pytest.approx([175, 525, 875], abs=30)
    assert holds(result.turning_intervals, np.array([175, 525, 875]))
    rows = [line.split()[0] for line in str(result).splitlines() if line]
    assert rows[rows.index("start") + 1 : rows.index("end")] == ["peak", "dip", "peak"]
    result.save(tmp_path)
    assert fs.load_result(tmp_path).turning_intervals == pytest.approx(result.turning_intervals)


def test_a_part_that_only_cools_has_no_source(stated):
    data = logged(run(q=fs.Steps([0, 900], [500, 0]), p=fs.Spot((0.17, 0.02)), since=1000))
    result = quietly(fs.recover, stated, data, p=HEATER)
    assert not result.found and not result.unexplained
    assert "No source found" in str(result) and "warm at the start" in result.warnings[-1]


def test_a_source_at_the_limit_of_detection_is_left_in_doubt(stated):
    signal, noise = run(q=400), np.random.default_rng(0).normal(size=(len(TIMES), len(SENSORS)))
    verdicts = []
    for peak in *np.arange(0, 0.5, 0.05), 2:
        data = fs.Readings(TIMES, SENSORS, noise + peak * signal / signal.max())
        result = quietly(fs.recover, stated, data, p=HEATER, tolerances=fs.Tolerances())
        doubt = "may be no source at all" if result.found else "does not rule one out"
        verdicts.append((result.found, doubt in " ".join(result.warnings)))
    in_turn = [verdict for verdict, _ in groupby(verdicts)]
    assert in_turn == [(False, False), (False, True), (True, True), (True, False)]


def test_a_steady_source_is_not_taken_for_a_cold_start_and_offsets(stated):
    """The two read alike. The sensors' unstated second lag suits the freer explanation better."""
    slow = [replace(sensor, lag=lag) for sensor, lag in zip(SENSORS, [150, 20, 300, 60])]
    values = (run(q=400) + run(q=400, sensors=slow)) / 2
    data = fs.Readings(TIMES, SENSORS, values).with_noise(0, absolute=2e-4 * values.max())
    result = quietly(fs.recover, stated, data, p=HEATER)
    assert result.energy == pytest.approx(400 * TIMES[-1], rel=0.3)
    assert abs(np.array(result.rig.offsets)).max() < 0.3 * values.max()


def test_a_signal_that_nothing_explains_is_not_called_no_source(stated, tmp_path):
    data = logged(-run())
    result = quietly(fs.recover_histories, stated, data, {"coil": HEATER}, nonnegative=True)
    assert not result.found and result.unexplained and "No source found" not in str(result)
    assert "Check the units" in result.warnings[0]
    result.save(tmp_path)
    assert fs.load_result(tmp_path).unexplained


def test_a_guess_is_learnt_without_a_warning(stated):
    given = fs.Tolerances(walls="unknown")
    result = fs.recover(stated, logged(run(strip(h=400))), p=HEATER, tolerances=given)
    assert result.energy == pytest.approx(ENERGY, rel=0.01)
    assert result.rig.values["h of the other walls"][0] == pytest.approx(400, rel=0.01)
    assert result.rig.learnt[0].startswith("h is ") and "not 60" in str(result)


def test_calibration_starts_from_guesses(stated):
    guesses = fs.Tolerances(conductivity="unknown", capacity="unknown", walls="unknown")
    found = fs.calibrate(stated, logged(run(strip(300, 25, 1e6))), HEATER, Q, guesses)
    names = "h of the other walls", "conductivity", "capacity"
    assert [found.fitted[name][0] for name in names] == pytest.approx([300, 25, 1e6], rel=0.02)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"reaction": "unknown"}, "a reaction of zero"),
        ({"gain": "unknown"}, "Only a material, wall or contact"),
        ({"walls": "roughly"}, 'a number or "unknown"'),
        ({"walls": {"top": "unknown"}}, "no such convective wall"),
        (dict.fromkeys(["conductivity", "capacity", "walls"], "unknown"), "no scale"),
    ],
)
def test_what_cannot_be_unknown(stated, given, words):
    with pytest.raises(ValueError, match=words):
        fs.recover_spots(stated, logged(run()), tolerances=fs.Tolerances(**given))


def test_a_held_wall_has_no_h_to_guess(ellipse, noisy):
    with pytest.raises(ValueError, match="no convective wall"):
        fs.recover(ellipse, noisy, tolerances=fs.Tolerances(walls="unknown"))


def test_guesses_in_files_of_each_version(tmp_path):
    guess = fs.Tolerances(gain=0.03, conductivity=0.1, walls={"top": "unknown"})
    guess.save(tmp_path / "rig.json")
    assert fs.Tolerances.load(tmp_path / "rig.json") == guess
    assert fs.Tolerances.load(FIXTURES / "tolerances_v2.json") == guess
    assert fs.load_rig(FIXTURES / "rig_v2.toml").tolerances == guess
    assert fs.load_rig(FIXTURES / "rig_v1.toml").tolerances == fs.Tolerances(0.03, walls=0.2)


@pytest.mark.parametrize("name", ["stainless", "warm_start"])
def test_the_sheets_independent_tables(name):
    found = quietly(fs.recover_spots, sheets.stated_model(), sheets.logged(name, 7))
    score = sheets.scored(name, found)
    assert score["spots"] == 1 and score["extra"] == 0 and score["named"]
    assert score["miss"] < 1e-3 and score["switches"] < 8 and score["energy"] < 0.12
