"""The placement criterion of least expected error in p.

p has independent Gaussian coefficients in the eigenbasis, with deviations falling as 1 / λ, and q
is a step at time 0. The score is minus the posterior's root-mean-square error over the prior's.
"""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import mittag_leffler
from fem_source._sensors.survey import Survey

_FLOOR = 0.1  # below this fraction of a typical peak, noise stops shrinking with the signal


class ExpectedError:
    coarse, starts = 160, 6

    def __init__(self, survey: Survey, times: Array, noise: float, alpha: float) -> None:
        values = survey.pairs.values[: len(survey.whitening)]
        self._variances = (values[0] / values) ** 2
        kept = times[np.unique(np.linspace(0, len(times) - 1, 200).astype(int))]
        rises = 1 - mittag_leffler(np.outer(kept**alpha, values), alpha)
        self._courses = rises * np.sqrt(self._variances) / values
        self._precision = len(times) / len(kept) / noise**2
        self._floor = _FLOOR**2 * np.mean(survey.fluxes**2 @ self._courses[-1] ** 2)

    def information(self, fluxes: Array) -> Array:
        signals = fluxes[:, None, :] * self._courses
        weights = self._precision / ((signals**2).sum(axis=2, keepdims=True) + self._floor)
        return ((signals * weights).transpose(0, 2, 1) @ signals).reshape(len(fluxes), -1)

    def score(self, information: Array) -> Array:
        size = len(self._variances)
        precision = information.reshape(*information.shape[:-1], size, size) + np.eye(size)
        left = np.diagonal(np.linalg.inv(precision), axis1=-2, axis2=-1)
        return -np.sqrt(left @ self._variances / self._variances.sum())
