"""The time stepper's result."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base.threads import single_threaded
from fem_source._base.types import Array, PathLike
from fem_source._forward.fem.physics import MeshPhysics
from fem_source._forward.fem.readout import Readout
from fem_source._forward.fem.transient import Transient
from fem_source._forward.readings import Readings
from fem_source._forward.sensor import Sensors
from fem_source._forward.space import Field

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution:
    """The field u at `times`. `steps` and `factorisations` count the work that it took."""

    def __init__(self, physics: MeshPhysics, run: Transient) -> None:
        self.times, self.steps, self.factorisations = run.times, run.steps, run.factorisations
        self._physics, self._run = physics, run

    @property
    def nodes(self) -> Array:
        """(nodes, dimension): where `values` are given."""
        return self._physics.space.nodes.copy()

    @property
    def values(self) -> Array:
        """(times, nodes)."""
        return self._physics.initial + self._run.rises()

    @property
    def heat(self) -> Array:
        """(times,): ∫ ρ (u − u₀), the heat that the body has gained."""
        return self._run.rises() @ self._physics.system.capacities

    @property
    def mass(self) -> Array:
        """(times,): the same for a solute, whether it is dissolved or sorbed."""
        return self.heat

    def __call__(
        self, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None
    ) -> Array:
        """u at points, with time along a new first axis; zero outside the domain."""
        return np.moveaxis(Field(self._physics.space, self.values.T)(x, y, z), -1, 0)

    @single_threaded()
    def measure(self, sensors: Sensors) -> Readings:
        """What `sensors` read: `Sensor`s, or bare points, which read a ∂u/∂n.

        If any of them lags, this takes as long as the time stepping did.
        """
        physics, layout = self._physics, self._physics.layout(sensors)
        physics.check(layout)
        rises = self._run.readings(Readout.of(physics.system, layout), layout.lags)
        return Readings(self.times, layout, physics.at_rest(layout) + rises)

    def flux(self, sensors: Sensors) -> Readings:
        """The same as `measure(sensors)`."""
        return self.measure(sensors)

    def write(self, path: PathLike) -> None:
        """Save a series for ParaView: `path` ends in .xdmf (one file) or .pvd (with a folder)."""
        frames = ((t, self._field(i).values) for i, t in enumerate(self.times.tolist()))
        from fem_source._files.meshes.write import write_series

        write_series(self._physics.space, frames, path)

    def plot(self, path: PathLike | None = None, *, time: float | None = None) -> "Figure":
        """Draw the field nearest to `time`, by default the last; save it if given a `path`.

        A rod's is also drawn over place and time.
        """
        index = -1 if time is None else int(abs(self.times - time).argmin())
        from fem_source._plots.forward import over_time, temperature

        if self._physics.space.dimension == 1:
            return over_time(self._physics, self.times, self.values, index, path)
        return temperature(self._physics, self._field(index), self.times[index], path)

    def _field(self, index: int) -> Field:
        return Field(self._physics.space, self._physics.initial + self._run.rises(index))

    def __repr__(self) -> str:
        return f"<Solution: {len(self.times)} times to {self.times[-1]:g}, {self.steps} steps>"
