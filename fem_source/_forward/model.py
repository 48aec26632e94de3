"""What every forward model offers its users."""

from typing import Any

from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._forward.eigenpairs import Eigenpairs
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings
from fem_source._forward.sensor import Layout, Sensors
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

    def eigenpairs(self, n: int) -> Eigenpairs:
        """The n lowest solutions of −∇·(a∇φ) + cφ = λρφ under the model's walls."""
        modes = self._physics.resolved_modes(checks.whole(n, "n"))
        return Eigenpairs(modes.values[:n], modes.errors[:n], self._physics, modes)

    def measure(self, p: Any, q: Any, sensors: Sensors, times: ArrayLike) -> Readings:
        """What `sensors` read at `times`, with the source p(x) q(t) and the walls' temperatures.

        p is a number, a function, a {region: value} dict, a `StarShape`, a `Spot` or `OnWall`.
        q is `Steps`, a number, a function or a logged pair (times, values). Lists of p and q give
        the sum of several sources. `sensors` are `Sensor`s, or bare points, which read the flux.

        The first call for a set of sensors builds their response; later ones reuse it.
        """
        physics, layout = self._physics, Layout.of(sensors)
        times = checks.increasing(times, "times", from_zero=True)
        sources = terms(p, q, times)
        values = physics.at_rest(layout) + physics.background(layout, times)
        for profile, history in sources:
            values += physics.effect(profile, history, layout, times)
        return Readings(times, layout, values)

    def flux(self, p: Any, q: Any, sensors: Sensors, times: ArrayLike) -> Readings:
        """The same as `measure(p, q, sensors, times)`; bare points read a ∂u/∂n."""
        return self.measure(p, q, sensors, times)


def physics_of(model: Any) -> Physics:
    if not isinstance(model, Model):
        hint = " Wrap the domain: HeatModel(domain)." if isinstance(model, Domain) else ""
        raise TypeError(f"Expected a HeatModel or DiscModel, not {type(model).__name__}.{hint}")
    return model._physics  # noqa: SLF001
