"""Flows from heads, against closed forms; and what they conserve."""

import numpy as np
import pytest

import fem_source as fs

HEADS = {"left": 10, "right": 8}
SITE = fs.rectangle(100, 50, h=4)


def test_zones_in_series():
    column = fs.rod({"sand": 30, "silt": 10})
    flow = fs.darcy(column, {"sand": 30, "silt": 2}, HEADS, {"sand": 0.3, "silt": 0.1})
    flux = 2 / (30 / 30 + 10 / 2)
    assert flow([10, 35])[0] == pytest.approx([flux / 0.3, flux / 0.1])
    assert flow.head(30) == pytest.approx(10 - flux)
    assert flow.discharge == pytest.approx({"left": -flux, "right": flux})


def test_recharge_makes_a_parabolic_mound():
    flow = fs.darcy(SITE, 5, {"left": 0, "right": 0}, 0.25, recharge=1e-3, thickness=10)
    x = np.array([10, 35, 80])
    assert flow.head(x, 20) == pytest.approx(1e-3 * x * (100 - x) / (2 * 50))
    assert flow(x, 20)[0] == pytest.approx(1e-3 * (x - 50) / 10 / 0.25)


def test_a_pumped_well_follows_thiem():
    flow = fs.darcy(fs.disc(100, h=5), 5, {"outer": 20}, 0.25, wells={(0, 0): -300}, thickness=10)
    radii = np.array([20, 50])
    assert 20 - flow.head(radii, 0) == pytest.approx(
        300 / (2 * np.pi * 50) * np.log(100 / radii), rel=2e-3
    )
    assert flow.discharge["outer"] == pytest.approx(-300)


def test_a_tensor_turns_the_flow():
    tilted = {lambda x, y: x == x: lambda x, y: -0.01 * x}
    assert fs.darcy(SITE, [[4, 1], [1, 2]], tilted, 0.5)(30, 20) == pytest.approx([0.08, 0.02])


@pytest.mark.parametrize("seed", range(3))
def test_in_any_ground_a_uniform_concentration_stays_and_mass_balances(seed):
    a, b, c = np.random.default_rng(seed).uniform(0.05, 0.2, 3)
    uneven, pumped = (
        lambda x, y: 20 * np.exp(np.sin(a * x + 9 * c) * np.cos(b * y)),
        {(85, 25): -20},
    )
    flow = fs.darcy(SITE, uneven, HEADS, 0.3, wells=pumped, thickness=5)
    model = fs.TransportModel(SITE, flow, (4, 1), porosity=0.3, retardation=2, order=2 + seed % 2)
    assert abs(model.solve(fs.Inlet("left"), 7, [5000]).values - 7).max() < 1e-3
    assert model.solve(fs.Spot((25, 25), 4), 3, [4]).mass.item() == pytest.approx(12, rel=1e-6)


def test_recharge_dilutes():
    column = fs.rod(100)
    flow = fs.darcy(column, 5, HEADS, 0.3, recharge=4e-4)
    model = fs.TransportModel(column, flow, 1, porosity=0.3)
    share = -flow.discharge["left"] / flow.discharge["right"]
    assert model.measure(fs.Inlet("left"), 1, [100], [5000]).values.item() == pytest.approx(
        share, rel=1e-4
    )


def test_a_flow_from_another_mesh_serves_too():
    flow = fs.darcy(fs.rectangle(100, 50, h=9), 20, HEADS, 0.3)
    source = fs.Spot((25, 25), 5), 1, [(60, 27)], [20, 40]
    models = (fs.TransportModel(SITE, v, (4, 1), porosity=0.3) for v in (flow, (0.4 / 0.3, 0)))
    first, second = (model.measure(*source).values for model in models)
    assert first == pytest.approx(second, rel=1e-6)


def test_another_porosity_is_pointed_out():
    with pytest.warns(fs.TrustWarning, match="porosity is 1, but the flow was found with 0.3"):
        fs.TransportModel(SITE, fs.darcy(SITE, 20, HEADS, 0.3), (4, 1))


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"heads": {}}, "at least one boundary"),
        ({"heads": {"left": 3, "right": 3}}, "no water flows"),
        ({"heads": {"left": 3}}, "no water flows"),
        ({"heads": {"river": 3}}, "no boundary 'river'"),
        ({"porosity": 1.2}, "porosity is a fraction"),
        ({"conductivity": -1}, "conductivity must be positive"),
        ({"wells": {(500, 0): -1}}, "The well at"),
        ({"wells": [(50, 20, -1)]}, "each point its rate"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(ValueError, match=words):
        fs.darcy(SITE, **{"conductivity": 1, "heads": HEADS, "porosity": 0.3, **changes})
