"""What is expected of a record that has not been made yet, and how sensors would respond in it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.physics import Physics
from fem_source._forward.relaxation import after_step
from fem_source._forward.sensor import Layout

_DECAY_TIMES, _SAMPLES, _NOISE = 6, 100, 0.01  # a usual record
_MODES = 30  # whose rates give the body's time scale
_BINS = 9
_TOGETHER = 8  # sensors that share one response
_FALL = 0.3  # of the area's size: a sensor that moves by this reads about e times more or less
_UNSTATED_GAIN = 0.01


@dataclass(frozen=True, eq=False)
class Outlook:
    """A source comes on at time zero. The samples are binned, evenly in log time."""

    physics: Physics
    area: Area
    times: Array  # of the bins
    counts: Array  # of the samples in each
    noise: float  # relative
    gain: float  # the tolerance of each sensor's gain, including what its place's does
    lag: float

    @classmethod
    def stated(
        cls, physics: Physics, times: Any, noise: Any, within: Any, tolerances: Any
    ) -> "Outlook":
        """From a user's options."""
        if times is not None:
            times = checks.increasing(times, "times", from_zero=True)
            checks.positive(times[-1], "The last of times")
        noise = None if noise is None else checks.positive(noise, "noise")
        return cls.of(physics, Area.of(physics.space, within), times, noise, tolerances)

    @classmethod
    def of(
        cls,
        physics: Physics,
        area: Area,
        times: Array | None = None,
        noise: float | None = None,
        tolerances: Any = None,
    ) -> "Outlook":
        times = _usual_times(physics) if times is None else times[times > 0]
        edges = np.unique(np.geomspace(1, len(times), _BINS).round().astype(int))
        counts = np.diff(edges, prepend=0)
        middles = np.add.reduceat(times, edges - counts) / counts
        gain, lag = _UNSTATED_GAIN, 0.0
        if tolerances is not None:
            gain, shift, lag = (_usual(tolerances, kind) for kind in ("gain", "position", "lag"))
            gain = float(np.hypot(gain, shift / (_FALL * area.size)))
        return cls(physics, area, middles, counts, noise or _NOISE, gain, lag)

    def kernels(self, layout: Layout) -> Iterator[Array]:
        """For a few sensors at a time, (nodes, sensors, 2, bins): the reading from a unit point
        source at each node, and its slope in time.
        """
        physics, times = self.physics.sketch(), self.times
        for chosen in np.array_split(np.arange(len(layout)), -(-len(layout) // _TOGETHER)):
            soonest = float(times[0] ** physics.alpha)
            response = physics.response(layout.some(chosen), soonest, physics.alpha < 1)
            now, later = (
                after_step(t, response.rates, physics.alpha) for t in (times, 1.01 * times)
            )
            courses = np.vstack([now, (later - now) / (0.01 * times[:, None])])
            weights = (response.gains[:, None] * courses).reshape(-1, len(response.rates))
            yield response.combine(weights.T).reshape(-1, len(chosen), 2, len(times))


def _usual_times(physics: Physics) -> Array:
    """Walls that hold little make the first rate tiny, but the transient is over sooner."""
    values = physics.rough_modes(_MODES).values[:_MODES]
    rate = max(values[0], (values[-1] - values[0]) / len(values)) or 1.0
    return (_DECAY_TIMES / rate) ** (1 / physics.alpha) * np.arange(1, _SAMPLES + 1) / _SAMPLES


def _usual(tolerances: Any, kind: str) -> float:
    """Sensors that are yet to be placed have no names, so one value stands for all."""
    if not hasattr(tolerances, kind):
        raise TypeError(f"tolerances must be Tolerances(...), not {type(tolerances).__name__}.")
    value = getattr(tolerances, kind)
    return float(np.mean([*value.values()] or 0 if isinstance(value, Mapping) else value))
