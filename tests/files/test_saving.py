import itertools
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fem_source as fs
from examples.problems import E1, ELLIPSE
from fem_source._files.results import folder as folders
from tests.helpers import TIMES, quietly, with_values

X, Y = np.random.default_rng(0).uniform(-0.8, 0.8, (2, 50))
FIXTURES = Path(__file__).parents[1] / "data"


def assert_same(loaded, result):
    assert str(loaded) == str(result)
    np.testing.assert_allclose(loaded.p(X, Y), result.p(X, Y), atol=1e-12)
    np.testing.assert_array_equal(loaded.q(TIMES), result.q(TIMES))
    np.testing.assert_array_equal(loaded.fit.values, result.fit.values)
    np.testing.assert_array_equal(loaded.data.values, result.data.values)
    np.testing.assert_array_equal(loaded.outline_band, result.outline_band)
    assert loaded.alternatives == result.alternatives
    assert (loaded.draws is None) == (result.draws is None)
    if result.draws is not None:
        np.testing.assert_array_equal(loaded.draws.power(TIMES), result.draws.power(TIMES))
        np.testing.assert_array_equal(loaded.draws.energy, result.draws.energy)
        np.testing.assert_array_equal(loaded.draws.peak, result.draws.peak)
    if result.p_std is not None:
        np.testing.assert_allclose(loaded.p_std(X, Y), result.p_std(X, Y), atol=1e-12)
        np.testing.assert_array_equal(loaded.q_band(TIMES), result.q_band(TIMES))


def test_every_kind_of_result_comes_back(tmp_path, result, shape_result, coarse, noisy):
    gappy = with_values(noisy, np.where(TIMES[:, None] == 0.5, np.nan, noisy.values))
    kinds = [
        shape_result,
        result,
        quietly(fs.recover, ELLIPSE.model(0.3, order=3), gappy, history="smooth", p=ELLIPSE.p),
        quietly(fs.recover, coarse, noisy, nonnegative=True, q=ELLIPSE.q),
        quietly(
            fs.recover, coarse, with_values(noisy, np.random.default_rng(0).normal(size=(100, 2)))
        ),
        fs.recover_alternating(fs.DiscModel(), E1.data()),
    ]
    (tmp_path / "notes.txt").write_text("mine")
    for each in kinds:
        each.save(tmp_path)
        assert_same(fs.load_result(tmp_path), each)
    names = {"summary.json", "q.csv", "fit.csv", "p.vtu", "domain.vtu", "figure.png", "notes.txt"}
    assert {path.name for path in tmp_path.iterdir()} == {*names, "report.html"}


@pytest.mark.parametrize("name", ["result_v1_field", "result_v1_shape"])
def test_results_saved_in_format_1_still_open(name):
    expected = json.loads((FIXTURES / "results_v1_values.json").read_text())[name]
    loaded = fs.load_result(FIXTURES / name)
    assert loaded.p([0, 0.3, -0.7], [0, 0.1, 0.2]) == pytest.approx(expected["p"], abs=1e-12)
    assert loaded.q([0.1, 0.5, 0.9]) == pytest.approx(expected["q"], abs=1e-12)
    assert loaded.energy == pytest.approx(expected["energy"], rel=1e-9)
    assert loaded.level_intervals.shape == (len(loaded.q.levels), 2)


def test_results_from_other_rigs_come_back(tmp_path):
    walls = {"right": fs.Convective(2), "top": fs.Insulated()}
    model = fs.HeatModel(fs.rectangle(1, 1, h=0.15), walls=walls, initial=5, axisymmetric=True)
    sensors = [fs.Sensor((0.2, 0.8), "temperature", "core", 0.02), (1, 0.5)]
    for p in fs.Spot((0, 0.6)), fs.OnWall(lambda x, y: y > 0.999), [fs.Spot((0.5, 0.5)), 1]:
        data = model.measure(p, 1, sensors, TIMES).with_noise(0, absolute=0.002)
        result = quietly(fs.recover, model, data, p=p)
        result.save(tmp_path)
        loaded = fs.load_result(tmp_path)
        assert str(loaded) == str(result) and loaded.data.instruments == data.instruments
        assert loaded.peak == pytest.approx(result.peak) and loaded.energy == result.energy
        assert loaded.power_band(0.5) == result.power_band(0.5)
        assert sorted(loaded._body.walls) == sorted(result._body.walls)


def test_a_result_saved_in_format_2_still_opens():
    loaded = fs.load_result(FIXTURES / "result_v2_wall")
    assert loaded.p == fs.OnWall("top") and loaded.data.sign == "outward"
    assert loaded.data.instruments[0] == fs.Sensor((0.2, 0.8), "temperature", "core", 0.02)
    assert loaded.power([0.2, 0.8]) == pytest.approx([2 * np.pi, np.pi], rel=0.02)


def test_spots_in_a_solid_saved_in_format_2_still_open():
    loaded = fs.load_result(FIXTURES / "result_v2_spots")
    assert loaded.domain.volume == pytest.approx(1) and "column 'a'" in loaded.data.account
    assert loaded["spot 1"].peak == pytest.approx([0.4, 0.5, 0.6], abs=0.03)
    assert (
        loaded.power([0.1, 0.4]) == pytest.approx([2, 1], rel=0.03) and loaded.rig.kind == "stated"
    )


def test_draws_saved_in_format_3_still_open():
    loaded = fs.load_result(FIXTURES / "result_v3_spots")
    assert loaded.draws.energy == pytest.approx(sum(spot.draws.energy for spot in loaded))
    assert np.median(loaded[0].draws.peak, axis=0) == pytest.approx([0.5, 0.4], abs=0.02)
    assert np.median(loaded.draws.power([0.1, 0.8]), axis=0) == pytest.approx([2, 1], rel=0.05)
    assert {each.name: each.log_odds for each in loaded.alternatives}["no source"] < -100


def test_damaged_draws_and_other_peoples_draws(tmp_path, result):
    folder = shutil.copytree(FIXTURES / "result_v3_spots", tmp_path / "copy")
    (folder / "draws.npz").write_bytes((folder / "draws.npz").read_bytes()[:999])
    with pytest.raises(ValueError, match="damaged"):
        fs.load_result(folder)
    folder = shutil.copytree(FIXTURES / "result_v2_wall", tmp_path / "older")
    (folder / "draws.npz").write_text("mine")
    with pytest.raises(ValueError, match="holds draws.npz"):
        result.save(folder)


@pytest.mark.parametrize("killed", [False, True])
def test_a_save_that_stops_at_any_point_leaves_the_earlier_result(tmp_path, monkeypatch, killed):
    earlier = fs.load_result(FIXTURES / "result_v1_shape")
    later = replace(fs.load_result(FIXTURES / "result_v1_field"), warnings=("later",))
    monkeypatch.setattr(fs.Reconstruction, "plot", lambda _, path: path.write_bytes(b""))
    earlier.save(tmp_path)
    move = os.replace
    for fatal in itertools.count():
        calls = itertools.count()

        def failing(*paths, calls=calls, fatal=fatal):
            number = next(calls)
            if number == fatal or (killed and number > fatal):  # once killed, it cannot tidy up
                raise OSError("disk full")
            move(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(folders.os, "replace", failing)
            try:
                later.save(tmp_path)
                break
            except OSError:
                assert_same(fs.load_result(tmp_path), earlier)
        if killed:
            earlier.save(tmp_path)
    assert fatal > 10
    assert_same(fs.load_result(tmp_path), later)
    assert not list(tmp_path.glob(".*"))


def test_other_peoples_files_are_not_overwritten(tmp_path, result):
    (tmp_path / "q.csv").write_text("mine")
    with pytest.raises(ValueError, match="not from a saved result"):
        result.save(tmp_path)
    assert (tmp_path / "q.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("summary.json", lambda text: text.replace('"version": 1', '"version": 99'), "Upgrade"),
        ("summary.json", lambda text: text[:100], "damaged"),
        ("summary.json", lambda text: text.replace('"q":', '"x":'), "damaged"),
        ("fit.csv", lambda text: "\n".join(text.splitlines()[:50]), "damaged"),
        ("p.vtu", lambda text: text[:900], "damaged"),
    ],
)
def test_damage_is_reported(tmp_path, name, change, message):
    folder = shutil.copytree(FIXTURES / "result_v1_field", tmp_path / "copy")
    (folder / name).write_text(change((folder / name).read_text()))
    with pytest.raises(ValueError, match=message):
        fs.load_result(folder)


@pytest.mark.skipif(os.name == "nt", reason="POSIX permissions and folder syncing")
def test_saving_again_keeps_modes_clears_leftovers_and_syncs(tmp_path, monkeypatch):
    result = fs.load_result(FIXTURES / "result_v1_shape")
    result.save(tmp_path)
    (tmp_path / "q.csv").chmod(0o600)
    (tmp_path / ".saving-killed" / "new").mkdir(parents=True)
    synced, sync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append(os.fstat(fd).st_ino) or sync(fd))
    result.save(tmp_path)
    assert (tmp_path / "q.csv").stat().st_mode & 0o777 == 0o600
    assert not list(tmp_path.glob(".*")) and synced[-1] == tmp_path.stat().st_ino


def test_what_a_killed_write_leaves_goes_with_the_next(tmp_path, noisy):
    script = "import os, sys; from fem_source._base.atomic import replacing\n"
    script += "with replacing(sys.argv[1]) as scratch: scratch.write_text('half'); os._exit(0)"
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"], check=True)
    assert len(list(tmp_path.iterdir())) == 1
    noisy.write(tmp_path / "a.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
