"""Mesh files with things that move, add or name cells."""

import codecs
from pathlib import Path

import meshio
import numpy as np
import pytest

import fem_source as fs
from tests.files.test_mesh_files import grid, region_areas
from tests.files.test_table_faults import FAULTS

SQUARE = "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*Element, type=DC2D4\n1,1,2,3,4\n"


def box(domain):
    return [*domain._mesh.vertices.min(axis=0), *domain._mesh.vertices.max(axis=0)]


def middles(domain, tag):
    return domain._mesh.midpoints[domain.boundaries[tag]].round(9).tolist()


@pytest.fixture
def read(tmp_path):
    def read(name, text, **others):
        for file, content in {name: text, **others}.items():
            (tmp_path / file).write_text(content)
        return fs.read_mesh(tmp_path / name)

    return read


@pytest.mark.parametrize(
    ("name", "area", "left", "regions", "south"),
    [
        ("two_pieces.vtu", 2, 0, {}, None),
        ("local_system.inp", 1, 10, {}, None),
        ("cylindrical_nodes.inp", 0.75, 0.75**0.5, {}, None),
        ("empty_field.inp", 6, -1, {}, None),
        ("set_names_other_case.inp", 2, 0, {"steel": 2, "Left": 1}, None),
        ("exodus_shell_side_set.e", None, 0, {}, ...),
        ("med_group_names.med", 2, 0, {"plate": 2}, "south"),
        ("su2_marker_names.su2", 2, 0, {}, "south"),
        ("mesh_and_tags_in_two_grids.xdmf", 2, 0, {}, 7),
        ("gmsh_save_all.msh", 2, 0, {"plate": 2}, "south"),
        ("gmsh_partitioned.msh", 2, 0, {"plate": 2}, "south"),
        ("gmsh_version_4_0.msh", 2, 0, {"plate": 2}, "south"),
        ("gmsh_with_bom.msh", 2, 0, {"plate": 2}, "south"),
        ("gmsh_order_5.msh", 2, 0, {}, None),
        ("one_part_moved_instance.inp", 1, 2, {}, None),
        ("include_inside_node_block.inp", 1, 0, {}, None),
        ("nastran_without_begin_bulk.bdf", 2, 0, {1: 2}, None),
        ("nastran_named_dat.dat", 2, 0, {1: 2}, None),
        ("exodus_tri7.e", 1, 0, {}, None),
        ("freefem_square.msh", 2, 0, {5: 2}, None),
        ("triangle_square.ele", 2, 0, {}, None),
        ("triangle_square.node", 2, 0, {}, None),
    ],
)
def test_meshers_files(name, area, left, regions, south):
    domain = fs.read_mesh(FAULTS / name)
    assert box(domain)[0] == pytest.approx(left) and (
        not area or domain.area == pytest.approx(area)
    )
    assert {tag: region_areas(domain)[tag] for tag in regions} == pytest.approx(regions)
    if south:
        (tag,) = domain.boundaries
        assert south in (tag, ...) and [y for _, y in middles(domain, tag)] == [0]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", (FAULTS / "fluent_square.msh").read_text(), "Fluent.*Export it"),
        ("a.mesh", "MFEM mesh v1.0\n\ndimension\n2\n", "MFEM.*VTK"),
        ("a.msh", 'SystemCall "true";\n', "not such a mesh"),
        ("a.inp", SQUARE + "*NGEN\n1,2\n", "NGEN"),
        ("a.inp", "*Node\n*Include, input=gone.txt\n", "gone.txt"),
        ("a.bdf", "GRID,1,7,0.,0.,0.\nCORD1R,7,1,2,3\n", "system 7"),
        ("a.vtk", "# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\n", "POLYDATA"),
    ],
)
def test_sound_files_are_never_called_damaged(read, name, text, message):
    with pytest.raises(ValueError, match=message) as error:
        read(name, text)
    assert "It is truncated" not in str(error.value)


@pytest.mark.parametrize("suffix", [".vtk", ".mesh"])
def test_a_byte_order_mark(tmp_path, suffix):
    points, cells = grid(2)
    options = {"binary": False} if suffix == ".vtk" else {}
    meshio.Mesh(points, [("triangle", cells)]).write(path := tmp_path / f"a{suffix}", **options)
    path.write_bytes(codecs.BOM_UTF8 + path.read_bytes())
    assert fs.read_mesh(path).area == pytest.approx(1)


def test_abaqus_instances_keep_their_own_sets(read):
    text = (
        f"*Part, name=tile\n{SQUARE}*Elset, elset=hot\n1\n*Nset, nset=foot\n1,2\n*End Part\n"
        "*Assembly, name=A\n*Instance, name=P-1, part=TILE\n*End Instance\n"
        "*Instance, name=P-2,\npart=tile\n3.,0.,0.\n3.,0.,0.,3.,0.,1.,90.\n*End Instance\n"
        "*Node\n1,9.,9.,0.\n*Element, type=HEATCAP\n1,1\n*Elset, elset=hot\np-2.1\n"
        "*Elset, elset=_s, internal, instance=P-1\n1\n*Surface, name=roof\n_s, S3\n"
        "*Nset, nset=round, elset=hot\n*Nset, nset=pair\nP-1.2, P-1.3\n*End Assembly\n"
    )
    with pytest.warns(fs.TrustWarning, match="2 pieces"):
        domain = read("a.inp", text)
    assert box(domain) == pytest.approx([0, 0, 3, 1])
    assert region_areas(domain) == pytest.approx({"hot": 1, "P-1.hot": 1, "P-2.hot": 1})
    assert (domain.regions["hot"] == domain.regions["P-2.hot"]).all()
    assert middles(domain, "roof") == [[0.5, 1]] and middles(domain, "pair") == [[1, 0.5]]
    assert middles(domain, "P-2.foot") == [[3, 0.5]] and len(domain.boundaries["round"]) == 4


def test_abaqus_spellings(read):
    text = "*System\n1,1,0, 1,2,0\n*Node, input=n\n*Element,\n type=DCC2D4\n1,1,2,\n3,4"
    domain = read("a.inp", text, n="1,0,0\n2,2.D0,0\n3,2,1d0\n4,,1\n")
    assert box(domain) == pytest.approx([0, 1, 1, 3])


def test_nastran_systems_fields_and_includes(read):
    text = (
        "BEGIN BULK\nCORD2R,1,,10.,0.,0.,10.,0.,1.\n,10.,1.,0.\nCORD2C,2,1,0.,0.,0.,0.,0.,1.,+A\n"
        "+A,1.,0.,0.\nINCLUDE 'more'\nCTRIA3  1       4       1       2       3\nENDDATA\n"
    )
    large = f"GRID*   {3:<16}{2:<16}{'30.-1':<16}{90.0:<16}\n*       0.\n"
    domain = read("a.bdf", text, more=f"GRID,1,1,0.,0.,0.\nGRID,2,1,2.,0.,0.\n{large}")
    assert box(domain) == pytest.approx([7, 0, 10, 2]) and list(domain.regions) == [4]


def test_every_tecplot_zone(read):
    zone = (
        'ZONE T="{}", N=4, E=1, F=FEPOINT, ET=QUADRILATERAL\n{a} 0\n{b} 0\n{b} 1\n{a} 1\n1 2 3 4\n'
    )
    text = 'VARIABLES = "X", "Y"\n' + zone.format("core", a=0, b=1) + zone.format("fin", a=1, b=3)
    domain = read("a.dat", text)
    assert region_areas(domain) == pytest.approx({"core": 1, "fin": 2})
    assert len(domain._mesh.outer_sides) == 6


def test_tags_as_dolfinx_writes_them(read):
    text = (FAULTS / "mesh_and_tags_in_two_grids.xdmf").read_text()
    more = (
        '<Grid Name="c"><xi:include xmlns:xi="http://www.w3.org/2001/XInclude" xpointer="xpointer('
        '/Xdmf/Domain/Grid[@Name=\'plate\']/Geometry)"/><Topology TopologyType="Triangle">'
        '<DataItem Dimensions="1 3" NumberType="Int">0 2 3</DataItem></Topology><Attribute '
        'Center="Cell"><DataItem Dimensions="1" NumberType="Int">4</DataItem></Attribute></Grid>'
    )
    domain = read("a.xdmf", text.replace("</Domain>", f"{more}</Domain>"))
    assert domain.area == pytest.approx(2) and region_areas(domain) == pytest.approx({4: 1})


def test_cells_that_meshio_would_drop(read):
    text = (FAULTS / "two_pieces.vtu").read_text().replace(">5 5<", ">5 99<")
    with pytest.raises(ValueError, match="cells would be lost"):
        read("a.vtu", text)


@pytest.mark.parametrize("suffix", [".su2", ".bdf", ".med", ".obj", ".dat", ".vol", ".off", ".avs"])
def test_other_formats_as_meshio_writes_them(tmp_path, suffix):
    points, cells = grid(3)
    points = points[:, :2] if suffix == ".su2" else points
    meshio.Mesh(points, [("triangle", cells.astype(np.int32))]).write(tmp_path / f"a{suffix}")
    assert fs.read_mesh(tmp_path / f"a{suffix}").area == pytest.approx(1)


def test_inspecting_a_mesh(run):
    out = run(f"inspect '{FAULTS / 'gmsh_with_bom.msh'}' --plot a.png")[1]
    assert all(w in out for w in ("x from 0 to 2, y from 0 to 1", "2 triangles", "south (2)"))
    assert Path("a.png").exists()
