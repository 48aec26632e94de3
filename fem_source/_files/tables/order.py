"""Rows whose times do not rise. Advice that could corrupt the record is never given."""

import numpy as np

from fem_source._base.trust import warn
from fem_source._base.types import Array

_SHUFFLED = 2  # times the readings' total change before sorting


def in_order(seconds: Array, values: Array, lines: list[int], sort: bool) -> tuple[Array, Array]:
    backward = np.diff(seconds) <= 0
    if not backward.any():
        return seconds, values
    distinct, which = np.unique(seconds, return_inverse=True)
    sums, counts = np.zeros((2, len(distinct), values.shape[1]))
    np.add.at(sums, which, np.nan_to_num(values))
    np.add.at(counts, which, np.isfinite(values))
    means = np.where(counts > 0, sums / counts.clip(min=1), np.nan)
    if sort:
        if counts.max() > 1:
            warn(
                f"Rows with the same time were averaged, which made {len(distinct)} rows of "
                f"{len(seconds)}. If they belong to different sensors or runs, that is wrong."
            )
        elif _roughness(means) > _SHUFFLED * _roughness(values):
            warn(
                "Sorting by time made the readings jump to and fro. If the rows belong to "
                "different sensors or runs, or the clock was reset, that is wrong."
            )
        return distinct, means
    i = int(backward.argmax())
    what = "repeats that of" if seconds[i + 1] == seconds[i] else "runs backwards from"
    if not np.allclose(means[which][np.isfinite(values)], values[np.isfinite(values)], 1e-12, 0):
        advice = (
            "Rows with one time hold different readings. If another column has a finer time, name "
            "it with time=; if the samples are evenly spaced, give interval=; or mend the file."
        )
    elif _roughness(means) > 1.001 * _roughness(values):
        advice = "The readings run on smoothly, so the clock seems to have been reset. Correct it."
    else:
        advice = "The rows are out of order or repeated: pass sort=True."
    raise ValueError(f"line {lines[i + 1]}: the time {what} line {lines[i]}. {advice}")


def _roughness(values: Array) -> float:
    """The sum of each sensor's changes, over its range."""
    columns = [column[np.isfinite(column)] for column in values.T]
    return sum(abs(np.diff(c)).sum() / np.ptp(c) for c in columns if len(c) and np.ptp(c))
