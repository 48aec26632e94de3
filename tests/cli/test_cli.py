import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fem_source as fs

ROOT = Path(__file__).parents[2]
DISC, PLATE = (shlex.quote(str(ROOT / "meshes" / name)) for name in ("disc.msh", "plate.msh"))
PAIR = "--sensor -1,0 --sensor -0.29,-0.957"


@pytest.mark.parametrize("command", ["demo", "init", "sensors", "simulate", "recover"])
def test_help_has_an_example(run, command):
    code, out, _ = run(f"{command} --help")
    assert code == 0 and f"example:\n  fem-source {command}" in out and "--json" in out


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fem_source", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "recover" in done.stdout and "numpy" not in done.stderr


def test_demo(run):
    code, out, err = run("demo --json")
    facts = json.loads(out)
    assert (code, err) == (0, "") and facts["errors"]["p"] < 0.3
    assert Path(facts["figure"]).stat().st_size > 10_000


def test_sensors_for_spots_are_compared_with_a_placed_layout(run):
    line = f"sensors {DISC} --sensor 1,0 --sensor 0.8,0.6 --modes 5 --seek spots --json"
    facts = json.loads(run(line)[1])
    assert facts["next_error"] < facts["expected_error"] > facts["placed_error"]
    assert facts["next_sensor"]["kind"] == "flux" and "miss" in facts["verdict"]


def test_placed_sensors_can_be_pasted_back(run):
    _, out, _ = run(f"sensors {DISC} --plot placed.png")
    facts = json.loads(run(f"sensors {DISC} {out.splitlines()[0]} --end 1 --noise 0.01 --json")[1])
    assert min(facts["visibility"]) == pytest.approx(0.276, rel=0.02)
    assert facts["blind"] == [] and facts["resolvable"] > 90 and Path("placed.png").exists()


def test_simulate_then_recover_a_shape(run):
    source = "--disc -0.3,-0.2,0.3 --step 0,2 --step 0.5,1 --end 1 --noise 0.01"
    assert run(f"simulate {DISC} {PAIR} {source} --order 3 --out flux.csv")[0] == 0
    code, out, _ = run(f"recover {DISC} flux.csv {PAIR} --shape --out answer --json")
    assert code == 0 and json.loads(out)["shape"]["centre"] == pytest.approx([-0.3, -0.2], abs=0.03)
    assert fs.load_result("answer").q.levels == pytest.approx([2, 1], rel=0.1)


def test_a_bare_material_value_fills_the_other_regions(run):
    line = f"simulate {PLATE} --sensor 0,0.06 --region brass --end 1e-3 --samples 4"
    run(f"{line} --conductivity brass=3 --conductivity 2 --out a.csv")
    run(f"{line} --conductivity brass=3 --conductivity steel=2 --out b.csv")
    run(f"{line} --conductivity 2 --out c.csv")
    a, b, c = (np.loadtxt(f"{name}.csv", delimiter=",", skiprows=1) for name in "abc")
    assert np.array_equal(a, b) and abs(a[-1, 1] / c[-1, 1] - 1) > 0.005


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("sensors absent.msh", "no mesh file"),
        (f"sensors {DISC} --sensor 1", "expected X,Y"),
        (f"sensors {DISC} --sensor -0.5,0", "0.5 away"),
        (f"sensors {DISC} --conductivity -1", "must be positive"),
        (f"sensors {DISC} --criterion error", "needs --end and --noise"),
        (f"sensors {PLATE} --conductivity steel=4", "Add a value for ['brass']"),
        (f"sensors {PLATE} --conductivity wood=4", "no region 'wood'"),
        (f"simulate {DISC} {PAIR} --spot 0,0,0 --end 1 --out a.csv", "width"),
        (f"recover {DISC} absent.csv {PAIR} --out a", "no table"),
        (f"recover {DISC} backwards.csv {PAIR} --out a", "pass --sort."),
        (f"recover {DISC} backwards.csv --sensor 1,0 --out a", "with --column."),
        (f"recover {DISC} backwards.csv {PAIR} --out backwards.csv", "is a file"),
    ],
)
def test_a_mistake_gives_one_line_and_a_failing_code(run, line, message):
    Path("backwards.csv").write_text("t,a,b\n2,1,1\n1,2,2\n")
    code, out, err = run(line)
    assert code != 0 and out == "" and err.count("\n") == 1 and message in err
