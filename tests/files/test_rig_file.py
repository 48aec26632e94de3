import json
from pathlib import Path

import numpy as np
import pytest

import fem_source as fs
from examples.problems import PLATE_SPOT
from tests.cli.test_cli import PLATE

RIG = """\
initial = 20
[shape]
kind = "rectangle"
width = 0.2
height = 0.12
h = 0.008
[materials]
conductivity = 45
capacity = 3.6e6
reaction = 4000
[walls]
right = { kind = "convective", h = 400, ambient = "air" }
top = { kind = "convective", h = 60 }
bottom = "insulated"
[[sensors]]
name = "T_top"
at = [0.15, 0.12]
kind = "temperature"
[[sensors]]
name = "=gauge"
at = [0, 0.07]
[table]
sign = "outward"
[recovery]
known = { spot = [0.12, 0.07], width = 0.009 }
"""


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The columns are not in the sensors' order."""
    monkeypatch.chdir(tmp_path)
    table = PLATE_SPOT.data().with_noise(0.005)
    rows = np.column_stack(
        [-table.values[:, 3], 20 + 0 * table.times, 20 + table.values[:, 1], table.times]
    )
    np.savetxt(
        "log.csv",
        rows,
        delimiter=",",
        header="=gauge,air,T_top [°C],time",
        comments="",
        encoding="utf-8",
    )
    Path("rig.toml").write_text(RIG)


def test_a_rig_gives_its_model_sensors_and_data(files):
    rig = fs.load_rig("rig.toml", "log.csv")
    assert rig.sensors == [
        fs.Sensor((0.15, 0.12), "temperature", "T_top"),
        fs.Sensor((0, 0.07), name="=gauge"),
    ]
    made = rig.model.measure(rig.options["p"], PLATE_SPOT.q, rig.sensors, rig.data.times)
    assert made.values == pytest.approx(rig.data.values, rel=0.006, abs=0.05)
    made.write("again.csv", sign="outward")
    assert (
        fs.read_table("again.csv", rig.sensors[::-1], "outward").values[:, ::-1] == made.values
    ).all()
    with pytest.raises(ValueError, match="no column is called 'TC7'.*'air'"):
        fs.read_table("log.csv", fs.Sensor((0, 0), name="TC7"))
    with pytest.raises(ValueError, match="table is needed"):
        fs.load_rig("rig.toml")


def test_the_command_takes_a_rig_and_the_result_keeps_it(files, run):
    code, out, _ = run("recover rig.toml log.csv --out answer --json")
    assert code == 0 and json.loads(out)["power"] == pytest.approx([2000, 0, 1000], abs=15)
    assert Path("answer/rig-copy.toml").read_text() == RIG
    saved = fs.load_result("answer")
    labels = {axes.get_ylabel(): axes for axes in saved.plot("figure.png").axes}
    assert labels["outward flux"].lines[0].get_ydata().max() > 0
    assert labels["temperature"].get_legend().get_texts()[0].get_text() == "T_top"
    saved.save("copy")
    assert Path("copy/rig-copy.toml").read_text() == RIG
    assert run("sensors rig.toml --modes 5")[1].startswith(
        "--thermometer T_top=0.15,0.12 --sensor =gauge=0,0.07"
    )


def test_flags_override_the_rig(files, run):
    walls = "--wall right=insulated --wall top=insulated --wall insulated --reaction 0"
    line = f"simulate rig.toml {walls} --capacity 1e3 --thermometer 0,0 --power-spot 0.1,0.1,0"
    assert run(f"{line} --step 0,24 --step 1,0 --end 9 --samples 3 --out a.csv")[0] == 0
    assert np.loadtxt("a.csv", delimiter=",", skiprows=1)[-1, 1] == pytest.approx(21)
    assert "--wall" in run("simulate rig.toml --on-wall bottom --end 1 --out b.csv")[2]
    run("recover rig.toml log.csv --order 3 --out answer")
    assert "'--order', '3'" in Path("answer/rig-copy.toml").read_text()


def test_init_writes_a_rig_with_the_meshes_own_tags(run):
    assert run(f"init {PLATE} --out rigs/plate.toml")[0] == 0
    path = Path("rigs/plate.toml")
    assert (
        fs.load_rig(path).sensors == [] and "there already" in run(f"init {PLATE} --out {path}")[2]
    )
    text = path.read_text()
    for start in "hole =", "[materials.brass]", "conductivity = 1\n", "[[sensors]]", "at =":
        assert f"# {start}" in text
    text = text.replace("# hole =", "hole =").replace(
        "# [materials.brass]\n# conductivity = 1", "[materials.brass]\nconductivity = 3"
    )
    path.write_text(text, encoding="utf-16")
    rig = fs.load_rig(path)
    same = fs.HeatModel(rig.domain, {"steel": 1, "brass": 3}, walls={"hole": fs.Insulated()})
    read = lambda model: model.measure(1, 1, [(0, 0.06)], [1e-3]).values
    assert read(rig.model) == read(same)


def test_a_walls_own_log_must_say_when_it_starts(files):
    Path("air.csv").write_text("time,air\n2026-01-05 10:00:00,20\n2026-01-05 11:00:00,26\n")
    own = 'ambient = { file = "air.csv", column = "air" }'
    Path("rig.toml").write_text(RIG.replace('ambient = "air"', own))
    with pytest.raises(ValueError, match="needs its own start"):
        fs.load_rig("rig.toml")
    started = own.replace(" }", ", start = 2026-01-05 10:30:00 }")
    Path("rig.toml").write_text(RIG.replace('ambient = "air"', started))
    flux = fs.load_rig("rig.toml").model.measure(0, 0, [(0.2, 0.06)], [1e-3]).values.item()
    assert flux == pytest.approx(400 * 3, rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("conductivity", "conductivty", "unknown key 'conductivty'. Did you mean 'conductivity'"),
        ("[walls]", "[wall]", "Did you mean 'walls'"),
        ("ambient =", "ambiant =", "Did you mean 'ambient'"),
        ('"insulated"', '"insulating"', "Did you mean 'insulated'"),
        ("name =", "nam =", "sensor 1 has the unknown key 'nam'. Did you mean 'name'"),
        ("h = 0.008", "order = 3", "belongs at the top"),
        (", h = 60", "", "lacks the key 'h'"),
        ("h = 60", "h = -60", "h must be zero or a positive"),
        ("initial = 20", "version = 9", "Upgrade"),
        ("initial = 20", 'axisymmetric = "false"', "true or false"),
        ("initial = 20", 'mesh = "a.msh"', "not both"),
        ("= 45", "= 4,5", "not valid TOML.*line 8"),
        ("top =", "lid =", "no boundary 'lid'"),
        ("[0, 0.07]", "[0.1, 0]", "insulated wall"),
    ],
)
def test_mistakes_name_the_file_and_the_remedy(files, old, new, message):
    Path("rig.toml").write_text(RIG.replace(old, new))
    with pytest.raises(ValueError, match=f"^rig.toml: .*{message}"):
        fs.load_rig("rig.toml", "log.csv")
