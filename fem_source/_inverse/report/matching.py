"""Which source of a rival stands for which of the answer."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.spot import SpotPlace


def counterparts(answer: Fit, rival: Fit, is_single: bool) -> dict[int, int]:
    """By index. Known parts are matched by name, and spots by least total distance."""
    if not (answer.sources and rival.sources):
        return {}
    ours, theirs = ([source.place for source in fit.sources] for fit in (answer, rival))
    if is_single:
        return {0: 0}
    if isinstance(ours[0], SpotPlace):
        gaps = cdist(*(np.array([place.shape[:-1] for place in each]) for each in (ours, theirs)))
        return dict(np.transpose(linear_sum_assignment(gaps)).tolist())
    names = [place.structure for place in theirs]
    return {k: names.index(p.structure) for k, p in enumerate(ours) if p.structure in names}
