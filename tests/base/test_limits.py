"""Memory, Gmsh's process and the libraries' global settings."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
import skfem
from threadpoolctl import threadpool_info

import fem_source as fs
from fem_source._base import memory
from fem_source._base.threads import single_threaded

ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="control groups and signals")


def helpers_of(process):
    living = (child for child in process.children() if child.status() != psutil.STATUS_ZOMBIE)
    return [child for child in living if "gmsh_jobs" in " ".join(child.cmdline())]


@ON_LINUX
@pytest.mark.parametrize(
    ("line", "folder", "limit", "taken"),
    [
        ("0::/slurm/job/step", "slurm/job", "memory.max", "anon"),
        ("4:memory:/slurm/job/step", "memory/slurm/job", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_nested_groups_limit_holds(line, folder, limit, taken, tmp_path, monkeypatch):
    (tmp_path / folder / "step").mkdir(parents=True)
    (tmp_path / folder / "step" / limit).write_text("max\n")
    (tmp_path / folder / limit).write_text("9000000000\n")
    (tmp_path / folder / "memory.stat").write_text(f"file 5\n{taken} 8700000000\n")
    (tmp_path / "own").write_text(f"7:cpu,cpuacct:/\n{line}\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "own")
    assert memory.available() == 3e8


def test_meshing_and_solving_are_refused_early(coarse, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 4e8)
    for work in (
        lambda: fs.box(1, 1, 1, h=0.02),
        lambda: fs.disc(h=0.004),
        lambda: coarse.solve(1, 1, range(1, 100_000)),
    ):
        with pytest.raises(MemoryError, match="is free"):
            work()


def test_a_size_function_may_itself_mesh():
    inner = []

    def h(x, y):
        if x.size == 1 and not inner:  # Gmsh is waiting for the answer
            inner.append(fs.disc(h=0.5))
        return 0.3

    assert fs.disc(h=h).area == pytest.approx(inner[0].area, rel=1e-3)


@ON_LINUX
@pytest.mark.parametrize(
    ("number", "words"),
    [(9, "was killed, by SIGKILL.*memory may have run out"), (11, "crashed, by SIGSEGV.*a fault")],
)
def test_gmshs_death_is_reported_as_what_it_was(number, words):
    struck = []

    def h(x, y, z):
        for helper in helpers_of(psutil.Process()) if x.size == 1 and not struck else ():
            struck.append(helper)
            helper.send_signal(number)
        return 0.5

    with pytest.raises(ValueError, match=words):
        fs.box(1, 1, 1, h=h)
    psutil.wait_procs(struck, 5)
    assert fs.box(1, 1, 1, h=0.5).volume == pytest.approx(1)


@ON_LINUX
def test_gmshs_death_spares_a_program_that_heeds_broken_pipes():
    program = """
import signal, time, psutil, fem_source as fs
signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # as gmsh.initialize() does

def h(x, y, z):
    for helper in psutil.Process().children() if x.size == 1 else ():
        helper.kill()
        while helper.status() != psutil.STATUS_ZOMBIE or helper.num_threads() > 1:
            time.sleep(0.01)
    return 0.5

fs.box(1, 1, 1, h=h)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 1 and "was killed, by SIGKILL" in done.stderr


@ON_LINUX
def test_gmsh_ends_with_its_parent_and_ignores_what_python_prints(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('hello', flush=True)")
    program = "import fem_source as fs; print(fs.disc(h=0.5), flush=True); fs.box(1, 1, 1, h=0.018)"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", program]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as parent:
        assert any("A plane domain" in line for line in parent.stdout)
        (helper,) = helpers_of(psutil.Process(parent.pid))
        idle = helper.cpu_times().user
        while helper.cpu_times().user < idle + 0.5:  # until it is meshing
            time.sleep(0.05)
        parent.send_signal(signal.SIGTERM)
    with contextlib.suppress(psutil.NoSuchProcess):
        while helper.status() != psutil.STATUS_ZOMBIE:
            assert helper.cpu_times().user < idle + 5
            time.sleep(0.05)


def test_cholmod_keeps_to_one_thread_whatever_its_options(monkeypatch):
    cholmod = pytest.importorskip("cvxopt.cholmod")
    monkeypatch.setitem(cholmod.options, "nmethods", 1)
    model = fs.HeatModel(fs.Domain.from_mesh(skfem.MeshTet().refined(3)))
    assert model.eigenpairs(1).values[0] == pytest.approx(29.61, rel=0.01)
    assert cholmod.options == {"nmethods": 1}
    with single_threaded():
        assert {
            each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"
        } == {1}
