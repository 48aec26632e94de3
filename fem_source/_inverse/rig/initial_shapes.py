"""The few shapes of an initial state that the sensors can see.

They are the principal components, in L², of the sensors' kernels for a source that ran earlier.
"""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.response import Response
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Space
from fem_source._inverse.rig.clock import Clock

_FEWEST, _FOR_EACH_SENSOR, _MOST = 6, 4, 64  # shapes
_FAINTEST = 3e-4  # of the plainest shape's readings
_LOOKS = 12


def looks(times: Array, begin: float, clock: Clock) -> Array:
    """Times that sample every scale of the record alike."""
    return begin + np.geomspace(max(times[0] - begin, clock.soonest), times[-1] - begin, _LOOKS)


def visible_sources(response: Response, courses: Array, layout: Layout, space: Space) -> Array:
    """(nodes, n): orthonormal p. `courses` (times, modes) is what the earlier run left in each."""
    rows = response.gains[:, None] * courses
    rows /= layout.largest_of_kind(np.linalg.norm(rows, axis=(1, 2)))[:, None, None]
    _, sizes, axes = np.linalg.svd(rows.reshape(-1, rows.shape[2]), False)
    count = min(_FEWEST + _FOR_EACH_SENSOR * len(rows), _MOST)
    kernels = response.combine((axes.T * sizes)[:, :count])
    squares, axes = np.linalg.eigh(kernels.T @ (space.gram @ kernels))
    kept = squares > _FAINTEST**2 * squares[-1]
    return kernels @ (axes[:, kept] / np.sqrt(squares[kept]))
