"""Recoveries in a solid. The data come from a series solution, or from another mesh and order."""

import json
from pathlib import Path

import numpy as np
import pygmsh
import pytest

import fem_source as fs
from examples.problems import BRICK, write_step
from tests.helpers import quietly

EXACT, TIMES = fs.Tolerances(), np.arange(10, 801, 10)


@pytest.fixture(scope="module")
def model():
    return BRICK.model(fs.box(0.1, 0.07, 0.05, h=0.009))


@pytest.fixture(scope="module")
def rig():
    return BRICK.model(fs.box(0.1, 0.07, 0.05, h=0.014), order=3)


def test_the_bricks_spot_through_the_command(run):
    BRICK.data(every=2).with_noise(0.005).write("log.csv")
    sensors = "".join(f'[[sensors]]\nat = {list(s.at)}\nkind = "{s.kind}"\n' for s in BRICK.sensors)
    Path("rig.toml").write_text(
        'shape = {kind = "box", width = 0.1, depth = 0.07, height = 0.05}\n'
        "materials = {conductivity = 15, capacity = 3.9e6}\n"
        'walls = {bottom = "held", front = "insulated", "*" = {kind = "convective", h = 25}}\n'
        + sensors
    )
    facts = json.loads(
        run("recover rig.toml log.csv --spots --within 0.02,0,0,0.1,0.07,0.05 --out a --json")[1]
    )
    found = fs.load_result("a")
    errors = found.errors([BRICK.p], [BRICK.q])
    assert len(found) == 1 and errors["miss"] < 1e-3 and errors["energy_error"] < 0.03
    assert facts["warnings"] == [] and found[0].in_region(BRICK.p.centre)
    assert found[0].region.shape[1] == 3 and "depth" not in str(found)


def test_a_field(model, rig, tmp_path):
    p = lambda x, y, z: 1e5 * np.exp(-((x - 0.04) ** 2 + (y - 0.03) ** 2 + (z - 0.03) ** 2) / 8e-4)
    data = rig.measure(p, BRICK.q, BRICK.sensors, TIMES).with_noise(0.005)
    result = quietly(fs.recover, model, data, tolerances=EXACT)
    assert result.errors(p, BRICK.q)["p"] < 0.25 and result.q.starts == pytest.approx(
        BRICK.q.starts, abs=4
    )
    result.save(tmp_path)
    assert fs.load_result(tmp_path).p(0.04, 0.03, 0.03) == result.p(0.04, 0.03, 0.03)


def test_calibration_and_known_sources(model, rig):
    moved = [fs.Sensor((0.032, 0.019, 0.05), "temperature"), *BRICK.sensors[1:]]
    run = lambda p, q: fs.Readings(
        TIMES, BRICK.sensors, rig.measure(p, q, moved, TIMES).values
    ).with_noise(0.002)
    known = quietly(
        fs.calibrate,
        model,
        run(BRICK.p, BRICK.q),
        BRICK.p,
        BRICK.q,
        fs.Tolerances(position=[0.002] + [0] * 5),
    )
    shifts = np.array([value for value, _, _ in known.fitted.values()])
    truth = np.subtract(moved[0].at, BRICK.sensors[0].at)
    assert np.linalg.norm(shifts) == pytest.approx(np.linalg.norm(truth), rel=0.15)
    parts, q = {"chip": BRICK.p, "lamp": fs.OnWall("top")}, [BRICK.q, fs.Steps([300], [2000])]
    found = quietly(
        fs.recover_histories, model, run(list(parts.values()), q), parts, tolerances=known
    )
    assert found.errors(list(parts.values()), q)["energy_error"] < 0.02
    assert found["lamp"].q.starts == pytest.approx([300], abs=1.5)


@pytest.mark.parametrize("kind", ["flux", "temperature"])
def test_placing_sensors_on_faces(model, kind, tmp_path):
    sensors = fs.place_sensors(model, 3, 6, kind=kind, boundaries=["top", "left", "bottom"])
    report = fs.check_sensors(model, sensors, 6, times=TIMES, noise=0.01)
    x, _, z = report.sensors.T
    assert (
        report.visibility.min() > 0.29
        and (np.isclose(x, 0) | np.isclose(z % 0.05, 0) | np.isclose(z, 0.05)).all()
    )
    noisier = fs.check_sensors(model, sensors, 6, times=TIMES, noise=0.02)
    assert noisier.spot_radius(0.05, 0.03, 0.03) > 1.5 * report.spot_radius(0.05, 0.03, 0.03) > 0
    report.plot(tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_other_commands_take_a_step_file(run):
    with pygmsh.occ.Geometry() as geometry:
        geometry.add_box([0, 0, 0], [1000, 800, 600])
        write_step(geometry, Path("part.step"))
    assert run("init part.step")[0] == 0
    Path("rig.toml").write_text(
        Path("rig.toml").read_text().replace('unit = "m"', 'unit = "m", h = 0.2')
    )
    assert "volume       0.48" in run("inspect rig.toml")[1]
    flags = run("sensors rig.toml --count 2 --modes 3")[1].splitlines()[0]
    assert flags.count(",") == 4
    assert (
        run(f"simulate rig.toml {flags} --spot 0.5,0.4,0.3,0.2 --end 0.1 --samples 9 --out a.csv")[
            0
        ]
        == 0
    )
    assert fs.read_table("a.csv", None).values.max() < 0
