"""One value of all the unknowns, and the readings that it predicts."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.data.record import Record
from fem_source._inverse.model import priors
from fem_source._inverse.model.histories import History
from fem_source._inverse.model.places import Place
from fem_source._inverse.model.priors import Density
from fem_source._inverse.rig.responses import ResponseErrors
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
    """Any number of sources, none included, on a rig. The rig's parameters come last."""

    def __init__(
        self,
        record: Record,
        rig: RigState,
        sources: Iterable[Source],
        relaxed: list[Array] | None = None,
    ) -> None:
        self.record = record
        self.rig = rig
        self.sources = tuple(sources)
        # For each source, (times, rates).
        self.relaxed = relaxed or [record.relaxed(rig.rates, s.history.ramps) for s in self.sources]

    def with_sources(self, sources: Iterable[Source]) -> "State":
        """It reuses what it can of the histories' relaxation."""
        sources = tuple(sources)
        known = {id(source.history): y for source, y in zip(self.sources, self.relaxed)}
        relaxed = [
            known[id(source.history)]
            if id(source.history) in known
            else self.record.relaxed(self.rig.rates, source.history.ramps)
            for source in sources
        ]
        return State(self.record, self.rig, sources, relaxed)

    def with_responses(self, responses: ResponseErrors | None) -> "State":
        return State(
            self.record, replace(self.rig, responses=responses), self.sources, self.relaxed
        )

    def with_weights(self, weights: Array) -> "State":
        """All the sources' weights, one after another."""
        ends = np.cumsum([len(source.weights) for source in self.sources])
        pairs = zip(self.sources, np.split(weights, ends[:-1]))
        return self.with_sources(replace(source, weights=own) for source, own in pairs)

    @cached_property
    def blocks(self) -> list[Block]:
        blocks, end = [], 0
        for source in self.sources:
            sizes = len(source.weights), len(source.place.shape), len(source.history.vector)
            blocks.append(Block(*[slice(end, end := end + size) for size in sizes]))
        return blocks

    @property
    def rig_block(self) -> slice:
        first = self.blocks[-1].history.stop if self.sources else 0
        return slice(first, first + self.rig.size)

    @cached_property
    def vector(self) -> Array:
        parts = [(s.weights, s.place.shape, s.history.vector) for s in self.sources]
        return np.concatenate([*(part for three in parts for part in three), self.rig.vector])

    @cached_property
    def lower(self) -> Array:
        lower = np.full(len(self.vector), -np.inf)
        for source, block in zip(self.sources, self.blocks):
            lower[block.shape] = source.place.lower
            lower[block.history] = source.history.lower
        lower[self.rig_block][: len(self.rig.normals)] = self.rig.prior.lower
        return lower

    @property
    def structure(self) -> Hashable:
        """Equal for states that differ only in their parameters, or in the sources' order."""
        kinds = [repr((s.place.structure, s.history.structure)) for s in self.sources]
        return self.rig.prior.kind, tuple(sorted(kinds))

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
    def from_walls(self) -> Array:
        """What the walls add, beyond what they would on the stated rig."""
        return self.rig.wall_change(self.record)[0]

    @cached_property
    def predicted(self) -> Array:
        return sum(self.signals, self.from_walls)

    @cached_property
    def jacobian(self) -> Array:
        """(sensors, times, parameters)."""
        record, rig = self.record, self.rig
        jacobian = np.empty((*record.values.shape, len(self.vector)))
        by_rig = rig.wall_change(record)[1]
        for source, block, a, y in zip(self.sources, self.blocks, self.amplitudes, self.relaxed):
            jacobian[..., block.place] = y @ rig.applied(source.place.slopes(source.weights))
            jacobian[..., block.history] = record.sampled(source.history.columns, rig.rates, a)
            by_rig = by_rig + y @ rig.slopes(source.table) if rig.size else by_rig
        jacobian[..., self.rig_block] = by_rig
        return jacobian

    @cached_property
    def prior(self) -> Density:
        rig = self.rig
        normals = rig.vector[: rig.size - rig.fits_alpha]
        parts = [*(source.prior for source in self.sources), priors.normal(normals)]
        if rig.fits_alpha:
            span = float(np.ptp(rig.orders))
            parts.append(priors.uniform(span, np.array([[span**2 / 12]])))
        return priors.joint(*parts)

    def signal_shapes(self) -> Array:
        """(sensors, times, n): each source's signal and its quicker parts, over the peaks."""
        filters = ResponseErrors.of(self.record, 0).filters(self.rig.clock)
        shapes = [
            y @ np.einsum("frq,sq->srf", filters, a) for a, y in zip(self.amplitudes, self.relaxed)
        ]
        none = np.zeros((*self.record.values.shape, 0))
        return np.concatenate([none, *shapes], axis=2) / self.record.peaks[:, None, None]
