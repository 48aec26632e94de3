"""One-dimensional bodies, against closed forms and an independent table."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import fem_source as fs
from examples.problems import STACK_POWER, stack_model, stack_table, thermometers
from tests.helpers import TIMES, rate

LATE = [1e9]  # long after every transient


def errors(data, table):
    return np.linalg.norm(data.values - table.values, axis=0) / np.linalg.norm(table.values, axis=0)


def test_the_stack_matches_its_table_by_both_solvers():
    model, table = stack_model(), stack_table()
    sensors, solution = table.instruments, model.solve("heater", STACK_POWER, table.times)
    assert errors(model.measure("heater", STACK_POWER, sensors, table.times), table).max() < 1e-6
    assert errors(solution.measure(sensors), table).max() < 1e-4
    assert solution(0.09) == pytest.approx(table.values[:, 2], abs=1e-3)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_eigenvalues_converge_at_twice_the_order(order):
    sizes = np.array([1 / 8, 1 / 12, 1 / 16]) / (3 if order == 1 else 1)
    models = [fs.HeatModel(fs.rod(1, h=h), order=order) for h in sizes]
    misses = [model._physics.modes(2).values[1] / (2 * np.pi) ** 2 - 1 for model in models]
    assert rate(sizes, misses) == pytest.approx(2 * order, abs=0.2)


def test_the_papers_case_has_a_flux_at_each_end():
    model, wave = fs.HeatModel(fs.rod(1)), lambda x: np.sin(2 * np.pi * x)
    exact = np.outer(-np.expm1(-4 * np.pi**2 * TIMES), [-1, 1]) / (2 * np.pi)
    assert model.measure(wave, 1, [0, 1], TIMES).values == pytest.approx(exact, abs=1e-6)
    assert model.solve(wave, 1, TIMES).flux([0, 1]).values == pytest.approx(exact, abs=1e-4)
    assert fs.Readings(TIMES, [0, 1], exact).sensors.tolist() == [[0], [1]]
    pairs = model.eigenpairs(30)
    assert pairs.values == pytest.approx((np.pi * np.arange(1, 31)) ** 2, rel=2e-4)
    assert abs(pairs(0.25)[1]) == pytest.approx(2**0.5)


def test_a_fin_loses_heat_through_its_sides_to_their_own_ambient():
    area, perimeter, a, h, x = 2e-4, 0.06, 50, 20, np.array([0, 0.05, 0.2])
    walls = {"sides": fs.Convective(h, 30), "*": fs.Insulated()}
    model = fs.HeatModel(fs.rod(0.2, area=area, perimeter=perimeter), a, walls=walls, initial=20)
    m = np.sqrt(h * perimeter / (a * area))
    exact = 30 + 5 * np.cosh(m * (0.2 - x)) / (a * area * m * np.sinh(m * 0.2))
    for p, q in (fs.Spot(0), 5), (fs.OnWall("left"), 5 / area):
        assert model.measure(p, q, thermometers(*x), LATE).values[0] == pytest.approx(exact)


@given(st.lists(st.tuples(*[st.floats(0.01, 10)] * 3), min_size=2, max_size=5))
def test_a_walls_resistances_add_up(layers):
    names = [f"layer {k}" for k in range(len(layers))]
    lengths, conductivities, contacts = np.transpose(layers)
    model = fs.HeatModel(
        fs.rod(dict(zip(names, lengths)), h=lengths.max() / 3),
        dict(zip(names, conductivities)),
        contacts=dict(zip(zip(names, names[1:]), contacts)),
        walls={"left": fs.Held(1), "right": fs.Convective(4)},
    )
    flow = 1 / ((lengths / conductivities).sum() + (1 / contacts[:-1]).sum() + 1 / 4)
    flux = model.measure(0, 0, [0, lengths.sum()], LATE).values[0]
    assert flux == pytest.approx([flow, -flow], rel=1e-4)


def test_a_cylinder_has_bessels_modes_and_a_pipe_a_logarithm():
    cylinder = fs.HeatModel(fs.rod(2), axisymmetric=True)
    assert cylinder.eigenpairs(5).values == pytest.approx((special.jn_zeros(0, 5) / 2) ** 2)
    layers = {"steel": 0.01, "wool": 0.04}
    pipe = fs.HeatModel(
        fs.rod(layers, start=0.05),
        {"steel": 40, "wool": 0.05},
        contacts={("wool", "steel"): 30},
        walls={"left": fs.Insulated()},
        axisymmetric=True,
    )
    resistance = np.log(0.06 / 0.05) / 40 + 1 / (30 * 0.06) + np.log(0.1 / 0.06) / 0.05
    inside = pipe.measure(fs.Spot(0.05), 7, thermometers(0.05), LATE).values.item()
    assert inside == pytest.approx(7 * resistance / (2 * np.pi))


def test_a_stepped_rod_passes_its_heat_through_the_narrower_section():
    domain = fs.rod({"thick": 1, "thin": 1}, area={"thick": 4, "thin": 1}, perimeter=0)
    model = fs.HeatModel(domain, contacts={("thick", "thin"): 2}, walls={"left": fs.Insulated()})
    assert domain.volume == pytest.approx(5) and domain.length == pytest.approx(2)
    sensors = [fs.Sensor(0, "temperature"), fs.Sensor(2)]
    read = model.measure(fs.Spot(0), 1, sensors, LATE).values[0]
    assert read == pytest.approx([1 / 4 + 1 / 2 + 1, -1])


def test_a_step_in_a_function_is_integrated_finely():
    model = fs.HeatModel(fs.rod(1), walls=fs.Insulated())
    assert model.solve(lambda x: x < 0.3001, 1, [1]).heat[0] == pytest.approx(0.3001, abs=4e-5)


def test_a_rod_is_written_and_read_with_its_section(tmp_path):
    for domain in fs.rod({"a": 1, 7: 2}, {"a": 0.1, 7: 0.2}), fs.rod(1), fs.rod(1, area=2):
        domain.write(tmp_path / "rod.vtu")
        assert str(fs.read_mesh(tmp_path / "rod.vtu")) == str(domain)
    assert list(domain.boundaries) == ["left", "right", "sides"]


def test_an_area_without_a_perimeter_gets_a_word():
    with pytest.warns(fs.TrustWarning, match="only its ends lose heat"):
        fs.HeatModel(fs.rod(1, area=1e-4), walls=fs.Convective(10))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.rod({"a": 1, "glue": 0}), "'glue' has no length"),
        (lambda: fs.rod({"a": -1}), "length of the layer 'a'"),
        (lambda: fs.rod({}), "no layers"),
        (lambda: fs.rod([1, 2]), "a dict of layers"),
        (lambda: fs.rod(1, 0.1, area=1), "not both"),
        (lambda: fs.rod(1, perimeter=1), "needs the area"),
        (lambda: fs.rod({"a": 1, "b": 1}, {"a": 1}), "one for each layer"),
        (lambda: fs.rod(1, h=1e-9), "over the limit"),
        (lambda: fs.HeatModel(fs.rod(1, 0.1), walls={"sides": fs.Held()}), "cannot be held"),
        (lambda: fs.HeatModel(fs.rod(1), walls={"sides": fs.Convective(1)}), "has no sides"),
        (lambda: fs.HeatModel(fs.rod(1, 0.1), axisymmetric=True), "once round its axis"),
        (lambda: fs.HeatModel(fs.rod(1), thickness=1), "this one is a rod"),
        (lambda: fs.HeatModel(fs.rod(1), [[1, 0], [0, 1]]), "1×1 tensor"),
        (lambda: fs.HeatModel(fs.rod(1)).measure(1, 1, [(0, 0)], [1]), "one number"),
        (lambda: fs.HeatModel(fs.rod(1)).measure(1, 1, [0.5], [1]), "away from the boundary"),
        (lambda: fs.HeatModel(fs.rod(1)).measure(1, 1, thermometers(2), [1]), "outside"),
        (lambda: fs.HeatModel(fs.rod(1)).measure("bar", 1, [0], [1]), "no region 'bar'"),
        (lambda: stack_model().measure(fs.OnWall("sides"), 1, [0], [1]), "along the whole body"),
        (lambda: stack_model().measure(1, 1, thermometers(0.17), [1]), "Which side"),
        (lambda: stack_model().measure(fs.Spot(0.02), 1, [0], [1]), "Which side"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_function_of_two_coordinates_is_refused():
    with pytest.raises(TypeError, match=r"f\(x\), as the domain is a rod"):
        fs.HeatModel(fs.rod(1), capacity=lambda x, y: 1)
