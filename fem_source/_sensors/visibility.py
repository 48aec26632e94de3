"""How well sensors see each eigenspace.

Take a basis whose readings are orthonormal in the mean square: over the walls for flux, and over
the domain for temperature. Visibility is the smallest singular value of the sensors × multiplicity
matrix of readings, over √sensors: 1 is what sensors everywhere would get, and 0 means that some
source gives no signal at all.
"""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.sensor import Layout
from fem_source._sensors.survey import Sites, Survey

BLIND = 0.02
WEAK = 0.1


def of_modes(survey: Survey, layout: Layout) -> Array:
    """Each mode's visibility from these sensors."""
    rows, visibility = survey.whitened(survey.of(layout)), np.zeros(survey.count)
    for group in survey.groups:
        if len(group) <= len(layout):
            visibility[group] = np.linalg.svd(rows[:, group], compute_uv=False)[-1]
    return visibility / np.sqrt(len(layout))


class LeastVisibility:
    """A placement criterion. Eigenspaces too large for `count` sensors are left out of it."""

    def __init__(self, survey: Survey, count: int) -> None:
        self._survey, self._count = survey, count
        sizes = sorted({len(group) for group in survey.groups if len(group) <= count})
        self._stacks = [np.array([g for g in survey.groups if len(g) == size]) for size in sizes]

    def rows(self, sites: Sites) -> Array:
        return self._survey.whitened(sites)

    def information(self, rows: Array) -> Array:
        """(sensors, features): each eigenspace's Gram matrix, which adds up over sensors."""
        products = [rows[:, s, None] * rows[:, s[:, None]] for s in self._stacks]
        flat = [product.reshape(len(rows), np.prod(product.shape[1:])) for product in products]
        return np.hstack([np.zeros((len(rows), 0)), *flat])

    def score(self, information: Array) -> Array:
        least, first = np.full(information.shape[:-1], 1e6), 0
        for stack in self._stacks:
            spaces, size = stack.shape
            grams = information[..., first : first + spaces * size**2]
            grams = grams.reshape(*least.shape, spaces, size, size)
            least = np.minimum(least, _least_eigenvalue(grams).min(axis=-1))
            first += spaces * size**2
        return np.sqrt(np.maximum(least, 0) / self._count)


def _least_eigenvalue(grams: Array) -> Array:
    if grams.shape[-1] > 2:
        return np.linalg.eigvalsh(grams)[..., 0]
    a, b, d = grams[..., 0, 0], grams[..., 0, -1], grams[..., -1, -1]
    return a if grams.shape[-1] == 1 else (a + d) / 2 - np.sqrt(((a - d) / 2) ** 2 + b**2)
