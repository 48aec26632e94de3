import numpy as np
import pytest
import shapely

import fem_source as fs
from examples.problems import E2, E3, ELLIPSE, LOBES
from tests.helpers import TIMES, quietly


def test_the_papers_outline_with_four_sensors(shape_result):
    true, found = shapely.Polygon(E2.p.outline()), shapely.Polygon(shape_result.outline)
    error = true.symmetric_difference(found).area / true.area
    assert error < 0.02
    assert shape_result.errors(E2.p, E2.q)["p"] == pytest.approx(error, abs=2e-3)
    assert shape_result.q.levels == pytest.approx(E2.q.levels, rel=0.03)
    assert shape_result.p([0, 0.9], [0, 0]).tolist() == [1, 0]
    inner, outer = map(shapely.Polygon, shape_result.outline_band)
    assert outer.contains(true) and true.contains(inner)
    assert outer.area - inner.area < 0.3 * true.area


@pytest.mark.parametrize(
    ("problem", "sensors", "most"), [(E2, 2, 0.05), (E3, 2, 0.25), (E3, 4, 0.1)]
)
def test_fewer_sensors_and_a_smaller_source(disc, problem, sensors, most):
    table = fs.run_study(problem.cases(disc, problem.data(sensors, 2), 0.01, 4, "shape")).table
    assert table.p_error.median() < most
    assert ((table.p_error < 0.25) | (table.warnings != "")).all()


def test_an_outline_that_the_data_leave_open_is_said_to_be(disc):
    true, honest = shapely.Polygon(LOBES.p.outline()), []
    for result in fs.run_study(LOBES.cases(disc, LOBES.data(), 0.01, 5, "shape")).results:
        inner, outer = map(shapely.Polygon, result.outline_band)
        is_held = outer.contains(true) and true.contains(inner)
        is_close = result.errors(LOBES.p, LOBES.q)["p"] < 0.15
        honest.append(is_close or (is_held and "unsettled" in " ".join(result.warnings)))
    assert sum(honest) >= 4


def test_three_lobes_off_centre_from_the_time_stepper(ellipse, other_ellipse):
    p = fs.StarShape((0.3, -0.1), lambda theta: 0.35 + 0.1 * np.cos(3 * theta + 1))
    data = other_ellipse.solve(p, ELLIPSE.q, TIMES).flux(fs.place_sensors(ellipse, 4))
    assert (
        quietly(fs.recover_shape, ellipse, data.with_noise(0.01)).errors(p, ELLIPSE.q)["p"] < 0.15
    )


def test_the_outline_stays_out_of_a_hole():
    model, other = (fs.HeatModel(fs.annulus(0.25, 1, h=h)) for h in (0.07, 0.05))
    over_the_hole = lambda x, y: np.hypot(x - 0.4, y) < 0.4
    sensors = fs.place_sensors(model, 4, 10, boundaries="outer", criterion="visibility")
    result = quietly(
        fs.recover_shape,
        model,
        other.flux(over_the_hole, E2.q, sensors, TIMES / 2).with_noise(0.01),
    )
    outline = shapely.Polygon(result.outline)
    assert outline.distance(shapely.Point(0, 0)) > 0.249 and np.hypot(*result.outline.T).max() < 1
    assert outline.contains(shapely.Point(0.55, 0))


def test_two_separate_sources_are_no_star(ellipse, other_ellipse):
    two = lambda x, y: np.hypot(abs(x) - 0.8, y + 0.2 * np.sign(x)) < 0.15
    data = other_ellipse.flux(two, ELLIPSE.q, ELLIPSE.sensors, TIMES).with_noise(0.01)
    assert "No uniform star-shaped source" in " ".join(
        quietly(fs.recover_shape, ellipse, data).warnings
    )


def test_a_fractional_model():
    p, model = fs.StarShape((-0.2, 0.1), 0.3), ELLIPSE.model(0.08, alpha=0.6)
    data = ELLIPSE.model(0.12, order=3, alpha=0.6).flux(p, E2.q, ELLIPSE.sensors, TIMES)
    result = quietly(fs.recover_shape, model, data.with_noise(0.01))
    assert result.errors(p, E2.q)["p"] < 0.1 and result.p_error < 0.1
