"""What the data say of the trends, with the fit's own parameters integrated out.

Let B hold their whitened columns, and J, H and b be the fit's Jacobian, Hessian and descent. Then

    G = BᵀB − BᵀJ H⁻¹ JᵀB    and    pull = Bᵀr − BᵀJ H⁻¹ b

are all that the data say of them. Prior deviations S add to the evidence

    log det (I + S G S) − pull·S (I + S G S)⁻¹ S·pull.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from fem_source._base.types import Array
from fem_source._inverse.model import priors
from fem_source._inverse.model.algebra import Cholesky, banded_product
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.priors import (
    DRIFT,
    OFFSET,
    SMOOTH_MISFIT,
    STEADY_ERROR,
    TRANSIENT_ERROR,
)
from fem_source._inverse.rig.disturbances import InitialState


class Trends:
    """It knows the trends that are in use. With `all_kinds` it knows the others too, and takes the
    errors of the responses for two more kinds, to first order about their present values.
    """

    def __init__(self, fit: Fit, all_kinds: bool = False) -> None:
        self._likelihood = fit.likelihood
        self._in_use = fit.likelihood.noise.sizes.any(axis=1) | all_kinds
        self.bare = fit.likelihood.without_trends()
        self._fit, sensors = fit.under(self.bare), range(len(fit.record.values))
        raws, kinds = map(list, zip(*map(self._columns_of, sensors)))
        present = [np.zeros(len(each)) for each in kinds]
        if all_kinds and fit.sources:
            self._fit, columns, values = _apart_from_responses(self._fit)
            more = np.where(fit.state.possible_responses.is_steady, STEADY_ERROR, TRANSIENT_ERROR)
            for i in sensors:
                raws[i], kinds[i] = np.hstack([raws[i], columns[i]]), np.append(kinds[i], more)
                present[i] = np.append(present[i], values[i])
        self.kinds, self._present = np.concatenate(kinds), np.concatenate(present)
        self.owners = np.repeat(sensors, list(map(len, kinds)))
        local = self._fit.local
        self._local = local = replace(local, descent=local.descent - fit.tilt / 2)
        self._jacobian = local.jacobian.reshape(*fit.record.values.shape, -1)
        self._columns = [whiten(raw) for whiten, raw in zip(self.bare.whiteners, raws)]
        self._overlap = np.vstack([c.T @ j for c, j in zip(self._columns, self._jacobian)])
        gram = block_diag(*(c.T @ c for c in self._columns)).reshape([len(self.kinds)] * 2)
        pull = np.concatenate([r @ c for r, c in zip(self._fit.residuals, self._columns)])
        self._gram, pull = local.freed(gram, self._overlap, pull)
        self._mixing = np.eye(len(pull))  # from the coefficients to those of the columns
        if all_kinds and fit.state.has_a_free_history:
            own, units = np.flatnonzero(self.kinds >= STEADY_ERROR), fit.record.peaks
            across = (np.eye(len(units)) - 1 / len(units)) * units[:, None] / units
            self._mixing[np.ix_(own, own)] = np.kron(across, np.eye(len(own) // len(units)))
            self._gram, pull = self._mixing.T @ self._gram @ self._mixing, pull @ self._mixing
        self._pull = pull + self._gram @ self._present

    def evidence(self, sizes: Array) -> float:
        """Against having none."""
        s, on, factor = self._factored(sizes)
        pull = (s * self._pull)[on]
        return factor.log_determinant - float(pull @ factor.solve(pull))

    def posterior(self, sizes: Array) -> tuple[Array, Array]:
        """The mean of the columns' coefficients, and a root of their covariance."""
        s, on, factor = self._factored(sizes)
        root = np.zeros((len(s), on.sum()))
        root[on] = s[on, None] * factor.inverse_root()
        return root @ (self._pull @ root), root

    @cached_property
    def mean(self) -> Array:
        """Under the likelihood's own sizes."""
        return self.posterior(self._likelihood.noise.sizes)[0]

    def offsets(self, sizes: Array) -> Array:
        """Each sensor's posterior mean."""
        means = self.posterior(sizes)[0] * (self.kinds == OFFSET)
        return np.bincount(self.owners, means, len(self._columns))

    def likely_sizes(self, sizes: Array) -> tuple[Array, float]:
        """For each kind, the posterior mean of a size common to all sensors, and then of each
        one's own. With what they cost, beyond `evidence`, as integrals over their priors.
        """
        record, sizes = self.bare.record, sizes.copy()
        rise = abs(self._fit.state.predicted + record.known).max(axis=1)
        signal, noise = record.typical_share(rise), record.typical_share(record.scatter)
        is_warm = InitialState.name in self._fit.rig.present_disturbances
        learnt = TRANSIENT_ERROR, STEADY_ERROR, OFFSET, DRIFT, SMOOTH_MISFIT
        kinds = [kind for kind in learnt if kind in self.kinds]
        occam = {}
        for kind in *kinds, *kinds[:-1]:
            sizes[kind] = 0
            gains, pulls = self._spectrum(kind, sizes)
            odds = (
                priors.offset_size(noise, is_warm)
                if kind == OFFSET
                else priors.trend_size(kind, signal, noise)
            )
            size, total = priors.averaged_size(odds, gains, pulls)
            occam[kind] = total - float(priors.gaussian_costs(size, gains, pulls))
            sizes[kind] = size * record.peaks
            if kind in (STEADY_ERROR, TRANSIENT_ERROR):  # there may be none at all
                some, none = map(priors.cost_of, (priors.WRONG_RESPONSE, 1 - priors.WRONG_RESPONSE))
                occam[kind] += some
                if total + some > none:
                    sizes[kind], occam[kind] = 0, none
        mean, root = self.posterior(sizes)
        squares = mean**2 + (root**2).sum(axis=1)
        for kind in (kind for kind in kinds if sizes[kind].any()):
            own = self.kinds == kind
            count = own.sum() / len(record.peaks)
            ratios = np.bincount(self.owners[own], squares[own]) / count / sizes[kind] ** 2
            ratios = (priors.POOLING + ratios) / (priors.POOLING + 1)
            sizes[kind] *= np.sqrt(ratios)
            occam[kind] += priors.POOLING * count * (np.log(ratios) + 1 / ratios - 1).sum()
        return sizes, float(sum(occam.values()))

    def curves(self, coefficients: Array, times: Array | None = None) -> Array:
        """(sensors, times), in the readings' unit; by default at the record's times."""
        raws = (self._columns_of(i, times)[0] for i in range(len(self._columns)))
        return np.array([raw @ coefficients[self.owners == i] for i, raw in enumerate(raws)])

    def remainder(self, sizes: Array, draws: int) -> tuple[Array, Array, Array]:
        """The whitened residuals that neither the fit nor the trends explain; samples (sensors,
        times, draws) of what they might wrongly have taken from them; and each reading's leverage.
        """
        local, (mean, root) = self._local, self.posterior(sizes)
        own = banded_product(local.jacobian, local.root).reshape(self._jacobian.shape)
        coefficients = self._mixing @ np.column_stack([mean - self._present, root])
        freed = own @ -((self._overlap @ local.root).T @ coefficients)
        for sensor, columns in enumerate(self._columns):
            freed[sensor] += columns @ coefficients[self.owners == sensor]
        left = self._fit.residuals - own @ (local.descent @ local.root) - freed[..., 0]
        roots = own, freed[..., 1:]
        # The projection of one noise for all sensors, so that their order does not matter.
        noise = np.random.default_rng(0).standard_normal((left.shape[1], draws))
        spread = np.add(*(each @ (each.transpose(0, 2, 1) @ noise) for each in roots))
        leverage = np.add(*(np.einsum("stn,stn->st", each, each) for each in roots))
        sizes = np.sqrt(leverage.sum(axis=1) * draws / ((spread**2).sum(axis=(1, 2)) + 1e-200))
        return left, spread * sizes[:, None, None], leverage

    def _columns_of(self, sensor: int, times: Array | None = None) -> tuple[Array, Array]:
        columns, kinds = self._likelihood.trends(sensor, times)
        kept = np.take(self._in_use, kinds)
        return columns[:, kept], kinds[kept]

    def _factored(self, sizes: Array) -> tuple[Array, Array, Cholesky]:
        s = sizes[self.kinds, self.owners]
        on = s > 0
        scaled = (self._gram * s * s[:, None])[np.ix_(on, on)]
        scaled.flat[:: len(scaled) + 1] = 1 + scaled.diagonal().clip(min=0)
        return s, on, Cholesky(scaled)

    def _spectrum(self, kind: int, sizes: Array) -> tuple[Array, Array]:
        """G's eigenvalues and the pulls along them, for one kind; the rest integrated out."""
        own, (mean, root) = self.kinds == kind, self.posterior(sizes)
        units, cross = self.bare.record.peaks[self.owners[own]], self._gram[own]
        taken = cross @ root
        gains, axes = np.linalg.eigh((cross[:, own] - taken @ taken.T) * units * units[:, None])
        return gains.clip(min=0), (units * (self._pull[own] - cross @ mean)) @ axes


def _apart_from_responses(fit: Fit) -> tuple[Fit, Array, Array]:
    """The fit with the responses' errors held; their columns (sensors, times, n), over the peaks;
    and their present coefficients.
    """
    state, peaks = fit.state, fit.record.peaks
    errors = state.possible_responses
    ones = np.ones(len(peaks))
    first = len(state.rig.normals)
    each = replace(errors, values=errors.across_sensors @ errors.values, is_centred=False)
    own = state.with_responses(each.with_sizes(ones, ones)).by_rig()[..., first:]
    own = own[..., : errors.values.size].reshape(*own.shape[:2], *errors.values.shape)
    columns = np.einsum("stsn->stn", own) / peaks[:, None, None]
    if state.rig.responses is not None:  # with sizes of 0, they are parameters that do nothing
        held = replace(errors, sizes=0 * errors.sizes)
        fit = Fit(fit.likelihood, state.with_responses(held))
    return fit, columns, errors.values * peaks[:, None]
