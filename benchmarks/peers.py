"""The ellipse problem by time stepping, in NGSolve and in plain scikit-fem.

Both use the five-stage, fourth-order L-stable SDIRK method, with steps that grow fourfold after
each switch, factorisations kept from source to source, and a spline from steps to sample times.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import skfem
from scipy.interpolate import make_interp_spline
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

import fem_source as fs
from examples.problems import ELLIPSE, conductivity, reaction
from fem_source._forward.fem.stepper import TABLEAU

_NORMALS = ELLIPSE.sensors / [1.3**2, 0.8**2]
_NORMALS *= (conductivity(*ELLIPSE.sensors.T) / np.hypot(*_NORMALS.T))[:, None]


class Peer(ABC):
    """Subclasses set `readout`, the matrix from the unknowns to a ∂u/∂n at the sensors."""

    readout: np.ndarray

    def __init__(self, grading: tuple[float, int]) -> None:
        self._solvers: dict[float, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {}
        self._first_step, self._steps_per_size = grading

    @abstractmethod
    def load(self) -> np.ndarray: ...

    @abstractmethod
    def solver(self, shift: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """(u, f) ↦ (M + shift K)⁻¹ (f − K u)."""

    def flux(self, times: np.ndarray) -> np.ndarray:
        load, values = self.load(), []
        u = np.zeros(len(load))
        for (start, stop), level in zip(pairwise([*ELLIPSE.q.starts, times[-1]]), ELLIPSE.q.levels):
            u, flux = self._march(u, level * load, stop - start)
            values.append(flux(times[(times > start) & (times <= stop)] - start))
        return np.vstack(values)

    def superposed(self, times: np.ndarray, q: fs.Steps = ELLIPSE.q) -> np.ndarray:
        """A short cut for steps: march once, then add up shifted copies of the step response."""
        load = self.load()
        _, flux = self._march(0 * load, load, times[-1])
        shifted = flux(np.maximum(times - q.starts[:, None], 0))
        return np.tensordot(np.diff(q.levels, prepend=0), shifted, axes=1)

    def _march(self, u: np.ndarray, source: np.ndarray, length: float) -> tuple[np.ndarray, Any]:
        grid, readings, slopes = [0.0], [self.readout @ u], np.empty((5, len(u)))
        while grid[-1] < length * (1 - 1e-9):
            rung = min((len(grid) - 1) // self._steps_per_size, 3)
            h = min(self._first_step * 4**rung, length - grid[-1])
            if h not in self._solvers:
                self._solvers[h] = self.solver(h * TABLEAU[0, 0])
            solve, weights = self._solvers[h], h * TABLEAU
            for i in range(5):
                slopes[i] = solve(u + weights[i, :i] @ slopes[:i], source)
            u = u + weights[-1] @ slopes
            grid.append(grid[-1] + h)
            readings.append(self.readout @ u)
        spline = make_interp_spline(np.sqrt(grid), readings, 5)
        return u, lambda lags: spline(np.sqrt(lags))


class NGSolve(Peer):
    """High order on curved cells, with sparse Cholesky."""

    def __init__(self, order: int, h: float, grading: tuple[float, int]) -> None:
        import ngsolve as ng
        from netgen import occ

        super().__init__(grading)
        face = occ.WorkPlane().Ellipse(1.3, 0.8).Face()
        self.mesh = ng.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=h))
        self.mesh.Curve(order)
        self.space = ng.H1(self.mesh, order=order, dirichlet=".*")
        u, v = self.space.TnT()
        a, c = 1 + 0.3 * ng.x + 0.2 * ng.y * ng.y, reaction(ng.x, ng.y)
        dx = ng.dx(bonus_intorder=2)
        form = (a * ng.grad(u) * ng.grad(v) + c * u * v) * dx
        self.forms = [ng.BilinearForm(integral).Assemble() for integral in (form, u * v * dx)]
        self.stiffness, self.mass = (form.mat for form in self.forms)
        p = ng.exp(-((ng.x - 0.3) ** 2 + (ng.y - 0.1) ** 2) / 0.18)
        self.source = ng.LinearForm(p * v * dx)
        rows = []
        for sensor, (nx, ny) in zip(ELLIPSE.sensors, _NORMALS):
            inward = (sensor * (1 - 10.0**k) for k in range(-7, 0))
            x, y = next(point for point in inward if self.mesh(*point).nr >= 0)
            reading = ng.LinearForm(self.space)
            reading += (nx * ng.grad(v)[0] + ny * ng.grad(v)[1])(x, y)
            rows.append(reading.Assemble().vec.FV().NumPy().copy())
        self.readout = np.array(rows)

    def load(self) -> np.ndarray:
        return self.source.Assemble().vec.FV().NumPy().copy()

    def solver(self, shift: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        matrix = self.mass.CreateMatrix()
        entries = [part.AsVector() for part in (matrix, self.mass, self.stiffness)]
        total, mass, stiffness = (vector.FV().NumPy() for vector in entries)
        total[:] = mass + shift * stiffness
        inverse = matrix.Inverse(self.space.FreeDofs(), inverse="sparsecholesky")
        vectors = [matrix.CreateColVector() for _ in range(3)]
        state, right, slope = (vector.FV().NumPy() for vector in vectors)

        def solve(u: np.ndarray, source: np.ndarray) -> np.ndarray:
            state[:], right[:] = u, source
            self.stiffness.MultAdd(-1.0, vectors[0], vectors[1])
            inverse.Mult(vectors[1], vectors[2])
            return slope

        return solve


class ScikitFem(Peer):
    """Its own forms and SciPy's factorisation, on the curved mesh that fem_source makes."""

    def __init__(self, order: int, h: float, grading: tuple[float, int]) -> None:
        super().__init__(grading)
        domain = fs.ellipse(1.3, 0.8, h=h)
        ours = domain._mesh
        nodes = np.vstack([ours.vertices, ours.midpoints]).T.copy()
        mesh = skfem.MeshTri2(
            nodes, np.hstack([ours.cells, len(ours.vertices) + ours.cell_edges]).T.copy()
        )
        element = {3: skfem.ElementTriP3, 4: skfem.ElementTriP4}[order]()
        self.basis = basis = skfem.Basis(mesh, element)
        self.free = basis.complement_dofs(basis.get_dofs())

        def stiffness(u: Any, v: Any, w: Any) -> Any:
            return conductivity(*w.x) * dot(grad(u), grad(v)) + reaction(*w.x) * u * v

        self.stiffness, self.mass = (
            skfem.BilinearForm(form).assemble(basis)[self.free][:, self.free]
            for form in (stiffness, lambda u, v, _: u * v)
        )
        readout = np.zeros((len(_NORMALS), basis.N))
        for row, normal, cell, local in zip(readout, _NORMALS, *ours.locate(ELLIPSE.sensors)):
            for k, dof in enumerate(basis.element_dofs[:, cell]):
                shape = element.gbasis(basis.mapping, local[:, None], k, tind=np.array([cell]))[0]
                row[dof] = normal @ shape.grad.ravel()
        self.readout = readout[:, self.free]

    def load(self) -> np.ndarray:
        return skfem.LinearForm(lambda v, w: ELLIPSE.p(*w.x) * v).assemble(self.basis)[self.free]

    def solver(self, shift: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        factor = splu((self.mass + shift * self.stiffness).tocsc())
        return lambda u, source: factor.solve(source - self.stiffness @ u)
