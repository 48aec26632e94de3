"""Contacts between regions, in a plane and in a solid."""

import meshio
import numpy as np
import pytest
import skfem

import fem_source as fs
from examples.problems import STACK_PLACES, STACK_POWER, stack_model, thermometers
from tests.helpers import TIMES, rate

RADIUS, LATE = 0.01, [1e9]
HEIGHTS = np.hstack(
    [np.linspace(0, 0.02, 5), np.linspace(0.02, 0.17, 11)[1:-1], np.linspace(0.17, 0.18, 7)]
)


def stacked(mesh):
    """Its last coordinate runs along the stack."""
    between = lambda low, high: lambda x: (low < x[-1]) & (x[-1] < high)
    layers = {"heater": between(0, 0.02), "bar": between(0.02, 0.17), "cap": between(0.17, 1)}
    ends = {"left": between(-1, 1e-9), "right": between(0.18 - 1e-9, 1)}
    return fs.Domain.from_mesh(mesh.with_subdomains(layers).with_boundaries(ends))


def quarters(divisions):
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, divisions + 1)] * 2)
    regions = {
        "a": lambda x: (x[0] < 0.5) & (x[1] < 0.5),
        "b": lambda x: (x[0] > 0.5) & (x[1] < 0.5),
        "top": lambda x: x[1] > 0.5,
        "left": lambda x: x[0] < 0.5,
        "right": lambda x: x[0] > 0.5,
        "far": lambda x: x[0] > 0.75,
    }
    return fs.Domain.from_mesh(mesh.with_subdomains(regions))


def rings(count):
    """An annulus from 1 to 3 with curved cells, whose two regions meet at 2."""
    grid = skfem.MeshTri2.from_mesh(
        skfem.MeshTri.init_tensor(
            np.linspace(1, 3, 2 * count + 1), np.linspace(0, 1, 2 * count + 1)
        )
    )
    r, angle = grid.doflocs
    cells, points = (
        grid.dofs.element_dofs.T,
        np.column_stack([r * np.cos(angle), r * np.sin(angle)]),
    )
    is_inner = r[cells].mean(axis=1) < 2
    sets = {"inner": [np.flatnonzero(is_inner)], "outer": [np.flatnonzero(~is_inner)]}
    return fs.Domain.from_mesh(meshio.Mesh(points, [("triangle6", cells)], cell_sets=sets))


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_stack_is_the_same_as_a_body_of_revolution_and_as_a_solid(dimension):
    walls = {"left": fs.Convective(12), "right": fs.Convective(40), "*": fs.Insulated()}
    times, side = np.arange(6, 1801, 6), np.linspace(0, RADIUS * np.pi**0.5, 2)
    rod = stack_model(walls=walls).measure(
        "heater", STACK_POWER, thermometers(*STACK_PLACES), times
    )
    if dimension == 2:
        mesh = skfem.MeshTri.init_tensor(np.linspace(0, RADIUS, 3), HEIGHTS)
    else:
        mesh = skfem.MeshTet.init_tensor(side, side, HEIGHTS)
    model = stack_model(stacked(mesh), walls=walls, axisymmetric=dimension == 2)
    sensors = thermometers(*([0.004] * (dimension - 1) + [x] for x in STACK_PLACES))
    for data in (
        model.measure("heater", STACK_POWER, sensors, times),
        model.solve("heater", STACK_POWER, times).measure(sensors),
    ):
        misses = np.linalg.norm(data.values - rod.values, axis=0)
        assert (misses / np.linalg.norm(rod.values, axis=0)).max() < 2e-3


def test_a_curved_contact_converges():
    on = lambda radius: lambda x, y: abs(np.hypot(x, y) - radius) < 1e-3
    walls = {on(1): fs.Held(1), on(3): fs.Held(), "*": fs.Insulated()}
    flow = 1 / (np.log(3) + 1 / (2 * 0.7))
    at = thermometers(*(r * np.array([np.cos(0.5), np.sin(0.5)]) for r in (1.5, 2.5)))
    exact, misses = [1 - flow * np.log(1.5), flow * np.log(3 / 2.5)], []
    for count in 2, 4, 8:
        model = fs.HeatModel(rings(count), walls=walls, contacts={("inner", "outer"): 0.7})
        misses.append(abs(model.measure(0, 0, at, LATE).values[0] - exact).max())
    assert misses[-1] < 1e-5 and rate([1 / 2, 1 / 4, 1 / 8], misses) > 2.7
    with pytest.raises(ValueError, match="Which side"):
        model.measure(0, 0, thermometers((2 * np.cos(0.51), 2 * np.sin(0.51))), LATE)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_contact_may_end_inside_the_body(order):
    at, p = thermometers((0.49, 0.1), (0.51, 0.1)), fs.Spot((0.2, 0.2), 0.1)

    def read(contacts):
        model = fs.HeatModel(quarters(8), order=order, walls=fs.Insulated(), contacts=contacts)
        assert model.solve(p, 1, [1]).heat[0] == pytest.approx(1)
        return model.measure(p, 1, at, [0.5]).values[0]

    assert read({("a", "b"): 1e9}) == pytest.approx(read(None), rel=1e-6)
    near, far = read({("a", "b"): 1e-9})
    assert near > 2 * far > 0.2  # the heat goes round by the top


def test_flux_is_read_on_both_sides_of_a_contact():
    at = [(0.45, 0), (0.55, 0)]
    read = lambda n: fs.HeatModel(quarters(n), contacts={("left", "right"): 0.5}).measure(
        "left", 1, at, TIMES
    )
    assert read(20).values == pytest.approx(read(40).values, abs=4e-3)
    model = fs.HeatModel(quarters(20), contacts={("left", "right"): 0.5})
    assert model.solve("left", 1, TIMES).flux(at).values == pytest.approx(read(20).values, abs=1e-3)


@pytest.mark.parametrize(
    ("contacts", "message"),
    [
        ({("a", "far"): 1}, "do not touch.*'a' touches 'b', 'top', 'right'"),
        ({("a", "left"): 1}, "share cells"),
        ({("a", "c"): 1}, "no region 'c'"),
        ({("a", "b"): 1, ("b", "a"): 2}, "each contact once"),
        ({"a": 1}, "between two regions"),
        ({("a", "b"): -1}, "must be a positive number"),
    ],
)
def test_bad_contacts(contacts, message):
    with pytest.raises(ValueError, match=message):
        fs.HeatModel(quarters(4), contacts=contacts)


def test_a_thermometer_must_choose_its_side():
    model = fs.HeatModel(quarters(4), contacts={("a", "b"): 1})
    with pytest.raises(ValueError, match=r"'TC' at \(0.5, 0.1\).*in 'a' or to .* in 'b'"):
        model.measure(1, 1, [fs.Sensor((0.5, 0.1), "temperature", "TC")], [1])
    at = thermometers((0.5 - 1e-7, 0.2), (0.5 + 1e-7, 0.2), (0.5, 0.75))
    left, right, _ = model.measure("a", 1, at, [1]).values[0]
    assert left > 2 * right
