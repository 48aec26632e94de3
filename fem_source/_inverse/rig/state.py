"""The rig's own unknowns, beside p and q: its errors θ, and perhaps the fractional order.

Each p has a table of amplitudes (variants, sensors, rates, …): the coefficients of `Expansion`'s
quadratic, for each tabulated order. With S the step response that they give, a sensor shows

    gain × lagged(S)(κ t),    κᵅ = the common factor on K over that on M,

and a thermometer's reading is also divided by the factor on K.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from fem_source._base.cache import Recent
from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.relaxation import relax
from fem_source._inverse.rig.clock import Clock
from fem_source._inverse.rig.expansion import Expansion
from fem_source._inverse.rig.prior import IDEAL, RigPrior

_LARGEST_STEP = 0.15  # in the fractional order, over which the misfit is still roughly quadratic
_FARTHEST = 12  # deviations: a bound that keeps trial steps finite


@dataclass(frozen=True, eq=False)
class RigState:
    """The parameters are the prior's standard normals, then α if that is fitted."""

    clock: Clock
    expansion: Expansion
    prior: RigPrior
    orders: Array
    walls: list[tuple[Array, Ramps]]  # the table and history of each that heats or cools
    stated_alpha: float
    normals: Array
    alpha: float
    is_frozen: bool = False

    @property
    def fits_alpha(self) -> bool:
        return len(self.orders) > 1 and not self.is_frozen

    @property
    def size(self) -> int:
        return len(self.normals) + self.fits_alpha

    @property
    def vector(self) -> Array:
        return np.append(self.normals, [self.alpha] * self.fits_alpha)

    def errors_at(self, vectors: Array) -> Array:
        return self.prior.mean + vectors[:, : len(self.normals)] @ self.prior.root.T

    @cached_property
    def errors(self) -> Array:
        return self.prior.mean + self.prior.root @ self.normals

    @property
    def penalty(self) -> tuple[Array, Array]:
        return self.normals, np.eye(len(self.normals), self.size)

    @property
    def is_beyond_reach(self) -> bool:
        """Whether the tables should be made again, about this state."""
        return bool((abs(self.expansion.offsets(self.errors)) > self.expansion.reach).any())

    def moved(self, change: Array) -> "RigState":
        if not change.any():
            return self
        alpha = self.alpha + np.clip(change[-1], -_LARGEST_STEP, _LARGEST_STEP) * self.fits_alpha
        normals = (self.normals + change[: len(self.normals)]).clip(-_FARTHEST, _FARTHEST)
        return replace(self, normals=normals, alpha=float(np.clip(alpha, *self.orders[[0, -1]])))

    def ideal(self) -> "RigState":
        """Exactly as stated."""
        prior = RigPrior(IDEAL, self.prior.unknowns, 0 * self.errors, self.prior.root[:, :0])
        return replace(self, prior=prior, normals=np.zeros(0))

    def frozen(self) -> "RigState":
        """Held in this state, and without the walls."""
        prior = replace(self.prior, mean=self.errors, root=self.prior.root[:, :0])
        return replace(self, prior=prior, normals=np.zeros(0), walls=[], is_frozen=True)

    @cached_property
    def rates(self) -> Array:
        return self._pace * self.clock.rates

    def applied(self, table: Array) -> Array:
        """(sensors, rates, …): the amplitudes in this state."""
        columns = table.reshape(*table.shape[:3], -1 if table.size else 0)
        return self._shown(self._blend(self._weights, columns)).reshape(table.shape[1:])

    def slopes(self, table: Array) -> Array:
        """(sensors, rates, parameters): their derivatives, for the table of one p."""
        if self.size == 0:
            return np.zeros((*table.shape[1:], 0))
        expansion, plain = self.expansion, self._blend(self._weights, table[..., None])
        shown = self._shown(plain)
        by_lag = self._scales * self._pace * (self._lagging[1] @ plain)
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
        slopes = by_error @ self.prior.root
        if not self.fits_alpha:
            return slopes
        weights = np.kron(self._order_weights(1), expansion.terms(self._x))
        by_alpha = self._shown(self._blend(weights, table[..., None]))
        return np.dstack([slopes, by_alpha - by_pace * np.log(self._pace) / self.alpha])

    def wall_change(self, times: Array) -> tuple[Array, Array]:
        """(sensors, times): what the walls add beyond the record's background; and its slopes."""
        return self._wall_changes.get(
            times.tobytes() if self.walls else len(times), lambda: self._wall_change(times)
        )

    @cached_property
    def _wall_changes(self) -> Recent:
        return Recent(1)

    def _wall_change(self, times: Array) -> tuple[Array, Array]:
        change = np.zeros((len(self.expansion.gains), len(times)))
        slopes = np.zeros((*change.shape, self.size))
        for table, history in self.walls:
            # A wall's temperature, unlike a source, gives the same u whatever the factor on K.
            factor = np.exp(self.expansion.stiffness @ self.errors)
            relaxed = factor * relax(self.rates, history, times)
            part = self.applied(table) @ relaxed.T
            by_factor = np.append(self.expansion.stiffness @ self.prior.root, [0] * self.fits_alpha)
            slopes += relaxed @ self.slopes(table) + part[..., None] * by_factor
            change += part - relax(self.clock.rates, history, times, self._as_subtracted(table).T).T
        return change, slopes

    def _as_subtracted(self, table: Array) -> Array:
        """The amplitudes of the model whose background the record has lost already."""
        orders = self._order_weights(0, self.stated_alpha)
        plain = np.tensordot(orders, table[:: len(table) // len(orders)], 1)
        lags = self.expansion.stated_lags
        return np.array(
            [self.clock.lagging(lag)[0] @ row if lag else row for lag, row in zip(lags, plain)]
        )

    @cached_property
    def _x(self) -> Array:
        return self.expansion.offsets(self.errors)

    @cached_property
    def _pace(self) -> float:
        """κ."""
        return float(
            np.exp((self.expansion.stiffness - self.expansion.mass) @ self.errors / self.alpha)
        )

    @cached_property
    def _lags(self) -> Array:
        return self.expansion.stated_lags + self.expansion.lags @ self.errors

    @cached_property
    def _lagging(self) -> Array:
        """(2, sensors, rates, rates): the matrices, and their derivatives."""
        return np.stack([self.clock.lagging(lag * self._pace) for lag in self._lags], axis=1)

    @cached_property
    def _scales(self) -> Array:
        expansion = self.expansion
        logs = expansion.gains @ self.errors - ~expansion.is_flux * (
            expansion.stiffness @ self.errors
        )
        return self._pace * np.exp(logs)[:, None, None]

    @cached_property
    def _weights(self) -> Array:
        """(sensors, variants)."""
        return np.kron(self._order_weights(0), self.expansion.terms(self._x))

    def _order_weights(self, derivative: int, alpha: float | None = None) -> Array:
        if len(self.orders) == 1:
            return np.ones(1)
        return CubicSpline(self.orders, np.eye(len(self.orders)))(alpha or self.alpha, derivative)

    def _blend(self, weights: Array, columns: Array) -> Array:
        used = np.flatnonzero(weights.any(axis=0))
        return columns[0] if used.tolist() == [0] else np.einsum("sv,vsrn->srn", weights, columns)

    def _shown(self, plain: Array) -> Array:
        return self._scales * (self._lagging[0] @ plain if self._lags.any() else plain)
