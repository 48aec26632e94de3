"""The default placement: never blind, and then most accurate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._sensors.expected_error import ExpectedError
from fem_source._sensors.survey import Sites, Survey
from fem_source._sensors.visibility import LeastVisibility

ENOUGH = 0.3  # the least visibility that is wanted
_RECORD, _SAMPLES = 6, 100  # a usual record: its length is in the body's decay times
# Far above any real noise: it stands for the modes left out, and for q being unknown. With less, a
# layout may bunch on one side and see the other only by extrapolation.
_NOISE = 0.2
_ORDINARY_GAIN = 0.03
_FALLOFF = 1  # slower than a smooth source's, so that a compact one far from all sensors counts
_FALL = 0.3  # of the area's size: a sensor that moves by this reads about e times more or less


class Balanced:
    """Layouts that reach the `target` visibility rank by their error, and the rest below them."""

    starts = 6

    def __init__(self, survey: Survey, count: int, area: Area, tolerances: Any) -> None:
        self.target, self.coarse = ENOUGH, max(160, 5 * count)
        self.visibility = LeastVisibility(survey, count)
        values = survey.modes.values[: survey.count]
        rate = max(values[0], (values[-1] - values[0]) / len(values)) or 1.0
        end = (_RECORD / rate) ** (1 / survey.physics.alpha)
        times = end * np.arange(1, _SAMPLES + 1) / _SAMPLES
        gain, lag = _ORDINARY_GAIN, 0.0
        if tolerances is not None:
            gain, shift, lag = (_usual(tolerances, kind) for kind in ("gain", "position", "lag"))
            gain = float(np.hypot(gain, shift / (_FALL * area.size)))
        self._error = ExpectedError(survey, times, _NOISE, area, gain, lag, _FALLOFF)
        self._errors = survey.count**2  # features

    def rows(self, sites: Sites) -> Array:
        return np.hstack([self._error.rows(sites), self.visibility.rows(sites)])

    def information(self, rows: Array) -> Array:
        for_error, for_visibility = np.split(rows, 2, axis=1)
        return np.hstack(
            [self._error.information(for_error), self.visibility.information(for_visibility)]
        )

    def score(self, information: Array) -> Array:
        short = self.target - self.visibility.score(information[..., self._errors :])
        scores = -1 - short
        scores[short <= 0] = self._error.score(information[short <= 0, : self._errors])
        return scores


def _usual(tolerances: Any, kind: str) -> float:
    """Sensors that are yet to be placed have no names, so one value stands for all."""
    if not hasattr(tolerances, kind):
        raise TypeError(f"tolerances must be Tolerances(...), not {type(tolerances).__name__}.")
    value = getattr(tolerances, kind)
    return float(np.mean([*value.values()] or 0 if isinstance(value, Mapping) else value))
