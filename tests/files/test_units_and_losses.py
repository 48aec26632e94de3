"""Meshes, tables and rig files from which something could be lost, or read in the wrong unit."""

import json
import shutil
from pathlib import Path

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fem_source as fs
from fem_source._geometry.blocks import all_cell_types
from tests.helpers import quietly

FAULTS = Path(__file__).parents[1] / "data/faults"
SECONDS = 10.0 * np.arange(12)
BOTH = np.column_stack([20 + 0.037 * SECONDS, 30 + 0.021 * SECONDS])
# Each one's corners, its edges in VTK's order, and its volume.
SOLIDS = {
    "wedge15": (
        [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1)],
        "01 12 20 34 45 53 03 14 25",
        1 / 2,
    ),
    "pyramid13": (
        [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0.5, 0.5, 1)],
        "01 12 23 30 04 14 24 34",
        1 / 3,
    ),
}


@pytest.fixture
def here(run):
    for name in "plate.toml", "celsius.csv", "fahrenheit.csv":
        shutil.copy(FAULTS / name, name)


def energy(line, run):
    code, out, errors = run(f"recover {line} --known uniform --out answer --json")
    assert code == 0, errors
    return json.loads(out)["energy"], errors


@pytest.mark.parametrize("suffix", ["msh", "vtk", "vtu", "xdmf", "med", "bdf", "e"])
@pytest.mark.parametrize("kind", SOLIDS)
def test_second_order_wedges_and_pyramids(kind, suffix, tmp_path):
    corners, edges, volume = SOLIDS[kind]
    points = np.vstack(
        [corners, *(np.mean([corners[int(i)] for i in e], 0) for e in edges.split())]
    )
    points[len(corners), 1] -= 0.05  # the first edge bulges
    path, nodes = tmp_path / f"cell.{suffix}", np.arange(len(points))
    if suffix == "bdf":
        grids = [f"GRID,{k + 1},,{x},{y},{z}" for k, (x, y, z) in enumerate(points)]
        card = {"wedge15": "CPENTA", "pyramid13": "CPYRAM"}[kind]
        path.write_text("\n".join([*grids, f"{card},1,1,{','.join(map(str, nodes + 1))}\n"]))
    elif suffix == "e":
        with netCDF4.Dataset(path, "w") as file:
            for name, size in ("axes", 3), ("nodes", len(nodes)), ("cells", 1):
                file.createDimension(name, size)
            file.createVariable("coord", "f8", ("axes", "nodes"))[:] = points.T
            cells = file.createVariable("connect1", "i4", ("cells", "nodes"))
            cells[:], cells.elem_type = nodes[None] + 1, kind.upper()
    else:
        with all_cell_types():
            options = {"msh": {"file_format": "gmsh22"}}
            meshio.Mesh(points, [(kind, nodes[None])]).write(path, **options.get(suffix, {}))
    assert volume + 0.005 < fs.read_mesh(path).volume < volume + 0.03
    assert kind not in meshio._mesh.topological_dimension


@pytest.mark.parametrize(("name", "volume"), [("wedge15.inp", 0.5), ("padded_offsets.vtu", 1 / 6)])
def test_ordinary_solids(name, volume):
    assert fs.read_mesh(FAULTS / name).volume == pytest.approx(volume)


def test_one_mesh_of_several_in_a_med_file(tmp_path):
    for name, size in ("small", 1), ("large", 3):
        points = size * np.array([[0.0, 0], [1, 0], [0, 1]])
        meshio.Mesh(points, [("triangle", [[0, 1, 2]])]).write(tmp_path / "one.med")
        with h5py.File(tmp_path / "one.med") as one, h5py.File(tmp_path / "two.med", "a") as two:
            for group in "ENS_MAA", "FAS":
                one.copy(one[group]["mesh"], two.require_group(group), name)
    assert fs.read_mesh(tmp_path / "two.med", name="large").area == pytest.approx(4.5)
    with pytest.raises(
        ValueError, match=r"2 meshes. Choose one of \['large', 'small'\] with name="
    ):
        fs.read_mesh(tmp_path / "two.med")
    with pytest.raises(ValueError, match="of a MED file"):
        fs.read_mesh(FAULTS / "top_mm.msh", name="large")


def test_ties_shells_and_flat_cells_are_not_passed_over(tmp_path):
    with pytest.raises(ValueError, match=r"\*TIE glue"):
        fs.read_mesh(FAULTS / "tie_across_gap.inp")
    text = (FAULTS / "tie_across_gap.inp").read_text()
    (path := tmp_path / "cells.inp").write_text(text.split("*TIE")[0])
    with pytest.warns(fs.TrustWarning, match="2 pieces.*'base'.*'chip'"):
        fs.read_mesh(path)
    path.write_text(text.replace("0.25", "0").replace("0.75", "1").replace("1.01", "1"))
    with pytest.warns(fs.TrustWarning, match="Joined 4 duplicate nodes"):
        assert fs.read_mesh(path).volume == pytest.approx(1.51)
    with pytest.warns(fs.TrustWarning, match=r"shell cell\(s\) \('fin'\)"):
        fs.read_mesh(FAULTS / "shell_fin.inp")
    with pytest.raises(ValueError, match="degenerate"):
        fs.read_mesh(FAULTS / "all_cells_collapsed.inp")


@pytest.mark.parametrize(
    ("name", "options", "columns"),
    [
        ("comsol_minutes.txt", {}, 2),
        ("days_before_clock.txt", {}, 2),
        ("days_before_clock.txt", {"time": "TestTime"}, 2),
        ("mark_on_each_line.csv", {}, 2),
        ("epoch_milliseconds.csv", {"time_unit": "ms", "start": "first"}, 2),
        ("rows_in_quotes.csv", {}, 1),
    ],
)
def test_more_loggers(name, options, columns):
    data = fs.read_table(FAULTS / name, None, **options)
    assert data.times == pytest.approx(SECONDS) and data.values == pytest.approx(BOTH[:, :columns])


def test_sensors_with_their_own_times(read):
    for options in {}, {"sort": True}:
        data = fs.read_table(FAULTS / "staggered_sensors.csv", None, **options)
        assert data.times == pytest.approx(np.sort([*SECONDS, *SECONDS + 3]))
        assert np.column_stack([data.values[::2, 0], data.values[1::2, 1]]) == pytest.approx(BOTH)
    for options in {}, {"columns": [2, 4]}:
        pairs = read("Time 1,a,Time 2,b\n0,1,0.4,5\n1,2,1.4,6\n2,3,,\n", **options)
        assert pairs.times.tolist() == [0, 0.4, 1, 1.4, 2]
        assert np.nan_to_num(pairs.values.T).tolist() == [[1, 0, 2, 0, 3], [0, 5, 0, 6, 0]]
    phases = read("t,a,phase\n" + "".join(f"{t},{t},{'ab'[t // 4]}\n" for t in range(8)), [(1, 0)])
    assert phases.values[:, 0].tolist() == list(range(8))


def test_words_for_a_missing_reading(read):
    text = (FAULTS / "unavailable.csv").read_text()
    for data in read(text, None), read(text.replace("unavailable", "off"), None, missing="off"):
        assert data.times == pytest.approx(SECONDS) and np.isnan(data.values).sum() == 1


def test_the_finer_of_two_clocks():
    times = fs.read_table(FAULTS / "coarse_stamp_fine_time.csv", None).times
    assert times == pytest.approx([0, 1, 2, 3, 3.06, 4.06, 5.06, 6.06])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("RunTime,a,b\n0h0m1s,1,5\n0h0m2s,2,6\n0h0m3s,3,7\n", "'RunTime' seems to hold the time"),
        ("when,a,b\n14_09:30:01,1,5\n14_09:30:02,2,6\n", "'when' seems to hold the time"),
        ("a [°C],b [°C]\n1,5\n2,6\n3,7\n", "no column holds the time"),
        ((FAULTS / "epoch_milliseconds.csv").read_text(), "time_unit='ms' and start='first'"),
    ],
)
def test_a_reading_never_stands_in_for_the_time(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text, None)


def test_options_that_would_corrupt_the_record_get_a_word(read):
    with pytest.warns(fs.TrustWarning, match="Unix time in ms"):
        fs.read_table(FAULTS / "epoch_milliseconds.csv", None, start=1773480600000)
    rows = [(t, t) for t in range(9)] + [(t + 0.5, 20 + t) for t in range(9)]
    with pytest.warns(fs.TrustWarning, match="to and fro"):
        read("t,a\n" + "".join(f"{t},{a}\n" for t, a in rows), None, sort=True)


@given(
    st.sampled_from(["#1", "%RH", "two\nlines", "// x", "!", "a,b", '"q"', "=1+1", "7"]),
    st.booleans(),
)
def test_what_we_write_is_read_back(tmp_path_factory, name, is_first):
    sensors = [
        fs.Sensor((0, 0), "temperature", each) for each in (name, "other")[:: 2 * is_first - 1]
    ]
    fs.Readings(SECONDS, sensors, BOTH).write(path := tmp_path_factory.mktemp("own") / "log.csv")
    assert fs.read_table(path, sensors[::-1]).values[:, ::-1] == pytest.approx(BOTH)


@pytest.mark.parametrize(
    ("header", "expected"),
    [("a [°F],b (K)", [20, 0]), ("a degF,b_degC", [20, 273.15]), ("F,K", [68, 273.15])],
)
def test_columns_are_converted_by_their_headings(header, expected, read):
    data = read(f"t,{header}\n0,68,273.15\n1,68,273.15\n", None, temperature_unit="°C")
    assert data.values[0] == pytest.approx(expected)
    assert ("Converted from °F to °C" in data.account) == (expected[0] == 20)


def test_fahrenheit_beside_a_rig_in_celsius(here, run):
    found, said = energy("plate.toml fahrenheit.csv", run)
    assert found == pytest.approx(1.2e6, rel=0.005) and "converted to °C" in said
    assert "Converted from °F" in fs.load_result("answer").data.account
    assert energy("plate.toml fahrenheit.csv --temperature-unit C", run) == (found, "")
    rig = fs.load_rig("plate.toml")
    with pytest.warns(fs.TrustWarning, match="converted to °C"):
        result = fs.recover(rig.model, fs.read_table("fahrenheit.csv", rig.sensors), p=1)
    assert result.energy == pytest.approx(found)
    assert (
        "were not converted"
        in energy("plate.toml fahrenheit.csv --initial 0 --wall *=convective:25", run)[1]
    )


def test_a_rig_in_fahrenheit_throughout(here, run):
    materials = "--conductivity 25 --capacity 2e6 --wall *=convective:13.889"
    found, said = energy(f"plate.toml fahrenheit.csv --initial 68 {materials}", run)
    assert found == pytest.approx(1.2e6, rel=0.005) and not said


def test_a_mesh_in_millimetres(here, run):
    assert fs.read_mesh(FAULTS / "top_mm.msh", unit="mm").area == pytest.approx(0.024)
    stated = f"'{FAULTS}/mesh_in_millimetres.toml' celsius.csv"
    for line in f"'{FAULTS}/unit_key.toml' celsius.csv", f"{stated} --unit mm":
        assert energy(line, run)[0] == pytest.approx(1.2e6, rel=0.005)
    assert "millimetres" in run(f"recover {stated} --known uniform --out answer")[1]
    model = fs.HeatModel(fs.read_mesh(FAULTS / "top_mm.msh"), 45, capacity=3.6e6, initial=20)
    data = fs.read_table(
        "celsius.csv", [fs.Sensor(at, "temperature") for at in [(50, 20), (150, 100)]]
    )
    assert "Heat spreads only about" in quietly(fs.recover, model, data, p=1).warnings[0]


def test_inspect_checks_the_whole_rig(run):
    code, _, errors = run(f"inspect '{FAULTS}/inspect_passes_bad_rig.toml'")
    assert code == 1
    assert all(
        word in errors for word in ("no boundary 'Lft'", "53.6 outside", "conductivity", "TC2")
    )
    for name in "plate", "solid_with_logged_air":
        code, out, _ = run(f"inspect '{FAULTS}/{name}.toml' --plot {name}.png")
        assert code == 0 and "convective, h 25" in out and Path(f"{name}.png").is_file()


def test_a_solid_takes_a_logged_ambient():
    rig = fs.load_rig(FAULTS / "solid_with_logged_air.toml", FAULTS / "log.csv")
    assert rig.column("Air")[1][-1] == 20.11
    assert rig.model.measure(0, 0, rig.sensors, [110]).values.min() > 20


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unit_in_value", "a number, without quotes or unit"),
        ("smart_quotes", "curly quotes"),
        ("backslash_path", "forward slashes"),
    ],
)
def test_typing_mistakes_are_named(name, message):
    with pytest.raises(ValueError, match=message):
        fs.load_rig(FAULTS / f"{name}.toml")


def test_a_flag_overrides_part_of_a_calibration(here, run):
    rig = fs.load_rig("plate.toml", "celsius.csv")
    q = fs.recover(rig.model, rig.data, p=1).power
    stated = fs.Tolerances(gain=0.05, conductivity=0.1)
    quietly(fs.calibrate, rig.model, rig.data, 1 / 0.024, q, stated).save("known.json")
    Path("rig.toml").write_text(
        Path("plate.toml").read_text() + '[tolerances]\nfile = "known.json"'
    )
    widths = []
    for flag in "", "--tolerance gain=0.03":
        energy(f"rig.toml celsius.csv {flag}", run)
        result = fs.load_result("answer")
        widths.append(np.ptp(result.energy_interval))
        assert np.ptp(result.rig.values["conductivity"]) < 2
    assert widths[1] > 5 * widths[0]


def test_a_studys_labels_are_kept(coarse, noisy):
    case = fs.Case(coarse, noisy, labels={"rig": "A"}, method="alternating")
    with pytest.warns(fs.TrustWarning, match="its own column 'rig'"):
        assert fs.run_study([case], workers=1).table["rig (label)"].tolist() == ["A"]
