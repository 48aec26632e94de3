"""Recoveries with other walls and sensors. Data come from other discretisations."""

import numpy as np
import pytest

import fem_source as fs
from examples.problems import CAN, PLATE_POINT, PLATE_SPOT, PLATE_WALL, thermometers
from tests.helpers import TIMES, quietly

Q = fs.Steps([0, 0.4], [2, 1])
BUMP = lambda x, y: np.exp(-((x - 0.6) ** 2 + (y - 0.3) ** 2) / 0.06)
CORNERS = thermometers((0.05, 0), (1, 0.1), (0.9, 0.7), (0.2, 0.5))


def pair(**options):
    """A model, and another discretisation of it to make data."""
    return (
        fs.HeatModel(fs.rectangle(1, 0.7, h=h), order=k, **options)
        for h, k in ((0.05, 2), (0.08, 3))
    )


def test_the_plates_spot(plate):
    result = fs.recover(plate, PLATE_SPOT.data().with_noise(0.005))
    assert np.hypot(*(result.peak - PLATE_SPOT.p.centre)) < 0.005 and len(result.q.starts) == 3
    assert result.power([100, 800]) == pytest.approx([2000, 1000], rel=0.1)
    assert str(result).index("total power") < str(result).index("level of q")


@pytest.mark.parametrize(
    ("problem", "total"),
    [(PLATE_POINT, 1), (PLATE_WALL, 0.2), (CAN, np.pi * 0.013**2 * 0.065)],
    ids=["point", "wall", "can"],
)
def test_the_history_of_a_known_source(plate, problem, total):
    model = CAN.model() if problem is CAN else plate
    result = fs.recover(model, problem.data().with_noise(0.005), p=problem.p)
    assert result.q.starts == pytest.approx(problem.q.starts, abs=1)
    power = total * problem.q.levels
    assert result.power(result.q.starts) == pytest.approx(power, abs=0.005 * power[0])
    assert result.energy == pytest.approx(power @ [181, 172, 847], rel=0.005)
    assert result.errors(problem.p, problem.q)["q_relative"] < 0.03
    if problem is PLATE_WALL:
        assert result.q(100) == pytest.approx(2e4, rel=0.005)
        assert result.peak == pytest.approx([0.1, 0], abs=1e-3)


def test_a_source_in_an_insulated_body():
    model, rig = pair(walls=fs.Insulated())
    result = fs.recover(model, rig.measure(BUMP, Q, CORNERS, TIMES).with_noise(0.005))
    assert result.errors(BUMP, Q)["p"] < 0.15 and result.q.starts == pytest.approx(
        Q.starts, abs=0.005
    )
    assert result.energy == pytest.approx(rig.solve(BUMP, Q, [1]).heat[0], rel=0.01)


def test_degrees_celsius_under_a_changing_ambient():
    air = TIMES - 0.01, 20 + 0.05 * np.sin(7 * TIMES)
    model, rig = pair(walls=fs.Convective(2, air), initial=20)
    data = rig.measure(BUMP, Q, [*CORNERS, (0.5, 0)], TIMES[:-1]).with_noise(0, absolute=3e-4)
    result = fs.recover(model, data)
    assert result.errors(BUMP, Q)["p"] < 0.25 and len(result.q.starts) == 2
    assert abs(result.fit.values - data.values).max() < 5e-4
    paper = quietly(fs.recover_alternating, model, data, beta_p=1e-4, beta_q=1e-5)
    assert paper.energy == pytest.approx(result.energy, rel=0.1)


def test_a_ring_in_a_body_of_revolution():
    model, rig = pair(walls=fs.Convective(1), axisymmetric=True)
    ring = fs.StarShape((0.55, 0.3), 0.15)
    result = fs.recover_shape(model, rig.measure(ring, Q, CORNERS, TIMES).with_noise(0.005))
    power = 2 * np.pi * 0.55 * ring.area * Q.levels
    assert result.peak == pytest.approx(ring.centre, abs=0.01)
    assert result.power(result.q.starts) == pytest.approx(power, rel=0.01)
    assert (np.ptp(result.power_intervals, axis=1) < 0.03 * power).all()


def test_a_coarse_mesh_is_noticed_at_thermometers():
    rig = next(pair(walls=fs.Insulated()))
    data = rig.measure(BUMP, Q, CORNERS, TIMES / 10).with_noise(0.001)
    coarse = fs.HeatModel(fs.rectangle(1, 0.7, h=0.2), order=1, walls=fs.Insulated())
    assert "too coarse" in " ".join(quietly(fs.recover, coarse, data).warnings)
