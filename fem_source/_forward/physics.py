"""All that the layers above know of a model. Users see only `Model`, which wraps it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.cache import Recent
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward.flow.arrows import arrows
from fem_source._forward.flow.flow import Flow
from fem_source._forward.flow.response import FlowResponse
from fem_source._forward.flow.scales import FlowScales
from fem_source._forward.history import Ramps, as_ramps
from fem_source._forward.load import total_power
from fem_source._forward.response import Response, resolution, shortest_lag
from fem_source._forward.sensor import Layout, Sensors
from fem_source._forward.space import Space
from fem_source._forward.wall_map import CONVECTIVE, OPEN, WallMap

_COARSE = 5e-3  # the relative error of an eigenvalue at which to warn
_BATCH = 40  # modes found at once, so that calls for nearby counts share them


class Modes(ABC):
    """The lowest solutions of −∇·(a∇φ) + cφ = λρφ under the model's walls, with ∫ ρ φ² = 1."""

    values: Array
    errors: Array  # the estimated relative error of each value
    nodal: Array  # (nodes, modes)

    def __len__(self) -> int:
        return len(self.values)

    @abstractmethod
    def at(self, *axes: ArrayLike) -> Array:
        """φ, with the modes along a new last axis."""

    @abstractmethod
    def flux(self, places: Array) -> Array:
        """(places, modes): a ∂φ/∂n."""

    @abstractmethod
    def read_by(self, layout: Layout) -> Array:
        """(sensors, modes)."""


def needs_no_flow(what: str) -> ValueError:
    return ValueError(
        f"{what} needs a self-adjoint operator, and a model with a flow has none. Leave the "
        "velocity out, or use measure, solve, recover or recover_spots with an order of 1."
    )


class Physics(ABC):
    space: Space  # where recovered fields live
    walls: WallMap
    flow: Flow | None = None
    is_solute = False  # then every sensor is a well

    def __init__(self, alpha: float, initial: float = 0) -> None:
        self.alpha = checks.positive(alpha, "alpha")
        if self.alpha > 1:
            raise ValueError(f"alpha must lie in (0, 1], not {alpha!r}.")
        if not checks.is_number(initial):
            raise ValueError(f"initial must be one temperature, a number, not {initial!r:.60}.")
        self.initial = float(initial)
        self.rig_text: str | None = None  # of the rig file that it was built from
        self.reductions = Recent(4)  # for the layers above, which reduce the model further
        self._spectra = Recent(3)
        self._responses = Recent(4)

    @property
    def scales(self) -> FlowScales:
        raise TypeError("Only a model with a flow has these.")

    def layout(self, sensors: Sensors, name: str = "sensors") -> Layout:
        layout = Layout.of(sensors, name, self.space.dimension)
        return layout.as_wells() if self.is_solute else layout

    def holding(self, places: list[Any]) -> "Physics":
        """With the walls held that any of these sources asks for."""
        return self

    def total_power(self, p: Any) -> float:
        """What p adds to the body in each unit of time, for q = 1."""
        return total_power(p, self.space)

    def flow_response(self, layout: Layout, lag: float) -> FlowResponse:
        """With a flow, this takes the place of `response`."""
        raise NotImplementedError

    def plumes(self, loads: Iterable[Array], duration: float) -> Iterator[Array]:
        """With a flow: about the fields that steady loads cause in that time."""
        raise NotImplementedError

    def backward_plumes(self, layout: Layout, duration: float) -> tuple[Array, Array]:
        """(nodes, sensors): the same readings for a point source at each node, and their delays."""
        raise NotImplementedError

    @property
    def arrows(self) -> Array | None:
        return arrows(self.space, self.flow)

    @property
    def shown_walls(self) -> Array:
        """Each side's kind of wall, for figures. One that only the flow crosses is open."""
        kinds = self.walls.kinds
        is_open = (kinds == CONVECTIVE) & ~self.walls.h.any(axis=1) & (self.flow is not None)
        return np.where(is_open, OPEN, kinds)

    def modes(self, n: int) -> Modes:
        """n or more, if the mesh has them."""
        count = _BATCH * int(np.ceil(n / _BATCH))
        return self._spectra.get(count, lambda: self._solve_eigenproblem(count))

    def rough_modes(self, n: int) -> Modes:
        """Like `modes`, for uses that a percent of error does not harm."""
        return self.modes(n)

    def resolved_modes(self, n: int) -> Modes:
        """Like `modes`, but says so if the mesh is too coarse for n."""
        modes = self.modes(n + 1)  # as many as judging sensors takes
        if len(modes) < n:
            raise ValueError(
                f"The mesh has only {len(modes)} interior unknowns, too few for {n} modes. "
                "Use a finer mesh or a higher order."
            )
        if modes.errors[:n].max() > _COARSE:
            warn(
                f"The mesh is too coarse for {n} modes: from mode "
                f"{(modes.errors > _COARSE).argmax() + 1} on, eigenvalues may be off by more than "
                f"{_COARSE:.1%}. Use a smaller h, a higher order or fewer modes."
            )
        return modes

    def effect(self, p: Any, q: Ramps, layout: Layout, times: Array) -> Array:
        """(times, sensors): what one source adds to the readings."""
        soonest = resolution(shortest_lag(q, times), layout.lags)
        response = self.response(layout, soonest**self.alpha, self.alpha < 1)
        return response.transfer(p).readings(q, times, self.alpha, layout.lags, soonest)

    def wall_terms(self, times: Array) -> list[tuple[Any, Ramps]]:
        """Each wall that heats or cools, as a source whose q is its rise over the initial value."""
        terms = []
        for stretch in self.walls.driven(self.initial):
            whose = "the other walls" if stretch.name == "*" else f"the wall {stretch.name!r}"
            what = "temperature" if stretch.kind == "held" else "ambient temperature"
            history = as_ramps(stretch.temperature, times, f"The {what} of {whose}")
            terms.append((stretch, history.less(self.initial)))
        return terms

    def at_rest(self, layout: Layout) -> Array:
        """What each sensor reads up to time zero."""
        return np.where(layout.is_flux, 0, self.initial)

    def background(self, layout: Layout, times: Array) -> Array:
        """(times, sensors): what the walls add to the readings."""
        values = np.zeros((len(times), len(layout)))
        for stretch, history in self.wall_terms(times):
            values += self.effect(stretch, history, layout, times)
        return values

    @abstractmethod
    def response(self, layout: Layout, lag: float, fractional: bool) -> Response:
        """Accurate for rates up to several times 1 / lag. It leaves the sensors' own lags out."""

    def prepare(self, layout: Layout) -> None:  # noqa: B027
        """Do the part of a response that must stay on the caller's thread: SuperLU's factors leak
        if another thread frees them.
        """

    @abstractmethod
    def coefficient(self, name: str) -> Array:
        """Each cell's mean conductivity, capacity or reaction; for "walls", `WallMap.mean_h`; for
        "contacts", each joint's conductance; and for those of a flow, `Flow.coefficient`.
        """

    def for_changes(self, sensors: int) -> "Physics":
        """A cheaper one, if need be, whose differences stand for this one's."""
        return self

    def sketch(self) -> "Physics":
        """One whose responses are cheap and good to a few percent, for trying many sensors."""
        return self

    @abstractmethod
    def varied(self, factors: dict[str, Array], rough: bool) -> "Physics":
        """With those coefficients multiplied. It takes sensors' places on trust.

        A `rough` one serves only to find a change of a few percent.
        """

    @abstractmethod
    def error(self, layout: Layout, times: Array, p: Any = None) -> float:
        """Roughly, the mesh's error over a sensor's largest reading; for this p, if known."""

    @property
    @abstractmethod
    def pieces(self) -> list[tuple[Array, bool]]:
        """A plane boundary's smooth stretches: their edges, and whether they have ends."""

    def clearance(self, places: Array) -> Array:
        """How far each is from the nearest corner, interface or change of wall."""
        return np.full(len(places), np.inf)

    @abstractmethod
    def check(self, layout: Layout) -> None:
        """Refuse sensors that cannot be where they are, and warn of doubtful places."""

    @abstractmethod
    def places(self, points: Array, name: str = "sensor") -> Array:
        """Where on the boundary each point is."""

    @abstractmethod
    def points(self, places: Array) -> Array:
        """The inverse of `places`."""

    @abstractmethod
    def _solve_eigenproblem(self, count: int) -> Modes: ...
