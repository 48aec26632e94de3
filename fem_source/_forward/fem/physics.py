"""The finite-element model's response, modes and error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.cache import Recent
from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward import tensors
from fem_source._forward.fem import eigensolver, readout
from fem_source._forward.fem.krylov import Lanczos
from fem_source._forward.fem.linear import Prolonged, prolongation
from fem_source._forward.fem.materials import Materials
from fem_source._forward.fem.probe import Probe
from fem_source._forward.fem.readout import Readout
from fem_source._forward.fem.rough_modes import approximate
from fem_source._forward.fem.system import System
from fem_source._forward.flow.flow import DISPERSIVITY, VELOCITY
from fem_source._forward.history import Ramps
from fem_source._forward.physics import Modes, Physics
from fem_source._forward.response import Response
from fem_source._forward.sensor import Layout
from fem_source._forward.sources import OnWall, Spot
from fem_source._forward.space import Field, Space

# By dimension, the unknowns from which exact eigenpairs would dominate a recovery.
_LARGE = {1: math.inf, 2: 4000, 3: 10_000}
# Linear elements find a rig's changes from so many unknowns times sensors, and so many vertices.
_COSTLY, _FINE = 60_000, 1200
_FOR_CHANGES = 1e-5  # the tolerance of a response that only finds such a change
_FOR_SKETCHES = 1e-4
_SKETCHED = 1200  # vertices from which a sketch has linear elements
_ROUGH_COUNT = 40
_SMALL = 2000  # unknowns for each order, below which checking against another order costs little
_SMALL_IF_SINGULAR = 15_000  # the same where a held wall ends, which even fine meshes follow badly
_USUAL_IN_SOLIDS = 1e-3  # the error to allow for where it is not measured
_FAINT = 0.02  # of the largest reading of its kind: a sensor below this is judged against it


@dataclass(frozen=True, eq=False)
class MeshModes(Modes):
    values: Array
    errors: Array
    nodal: Array
    system: System
    residuals: Array  # (held unknowns, modes): (K − λM) φ

    def at(self, *axes: ArrayLike) -> Array:
        return Field(self.system.space, self.nodal)(*axes)

    def flux(self, places: Array) -> Array:
        return self._read(Readout.of_flux(self.system, places))

    def read_by(self, layout: Layout) -> Array:
        return self._read(Readout.of(self.system, layout))

    def _read(self, sensors: Readout) -> Array:
        return sensors.field @ self.nodal + sensors.residual @ self.residuals


class MeshPhysics(Physics):
    def __init__(self, system: System, alpha: float, initial: float, tolerance: float) -> None:
        super().__init__(alpha, initial)
        self.system, self.space, self.walls = system, system.space, system.walls
        self._tolerance, self.is_trusting = tolerance, False
        self._twin: tuple[Space, Materials] | None = None
        self.finer: tuple[Any, Array] | None = None  # the maps to and from the responses' space
        self._lanczos = Recent(2)
        self._errors = Recent(8)

    def _like(self, system: System, tolerance: float) -> "MeshPhysics":
        """For another system. It takes sensors' places on trust."""
        physics = type(self)(system, self.alpha, self.initial, tolerance)
        physics.is_trusting, physics.finer, physics.is_solute = True, self.finer, self.is_solute
        return physics

    @property
    def _rough_tolerance(self) -> float:
        return _FOR_CHANGES

    def prepare_twin(self, materials: Callable[[Space], Materials]) -> None:
        """If the mesh is small, get ready to check it against elements of another order."""
        space, system = self.space, self.system
        small = _SMALL_IF_SINGULAR if system.wall_ends.any() and space.dimension == 2 else _SMALL
        if len(system.inner) <= small * space.order:
            other = space.of_order(space.order + 1 if space.order < 4 else 3)
            same_rule = len(other.rule) == len(space.rule)
            self._twin = other, system.materials if same_rule else materials(other)

    @property
    def pieces(self) -> list[tuple[Array, bool]]:
        probe = self.system.probe
        assert isinstance(probe, Probe)
        return [(piece, probe.is_open(piece)) for piece in probe.pieces]

    def clearance(self, places: Array) -> Array:
        sides = self.space.boundary.split(places)[0]
        return self.system.probe.clearance(places) * self.space.boundary.lengths[sides]

    def check(self, layout: Layout) -> None:
        if not self.is_trusting:
            readout.check(self.system, layout)

    def places(self, points: Array, name: str = "sensor") -> Array:
        return self.space.boundary.snap(points, name)

    def points(self, places: Array) -> Array:
        return self.space.boundary.points(places)

    @single_threaded()
    def rough_modes(self, n: int) -> Modes:
        if len(self.system.inner) < _LARGE[self.space.dimension] or n > _ROUGH_COUNT:
            return self.modes(n)
        make = lambda: self._modes(*approximate(self.system, _ROUGH_COUNT))
        return self._spectra.get("rough", make)

    @single_threaded()
    def _solve_eigenproblem(self, count: int) -> Modes:
        return self._modes(*eigensolver.lowest(self.system, min(count, len(self.system.inner))))

    def _modes(self, values: Array, vectors: Array, doubt: Array | float = 0) -> Modes:
        system = self.system
        values, nodal = system.cleaned(values), system.extend(vectors)
        values.setflags(write=False)
        residuals = system.rim_stiffness.T @ vectors - (system.rim_mass.T @ vectors) * values
        errors = doubt + eigensolver.estimate_errors(system, values, nodal)
        return MeshModes(values, checks.frozen(errors), nodal, system, residuals)

    def prepare(self, layout: Layout) -> None:
        self._prepared(layout)

    def _prepared(self, layout: Layout) -> tuple[tuple[bytes, bytes], Lanczos, float]:
        """With its key in the caches."""
        key = layout.points.tobytes(), layout.is_flux.tobytes()
        return key, *self._lanczos.get(key, lambda: self._started(layout))

    def response(self, layout: Layout, lag: float, fractional: bool) -> Response:
        key, lanczos, resolved = self._prepared(layout)
        # Longer lags round down, so that similar ones share.
        level = max(0, int(math.log(lag / resolved, 4)))
        respond = lambda: lanczos.response(resolved * 4**level, self._tolerance, fractional)
        response = self._responses.get((key, level, fractional), respond)
        return (
            Prolonged(response.rates, response.gains, response, *self.finer)
            if self.finer
            else response
        )

    @single_threaded()
    def _started(self, layout: Layout) -> tuple[Lanczos, float]:
        """With the shortest lag that the mesh resolves."""
        self.check(layout)
        sensors = Readout.of(self.system, layout)
        resolved = self.system.cell_times[sensors.cells].min() / (2 * self.space.order) ** 2
        return Lanczos(self.system, sensors), float(resolved)

    def for_changes(self, sensors: int) -> Physics:
        unknowns = len(self.system.inner)
        is_costly = (
            unknowns * sensors > _COSTLY
            and unknowns / self.space.order**self.space.dimension > _FINE
        )
        return self._linear if is_costly and self.space.order > 1 else self

    def sketch(self) -> Physics:
        is_fine = self.space.order > 1 and len(self.space.mesh.vertices) > _SKETCHED
        base = self._linear if is_fine else self
        physics = MeshPhysics(base.system, self.alpha, self.initial, _FOR_SKETCHES)
        physics.is_trusting, physics.finer = True, base.finer
        return physics

    @cached_property
    def _linear(self) -> "MeshPhysics":
        space, materials = self.space, self.system.materials
        linear = space.of_order(1)
        mean = lambda values: np.broadcast_to(
            values.mean(axis=-1, keepdims=True), (*values.shape[:-1], len(linear.rule))
        )
        flow = materials.flow
        if flow is not None and len(linear.rule) != len(space.rule):
            flow = flow.sampled(mean)
        means = (
            tuple(map(mean, materials.conductivity)),
            mean(materials.reaction),
            mean(materials.capacity),
        )
        system = System(
            linear, Materials(*means, materials.contacts, materials.interfaces, flow), self.walls
        )
        physics = self._like(system, max(self._tolerance, self._rough_tolerance))
        physics.finer = prolongation(linear, space)
        return physics

    def coefficient(self, name: str) -> Array:
        materials = self.system.materials
        if name in (VELOCITY, DISPERSIVITY):
            return np.zeros(0) if materials.flow is None else materials.flow.coefficient(name)
        if name in ("walls", "contacts"):
            return self.walls.mean_h if name == "walls" else materials.contacts
        values = {
            "conductivity": tensors.mean(materials.conductivity),
            "reaction": materials.reaction,
        }
        return values.get(name, materials.capacity).mean(axis=1)

    @single_threaded()
    def varied(self, factors: dict[str, Array], rough: bool) -> Physics:
        system, by = self.system, lambda name: np.reshape(factors.get(name, 1), (-1, 1))
        if factors:
            a, c, rho = (
                getattr(system.materials, name) for name in ("conductivity", "reaction", "capacity")
            )
            scaled = (
                tuple(by("conductivity") * entry for entry in a),
                by("reaction") * c,
                by("capacity") * rho,
            )
            contacts = factors.get("contacts", 1) * system.materials.contacts
            flow = system.materials.flow and system.materials.flow.scaled(factors)
            materials = Materials(*scaled, contacts, system.materials.interfaces, flow)
            system = System(self.space, materials, self.walls.scaled(factors.get("walls", 1)))
        return self._like(system, max(self._tolerance, self._rough_tolerance * rough))

    def error(self, layout: Layout, times: Array, p: Any = None) -> float:
        if (twin := self._twin) is None:
            return _USUAL_IN_SOLIDS * (self.space.dimension == 3)
        times, step = np.geomspace(times[0], times[-1], 20), Ramps(np.zeros(1), np.ones(1))
        compact = isinstance(p, Spot | OnWall)

        @single_threaded()
        def compare() -> float:
            other = self._like(System(*twin, self.walls), self._tolerance)
            errors = []
            for source in [p] if compact else self._trial_sources(layout):
                ours, theirs = (m.effect(source, step, layout, times) for m in (self, other))
                peaks = abs(theirs).max(axis=0)
                peaks = np.maximum(peaks, _FAINT * layout.largest_of_kind(peaks)).clip(min=1e-300)
                errors.append((abs(ours - theirs).max(axis=0) / peaks).max())
            return float(max(errors))

        return self._errors.get((layout, times.tobytes(), p if compact else None), compare)

    def _trial_sources(self, layout: Layout) -> list[Any]:
        """A uniform source tries the mesh hard at held walls, but at others may not try it."""
        if layout.is_flux.all() and self.walls.is_held.all():
            return [1]
        wave = 2 * np.pi / self.space.mesh.size
        return [lambda x, y=0, z=0: 1 + np.cos(wave * x + 1) * np.cos(wave * (y + z) + 2)]
