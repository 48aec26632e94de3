"""STEP files: nothing is dropped, merged or left apart in silence."""

import re
import warnings
from pathlib import Path

import numpy as np
import pygmsh
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_source as fs
from examples.problems import thermometers, write_step

FAULTS = Path(__file__).parents[1] / "data/faults"
NAMES = ["Plate 1/4", "Lid 3/4", "SOLID COPPER BAR", "it's; #12=(", "Kühler 铜", "/*x*/", "a\\b"]


def volumes(domain):
    return {tag: domain._mesh.cell_sizes[cells].sum() for tag, cells in domain.regions.items()}


def edited(tmp_path, name, *changes):
    text = (FAULTS / name).read_text()
    for pattern, new in changes:
        text, count = re.subn(pattern, new, text)
        assert count
    (tmp_path / name).write_text(text)
    return tmp_path / name


def last_face():
    return re.findall(r"#(\d+) = ADVANCED_FACE", (FAULTS / "hairline_gap.step").read_text())[-1]


def spelled_for_step(name):
    letter = lambda c: {"'": "''", "\\": "\\\\"}.get(
        c, c if c.isascii() else f"\\X2\\{ord(c):04X}\\X0\\"
    )
    return "".join(map(letter, name))


def two_blocks(path, gap):
    with pygmsh.occ.Geometry() as geometry:
        geometry.add_box([0, 0, 0], [10, 10, 5])
        geometry.add_box([0, 0, 5 + gap], [10, 10, 5])
        write_step(geometry, path)
    return path


def test_a_hairline_gap_is_closed_unless_the_tolerance_forbids_it():
    assert "pieces" not in str(fs.read_cad(FAULTS / "hairline_gap.step", h=0.004))
    with pytest.warns(fs.TrustWarning, match="2 pieces.*'base' near.*'chip' near.*tolerance="):
        assert "pieces" in str(fs.read_cad(FAULTS / "hairline_gap.step", h=0.004, tolerance=0))


def test_parts_are_joined_within_the_files_tolerance_or_a_stated_one(tmp_path):
    path = two_blocks(tmp_path / "gap.step", 0.001)
    with pytest.warns(fs.TrustWarning, match="2 pieces"):
        fs.read_cad(path, h=0.005)
    assert len(fs.read_cad(path, h=0.005, tolerance=2e-6).boundaries) == 10
    path.write_text(path.read_text().replace("1.E-07", "1.E-02"))
    assert len(fs.read_cad(path, h=0.005).boundaries) == 10


def test_an_overlap_goes_to_the_smaller_part(tmp_path):
    rig = fs.load_rig(FAULTS / "slight_overlap.toml")
    conductivity = rig.model._physics.coefficient("conductivity")
    assert conductivity[rig.domain.regions["chip"]] == pytest.approx(5)
    assert volumes(rig.domain) == pytest.approx({"base": 1999.9e-9, "chip": 400e-9}, rel=1e-6)
    with pygmsh.occ.Geometry() as geometry:
        geometry.add_box([0, 0, 0], [10, 10, 10])
        geometry.add_box([2, 2, 2], [4, 4, 4])
        write_step(geometry, path := tmp_path / "insert.step")
    with pytest.warns(fs.TrustWarning, match="smaller, 'solid2', and is 100.0% of it"):
        assert volumes(fs.read_cad(path, unit="mm", h=4)) == pytest.approx(
            {"solid1": 936, "solid2": 64}
        )


def test_bodies_and_faces_keep_their_names(tmp_path):
    module = fs.read_cad(FAULTS / "named_bodies.step", h=0.004)
    assert list(module.regions) == ["copper", "ceramic"]
    fs.HeatModel(module, {"solid1": 390, "solid2": 25})  # Gmsh's own names still serve
    slashed = fs.read_cad(FAULTS / "slash_in_names.step", h=0.004)
    assert list(slashed.regions) == ["Plate 1/4", "Lid 3/4"]
    naming = rf"(#{last_face()} = ADVANCED_FACE\()''", r"\1'lid'"
    domain = fs.read_cad(edited(tmp_path, "hairline_gap.step", naming), h=0.004)
    mesh = domain._mesh
    assert mesh.vertices[mesh.sides[domain.boundaries["lid"]]][..., 2] == pytest.approx(0.009, 1e-4)
    assert sum(name.startswith("face") for name in domain.boundaries) == 11


def test_what_is_no_sound_solid_is_named(tmp_path):
    with pytest.warns(fs.TrustWarning, match="sheet bodies"):
        assert fs.read_cad(FAULTS / "sheet_fin.step", h=0.004).volume == pytest.approx(2e-6)
    with pytest.raises(ValueError, match="no solid.*in one file.$"):
        fs.read_cad(FAULTS / "surfaces_only.step")
    deleted, unlisted = (rf"#{last_face()} = [^;]*;", ""), (rf",\s*#{last_face()}\)", ")")
    for changes in [deleted], [deleted, unlisted]:
        with pytest.raises(ValueError, match="the solid 'chip' is damaged"):
            fs.read_cad(edited(tmp_path, "hairline_gap.step", *changes), h=0.004)


def test_a_mesh_is_held_to_the_parts_volume():
    with pytest.warns(fs.TrustWarning, match=r"4.6842e-06.*\+\d+% off.*smaller h"):
        fs.read_cad(FAULTS / "thin_dome.step", h=0.007)


def test_max_cells_bounds_what_comes_back():
    path = FAULTS / "small_fillets.step"
    with pytest.raises(ValueError, match="over the limit of 1,000"):
        fs.read_cad(path, h=0.002, max_cells=1000)
    for options, most in ({"max_cells": 20_000}, 20_000), ({}, 80_000):
        domain = fs.read_cad(path, **options)
        assert len(domain._mesh.cells) < most and domain.volume == pytest.approx(71.96e-9, rel=1e-3)


LAYERS = st.tuples(
    st.floats(2, 6),  # mm thick
    st.floats(1, 50),  # its conductivity
    st.sampled_from([0, 1e-6, -1e-6, 3e-5, -3e-5, -2e-3, 0.01]),  # mm, to the layer below
)


@settings(max_examples=15)
@given(st.booleans(), st.lists(LAYERS, min_size=2, max_size=3), st.permutations(NAMES))
def test_an_assembly_has_its_volume_names_and_heat_flow(tmp_path_factory, is_round, layers, names):
    path, height = tmp_path_factory.mktemp("cad") / "stack.step", 0.0
    lengths, conductivities, gaps = np.transpose(layers)
    with pygmsh.occ.Geometry() as geometry:
        for k, (length, gap) in enumerate(zip(lengths, gaps)):
            base, height = height + gap * (k > 0), height + gap * (k > 0) + length
            if is_round:
                geometry.add_cylinder([0, 0, base], [0, 0, length], 5)
            else:
                geometry.add_box([-5, -5, base], [10, 10, length])
        write_step(geometry, path)
    parts, names = iter(names), names[: len(layers)]
    product = r"PRODUCT\('Open CASCADE[^']*\.\d+',\s*'[^']*\.\d+'"
    naming = lambda _: f"PRODUCT('id','{spelled_for_step(next(parts))}'"
    path.write_text(re.sub(product, naming, path.read_text(), count=len(layers)))
    with warnings.catch_warnings(record=True, action="always") as said:
        domain = fs.read_cad(path, unit="mm", h=3)
    area = 25 * np.pi if is_round else 100
    assert volumes(domain) == pytest.approx(dict(zip(names, area * lengths)), rel=3e-3)
    if is_apart := (gaps[1:] > 1e-3).any():
        assert any("pieces" in str(each.message) for each in said)
    on = lambda level: lambda x, y, z: abs(z - level) < 1e-4
    walls = {on(0): fs.Held(), on(height): fs.Convective(1e9, 1), "*": fs.Insulated()}
    model = fs.HeatModel(domain, dict(zip(names, conductivities)), walls=walls)
    below = model.measure(0, 0, thermometers((1, 1, 1)), [1e6]).values.item()
    flow = 0 if is_apart else 1 / (lengths / conductivities).sum()
    assert conductivities[0] * below == pytest.approx(flow, rel=5e-3, abs=1e-6)
