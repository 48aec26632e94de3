"""Several sources. The data come from a series solution, or from another mesh and order."""

import json
from pathlib import Path

import numpy as np
import pytest

import fem_source as fs
from examples.problems import ELLIPSE, THREE_SPOTS, thermometers
from tests.helpers import TIMES, holds, quietly

EXACT = fs.Tolerances()
SENSORS = thermometers((0.2, 0.2), (1.3, 0.15), (0.8, 0.9), (0.15, 0.8), (1.4, 0.75))
A, B = fs.Spot((0.5, 0.4)), fs.Spot((1.1, 0.6), 0.06)
QA, QB = fs.Steps([0, 0.5], [2, 0]), fs.Steps([0.25], [1])


def slab(h, order):
    return fs.HeatModel(fs.rectangle(1.5, 1, h=h), order=order, walls=fs.Convective(3))


@pytest.fixture(scope="module")
def model():
    return slab(0.06, 2)


@pytest.fixture(scope="module")
def measured():
    rig = slab(0.08, 3)
    return lambda p, q: rig.measure(p, q, SENSORS, TIMES).with_noise(0.005, absolute=2e-4)


@pytest.fixture(scope="module")
def two(model, measured):
    return fs.recover_spots(model, measured([A, B], [QA, QB]), tolerances=EXACT)


def test_the_rig_demo_finds_the_three_heaters(run):
    code, out, _ = run("demo rig --out answer --json")
    facts, found = json.loads(out), fs.load_result("answer")
    assert code == 0 and facts["warnings"] == [] and found.names == ["spot 1", "spot 2", "spot 3"]
    assert facts["errors"]["miss"] < 1e-3 and facts["errors"]["energy_error"] < 0.03
    for spot, q in zip(found, THREE_SPOTS.q):
        assert spot.q.starts == pytest.approx(q.starts, abs=8)


def test_each_spot_has_its_region_width_and_history(two):
    assert len(two) == 2 and two["spot 2"] is two[1] and "spot 1" in two
    for spot, p, q, energy in zip(two, (A, B), (QA, QB), (1, 0.75)):
        assert spot.in_region(p.centre) and not spot.in_region(np.add(p.centre, 0.02))
        assert holds(spot.width_interval, p.width) and holds(spot.start_intervals, q.starts)
        assert spot.energy == pytest.approx(energy, rel=0.01)
    assert two.power([0.1, 0.4, 0.8]) == pytest.approx([2, 3, 1], abs=0.02)
    assert "under" in str(two)
    with pytest.raises(KeyError, match="spot 1, spot 2"):
        two["heater"]


def test_a_sink_beside_a_source_on_an_imperfect_rig(model, measured):
    data = measured([A, B], [QA, fs.Steps([0.25], [-0.6])])
    data = data.with_values(data.values * [1.03, 0.98, 1, 0.97, 1.02] + [0.01, 0, -0.01, 0, 0.02])
    source, sink = quietly(fs.recover_spots, model, data, tolerances=fs.Tolerances(gain=0.03))
    assert source.in_region(A.centre) and sink.in_region(B.centre)
    assert holds(sink.energy_interval, -0.45)


def test_a_continuous_history_among_steps(model, measured):
    wave = lambda t: 1 + 0.8 * np.sin(9 * t)
    found = fs.recover_histories(
        model, measured([A, B], [QA, wave]), {"a": A, "b": B}, tolerances=EXACT
    )
    assert isinstance(found["a"].q, fs.Steps) and not isinstance(found["b"].q, fs.Steps)
    assert found["b"].errors(B, wave)["q_relative"] < 0.03


def test_noise_and_drift_are_no_spot(model, tmp_path):
    values = np.random.default_rng(0).normal(size=(100, 5)) + np.outer(TIMES, [1, -2, 0, 3, 1])
    with pytest.warns(fs.TrustWarning, match="No source found"):
        found = fs.recover_spots(model, fs.Readings(TIMES, SENSORS, values), tolerances=EXACT)
    found.save(tmp_path)
    assert len(found) == 0 == len(fs.load_result(tmp_path)) and found.energy == 0


@pytest.mark.parametrize(
    ("p", "q", "count", "words"),
    [
        ([fs.Spot((0.75, 0.5), 0.25)], [QA], None, "not compact"),
        ([A], [QA], 2, "do not need spot|cannot be told apart"),
        ([A, B], [QA, fs.Steps([0.25], [0.03])], 1, "One more spot"),
        ([A, B], [QA, QB], 1, "a source that was not allowed for"),
    ],
)
def test_doubts_about_spots(model, measured, p, q, count, words):
    found = quietly(fs.recover_spots, model, measured(p, q), count, tolerances=EXACT)
    assert any(part in " ".join(found.warnings) for part in words.split("|"))
    assert count in (None, len(found))


def test_recover_points_to_spots_when_one_product_does_not_fit(model, two):
    assert "recover_spots" in " ".join(
        quietly(fs.recover, model, two.data, tolerances=EXACT).warnings
    )


def test_recover_copes_with_a_small_spot_near_a_wall(ellipse, tmp_path):
    p, rig = fs.Spot((1.1, 0), 0.06), ELLIPSE.model(0.08, order=3)
    data = rig.measure(p, ELLIPSE.q, ELLIPSE.sensors, TIMES).with_noise(0.005)
    result = fs.recover(ellipse, data, tolerances=EXACT)
    assert result.errors(p, ELLIPSE.q)["p"] < 0.1 and result.in_region(p.centre)
    result.save(tmp_path)
    assert (fs.load_result(tmp_path).peak == result.peak).all()


@pytest.mark.parametrize("nonnegative", [False, True])
def test_known_sources_with_an_idle_one(model, measured, nonnegative, tmp_path):
    wall, patch = (
        fs.OnWall("bottom"),
        lambda x, y: np.exp(-((x - 0.4) ** 2 + (y - 0.7) ** 2) / 0.02),
    )
    data = measured([A, wall, patch], [QA, QB, fs.Steps([0.6], [20])])
    sources = {"=a": A, "idle": B, "wall": wall, "patch": patch}
    found = fs.recover_histories(model, data, sources, nonnegative=nonnegative, tolerances=EXACT)
    assert found.names == list(sources) and [source.found for source in found] == [1, 0, 1, 1]
    assert [source.energy for source in found] == pytest.approx([1, 0, 1.125, 0.5], abs=0.02)
    assert 0 < found["idle"].energy_interval[1] < 0.05 and "off;" in str(found)
    assert not nonnegative or min(source.q.levels.min() for source in found) >= 0
    found.save(tmp_path)
    assert str(fs.load_result(tmp_path)) == str(found)
    assert "\n=a" not in (tmp_path / "q.csv").read_text()


def test_sources_that_the_sensors_cannot_separate(model, measured):
    twins = {"left": A, "right": fs.Spot((0.5002, 0.4), 0.02), "far": B}
    with pytest.warns(fs.TrustWarning, match="cannot separate left from right"):
        found = fs.recover_histories(model, measured(A, QB), twins, tolerances=EXACT)
    assert found.energy == pytest.approx(0.75, rel=0.01) and len(found.warnings) == 1


@pytest.mark.parametrize("method", [fs.recover, fs.recover_shape, fs.recover_spots])
def test_a_small_area_of_a_large_domain(method):
    h = lambda size: lambda x, y: np.maximum(size, 0.4 * (np.hypot(x, y) - 0.7))
    model, rig = fs.HeatModel(fs.disc(30, h=h(0.1))), fs.HeatModel(fs.disc(30, h=h(0.15)), order=3)
    sensors = thermometers((0.7, 0.1), (-0.5, 0.5), (-0.3, -0.6), (0.4, -0.6))
    p = fs.StarShape((0.1, 0.05), 0.25)
    data = rig.measure(p, QA, sensors, TIMES[::2]).with_noise(0.005)
    found = quietly(method, model, data, within=lambda x, y: np.hypot(x, y) < 0.8, tolerances=EXACT)
    source = found[0] if method is fs.recover_spots else found
    assert source.peak == pytest.approx(p.centre, abs=0.08)
    assert source.energy == pytest.approx(p.area, rel=0.05)
    assert method is fs.recover_spots or source.p(1, 0) == 0


def test_bad_input(model, two):
    for words, call in {
        "within is empty": lambda: fs.recover(model, two.data, within=lambda x, y: x > 9),
        "region": lambda: fs.recover_spots(model, two.data, within="copper"),
        "at most 10 spot": lambda: fs.recover_spots(model, two.data, 11),
        "a and b are the same": lambda: fs.recover_histories(model, two.data, {"a": 1, "b": 2}),
        "as a dict": lambda: fs.recover_histories(model, two.data, [A]),
    }.items():
        with pytest.raises(ValueError, match=words):
            call()


def test_a_study_of_several_sources(model, two, tmp_path):
    options = {"tolerances": EXACT}
    cases = [
        fs.Case(model, two.data, [A, B], [QA, QB], method=method, options={**options, **more})
        for method, more in (("spots", {}), ("histories", {"sources": {"a": A, "b": B}}))
    ]
    study = fs.run_study(cases, workers=1)
    assert list(study.table.sources) == [2, 2] and study.table.energy_error.max() < 0.01
    assert study.table.miss[0] < 0.01 and study.plot(tmp_path / "study.png").axes


def test_the_command_and_the_rig_file(run, two):
    two.data.write("log.csv")
    sensors = "".join(f'[[sensors]]\nat = {list(s.at)}\nkind = "temperature"\n' for s in SENSORS)
    Path("rig.toml").write_text(
        'shape = {kind = "rectangle", width = 1.5, height = 1, h = 0.07}\n'
        'walls = {"*" = {kind = "convective", h = 3}}\n'
        f"{sensors}[tolerances]\n[recovery.sources]\n"
        "a = {spot = [0.5, 0.4]}\nb = {spot = [1.1, 0.6], width = 0.06}\n"
    )
    facts = json.loads(run("recover rig.toml log.csv --out answer --json")[1])
    assert [source["energy"] for source in facts["sources"]] == pytest.approx([1, 0.75], rel=0.01)
    assert "only one of" in run("recover rig.toml log.csv --out answer --spots")[2]
    Path("rig.toml").write_text(Path("rig.toml").read_text().split("[recovery")[0])
    out = run("recover rig.toml log.csv --out answer --spots 2 --within 0.2,0.1,1.4,0.9")[1]
    assert "2 source(s) recovered" in out
    assert (
        "does not go with --known"
        in run("recover rig.toml log.csv --out b --spots --known uniform")[2]
    )
