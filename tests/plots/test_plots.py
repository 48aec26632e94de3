import subprocess
import sys

import meshio
import numpy as np
import pytest
from matplotlib import pyplot

import fem_source as fs
from examples.problems import E2, ELLIPSE


def titles(figure):
    return {axes.get_title() for axes in figure.axes}


def test_the_truth_is_drawn_only_when_given(result, shape_result, tmp_path):
    assert "True p" not in titles(result.plot(tmp_path / "a.png"))
    figure = result.plot(tmp_path / "b.svg", p=ELLIPSE.p, q=ELLIPSE.q)
    assert {"Recovered p", "True p", "Standard deviation of p", "History"} <= titles(figure)
    history = next(axes for axes in figure.axes if axes.get_title() == "History")
    recovered, true = (line.get_ydata().max() for line in history.lines[:2])
    assert true == pytest.approx(recovered, rel=0.05)
    outline = shape_result.plot(tmp_path / "c.png", p=lambda x, y: E2.p(x, y), q=E2.q).axes[0]
    assert outline.get_legend_handles_labels()[1] == ["95% band", "recovered", "true"]


def test_every_object_draws_without_showing(coarse, noisy, tmp_path, monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("a window was shown"))
    report = fs.check_sensors(coarse, noisy.sensors, 8)
    for each in coarse.domain, coarse.eigenpairs(3), coarse.solve(1, 1, [1]), noisy, report:
        each.plot(tmp_path / "figure.png")
        assert pyplot.imread(tmp_path / "figure.png").std() > 0.05
    assert pyplot.get_fignums() == []
    figure = noisy.plot()
    assert pyplot.get_fignums() == [figure.number]
    pyplot.close(figure)


def test_names_stay_text(tmp_path):
    name = r"a $\nonsense$ <b>"
    mesh = meshio.Mesh(np.eye(3, 2), [("triangle", [[0, 1, 2]])], cell_sets={name: [[0]]})
    domain = fs.Domain.from_mesh(mesh)
    assert len(domain.plot(tmp_path / "mesh.png").legends[0].get_texts()) == 1
    for suffix in ".vtu", ".vtk":
        domain.write(tmp_path / f"mesh{suffix}")
        assert list(fs.read_mesh(tmp_path / f"mesh{suffix}").regions) == [name]
    assert (tmp_path / "mesh.vtk").read_bytes().startswith(b"# vtk DataFile Version 4.2")


def test_a_notebook_shows_each_figure_once():
    script = """
import matplotlib, fem_source as fs
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
shell.enable_gui = lambda gui=None: None
shell.run_line_magic("matplotlib", "inline")
shown, formatter = [], shell.display_formatter.formatters["image/png"]
formatter.enabled = True
formatter.for_type(matplotlib.figure.Figure, lambda figure: shown.append(figure) or b"png")
shell.display_formatter.active_types = ["text/plain", "image/png"]
shell.user_ns["data"] = fs.Readings([1, 2], [(1, 0)], [1, 2])
for cell in "data.plot()", "figure = data.plot()":
    shown.clear()
    shell.run_cell(cell)
    assert len(shown) == 1, (cell, shown)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_rod_is_drawn_with_its_layers(tmp_path):
    name = r"$\bad$"
    model = fs.HeatModel(fs.rod({name: 1, "b": 2}, 0.1), contacts={(name, "b"): 2})
    report = fs.check_sensors(model, [0, 3], 5, times=[0.1, 0.2, 0.3], noise=0.01)
    for shown in model.domain, model.solve(name, 1, [0.5, 1]), model.solve(1, 1, [1]), report:
        texts = [text.get_text() for text in shown.plot(tmp_path / "a.png").axes[0].texts]
        assert texts[:2] == [r"\$\bad\$", "b"]
    assert len(model.eigenpairs(3).plot(tmp_path / "a.png").axes) == 3
