"""Sources in a flow, from data that another discretisation made."""

from dataclasses import replace

import numpy as np
import pytest

import fem_source as fs
from examples import aquifers, flows
from fem_source._inverse import recover
from fem_source._inverse.model.histories import CurveHistory, StepHistory
from fem_source._inverse.model.state import Source, State

pytestmark = pytest.mark.filterwarnings("ignore::fem_source.TrustWarning")

POINTS = [(70, 42), (95, 34), (120, 47), (150, 38), (175, 49)]
WELLS = [fs.Sensor(at, "concentration") for at in POINTS]
TIMES = np.linspace(10, 400, 40)
LEAK, RELEASE = fs.Spot((35, 40), 4), fs.Steps([25, 110], [50, 0])


def site(speed=1, degrees=0, h=6):
    velocity = speed * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    return fs.TransportModel(fs.rectangle(200, 80, h=h), velocity, (4, 0.8), 0.3, 5)


STATED, REAL = site(), site(1.2, 3, h=4)


def sampled(p=LEAK, q=RELEASE, seed=0):
    exact = REAL.measure(p, q, WELLS, TIMES)
    return exact.with_noise(0.03, seed, absolute=0.002, distribution="gaussian")


def holds(interval, value):
    return interval[0] <= value <= interval[1]


def test_the_aquifers_table_with_a_misstated_flow():
    found = fs.recover_spots(aquifers.aquifer("pe30", 1.15, 3, h=9), aquifers.sampled("pe30"))
    (spot,) = found
    assert np.linalg.norm(spot.peak) < 15 and spot.in_region((0, 0))
    assert found.mass == pytest.approx(aquifers.MASS, rel=0.1)
    assert holds(spot.mass_interval, aquifers.MASS)
    assert holds(found.rig.values["flow's turn in degrees"][1:], -3)
    assert found.noise.relative == pytest.approx(0.05, rel=0.25)
    text = str(found)
    assert "mass" in text and "downstream" in text and "release rate" in text
    assert not {"energy", "power", "temperature", "sensor", "heater"} & set(text.split())


def test_skaggs_and_kabalas_snapshot():
    result = flows.recovered_release(3)
    assert flows.release_error(result) < 0.25 and result.q(np.arange(300)).min() >= 0
    assert any("all from one time" in text for text in result.warnings)


@pytest.mark.parametrize("initial, step", [(0, 2.0), (1, -1.0)])
def test_an_inlet_whose_probes_have_their_own_times(initial, step):
    times, places = np.linspace(3, 14, 90), [11, 17, 23]
    real = fs.TransportModel(fs.rod(40, h=0.07), 2.5, 0.06, initial=initial)
    data = real.measure(fs.Inlet("left"), fs.Steps([0.8], [step]), places, times)
    data = data.with_noise(0, absolute=0.004, distribution="gaussian")
    data = data.with_values(np.where(np.arange(90)[:, None] % 3 == [0, 1, 2], data.values, np.nan))
    stated = fs.TransportModel(fs.rod(35), 3, 0.1, initial=initial)
    result = fs.recover(stated, data, p=fs.Inlet("left"))
    assert result.q.levels == pytest.approx([step], rel=0.01)
    assert holds(result.start_intervals[0], 0.8) and np.ptp(result.start_intervals) < 0.3
    # What flows in is measured directly, whatever the speed; its mass is not.
    assert holds(result.level_intervals[0], step) and np.ptp(result.level_intervals) < 0.05
    assert holds(result.mass_interval, 2.5 * step * 13.2) and "sink" not in str(result.warnings)


def test_non_detects_and_a_clean_well_say_where_the_source_is_not():
    wells = [*WELLS, fs.Sensor((100, 5), "concentration")]
    exact = REAL.measure(LEAK, RELEASE, wells, TIMES)
    data = exact.with_noise(0.03, distribution="gaussian").with_detection_limit(0.05)
    assert np.isfinite(data.below[:, -1]).all() and np.isfinite(data.below).mean() > 0.5
    found = fs.recover_spots(STATED, data)
    assert len(found) == 1 and found[0].in_region(LEAK.centre)
    assert holds(found[0].mass_interval, 50 * 85) and abs(found.power(250)) < 0.5
    assert "left out" not in str(found.warnings)


def test_known_places_beside_a_known_leak():
    places = {"tank": LEAK, "yard": fs.Spot((50, 58), 4)}
    known = fs.Spot((20, 30), 5), fs.Steps([0], [20])
    data = sampled([LEAK, known[0]], [RELEASE, known[1]])
    found = fs.recover_histories(STATED, data, places, besides=[known])
    assert found["tank"].mass == pytest.approx(50 * 85, rel=0.1) and not found["yard"].found
    assert holds(found.rig.values["flow's turn in degrees"][1:], 3)


def test_a_field():
    p = lambda x, y: np.exp(-((x - 35) ** 2 + (y - 40) ** 2) / 200)
    data, upstream = sampled(p, fs.Steps([25, 110], [0.1, 0])), lambda x, y: x < 68
    result = fs.recover(STATED, data, within=upstream)
    assert abs(result.peak[1] - 40) < 6 and holds(result.mass_interval, 0.1 * 85 * 200 * np.pi)


def test_clean_water_is_no_source_and_the_blind_area_is_named():
    noise = np.random.default_rng(0).normal(0, 0.01, (len(TIMES), len(WELLS)))
    found = fs.recover_spots(STATED, fs.Readings(TIMES, POINTS, noise))
    assert not found.found and "downstream of them all" in " ".join(found.warnings)


def test_heat_in_a_pipe_with_a_logger():
    def pipe(speed, **mesh):
        return fs.HeatModel(
            fs.rod(2, **mesh), 0.01, 0.2, velocity=speed, walls=fs.Convective(0), initial=20
        )

    sensors = [fs.Sensor(x, "temperature", lag=0.02) for x in (0.3, 0.9, 1.3, 1.8)]
    q, times = fs.Steps([0.3, 1.1], [2, 0]), np.linspace(0.02, 4, 200)
    data = pipe(1.1, h=0.004).measure(fs.Spot(0.6), q, sensors, times)
    data = data.with_noise(0, absolute=0.01, distribution="gaussian")
    found = fs.recover_spots(pipe(1), data.with_values(data.values + [0.1, -0.2, 0, 0.1]))
    assert len(found) == 1 and found[0].in_region(0.6) and holds(found[0].energy_interval, 1.6)


def test_a_tracer_test_calibrates_the_flow(tmp_path):
    tolerances = fs.calibrate(STATED, sampled(), LEAK, RELEASE)
    speed, turn = (
        tolerances.fitted[name] for name in ("speed of the flow", "flow's turn in degrees")
    )
    assert holds(speed[1:], 1.2) and holds(turn[1:], 3) and speed[2] - speed[1] < 0.2
    tolerances.save(tmp_path / "site.json")
    assert fs.Tolerances.load(tmp_path / "site.json") == tolerances
    (spot,) = fs.recover_spots(STATED, sampled(seed=1), tolerances=tolerances)
    assert spot.mass == pytest.approx(50 * 85, rel=0.06) and np.ptp(spot.mass_interval) < 1200


def test_a_known_inlet_calibrates_too():
    data = fs.TransportModel(fs.rod(30), 2.5, 0.1).measure(
        fs.Inlet("left"), 1, [10, 20], TIMES / 30
    )
    data = data.with_noise(0, absolute=0.003)
    given = fs.Tolerances(velocity=0.3, dispersivity=0.5)
    found = fs.calibrate(fs.TransportModel(fs.rod(35), 2.8, 0.12), data, fs.Inlet("left"), 1, given)
    assert [value[0] for value in found.fitted.values()] == pytest.approx([2.5, 0.1], rel=0.02)


@pytest.fixture(scope="module")
def problem():
    return recover.spots_request(
        STATED, sampled(), None, None, "auto", False, None, None, None
    ).reduced()


def state_of(problem, history, errors):
    place = replace(problem.setting.hypotheses.sites.place(0), vector=np.array([35.0, 40, 16]))
    source = Source(place, np.array([1 / place.usual]), history)
    return State(problem.record, problem.rig.shifted(np.array(errors)), [source])


def test_the_tables_hold_for_a_faster_and_turned_flow(problem):
    steps = StepHistory.single(25, problem.record, False).with_steps(
        RELEASE.starts, RELEASE.levels, False
    )
    state = state_of(problem, steps, [0, np.log(1.2), 0, 0, 3])
    exact = REAL.measure(LEAK, RELEASE, WELLS, TIMES)
    assert flows.error(exact.with_values(state.predicted.T), exact) < 5e-3


@pytest.mark.parametrize("kind", ["steps", "lagging", "curve"])
def test_every_slope_against_differences(problem, kind):
    record = problem.record
    q = StepHistory.single(25, record, False).with_steps(
        np.array([25.0, 113]), np.array([50.0, 9]), False
    )
    q = {
        "steps": q,
        "lagging": replace(q, lag=7.0),
        "curve": CurveHistory.through(q.ramps, record, 9, False),
    }[kind]
    state = state_of(problem, q, [0.05, 0.1, -0.2, 0.15, 2])
    (source,), (block,) = state.sources, state.blocks

    def predicted(step):
        vector = state.vector + step
        parts = (
            source.place.at(vector[block.shape]),
            vector[block.weights],
            q.at(vector[block.history]),
        )
        return State(record, state.rig.moved(step[state.rig_block]), [Source(*parts)]).predicted

    for k in [*range(8), *range(-7, 0)]:
        step = 1e-3 * max(abs(state.vector[k]), 0.5) * np.eye(len(state.vector))[k]
        change = (predicted(step) - predicted(-step)) / 2
        assert abs(change - state.jacobian @ step).max() < 0.01 * abs(change).max()


def test_uneven_ground_is_named_and_widens_the_region():
    channel = lambda x, y: np.exp(np.exp(-(((y - 40 - 8 * np.sin(x / 25)) / 6) ** 2)))
    domain = fs.rectangle(200, 80, h=4)
    flow = fs.darcy(domain, channel, {"left": 35, "right": 0}, 0.3)
    exact = fs.TransportModel(domain, flow, (4, 0.8), 0.3, 5).measure(LEAK, RELEASE, WELLS, TIMES)
    found = fs.recover_spots(STATED, exact.with_noise(0.02, absolute=0.002), count=1)
    assert any("uneven ground" in warning for warning in found.warnings)
    assert found[0].peak_radius > 30 and found[0].in_region(LEAK.centre)
