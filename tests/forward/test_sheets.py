"""Plane bodies with a thickness."""

import numpy as np
import pytest
import skfem

import fem_source as fs
from examples import sheets
from examples.problems import thermometers

LATE = [1e9]


def strip():
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 2, 41), np.linspace(0, 0.5, 4))
    mesh = mesh.with_subdomains({"a": lambda x: x[0] < 1, "b": lambda x: x[0] > 1})
    ends = {"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 2}
    return fs.Domain.from_mesh(mesh.with_boundaries(ends))


def test_the_sheet_matches_its_table_in_watts():
    model, table = sheets.stated_model(), sheets.table("as_stated")
    source, sensors = (sheets.HEATER, sheets.POWER), sheets.SENSORS
    sizes = np.linalg.norm(table.values - sheets.AIR, axis=0)
    for data, most in (
        (model.measure(*source, sensors, table.times), 1e-4),
        (model.solve(*source, table.times).measure(sensors), 1e-3),
    ):
        assert (np.linalg.norm(data.values - table.values, axis=0) / sizes).max() < most


@pytest.mark.parametrize(
    ("thickness", "resistance"),
    [
        (0.1, 2 / 0.1),
        ({"a": 0.1, "b": 0.4}, 1 / 0.1 + 1 / 0.4),
        (lambda x, y: np.where(x < 1, 0.1, 0.4), 1 / 0.1 + 1 / 0.4),
        (lambda x, y: 0.1 + 0.2 * x, np.log(5) / 0.2),
    ],
)
def test_heat_flows_through_the_section_that_is_there(thickness, resistance):
    model = fs.HeatModel(
        strip(), walls={"right": fs.Held(), "*": fs.Insulated()}, thickness=thickness
    )
    hot = model.measure(fs.OnWall("left"), 3, thermometers((0, 0.2)), LATE).values.item()
    assert hot == pytest.approx(3 * 0.1 * resistance, rel=1e-5)
    closed = fs.HeatModel(strip(), walls=fs.Insulated(), thickness=thickness)
    heat = closed.solve(["a", fs.Spot((1, 0.2), 0.1)], [2, 3], [1]).heat
    assert heat[0] == pytest.approx(5)


def test_faces_take_the_general_wall_only_if_it_is_convective():
    slowest = lambda walls: fs.HeatModel(strip(), 1e6, walls=walls, thickness=0.1).eigenpairs(1)
    faces, edges = 2 * 1.0, 5 * 0.1  # their areas, round a volume of 0.1
    for walls, area in (
        (fs.Convective(3), faces + edges),
        ({"faces": fs.Insulated(), "*": fs.Convective(3)}, edges),
        ({"faces": fs.Convective(3), "*": fs.Insulated()}, faces),
    ):
        assert slowest(walls).values[0] == pytest.approx(3 * area / 0.1, rel=1e-4)
    assert slowest(fs.Held()).values == pytest.approx(
        fs.HeatModel(strip(), 1e6).eigenpairs(1).values
    )


def test_faces_follow_a_logged_ambient_in_both_solvers():
    times = np.linspace(0.1, 2, 20)
    walls = {"faces": fs.Convective(0.1, ([0, 2], [20, 26])), "*": fs.Insulated()}
    model = fs.HeatModel(strip(), walls=walls, thickness=0.1, initial=20)
    exact, at = 20 + 3 * (times + np.expm1(-2 * times) / 2), thermometers((0.7, 0.1))
    assert model.measure(0, 0, at, times).values[:, 0] == pytest.approx(exact, abs=1e-5)
    assert model.solve(0, 0, times).measure(at).values[:, 0] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thickness": 0}, "thickness must be positive"),
        ({"thickness": {"a": 1}}, "thickness is not given"),
        ({"thickness": 1, "walls": {"faces": fs.Held()}}, "faces cannot be held"),
        ({"walls": {"faces": fs.Convective(1)}}, "its thickness="),
        ({"thickness": 1, "axisymmetric": True}, "once round its axis"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        fs.HeatModel(strip(), **options)


def test_a_solid_has_no_thickness():
    with pytest.raises(ValueError, match="this one is a solid"):
        fs.HeatModel(fs.Domain.from_mesh(skfem.MeshTet().refined(1)), thickness=1)
