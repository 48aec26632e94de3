"""How fast a flow is, and how sharp its fronts: all that meshes and time scales need of it."""

from dataclasses import dataclass

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import rates_for

_DAMPING, _CURVATURE = 3, 0.3  # of the line of complex rates; see `rates`


@dataclass(frozen=True)
class FlowScales:
    length: float  # of a path through the domain
    speed: float  # of a front, typically
    fastest: float  # the same, where the flow is fast
    along: float  # diffusivity over speed, where it is small: a dispersivity
    across: float

    @property
    def peclet(self) -> float:
        return self.length / self.along

    @property
    def travel(self) -> float:
        """The time in which a signal crosses the domain, by the flow or by diffusion."""
        return self.length / self.speed / (1 + 1 / self.peclet)

    def rates(self, lag: float, span: float, spacing: float, sharper: float = 1) -> Array:
        """Rates whose exponentials can express a front that arrives at any time up to `span`.

        Real ones alone would cancel by 10¹¹ at a Péclet number of 1000. A front's transform is
        bounded in a parabola about the imaginary axis, so conjugate pairs d ± iω lie on

            d = 2 / span + 3 ω / √Pe + 0.3 τ ω²,    with τ = D / v²,

        each `spacing` × d from the last. A spacing of 0.5 is good for about 1e-6, and 0.7 for 1e-5.
        The first rate is the slowest real one, and the last the fastest.
        """
        peclet = sharper * min(self.length, self.fastest * span / 2) / self.along
        bend = _CURVATURE * self.along / self.fastest / sharper
        frequency, pairs = 0.0, []
        while frequency < min(1 / bend, 25 / lag):
            damping = 2 / span + frequency * (_DAMPING / peclet**0.5 + bend * frequency)
            frequency += spacing * damping
            pairs += [damping + 1j * frequency, damping - 1j * frequency]
        return np.insert(rates_for(lag, span).astype(complex), 1, pairs)
