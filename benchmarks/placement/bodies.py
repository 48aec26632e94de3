"""Six bodies, each with its kind of sensor, random sources, and evenly spaced layouts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import fem_source as fs
from benchmarks.corpus import ingredients

Random = np.random.Generator
_CLEAR = 0.05  # of the size: how far a flux sensor keeps from a corner, as placed ones do


@dataclass(frozen=True, eq=False)
class Ball:
    """A predicate for `within`."""

    centre: np.ndarray
    radius: float

    def __call__(self, *axes: np.ndarray) -> np.ndarray:
        return self.window(*axes) > 0

    def window(self, *axes: np.ndarray) -> np.ndarray:
        """It fades toward the edge. A jump there would leave an error that no layout can lessen."""
        return (1 - (_squares(axes, self.centre) / self.radius**2) ** 2).clip(min=0) ** 2


@dataclass(frozen=True)
class Body:
    mesh: Callable[[float], fs.Domain]  # of the cell size
    size: float
    kind: str = "flux"
    values: dict[str, Any] = field(default_factory=dict)
    walls: Any = field(default_factory=fs.Held)
    cells_across: tuple[float, float] = 24, 17  # of the model, and of the truth

    @cached_property
    def model(self) -> fs.HeatModel:
        mesh = self.mesh(self.size / self.cells_across[0])
        return fs.HeatModel(mesh, **self.values, walls=self.walls)

    @cached_property
    def truth(self) -> fs.HeatModel:
        mesh = self.mesh(self.size / self.cells_across[1])
        return fs.HeatModel(mesh, **self.values, order=3, walls=self.walls)

    @cached_property
    def times(self) -> np.ndarray:
        """Six decay times; or, where little heat is lost, six times to even out."""
        first, second = self.model.eigenpairs(2).values
        return np.linspace(0, 6 / max(first, second - first), 101)[1:]

    def quarter(self, random: Random) -> Ball:
        """The quarter of the body that is nearest to a random point of its boundary."""
        mesh, boundary = self.model.domain._mesh, self.model.domain._boundary
        corner = random.choice(boundary.middles, p=boundary.sizes / boundary.sizes.sum())
        gaps = np.linalg.norm(mesh.centres - corner, axis=1)
        reach = np.quantile(gaps, 0.25, weights=mesh.cell_sizes, method="inverted_cdf")
        return Ball(corner, reach)

    def source(self, random: Random, within: Ball | None = None) -> Callable[..., np.ndarray]:
        """A spot, two spots, a mixture of the lowest modes, or a wave; fading within `within`."""
        mesh, modes = self.model.domain._mesh, self._modes
        inside = within.window if within else lambda *axes: np.ones(np.shape(axes[0]))
        size = self.size * (0.25 ** (1 / mesh.dimension) if within else 1)
        odds = mesh.cell_sizes * inside(*mesh.centres.T)
        centres = random.choice(mesh.centres, 2, p=odds / odds.sum())
        widths, weights = random.uniform(0.1, 0.25, 2) * size, random.normal(size=6)
        spot = lambda k, axes: np.exp(-_squares(axes, centres[k]) / (2 * widths[k] ** 2))
        mix = np.append(np.sign(modes(*centres[0])[0]), 0.3 * weights[1:])
        phase = lambda axes: 2.7 / size * sum(w * x for w, x in zip(weights, axes)) + weights[-1]
        shape = [
            lambda axes: spot(0, axes),
            lambda axes: spot(0, axes) + 0.7 * spot(1, axes),
            lambda axes: modes(*axes) @ mix,
            lambda axes: 1 + 0.6 * np.sin(phase(axes)),
        ][random.integers(4)]
        return lambda *axes: shape(axes) * inside(*axes)

    def point(self, random: Random) -> np.ndarray:
        mesh = self.truth.domain._mesh
        return random.choice(mesh.centres, p=mesh.cell_sizes / mesh.cell_sizes.sum())

    def even(self, count: int, random: Random) -> list[list[fs.Sensor]]:
        """Four rotations, a quarter of the spacing apart, along the walls that a sensor can use.

        On a solid, they are four centroidal layouts from random starts.
        """
        sites = self._sites
        if sites.shape[1] == 3:
            layouts = [_centroidal(sites, count, random) for _ in range(4)]
        else:
            turns = (random.random() + np.arange(4)) / 4
            shares = (turns[:, None] + np.arange(count)) / count
            layouts = list(sites[(shares * len(sites)).astype(int)])
        return [[fs.Sensor(at, self.kind) for at in layout] for layout in layouts]

    def scattered(self, count: int, random: Random) -> list[fs.Sensor]:
        """Anywhere on those walls."""
        return [fs.Sensor(at, self.kind) for at in random.choice(self._sites, count, False)]

    @cached_property
    def _modes(self) -> Any:
        return self.truth.eigenpairs(6)

    @cached_property
    def _sites(self) -> np.ndarray:
        physics, boundary = self.model._physics, self.model.domain._boundary
        usable = physics.walls.passes_heat if self.kind == "flux" else ~physics.walls.is_held
        if self.model.domain.dimension == 3:
            return boundary.middles[usable]
        places = boundary.spread(2000)
        places = places[usable[boundary.split(places)[0]]]
        if self.kind == "flux":
            places = places[physics.clearance(places) > _CLEAR * self.size]
        return boundary.points(places)


def smooth(random: Random) -> Body:
    mesh = ingredients.domain(random, 1)
    return Body(mesh, mesh(0.2).area ** 0.5, values=ingredients.materials(random))


def thermometers(random: Random) -> Body:
    """On an L that is cooled all round."""
    mesh, walls = ingredients.domain(random, 2), fs.Convective(random.uniform(1.5, 8))
    return Body(mesh, mesh(0.2).area ** 0.5, "temperature", ingredients.materials(random), walls)


def mixed_walls(random: Random) -> Body:
    width = random.uniform(1.2, 2)
    walls = {"left": fs.Held(), "bottom": fs.Insulated(), "*": fs.Convective(random.uniform(2, 8))}
    return Body(lambda h: fs.rectangle(width, 1, h=h), width**0.5, walls=walls)


def long_and_thin(random: Random) -> Body:
    half = random.uniform(5, 7)
    return Body(lambda h: fs.ellipse(half, 1, h=h), (np.pi * half) ** 0.5)


def two_materials(random: Random) -> Body:
    """A disc with an inset that conducts a fifth as well."""
    centre, radius = random.uniform(0.25, 0.35, 2), random.uniform(0.35, 0.45)
    edge = lambda x, y: np.tanh((_squares((x, y), centre) ** 0.5 - radius) / 0.04)
    conductivity = lambda x, y: 5 ** (edge(x, y) / 2)
    return Body(lambda h: fs.disc(h=h), np.pi**0.5, values={"conductivity": conductivity})


def solid(random: Random) -> Body:
    sides = random.uniform(0.7, 1.4, 3)
    walls = {"bottom": fs.Held(), "*": fs.Convective(random.uniform(0.5, 4))}
    size = float(sides.prod() ** (1 / 3))
    return Body(lambda h: fs.box(*sides, h=h), size, "temperature", {}, walls, (8, 5))


BODIES = smooth, thermometers, mixed_walls, long_and_thin, two_materials, solid


def _squares(axes: Any, centre: np.ndarray) -> np.ndarray:
    return sum((x - middle) ** 2 for x, middle in zip(axes, centre))


def _centroidal(sites: np.ndarray, count: int, random: Random) -> np.ndarray:
    """Lloyd's method, from farthest-point sampling."""
    chosen = [random.integers(len(sites))]
    while len(chosen) < count:
        chosen.append(cdist(sites, sites[chosen]).min(axis=1).argmax())
    for _ in range(3):
        cells = cdist(sites, sites[chosen]).argmin(axis=1)
        middles = [sites[cells == k].mean(axis=0) for k in range(count)]
        chosen = cdist(middles, sites).argmin(axis=1)
    return sites[chosen]
