"""Errors in how each sensor responds to each source, which no parameter of the rig explains.

Uneven ground makes them, and so, slightly, do the tables of a rig's changes. A fit that
ignores them reads a source's place from them. They are shaped like the signal: a little more of it,
or of its quicker part. So those shapes join the noise, with a size that the evidence chooses.
"""

import numpy as np

from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.record.disturbance import Responses

_SCALES = 4  # of time


def with_response_errors(fit: Fit, least: float, most: float = np.inf) -> Fit:
    """`least` and `most` bound their size, relative to the signal.

    The shapes stay as they are now. So if they may grow, they can stand in for the sources.
    """
    record, clock = fit.record, fit.rig.clock
    shortest = 2 * float(np.diff(record.edges)[:10].mean())
    scales = np.geomspace(shortest, max(record.times[-1] / 4, 4 * shortest), _SCALES)
    filters = np.array([np.eye(len(clock.rates)), *map(clock.high_pass, scales)])
    shapes = [
        source.relaxed @ np.einsum("frq,sq->srf", filters, amplitudes)
        for source, amplitudes in zip(fit.sources, fit.all_amplitudes)
    ]
    columns = np.concatenate(shapes, axis=2) / record.peaks[:, None, None]
    return fit.restated(
        record=record.disturbed(responses=Responses(record.times, columns, least, most))
    )
