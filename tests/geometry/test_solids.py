"""Solid domains, from numbers, STEP files and meshes."""

import meshio
import numpy as np
import pygmsh
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import factorial

import fem_source as fs
from examples.problems import write_step
from fem_source._geometry import reference
from tests.files.test_mesh_files import region_areas

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]] * 2) + np.repeat(
    [[0, 0, 0], [0, 0, 1]], 4, 0
)


def wall_areas(domain):
    surface = domain._boundary
    return {
        tag: surface.sizes[np.isin(surface.sides, s)].sum() for tag, s in domain.boundaries.items()
    }


@pytest.fixture(scope="module")
def ball():
    return fs.ball(2, h=0.7)


@pytest.mark.parametrize("degree", [4, 6, 8])
def test_quadrature_is_exact(degree):
    (points, weights), powers = reference.quadrature(degree, 3), reference.powers(degree, 3)
    exact = factorial(powers).prod(axis=1) / factorial(powers.sum(axis=1) + 3)
    assert weights.min() > 0 and weights @ reference.monomials(points, powers) == pytest.approx(
        exact
    )


def test_a_box_and_a_ball(ball):
    box = fs.box(3e-3, 2e-3, 1e-3, h=lambda x, y, z: 3e-4 + x / 4)
    sides = dict(
        zip(["left", "right", "front", "back", "bottom", "top"], np.repeat([2e-6, 3e-6, 6e-6], 2))
    )
    assert box.volume == pytest.approx(6e-9) and wall_areas(box) == pytest.approx(sides)
    assert len(box.boundaries["left"]) > 3 * len(box.boundaries["right"])
    assert (ball.volume, ball.area) == pytest.approx((32 * np.pi / 3, 16 * np.pi), rel=3e-4)


@given(st.tuples(*[st.floats(-2.4, 2.4)] * 3))
def test_points_are_found_in_curved_cells_and_on_the_wall(ball, point):
    (cell,), local = ball._mesh.locate(np.array([point]))
    radius, gap = np.linalg.norm(point), ball._boundary.nearest(np.array([point]))[1][0]
    assert cell >= 0 if radius < 1.99 else cell < 0 or radius < 2.1
    assert cell < 0 or ball._mesh.map_each([cell], local)[0] == pytest.approx(point, abs=1e-6)
    assert radius < 1.2 or gap == pytest.approx(abs(radius - 2), abs=3e-3)


def test_a_step_file_has_its_unit_solids_and_faces(tmp_path):
    with pygmsh.occ.Geometry() as geometry:
        geometry.add_box([0, 0, 0], [40, 30, 10])
        geometry.add_cylinder([20, 15, 10], [0, 0, 12], 8)
        write_step(geometry, path := tmp_path / "part.step")
    domain, volumes = fs.read_cad(path, h=0.006), {"solid1": 12e-6, "solid2": 768e-9 * np.pi}
    assert region_areas(domain) == pytest.approx(volumes, rel=1e-3)
    assert len(domain.boundaries) == 8  # the face that they share is none
    assert sum(wall_areas(domain).values()) == pytest.approx(3800e-6 + 192e-6 * np.pi, rel=1e-3)
    path.write_text(path.read_text().replace(".MILLI.", ".CENTI."))
    assert fs.read_cad(path, unit="cm", h=6).volume == pytest.approx(1e9 * domain.volume, rel=1e-3)
    with pytest.raises(ValueError, match="over the limit"):
        fs.read_cad(path, h=1e-4)
    path.write_text(path.read_text()[:5000])
    with pytest.raises(ValueError, match="truncated"):
        fs.read_cad(path)


@given(st.permutations(range(21)))
def test_mixed_cells_meet_face_to_face_however_they_are_numbered(numbers):
    """Four cubes in a row: one whole, one of two wedges, one of six pyramids, and one whole."""
    points = np.vstack([*(CUBE[:4] + [0, 0, k] for k in range(5)), [0.5, 0.5, 2.5]])
    sides = np.array(
        [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]]
    )
    cells = {
        "hexahedron": [range(8), range(12, 20)],
        "wedge": 4 + np.array([[0, 1, 5, 3, 2, 6], [0, 5, 4, 3, 6, 7]]),
        "pyramid": np.column_stack([8 + sides, [20] * 6]),
        "quad": [range(4)],
    }
    blocks = [(kind, np.array(numbers)[np.array(rows)]) for kind, rows in cells.items()]
    mesh = meshio.Mesh(points[np.argsort(numbers)], blocks, cell_sets={"end": [[], [], [], [0]]})
    domain = fs.Domain.from_mesh(mesh)
    assert (domain.volume, domain.area, wall_areas(domain)["end"]) == pytest.approx((4, 18, 1))


def test_curved_hexahedra_from_pygmsh():
    with pygmsh.geo.Geometry() as geometry:
        disc = geometry.add_circle([0, 0, 0], 1, mesh_size=0.5)
        geometry.set_recombined_surfaces([disc.plane_surface])
        geometry.extrude(disc.plane_surface, [0, 0, 2], num_layers=2, recombine=True)
        mesh = geometry.generate_mesh(order=2)
    assert "hexahedron27" in mesh.cells_dict
    assert fs.Domain.from_mesh(mesh).volume == pytest.approx(2 * np.pi, rel=1e-3)


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".vtk", ".xdmf"])
def test_solids_survive_writing(tmp_path, ball, suffix):
    mesh = skfem.MeshHex().refined(1).with_subdomains({"low": lambda x: x[2] < 0.5})
    tagged = fs.Domain.from_mesh(mesh.with_boundaries({"left": lambda x: x[0] == 0}))
    for domain in ball, tagged:
        domain.write(path := tmp_path / f"solid{suffix}")
        again = fs.read_mesh(path)
        assert again.volume == pytest.approx(domain.volume) and wall_areas(again) == pytest.approx(
            wall_areas(domain)
        )
    assert region_areas(again) == pytest.approx({"low": 0.5}) and wall_areas(
        again
    ) == pytest.approx({"left": 1})


@pytest.mark.parametrize("suffix", [".e", ".bdf", ".mesh", ".med", ".inp"])
def test_other_formats(tmp_path, suffix):
    meshio.Mesh(CUBE * [1.0, 2, 3], [("hexahedron", [range(8)])]).write(
        path := tmp_path / f"a{suffix}"
    )
    if suffix == ".inp":
        path.write_text(path.read_text() + "*Surface, name=top\n1, S2\n")
    domain = fs.read_mesh(path)
    assert domain.volume == pytest.approx(6)
    assert suffix != ".inp" or wall_areas(domain) == pytest.approx({"top": 2})


def test_what_is_no_sound_solid(ball):
    mesh = ball._mesh
    with pytest.raises(ValueError, match="surface in space"):
        fs.Domain.from_mesh(
            meshio.Mesh(mesh.vertices, [("triangle", mesh.sides[mesh.outer_sides])])
        )
    apart = meshio.Mesh(
        np.vstack([CUBE, CUBE / 2 + [0.2, 0.2, 1]]), [("hexahedron", [range(8), range(8, 16)])]
    )
    with pytest.raises(ValueError, match="cold wall"):
        fs.Domain.from_mesh(apart)
