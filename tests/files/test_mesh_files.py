import sys

import gmsh
import meshio
import netCDF4
import numpy as np
import pygmsh
import pytest
import skfem

import fem_source as fs
from tests.helpers import quietly

FIRST = 2 * np.pi**2


def grid(n=8, kind="triangle", left=0.0):
    """A unit square: points (with z), and cells."""
    x, y = np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2)
    corner = (np.arange(n)[:, None] * (n + 1) + np.arange(n)).ravel()
    quads = corner[:, None] + [0, 1, n + 2, n + 1]
    cells = quads if kind == "quad" else np.vstack([quads[:, :3], quads[:, [0, 3, 2]]])
    return np.column_stack([left + x.ravel(), y.ravel(), 0 * x.ravel()]), cells


def lowest(domain):
    return fs.HeatModel(domain, order=3).eigenpairs(1).values[0]


def region_areas(domain):
    return {tag: domain._mesh.cell_sizes[cells].sum() for tag, cells in domain.regions.items()}


def two_rings(geometry, h=0.2):
    core = geometry.add_circle([0, 0], 0.5, mesh_size=h)
    shell = geometry.add_circle([0, 0], 1, mesh_size=h, holes=[core.curve_loop])
    geometry.add_physical(shell.curve_loop.curves, "wall")
    geometry.add_physical(shell.plane_surface, "shell")
    geometry.add_physical(core.plane_surface, "core")
    return core, shell


RINGS = pytest.approx({"core": np.pi / 4, "shell": 0.75 * np.pi}, rel=1e-3)


@pytest.mark.parametrize("suffix", [".vtk", ".vtu", ".xdmf", ".mesh", ".inp", ".e"])
def test_mixed_cells_unused_nodes_and_constant_z(tmp_path, suffix, capsys):
    points, quads = grid(kind="quad")
    points = np.vstack([points + [0, 0, 3], [[9, 9, 9]]])
    triangles = np.vstack([quads[:20, :3], quads[:20, [0, 3, 2]]])
    path = tmp_path / f"square{suffix}"
    meshio.Mesh(points, [("triangle", triangles), ("quad", quads[20:, ::-1])]).write(path)
    if suffix == ".inp":  # meshio labels quads as axisymmetric
        path.write_text(path.read_text().replace("CAX4P", "CPS4"))
    capsys.readouterr()
    domain = quietly(fs.read_mesh, path)
    assert domain.area == pytest.approx(1)
    assert lowest(domain) == pytest.approx(FIRST, rel=1e-5)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize(("binary", "order", "quads"), [(0, 2, 0), (1, 2, 1), (1, 3, 0)])
def test_gmsh_files_keep_curves_and_overlapping_tags(tmp_path, version, binary, order, quads):
    with pygmsh.geo.Geometry() as geometry:
        core, shell = two_rings(geometry)
        geometry.add_physical([core.plane_surface, shell.plane_surface], "all")
        gmsh.option.setNumber("Mesh.RecombineAll", quads)
        geometry.synchronize()
        gmsh.option.setNumber("General.Terminal", 0)
        for entities, name in geometry._PHYSICAL_QUEUE:
            gmsh.model.addPhysicalGroup(entities[0].dim, [e._id for e in entities], name=name)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(order)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(tmp_path / "rings.msh"))
    domain = fs.read_mesh(tmp_path / "rings.msh")
    areas = region_areas(domain)
    assert areas.pop("all") == pytest.approx(np.pi, rel=1e-4)
    assert areas == RINGS
    assert list(domain.boundaries) == ["wall"]
    assert lowest(domain) == pytest.approx(5.783186, rel=1e-4)
    with pytest.raises(ValueError, match="overlap"):
        fs.HeatModel(domain, {"all": 1, "core": 2})


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".vtk", ".xdmf"])
def test_pygmsh_tags_survive_writing(tmp_path, suffix, capsys):
    with pygmsh.geo.Geometry() as geometry:
        two_rings(geometry)
        domain = fs.Domain.from_mesh(geometry.generate_mesh(dim=2, order=2))
    domain.write(tmp_path / f"rings{suffix}")
    for each in domain, fs.read_mesh(tmp_path / f"rings{suffix}"):
        assert region_areas(each) == RINGS
        assert each.area == pytest.approx(domain.area, rel=1e-13)
        assert np.array_equal(each.boundaries["wall"], each._mesh.outer_sides)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad])
def test_scikit_fem_meshes_directly_and_as_saved(tmp_path, kind):
    mesh = kind().refined(3).with_subdomains({"low": lambda x: x[1] < 0.25})
    mesh = mesh.with_boundaries({"left": lambda x: x[0] == 0})
    mesh.save(tmp_path / "saved.vtk")
    for domain in fs.Domain.from_mesh(mesh), fs.read_mesh(tmp_path / "saved.vtk"):
        assert region_areas(domain) == pytest.approx({"low": 0.25})
        middles = domain._mesh.midpoints[domain.boundaries["left"]]
        assert len(middles) == 8 and not middles[:, 0].any()


@pytest.mark.parametrize("suffix", [".msh", ".vtk"])
def test_numbered_regions(tmp_path, suffix):
    points, cells = grid()
    numbers = 3 + 4 * (points[cells, 0].mean(axis=1) > 0.25)
    mesh = meshio.Mesh(points, [("triangle", cells)], cell_data={"mat_id": [numbers]})
    fs.Domain.from_mesh(mesh).write(tmp_path / f"numbered{suffix}")
    domain = fs.read_mesh(tmp_path / f"numbered{suffix}")
    assert region_areas(domain) == pytest.approx({3: 0.25, 7: 0.75})
    assert quietly(fs.HeatModel(domain, {3: 2, "7": 2}).eigenpairs, 1).values[0] == pytest.approx(
        2 * FIRST, rel=1e-3
    )


def test_abaqus_heat_transfer_elements_and_sets(tmp_path):
    (tmp_path / "part.inp").write_text(
        "*Heading\n** a comment\n*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n7, 2, 0\n"
        "*Element, type=DC2D4\n10, 1, 2, 3, 4\n*ELEMENT, TYPE=DC2D3, ELSET=tip\n20, 2, 7, 3\n"
        "*Elset, elset=body, generate\n10, 10, 1\n*Nset, nset=floor\n1, 2, 7\n"
    )
    domain = fs.read_mesh(tmp_path / "part.inp")
    assert region_areas(domain) == pytest.approx({"body": 1, "tip": 0.5})
    assert len(domain.boundaries["floor"]) == 2


def write_exodus(path):
    points, cells = grid(2, "quad")
    meshio.Mesh(points, [("quad", cells[:1]), ("quad", cells[1:])]).write(path)


def test_exodus_blocks_and_side_sets(tmp_path):
    write_exodus(tmp_path / "part.e")
    with netCDF4.Dataset(tmp_path / "part.e", "a") as file:
        file.variables["eb_prop1"][:] = [10, 20]
        file.createDimension("sides", 2)
        file.createVariable("elem_ss1", "i4", "sides")[:] = [1, 2]
        file.createVariable("side_ss1", "i4", "sides")[:] = [1, 1]
    domain = fs.read_mesh(tmp_path / "part.e")
    assert region_areas(domain) == pytest.approx({10: 0.25, 20: 0.75})
    assert domain._mesh.midpoints[domain.boundaries[1]].tolist() == [[0.25, 0], [0.75, 0]]


def halves(right_divisions):
    (a, first), (b, second) = grid(), grid(right_divisions, left=1)
    return meshio.Mesh(np.vstack([a, b]), [("triangle", np.vstack([first, second + len(a)]))])


def test_a_seam_is_welded_or_refused_but_never_silently_cold():
    with pytest.warns(fs.TrustWarning, match="9 duplicate nodes"):
        assert lowest(fs.Domain.from_mesh(halves(8))) == pytest.approx(1.25 * np.pi**2, rel=1e-5)
    assert lowest(fs.Domain.from_mesh(halves(8), weld=False)) == pytest.approx(FIRST, rel=1e-5)
    with pytest.raises(ValueError, match="cold wall"):
        quietly(fs.Domain.from_mesh, halves(7))


def spoiled(change):
    points, cells = grid(2)
    change(points)
    return meshio.Mesh(points, [("triangle", cells)])


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (meshio.Mesh(np.eye(4, 3) * [1, 1, 0], [("tetra", [[0, 1, 2, 3]])]), "degenerate"),
        (skfem.MeshLine(), "1D"),
        (meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])]), "tilted"),
        (meshio.Mesh(np.eye(3), [("line", [[0, 1]])]), "empty"),
        (meshio.Mesh(np.eye(3, 2), [("triangle", [[0, 1, 5]])]), "truncated"),
        (spoiled(lambda p: p.__setitem__(4, [0.25, 0, 0])), "degenerate"),
        (spoiled(lambda p: p.__setitem__(4, [1.3, 0.6, 0])), "degenerate"),
        (spoiled(lambda p: p.__setitem__(4, np.nan)), "NaN"),
    ],
)
def test_unusable_meshes_say_why(mesh, message):
    with pytest.raises(ValueError, match=message):
        quietly(fs.Domain.from_mesh, mesh)


@pytest.mark.parametrize("suffix", [".msh", ".vtk", ".vtu", ".xdmf", ".mesh", ".inp", ".e"])
def test_a_cut_off_file_never_passes_for_whole(tmp_path, suffix, capsys):
    points, cells = grid(4)
    path = tmp_path / f"square{suffix}"
    options = {".msh": {"file_format": "gmsh22", "binary": False}, ".vtk": {"binary": False}}
    meshio.Mesh(points, [("triangle", cells)]).write(path, **options.get(suffix, {}))
    whole = path.read_bytes()
    capsys.readouterr()
    for size in range(0, len(whole) - 12, len(whole) // 23):
        path.write_bytes(whole[:size])
        with pytest.raises((ValueError, fs.TrustWarning), match="truncated|empty"):
            fs.read_mesh(path)
    assert capsys.readouterr() == ("", "")


def test_missing_files_formats_and_packages(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="no mesh file"):
        fs.read_mesh(tmp_path / "absent.msh")
    for name in "part.step", "part.e":
        (tmp_path / name).write_text("x")
    with pytest.raises(ValueError, match="format '.step' is unknown"):
        fs.read_mesh(tmp_path / "part.step")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(ImportError, match="pip install netCDF4"):
        fs.read_mesh(tmp_path / "part.e")
