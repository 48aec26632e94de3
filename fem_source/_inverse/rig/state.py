"""The rig's own unknowns, beside p and q: its errors θ, and perhaps the fractional order.

Each p has a table of amplitudes (variants, sensors, rates, …): the coefficients of `Expansion`'s
quadratic, for each tabulated order. With S the step response that they give, a sensor shows

    gain × lagged(S)(κ t),    κᵅ = the common factor on K over that on M,

and a thermometer's reading is also divided by the factor on K.

Where a flow may turn, a table has those variants several times over: once if it does not depend on
the angle; twice for its value and its slope at the present angle; or else for each of an even grid
of angles.
"""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.interpolate import CubicSpline

from fem_source._base.cache import Recent
from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._inverse.data.record import Record
from fem_source._inverse.rig.clock import Clock
from fem_source._inverse.rig.disturbances import Disturbance, Driving, VaryingLoss
from fem_source._inverse.rig.expansion import Expansion
from fem_source._inverse.rig.prior import IDEAL, RigPrior, is_unlikely
from fem_source._inverse.rig.responses import ResponseErrors
from fem_source._inverse.rig.tolerances import OF_BODY, RESPONSE

_LARGEST_STEP = 0.15  # in the fractional order, over which the misfit is still roughly quadratic
_TRUSTED = 4.5  # times their reach: from further off, the tables do not even point the way


@cache
def _cardinal_splines(count: int) -> CubicSpline:
    return CubicSpline(np.linspace(-1, 1, count), np.eye(count))


@dataclass(frozen=True, eq=False)
class Drive:
    """What is known to have heated or cooled the body: a wall, or a heater."""

    table: Array
    history: Ramps
    is_temperature: bool
    subtracted: Recent = field(default_factory=lambda: Recent(2))  # its readings, by their times


@dataclass(frozen=True, eq=False)
class RigState:
    """Its parameters: the prior's standard normals, those of any `responses`, and a fitted α."""

    clock: Clock
    expansion: Expansion
    prior: RigPrior
    orders: Array
    drives: list[Drive]
    stated_alpha: float
    normals: Array
    alpha: float
    first_normals: Array  # at which its tables were made
    disturbances: tuple[Disturbance, ...]  # all that it could have
    is_frozen: bool = False
    responses: ResponseErrors | None = None
    full_prior: RigPrior | None = None  # if it is ideal or held in place of that

    @property
    def fits_alpha(self) -> bool:
        return len(self.orders) > 1 and not self.is_frozen

    @property
    def has_a_known_heater(self) -> bool:
        """Its power fixes the scale that thermometers leave open."""
        return not all(drive.is_temperature for drive in self.drives)

    @property
    def size(self) -> int:
        return len(self.vector)

    @property
    def fits_responses(self) -> bool:
        return self.responses is not None and not self.is_frozen

    @cached_property
    def vector(self) -> Array:
        more = self.responses.normals if self.responses and self.fits_responses else np.zeros(0)
        return np.concatenate([self.normals, more, [self.alpha] * self.fits_alpha])

    def errors_at(self, vectors: Array) -> Array:
        return self.prior.mean + vectors[:, : len(self.normals)] @ self.prior.root.T

    @cached_property
    def errors(self) -> Array:
        return self.prior.mean + self.prior.root @ self.normals

    @property
    def is_in_conflict(self) -> bool:
        """Whether it is further from what was stated than its prior allows."""
        return is_unlikely(self.prior.deviates(self.normals))

    @property
    def is_strained(self) -> bool:
        """Whether the fit has moved it far, which may be to stand in for something else."""
        return is_unlikely(self.normals - self.first_normals[: len(self.normals)])

    @property
    def strains(self) -> Array:
        """How far it is from where its tables were made, as shares of their reach."""
        return self.expansion.strains @ self._from_centre

    def moved(self, change: Array) -> "RigState":
        if not change.any():
            return self
        alpha = self.alpha + np.clip(change[-1], -_LARGEST_STEP, _LARGEST_STEP) * self.fits_alpha
        normals = self._admissible(self.normals + change[: len(self.normals)])
        moved = replace(self, normals=normals, alpha=float(np.clip(alpha, *self.orders[[0, -1]])))
        if self.responses is None or self.is_frozen:
            return moved
        own = change[len(normals) : len(change) - self.fits_alpha]
        return replace(moved, responses=self.responses.moved(own))

    def shifted(self, change: Array) -> "RigState":
        """By a change in the errors themselves. Its prior must be independent."""
        return self.moved(np.pad(change / self.prior.deviations, (0, self.size - len(change))))

    def _admissible(self, normals: Array) -> Array:
        prior = self.prior
        normals = np.maximum(normals.clip(-prior.farthest, prior.farthest), prior.lower)
        if not prior.is_independent:
            return normals
        change = (normals - self.first_normals) * prior.of_kind(*OF_BODY)
        strain = abs(self.expansion.strains @ (prior.root @ change)).max()
        return normals - change * (1 - _TRUSTED / max(strain, _TRUSTED))

    def ideal(self) -> "RigState":
        """Exactly as stated."""
        prior = RigPrior(IDEAL, self.prior.unknowns, 0 * self.errors, self.prior.root[:, :0])
        return replace(self, prior=prior, normals=np.zeros(0), full_prior=self.prior)

    def held(self) -> "RigState":
        """At its prior's mean, with only the responses' errors free."""
        prior = replace(self.prior, root=self.prior.root[:, :0])
        return replace(self, prior=prior, normals=np.zeros(0), full_prior=self.prior)

    @property
    def is_held(self) -> bool:
        return self.full_prior is not None and self.prior.kind != IDEAL

    def loosened(self) -> "RigState":
        """Undoes `ideal` and `held`."""
        assert self.full_prior is not None
        return replace(self, prior=self.full_prior, normals=self.first_normals, full_prior=None)

    def as_stated(self) -> "RigState":
        """Back where its tables were made, to start anew."""
        return replace(self, normals=self.first_normals[: len(self.normals)], responses=None)

    def frozen(self) -> "RigState":
        """Held in this state."""
        prior = replace(self.prior, mean=self.errors, root=self.prior.root[:, :0])
        return replace(self, prior=prior, normals=np.zeros(0), is_frozen=True)

    def with_tails(self, tailed: tuple[str, ...]) -> "RigState":
        """The priors of the other kinds of value keep only their Gaussian core."""
        return replace(self, prior=replace(self.prior, tailed=tailed))

    def wary(self) -> "RigState":
        """With no heavy tails from now on."""
        return replace(self, prior=replace(self.prior, is_wary=True))

    def bare(self) -> "RigState":
        """Frozen, for a record from which all but the sources has been taken."""
        return replace(self.frozen(), drives=[], disturbances=())

    def with_disturbance(self, changed: Disturbance) -> "RigState":
        chosen = (changed if each.name == changed.name else each for each in self.disturbances)
        return replace(self, disturbances=tuple(chosen))

    @cached_property
    def present_disturbances(self) -> dict[str, Disturbance]:
        return {each.name: each for each in self.disturbances if each.size}

    def shapes_of(self, each: Disturbance, times: Array) -> Array:
        """(sensors, times, n): the readings of its shapes, for a size of 1."""
        if isinstance(each, VaryingLoss):
            return each.at(times, len(self.expansion.labels))
        assert isinstance(each, Driving)
        return each.columns(times, self.rates, self._stiffness * self.applied(each.table))

    def disturbance_columns(self, times: Array) -> Array:
        """(sensors, times, normals), of those that are present."""
        present = self.present_disturbances.values()
        none = np.zeros((len(self.expansion.labels), len(times), 0))
        make = lambda: np.dstack([none, *(d.size * self.shapes_of(d, times) for d in present)])
        return self._disturbance_columns.get(times.tobytes() if present else len(times), make)

    @cached_property
    def _disturbance_columns(self) -> Recent:
        return Recent(1)

    def driven(self, table: Array, relaxed: Array) -> tuple[Array, Array]:
        """The readings that a temperature causes, and their slopes. Unlike a source, it gives the
        same u whatever factor K and M share.
        """
        relaxed = self._stiffness * relaxed
        part = self.applied(table) @ relaxed.T
        by_factor = self.expansion.stiffness @ self.prior.root
        by_factor = np.pad(by_factor, (0, self.size - len(self.normals)))
        return part, relaxed @ self.slopes(table) + part[..., None] * by_factor

    @cached_property
    def rates(self) -> Array:
        return self._pace * self.clock.rates

    def applied(self, table: Array) -> Array:
        """(sensors, rates, …): the amplitudes in this state."""
        if table.size == 0:
            return table[0]
        table = self._at_angle(table, self.angle)
        if self._is_plain:
            return table[0]
        columns = table.reshape(*table.shape[:3], -1)
        return self._shown(self._blend(self.weights, columns)).reshape(table.shape[1:])

    def slopes(self, table: Array) -> Array:
        """(sensors, rates, parameters): their derivatives, for the table of one p."""
        if self.size == 0:
            return np.zeros((*table.shape[1:], 0))
        by_angle, table = (self._at_angle(table, self.angle, order) for order in (1, 0))
        expansion, plain = self.expansion, self._blend(self.weights, table[..., None])
        shown, by_lag = self._shown(plain), np.zeros(plain.shape)
        if self._lags.any() or expansion.lags.any():
            shaped = self._shaped(plain)[..., 0]
            by_lag[..., 0] = self.clock.lag_slopes(self._lags * self._pace, shaped)
            by_lag *= self._scales * self._pace
        by_pace = self.clock.hastening @ shown + by_lag * self._lags[:, None, None]
        by_variant = np.tensordot(
            self._order_weights(0), table.reshape(len(self.orders), -1, *table.shape[1:]), 1
        )
        by_x = self._shown(by_variant.transpose(1, 2, 0) @ expansion.term_slopes(self._x))
        log_scales = expansion.gains - np.outer(~expansion.is_flux, expansion.stiffness)
        by_error = (
            shown * log_scales[:, None]
            + by_lag * expansion.lags[:, None]
            + by_pace * (expansion.stiffness - expansion.mass) / self.alpha
            + by_x @ expansion.coordinates
        )
        if expansion.widest_turn:
            by_error += self._shown(self._blend(self.weights, by_angle[..., None])) * expansion.turn
        for i, (sensor, high_pass) in self._high_passes.items():
            change = high_pass @ plain[sensor, :, 0]
            change = self._lagging[sensor] @ change if self._lags.any() else change
            by_error[sensor, :, i] = self._scales[sensor, 0] * change
        slopes = by_error @ self.prior.root
        if self.responses is not None and self.fits_responses:
            own = np.einsum("frq,sq->srf", self._filters, plain[..., 0])
            own = self._scales * (self._lagging @ own if self._lags.any() else own)
            shares = self.responses.across_sensors[:, None, :, None] * self.responses.sizes
            slopes = np.dstack([slopes, (own[:, :, None] * shares).reshape(*own.shape[:2], -1)])
        if not self.fits_alpha:
            return slopes
        weights = np.kron(self._order_weights(1), expansion.terms(self._x))
        by_alpha = self._shown(self._blend(weights, table[..., None]))
        return np.dstack([slopes, by_alpha - by_pace * np.log(self._pace) / self.alpha])

    def drive_change(self, record: Record) -> tuple[Array, Array]:
        """(sensors, times): what the drives add beyond the record's background; and its slopes."""
        key = record.times.tobytes() if self.drives else len(record.times)
        return self._drive_changes.get(key, lambda: self._drive_change(record))

    @cached_property
    def _drive_changes(self) -> Recent:
        return Recent(1)

    def _drive_change(self, record: Record) -> tuple[Array, Array]:
        change = np.zeros(record.values.shape)
        slopes = np.zeros((*change.shape, self.size))
        for drive in self.drives:
            table, relaxed = drive.table, record.relaxed(self.rates, drive.history)
            if drive.is_temperature:
                part, own = self.driven(table, relaxed)
            else:
                part, own = self.applied(table) @ relaxed.T, relaxed @ self.slopes(table)
            key = (record.times if record.bins is None else record.bins).tobytes()
            change += part - drive.subtracted.get(key, partial(self._as_subtracted, drive, record))
            slopes += own
        return change, slopes

    def _as_subtracted(self, drive: Drive, record: Record) -> Array:
        """Its share of the background that the record has lost already."""
        orders, table = self._order_weights(0, self.stated_alpha), self._at_angle(drive.table, 0)
        plain = np.tensordot(orders, table[:: len(table) // len(orders)], 1)
        lags = self.expansion.stated_lags
        shown = (self.clock.lagging(lags) @ plain[..., None])[..., 0] if lags.any() else plain
        return shown @ record.relaxed(self.clock.rates, drive.history).T

    def flux_factors(self, errors: Array) -> Array:
        """(2, …): a flow's flux at these errors, over the tables' and over the stated one."""
        logs = errors @ self.expansion.stiffness
        return np.exp([logs - self.expansion.stiffness @ self.expansion.made_at, logs])

    @cached_property
    def angle(self) -> float:
        """Of the flow, from the stated one."""
        return float(self.expansion.turn @ self.errors)

    def _at_angle(self, table: Array, angle: float, derivative: int = 0) -> Array:
        widest, count = self.expansion.widest_turn, len(table) // self.expansion.count
        if not widest or count <= 1:
            return 0 * table if derivative and widest else table
        tables = table.reshape(count, -1, *table.shape[1:])
        if count == 2:
            return tables[derivative]
        return (
            np.tensordot(_cardinal_splines(count)(angle / widest, derivative), tables, 1)
            / widest**derivative
        )

    @cached_property
    def _is_plain(self) -> bool:
        """Whether a table's first variant holds as it is."""
        is_moved = self.errors.any() or self._from_centre.any() or self._lags.any()
        return len(self.orders) == 1 and not is_moved and self.responses is None

    @cached_property
    def _x(self) -> Array:
        return self.expansion.offsets(self.errors)

    @cached_property
    def _pace(self) -> float:
        """κ."""
        ratio = (self.expansion.stiffness - self.expansion.mass) @ self._from_centre
        return float(np.exp(ratio / self.alpha))

    @cached_property
    def _from_centre(self) -> Array:
        return self.errors - self.expansion.made_at

    @cached_property
    def _stiffness(self) -> float:
        """The common factor on K, beyond the one that the tables have."""
        return float(np.exp(self.expansion.stiffness @ self._from_centre))

    @cached_property
    def _lags(self) -> Array:
        return self.expansion.stated_lags + self.expansion.lags @ self.errors

    @cached_property
    def _lagging(self) -> Array:
        return self.clock.lagging(self._lags * self._pace)

    @cached_property
    def _scales(self) -> Array:
        expansion = self.expansion
        logs = expansion.gains @ self.errors - ~expansion.is_flux * np.log(self._stiffness)
        return self._pace * np.exp(logs)[:, None, None]

    @cached_property
    def weights(self) -> Array:
        """(sensors, variants)."""
        terms = self.expansion.terms(self._x)
        return terms if len(self.orders) == 1 else np.kron(self._order_weights(0), terms)

    def _order_weights(self, derivative: int, alpha: float | None = None) -> Array:
        if len(self.orders) == 1:
            return np.ones(1)
        return CubicSpline(self.orders, np.eye(len(self.orders)))(alpha or self.alpha, derivative)

    def _blend(self, weights: Array, columns: Array) -> Array:
        if len(columns) == 1 or not weights[:, 1:].any():
            return columns[0]
        rows = columns.reshape(len(columns), len(weights), -1).swapaxes(0, 1)
        return (weights[:, None] @ rows).reshape(columns.shape[1:])

    def _shown(self, plain: Array) -> Array:
        plain = self._shaped(plain)
        return self._scales * (self._lagging @ plain if self._lags.any() else plain)

    def _shaped(self, plain: Array) -> Array:
        return self._shaping @ plain if self._high_passes or self.responses else plain

    @cached_property
    def _high_passes(self) -> dict[int, tuple[int, Array]]:
        """For each β that a calibration found: its sensor, and the matrix that it multiplies."""
        chosen = {i: u for i, u in enumerate(self.prior.unknowns) if u.kind == RESPONSE}
        return {
            i: (self.expansion.labels.index(u.of), self.clock.high_pass(u.stated))
            for i, u in chosen.items()
        }

    @cached_property
    def _shaping(self) -> Array:
        matrices = np.tile(np.eye(len(self.clock.rates)), (len(self.expansion.labels), 1, 1))
        for i, (sensor, high_pass) in self._high_passes.items():
            matrices[sensor] += self.errors[i] * high_pass
        if self.responses is not None:
            matrices += np.tensordot(
                self.responses.across_sensors @ self.responses.values, self._filters, 1
            )
        return matrices

    @property
    def _filters(self) -> Array:
        assert self.responses is not None
        return self.responses.filters(self.clock)
