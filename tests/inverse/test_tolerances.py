"""Rigs that are not as stated. The data come from another mesh, with the rig as it really is."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fem_source as fs
from examples.problems import ELLIPSE, relative_error
from fem_source._forward.history import as_ramps
from fem_source._inverse.model.histories import GivenHistory
from fem_source._inverse.model.places import GivenPlace
from fem_source._inverse.model.state import Source, State
from fem_source._inverse.rig.responses import ResponseErrors
from tests.helpers import TIMES, differences, holds, problem_of, quietly

SAVED = Path(__file__).parents[1] / "data" / "tolerances_v1.json"
HEATER, Q = fs.Spot((0.7, 0.4), 0.1), fs.Steps([0, 0.4, 0.7], [2, 0, 1])
PLACES = {"a": (0.3, 0.3), "b": (0.9, 0.7), "c": (1.5, 0.2)}
SENSORS = [fs.Sensor(at, "temperature", name) for name, at in PLACES.items()]
LOOSE = fs.Tolerances(0.03, 0.01, 0.004, 0.1, 0.1, 0.1, 0.1)


def slab(h=0.1, order=2, a=1.0, capacity=1.0, c=0.5, cooling=3.0):
    walls = {"left": fs.Convective(cooling, lambda t: 0.2 * t), "*": fs.Insulated()}
    return fs.HeatModel(fs.rectangle(1.5, 1, h=h), a, c, capacity, order, walls=walls)


@pytest.fixture(scope="module")
def stated():
    return slab()


@pytest.fixture(scope="module")
def real():
    model, moved = slab(0.13, 3, 1.12, 0.93), [replace(SENSORS[0], at=(0.31, 0.29)), *SENSORS[1:]]

    def run(q, seed):
        values = model.measure(HEATER, q, moved, TIMES).values * [1.03, 0.97, 1]
        return fs.Readings(TIMES, SENSORS, values).with_noise(0.003, seed)

    return run


@pytest.fixture(scope="module")
def calibration(stated, real):
    q = fs.Steps([0, 0.2, 0.5, 0.6], [1, 3, 0, 2])
    return fs.calibrate(stated, real(q, 1), HEATER, q, LOOSE)


@pytest.fixture(scope="module")
def displaced(stated):
    """The known source, with every unknown of the rig about one deviation off."""
    data = stated.measure(HEATER, Q, SENSORS, TIMES)
    problem = problem_of(stated, data, p=HEATER, tolerances=LOOSE)
    rig = problem.rig.moved(np.random.default_rng(0).uniform(0.3, 1, problem.rig.size))
    table = problem.setting.hypotheses.sites.place(0).unit_table
    source = Source.of(GivenPlace(table), GivenHistory(as_ramps(Q, TIMES), 1))
    return State(problem.record, rig, [source])


def test_the_tables_match_a_model_built_afresh(displaced):
    rig = displaced.rig
    value = {u.name: u.value(error) for u, error in zip(rig.prior.unknowns, rig.errors)}
    shifts = [(value[f"position of {n} x"], value[f"position of {n} y"]) for n in "ab"]
    shifts.append((0, 0))
    materials = (value[name] for name in ("conductivity", "capacity", "reaction", "h of left"))
    sensors = [
        replace(sensor, at=np.add(sensor.at, shift), lag=value[f"lag of {sensor.name}"])
        for sensor, shift in zip(SENSORS, shifts)
    ]
    afresh = slab(0.1, 2, *materials).measure(HEATER, Q, sensors, TIMES).values[:, :2]
    afresh = afresh * [value["gain of a"], value["gain of b"]]
    tabulated = (displaced.predicted + displaced.record.known).T[:, :2]
    assert relative_error(tabulated, afresh) < 1e-3
    assert (
        relative_error((displaced.record.values + displaced.record.known).T[:, :2], afresh) > 0.03
    )


@pytest.mark.parametrize("is_centred", [False, True])
def test_the_derivatives_of_the_rig_and_of_its_responses(displaced, is_centred):
    errors = replace(ResponseErrors.of(displaced.record, 0.1), is_centred=is_centred)
    errors = errors.moved(np.random.default_rng(1).standard_normal(errors.values.size))
    state = displaced.with_responses(errors)
    at = lambda change: State(state.record, state.rig.moved(change), state.sources).predicted
    numeric = differences(at, state.rig.size, 1e-4)
    errors = abs(state.jacobian - numeric).max(axis=(0, 1)) / abs(numeric).max(axis=(0, 1))
    assert errors.max() < 2e-3


@pytest.mark.parametrize("tolerances", [None, fs.Tolerances(gain=0.03)])
def test_wrong_gains_do_not_bend_p(ellipse, tolerances):
    clean, gains = ELLIPSE.data(), np.array([1.04, 0.97, 1.03, 0.96])
    data = clean.with_values(clean.values * gains).with_noise(0.005)
    result = fs.recover(ellipse, data, tolerances=tolerances)
    assert result.errors(ELLIPSE.p, ELLIPSE.q)["p"] < 0.15
    assert result.rig.kind == ("stated" if tolerances else "ordinary")
    fitted = np.array([result.rig.values[f"gain of sensor {n}"] for n in (1, 2, 3, 4)])
    assert holds(fitted[:, 1:], gains) and result.rig.costliest in str(result).replace(
        "\n" + 15 * " ", " "
    )
    if tolerances:
        insisted = quietly(fs.recover, ellipse, data, tolerances=fs.Tolerances())
        assert insisted.rig.kind == "ideal" and insisted.rig.values == {}


def test_two_sensors_cannot_tell_and_say_so(result):
    assert result.rig.kind == "ideal" and "cannot tell" in str(result)
    low, high = result.rig.if_ordinary["energy_low"], result.rig.if_ordinary["energy_high"]
    # A gain of 3% on each of two sensors alone makes the interval 8% wide. The reaction term,
    # which is a quarter of the slowest rate and only good to a factor of two, adds the rest.
    assert 0.25 < (high - low) / result.energy < 0.7 and low < result.energy < high


def test_calibration_narrows_and_recentres(stated, real, calibration):
    assert holds(np.array(calibration.fitted["conductivity"][1:]), 1.12)
    assert calibration.conductivity < 0.03 and "conductivity" in str(calibration)
    before, after = (
        fs.recover(stated, real(Q, 2), p=HEATER, tolerances=given) for given in (LOOSE, calibration)
    )
    assert holds(before.energy_interval, 1.1) and holds(after.energy_interval, 1.1)
    assert np.ptp(after.energy_interval) < np.ptp(before.energy_interval) / 4


def test_tolerances_and_the_fitted_rig_are_saved(stated, real, calibration, tmp_path):
    for tolerances in calibration, LOOSE, fs.Tolerances(gain={"a": 0.1}, lag=[0, 1, 2]):
        tolerances.save(tmp_path / "rig.json")
        assert fs.Tolerances.load(tmp_path / "rig.json") == tolerances
    result = fs.recover(stated, real(Q, 2), p=HEATER, tolerances=fs.Tolerances.load(SAVED))
    assert result.energy == pytest.approx(1.1, rel=0.01)
    result.save(tmp_path / "answer")
    assert fs.load_result(tmp_path / "answer").rig == result.rig


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 3}, "Upgrade"),
        ({"format": "other"}, "damaged"),
        ({"calibration": 3}, "damaged"),
    ],
)
def test_unreadable_tolerances(tmp_path, change, words):
    (tmp_path / "rig.json").write_text(json.dumps({**json.loads(SAVED.read_text()), **change}))
    with pytest.raises(ValueError, match=words):
        fs.Tolerances.load(tmp_path / "rig.json")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"gain": -0.1}, "tolerance of gain"),
        ({"conductivity": 3}, "3% is 0.03"),
        ({"gain": [0.1, 0.1]}, "each of the 3 sensors"),
        ({"lag": {"d": 1}}, "no such sensor"),
        ({"walls": {"top": 0.1}}, "no such convective wall"),
        ({"position": 2}, "mesh's unit"),
    ],
)
def test_bad_tolerances(stated, real, given, words):
    with pytest.raises(ValueError, match=words):
        fs.recover(stated, real(Q, 0), tolerances=fs.Tolerances(**given))


def test_a_calibration_belongs_to_its_sensors(stated, real, calibration):
    other = fs.Readings(
        TIMES, [replace(SENSORS[0], at=(0.5, 0.5)), *SENSORS[1:]], real(Q, 0).values
    )
    with pytest.raises(ValueError, match="calibrated with other sensors"):
        fs.recover(stated, other, tolerances=calibration)
    with pytest.raises(ValueError, match="nothing to calibrate"):
        fs.calibrate(stated, real(Q, 0), HEATER, Q, fs.Tolerances())


RIG = """
shape = {kind = "rectangle", width = 1.5, height = 1, h = 0.1}
materials = {reaction = 0.5}
recovery = {known = {spot = [0.7, 0.4], width = 0.1}}
[walls]
left = {kind = "convective", h = 3, ambient = {times = [0, 1], values = [0, 0.2]}}
"*" = "insulated"
""" + "".join(
    f'[[sensors]]\nname = "{name}"\nat = {list(at)}\nkind = "temperature"\n'
    for name, at in PLACES.items()
)


def test_the_rig_file_and_the_command(run, real):
    Path("rig.toml").write_text(RIG + "[tolerances]\ngain = 0.03\nposition = {a = 0.01}\n")
    assert fs.load_rig("rig.toml").tolerances == fs.Tolerances(0.03, {"a": 0.01})
    real(fs.Steps([0, 0.3], [2, 0]), 3).write("first.csv")
    real(Q, 4).write("second.csv")
    more = "--tolerance conductivity=0.1 --tolerance capacity=0.1"
    code, out, _ = run(f"calibrate rig.toml first.csv --step 0,2 --step 0.3,0 {more} --out t.json")
    assert code == 0 and "gain of b" in out
    Path("rig.toml").write_text(RIG + '[tolerances]\nfile = "t.json"\n')
    facts = json.loads(run("recover rig.toml second.csv --out answer --json")[1])
    assert facts["energy"] == pytest.approx(1.1, rel=0.01)
    looser = json.loads(run("recover rig.toml second.csv --out b --json --tolerance gain=0.1")[1])
    assert np.ptp(looser["energy_interval"]) > 2 * np.ptp(facts["energy_interval"])
    Path("rig.toml").write_text(RIG + "[tolerances]\ngain = {d = 0.1}\n")
    with pytest.raises(ValueError, match=r"rig\.toml.*no such sensor"):
        fs.load_rig("rig.toml")
