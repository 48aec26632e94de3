import warnings

import numpy as np

import fem_source as fs
from fem_source._inverse import study

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
TIMES = np.arange(1, 101) / 100


def rate(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def differences(function, count, step=1e-6):
    return np.stack([function(e) - function(-e) for e in step * np.eye(count)], -1) / (2 * step)


def quietly(function, *arguments, **options):
    """For results whose warnings the test reads, or does not care about."""
    with warnings.catch_warnings(action="ignore", category=fs.TrustWarning):
        return function(*arguments, **options)


def problem_of(model, data, method="field", **options):
    """As a recovery has it, just before the search."""
    return study._prepare(fs.Case(model, data, method=method, options=options)).reduced()


def with_values(data, values):
    return data.with_values(values)


def holds(intervals, values):
    return ((intervals[..., 0] <= values) & (values <= intervals[..., 1])).all()
