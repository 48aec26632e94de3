"""Make the meshes in this folder, and the demo's copy of the ellipse."""

from pathlib import Path

import pygmsh

import fem_source as fs

HERE = Path(__file__).parent


def plate(h: float = 0.006) -> fs.Domain:
    """A steel plate, 200 by 120 mm, with a brass insert and a hole. In metres."""
    with pygmsh.geo.Geometry() as geometry:
        insert = geometry.add_rectangle(-0.07, -0.02, -0.035, 0.02, 0, mesh_size=h)
        hole = geometry.add_circle([0.06, -0.025], 0.012, mesh_size=0.6 * h, make_surface=False)
        holes = [insert.curve_loop, hole.curve_loop]
        steel = geometry.add_rectangle(-0.1, 0.1, -0.06, 0.06, 0, mesh_size=h, holes=holes)
        geometry.add_physical(steel.surface, "steel")
        geometry.add_physical(insert.surface, "brass")
        geometry.add_physical(steel.lines, "edge")
        geometry.add_physical(hole.curve_loop.curves, "hole")
        return fs.Domain.from_mesh(geometry.generate_mesh(dim=2, order=2))


if __name__ == "__main__":
    ellipse = fs.ellipse(1.3, 0.8, h=0.085)
    ellipse.write(HERE / "ellipse.msh")
    ellipse.write(HERE.parent / "fem_source/_cli/demo/ellipse.msh")
    fs.disc(h=0.085).write(HERE / "disc.msh")
    fs.polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)], h=0.08).write(HERE / "l_shape.msh")
    plate().write(HERE / "plate.msh")
