"""The placement criterion of least expected error in p.

p has independent Gaussian coefficients in the eigenbasis, with deviations falling as 1 / λ, and q
is a step at time 0. The score is minus the posterior's root-mean-square error over the prior's.
"""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import after_step
from fem_source._sensors.survey import Sites, Survey

_FIRST_GAP = 0.7  # of the usual gap between rates: held walls give a first rate above this
_FLOOR = 0.1  # below this fraction of a typical peak, noise stops shrinking with the signal


class ExpectedError:
    coarse, starts = 160, 6

    def __init__(self, survey: Survey, times: Array, noise: float) -> None:
        values = survey.modes.values[: survey.count]
        # Walls that hold little make the first rate tiny, but not its mode's share of p.
        usual_gap = (values[-1] - values[0]) / max(len(values) - 1, 1) or values[0] or 1.0
        growth = values + max(0, _FIRST_GAP * usual_gap - values[0])
        self._variances = (growth[0] / growth) ** 2
        kept = times[np.unique(np.linspace(0, len(times) - 1, 200).astype(int))]
        self._courses = after_step(kept, values, survey.physics.alpha) * np.sqrt(self._variances)
        self._precision = len(times) / len(kept) / noise**2
        self._typical = np.sqrt(np.einsum("ckk,k->c", survey.grams, self._courses[-1] ** 2))

    def rows(self, sites: Sites) -> Array:
        return sites.readings / self._typical[sites.channels, None]

    def information(self, rows: Array) -> Array:
        signals = rows[:, None, :] * self._courses
        weights = self._precision / ((signals**2).sum(axis=2, keepdims=True) + _FLOOR**2)
        products = (signals * weights).transpose(0, 2, 1) @ signals
        return products.reshape(len(rows), len(self._variances) ** 2)

    def score(self, information: Array) -> Array:
        size = len(self._variances)
        precision = information.reshape(*information.shape[:-1], size, size) + np.eye(size)
        left = np.diagonal(np.linalg.inv(precision), axis1=-2, axis2=-1)
        return -np.sqrt(left @ self._variances / self._variances.sum())
