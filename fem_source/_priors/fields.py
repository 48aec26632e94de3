"""Gaussian priors on p. No one kind serves every source, so the evidence weighs them all."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.spatial.distance import cdist

from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._priors.anchors import Anchors

LOCALISED, SMOOTH = "localised", "smooth"
_MODES = 30
_LENGTHS = (0.12, 0.2, 0.35, 0.6, 1.2, 3.0)  # correlation lengths, over the domain's size
# By dimension: each envelope's width, the correlation length within it, and how many there are.
_SPOTS = {
    1: ((0.03, 0.12, 24), (0.08, 0.2, 12), (0.2, 0.35, 5)),
    2: ((0.11, 0.2, 48), (0.2, 0.35, 24)),
    3: ((0.14, 0.35, 110), (0.24, 0.35, 36)),
}


@dataclass(frozen=True, eq=False)
class Prior:
    """p at the anchors is strength × envelope × (root @ standard normals)."""

    name: str
    weight: float
    shared_root: Array
    envelope: Array

    @property
    def root(self) -> Array:
        return self.envelope[:, None] * self.shared_root


def catalogue(physics: Physics, anchors: Anchors) -> list[Prior]:
    """The domain-wide priors, then the localised ones. Each family has the same total weight."""
    modes, is_held = physics.rough_modes(_MODES), physics.walls.is_held.all()
    eigenvalues, eigenfunctions = modes.values, modes.nodal[anchors.nodes]
    dimension = anchors.points.shape[1]
    size = anchors.areas.sum() ** (1 / dimension)
    distances = cdist(anchors.points, anchors.points) / size
    flat = np.ones(len(distances))

    def family(name: str, members: list[tuple[Array, Array]]) -> list[Prior]:
        norm = lambda root, envelope: np.sqrt(anchors.areas * envelope**2 @ (root**2).sum(axis=1))
        return [Prior(name, 1 / len(members), r, e / norm(r, e)) for r, e in members]

    # Roughly each mode's number, whatever the units and any constant reaction term.
    spacing = (eigenvalues[-1] - eigenvalues[0]) / max(len(eigenvalues) - 1, 1) or 1.0
    growth = 1 + (eigenvalues - eigenvalues[0]) / (1.2 * spacing)
    decays = [growth**-power for power in (1, 2, 3)]
    decays += [np.exp(-growth / reach) for reach in (0.5, 1, 2, 4, 8)]
    modal = [(eigenfunctions * decay, flat) for decay in decays]

    smooth = {length: pivoted_root(np.exp(-0.5 * (distances / length) ** 2)) for length in _LENGTHS}
    r = np.sqrt(3) * distances / 0.3
    fields = [(root, flat) for root in [pivoted_root((1 + r) * np.exp(-r)), *smooth.values()]]

    spots = []
    for width, length, count in _SPOTS[dimension]:
        for centre in _centres(anchors, distances, count):
            spots.append((smooth[length], np.exp(-0.5 * (distances[centre] / width) ** 2)))
    wide = family(
        "vanishing on the boundary" if is_held else "made of the lowest modes", modal
    ) + family(SMOOTH, fields)
    return wide + family(LOCALISED, spots)


def _centres(anchors: Anchors, distances: Array, count: int) -> Array:
    """Evenly spread anchors, relaxed away from the boundary by Lloyd's method."""
    centres = np.arange(min(count, len(distances)))
    for _ in range(6):
        cells = distances[centres].argmin(axis=0) == np.arange(len(centres))[:, None]
        centres = np.unique(((cells * anchors.areas) @ distances**2).argmin(axis=1))
    return centres


def pivoted_root(covariance: Array, least: float = 1e-9) -> Array:
    """By Cholesky's method, until no variance over `least` is left."""
    factor, pivots, rank, _ = dpstrf(covariance, tol=least, lower=1)
    root = np.empty((len(covariance), rank))
    root[pivots - 1] = np.tril(factor)[:, :rank]
    return root
