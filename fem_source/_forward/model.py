"""What every forward model offers, and all that the layers above may use."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.cache import Recent
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward.eigen import Eigenpairs
from fem_source._forward.flux_data import FluxData
from fem_source._forward.history import as_ramps
from fem_source._forward.response import Response, shortest_lag
from fem_source._forward.space import Space
from fem_source._geometry.domain import Domain

COARSE = 5e-3  # the relative error of an eigenvalue at which to warn


class Model(ABC):
    def __init__(self, alpha: float) -> None:
        self._alpha = checks.positive(alpha, "alpha")
        if self._alpha > 1:
            raise ValueError(f"alpha must lie in (0, 1], not {alpha!r}.")
        self._spectra = Recent(3)
        self._responses = Recent(4)
        self._derived = Recent(4)  # for the layers above, which reduce the model further

    @property
    def alpha(self) -> float:
        """The order of the Caputo time derivative; 1 is ordinary diffusion."""
        return self._alpha

    @property
    def domain(self) -> Domain:
        return self._space.domain

    def eigenpairs(self, n: int) -> Eigenpairs:
        """The n lowest solutions of −∇·(a∇φ) + cφ = λρφ with φ = 0 on the boundary."""
        pairs = self._at_least(checks.whole(n, "n") + 1)  # as many as judging sensors takes
        if len(pairs) < n:
            raise ValueError(
                f"The mesh has only {len(pairs)} interior unknowns, too few for {n} modes. "
                "Use a finer mesh or a higher order."
            )
        if pairs.errors[:n].max() > COARSE:
            warn(
                f"The mesh is too coarse for {n} modes: from mode "
                f"{(pairs.errors > COARSE).argmax() + 1} on, eigenvalues may be off by more than "
                f"{COARSE:.1%}. Use a smaller h, a higher order or fewer modes."
            )
        return replace(pairs, values=pairs.values[:n], errors=pairs.errors[:n])

    def flux(self, p: Any, q: Any, sensors: ArrayLike, times: ArrayLike) -> FluxData:
        """a ∂u/∂n at the sensors, where ρ ∂ₜᵅu − ∇·(a∇u) + cu = p(x) q(t).

        The first call for a set of sensors builds their response; later ones reuse it.
        """
        sensors = checks.points(sensors, "sensors")
        times = checks.increasing(times, "times", from_zero=True)
        history = as_ramps(q, times)
        lag = shortest_lag(history, times)
        response = self._response(sensors, lag**self.alpha, self.alpha < 1)
        return FluxData(times, sensors, response.flux(p, history, times, self.alpha, lag))

    def _at_least(self, n: int) -> Eigenpairs:
        """n or more eigenpairs if the mesh has them, in batches so that nearby n share one."""
        count = 40 * int(np.ceil(n / 40))
        return self._spectra.get(count, lambda: self._solve_eigenproblem(count))

    def _rough_modes(self, n: int) -> Eigenpairs:
        """Like `_at_least`, for uses that a percent of error does not harm."""
        return self._at_least(n)

    @property
    @abstractmethod
    def _space(self) -> Space:
        """Where recovered fields live."""

    @property
    @abstractmethod
    def _pieces(self) -> list[tuple[Array, bool]]:
        """The boundary's smooth stretches: their edges, and whether they have ends."""

    @abstractmethod
    def _places(self, points: Array, name: str = "sensor") -> Array:
        """Where on the boundary each point is."""

    @abstractmethod
    def _points(self, places: Array) -> Array:
        """The inverse of `_places`."""

    @abstractmethod
    def _solve_eigenproblem(self, count: int) -> Eigenpairs: ...

    @abstractmethod
    def _response(self, sensors: Array, lag: float, fractional: bool) -> Response:
        """A response that is accurate for rates up to several times 1 / lag."""

    @abstractmethod
    def _flux_error(self, sensors: Array, times: Array) -> float:
        """Roughly, the discretisation error over the largest flux."""


def require(model: Any) -> Model:
    if not isinstance(model, Model):
        hint = " Wrap the domain: HeatModel(domain)." if isinstance(model, Domain) else ""
        raise TypeError(f"Expected a HeatModel or DiscModel, not {type(model).__name__}.{hint}")
    return model
