"""What changes the readings besides the sources and the stated walls: heat that was there at the
start, air that drifts, and a loss of heat that varies.

Each is a sum of fixed shapes, times `size`, times independent normals. All of them reach the
sensors through the body. They are smooth, and so are taken at the middle of a bin.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from fem_source._base.cache import Recent
from fem_source._base.types import Array
from fem_source._forward.relaxation import after_step, fading

_WAVES = 20
_PIECES = 60
_ROOM = 0.25  # of the record, on each side: so the cosines do not level off at its ends
_KNEE = 4  # the wave from which their shares fall off


@dataclass(frozen=True, eq=False, kw_only=True)
class Disturbance(ABC):
    name: ClassVar[str]
    freedom: ClassVar[float] = np.inf  # of its normals, which are Student's t
    begin: float
    length: float  # of the record
    size: float = 0  # 0 if it is absent
    occam: float = 0  # −2 log of the share of the size's prior that the data leave

    @property
    @abstractmethod
    def count(self) -> int:
        """Of its normals."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Driving(Disturbance):
    """One that has a table, as a source has, and so follows the rig's values."""

    table: Array  # (variants, sensors, rates, places)

    @abstractmethod
    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        """(sensors, times, count): each shape's readings, for the table's amplitudes."""

    @abstractmethod
    def as_source(self, times: Array, rates: Array, normals: Array) -> tuple[Array, Array]:
        """Their sum: its table, and its history relaxed at each rate."""

    def _fading(self, times: Array, rates: Array) -> Array:
        return fading((times - self.begin).clip(min=0), rates)


class InitialState(Driving):
    """What a source that is white noise in space leaves, if it ran for one record's length and
    stopped at the start. So the slow modes are the strong ones.
    """

    name = "initial state"

    @property
    def count(self) -> int:
        return self.table.shape[-1]

    def relaxed(self, times: Array, rates: Array) -> Array:
        return self._fading(times, rates) * after_step(np.array([self.length]), rates)

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        return self.relaxed(times, rates) @ amplitudes

    def as_source(self, times: Array, rates: Array, normals: Array) -> tuple[Array, Array]:
        return self.table @ (self.size * normals), self.relaxed(times, rates)


class AirDrift(Driving):
    """The air's temperature, less the stated one, is a smooth sum of cosines. From the start, the
    wave Re w(t), with w = exp(i (ω t + φ)), relaxes to Re (w(t) − w(0) exp(−μ t)) / (μ + iω).
    """

    name = "air"

    @property
    def count(self) -> int:
        return _WAVES

    def temperatures(self, times: Array, normals: Array) -> Array:
        return self._waves(times).real @ (self.size * normals)

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        steady, first = self._gains(rates)
        own = amplitudes[..., 0]
        lasting = (self._waves(times) * (own @ steady)[:, None]).real
        return lasting - self._fading(times, rates) @ (amplitudes * first)

    def as_source(self, times: Array, rates: Array, normals: Array) -> tuple[Array, Array]:
        steady, first = self._gains(rates)
        heights = self.size * normals
        lasting = (self._waves(times) @ (steady * heights).T).real
        return self.table[..., 0], lasting - self._fading(times, rates) * (first @ heights)

    @property
    def _frequencies(self) -> Array:
        return np.pi * np.arange(_WAVES) / ((1 + 2 * _ROOM) * self.length)

    def _waves(self, times: Array) -> Array:
        def make() -> Array:
            shares = 1 / (1 + (np.arange(_WAVES) / _KNEE) ** 2)
            elapsed = (times - self.begin).clip(min=0) + _ROOM * self.length
            return shares * np.vander(np.exp(1j * elapsed * self._frequencies[1]), _WAVES, True)

        return self._known_waves.get(times.tobytes(), make)

    @cached_property
    def _known_waves(self) -> Recent:
        return Recent(2)

    def _gains(self, rates: Array) -> tuple[Array, Array]:
        """(rates, waves): 1 / (μ + iω), and the lasting part's value at the start."""
        steady = 1 / (rates[:, None] + 1j * self._frequencies)
        return steady, (steady * self._waves(np.array([self.begin]))).real


@dataclass(frozen=True, eq=False, kw_only=True)
class VaryingLoss(Disturbance):
    """A draught, radiation or free convection: every mode decays faster by g(t), which is a
    random walk. Its steps have heavy tails, so that a door may open.

        y′ = q − (μ + g) y

    That is exact for a thin sheet or rod. Its shapes depend on the sources, so an optimiser holds
    them still, and they are renewed between its runs.
    """

    name = "loss"
    freedom = 2
    times: Array = field(default_factory=lambda: np.zeros(0))
    shapes: Array = field(default_factory=lambda: np.zeros(0))  # (sensors, times, count)
    unit: float = 0  # the g for which they stand

    @property
    def count(self) -> int:
        return _PIECES

    def at(self, times: Array, sensors: int) -> Array:
        if len(self.times) == 0:
            return np.zeros((sensors, len(times), self.count))
        if np.array_equal(times, self.times):
            return self.shapes
        return self.shapes[:, np.searchsorted(self.times, times).clip(max=len(self.times) - 1)]

    def renewed(
        self, times: Array, rates: Array, modes: Array, normals: Array, peaks: Array
    ) -> "VaryingLoss":
        """For `modes` (times, sensors, rates): each one's share of the readings, were g zero.

        Each step takes heat from those and from what the present g has done to them. The shapes are
        scaled to be as large as the `peaks`.
        """
        gaps = np.diff(times)
        pieces = self.count * (times[1:] - gaps / 2 - self.begin) / self.length
        waves = (pieces[:, None] - np.arange(self.count)).clip(0, 1)  # each rises over its piece
        waves -= 1 - (np.arange(self.count) + 0.5) / self.count  # a mean g is the rig's h
        heights = self.unit * self.size * normals
        heights = heights / max(
            1, (abs(waves @ heights) * gaps).max()
        )  # keeps the recursion stable
        gained, kept = after_step(gaps, rates), fading(gaps, rates)
        states = np.zeros((*modes.shape[1:], self.count))
        shapes = np.zeros((len(peaks), len(times), self.count))
        for j in range(len(gaps)):
            present = (modes[j] + modes[j + 1]) / 2 + states @ heights
            states *= kept[j, :, None]
            states -= (gained[j] * present)[..., None] * waves[j]
            shapes[:, j + 1] = states.sum(axis=1)
        size = np.sqrt(((shapes**2).sum(axis=2).max(axis=1) / peaks**2).mean())
        unit = 1 / size if size else 0
        return replace(self, times=times, shapes=unit * shapes, unit=float(unit))
