"""Uneven ground, which moves a spot in a way that the wells cannot show.

The fitted flow is the one among the wells. If the ground has proved uneven, the flow between a spot
and the wells is another, so its length and its direction keep the doubts of an ordinary flow.
"""

from dataclasses import replace

import numpy as np

from fem_source._forward.flow.turning import turned
from fem_source._inverse.inference.draws import ModeDraws, SourceDraws
from fem_source._inverse.model.spot import SpotPlace
from fem_source._inverse.rig.prior import USUAL_SPEED
from fem_source._sensors.wells import USUAL_DIRECTION

_ATTEMPTS = 20  # to draw places that lie in the body


def across_unseen_ground(drawn: list[ModeDraws]) -> list[ModeDraws]:
    random = np.random.default_rng(0)
    return [
        replace(mode, sources=[_moved(mode, k, random) for k in range(len(mode.sources))])
        for mode in drawn
    ]


def _moved(mode: ModeDraws, index: int, random: np.random.Generator) -> SourceDraws:
    """Each draw's path from the wells that see the spot is stretched, and turned about them."""
    draws, signal = mode.sources[index], abs(mode.fit.state.signals[index]).max(axis=1)
    if not isinstance(place := draws.source.place, SpotPlace) or not signal.any():
        return draws
    wells = np.average(mode.fit.record.layout.points, axis=0, weights=signal**0.5)
    shapes, pending = draws.shapes.copy(), np.arange(len(draws.shapes))
    for _ in range(_ATTEMPTS):
        trials, (stretch, turn) = shapes[pending], random.standard_normal((2, len(pending)))
        paths = (trials[:, :-1] - wells) * np.exp(USUAL_SPEED * stretch)[:, None]
        trials[:, :-1] = turned(wells + paths, wells, -np.radians(USUAL_DIRECTION) * turn)
        inside = place.admits(trials)
        shapes[pending[inside]] = trials[inside]
        if len(pending := pending[~inside]) == 0:
            break
    return replace(draws, shapes=shapes)
