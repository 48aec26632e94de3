"""One value of all the unknowns, and the readings that it predicts."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.data.record import Record
from fem_source._inverse.model import priors
from fem_source._inverse.model.histories import History, StepHistory
from fem_source._inverse.model.places import Place
from fem_source._inverse.model.priors import Density
from fem_source._inverse.rig.disturbances import Driving, InitialState
from fem_source._inverse.rig.prior import IDEAL
from fem_source._inverse.rig.responses import STEADY, ResponseErrors
from fem_source._inverse.rig.state import RigState

FREE = 24  # levels or knots of one history


@dataclass(frozen=True, eq=False)
class Source:
    place: Place
    weights: Array
    history: History

    @classmethod
    def of(cls, place: Place, history: History) -> "Source":
        """With weights that are still to be solved for."""
        return cls(place, np.ones(place.basis.shape[-1]), history)

    @cached_property
    def table(self) -> Array:
        return self.place.table(self.weights)

    @cached_property
    def prior(self) -> Density:
        place = self.place
        return priors.joint(
            place.weights_prior(self.weights), place.shape_prior, self.history.prior
        )

    def turned(self, angle: float) -> "Source":
        place = self.place.turned(angle)
        return self if place is self.place else replace(self, place=place)

    def normalised(self, end: float) -> "Source":
        """The same product, with q's root mean square 1 and its largest level positive."""
        size = self.history.size(end)
        if abs(size - 1) < 1e-9:
            return self
        return Source(*self.place.scaled(self.weights, size), self.history.scaled(1 / size))


@dataclass(frozen=True)
class Block:
    """Where one source's parameters lie in the vector of all."""

    weights: slice
    shape: slice
    history: slice

    @property
    def place(self) -> slice:
        return slice(self.weights.start, self.shape.stop)

    @property
    def whole(self) -> slice:
        return slice(self.weights.start, self.history.stop)


class State:
    """Any number of sources, none included, on a rig.

    In the vector they are followed by the normals of any disturbances, and then by the rig's.
    """

    def __init__(
        self,
        record: Record,
        rig: RigState,
        sources: Iterable[Source],
        relaxed: list[Array] | None = None,
        disturbed: Array | None = None,
    ) -> None:
        self.record = record
        self.rig = rig
        self.sources = tuple(sources)
        if rig.expansion.widest_turn:
            self.sources = tuple(source.turned(rig.angle) for source in self.sources)
        # For each source, (times, rates).
        self.relaxed = relaxed or [s.history.relaxed(record, rig.rates) for s in self.sources]
        count = sum(each.count for each in rig.present_disturbances.values())
        self.disturbed = np.zeros(count) if disturbed is None else disturbed

    def on(self, record: Record) -> "State":
        return State(record, self.rig, self.sources, disturbed=self.disturbed)

    def disturbed_on(self, rig: RigState) -> Array:
        """The normals at which another rig has the same disturbances, as far as it has them."""
        parts = [np.zeros(0)]
        for name, each in rig.present_disturbances.items():
            parts.append(np.zeros(each.count))
            if (own := self.rig.present_disturbances.get(name)) is not None:
                parts[-1] += self.vector[self.disturbance_blocks[name]] * own.size / each.size
        return np.concatenate(parts)

    def with_rig(self, rig: RigState) -> "State":
        """One that has the same rates and disturbances."""
        return State(self.record, rig, self.sources, self.relaxed, self.disturbed)

    def with_sources(self, sources: Iterable[Source]) -> "State":
        """It reuses what it can of the histories' relaxation."""
        sources = tuple(sources)
        known = {id(source.history): y for source, y in zip(self.sources, self.relaxed)}
        relaxed = [
            known[id(source.history)]
            if id(source.history) in known
            else source.history.relaxed(self.record, self.rig.rates)
            for source in sources
        ]
        return State(self.record, self.rig, sources, relaxed, self.disturbed)

    def with_responses(self, responses: ResponseErrors | None) -> "State":
        return self.with_rig(replace(self.rig, responses=responses))

    def with_weights(self, weights: Array) -> "State":
        """All the sources' weights, one after another; then the disturbances' normals."""
        ends = np.cumsum([len(source.weights) for source in self.sources], dtype=int)
        *parts, disturbed = np.split(weights, ends)
        sources = (replace(source, weights=own) for source, own in zip(self.sources, parts))
        return State(self.record, self.rig, sources, self.relaxed, disturbed)

    @cached_property
    def blocks(self) -> list[Block]:
        blocks, end = [], 0
        for source in self.sources:
            sizes = len(source.weights), len(source.place.shape), len(source.history.vector)
            blocks.append(Block(*[slice(end, end := end + size) for size in sizes]))
        return blocks

    @property
    def disturbed_block(self) -> slice:
        first = self.blocks[-1].history.stop if self.sources else 0
        return slice(first, first + len(self.disturbed))

    @cached_property
    def disturbance_blocks(self) -> dict[str, slice]:
        blocks, end = {}, self.disturbed_block.start
        for name, each in self.rig.present_disturbances.items():
            blocks[name] = slice(end, end := end + each.count)
        return blocks

    @property
    def rig_block(self) -> slice:
        first = self.disturbed_block.stop
        return slice(first, first + self.rig.size)

    @property
    def normals_block(self) -> slice:
        """The rig's values, without the errors of its responses or a fitted order."""
        first = self.disturbed_block.stop
        return slice(first, first + len(self.rig.normals))

    @cached_property
    def vector(self) -> Array:
        parts = [(s.weights, s.place.shape, s.history.vector) for s in self.sources]
        of_sources = (part for three in parts for part in three)
        return np.concatenate([*of_sources, self.disturbed, self.rig.vector])

    @cached_property
    def lower(self) -> Array:
        lower = np.full(len(self.vector), -np.inf)
        for source, block in zip(self.sources, self.blocks):
            lower[block.shape] = source.place.lower
            lower[block.history] = source.history.lower
        lower[self.normals_block] = self.rig.prior.lower
        return lower

    @property
    def structure(self) -> Hashable:
        """Equal for states that differ only in their parameters, or in the sources' order."""
        kinds = [repr((s.place.structure, s.history.structure)) for s in self.sources]
        return self.rig.prior.kind, tuple(self.rig.present_disturbances), tuple(sorted(kinds))

    @property
    def has_a_free_history(self) -> bool:
        """With so many parameters, it can mimic whatever the sensors' responses have in common."""
        return any(source.history.heights > FREE for source in self.sources)

    @property
    def possible_responses(self) -> ResponseErrors:
        """The present errors, or none; in the form that these sources can tell.

        With every source known, the rig's own gains and places serve for the broad terms.
        """
        errors = self.rig.responses or ResponseErrors.of(self.record, 0)
        is_sought = any(len(source.weights) for source in self.sources)
        return replace(errors, is_centred=self.has_a_free_history, has_broad_terms=is_sought)

    @cached_property
    def amplitudes(self) -> list[Array]:
        """For each source, (sensors, rates)."""
        return [self.rig.applied(source.table) for source in self.sources]

    @cached_property
    def signals(self) -> list[Array]:
        """For each source, (sensors, times)."""
        return [a @ y.T for a, y in zip(self.amplitudes, self.relaxed)]

    @property
    def from_drives(self) -> Array:
        """What walls and known heaters add, beyond what they would on the stated rig."""
        return self.rig.drive_change(self.record)[0]

    def from_disturbance(self, name: str) -> Array:
        if (each := self.rig.present_disturbances.get(name)) is None:
            return np.zeros(self.record.values.shape)
        normals = self.vector[self.disturbance_blocks[name]]
        return self.rig.shapes_of(each, self.record.times) @ (each.size * normals)

    @cached_property
    def predicted(self) -> Array:
        disturbed = self.rig.disturbance_columns(self.record.times) @ self.disturbed
        return sum(self.signals, self.from_drives + disturbed)

    @cached_property
    def hides_its_start(self) -> bool:
        """Whether offsets must cancel much of the initial state, for the first readings to hold.

        The two together are the step response of any steady source, so the prior leaves them out.
        """
        if InitialState.name not in self.rig.present_disturbances:
            return False
        record = self.record
        excess = abs(self.from_disturbance(InitialState.name)[:, 0]) - abs(record.first_values)
        allowed = priors.HIDDEN_STATE * record.peaks + priors.HIDDEN_BY_NOISE * record.scatter
        return bool((excess > allowed)[record.sound[:, 0]].any())

    @property
    def from_responses(self) -> Array:
        """What the errors of the responses add."""
        return self.predicted - self.with_responses(None).predicted

    @cached_property
    def jacobian(self) -> Array:
        """(sensors, times, parameters)."""
        record, rig = self.record, self.rig
        jacobian = np.empty((*record.values.shape, len(self.vector)))
        for source, block, a, y in zip(self.sources, self.blocks, self.amplitudes, self.relaxed):
            jacobian[..., block.place] = y @ rig.applied(source.place.slopes(source.weights))
            record.sample_into(jacobian[..., block.history], source.history.columns, rig.rates, a)
        jacobian[..., self.disturbed_block] = rig.disturbance_columns(record.times)
        jacobian[..., self.rig_block] = self.by_rig()
        return jacobian

    def by_rig(self) -> Array:
        """The Jacobian's last block."""
        record, rig = self.record, self.rig
        by_rig = rig.drive_change(record)[1]
        if not rig.size:
            return by_rig
        for source, y in zip(self.sources, self.relaxed):
            by_rig = by_rig + y @ rig.slopes(source.table)
        for name, own in self.disturbance_blocks.items():
            if isinstance(each := rig.present_disturbances[name], Driving):
                table, relaxed = each.as_source(record.times, rig.rates, self.vector[own])
                by_rig = by_rig + rig.driven(table, relaxed)[1]
        return by_rig

    @cached_property
    def disturbed_prior(self) -> Density:
        present = self.rig.present_disturbances.values()
        freedoms = np.array([each.freedom for each in present for _ in range(each.count)])
        return priors.student(self.disturbed, freedoms)

    @cached_property
    def prior(self) -> Density:
        rig = self.rig
        parts = [
            *(source.prior for source in self.sources),
            self.disturbed_prior,
            priors.student(rig.normals, rig.prior.freedoms),
            priors.normal(rig.vector[len(rig.normals) : rig.size - rig.fits_alpha]),
        ]
        if rig.fits_alpha:
            span = float(np.ptp(rig.orders))
            parts.append(priors.uniform(span, np.array([[span**2 / 12]])))
        steps = [s.history for s in self.sources if isinstance(s.history, StepHistory)]
        lags = sum(priors.slow_heater(q.lag > 0, rig.prior.kind == IDEAL) for q in steps)
        occam = sum(each.occam for each in rig.present_disturbances.values())
        return priors.joint(
            *parts, constant=occam + priors.RULED_OUT * self.hides_its_start, choice=lags
        )

    def signal_shapes(self) -> Array:
        """(sensors, times, n): each source's signal and its quicker parts, over the peaks."""
        filters = ResponseErrors.of(self.record, 0).filters(self.rig.clock)
        filters = np.delete(filters, STEADY - 1, axis=0)  # no table errs by a plain step
        shapes = [
            y @ np.einsum("frq,sq->srf", filters, a) for a, y in zip(self.amplitudes, self.relaxed)
        ]
        none = np.zeros((*self.record.values.shape, 0))
        return np.concatenate([none, *shapes], axis=2) / self.record.peaks[:, None, None]
