"""Rods, sheets, contacts and known heaters in the rig file and the command."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import fem_source as fs
from examples.problems import STACK_POWER, stack_model, stack_table

ROOT = Path(__file__).parents[2]
STACK = ROOT / "tests/data/rig_v2_stack.toml"
SHEET = """\
shape = { kind = "rectangle", width = 0.2, height = 0.1, h = 0.02 }
thickness = 0.002
walls = { faces = { kind = "convective", h = 5 }, "*" = "insulated" }
sensors = [{ at = [0.05, 0.05], kind = "temperature" }]
"""


@pytest.fixture
def stack(run):
    """The heater layer's power is logged, and the bar heats too."""
    shutil.copy(STACK, "rig.toml")
    table, times = stack_table(), np.arange(0, 1801, 2)
    q = [STACK_POWER, fs.Steps([400], [1.5])]
    data = stack_model(order=3).measure(["heater", "bar"], q, table.instruments, times)
    rows = np.column_stack([times, 20 + data.with_noise(0, absolute=0.02).values, q[0](times)])
    np.savetxt("log.csv", rows, delimiter=",", header="t,T1,T2,T3,T4,T5,W", comments="")


def rig_with(text):
    Path("own.toml").write_text(text)
    return fs.load_rig("own.toml")


def test_the_stack_from_its_file(stack):
    rig, table = fs.load_rig("rig.toml", "log.csv"), stack_table()
    assert rig.model.initial == pytest.approx(20, abs=0.02)
    ((p, q),) = rig.besides
    made = rig.model.measure(p, q, rig.sensors, table.times)
    assert made.values - rig.model.initial == pytest.approx(table.values, abs=1e-5)


def test_the_commands_on_a_rod(stack, run):
    found = json.loads(run("recover rig.toml log.csv --out answer --json")[1])
    assert found["q"]["levels"] == pytest.approx([1.5], rel=0.01)
    assert fs.load_result("answer").energy == pytest.approx(2100, rel=0.01)
    line = "calibrate rig.toml log.csv --step 400,1.5 --contact bar,heater=900 --out t.json --json"
    fitted = json.loads(run(f"{line} --tolerance contacts=unknown")[1])["fitted"]
    assert fitted["contact between bar and heater"][0] == pytest.approx(2000, rel=0.02)
    _, out, _ = run("sensors rig.toml --count 6 --modes 6 --within 0.02,0.1 --plot placed.png")
    assert run(f"sensors rig.toml --modes 6 {out.splitlines()[0]}")[0] == 0
    assert "cross-section" in run("inspect rig.toml --plot rod.png")[1]
    assert "not there yet" in run("simulate rig.toml --region bar --end 9 --out s.csv")[2]


def test_a_known_heater_from_a_flag_and_from_steps(stack, run):
    plain, heater = Path("rig.toml").read_text().split("[[besides]]")
    Path("rig.toml").write_text(plain)
    found = json.loads(run("recover rig.toml log.csv --besides region:heater=W --out a --json")[1])
    assert found["energy"] == pytest.approx(2100, rel=0.01)
    steps = heater.replace('"W"', "[[0, 8], [610, 0], [1220, 4]]")
    Path("rig.toml").write_text(f"{plain}[[besides]]{steps}")
    run("simulate rig.toml --power-spot 0.1,0 --step 0,0 --end 1800 --samples 300 --out s.csv")
    table = stack_table()
    assert fs.read_table("s.csv", table.instruments).values == pytest.approx(table.values, abs=2e-3)


def test_a_heated_walls_power_is_its_total(run):
    rig = rig_with(f'{SHEET}besides = [{{ wall = "left", power = 3 }}]')
    assert rig.model.solve(*rig.besides[0], [1e-6]).heat[0] == pytest.approx(3e-6, rel=0.01)


@pytest.mark.parametrize("shape", ["rod", "rectangle", "box"])
def test_init_starts_from_a_shape(shape, run):
    assert run(f"init {shape}")[0] == 0
    text = Path("rig.toml").read_text()
    commented = r"^# (?=\[\[|(name|at|kind|spot|power|between|conductance|thickness) =)"
    text = re.sub(commented, "", text, flags=re.MULTILINE)
    rig = rig_with(text.replace('"held"  #', '{ kind = "convective", h = 5 }  #'))
    assert rig.domain.dimension == {"rod": 1, "rectangle": 2, "box": 3}[shape]
    assert rig.model.measure(*rig.besides[0], rig.sensors, [1]).values.item() > 0
    assert "there already" in run(f"init {shape}")[2]


def test_density_and_specific_heat_multiply(run):
    text = 'shape = { kind = "rod", lengths = { a = 1, b = 1, c = 1 } }\n[materials]\n'
    text += "density = 2\nspecific_heat = 3\nb = { density = 5 }\nc = { capacity = 7 }"
    capacities = rig_with(text).model._physics.coefficient("capacity")
    assert np.unique(capacities).tolist() == pytest.approx([6, 7, 15])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("[materials]\ndensity = 2", "lacks a specific_heat"),
        ("[materials]\ndensity = 2\nspecific_heat = 1\ncapacity = 2", "Keep the one"),
        ('[materials]\ndensity = "steel"\nspecific_heat = 1', "without quotes"),
        ("[materials]\nthickness = 1", "both at the top"),
        ('initial = "20"', "without quotes"),
        ("contacts = { a = 1 }", r"\[\[contacts\]\]"),
        ('contacts = [{ between = "a", conductance = 1 }]', "needs two regions"),
        ("besides = [{ power = 1 }]", "needs a place"),
        ("besides = [{ spot = [0, 0], power = [1, 2] }]", "are pairs"),
        ("besides = [{ spot = [0, 0], power = true }]", "a list of steps"),
        ("besides = [{ spot = [9, 9], power = 1 }]", "outside"),
        ('besides = [{ spot = [0, 0], power = "W" }]', "table is needed"),
    ],
)
def test_mistakes_in_the_file(lines, message, run):
    with pytest.raises(ValueError, match=f"own.toml: .*{message}"):
        rig_with(SHEET + lines)


@pytest.mark.parametrize("path", sorted((ROOT / "examples/measured").glob("*.toml")), ids=str)
def test_the_measured_rigs_are_short_and_valid(path, run):
    assert len(path.read_text().splitlines()) < 40
    assert run(f"sensors '{path}' --modes 3")[0] == 0


@pytest.mark.parametrize("times", ["16:00:47 16:00:49 16:00:52", "1e9 1000000002 1000000005"])
def test_time_may_count_from_the_first_row(times, run):
    Path("log.txt").write_text("\n".join(f"{time} 20.5" for time in times.split()))
    assert fs.read_table("log.txt", None, start="first").times.tolist() == [0, 2, 5]


def test_a_rod_saved_in_format_3_still_opens():
    result = fs.load_result(ROOT / "tests/data/result_v3_rod")
    assert result.q.levels == pytest.approx([8, 0, 4], abs=0.02)
    assert result.domain.volume == pytest.approx(0.18 * np.pi * 0.01**2)
    assert result.errors("heater", STACK_POWER)["p"] == 0
