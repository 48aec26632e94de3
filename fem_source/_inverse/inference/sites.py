"""Where one more compact source might be, and what it would gain at each such site."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from fem_source._base.types import Array
from fem_source._forward.flow.turning import turned
from fem_source._forward.relaxation import after_step, real
from fem_source._inverse.data.record import Record
from fem_source._inverse.model import priors
from fem_source._inverse.model.algebra import flat
from fem_source._inverse.model.places import Compact, Part
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.spot import SpotInFlow, SpotPlace
from fem_source._inverse.rig.area_grid import AreaGrid
from fem_source._inverse.rig.kernel_grid import KernelGrid
from fem_source._inverse.rig.plume_grid import PlumeGrid
from fem_source._inverse.rig.state import RigState

_CANDIDATES = {1: 200, 2: 700, 3: 2500}  # sites of spots, by dimension
_IN_A_FLOW = {1: 300, 2: 1800, 3: 4000}
_BLUR = 0.8  # of their spacing: the width of a new spot there, so that no plume falls between them
_UNSEEN = 100  # times the strength that a well seen site needs
_PAIRED = 900  # the most of those to try in pairs
_LEAST_SHARE = 0.1  # of a spot's power, for each of two that replace it
_APART = 0.12  # of the area's size: between sites to try


class Sites(ABC):
    """A unit source at site x has, for sensor s, the amplitudes basis[s] @ kernels[x, s]."""

    kernels: Array  # (sites, sensors, k)

    @abstractmethod
    def basis(self, rig: RigState) -> Array:
        """(sensors, rates, k)."""

    @abstractmethod
    def place(self, site: int) -> Compact: ...

    @abstractmethod
    def like(self, place: Any) -> Compact:
        """A place that was found on other tables, on these."""

    @abstractmethod
    def ranked(self, gains: Array, fit: Fit) -> Iterator[int]:
        """Sites that are free and far from each other, best first."""

    def turned(self, angle: float) -> "Sites":
        """For a flow at this angle, if the kernels depend on it."""
        return self

    def pairs(self, columns: Array, target: Array, taken: Array) -> Iterator[Array]:
        """Two sites that could share one history; best first."""
        return iter(())

    def gains(self, columns: Array, target: Array, taken: Array) -> tuple[Array, Array]:
        """(sites, n): the fall in χ² from a source with each of n histories, and its strength.

        This is the score test, at every site at once. `columns` (sensors, times, k, n) are the
        basis's whitened readings. A source whose readings are c gains (c·r)² / (c·c − |Tᵀc|²),
        where T = `taken` spans what the fit can do already.
        """
        sensors, times, k, n = columns.shape
        kernels = self.kernels.reshape(len(self.kernels), -1)
        target = (target.ravel() - taken @ (target.ravel() @ taken)).reshape(sensors, -1)
        pulls = kernels @ np.einsum("stkn,st->skn", columns, target).reshape(-1, n)
        rows, taken = self.kernels.swapaxes(0, 1), taken.reshape(sensors, times, taken.shape[1])
        norms = np.zeros(pulls.shape)
        for j in range(n):
            own = columns[..., j].transpose(0, 2, 1).copy()
            lengths = (rows @ (own @ own.transpose(0, 2, 1)) * rows).sum(axis=(0, 2))
            overlap = kernels @ (own @ taken).reshape(sensors * k, taken.shape[2])
            norms[:, j] = (lengths - (overlap**2).sum(axis=1)).clip(min=1e-7 * lengths + 1e-200)
        return pulls**2 / norms, pulls / norms

    def usual_strengths(self, record: Record, rig: RigState) -> Array:
        """For each site, the steady strength at which its readings would reach the peaks."""
        finals = real(after_step(record.times[-1:], rig.rates))[0] @ self.basis(rig)
        return usual_strength(np.einsum("xsk,sk->xs", self.kernels, finals), record)


def usual_strength(finals: Array, record: Record) -> Array:
    """From the readings (…, sensors) that a unit strength gives by the end."""
    live = record.present.any(axis=1)
    return (np.mean((finals / record.peaks)[..., live] ** 2, axis=-1) + 1e-200) ** -0.5


class Parts(Sites):
    """The places that the user named, by their tables."""

    def __init__(self, tables: list[Array], record: Record, rig: RigState) -> None:
        self._tables = tables
        self.kernels = np.repeat(np.eye(len(tables))[:, None], tables[0].shape[1], axis=1)
        self._usual = self.usual_strengths(record, rig)

    def basis(self, rig: RigState) -> Array:
        return np.stack([rig.applied(table) for table in self._tables], axis=-1)

    def place(self, site: int) -> Part:
        return Part(self._tables[site], float(self._usual[site]), site)

    def like(self, place: Part) -> Part:
        return self.place(place.index)

    def ranked(self, gains: Array, fit: Fit) -> Iterator[int]:
        taken = {source.place.structure for source in fit.sources}
        return (int(i) for i in np.argsort(-gains) if self.place(int(i)).structure not in taken)


class Lattice(Sites):
    """Spots, anywhere in the area."""

    def __init__(self, grid: KernelGrid, record: Record, rig: RigState) -> None:
        self.grid: Any = grid
        self._points = _spread(grid, _CANDIDATES)[0]
        kernels = grid.fine.at(grid.kernels, self._points)
        self.kernels = kernels.reshape(len(kernels), grid.sensors, -1)
        self.usual = priors.THRIFT * float(np.median(self.usual_strengths(record, rig)))

    def basis(self, rig: RigState) -> Array:
        return rig.applied(np.tile(self.grid.courses, (1, self.grid.sensors, 1, 1)))

    def place(self, site: int) -> SpotPlace:
        return SpotPlace(self.grid, self.usual, np.append(self._points[site], 0))

    def like(self, place: SpotPlace) -> SpotPlace:
        return replace(self.place(0), vector=place.vector)

    def ranked(self, gains: Array, fit: Fit) -> Iterator[int]:
        gains, apart = gains.copy(), _APART * self.grid.size
        for source in fit.sources:
            if isinstance(source.place, SpotPlace):
                gains[self._distances(source.place.centre) < apart / 2] = -np.inf
        while np.isfinite(gains.max()):
            yield (best := int(gains.argmax()))
            gains[self._distances(self._points[best]) < apart] = -np.inf

    def pairs(self, columns: Array, target: Array, taken: Array) -> Iterator[Array]:
        """Two unit vectors with the cosine c, and the pulls a and b, take the strengths
        (a − c b) / (1 − c²) and (b − c a) / (1 − c²). Both must be positive.
        """
        chosen = np.arange(0, len(self._points), 1 + len(self._points) // _PAIRED)
        points, apart = self._points[chosen], _APART * self.grid.size
        readings = flat(columns @ self.kernels[chosen].transpose(1, 2, 0))
        readings -= taken @ (taken.T @ readings)
        norms = np.linalg.norm(readings, axis=0).clip(min=1e-150)
        readings /= norms
        cosines, pulls = readings.T @ readings, target.ravel() @ readings
        shares = (pulls[:, None] - cosines * pulls) / (1 - cosines**2).clip(min=1e-9)
        gains, gaps = shares * pulls[:, None] + shares.T * pulls, cdist(points, points)
        strengths = shares / norms[:, None]
        gains[(np.minimum(strengths, strengths.T) < _LEAST_SHARE) | (gaps < apart)] = 0
        while gains.max() > 0:
            i, j = np.unravel_index(gains.argmax(), gains.shape)
            yield chosen[[i, j]]
            is_alike = np.outer(gaps[i] < 2 * apart, gaps[j] < 2 * apart)
            gains[is_alike | is_alike.T] = 0

    def _distances(self, point: Array) -> Array:
        return np.linalg.norm(self._points - point, axis=1)


class Plumes(Lattice):
    """Spots in a flow, where most sites are seen by no sensor."""

    def __init__(self, grid: PlumeGrid, record: Record, rig: RigState) -> None:
        self.grid, (self._points, spacing) = grid, _spread(grid, _IN_A_FLOW)
        self._width = _BLUR * spacing
        self._blurred, self._courses = grid.blurred(self._width)
        self._angle = rig.angle if rig.expansion.widest_turn else None
        self.kernels = self._kernels_at(rig.angle)
        strengths = self.usual_strengths(record, rig)
        seen = strengths < _UNSEEN * np.quantile(strengths, 0.01)
        self.usual = priors.THRIFT * float(np.median(strengths[seen]))
        self._faintest = np.linalg.norm(self.kernels[seen], axis=(1, 2)).min()
        self.kernels = self._kernels_at(rig.angle, self._faintest)

    def turned(self, angle: float) -> "Plumes":
        if self._angle is None:
            return self
        other = copy(self)
        vars(other).update(_angle=angle, kernels=self._kernels_at(angle, self._faintest))
        return other

    def basis(self, rig: RigState) -> Array:
        return rig.applied(self._courses[None])

    def place(self, site: int) -> SpotInFlow:
        shape = np.append(self._points[site], self._width**2)
        return SpotInFlow(self.grid, self.usual, shape, self._angle)

    def _kernels_at(self, angle: float, faintest: float = 0) -> Array:
        """What is left where no plume reaches is the mesh's error, and must not be fitted."""
        pairs = zip(self._blurred, self.grid.points)
        each = [self.grid.fine.at(own, turned(self._points, at, angle)) for own, at in pairs]
        kernels = np.stack(each, axis=1)
        return kernels * (np.linalg.norm(kernels, axis=(1, 2), keepdims=True) >= faintest)


def _spread(grid: AreaGrid, counts: dict[int, int]) -> tuple[Array, float]:
    """About so many of the grid's points in the area, by dimension; and their spacing."""
    dimension = grid.allowed.shape[1]
    stride = max(1, round((len(grid.allowed) / counts[dimension]) ** (1 / dimension)))
    lattice = np.rint((grid.allowed - grid.allowed[0]) / grid.fine.spacing)
    return grid.allowed[(lattice % stride == 0).all(axis=1)], stride * grid.fine.spacing
