"""A steel bracket with an aluminium end and a bolt hole, drawn in pygmsh, in SI units."""

import numpy as np
import pygmsh
from problems import settings

import fem_source as fs

options, h = settings(__doc__), 0.003
with pygmsh.geo.Geometry() as geometry:
    corners = [(0, 0), (0.07, 0), (0.12, 0), (0.12, 0.05), (0.07, 0.05), (0, 0.07)]
    points = [geometry.add_point(corner, h) for corner in corners]
    rim = [geometry.add_line(a, b) for a, b in zip(points, points[1:] + points[:1])]
    joint = geometry.add_line(points[1], points[4])  # shared, so that heat crosses it
    hole = geometry.add_circle([0.098, 0.025], 0.008, mesh_size=h / 2, make_surface=False)
    left = geometry.add_curve_loop([rim[0], joint, rim[4], rim[5]])
    right = geometry.add_curve_loop([rim[1], rim[2], rim[3], -joint])
    geometry.add_physical(geometry.add_plane_surface(left), "steel")
    geometry.add_physical(geometry.add_plane_surface(right, [hole.curve_loop]), "aluminium")
    geometry.add_physical(rim, "rim")
    domain = fs.Domain.from_mesh(geometry.generate_mesh(dim=2, order=2))
domain.plot(options.out / "bracket_mesh.png")

materials = {
    "conductivity": {"steel": 45, "aluminium": 205},  # W/(m K)
    "capacity": {"steel": 3.6e6, "aluminium": 2.4e6},  # J/(m³ K)
}
model = fs.HeatModel(domain, **materials)
sensors = fs.place_sensors(model, 3, boundaries="rim", spacing=0.03)

heater = fs.StarShape((0.04, 0.03), 0.012)
power = fs.Steps([0, 50, 110], [2e6, 0, 1e6])  # W/m³
solution = fs.HeatModel(domain, **materials, order=3).solve(heater, power, np.arange(1.5, 160, 1.5))
solution.plot(options.out / "bracket_temperature.png", time=50)
solution.write(options.out / "bracket.pvd")

result = fs.recover_shape(model, solution.flux(sensors).with_noise(0.01))
print(result)
result.plot(options.out / "bracket_source.png", p=heater, q=power)
