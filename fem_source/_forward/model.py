"""What every forward model offers its users."""

from typing import Any

from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._forward.eigenpairs import Eigenpairs
from fem_source._forward.history import as_ramps
from fem_source._forward.operator import source_operator
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings
from fem_source._forward.sensor import Sensors
from fem_source._forward.sources import terms
from fem_source._geometry.domain import Domain


class Model:
    def __init__(self, physics: Physics) -> None:
        self._physics = physics

    @property
    def alpha(self) -> float:
        """The order of the Caputo time derivative; 1 is ordinary diffusion."""
        return self._physics.alpha

    @property
    def domain(self) -> Domain:
        return self._physics.space.domain

    @property
    def nodes(self) -> Array:
        """(nodes, dimension): the points at which `operator` takes the values of p."""
        return self._physics.space.nodes.copy()

    def eigenpairs(self, n: int) -> Eigenpairs:
        """The n lowest solutions of −∇·(a∇φ) + cφ = λρφ under the model's walls."""
        modes = self._physics.resolved_modes(checks.whole(n, "n"))
        return Eigenpairs(modes.values[:n], modes.errors[:n], self._physics, modes)

    def measure(self, p: Any, q: Any, sensors: Sensors, times: ArrayLike) -> Readings:
        """What `sensors` read at `times`, with the source p(x) q(t) and the walls' temperatures.

        p is a number, a function, a {region: value} dict, a `StarShape`, a `Spot`, `OnWall` or
        `Inlet`; or a region's tag, as text, which heats uniformly with q as its total power.
        q is `Steps`, a number, a function or a logged pair (times, values). Lists of p and q give
        the sum of several sources. `sensors` are `Sensor`s, or bare points, which read the flux.

        The first call for a set of sensors builds their response; later ones reuse it.
        """
        physics, layout = self._physics, self._physics.layout(sensors)
        times = checks.increasing(times, "times", from_zero=True)
        sources = terms(p, q, times)
        physics = physics.holding([profile for profile, _ in sources])
        values = physics.at_rest(layout) + physics.background(layout, times)
        for profile, history in sources:
            values += physics.effect(profile, history, layout, times)
        return Readings(times, layout, values)

    def flux(self, p: Any, q: Any, sensors: Sensors, times: ArrayLike) -> Readings:
        """The same as `measure(p, q, sensors, times)`; bare points read a ∂u/∂n."""
        return self.measure(p, q, sensors, times)

    def operator(self, q: Any, sensors: Sensors, times: ArrayLike) -> LinearOperator:
        """The map from p's values at `nodes` to what the source p(x) q(t) adds to the readings.

        It is a SciPy `LinearOperator` with its adjoint, for your own solvers and samplers. Its rows
        are in the order of `Readings.values.ravel()`: all the `sensors` at each of the `times`.
        It leaves out the walls' and the initial temperatures: `measure` with p = 0 gives those.
        """
        layout, times = (
            self._physics.layout(sensors),
            checks.increasing(times, "times", from_zero=True),
        )
        return source_operator(self._physics, as_ramps(q, times), layout, times)


def physics_of(model: Any) -> Physics:
    if not isinstance(model, Model):
        hint = " Wrap the domain: HeatModel(domain)." if isinstance(model, Domain) else ""
        raise TypeError(f"Expected a HeatModel or DiscModel, not {type(model).__name__}.{hint}")
    return model._physics  # noqa: SLF001
