"""Recoveries on rods and sheets, with contacts and known heaters."""

import numpy as np
import pytest
import skfem

import fem_source as fs
from examples import sheets
from examples.problems import STACK_POWER, stack_model, stack_table, thermometers
from tests.helpers import TIMES, holds, quietly

SECONDS, ENERGY = np.arange(6, 1801, 6), 8 * 610 + 4 * 580
CONTACTS = "contact between heater and bar", "contact between bar and cap"
WEAK, STRONG = fs.Spot((0.112, 0.066), 0.005), fs.Spot((0.085, 0.05), 0.008)
WEAK_POWER, STRONG_POWER = fs.Steps([300, 900], [2, 0]), fs.Steps([100, 700, 1200], [10, 0, 10])


def noisy(data, size, seed=0):
    return data.with_values(
        data.values + np.random.default_rng(seed).normal(0, size, data.values.shape)
    )


def saved_and_loaded(result, folder):
    result.save(folder)
    loaded = fs.load_result(folder)
    assert str(loaded) == str(result)
    return loaded


def sheet(h=10, conductivity=50, **options):
    domain = fs.rectangle(0.18, 0.12, h=options.pop("size", 0.008))
    walls = {"faces": fs.Convective(h), "*": fs.Insulated()}
    return fs.HeatModel(domain, conductivity, 0, 3.6e6, walls=walls, thickness=0.0015, **options)


@pytest.mark.parametrize("tolerances", [None, fs.Tolerances(contacts="unknown")])
def test_calibration_finds_contacts_that_were_stated_three_times_too_high(tolerances):
    model, data = stack_model(contacts=(6000, 1500)), noisy(stack_table(), 0.05)
    found = fs.calibrate(model, data, "heater", STACK_POWER, tolerances)
    first, second = (np.array(found.fitted[name]) for name in CONTACTS)
    assert first[0] == pytest.approx(2000, rel=0.1)
    assert holds(first[1:], 2000) and holds(second[1:], 500)
    again = fs.recover(model, noisy(stack_table(), 0.05, 1), p="heater", tolerances=found)
    assert again.energy == pytest.approx(ENERGY, rel=0.005)


def test_a_contacts_tolerance_takes_its_pair_either_way(tmp_path):
    tolerances = fs.Tolerances(contacts={("bar", "heater"): "unknown"})
    tolerances.save(tmp_path / "t.json")
    assert fs.Tolerances.load(tmp_path / "t.json") == tolerances
    data = noisy(stack_table(), 0.05)
    found = fs.calibrate(stack_model(contacts=(700, 500)), data, "heater", STACK_POWER, tolerances)
    assert dict(found.fitted).keys() == {CONTACTS[0]}
    assert found.fitted[CONTACTS[0]][0] == pytest.approx(2000, rel=0.02)
    with pytest.raises(ValueError, match="no such contact"):
        fs.recover(stack_model(), data, tolerances=fs.Tolerances(contacts={("heater", "cap"): 0.1}))


def test_the_q_of_a_region_is_its_power(tmp_path):
    result = fs.recover(stack_model(), noisy(stack_table(), 0.05), p="heater")
    for each in result, saved_and_loaded(result, tmp_path):
        assert each.q.levels == pytest.approx([8, 0, 4], abs=0.01)
        assert each.errors("heater", STACK_POWER)["q_relative"] < 0.02
        assert each.peak == pytest.approx([0.01], abs=1e-3)
        assert each.p(0.01) == pytest.approx(1 / (0.02 * np.pi * 0.01**2))
    assert "for each unit" not in str(result)


def test_a_spot_and_a_field_on_a_rod(tmp_path):
    model, truth = stack_model(), stack_model(order=3)
    sensors = fs.place_sensors(model, 4, 10)
    measure = lambda p: noisy(truth.solve(p, STACK_POWER, SECONDS).measure(sensors), 0.02)
    (spot,) = saved_and_loaded(fs.recover_spots(model, measure(fs.Spot(0.11, 0.004))), tmp_path)
    assert spot.peak == pytest.approx([0.11], abs=1e-3) and spot.in_region(0.11)
    assert spot.energy == pytest.approx(ENERGY, rel=0.005) and spot.region.shape == (2, 1)
    p = lambda x: 1e5 * np.exp(-((x - 0.07) ** 2) / 0.002)
    field = saved_and_loaded(quietly(fs.recover, model, measure(p)), tmp_path)
    assert field.errors(p, STACK_POWER)["p"] < 0.05


def test_a_heater_at_an_insulated_end_is_placed_there():
    walls = {"sides": fs.Convective(12), "*": fs.Insulated()}
    model = fs.HeatModel(fs.rod(0.3, 0.02), 205, 0, 2.43e6, walls=walls)
    solution = model.solve(fs.Spot(0), STACK_POWER, SECONDS)
    data = solution.measure(thermometers(0.02, 0.08, 0.15, 0.22, 0.29)).with_noise(0, absolute=0.1)
    (spot,) = fs.recover_spots(model, data)
    assert spot.in_region(0) and spot.peak_radius < 0.02


def test_the_papers_case_on_a_rod():
    model, p, q = (
        fs.HeatModel(fs.rod(1)),
        lambda x: x * np.sin(np.pi * x),
        fs.Steps([0, 0.4], [1, 2]),
    )
    ends = fs.place_sensors(model, 2)
    assert ends.tolist() == [[0], [1]] and fs.check_sensors(model, ends).next_sensor.at[0] % 1
    result = fs.recover(model, model.solve(p, q, TIMES).measure(ends).with_noise(0.01))
    assert result.errors(p, q)["p"] < 0.15 and "for each unit of area" in str(result)
    assert fs.check_sensors(model, ends).zeros[2][:, 0] == pytest.approx([1 / 3, 2 / 3])


def test_thermometers_go_on_a_sheets_faces():
    model = sheet(size=0.02)
    inside = lambda sensors: [0 < s.at[0] < 0.18 and 0 < s.at[1] < 0.12 for s in sensors]
    assert all(inside(fs.place_sensors(model, 3, 5, boundaries="faces")))
    assert not any(inside(fs.place_sensors(model, 3, 5, boundaries=["top", "left"])))


def test_a_shape_on_a_tapered_sheet_has_its_power_in_watts(tmp_path):
    make = lambda h, order: fs.HeatModel(
        fs.disc(h=h), order=order, thickness=lambda x, y: 0.02 + 0.01 * x
    )
    model, star = make(0.12, 2), fs.StarShape((0.3, 0.1), 0.3)
    data = make(0.15, 3).measure(star, 1, [(1, 0), (0, 1), (-0.6, -0.8)], TIMES).with_noise(0.005)
    result = quietly(fs.recover_shape, model, data, tolerances=fs.Tolerances())
    loaded = saved_and_loaded(result, tmp_path)
    assert loaded.energy == pytest.approx(star.area * 0.023, rel=0.01)
    assert loaded.errors(star, 1) == pytest.approx(result.errors(star, 1))


def test_a_field_beside_a_contact_in_a_plane_is_saved_whole(tmp_path):
    mesh = (
        skfem.MeshTri()
        .refined(4)
        .with_subdomains({1: lambda x: x[0] < 0.5, 2: lambda x: x[0] > 0.5})
    )
    make = lambda order: fs.HeatModel(fs.Domain.from_mesh(mesh), order=order, contacts={(1, 2): 3})
    p, at = fs.Spot((0.35, 0.5), 0.15), [(0, 0.4), (0.3, 1), (1, 0.7), (0.7, 0)]
    result = quietly(fs.recover, make(2), make(3).measure(p, 1, at, TIMES / 3).with_noise(0.01))
    assert saved_and_loaded(result, tmp_path).errors(p, 1) == pytest.approx(result.errors(p, 1))
    assert result.errors(p, 1)["p"] < 0.15


@pytest.mark.parametrize("real", [{}, {"h": 14, "conductivity": 44}], ids=["exact", "misstated"])
def test_a_weak_spot_beside_a_known_heater_five_times_as_strong(real):
    truth = sheet(**real, order=3, size=0.01)
    data = truth.measure([WEAK, STRONG], [WEAK_POWER, STRONG_POWER], sheets.SENSORS, SECONDS)
    found = quietly(fs.recover_spots, sheet(), noisy(data, 0.03), besides=[(STRONG, STRONG_POWER)])
    (spot,) = found
    assert np.linalg.norm(spot.peak - WEAK.centre) < 0.002
    assert spot.energy == pytest.approx(1200, rel=0.1) and holds(spot.energy_interval, 1200)
    assert abs(found.fit.values - data.values).max() < 0.1
    assert ("known heaters" in found.rig.scale_rests_on) == bool(real)


def test_a_known_heater_alone_is_no_source_even_on_a_misstated_rig():
    data = sheet(14, 44, order=3, size=0.01).measure(STRONG, STRONG_POWER, sheets.SENSORS, SECONDS)
    found = quietly(fs.recover_spots, sheet(), noisy(data, 0.03), besides=[(STRONG, STRONG_POWER)])
    assert not found.found and not found.unexplained
    assert abs(found.fit.values - data.values).max() < 0.1


def test_known_heaters_go_with_the_other_recoveries_and_with_studies():
    model, known, q = stack_model(), [("heater", STACK_POWER)], fs.Steps([400], [1.5])
    sensors = stack_table().instruments
    data = stack_model(order=3).solve(["heater", "bar"], [STACK_POWER, q], SECONDS).measure(sensors)
    data = noisy(data, 0.02)
    guessed = fs.Tolerances(
        conductivity="unknown", capacity="unknown", walls="unknown", contacts="unknown"
    )
    for result in (
        fs.recover(model, data, p="bar", besides=known),
        fs.recover_histories(model, data, {"bar": "bar", "cap": "cap"}, besides=known),
        fs.run_study([fs.Case(model, data, options={"besides": known})], workers=1).results[0],
        quietly(fs.recover, model, data, p="bar", besides=known, tolerances=guessed),
    ):
        assert result.energy == pytest.approx(1.5 * 1400, rel=0.02)
    with pytest.raises(ValueError, match="list of pairs"):
        fs.recover(model, data, besides=known[0])
