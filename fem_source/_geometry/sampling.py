"""A few points that stand for many."""

import numpy as np

from fem_source._base.types import Array


def farthest_points(points: Array, count: int, first: int | None = None) -> tuple[Array, float]:
    """Farthest-point sampling: the indices, and the spacing that it reaches."""
    stride = 1 + len(points) // 30_000
    axes = (points[::stride] - points.mean(axis=0)).T.copy()
    # The tilt settles ties the same way in any unit of length.
    tilt = 1 + 1e-6 * np.random.default_rng(0).random(axes.shape[1])
    chosen = [int(((axes**2).sum(axis=0) * tilt).argmax()) if first is None else first // stride]
    gaps = np.full(len(tilt), np.inf)
    while len(chosen) < count:
        np.minimum(gaps, ((axes - axes[:, chosen[-1], None]) ** 2).sum(axis=0), out=gaps)
        chosen.append(int((gaps * tilt).argmax()))
    return stride * np.array(chosen), float(np.sqrt(gaps.max()))
