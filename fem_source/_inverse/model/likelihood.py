"""The likelihood: given the prediction g, each sensor's readings are N(g, C), but for outliers.

C holds the noise, and the trends with their coefficients integrated out: an offset, a drift, any
jumps, a smooth misfit, and the numerical error of the tables, which is shaped like each signal.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fem_source._base.cache import Recent
from fem_source._base.threads import side_by_side
from fem_source._base.types import Array
from fem_source._inverse.data.record import Jumps, Record
from fem_source._inverse.model import priors
from fem_source._inverse.model.algebra import WIDE, banded_gram, flat
from fem_source._inverse.model.priors import DRIFT, JUMP, OFFSET
from fem_source._inverse.model.whitening import Whitener

_WAVES = 12  # cosines in the smooth misfit
_DENSE = 200  # samples, up to which whitening is quicker as one matrix
# Of a sensor's peak: generous first guesses, so that a first fit stays plain.
_FIRST_NOISE, _FIRST_OFFSET, _FIRST_DRIFT = 0.05, 0.02, 0.01


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The likelihood's hyperparameters. Each array has one value for each sensor."""

    relative: Array
    absolute: Array
    shares: Array  # of the variance, that is AR(1)
    memories: Array
    sizes: Array  # (kinds of trend, sensors): the deviations of their coefficients
    jumps: Jumps
    jitter: float = 0  # a time: the noise has a part that is this times the signal's slope
    logger: int = priors.TRENDS
    occam: float = 0  # −2 log of the share of their prior that the data leave
    is_learnt_in_full: bool = False
    is_stated: bool = False  # whether the user gave `relative` and `absolute`

    @classmethod
    def first_guess(cls, record: Record) -> "NoiseModel":
        peaks = record.peaks
        sizes = np.zeros((JUMP + 1, len(peaks)))
        sizes[OFFSET] = np.hypot(record.first_values, _FIRST_OFFSET * peaks)
        sizes[DRIFT] = _FIRST_DRIFT * peaks
        sizes[JUMP] = peaks
        zeros = np.zeros(len(peaks))
        return cls(zeros, _FIRST_NOISE * peaks, zeros, zeros, sizes, record.suspected_jumps)

    def with_sizes(self, sizes: dict[int, Any]) -> "NoiseModel":
        changed = self.sizes.copy()
        for kind, size in sizes.items():
            changed[kind] = size
        return replace(self, sizes=changed)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """C depends on the prediction, through `signal` and `shapes`. An optimiser holds them still,
    and renews them between runs, as in iteratively reweighted least squares.
    """

    record: Record
    noise: NoiseModel
    outliers: Array
    signal: Array  # to which the relative noise is relative
    shapes: Array  # (sensors, times, n): of the tables' errors, over each sensor's peak

    @classmethod
    def first(cls, record: Record, noise: NoiseModel) -> "Likelihood":
        """Before there is a prediction, the readings stand in for it."""
        shapes = np.zeros((*record.values.shape, 0))
        return cls(record, noise, record.suspects, record.values, shapes)

    @cached_property
    def used(self) -> Array:
        return self.record.present & ~self.outliers

    @cached_property
    def count(self) -> int:
        return int(self.used.sum())

    @cached_property
    def steady_variances(self) -> Array:
        relative = self.noise.relative[:, None] * (self.signal + self.record.known)
        variances = self.noise.absolute[:, None] ** 2 + relative**2 + self.record.floor**2
        return variances if (more := self.record.censoring) is None else variances + more**2

    @cached_property
    def slopes(self) -> Array:
        if len(self.record.times) == 1:
            return 0 * self.signal
        return np.gradient(self.signal + self.record.known, self.record.times, axis=1)

    @cached_property
    def deviations(self) -> Array:
        jittered = self.noise.jitter and self.noise.jitter * self.slopes
        return np.sqrt(self.steady_variances + jittered**2)

    @cached_property
    def weights(self) -> Array:
        return self.used / self.deviations

    @cached_property
    def floor_misfit(self) -> float:
        """What white noise of the size of the forward model's own error would add to χ².

        It is added, so that no reading is fitted more closely, and no finer pattern counts.
        """
        rows = zip(self.whiteners, (self.record.floor * self.weights) ** 2)
        return float(sum((row[w.rows] * w.amplification).sum() for w, row in rows))

    def trends(self, sensor: int, times: Array | None = None) -> tuple[Array, Array]:
        """The trends' columns, for sizes of 1, and the kind of each. At other `times` than the
        record's, the tables' errors are left at zero.
        """
        shapes = self.shapes[sensor]
        if times is None:
            times, common = self.record.times, self._common_trends
        else:
            shapes, common = np.zeros((len(times), shapes.shape[1])), _common(self.record, times)
        steps = [times >= when for owner, when in self.noise.jumps if owner == sensor]
        kinds = np.repeat(range(JUMP + 1), [1, 1, _WAVES, shapes.shape[1], len(steps)])
        return np.column_stack([common, shapes, *steps]), kinds

    @cached_property
    def _common_trends(self) -> Array:
        return _common(self.record, self.record.times)

    def without_trends(self) -> "Likelihood":
        return replace(self, noise=replace(self.noise, sizes=0 * self.noise.sizes))

    @cached_property
    def whiteners(self) -> list[Whitener]:
        noise, made = self.noise, []
        for sensor, weights in enumerate(self.weights):
            columns, kinds = self.trends(sensor)
            sizes = noise.sizes[kinds, sensor]
            correlation = noise.shares[sensor], noise.memories[sensor]
            trends = columns[:, sizes > 0] * sizes[sizes > 0]
            made.append(Whitener(self.record.times, weights, *correlation, trends))
        return made

    def whiten(self, values: Array) -> Array:
        """W·values, where WᵀW = C⁻¹; for (sensors, times), or with a third axis."""
        columns = values[:, :, None] if values.ndim == 2 else values
        if self._is_diagonal or values.size == 0:
            return (columns * self.weights[:, :, None]).reshape(values.shape)
        if len(self.record.times) <= _DENSE and self.noise.sizes.any():
            return (self._dense @ columns).reshape(values.shape)
        return np.array([w(part) for w, part in zip(self.whiteners, columns)]).reshape(values.shape)

    def with_gram(self, columns: Array) -> tuple[Array, Array]:
        """W·columns, as (sensors × times, n), and their Gram matrix."""
        if columns.shape[2] < WIDE or len(self.record.times) <= _DENSE:
            white = flat(self.whiten(columns))
            return white, banded_gram(white)
        white = np.zeros(columns.shape)
        jobs = (partial(w.with_gram, *own) for w, *own in zip(self.whiteners, columns, white))
        return flat(white), np.sum(side_by_side(jobs), axis=0)

    def whiten_adjoint(self, white: Array) -> Array:
        """Wᵀ·white, for (sensors, times, n)."""
        return np.array([w.adjoint(part) for w, part in zip(self.whiteners, white)])

    @cached_property
    def _is_diagonal(self) -> bool:
        return not (self.noise.shares.any() or self.noise.sizes.any())

    @cached_property
    def _dense(self) -> Array:
        return np.array([whiten(np.eye(len(self.record.times))) for whiten in self.whiteners])

    @cached_property
    def remembered(self) -> Recent:
        """For whitened columns that many fits share."""
        return Recent(1)

    @cached_property
    def whitened_values(self) -> Array:
        return self.whiten(self.record.values)

    @cached_property
    def constant(self) -> float:
        """All of −2 log likelihood but the misfit, with the priors of the faults.

        An outlier is uniform over twice its sensor's peak. Readings count in units of the peaks.
        """
        record, counts = self.record, self.used.sum(axis=1)
        gross = int((record.present & self.outliers).sum())
        cost = sum(whitener.log_determinant for whitener in self.whiteners)
        cost += self.count * priors.LOG_2PI - 2 * counts @ np.log(record.peaks)
        cost += priors.outliers(gross, self.count + gross) + gross * priors.cost_of(1 / 2)
        cost += len(self.noise.jumps) * priors.cost_of(priors.JUMP_RATE / len(record.times))
        return float(cost + self.floor_misfit + self.noise.occam)


def _common(record: Record, times: Array) -> Array:
    """The offset, the drift, and the cosines of the smooth misfit."""
    first, last = record.span
    waves = np.arange(1, _WAVES + 1)
    # A cosine's share falls off as that of a twice-integrated noise does, past the first few.
    shares = 1 / (1 + (waves / 3) ** 2)
    cosines = np.cos(np.pi * np.outer((times - first) / (last - first or 1), waves))
    scaled = cosines * shares * 2**0.5 / np.linalg.norm(shares)
    return np.column_stack([np.ones(len(times)), times / last, scaled])
