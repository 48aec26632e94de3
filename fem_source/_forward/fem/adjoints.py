"""The response in a flow, by rational Krylov on each sensor's adjoint (Ruhe 1984).

As in `krylov.py`, but with (Kᵀ + sM) ψ on the left. With the lift z = ψ(σ), a basis V, and
A = (VᵀMV)⁻¹ VᵀKᵀV and d = (VᵀMV)⁻¹ VᵀM z, Galerkin's projection gives

    ψ(s) = z − V d + V (A + s)⁻¹ (A + σ) d.

Adjoint plumes of different sensors have little in common, so each has its own basis.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward.fem.factor import Solve
from fem_source._forward.fem.forcing import Forcing
from fem_source._forward.fem.readout import Readout
from fem_source._forward.fem.system import System
from fem_source._forward.flow.response import FlowResponse, Reduced
from fem_source._forward.flow.scales import FlowScales
from fem_source._forward.response import Nodal

_SHIFTS = 1.5, 8  # taken in turn; over √Pe / travel, which is a front's bandwidth
_FIRST, _MORE, _MOST = 10, 4, 400  # vectors
_SLACK = 30  # by how much the change between checks overstates the error of a reading
_LONGEST = 100  # times of travel, up to which kernels are compared
_NODES = 2000  # at a time


@dataclass(frozen=True, eq=False)
class AdjointResponse(FlowResponse):
    scales: FlowScales
    systems: list[Reduced]
    modes: list[Array]  # each (nodes, modes)
    system: System
    sensors: Readout
    finer: tuple[Any, Array] | None = None  # the maps to and from the model's space

    def source(self, p: Any) -> tuple[list[Array], Array]:
        forcing = Forcing.of(self.system, p)
        moments = [forcing.load @ modes for modes in self.modes]
        direct = self.sensors.inflow @ forcing.inflow.ravel()
        if forcing.held.any():
            # u − g L has the load (σ − s) M L g, and (σ − s)(A + s)⁻¹ = (σ + A)(A + s)⁻¹ − I.
            mass, at_once = self.sensors.of_lift(self.system, forcing.held)
            for k, (reduced, modes) in enumerate(zip(self.systems, self.modes)):
                shares = mass @ modes
                moments[k] += self.system.shift * shares + shares @ reduced.matrix
                direct[k] += at_once[k] - shares @ reduced.drive
        return moments, direct

    def sampled(self, sensor: int, rows: Any) -> Array:
        return (rows if self.finer is None else rows @ self.finer[0]) @ self.modes[sensor]

    def nodal_moments(self, functions: Nodal) -> list[Array]:
        space = self.system.space
        nodes = np.arange(space.size) if self.finer is None else self.finer[1]
        loads = space.gram @ np.hstack(self.modes)
        blocks = (slice(first, first + _NODES) for first in range(0, space.size, _NODES))
        moments = np.sum([loads[rows].T @ functions(nodes[rows]) for rows in blocks], axis=0)
        return np.split(moments, np.cumsum([modes.shape[1] for modes in self.modes])[:-1])


def adjoint_solver(system: System, shift: float) -> Solve:
    return system.factorised(sparse.csr_array(system.stiffness.T) + shift * system.mass).solve


def lifted(
    system: System, sensors: Readout, solve: Solve, shift: float
) -> tuple[Array, Array, Array]:
    """z on the free unknowns and on the held ones; and M z."""
    rim = -sensors.residual.T.toarray()
    coupling = system.rim_reaction + shift * system.rim_mass
    lifts = solve(sensors.field[:, system.inner].T.toarray() - coupling @ rim)
    return lifts, rim, system.mass @ lifts + system.rim_mass @ rim


def respond(
    system: System, sensors: Readout, scales: FlowScales, lag: float, tolerance: float
) -> AdjointResponse:
    """Each basis grows until its kernel stops changing, at times from `lag` on."""
    bandwidth = np.sqrt(4 + scales.peclet) / scales.travel + system.cell_decay.min()
    shifts = bandwidth * np.array(_SHIFTS)
    solvers = [adjoint_solver(system, shift) for shift in shifts]
    lifts, rim, drives = lifted(system, sensors, solvers[0], shifts[0])
    span = min(lag, scales.travel), _LONGEST * scales.travel
    bases = [_Basis(system, drive, shifts[0], span) for drive in drives.T]
    growing, following = bases, np.where(rim.any(axis=0), solvers[0](drives), lifts).T
    for count in range(1, _MOST + 1):
        growing = [basis for basis, vector in zip(growing, following) if basis.add(vector)]
        if count >= _FIRST and (count - _FIRST) % _MORE == 0:
            growing = [basis for basis in growing if basis.change() > _SLACK * tolerance]
        if not growing:
            break
        latest = np.column_stack([basis.latest for basis in growing])
        following = solvers[count % len(solvers)](system.mass @ latest).T
    else:
        warn("The response did not converge in this flow. Check with model.solve.")
    parts = [basis.finished(lift, own, lag) for basis, lift, own in zip(bases, lifts.T, rim.T)]
    systems, modes = map(list, zip(*parts))
    return AdjointResponse(scales, systems, modes, system, sensors)


class _Basis:
    """One sensor's. Its rows are orthonormal in the plain sense, which spares products with M."""

    def __init__(
        self, system: System, drive: Array, shift: float, span: tuple[float, float]
    ) -> None:
        self._system, self._drive, self._shift, self._span = system, drive, shift, span
        self._room, self._size = np.empty((48, len(drive))), 0
        self._mass, self._stiffness = np.zeros((2, 0, 0))  # projected
        self._kernels = np.zeros((1, 0))

    @property
    def latest(self) -> Array:
        return self._room[self._size - 1]

    def add(self, vector: Array) -> bool:
        """False if the space is exhausted, and so exact."""
        rows, first = self._room[: self._size], np.linalg.norm(vector)
        vector = vector - (rows @ vector) @ rows
        if np.linalg.norm(vector) < 0.7 * first:  # twice is enough for orthogonality
            vector -= (rows @ vector) @ rows
        if (left := np.linalg.norm(vector)) <= 1e-10 * first:
            return False
        if self._size == len(self._room):
            self._room = np.vstack([self._room, np.empty(self._room.shape)])
        self._room[self._size] = vector / left
        self._size += 1
        return True

    def change(self) -> float:
        """Of the step response's kernel since the last call, in the norm of M."""
        with np.errstate(over="ignore", invalid="ignore"):  # a small basis may be unstable
            kernels = self._projected()[0].tabulated(*self._span, 2)[1]
            change = kernels.copy()
            change[:, : self._kernels.shape[1]] -= self._kernels
            norms = lambda rows: np.sqrt(abs((rows @ self._mass * rows).sum(axis=1)))
            sizes, self._kernels = norms(kernels), kernels
            # Where nothing leaves, a kernel keeps growing, and its error may too.
            usual = sizes[-1 - 4 * int(np.log2(_LONGEST))]
            worst = (norms(change) / np.maximum(sizes, usual)).max()
        return float(np.nan_to_num(worst, nan=np.inf))

    def finished(self, lift: Array, rim: Array, lag: float) -> tuple[Reduced, Array]:
        """With one more mode, for z − V d. It is faster than any lag of interest."""
        system, rows = self._system, self._room[: self._size]
        reduced, driven = self._projected()
        modes = np.zeros((system.space.size, self._size + 1))
        modes[system.inner, :-1] = rows.T
        modes[system.inner, -1], modes[system.rim, -1] = lift - driven @ rows, rim
        matrix = np.pad(reduced.matrix, (0, 1))
        matrix[-1, -1] = fast = 50 / lag
        return Reduced(matrix, np.append(reduced.drive, fast)), modes

    def _projected(self) -> tuple[Reduced, Array]:
        """And d."""
        system, rows, known = self._system, self._room[: self._size], len(self._mass)
        new, more = np.ascontiguousarray(rows[known:].T), self._size - known
        images = np.hstack([system.mass @ new, system.stiffness.T @ new, system.stiffness @ new])
        mass, columns, transposed = np.split(rows @ images, 3, axis=1)
        self._mass, self._stiffness = (np.pad(m, (0, more)) for m in (self._mass, self._stiffness))
        self._mass[:, known:], self._mass[known:] = mass, mass.T
        self._stiffness[:, known:], self._stiffness[known:] = columns, transposed.T
        both = np.linalg.solve(self._mass, np.column_stack([self._stiffness, rows @ self._drive]))
        matrix, driven = both[:, :-1], both[:, -1]
        return Reduced(matrix, matrix @ driven + self._shift * driven), driven
