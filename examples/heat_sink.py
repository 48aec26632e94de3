"""Two hot spots inside a finned heat sink, found from thermocouples on its surface.

The part is drawn in mm, and passes through a STEP file as one from a CAD program would.
"""

import numpy as np
import pygmsh
from problems import settings, thermometers, write_step

import fem_source as fs

options = settings(__doc__)
with pygmsh.occ.Geometry() as geometry:
    base = geometry.add_box([0, 0, 0], [80, 50, 14])
    fins = [geometry.add_box([x, 0, 14], [6, 50, 22]) for x in (0, 24, 50, 74)]
    bolt = geometry.add_cylinder([40, 25, 0], [0, 0, 14], 4)
    geometry.boolean_difference(geometry.boolean_union([base, *fins]), bolt)
    write_step(geometry, path := options.out / "heat_sink.step")


def model(h: float) -> fs.HeatModel:
    walls = {(lambda x, y, z: z < 1e-9): fs.Insulated(), "*": fs.Convective(40)}
    return fs.HeatModel(fs.read_cad(path, h=h), 50, capacity=3e6, walls=walls, initial=20)


on_ends = (0, 20, 6), (80, 30, 8)
on_sides = (15, 0, 4), (62, 0, 10), (25, 50, 10), (66, 50, 4)
sensors = thermometers(*np.array([*on_ends, *on_sides, (15, 32, 14), (64, 18, 14)]) / 1000)
p = [fs.Spot((0.02, 0.02, 0.005), 0.002), fs.Spot((0.06, 0.033, 0.008))]
q = [fs.Steps([0, 70], [20, 5]), fs.Steps([30, 110], [15, 0])]
sizes = (0.006, 0.007) if options.quick else (0.0035, 0.0042)  # the data come from another mesh
data = model(sizes[0]).measure(p, q, sensors, np.arange(1, 161)).with_noise(0, absolute=0.02)

sink = model(sizes[1])
sink.domain.plot(options.out / "heat_sink_faces.png")
found = fs.recover_spots(sink, data, tolerances=fs.Tolerances() if options.quick else None)
found.plot(options.out / "heat_sink.png", p=p, q=q)
errors = found.errors(p, q)
print(f"{found}\n\nWorst miss {1000 * errors['miss']:.2f} mm, energy {errors['energy_error']:.1%}")
