"""Each sensor's offset, drift, smooth misfit and jumps, with the fit's parameters integrated out.

Let B hold their whitened columns, and J, H and b be the fit's Jacobian, Hessian and descent. Then

    G = BᵀB − BᵀJ H⁻¹ JᵀB    and    pull = Bᵀr − BᵀJ H⁻¹ b

are all that the data say of them. Prior deviations S add to −2 log evidence

    log det (I + S G S) − pull·S (I + S G S)⁻¹ S·pull.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from fem_source._base.types import Array
from fem_source._inverse.fit.algebra import inverse, normal_draws
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.record.disturbance import DRIFT, JUMP, MISFIT, OFFSET, RESPONSE

_SIZES = np.geomspace(1e-5, 1e3, 49)  # to try, over a sensor's peak
_UNUSUAL = {
    OFFSET: np.inf,
    DRIFT: 0.02,
    MISFIT: 0.01,
    RESPONSE: 0.1,
}  # sizes above which the prior falls off
_POOLING = 2  # how many sensors' say the common size has in each one's own


class Trends:
    def __init__(self, fit: Fit) -> None:
        fit = fit.unpinned()
        record, disturbance = fit.record, fit.record.disturbance
        self.record = bare = replace(record, disturbance=disturbance.without_trends())
        self._fit = fit = (
            fit
            if record.disturbance.sizes[:JUMP].sum() + len(disturbance.jumps) == 0
            else fit.restated(record=bare)
        )
        self._disturbance = disturbance
        self._local = local = fit.linearised
        self._jacobian = local.jacobian.reshape(*bare.values.shape, -1)
        raws, kinds = zip(*(disturbance.trends(i, bare.times) for i in range(len(bare.values))))
        self._columns = [whiten(raw) for whiten, raw in zip(bare.whiteners, raws)]
        self.kinds = np.concatenate(kinds)
        self.owners = np.repeat(np.arange(len(kinds)), list(map(len, kinds)))
        overlap = np.vstack([c.T @ j for c, j in zip(self._columns, self._jacobian)])
        self._taken = local.covariance @ overlap.T  # the fit's response to each column
        self._gram = block_diag(*(c.T @ c for c in self._columns)) - overlap @ self._taken
        pull = np.concatenate([r @ c for r, c in zip(fit.residuals, self._columns)])
        self._pull = pull - local.descent @ self._taken

    def evidence(self, sizes: Array) -> float:
        """−2 log, against having none."""
        s = sizes[self.kinds, self.owners]
        gains, axes = np.linalg.eigh((self._gram * np.outer(s, s))[np.ix_(s > 0, s > 0)])
        gains, pulls = gains.clip(min=0), (s * self._pull)[s > 0] @ axes
        return float(np.log1p(gains).sum() - pulls**2 @ (1 / (1 + gains)))

    def posterior(self, sizes: Array) -> tuple[Array, Array]:
        """The mean and covariance of the columns' coefficients."""
        s = sizes[self.kinds, self.owners]
        covariance, on = np.zeros_like(self._gram), np.ix_(s > 0, s > 0)
        scales = np.outer(s, s)[on]
        covariance[on] = inverse(np.eye(len(scales)) + self._gram[on] * scales) * scales
        return covariance @ self._pull, covariance

    def likely_sizes(self, sizes: Array) -> Array:
        """For each kind, the posterior mean of a size common to all sensors, then of each."""
        sizes, peaks = sizes.copy(), self.record.peaks
        has_signal = self._fit.predicted.any() or self.record.known.any()
        kinds = [kind for kind in (RESPONSE, OFFSET, DRIFT, MISFIT) if kind in self.kinds]
        for kind in *kinds, *kinds[:-1]:
            sizes[kind], own = 0, self.kinds == kind
            mean, covariance = self.posterior(sizes)
            units, cross = peaks[self.owners[own]], self._gram[own]
            gram = (cross[:, own] - cross @ covariance @ cross.T) * np.outer(units, units)
            gains, axes = np.linalg.eigh(gram)
            pulls = (units * (self._pull[own] - cross @ mean)) @ axes
            growth = 1 + _SIZES[:, None] ** 2 * gains.clip(min=0)
            costs = (np.log(growth) - (_SIZES[:, None] * pulls) ** 2 / growth).sum(axis=1)
            if kind != DRIFT or has_signal:  # with none, the peaks are the drifts' own
                costs += 5 * np.log1p((_SIZES / _UNUSUAL[kind]) ** 2)
            weights = np.exp((costs.min() - costs) / 2)
            sizes[kind] = peaks * (weights @ _SIZES) / weights.sum()
        mean, covariance = self.posterior(sizes)
        for kind in kinds:
            own = self.kinds == kind
            squares = np.bincount(self.owners[own], (mean**2 + np.diag(covariance))[own])
            count = own.sum() / len(peaks)
            sizes[kind] = np.sqrt(
                (_POOLING * count * sizes[kind] ** 2 + squares) / (_POOLING + 1) / count
            )
        return sizes

    def curves(self, coefficients: Array, times: Array | None = None) -> Array:
        """(sensors, times), in the readings' unit; by default at the record's times."""
        times = self.record.times if times is None else times
        columns = (self._disturbance.trends(i, times)[0] for i in range(len(self._columns)))
        return np.array([raw @ coefficients[self.owners == i] for i, raw in enumerate(columns)])

    def remainder(self, sizes: Array, draws: int) -> tuple[Array, Array, Array]:
        """The whitened residuals that neither the fit nor the trends explain; samples (sensors,
        times, draws) of what they might wrongly have taken from them; and each reading's leverage.
        """
        local, (mean, covariance) = self._local, self.posterior(sizes)
        on = np.flatnonzero(np.diag(covariance))
        freed = -self._jacobian @ self._taken[:, on]
        for sensor, columns in enumerate(self._columns):
            mine = self.owners[on] == sensor
            freed[sensor][:, mine] += columns[:, on[mine] - (self.owners < sensor).sum()]
        left = (
            self._fit.residuals
            - self._jacobian @ (local.covariance @ local.descent)
            - freed @ mean[on]
        )
        random = np.random.default_rng(0)
        spread, leverage = np.zeros((*left.shape, draws)), np.zeros(left.shape)
        for columns, variance in (
            (self._jacobian, local.covariance),
            (freed, covariance[np.ix_(on, on)]),
        ):
            spread = spread + columns @ normal_draws(variance, draws, random).T
            leverage = leverage + np.einsum("stn,stn->st", columns @ variance, columns)
        return left, spread, leverage
