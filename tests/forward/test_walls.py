"""Other walls, sensors and sources, in both solvers and the eigensolver."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import fem_source as fs
from examples.problems import (
    CAN,
    PLATE_POINT,
    PLATE_SPOT,
    PLATE_WALL,
    on_circle,
    relative_error,
    thermometers,
)
from tests.helpers import TIMES, rate

MIXED = {"left": fs.Held(), "right": fs.Convective(lambda x, y: 3 + y), "*": fs.Insulated()}


@pytest.fixture(scope="module")
def slab():
    return fs.rectangle(1, 0.7, h=0.07)


@pytest.mark.parametrize(
    "problem", [PLATE_SPOT, PLATE_POINT, PLATE_WALL, CAN], ids=lambda p: p.name
)
def test_reference_tables_on_default_meshes(problem, plate):
    model, times = CAN.model() if problem is CAN else plate, problem.data().times
    fast = model.measure(problem.p, problem.q, problem.sensors, times)
    assert problem.sensor_errors(fast).max() < 1e-4
    stepped = model.solve(problem.p, problem.q, times).measure(problem.sensors)
    assert problem.sensor_errors(stepped).max() < 1e-3


def test_thermometers_converge_in_h():
    sizes, problem = [0.024, 0.012, 0.006], PLATE_WALL
    run = lambda h: problem.model(h).measure(
        problem.p, problem.q, problem.sensors, problem.data().times
    )
    errors = [problem.sensor_errors(run(h)).max() for h in sizes]
    assert rate(sizes, errors) > 2.5 and errors[-1] < 1e-4


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_an_insulated_body_keeps_its_heat(slab, axisymmetric):
    capacity = lambda x, y: 2 + x * y
    model = fs.HeatModel(
        slab, 3, 0, capacity, walls=fs.Insulated(), axisymmetric=axisymmetric, initial=20
    )
    p, q = [fs.Spot((0.3, 0.2)), fs.OnWall("top")], [fs.Steps([0, 0.5], [2, 0]), 1]
    times, top = np.geomspace(0.01, 1e3, 20), np.pi if axisymmetric else 1
    heat = 2 * np.minimum(times, 0.5) + top * times
    assert model.solve(p, q, times).heat == pytest.approx(heat, rel=1e-8)
    # Once the source is off, the heat spreads evenly.
    total = 2 * np.pi * (0.7 + 0.49 / 6) if axisymmetric else 1.4 + 0.49 / 4
    final = model.measure(p[0], q[0], thermometers((0, 0), (0.9, 0.5)), [1e3]).values
    assert final - 20 == pytest.approx(np.full((1, 2), 1 / total), rel=1e-8)


def test_eigenvalues_under_other_walls():
    insulated = fs.HeatModel(fs.disc(), walls=fs.Insulated()).eigenpairs(6).values
    first, second, radial = (special.jnp_zeros(m, 1)[0] ** 2 for m in (1, 2, 0))
    assert insulated == pytest.approx([0, first, first, second, second, radial], rel=1e-4)
    root = optimize.brentq(lambda k: k * special.j1(k) - 3 * special.j0(k), 0.1, 2.4)
    walls = {"right": fs.Convective(3), "top": fs.Held(), "bottom": fs.Insulated()}
    can = fs.HeatModel(fs.rectangle(1, 2, h=0.1), walls=walls, axisymmetric=True).eigenpairs(2)
    assert can.values == pytest.approx(root**2 + (np.pi / 4 * np.array([1, 3])) ** 2, rel=1e-4)
    flux, value = can.flux([(1, 0.5), fs.Sensor((1, 0.5), "temperature")])
    assert flux == pytest.approx(-3 * value)


def test_flux_through_a_cylinders_held_side():
    walls = {"right": fs.Held(), "*": fs.Insulated()}
    can = fs.HeatModel(fs.rectangle(1, 0.5), walls=walls, axisymmetric=True)
    exact = fs.DiscModel().flux(1, 1, [(1, 0)], TIMES).values
    assert relative_error(can.flux(1, 1, [(1, 0.2)], TIMES).values, exact) < 1e-4


def test_a_wall_raised_at_time_zero_against_its_series(slab):
    model = fs.HeatModel(slab, walls={"left": fs.Held(25), "*": fs.Insulated()}, initial=20)
    k = np.pi * (np.arange(200) + 0.5)
    fading = np.exp(-np.outer(TIMES, k**2))
    exact = np.column_stack([25 - 10 * fading @ (np.sin(0.3 * k) / k), 10 * fading.sum(axis=1)])
    sensors = [fs.Sensor((0.3, 0.2), "temperature"), (0, 0.35)]
    for readings in model.measure(0, 0, sensors, TIMES), model.solve(0, 0, TIMES).measure(sensors):
        assert relative_error(readings.values[:, 0] - 20, exact[:, 0] - 20) < 3e-4
        assert relative_error(readings.values[:, 1], exact[:, 1]) < 1e-3


@pytest.mark.parametrize("alpha", [1, 0.6])
def test_the_solvers_agree_when_everything_varies(alpha):
    log = np.linspace(-0.1, 1, 12), np.random.default_rng(0).normal(size=12)
    walls = {**MIXED, "left": fs.Held(lambda t: 1 + np.sin(5 * t))}
    walls["right"] = dataclasses.replace(MIXED["right"], ambient=log)
    model = fs.HeatModel(fs.rectangle(1, 0.7, h=0.12), alpha=alpha, walls=walls, initial=1)
    sensors = [*thermometers((0.3, 0.3), (0, 0.2)), (0, 0.3), (1, 0.3)]
    sensors += [fs.Sensor((1, 0.1), "temperature", lag=0.05), fs.Sensor((1, 0.5), lag=0.02)]
    p, q = [fs.Spot((0.6, 0.4), 0.1), fs.OnWall("right")], [np.cos, fs.Steps([0.335], [2])]
    fast, stepped = model.measure(p, q, sensors, TIMES), model.solve(p, q, TIMES).measure(sensors)
    assert (
        abs(fast.values - stepped.values).max(axis=0) < 2e-3 * np.ptp(fast.values, axis=0)
    ).all()


def test_heat_let_in_shows_in_the_flux_through_that_wall(slab):
    model = fs.HeatModel(
        slab, walls={"left": fs.Held(), "right": fs.Convective(3), "*": fs.Insulated()}
    )
    steady = model.measure(fs.OnWall("right"), 8, [(1, 0.3), (0, 0.3)], [50]).values[0]
    assert steady == pytest.approx([2, -2], rel=1e-6)  # u = 2x


def test_a_lag_equal_to_a_modes_own_time():
    model = fs.HeatModel(fs.rectangle(1, 1, h=0.3), reaction=4, walls=fs.Insulated())
    shown = model.measure(1, 4, fs.Sensor((0.5, 0.5), "temperature", lag=0.25), TIMES).values[:, 0]
    assert shown == pytest.approx(1 - (1 + 4 * TIMES) * np.exp(-4 * TIMES), abs=1e-6)


@given(st.floats(0, 1), st.floats(0, 0.7), st.sampled_from([0, 1e-4, 0.003, 0.05, 2]))
def test_a_spot_anywhere_has_power_one(slab, x, y, width):
    model = fs.HeatModel(slab, walls=fs.Insulated(), order=1)
    final = model.measure(
        fs.Spot((x, y), width), fs.Steps([0, 1], [0.7, 0]), thermometers((1, 0)), [9]
    )
    assert final.values.item() == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize("width", [0, 0.05, 0.3])
def test_spots_and_lags_against_the_bessel_series(disc, width):
    sensors = [fs.Sensor(at, lag=lag) for at, lag in zip(on_circle(0, 2), [0, 0.03])]
    ours, exact = (
        m.measure(fs.Spot((0.3, 0.2), width), 1, sensors, TIMES) for m in (disc, fs.DiscModel())
    )
    assert relative_error(ours.values, exact.values) < 1e-4


def test_predicates_tags_and_sums_mean_the_same(slab):
    by_place = {
        (lambda x, y: x > 1 - 1e-9): MIXED["right"],
        (lambda x, y: x * (1 - x) > 0): fs.Insulated(),
    }
    sensors, p = thermometers((0.5, 0.5)), [fs.Spot((0.2, 0.2)), lambda x, y: x]
    read = lambda walls, *source: (
        fs.HeatModel(slab, walls=walls).measure(*source, sensors, TIMES).values
    )
    parts = read(MIXED, p[0], 2) + read(MIXED, p[1], ([0, 1], [0, 3]))
    assert read(by_place, p, [2, lambda t: 3 * t]) == pytest.approx(parts, abs=1e-6)


def test_readings_keep_their_sensors():
    assert fs.FluxData is fs.Readings and fs.read_flux is fs.read_table
    data = PLATE_POINT.data()
    for copy in data.with_noise(0.01), dataclasses.replace(data, values=2 * data.values):
        assert copy.instruments == tuple(PLATE_POINT.sensors) and copy.sensors.shape == (5, 2)


@pytest.mark.parametrize(
    ("walls", "message"),
    [
        (lambda: {"lid": fs.Held()}, "no boundary 'lid'. It has 'left', 'right', 'bottom', 'top'"),
        (lambda: {"top": fs.Held(), lambda x, y: y > 0.6: fs.Insulated()}, "both cover the edge"),
        (lambda: {lambda x, y: x > 5: fs.Insulated()}, "true on no edge"),
        (lambda: fs.Convective(-2), "h must be zero or a positive number"),
        (lambda: fs.Convective(lambda x, y: x - 0.5), "must be zero or positive, but is -0.5"),
        (lambda: fs.Held("warm"), "a number, a function of time or a pair"),
        (lambda: fs.Held(([0, 1, 2], [1, 2])), "one value for each time"),
        (lambda: {"top": fs.Held}, r"must be Held\(\), Insulated\(\) or Convective"),
    ],
)
def test_bad_walls(slab, walls, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fs.HeatModel(slab, walls=walls())


@pytest.mark.parametrize(
    ("p", "sensor", "message"),
    [
        (1, (0.5, 0), "on an insulated wall"),
        (1, (0.5, 0.3), 'away from the boundary.*kind "temperature"'),
        (1, fs.Sensor((0.5, 0.8), "temperature", "TC9"), "'TC9' at .* is 0.1 outside the domain"),
        (fs.OnWall("left"), (0, 0.3), "OnWall lies on a held wall"),
        (fs.Spot((2, 0.3)), (0, 0.3), "is 1 outside the domain"),
        ([1, 2, 3], (0, 0.3), "one q for each p"),
    ],
)
def test_bad_sensors_and_sources(slab, p, sensor, message):
    model, q = fs.HeatModel(slab, walls=MIXED, order=1), [1, 2] if isinstance(p, list) else 1
    with pytest.raises(ValueError, match=message):
        model.measure(p, q, [sensor], [1])
    with pytest.raises(ValueError, match=message):
        model.solve(p, q, [1]).measure([sensor])


def test_other_mistakes(slab):
    for times, message in ([0, 0.5], "only until t = 0.5"), ([0.9, 0.95, 1], "only from t = 0.9"):
        model = fs.HeatModel(slab, walls={"top": fs.Convective(2, (times, np.ones(len(times))))})
        with pytest.raises(ValueError, match=f"of the wall 'top' is logged {message}"):
            model.measure(1, 1, [(0, 0.3)], TIMES)
    with pytest.raises(ValueError, match="negative radius -1"):
        fs.HeatModel(fs.disc(h=0.3), axisymmetric=True)
    with pytest.raises(ValueError, match="'left' is the axis"):
        fs.HeatModel(slab, walls={"left": fs.Held()}, axisymmetric=True)
    with pytest.raises(ValueError, match="Two sensors are called 'a'"):
        fs.Readings([1], [fs.Sensor((0, 0), name="a")] * 2, [[1, 2]])
    with pytest.raises(ValueError, match="flux sensors only"):
        fs.DiscModel().measure(1, 1, thermometers((0, 0)), TIMES)
