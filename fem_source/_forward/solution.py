"""The time stepper's result."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks, late
from fem_source._base.types import Array, PathLike
from fem_source._forward.flux_data import FluxData
from fem_source._forward.space import Field
from fem_source._forward.stepper import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fem_source._forward.heat_model import HeatModel


class Solution:
    """The field u at `times`. `steps` and `factorisations` count the work that it took."""

    def __init__(self, model: "HeatModel", times: Array, source: Array, run: Run) -> None:
        self.times, self.steps, self.factorisations = times, run.steps, run.factorisations
        self._model, self._source, self._run = model, source, run

    @property
    def nodes(self) -> Array:
        """(nodes, 2): where `values` are given."""
        return self._model._space.nodes.copy()

    @property
    def values(self) -> Array:
        """(times, nodes)."""
        return self._model._system.extend(self._run.fields.T).T

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """u at points, with time along a new first axis."""
        return np.moveaxis(Field(self._model._space, self.values.T)(x, y), -1, 0)

    def flux(self, sensors: ArrayLike) -> FluxData:
        """a ∂u/∂n, from the boundary rows of M ∂ₜᵅu + K u − f q."""
        system, sensors = self._model._system, checks.points(sensors, "sensors")
        weights = system.probe.weights(self._model._places(sensors)).toarray()
        # The interior rows give ∂ₜᵅu = M⁻¹(f q − K u), so u alone need be kept.
        inertia = system.mass_factor.solve(system.rim_mass @ weights)
        from_field = system.rim_stiffness @ weights - system.stiffness @ inertia
        from_source = self._source[system.inner] @ inertia - self._source[system.rim] @ weights
        values = self._run.fields @ from_field + np.outer(self._run.strengths, from_source)
        return FluxData(self.times, sensors, values)

    def write(self, path: PathLike) -> None:
        """Save a time series that ParaView opens: .xdmf (one file), or .pvd (with a folder)."""
        late.files("meshes").write_series(self, path)

    def plot(self, path: PathLike | None = None, *, time: float | None = None) -> "Figure":
        """Draw the field at the output nearest to `time`, by default the last."""
        index = -1 if time is None else int(abs(self.times - time).argmin())
        return late.plots("forward").temperature(self, index, path)

    def _field(self, index: int) -> Field:
        return Field(self._model._space, self._model._system.extend(self._run.fields[index]))

    def __repr__(self) -> str:
        return f"<Solution: {len(self.times)} times to {self.times[-1]:g}, {self.steps} steps>"
