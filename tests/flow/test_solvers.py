"""Both solvers in a flow, against closed forms, independent tables and each other."""

import pickle

import numpy as np
import pytest
from scipy.special import erfc, erfcx

import fem_source as fs
from examples import aquifers, flows

OPEN = fs.Convective(0)
TIMES = np.linspace(0.02, 1.2, 60)


def thermometers(*points):
    return [fs.Sensor(at, "temperature") for at in points]


def both(model, p, q, sensors, times=TIMES):
    stepped = model.solve(p, q, times, tolerance=1e-5).measure(sensors)
    return model.measure(p, q, sensors, times), stepped


def front(x, t, dispersion, held):
    """On a half line with v = 1: Ogata and Banks (1961), or Lindstrom and others (1967)."""
    behind, ahead = (x - t) / np.sqrt(4 * dispersion * t), (x + t) / np.sqrt(4 * dispersion * t)
    bell = np.exp(-(behind**2))
    if held:
        return (erfc(behind) + bell * erfcx(ahead)) / 2
    tail = np.sqrt(t / np.pi / dispersion) - (1 + (x + t) / dispersion) / 2 * erfcx(ahead)
    return erfc(behind) / 2 + bell * tail


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize("dispersion", [0.05, 0.001])
def test_a_front_from_an_inlet(dispersion, held):
    model, places = fs.TransportModel(fs.rod(2), 1, dispersion, porosity=0.4), [0.03, 0.4, 0.9]
    exact = front(np.array(places), TIMES[:, None], dispersion, held)
    for readings in both(model, fs.Inlet("left", held=held), 1, places):
        assert abs(readings.values - exact).max() < 1e-4
        assert {sensor.kind for sensor in readings.instruments} == {"concentration"}


def test_the_error_falls_at_the_elements_rate():
    exact, errors = front(0.5, TIMES, 0.02, False), []
    for h in 0.05, 0.025:
        model = fs.TransportModel(fs.rod(2, h=h), 1, 0.02)
        errors.append(
            abs(model.measure(fs.Inlet("left"), 1, [0.5], TIMES).values[:, 0] - exact).max()
        )
    assert errors[0] / errors[1] > 7


@pytest.mark.parametrize("name", aquifers.SITES)
def test_the_aquifers_independent_tables(name):
    model, exact = aquifers.aquifer(name), aquifers.table(name)
    source = aquifers.LEAK, aquifers.RELEASE
    assert flows.error(model.measure(*source, exact.instruments, exact.times), exact) < 1e-3
    if name == "pe30":
        stepped = model.solve(*source, exact.times).measure(exact.instruments)
        assert flows.error(stepped, exact) < 1e-3


def test_a_puff_in_a_solid():
    """A Gaussian drifts with the flow, and its variance grows by 2Dt."""
    velocity, centre, points = (
        np.array([1, 0.1, -0.1]),
        [0.3, 0.3, 0.4],
        [(0.6, 0.35, 0.35), (0.8, 0.3, 0.3)],
    )
    model = fs.HeatModel(fs.box(1.2, 0.7, 0.7, h=0.08), 0.012, velocity=velocity, walls=OPEN)
    times, ages = TIMES[:40], np.linspace(0.0005, 0.7995, 800)[:, None]
    variances = 0.08**2 + 0.024 * ages
    squares = ((points - (centre + velocity * ages[..., None])) ** 2).sum(axis=2)
    puffs = np.exp(-squares / (2 * variances)) / (2 * np.pi * variances) ** 1.5
    exact = 0.001 * puffs.cumsum(axis=0)[19::20]
    found = model.measure(fs.Spot(centre, 0.08), 1, thermometers(*points), times)
    assert flows.error(found, found.with_values(exact)) < 0.02


def test_round_an_obstacle_the_solvers_agree_and_mass_balances():
    apart, imbalance = flows.round_an_obstacle(12)
    assert apart < 2e-3 and imbalance < 1e-6


def test_heat_with_held_walls_flux_sensors_lags_and_a_warm_inflow():
    walls = {
        "left": fs.Convective(2, lambda t: 20 + np.sin(5 * t)),
        "top": fs.Held(lambda t: 20 + 2 * t),
        "right": OPEN,
        "bottom": fs.Insulated(),
    }
    parabola = lambda x, y: (1.5 * (1 - 4 * y**2), 0)
    domain = fs.rectangle(1, 0.5, h=0.05)
    model = fs.HeatModel(domain, 0.1, 0.3, 2, walls=walls, initial=20, velocity=parabola)
    sensors = [(0.6, 0.5), (0, 0.2), fs.Sensor((0.8, 0.2), "temperature", lag=0.1)]
    measured, stepped = both(model, fs.Spot((0.3, 0.3), 0.06), fs.Steps([0, 0.5], [1, 0]), sensors)
    assert (abs(measured.values - stepped.values) < 1e-3 * np.ptp(stepped.values, axis=0)).all()


def test_a_flow_in_a_pipe_carries_off_what_goes_in():
    walls = {"bottom": OPEN, "top": OPEN, "*": fs.Insulated()}
    core = lambda x, y: (0, 2 * (1 - (x / 0.2) ** 2))
    pipe = fs.rectangle(0.2, 1.5, h=0.04)
    model = fs.HeatModel(pipe, 0.1, velocity=core, walls=walls, axisymmetric=True)
    outlet = model.measure(fs.Spot((0.1, 0.4), 0.04), 3, thermometers((0.1, 1.45)), [30])
    assert outlet.values.item() == pytest.approx(3 / (np.pi * 0.2**2), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_any_units_and_any_turn_give_the_same_readings(seed):
    random = np.random.default_rng(seed)
    metre, day = 10 ** random.uniform(-3, 3, 2)
    angle = random.uniform(0, 2 * np.pi)

    def readings(metre, day, angle):
        turn = metre * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        site = fs.polygon([(0, 0), (2, 0), (2, 1), (0, 1)] @ turn, h=0.06 * metre)
        model = fs.TransportModel(
            site, turn[0] / day, (0.05 * metre, 0.01 * metre), decay=0.4 / day
        )
        p, wells = fs.Spot([0.4, 0.5] @ turn, 0.1 * metre), [(1, 0.55), (1.5, 0.4)] @ turn
        return model.measure(p, metre**2 / day, wells, 2 * day * TIMES)

    assert flows.error(readings(metre, day, angle), readings(1, 1, 0)) < 2e-3


def test_the_operator_and_its_adjoint():
    model = fs.TransportModel(fs.rectangle(2, 1, h=0.1), (1, 0), (0.1, 0.03))
    q, wells = fs.Steps([0, 0.4], [1, 0]), [(1, 0.5), (1.5, 0.4)]
    p, operator = lambda x, y: x * (2 - y), model.operator(q, wells, TIMES)
    assert operator @ p(*model.nodes.T) == pytest.approx(
        model.measure(p, q, wells, TIMES).values.ravel(), abs=1e-5
    )
    x, y = (np.random.default_rng(0).normal(size=n) for n in operator.shape[::-1])
    assert y @ (operator @ x) == pytest.approx(x @ (operator.T @ y))


def test_no_velocity_changes_nothing():
    domain, source = fs.disc(h=0.2), (fs.Spot((0.2, 0), 0.2), 1, [(1, 0)], TIMES)
    plain, still = fs.HeatModel(domain), fs.HeatModel(domain, velocity=(0, 0))
    assert np.array_equal(plain.measure(*source).values, still.measure(*source).values)
    assert still.eigenpairs(1).values == plain.eigenpairs(1).values


def test_a_default_mesh_follows_the_flow_and_a_given_one_is_kept_with_a_warning():
    default = fs.rod(1)
    models = [fs.TransportModel(default, 1, length) for length in (1, 1e-2, 1e-3)]
    assert (
        models[0].domain is default and models[0].unknowns < models[1].unknowns < models[2].unknowns
    )
    with pytest.warns(fs.TrustWarning, match="too coarse for this flow.*smeared"):
        coarse = fs.TransportModel(fs.rod(1, h=0.02), 1, 1e-5)
    values = coarse.solve(fs.Inlet("left"), 1, [0.5]).values
    assert coarse.unknowns == 101 and values.min() > -0.02 and values.max() < 1.02
    with pytest.warns(fs.TrustWarning, match="narrower than its cells"):
        fs.TransportModel(fs.rectangle(1, 1, h=0.1), (1, 0), (0.1, 1e-4))


def test_a_model_pickles():
    model, source = fs.TransportModel(fs.rod(1), 1, 0.05), (fs.Inlet("left"), 1, [0.5], TIMES)
    first = model.measure(*source)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).measure(*source).values, first.values)


def test_a_flow_that_does_not_balance_is_said_not_to():
    with pytest.warns(fs.TrustWarning, match="appears or vanishes"):
        fs.TransportModel(fs.rod({"a": 1, "b": 1}), 1, 0.1, porosity={"a": 0.2, "b": 0.4})


SQUARE = fs.rectangle(1, 1, h=0.2)
AQUIFER = fs.TransportModel(SQUARE, (1, 0), (0.2, 0.1))
WELLS = fs.Readings(TIMES, [fs.Sensor((0.7, 0.5), "concentration")], TIMES)


@pytest.mark.parametrize(
    "call, words",
    [
        (
            lambda: fs.HeatModel(SQUARE, velocity=(1, 0), walls=fs.Insulated()),
            "crosses an insulated",
        ),
        (
            lambda: AQUIFER.measure(fs.Inlet("right"), 1, [(0.5, 0.5)], [1]),
            "Nothing flows in.*upstream",
        ),
        (lambda: AQUIFER.solve(fs.Inlet("top", held=True), 1, [1]), "Nothing flows in"),
        (lambda: fs.HeatModel(SQUARE).solve(fs.Inlet("left"), 1, [1]), "has no velocity"),
        (lambda: fs.TransportModel(SQUARE, (1, 0), (1, 0.1), porosity=30), "fraction.*0.3"),
        (lambda: fs.TransportModel(SQUARE, (1, 0), (1, -0.1)), "across the flow must be zero or"),
        (lambda: fs.TransportModel(SQUARE, (1, 0), 1), r"two lengths, \(along, across\)"),
        (lambda: fs.TransportModel(SQUARE, (1, 0), (0, 0)), "Nothing spreads"),
        (lambda: fs.TransportModel(SQUARE, 0.2, (1, 0.1)), "2 component"),
        (lambda: fs.HeatModel(SQUARE, velocity=(1, np.nan)), "NaN"),
        (lambda: AQUIFER.measure(1, 1, [(3, 0.5)], [1]), "The well at"),
        (lambda: AQUIFER.eigenpairs(3), "self-adjoint"),
        (lambda: fs.flux_zeros(AQUIFER, 3), "self-adjoint"),
        (lambda: fs.HeatModel(SQUARE, alpha=0.7, velocity=(1, 0)), "fractional order needs"),
        (lambda: fs.recover(AQUIFER, WELLS, fit_alpha=True), "fractional order needs"),
        (lambda: fs.recover_alternating(AQUIFER, WELLS), "paper's scheme needs"),
        (lambda: fs.recover_shape(AQUIFER, WELLS), "does not take a flow"),
        (lambda: fs.Tolerances(direction=45), "at most 20 degrees"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_function_as_p_is_for_each_unit_of_area():
    model = fs.TransportModel(SQUARE, (1, 0), (0.2, 0.1), porosity=0.3, thickness=10)
    assert model.solve(lambda x, y: 6 * x, 2, [1e-5]).mass.item() == pytest.approx(6e-5, rel=1e-3)
