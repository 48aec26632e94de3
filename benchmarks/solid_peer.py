"""The brick in NGSolve, by its quickest way: one step response, superposed."""

from contextlib import nullcontext
from functools import partial
from itertools import product
from timeit import repeat
from typing import Any

import numpy as np

from benchmarks.peers import NGSolve, Peer
from benchmarks.tools import seconds
from examples.problems import BRICK

# The order, h, and how much finer the mesh is at the flux sensor, which reads a gradient.
_SPACES = [
    *product([3], [0.013, 0.016], [6, 12]),
    *product([4], [0.016, 0.018, 0.02], [2, 3, 4]),
    *product([5], [0.022, 0.025], [2, 3, 4]),
]
_GRADINGS = (4, 4), (5, 4), (6, 3), (8, 3)  # the first step, and how many have each size


class Brick(NGSolve):
    def __init__(self, mesh: Any, order: int, grading: tuple[float, int]) -> None:
        import ngsolve as ng

        Peer.__init__(self, grading)
        self.space = ng.H1(mesh, order=order, dirichlet="bottom")
        u, v = self.space.TnT()
        forms = (
            15 * ng.grad(u) * ng.grad(v) * ng.dx + 25 * u * v * ng.ds("cooled"),
            3.9e6 * u * v * ng.dx,
        )
        self.forms = [ng.BilinearForm(form).Assemble() for form in forms]
        self.stiffness, self.mass = (form.mat for form in self.forms)
        squares = sum((x - at) ** 2 for x, at in zip((ng.x, ng.y, ng.z), BRICK.p.centre))
        variance = BRICK.p.width**2
        p = ng.exp(-squares / (2 * variance)) / (2 * np.pi * variance) ** 1.5
        self.source = ng.LinearForm(p * v * ng.dx(bonus_intorder=4))
        rows = []
        for sensor in BRICK.sensors:
            reading = ng.LinearForm(self.space)
            inward = np.clip(sensor.at, 1e-9, np.subtract([0.1, 0.07, 0.05], 1e-9))
            reading += (-15 * ng.grad(v)[2] if sensor.kind == "flux" else 1 * v)(*inward)
            rows.append(reading.Assemble().vec.FV().NumPy().copy())
        self.readout = np.array(rows)


def fastest(accuracy: float) -> tuple[float, float]:
    """Seconds from a mesh to the readings, and for each further source; each at its own best."""
    import ngsolve as ng
    from netgen import meshing, occ

    box, table = occ.Box((0, 0, 0), (0.1, 0.07, 0.05)), BRICK.data()
    box.faces.name = "cooled"
    box.faces.Min(occ.Z).name, box.faces.Min(occ.Y).name = "bottom", "front"
    first = further = np.inf
    measure = lambda peer: peer.superposed(table.times, BRICK.q)
    for order, h, finer in _SPACES:
        sizes = meshing.MeshingParameters(maxh=h, grading=0.5)
        sizes.RestrictH(*BRICK.sensors[-1].at, h / finer)
        mesh = ng.Mesh(occ.OCCGeometry(box).GenerateMesh(sizes))
        for grading, threads in product(_GRADINGS, (nullcontext, ng.TaskManager)):
            with threads():
                make = partial(Brick, mesh, order, grading)
                values = measure(peer := make())
                if BRICK.sensor_errors(table.with_values(values)).max() <= accuracy:
                    whole = repeat(lambda make=make: measure(make()), number=1, repeat=3)
                    first = min(first, *whole)
                    further = min(further, seconds(partial(measure, peer), 3))
    if first == np.inf:
        raise RuntimeError(f"None of NGSolve's settings reaches {accuracy:g}. Add finer ones.")
    return first, further
