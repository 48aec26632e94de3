"""How much heat went into a borehole, from the water's temperature going in and coming out.

The record is that of R. Beier, M. Smith and J. Spitler; docs/measured.md says where to get it.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import skfem

import fem_source as fs

LENGTH, WATTS = 18.3, 1056
WATER, GROUT, SAND = 0.0296, 0.063, 0.9  # the radius at which each ends
SLICE = 0.02  # m: any height will do


@dataclass(frozen=True)
class Borehole:
    model: fs.HeatModel
    data: fs.Readings
    power: tuple[np.ndarray, np.ndarray]  # of the slice

    @classmethod
    def read(cls, folder: Path) -> "Borehole":
        """A slice of a layered cylinder. Both thermometers are taken to be in well-mixed water."""
        table = np.loadtxt(folder / "Beier_Smith_Spitler_2011_SandBox.txt", skiprows=2)
        radii = [0, WATER / 2, *np.geomspace(WATER, GROUT, 9), *np.geomspace(GROUT, SAND, 25)[1:]]
        mesh = skfem.MeshTri.init_tensor(np.array(radii), np.array([0, SLICE]))
        ring = lambda inner, outer: lambda x: (inner < x[0]) & (x[0] < outer)
        rings = {"water": ring(0, WATER), "grout": ring(WATER, GROUT), "sand": ring(GROUT, SAND)}
        model = fs.HeatModel(
            fs.Domain.from_mesh(mesh.with_subdomains(rings)),
            {"water": 1000, "grout": 0.73, "sand": 2.88},
            capacity={"water": 2.87e6, "grout": 3.8e6, "sand": 2.55e6},
            walls={(lambda r, z: r > 0.999 * SAND): fs.Held(), "*": fs.Insulated()},
            initial=22.09,
            axisymmetric=True,
        )
        places = {"in": 0.4 * WATER, "out": 0.6 * WATER}
        sensors = [fs.Sensor((r, SLICE / 2), "temperature", name) for name, r in places.items()]
        data = fs.Readings(table[:, 0], sensors, table[:, 1:3])
        return cls(model, data, (table[:, 0], table[:, 3] * WATTS * SLICE / LENGTH))

    def recovered(self) -> fs.Reconstruction:
        return fs.recover(self.model, self.data, p={"water": 1, "grout": 0, "sand": 0})

    @property
    def energy(self) -> float:
        times, power = self.power
        return float(np.diff(times) @ (power[1:] + power[:-1]) / 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds Beier_Smith_Spitler_2011_SandBox.txt")
    borehole = Borehole.read(parser.parse_args().folder)
    result = borehole.recovered()
    print(result)
    low, high = result.energy_interval / borehole.energy
    print(
        f"energy over the logged one: {result.energy / borehole.energy:.3f} [{low:.2f}, {high:.2f}]"
    )
