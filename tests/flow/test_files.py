"""Flows in tables, rig files, saved results and the command."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import fem_source as fs
from fem_source._forward.wording import of_solutes

WELLS = [fs.Sensor((1, 1), "concentration", "A"), fs.Sensor((2, 1), "concentration", "B")]
COLUMN = """
shape = { kind = "rod", lengths = 30 }
sensors = [{ name = "power", at = 10 }, { name = "B", at = 20 }]
[flow]
heads = { left = 1, right = 0 }
conductivity = 24
[transport]
dispersivity = 0.2
porosity = 0.4
[recovery]
known = { inlet = "left" }
"""


def read(tmp_path, text, sensors=WELLS, **options):
    (tmp_path / "wells.csv").write_text(text, encoding="utf-8")
    return fs.read_table(tmp_path / "wells.csv", sensors, **options)


@pytest.mark.parametrize(
    "text",
    [
        "t,A,B\n10,<0.01,<0.02\n20,0.5,\n30,0.7,0.1\n",
        "t;A;B\n10;< 0,01;≤0,02\n20;0,5;\n30;0,7;0,1\n",
        "t,well,c\n10,A,<0.01\n10,B,<=2e-2\n20,A,0.5\n30,A,0.7\n30,B,0.1\n",
    ],
)
def test_a_detection_limit_is_neither_a_value_nor_missing(tmp_path, text):
    data = read(tmp_path, text)
    np.testing.assert_equal(data.values, [[np.nan, np.nan], [0.5, np.nan], [0.7, 0.1]])
    np.testing.assert_equal(data.below, [[0.01, 0.02], [np.nan, np.nan], [np.nan, np.nan]])
    assert "1 below a detection limit, 1 missing" in " ".join(str(data).split())
    data.write(tmp_path / "again.csv")
    np.testing.assert_equal(fs.read_table(tmp_path / "again.csv", WELLS).below, data.below)


def test_what_is_no_detection_limit(tmp_path):
    thermometer = [fs.Sensor((1, 1), "temperature")]
    with pytest.raises(ValueError, match="line 3.*missing='<5'"):
        read(tmp_path, "t,T\n1,20\n2,<5\n3,21\n", thermometer)
    assert np.isnan(read(tmp_path, "t,T\n1,20\n2,<5\n3,21\n", thermometer, missing="<5").values[1])
    with pytest.raises(ValueError, match="line 2"):
        read(tmp_path, "t,A,B\n<1,1,2\n2,3,4\n3,4,5\n")
    with pytest.raises(ValueError, match="above zero"):
        read(tmp_path, "t,A,B\n1,<0,2\n2,3,4\n3,4,5\n")


def test_dates_become_the_models_days(tmp_path):
    text = "date,A,B\n2020-02-01,1,2\n2020-03-15,3,4\n2020-06-20,2,1\n"
    data = read(tmp_path, text, times_in="d", start="2020-01-01")
    assert data.times.tolist() == [31, 74, 171] and "from 31 to 171 d" in str(data)
    assert read(tmp_path, "t,A,B\n1,1,2\n2,3,4\n", times_in="d").times.tolist() == [1, 2]


def test_one_row_is_a_snapshot(tmp_path):
    assert read(tmp_path, "t,A,B\n300,0.2,<0.1\n").values.shape == (1, 2)


def test_users_names_are_not_reworded():
    text = "Sensor power jumped. The sensors' power is off; see check_sensors."
    assert (
        of_solutes(text)
        == "Well release rate jumped. The wells' release rate is off; see check_sensors."
    )
    assert of_solutes("Sensor rig power jumped", ["rig power"]) == "Well rig power jumped"


@pytest.mark.filterwarnings("ignore::fem_source.TrustWarning")
def test_from_a_rig_file_to_a_saved_answer(run):
    Path("column.toml").write_text(COLUMN)
    assert (
        run("simulate column.toml --inlet left --step 2,3 --end 20 --noise 0.01 --out c.csv")[0]
        == 0
    )
    rig = fs.load_rig("column.toml", "c.csv")
    rig.data.with_detection_limit(0.01).write("c.csv")
    facts = json.loads(run("recover column.toml c.csv --out answer --json")[1])
    assert facts["q"]["levels"] == pytest.approx([3], rel=0.01)
    assert facts["energy"] == pytest.approx(0.8 * 3 * 18, rel=0.02)
    saved = fs.load_result("answer")
    assert saved.p == fs.Inlet("left") and saved.out_of_sight == facts["out_of_sight"] is not None
    np.testing.assert_equal(saved.data.below, fs.load_rig("column.toml", "c.csv").data.below)
    assert np.isfinite(saved.data.below).any() and "concentration in" in str(saved)
    labels = [text.get_text() for text in saved.plot("again.png").axes[-1].get_legend().texts]
    assert "flow" in labels and "open boundary" in labels


def test_the_template_is_a_site_to_place_wells_in(run):
    assert run("init aquifer")[0] == 0
    text = Path("rig.toml").read_text().replace("height = 250", "height = 250, h = 14")
    Path("rig.toml").write_text(text)
    code, out, _ = run("sensors rig.toml --count 2 --within 50,100,150,150 --plot wells.png")
    assert code == 0 and out.count("--well") == 2 and re.search(r"leak in (9[5-9]|100)%", out)
    assert "dispersivity (10, 1)" in run("inspect rig.toml --plot site.png")[1]


def test_a_flow_of_heat_from_a_flag(run):
    Path("pipe.toml").write_text(
        'shape = { kind = "rod", lengths = 1 }\n[materials]\nconductivity = 0.02'
    )
    flags = "--velocity 1 --thermometer 0.5 --inlet left --end 1 --out t.csv"
    assert run(f"simulate pipe.toml {flags}")[0] == 0
    assert np.loadtxt("t.csv", delimiter=",", skiprows=1)[[20, 99], 1] == pytest.approx(
        [0, 1], abs=0.01
    )


@pytest.mark.parametrize(
    "old, new, words",
    [
        ("conductivity = 24", "", "lacks the key 'conductivity'"),
        ("conductivity = 24", "velocity = 2", "either a velocity, or heads"),
        ("porosity = 0.4", "", "needs the porosity"),
        ("porosity = 0.4", 'porosity = "40%"', "without quotes or unit"),
        ("dispersivity =", "dispersion =", "Did you mean 'dispersivity'"),
        ("[recovery]", "[materials]\ncapacity = 2\n[recovery]", "is for heat"),
        ('inlet = "left"', 'inlet = "right"', "Nothing flows in"),
        ('inlet = "left"', 'wall = "left", held = true', "has one of"),
    ],
)
def test_mistakes_in_a_rig_file(tmp_path, old, new, words):
    (tmp_path / "rig.toml").write_text(COLUMN.replace(old, new))
    with pytest.raises(ValueError, match=words):
        fs.load_rig(tmp_path / "rig.toml")


def test_the_demo(run):
    facts = json.loads(run("demo plume --out demo --json")[1])
    assert len(facts["sources"]) == 1 and facts["errors"]["energy_error"] < 0.1
    assert fs.load_result("demo")[0].in_region((0, 0))


def test_a_column_saved_in_format_3_still_opens():
    result = fs.load_result(Path(__file__).parents[1] / "data/result_v3_column")
    assert result.p == fs.Inlet("left") and result.q.levels == pytest.approx([2, 0], abs=0.01)
    assert np.isfinite(result.data.below).sum() == 40
    assert "has not reached a well" in result.out_of_sight and "storage" in str(result.rig)
