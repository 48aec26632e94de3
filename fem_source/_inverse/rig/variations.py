"""Tabulate a source's response over the states of a rig, by building the model in each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fem_source._base import progress
from fem_source._base.cache import Recent
from fem_source._base.threads import side_by_side
from fem_source._base.types import Array
from fem_source._forward.flow.turning import Turns
from fem_source._forward.history import Ramps
from fem_source._forward.load import load
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.sensor import Layout, Sensor
from fem_source._forward.sources import Inlet
from fem_source._forward.wall_map import Air, Stretch
from fem_source._inverse.data.background import Background
from fem_source._inverse.rig import tolerances as kinds
from fem_source._inverse.rig.clock import Clock
from fem_source._inverse.rig.disturbances import AirDrift, Disturbance, InitialState, VaryingLoss
from fem_source._inverse.rig.expansion import Expansion
from fem_source._inverse.rig.initial_shapes import looks, visible_sources
from fem_source._inverse.rig.prior import ORDINARY, WIDEST_TURN, RigPrior, mask_of, significant
from fem_source._inverse.rig.shifts import WAYS, shifted
from fem_source._inverse.rig.state import Drive, RigState
from fem_source._inverse.rig.variants import FlowVariant, Variant

_ORDERS = np.linspace(0.1, 1, 31)  # at which a fitted fractional order is tabulated
_SPREAD = 1.5  # deviations from the centre, at which the other models are built
# How far a quadratic holds to about 1e-3: for a shift over the size, and a material's log ratio.
_SHIFT_REACH, _MATERIAL_REACH = 0.035, 0.3
_PLUME_REACH, _DISPERSION_REACH = 0.3, 0.5  # the same in a flow: over a plume's deviation
_MOST_TURNS = 20  # to each side, at which tables are made
_LOOSE, _FAR = 0.2, 1.1  # such a ratio's deviation from which models are built that far out too
_DRIVE_PIECES = 250  # of a known history: enough for the small change that the rig's errors make
_KEPT_BELOW = 50_000  # nodes, for which all the variants' responses may stay in memory
_THREADED = 2000  # nodes, under which threads would mostly wait for each other

Part = dict[str, Array]  # for each kind of coefficient, a mask of its cells or edges


class Variations:
    """About `errors`, by default the prior's mean; for sources in an area of this `size`."""

    def __init__(
        self,
        physics: Physics,
        data: Readings,
        prior: RigPrior,
        errors: Array | None = None,
        fit_alpha: bool = False,
        size: float | None = None,
        besides: Sequence[tuple[Any, Ramps]] = (),
    ) -> None:
        self._besides = besides
        self._size = size or physics.space.mesh.size
        self._physics, self._data, self.layout, self._prior = physics, data, layout_of(data), prior
        self._errors = prior.mean if errors is None else errors[: len(prior.mean)]
        self._orders = _ORDERS if fit_alpha else np.array([physics.alpha])
        self._parts: list[Part] = []
        self.expansion = self._expansion()
        self._physics = self._with_common_factors(physics)
        self.clock = Clock.of(
            data.times,
            self.layout.lags + self.expansion.lags @ self._errors * (prior.kind != ORDINARY),
            None if physics.flow is None else self._physics.scales,
        )
        self._turned = Recent(16)

    @cached_property
    def rig(self) -> RigState:
        times, may_change = self._data.times, self._prior.unknowns or len(self._orders) > 1
        terms = [*self._physics.wall_terms(times), *self._besides] if may_change else []
        drives = [
            Drive(
                self.of_source(p),
                q.thinned(_DRIVE_PIECES, times[-1]),
                isinstance(p, Stretch | Inlet),
            )
            for p, q in terms
        ]
        normals = np.linalg.lstsq(self._prior.root, self._errors - self._prior.mean)[0]
        alpha = self._physics.alpha
        return RigState(
            self.clock,
            self.expansion,
            self._prior,
            self._orders,
            drives,
            alpha,
            normals,
            alpha,
            normals,
            self._disturbances(),
        )

    @property
    def pace(self) -> float:
        """How many times faster the body is at the centre than as stated."""
        ratio = (self.expansion.stiffness - self.expansion.mass) @ self._errors
        return float(np.exp(ratio / self._physics.alpha))

    @property
    def background(self) -> Background:
        physics, layout = self._built(self._physics, self.expansion.centre)
        return Background.of(physics, layout, self._data.times, self._besides)

    @property
    def typical_terms(self) -> Array:
        """(variants,): how large each one's weight is apt to be."""
        return abs(self.expansion.terms(self._deviations)).max(axis=0)

    def tabulate(self, make: Callable[[Any], Array]) -> Array:
        """(orders × variants, sensors, …), if `make` gives (orders, sensors, …) for one model."""
        central = make(self.central)
        table = np.empty((len(central), len(self._offsets), *central.shape[1:]), central.dtype)
        table[:, 0] = central
        self.changes_into(table[:, 1:], make, central)
        return table.reshape(-1, *central.shape[1:])

    def changes_into(self, out: Array, make: Callable[[Any], Array], central: Array) -> None:
        """Fill (orders, terms but the first, sensors, …), given what `make` gives for `central`."""
        variants = self.variants()
        first = next(variants)
        base = central if self._cheap is self._physics else make(first)
        for number, variant in enumerate(variants):
            np.subtract(make(variant), base, out=out[:, number])
        for sensor, to_terms in enumerate(self.to_terms):
            own = out[:, :, sensor].swapaxes(0, 1)
            own[:] = np.tensordot(to_terms[:, 1:], own, 1)

    @cached_property
    def to_terms(self) -> Array:
        """(sensors, terms but the first, variants): from the variants' tables to theirs."""
        inverse = np.linalg.inv(self.expansion.terms(self._offsets[1:])[..., 1:].swapaxes(0, 1))
        return np.dstack([-inverse.sum(axis=2), inverse])

    def turns(self, spacing: float = 0) -> Turns:
        """Close enough to follow a plume, or else that far apart at the end of the flow's path."""
        scales, widest = self._physics.scales, self.expansion.widest_turn
        step = max(self._plume_width, spacing) / scales.length
        count = int(np.clip(widest / step, 2, _MOST_TURNS)) * (widest > 0)
        angles = np.linspace(-widest, widest, 2 * count + 1)
        return Turns(self._physics.space, self.layout.points, angles)

    @property
    def _plume_width(self) -> float:
        """Its deviation, half way along the path."""
        scales = self._physics.scales
        return float(np.sqrt(scales.across * scales.length))

    def _turned_loads(self, p: Any) -> list[Any] | None:
        if not self.expansion.widest_turn or isinstance(p, Stretch) or getattr(p, "held", False):
            return None
        make = lambda: (p, self.turns().changes(load(self._physics.space, p)))  # p keeps its id
        return self._turned.get(id(p), make)[1]

    def of_source(self, p: Any) -> Array:
        """The table of any kind of p, or of a wall's temperature."""
        return self.tabulate(lambda variant: variant.of_source(p))

    @cached_property
    def central(self) -> Any:
        """A `Variant`, or in a flow a `FlowVariant`."""
        progress.say("Finding the sensors' response")
        return self._variant(self._physics, self.expansion.centre)()

    def _with_common_factors(self, physics: Physics) -> Physics:
        """Those of the centre, so that the tables suit the body's own pace."""
        logs = dict.fromkeys(kinds.OF_SCALE, self.expansion.stiffness @ self._errors)
        logs[kinds.CAPACITY] = self.expansion.mass @ self._errors
        factors = {kind: np.exp(log) for kind, log in logs.items() if log}
        if factors:
            physics.check(self.layout)
        return physics.varied(factors, False) if factors else physics

    def _disturbances(self) -> tuple[Disturbance, ...]:
        """None of them has a size yet."""
        times, physics = self._data.times, self._physics
        if physics.flow is not None:  # what was there at the start is soon carried off
            return ()
        begin = min(float(times[0]), 0)
        span = {"begin": begin, "length": float(times[-1] - begin)}
        state = InitialState(table=np.zeros(0), **span)
        mixing = self.central.mixing[abs(self._orders - physics.alpha).argmin()]
        courses = state.relaxed(looks(times, state.begin, self.clock), self.clock.rates) @ mixing
        earlier = visible_sources(self.central.response, courses, self.layout, physics.space)
        has_air = any(physics.coefficient(kind).any() for kind in (kinds.REACTION, kinds.WALLS))

        def make(variant: Variant) -> Array:
            table = variant.of_moments(variant.response.nodal_moments(earlier.__getitem__))
            air = [variant.of_source(Air())[..., None]] if has_air else []
            return np.concatenate([table, *air], axis=-1)

        of_state, of_air = np.split(self.tabulate(make), [earlier.shape[1]], axis=-1)
        found: list[Disturbance] = [replace(state, table=of_state.copy())]
        if has_air:
            found.append(AirDrift(table=of_air.copy(), **span))
        if has_air and self._orders[0] == 1:
            found.append(VaryingLoss(begin=begin, length=span["length"]))
        return tuple(found)

    @property
    def _cheap(self) -> Physics:
        return (
            self._physics.for_changes(len(self.layout)) if len(self._offsets) > 1 else self._physics
        )

    def variants(self) -> Iterator[Any]:
        """The centre's, and then the others in the order of the terms."""
        if self._cheap.space.size * (len(self.layout) if self._physics.flow else 1) >= _KEPT_BELOW:
            return (finish() for finish in self._begun())
        return iter(self._kept)

    @cached_property
    def _kept(self) -> list[Any]:
        is_worth_threads = self._physics.flow is None and self._cheap.space.size > _THREADED
        return side_by_side(self._begun()) if is_worth_threads else [f() for f in self._begun()]

    def _begun(self) -> Iterator[Callable[[], Any]]:
        for number, offsets in enumerate(self._offsets):
            progress.say(f"Varying the rig, {number + 1} of {len(self._offsets)}")
            if number == 0 and self._cheap is self._physics:
                yield lambda central=self.central: central  # type: ignore[misc]
            else:
                yield self._variant(self._cheap, self.expansion.centre + offsets)

    def _variant(self, physics: Physics, x: Array) -> Callable[[], Variant | FlowVariant]:
        """What finishes it. Without a flow, any thread may call that."""
        clock, orders = self.clock, self._orders
        lag, fractional = (clock.soonest**orders).min(), bool(orders[0] < 1)
        physics, layout = self._built(physics, x)
        if physics.flow is not None:
            return lambda: FlowVariant(
                physics.flow_response(layout, lag), clock, self._turned_loads
            )
        physics.prepare(layout)
        return lambda: Variant(physics.response(layout, lag, fractional), clock, orders)

    def _built(self, physics: Physics, x: Array) -> tuple[Physics, Layout]:
        if not x.any():
            return physics, self.layout
        factors: dict[str, Array] = {}
        is_change = bool((x != self.expansion.centre).any())
        for part, value in zip(self._parts, x[0, self._ways :]):
            for kind, mask in part.items() if value else []:
                factors[kind] = factors.get(kind, 1) * np.exp(value * mask)
        sensors = [
            self._at_most(s, shift) for s, shift in zip(self.layout.sensors, x[:, : self._ways])
        ]
        return physics.varied(factors, is_change), Layout(tuple(sensors))

    def _at_most(self, sensor: Sensor, shift: Array) -> Sensor:
        """Shifted as nearly so as the body allows."""
        trials = (shifted(self._physics, sensor, share * shift) for share in np.linspace(1, 0, 11))
        return next(filter(None, trials))

    @property
    def _ways(self) -> int:
        """How many of the coordinates are shifts."""
        return len(self.expansion.reach) - len(self._parts)

    @cached_property
    def _deviations(self) -> Array:
        """(sensors, x): of the prior, within the reach."""
        deviations = np.linalg.norm(self.expansion.coordinates @ self._prior.root, axis=2)
        return np.minimum(deviations, self.expansion.reach / 2)

    @cached_property
    def _offsets(self) -> Array:
        """(variants, sensors, x): from the centre, in the order of the terms."""
        reach, count = self.expansion.reach, len(self.expansion.reach)
        first = np.maximum(_SPREAD * self._deviations, 0.05 * reach)
        second = -first
        for i, sensor in enumerate(self.layout.sensors):
            for way in range(self._ways):
                first[i, way], second[i, way] = self._room(sensor, i, way, first[i, way])
        alone = np.eye(count)[:, None]
        far = _FAR * (alone + 0 * first)[self.expansion.loose]
        together = [first * np.isin(np.arange(count), group) for group in self.expansion.groups]
        return np.array([0 * first, *(alone * first), *(alone * second), *together, *far, *-far])

    def _room(self, sensor: Sensor, index: int, way: int, step: float) -> tuple[float, float]:
        """Two shifts that the sensor can take: one to each side if possible."""
        centre, unit = self.expansion.centre[index, : self._ways], np.eye(self._ways)[way]
        for size in step / 2.0 ** np.arange(8):
            for pair in (size, -size), (size, 2 * size), (-size, -2 * size):
                if all(shifted(self._physics, sensor, centre + s * unit) for s in pair):
                    return pair
        return step, -step

    def _expansion(self) -> Expansion:
        unknowns, layout = self._prior.unknowns, self.layout

        def per_sensor(kind: str, *directions: str) -> Array:
            chosen = [
                u.kind == kind and (not directions or u.direction in directions) for u in unknowns
            ]
            owned = [[u.of == label for u in unknowns] for label in layout.labels]
            return 1.0 * np.array(owned, dtype=bool) * np.array(chosen, dtype=bool)

        shifts = [per_sensor(kinds.POSITION, *way) for way in WAYS]
        rows = [shift for shift in shifts if shift.any()]
        groups = [np.arange(len(rows))]
        reach = [_SHIFT_REACH * self._size] * len(rows)
        of_stiffness = kinds.CONDUCTIVITY, kinds.REACTION, *kinds.OF_SURFACES
        families: list[tuple[str, ...]] = [of_stiffness, (kinds.CAPACITY,)]
        if self._physics.flow is not None:
            reach = [min(each, _PLUME_REACH * self._plume_width) for each in reach]
            families = [
                (kinds.VELOCITY, *of_stiffness),
                (kinds.CAPACITY,),
                ("", kinds.DISPERSIVITY),
            ]
        factors = []
        for family in families:
            common, relative = self._relative(family)
            factors.append(common)
            groups.append(len(rows) + np.arange(len(relative)))
            rows += [np.tile(row, (len(layout), 1)) for row in relative]
            reach += [_MATERIAL_REACH if family[0] else _DISPERSION_REACH] * len(relative)
        coordinates = np.array(rows).reshape(len(rows), len(layout), len(unknowns)).swapaxes(0, 1)
        is_material = np.arange(len(rows)) >= len(groups[0])
        spreads = np.linalg.norm(coordinates[0] @ self._prior.root, axis=1)
        turn = np.radians(1) * self._prior.of_kind(kinds.DIRECTION)
        widest = abs(turn @ self._prior.mean) + WIDEST_TURN * np.linalg.norm(
            turn @ self._prior.root
        )
        return Expansion(
            per_sensor(kinds.GAIN),
            per_sensor(kinds.LAG),
            layout.lags,
            factors[0],
            factors[1],
            layout.is_flux,
            layout.labels,
            coordinates,
            [group for group in groups if len(group) > 1],
            np.flatnonzero(is_material & (spreads > _LOOSE)),
            self._errors,
            np.array(reach),
            turn,
            float(widest),
        )

    def _relative(self, family: tuple[str, ...]) -> tuple[Array, list[Array]]:
        """For the coefficients in K, or in M: their common factor, and the others' coordinates.

        The first kind supplies that factor; it is empty if they have none.
        """
        physics, unknowns = self._physics, self._prior.unknowns
        units = np.eye(len(unknowns))
        masks = {
            i: mask_of(physics, u.kind, u.of) for i, u in enumerate(unknowns) if u.kind in family
        }
        leading = [i for i in masks if unknowns[i].kind == family[0]]
        if not leading:
            self._parts += [{unknowns[i].kind: mask} for i, mask in masks.items()]
            return np.zeros(len(unknowns)), [units[i] for i in masks]
        size = lambda i: physics.space.mesh.cell_sizes[masks[i]].sum()
        main = max(leading, key=size) if len(leading) > 1 else leading[0]
        exact = {kind: significant(physics, kind) for kind in family}
        for i, mask in masks.items():
            exact[unknowns[i].kind] &= ~mask
        rows = [units[i] - units[main] for i in masks if i != main]
        self._parts += [{unknowns[i].kind: mask} for i, mask in masks.items() if i != main]
        if any(mask.any() for mask in exact.values()):
            rows.append(-units[main])
            self._parts.append({kind: mask for kind, mask in exact.items() if mask.any()})
        return units[main], rows
