"""The placement criterion of least expected error in p.

p has independent Gaussian coefficients in the eigenbasis, with deviations falling as 1 / λ, and q
is a step at time 0. The score is minus the posterior's root-mean-square error over the prior's.
"""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.relaxation import after_step
from fem_source._sensors.survey import Sites, Survey

_FIRST_GAP = 0.7  # of the usual gap between rates: held walls give a first rate above this
_FLOOR = 0.1  # below this fraction of a typical peak, noise stops shrinking with the signal


class ExpectedError:
    coarse, starts = 160, 6

    def __init__(
        self,
        survey: Survey,
        times: Array,
        noise: float,
        area: Area | None = None,
        gain: float = 0,
        lag: float = 0,
        falloff: float = 2,
    ) -> None:
        """p is cut off outside the area. `gain` and `lag` are each sensor's tolerances, and
        the modes' variances fall as λ to the power −`falloff`.
        """
        values = survey.modes.values[: survey.count]
        # Walls that hold little make the first rate tiny, but not its mode's share of p.
        usual_gap = (values[-1] - values[0]) / max(len(values) - 1, 1) or values[0] or 1.0
        growth = values + max(0, _FIRST_GAP * usual_gap - values[0])
        self._variances = (growth[0] / growth) ** falloff
        kept = times[np.unique(np.linspace(0, len(times) - 1, 200).astype(int))]
        self._courses = after_step(kept, values, survey.physics.alpha) * np.sqrt(self._variances)
        self._mixing, self._weights = _cut_off(survey, area, np.sqrt(self._variances))
        self._times, self._gain, self._lag = kept, gain, lag
        self._precision = len(times) / len(kept) / noise**2
        self._typical = np.sqrt(np.einsum("ckk,k->c", survey.grams, self._courses[-1] ** 2))

    def rows(self, sites: Sites) -> Array:
        return sites.readings / self._typical[sites.channels, None]

    def information(self, rows: Array) -> Array:
        signals = rows[:, None, :] * self._courses @ self._mixing
        weights = self._precision / ((signals**2).sum(axis=2, keepdims=True) + _FLOOR**2)
        products = (signals * weights).transpose(0, 2, 1) @ signals
        if self._gain or self._lag:
            # A tolerance adds the change that it makes in a usual signal to the unknowns.
            usual = np.linalg.norm(signals, axis=2)
            slopes = np.gradient(usual, self._times, axis=1)
            changes = np.stack([self._gain * usual, self._lag * slopes], axis=1)
            weighted = changes * weights.transpose(0, 2, 1)
            shared, own = weighted @ signals, weighted @ changes.transpose(0, 2, 1) + np.eye(2)
            products -= shared.transpose(0, 2, 1) @ np.linalg.solve(own, shared)
        return products.reshape(len(rows), len(self._variances) ** 2)

    def score(self, information: Array) -> Array:
        size = len(self._variances)
        precision = information.reshape(*information.shape[:-1], size, size) + np.eye(size)
        left = (np.linalg.inv(precision) * self._weights).sum(axis=(-2, -1))
        return -np.sqrt(left / np.trace(self._weights))


def _cut_off(survey: Survey, area: Area | None, deviations: Array) -> tuple[Array, Array]:
    """From p's standard normals to those of the cut-off p; and the matrix of that one's norm."""
    if area is None or area.is_whole:
        return np.eye(len(deviations)), np.diag(deviations**2)
    modes, gram = survey.modes.nodal[:, : survey.count], survey.physics.space.gram
    kept = modes * area.nodes[:, None]
    whole, inside = modes.T @ (gram @ modes), kept.T @ (gram @ kept)
    mixing = np.linalg.solve(whole, inside) * deviations / deviations[:, None]
    # As strong as an uncut source, so that the floor under the noise means the same.
    return mixing / np.linalg.norm(mixing[0]), inside * np.outer(deviations, deviations)
