"""Which readings can be used, judged before any fit."""

import numpy as np
from scipy.ndimage import median_filter

from fem_source._base.types import Array
from fem_source._forward.readings import Readings

_FEWEST_READINGS, _FEWEST_TIMES = 8, 4
_SPIKE = 8  # times the usual change between neighbouring samples
_LEAST_SPIKE = 0.02  # of the readings' spread


def require(data: Readings) -> Readings:
    """The data, if a source could be recovered from them."""
    if not isinstance(data, Readings):
        raise TypeError(
            f"Expected Readings (FluxData), not {type(data).__name__}. "
            "Use read_table(path, sensors) or Readings(times, sensors, values)."
        )
    values = data.values[data.times > 0]
    if np.isfinite(values).any() and not np.nan_to_num(values).any():
        raise ValueError(
            "The readings are zero throughout, so there is no source to recover. "
            "Check that the right columns were read."
        )
    count = (np.isfinite(values) & ~dead_sensors(data)).sum()
    if count < _FEWEST_READINGS or len(values) < _FEWEST_TIMES:
        raise ValueError(
            f"Only {count} usable readings, at {len(values)} times, come after time zero. It takes "
            f"at least {_FEWEST_READINGS}, at {_FEWEST_TIMES} times, from sensors that vary. "
            "Record for longer."
        )
    return data


def dead_sensors(data: Readings) -> Array:
    """Whether each sensor has no readings after time zero, or the same one throughout."""
    values = data.values[data.times > 0]
    highest = np.fmax.reduce(values, axis=0, initial=-np.inf)
    return ~(highest > np.fmin.reduce(values, axis=0, initial=np.inf))


def spikes(values: Array) -> Array:
    """Suspects only: those that the fit turns out to explain are let back in."""
    if len(values) < 9:
        return np.zeros(len(values), dtype=bool)
    changes = abs(np.diff(values))
    usual = median_filter(np.append(changes, changes[-1]), 17, mode="mirror")
    spread = np.subtract(*np.percentile(values, [90, 10]))
    away = abs(values - median_filter(values, 7, mode="mirror"))
    return (away > _SPIKE * usual + _LEAST_SPIKE * spread) & (spread > 0)
