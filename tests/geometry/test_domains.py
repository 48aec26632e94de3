import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gmsh
import numpy as np
import pygmsh
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import fem_source as fs
from examples.problems import on_circle
from tests.helpers import L_SHAPE, SQUARE, rate


def test_curved_cells_give_the_area_to_fourth_order():
    sizes = [0.1, 0.05, 0.025]
    errors = [abs(fs.ellipse(1.3, 0.8, h=h).area / (np.pi * 1.04) - 1) for h in sizes]
    assert errors[-1] < 1e-8
    assert rate(sizes, errors) > 3.5


def test_holes_are_cut_out_and_tagged():
    ring = fs.annulus(1, 2)
    assert ring.area == pytest.approx(3 * np.pi, rel=1e-7)
    assert set(ring.boundaries) == {"inner", "outer"}
    frame = fs.polygon(4 * np.array(SQUARE), [1 + np.array(SQUARE)], h=0.3)
    assert frame.area == pytest.approx(15)
    assert set(frame.boundaries) == {"outer", "hole0"}


def test_spline_through_points_of_a_circle_is_nearly_that_circle():
    circle = on_circle(*np.linspace(0, 2 * np.pi, 25))
    assert fs.smooth_domain(circle, [0.5 * circle[::-1]]).area == pytest.approx(0.75 * np.pi, 1e-4)


@given(st.lists(st.floats(0.3, 1), min_size=4, max_size=9), st.booleans(), st.integers(-5, 5))
def test_any_star_polygon_keeps_its_area(radii, backward, exponent):
    angles = np.linspace(0, 2 * np.pi, len(radii), endpoint=False)
    vertices = 10.0**exponent * np.array(radii)[:, None] * on_circle(*angles)
    domain = fs.polygon(vertices[::-1] if backward else vertices, h=0.25 * 10.0**exponent)
    assert domain.area == pytest.approx(shapely.Polygon(vertices).area, rel=1e-9)


def test_only_reentrant_corners_are_graded():
    mesh = fs.polygon(L_SHAPE, h=0.1)._mesh
    size_at = lambda point: mesh.cell_lengths[mesh.locate(np.array([point], float))[0][0]]
    assert size_at((1, 1)) < 0.005
    assert size_at((0, 0)) > 0.05


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "crosses itself"),
        (lambda: fs.smooth_domain([(0, 0), (1, 1), (1, 0), (0, 1)]), "crosses itself"),
        (lambda: fs.polygon([(0, 0), (1, 0), (2, 0)]), "no area"),
        (lambda: fs.polygon(SQUARE, [np.array(SQUARE) + 0.5]), "strictly inside"),
        (lambda: fs.polygon([(0, 0), (1, 0), (np.nan, 1)]), "finite"),
        (lambda: fs.annulus(2, 1), "less than"),
        (lambda: fs.disc(-1), "positive"),
        (lambda: fs.disc(h=1e-5), "limit of 1,000,000.*max_cells"),
        (lambda: fs.disc(h=0.1, max_cells=100), "limit of 100"),
    ],
)
def test_bad_outlines_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_meshing_works_in_threads():
    with ThreadPoolExecutor(3) as pool:
        areas = list(pool.map(lambda r: fs.disc(r, h=r / 5).area, [1, 2, 3]))
    assert areas == pytest.approx(np.pi * np.array([1, 4, 9]), rel=1e-4)


def test_a_users_gmsh_and_ours_leave_each_other_alone():
    def theirs(between):
        with pygmsh.geo.Geometry() as geometry:
            geometry.add_rectangle(0, 100, 0, 100, 0)
            geometry.synchronize()
            gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", 1)
            ours = between()
            return ours, fs.Domain.from_mesh(geometry.generate_mesh(dim=2))

    (_, alone), (ours, beside) = theirs(lambda: None), theirs(lambda: fs.disc(h=0.1))
    assert beside.area == pytest.approx(1e4) and repr(beside) == repr(alone)
    assert np.array_equal(ours._mesh.vertices, fs.disc(h=0.1)._mesh.vertices)


def test_without_libglu_files_solve_and_meshing_says_what_to_install(tmp_path):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object')")
    mesh = Path(__file__).parents[2] / "meshes/disc.msh"
    script = (
        "import fem_source as fs\n"
        f"print(fs.HeatModel(fs.read_mesh({str(mesh)!r})).eigenpairs(1).values[0])\n"
        "fs.disc()"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert float(done.stdout) == pytest.approx(5.783186, rel=1e-5)
    assert b"apt-get install libglu1-mesa" in done.stderr


def test_a_rectangle_names_its_sides():
    domain = fs.rectangle(2, 0.5, h=0.1)
    assert domain.area == pytest.approx(1)
    for name, axis, value in ("left", 0, 0), ("right", 0, 2), ("bottom", 1, 0), ("top", 1, 0.5):
        middles = domain._mesh.midpoints[domain.boundaries[name]]
        assert (middles[:, axis] == value).all() and len(middles) == (20 if axis else 5)


@pytest.mark.parametrize(
    "make", [lambda h: fs.rectangle(100, 80, h=h), lambda h: fs.ellipse(90, 60, h=h)]
)
def test_cells_follow_a_size_that_varies(make):
    h = lambda x, y: 0.05 + 0.15 * np.hypot(x - 40, y - 30)
    mesh = make(h)._mesh
    ratios = mesh.cell_lengths / h(*mesh.vertices[mesh.cells].mean(axis=1).T)
    assert mesh.cell_lengths.min() < 0.1 and len(mesh.cells) < 5000
    assert ratios.max() < 1.6 and 0.8 < np.median(ratios) < 1.2


@pytest.mark.parametrize(
    ("h", "message"),
    [
        (lambda x, y: x - 0.5, "h must be positive everywhere"),
        (lambda x, y: 1e-4 + 0 * x, "limit of 3,000"),
        (lambda x, y: 1e-9 + 0.1 * np.hypot(x - 0.5, y - 0.5), "limit of 3,000"),
    ],
)
def test_bad_cell_sizes(h, message):
    with pytest.raises(ValueError, match=message):
        fs.rectangle(1, 1, h=h, max_cells=3000)
