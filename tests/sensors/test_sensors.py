from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.spatial.distance import pdist

import fem_source as fs
from examples.problems import E1, THREE_SPOTS, on_circle, relative_error, thermometers
from tests.helpers import L_SHAPE, SQUARE, TIMES

MODES = sorted((z, abs(m)) for m in range(-9, 10) for z in special.jn_zeros(abs(m), 5))[:30]
ORDERS = np.array([m for _, m in MODES])


def least(model, sensors):
    return fs.check_sensors(model, sensors).visibility.min()


@given(st.floats(0, 6.28), st.floats(0.1, 3.1))
def test_visibility_on_the_disc(disc, first, apart):
    exact = np.where(ORDERS > 0, np.sqrt(1 - abs(np.cos(ORDERS * apart))), 1)
    visibility = fs.check_sensors(disc, on_circle(first, first + apart)).visibility
    assert visibility == pytest.approx(exact, abs=1e-3)


def test_placement_on_the_disc_reaches_the_optimum(disc):
    for model in disc, fs.DiscModel():
        assert least(model, fs.place_sensors(model, 2)) == pytest.approx(0.276, rel=0.02)
        assert least(model, E1.sensors) == pytest.approx(0.069, abs=1e-3)
    assert np.array_equal(fs.place_sensors(disc, 3), fs.place_sensors(disc, 3))


def test_opposite_sensors_cannot_tell_mirror_images_apart(disc):
    opposite, placed = on_circle(0, np.pi), fs.place_sensors(disc, 2)
    report = fs.check_sensors(disc, opposite)
    assert np.array_equal(report.blind, np.flatnonzero(ORDERS))
    assert "blind to modes 2-5" in str(report)
    flux = lambda sign, at: disc.flux(lambda x, y: 1 + sign * y, E1.q, at, TIMES).values
    assert relative_error(flux(1, opposite), flux(-1, opposite)) < 1e-5
    assert relative_error(flux(1, placed), flux(-1, placed)) > 0.1


def test_placement_matches_an_exhaustive_search():
    outline = [(1.3, 0), (0.9, 0.8), (0, 0.7), (-0.8, 0.9), (-1.1, 0), (-0.5, -0.8), (0.6, -0.6)]
    model = fs.HeatModel(fs.smooth_domain(outline), lambda x, y: 1 + 0.3 * x, lambda x, y: 2 + y)
    boundary = model.domain._boundary
    squares = model.eigenpairs(30).flux(boundary.points(boundary.spread(1200))) ** 2
    squares /= squares.mean(axis=0)
    best = max(np.sqrt((row + squares).min(axis=1).max() / 2) for row in squares)
    assert least(model, fs.place_sensors(model, 2, criterion="visibility")) == pytest.approx(
        best, rel=0.02
    )
    assert least(model, fs.place_sensors(model, 2)) >= 0.3


@pytest.mark.parametrize(
    "domain", [lambda: fs.polygon(SQUARE), lambda: fs.Domain.from_mesh(skfem.MeshTri().refined(5))]
)
def test_the_squares_triple_eigenvalue_needs_three_sensors(domain):
    model = fs.HeatModel(domain())
    with pytest.warns(fs.TrustWarning, match="at least 3 sensors"):
        pair = fs.place_sensors(model, 2, modes=31)
    assert fs.check_sensors(model, pair, 33).blind.tolist() == [30, 31, 32]
    assert len(fs.check_sensors(model, fs.place_sensors(model, 3, 33), 33).blind) == 0


@pytest.mark.parametrize("count", [1, 5, 16])
def test_any_count_keeps_clear_of_corners(count):
    model = fs.HeatModel(fs.polygon(L_SHAPE, h=0.1))
    sensors = fs.place_sensors(model, count, modes=7)
    assert sensors.shape == (count, 2)
    assert np.linalg.norm(sensors[:, None] - L_SHAPE, axis=2).min() > 0.08
    assert fs.check_sensors(model, sensors, 7).visibility.min() > 0.3


def test_restrictions():
    model = fs.HeatModel(fs.annulus(0.4, 1, h=0.06))
    place = lambda count, **options: fs.place_sensors(model, count, 10, **options)
    assert np.hypot(*place(3, boundaries="outer").T) == pytest.approx(1, abs=1e-5)
    assert np.hypot(*place(3).T).min() == pytest.approx(0.4, abs=1e-5)  # the hole competes too
    assert (place(3, where=lambda x, y: y < -0.2)[:, 1] < -0.2).all()
    sensors = place(4, spacing=0.9, installed=[(1, 0)])
    assert sensors[0].tolist() == [1, 0] and pdist(sensors).min() >= 0.9
    for options, message in (
        ({"spacing": 3}, "Only 1 of 2"),
        ({"where": lambda x, y: x > 5}, "No part of the boundary"),
        ({"boundaries": "top"}, "no boundary 'top'"),
        ({"criterion": "error"}, "needs the sampling times"),
    ):
        with pytest.raises(ValueError, match=message):
            place(2, **options)


def test_resolvable_modes_follow_the_papers_limit(disc):
    values = fs.DiscModel().eigenpairs(150).values
    for interval, slack in (0.05, 0), (0.01, 3):
        report = fs.check_sensors(disc, E1.sensors, times=interval * np.arange(1, 9), noise=0.01)
        assert abs(report.resolvable - (np.exp(-values * interval) > 0.01).sum()) <= slack
        assert f"{report.resolvable} modes" in str(report)


def test_zeros_of_the_flux(disc):
    zeros, pairs = fs.flux_zeros(disc), disc.eigenpairs(30)
    assert [len(points) for points in zeros] == (2 * ORDERS).tolist()
    for k in 1, 10, 28:
        assert abs(pairs.flux(zeros[k])[:, k]).max() < 1e-3 * np.sqrt(pairs.values[k])


def test_gaps_between_rational_angles():
    quarter = Fraction(1, 4)
    assert (Fraction(6, 25), quarter) in fs.angle_gaps(29)
    assert (quarter, Fraction(4, 15)) in fs.angle_gaps(17)
    assert sum(b - a for a, b in fs.angle_gaps(29)) == 1


def test_a_thermometers_visibility_is_the_modes_value():
    model = fs.HeatModel(fs.rectangle(1, 0.7), walls=fs.Insulated())
    m, n = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (2, 0)]).T
    exact = abs(np.cos(m * np.pi * 0.5) * np.cos(n * np.pi * 0.2 / 0.7)) * 2 ** (
        (m > 0) / 2 + (n > 0) / 2
    )
    report = fs.check_sensors(model, thermometers((0.5, 0.2)), 5)
    assert report.visibility == pytest.approx(exact, abs=1e-3) and report.blind.tolist() == [1, 3]
    assert sorted(report.zeros[1].round(3).tolist()) == [[0.5, 0], [0.5, 0.7]]


def test_two_kinds_at_one_place_see_no_more_than_one():
    model = fs.HeatModel(fs.disc(h=0.1), walls=fs.Convective(2))
    report = fs.check_sensors(model, [(1, 0), fs.Sensor((1, 0), "temperature")], 3)
    assert report.blind.tolist() == [1, 2]


def test_placing_each_kind(plate, coarse):
    flux = fs.place_sensors(plate, 3, 10)
    assert flux.shape == (3, 2) and (flux[:, 1] > 0).all()  # not on the insulated wall
    options = {"kind": "temperature", "criterion": "error", "times": 600 * TIMES, "noise": 0.01}
    mixed = fs.place_sensors(plate, 3, 10, installed=flux[:1], **options)
    assert [sensor.kind for sensor in mixed] == ["flux", "temperature", "temperature"]
    assert min(sensor.at[0] for sensor in mixed[1:]) > 0  # not on the held wall
    inside = fs.place_sensors(coarse, 3, 10, inside=True, criterion="visibility")
    assert fs.check_sensors(coarse, inside, 10).visibility.min() > 0.7
    with pytest.raises(ValueError, match="inside=True"):
        fs.place_sensors(coarse, 3, 10, kind="temperature")
    insulated = fs.HeatModel(coarse.domain, walls=fs.Insulated())
    assert fs.place_sensors(insulated, 2, 6)[0].kind == "temperature"
    with pytest.raises(ValueError, match="Place thermometers"):
        fs.place_sensors(insulated, 2, 6, kind="flux")


def test_the_default_placement_is_never_blind_and_does_not_bunch(disc):
    assert fs.check_sensors(disc, fs.place_sensors(disc, 2)).visibility.min() > 0.275
    for count, widest in (5, 100), (8, 70), (20, 35):
        sensors = fs.place_sensors(disc, count)
        angles = np.sort(np.degrees(np.arctan2(*sensors.T[::-1])))
        gaps = np.diff(angles, append=angles[0] + 360)
        assert 180 / count < gaps.min() and gaps.max() < widest
        assert fs.check_sensors(disc, sensors).visibility.min() >= 0.3


def test_the_default_placement_heeds_the_area_and_the_tolerances(disc):
    assert fs.place_sensors(disc, 4, within=lambda x, y: x > 0.4)[:, 0].mean() > 0.4
    exact, lagging = (
        fs.place_sensors(disc, 5, tolerances=fs.Tolerances(**given)) for given in ({}, {"lag": 0.3})
    )
    assert not np.allclose(exact, lagging)
    with pytest.raises(ValueError, match="only with the default"):
        fs.place_sensors(disc, 4, criterion="visibility", within=lambda x, y: x > 0)


def test_the_first_mode_has_no_zero_beside_a_corner():
    plate = fs.read_mesh(Path(__file__).parents[2] / "meshes/plate.msh")
    for order in 1, 2:
        model = fs.HeatModel(plate, {"steel": 45, "brass": 110}, order=order)
        assert [len(zeros) > 0 for zeros in fs.flux_zeros(model, 2)] == [False, True]


def test_the_maps_of_a_spot_match_its_own_readings(plate, tmp_path):
    at, times, sensors = np.array([0.1, 0.06]), np.arange(10, 601, 10), THREE_SPOTS.sensors
    report = fs.check_sensors(
        plate, sensors, 5, times=times, noise=1e-9, absolute_noise=0.01, power=50
    )
    read = lambda shift, start=0: (
        plate.measure(fs.Spot(at + shift), fs.Steps([start], [1]), sensors, times).values.ravel()
        / 0.01
    )
    assert report.faintest_spot(*at) == pytest.approx(5 / np.linalg.norm(read(0)), rel=0.05)
    slopes = [(read(step) - read(-step)) / 2e-3 for step in 1e-3 * np.eye(2)]
    jacobian = 50 * np.column_stack([*slopes, read(0), read(0) - read(0, 0.1)])
    variance = np.linalg.eigvalsh(np.linalg.inv(jacobian.T @ jacobian)[:2, :2])[-1]
    assert report.spot_radius(*at) == pytest.approx(2.45 * variance**0.5, rel=0.1)
    assert (
        "located to" in str(report)
        and "located to" in report.plot(tmp_path / "maps.png").axes[0].get_title()
    )
