"""The library in someone else's process."""

import functools
import io
import math
import os
import pickle
import subprocess
import sys
import tomllib
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import pytest
from packaging.requirements import Requirement

import fem_source as fs
from examples.problems import ELLIPSE, relative_error
from fem_source._forward.fem import krylov
from tests.files.test_mesh_files import write_exodus
from tests.helpers import TIMES, quietly

ROOT = Path(__file__).parents[2]
PAIR = ELLIPSE.sensors[:2]


def in_a_fresh_process(script, **options):
    # Not os.environ as it stands: other tests' own imports add to it.
    environment = {
        name: value
        for name, value in os.environ.items()
        if "KMP_" not in name and "HDF5" not in name
    }
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment, **options
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_process_is_left_as_it_was(tmp_path):
    done = in_a_fresh_process(
        """
import locale, multiprocessing, os, resource, signal, subprocess, sys, threading
import numpy as np
def state():
    signals = [line for line in open("/proc/self/status") if line.startswith(("SigIgn", "SigBlk"))]
    return (signals, locale.setlocale(locale.LC_ALL), resource.getrlimit(resource.RLIMIT_STACK),
        subprocess.check_output("env"), os.getcwd(), sys.stdout, threading.active_count(),
        np.geterr(), multiprocessing.get_start_method(allow_none=True))
caught = []
for number in signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGPIPE:
    signal.signal(number, lambda number, frame: caught.append(number))
before = state()
import fem_source as fs
model = fs.HeatModel(fs.disc(h=0.15))
data = model.measure(1, 1, [(1, 0), (0.6, 0.8)], np.linspace(0.02, 1, 50)).with_noise(0.01)
fs.run_study([fs.Case(model, data)], workers=1).results[0].save("answer")
model.domain.write("disc.vtk")
fs.load_result("answer")
assert state() == before, [pair for pair in zip(state(), before) if pair[0] != pair[1]]
for number in signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGPIPE:
    signal.raise_signal(number)
assert len(caught) == 4
""",
        cwd=tmp_path,
    )
    assert done.stdout == done.stderr == ""


def test_reading_meshes_in_threads(tmp_path):
    write_exodus(tmp_path / "square.e")
    before = sys.stdout, list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        areas = [
            d.area
            for d in pool.map(
                fs.read_mesh, [tmp_path / "square.e"] * 40 + [ROOT / "meshes/plate.msh"] * 8
            )
        ]
    assert (sys.stdout, warnings.filters) == before and len(set(areas)) == 2


def test_missing_parts_say_what_they_need():
    done = in_a_fresh_process(
        f"""
import sys
sys.modules.update(gmsh=None, pygmsh=None, pymittagleffler=None)
import fem_source as fs
domain = fs.read_mesh({str(ROOT / "meshes/disc.msh")!r})
assert abs(fs.HeatModel(domain).flux(1, 1, [(1, 0)], [9]).values + 0.5) < 1e-4
for call in fs.disc, lambda: fs.HeatModel(domain, alpha=0.5).flux(1, 1, [(1, 0)], [1]):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    )
    assert "pip install gmsh" in done.stdout and "pip install pymittagleffler" in done.stdout


@pytest.mark.parametrize(
    ("platform", "machine", "left_out"),
    [
        ("linux", "x86_64", set()),
        ("linux", "aarch64", {"gmsh", "pygmsh", "pymetis"}),
        ("darwin", "x86_64", {"cvxopt", "netCDF4", "pymittagleffler"}),
        ("darwin", "arm64", {"cvxopt", "netCDF4"}),
    ],
)
def test_nothing_without_a_wheel_is_required(platform, machine, left_out):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    there = {"sys_platform": platform, "platform_machine": machine}
    needs = map(Requirement, listed)
    assert {r.name for r in needs if r.marker and not r.marker.evaluate(there)} == left_out


@pytest.mark.parametrize("order", [2, 3])
def test_later_changes_do_not_reach_a_model(coarse, order):
    domain = fs.ellipse(1.3, 0.8, h=0.2)
    tensor, k, log = np.eye(2), 1.0, np.array([0.0, 0.1])
    walls = {
        lambda x, y: x < -k: fs.Convective(lambda x, y: k, lambda t: k * t),
        lambda x, y: y < -0.7: fs.Held(([0, 1], log)),
    }
    build = lambda: fs.HeatModel(
        domain, tensor, capacity=lambda x, y: k + 0 * x, order=order, walls=walls
    )
    untouched, model = build(), build()
    data = untouched.measure(ELLIPSE.p, ELLIPSE.q, PAIR, TIMES).with_noise(0.01)
    expected = quietly(fs.recover, untouched, data, p=ELLIPSE.p)
    tensor *= 9
    log *= 9
    k = 5.0
    assert str(quietly(fs.recover, model, data, p=ELLIPSE.p)) == str(expected)


def test_functions_may_edit_their_arguments_or_take_only_numbers(coarse):
    def shifting(t):
        t -= 0.5
        return np.cos(t)

    def moving(x, y):
        x -= 0.3
        return np.exp(-x * x)

    read = lambda model, p, q: model.flux(p, q, PAIR, TIMES).values
    exact = read(coarse, lambda x, y: np.exp(-((x - 0.3) ** 2)), lambda t: np.cos(t - 0.5))
    assert relative_error(read(coarse, moving, shifting), exact) < 1e-12
    scalar = lambda x, y: math.exp(-((x - 0.3) ** 2)) if x < 9 else 0
    assert relative_error(read(coarse, scalar, lambda t: math.cos(t - 0.5)), exact) < 1e-12
    models = [
        fs.HeatModel(
            coarse.domain,
            lambda x, y, m=m: [[m.exp(x), 0 * x], [0 * x, 1 + 0 * x]],
            lambda x, y, m=m: m.cos(y),
        )
        for m in (np, math)
    ]
    assert relative_error(read(models[1], 1, 1), read(models[0], 1, 1)) < 1e-9
    assert fs.StarShape((0, 0), lambda theta: 1 if theta < math.pi else 2).area == pytest.approx(
        2.5 * math.pi
    )


def test_pandas_and_numpy_values(tmp_path):
    frame = pandas.DataFrame({"a": [1, pandas.NA], "b": [2.5, 3]}).convert_dtypes()
    for values in frame, [[1, 2.5], [pandas.NA, 3]]:
        np.testing.assert_array_equal(
            fs.Readings([1, 2], PAIR, values).values, [[1, 2.5], [np.nan, 3]]
        )
    (tmp_path / "a.csv").write_text("t,a,b\n1,2,3\n2,4,5\n")
    assert fs.read_table(
        tmp_path / "a.csv", PAIR[0], columns=np.int64(3)
    ).values.ravel().tolist() == [3, 5]
    assert fs.Spot((0, 0), np.array(0.5)).width == 0.5


def test_everything_pickles(coarse, noisy, result):
    copied = lambda thing: pickle.loads(pickle.dumps(thing))
    driven = fs.HeatModel(coarse.domain, walls=fs.Convective(3, lambda t: t))
    for model in coarse, driven, fs.DiscModel():
        pairs, report = (
            model.eigenpairs(3),
            fs.check_sensors(model, fs.place_sensors(model, 2, 3), 3),
        )
        assert copied(pairs.functions[1])(0.2, 0.1) == pairs(0.2, 0.1)[1]
        assert np.array_equal(copied(report).zeros[1], report.zeros[1])
    solution = driven.solve(1, 1, [0.1])
    assert np.array_equal(copied(solution).measure(PAIR).values, solution.measure(PAIR).values)
    assert str(copied(result)) == str(result) and copied(noisy).instruments == noisy.instruments


def test_an_interruption_at_any_line_leaves_the_model_whole(coarse):
    build = functools.partial(fs.HeatModel, coarse.domain, order=1)
    expected = build().flux(1, 1, PAIR, TIMES).values
    for fatal in range(40, 130, 3):
        model, lines = build(), iter(range(10**9))

        def trace(frame, event, argument, lines=lines, fatal=fatal):
            if frame.f_code is not krylov.Lanczos._grow.__code__:
                return None
            if next(lines) == fatal:
                raise KeyboardInterrupt
            return trace

        before = sys.gettrace()
        sys.settrace(trace)
        try:
            with pytest.raises(KeyboardInterrupt):
                model.flux(1, 1, PAIR, TIMES)
        finally:
            sys.settrace(before)
        assert np.array_equal(model.flux(1, 1, PAIR, TIMES).values, expected)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_printing_on_a_narrow_console(result, monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    console.write(str(replace(result, warnings=("θ₁ ≥ 0",))))
    console.flush()
    assert rb"WARNING: \u03b8" in console.buffer.getvalue()


def test_progress_shows_only_on_request(coarse, noisy, capsys):
    options = {"p": 1, "tolerances": fs.Tolerances()}
    quietly(fs.recover, coarse, noisy, **options)
    assert capsys.readouterr() == ("", "")
    quietly(fs.recover, coarse, noisy, **options, progress=True)
    out, error = capsys.readouterr()
    assert out == "" and "Refining the fit" in error
