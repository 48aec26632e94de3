"""The sources that a layout is judged by: fields from the recoveries' priors, or spots."""

import numpy as np
from scipy.spatial import KDTree

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._forward.sensor import Layout
from fem_source._priors.anchors import Anchors
from fem_source._priors.fields import LOCALISED, Prior, catalogue
from fem_source._sensors.outlook import Outlook
from fem_source._sensors.risk import Risk, Scenarios
from fem_source._sensors.spot_map import in_cells

FIELD, SPOTS = "field", "spots"
_PLACES = 256  # of a spot
# Its prior deviations: over the area's size, the record's length, and its own power.
_ANYWHERE, _ANY_START, _ANY_POWER = 0.3, 0.2, 3
_UNKNOWNS = {True: 24, False: 64}  # of a localised prior, and of another
_NODES = 5000  # at a time
_SPARE = 8
_READINGS = 5  # combinations of one sensor's bins; the others are lost in the noise
_FLOOR = 0.03  # of a usual reading: below it, noise stops shrinking with the signal


def of_fields(outlook: Outlook, pool: Layout) -> Risk:
    """The error is that of p, over its norm."""
    space = outlook.physics.space
    anchors = Anchors.of(space, outlook.area)
    basis = anchors.basis(space)
    blocks = [slice(first, first + _NODES) for first in range(0, space.size, _NODES)]
    seen = []
    for kernels in outlook.kernels(pool):
        loads = space.gram @ kernels.reshape(space.size, -1)
        moments = sum(loads[rows].T @ basis(rows) for rows in blocks)
        seen.append((moments @ anchors.solver).reshape(*kernels.shape[1:], -1))
    priors, batches = catalogue(outlook.physics, anchors), []
    total = sum(prior.weight for prior in priors)
    for is_localised, count in _UNKNOWNS.items():
        own = [prior for prior in priors if (prior.name == LOCALISED) == is_localised]
        roots, losses = map(np.array, zip(*(_leading(p, anchors.areas, count) for p in own)))
        signals = np.tensordot(roots, np.concatenate(seen), axes=(1, 3)).transpose(0, 2, 3, 4, 1)
        rows = _whitened(outlook, pool, signals[:, :, 0], *signals.transpose(2, 0, 1, 3, 4))
        weights = np.array([prior.weight for prior in own]) / total
        batches.append(Scenarios(rows, losses, (1 - losses.sum(axis=1)).clip(min=0), weights))
    return Risk(batches)


def of_spots(outlook: Outlook, pool: Layout, cells: Array) -> Risk:
    """The error is the miss, for a point source in each of the cells.

    It is linearised in its place, its power and its start. A width acts as an earlier start does.
    """
    space, size = outlook.physics.space, outlook.area.size
    parts = [in_cells(space, kernels, cells) for kernels in outlook.kernels(pool)]
    values = np.concatenate([values for values, _ in parts], axis=1)
    gradients = np.concatenate([gradients for _, gradients in parts], axis=2)
    signals, slopes = values[:, :, 0, :, None], values[:, :, 1, :, None]
    moved = _ANYWHERE * size * np.moveaxis(gradients[:, :, :, 0], 1, -1)
    delayed = _ANY_START * outlook.times[-1] * slopes
    rows = np.concatenate([moved, _ANY_POWER * signals, delayed], axis=-1)
    losses = np.append([(_ANYWHERE * size) ** 2] * space.dimension, [0, 0])
    rows, each = _whitened(outlook, pool, rows, signals, slopes), np.ones(len(cells))
    return Risk([Scenarios(rows, np.outer(each, losses), 0 * each, each / len(cells))])


def sought_cells(seek: str, outlook: Outlook) -> Array | None:
    """For spots, cells that each stand for an equal part of the area."""
    if checks.one_of(seek, "seek", (FIELD, SPOTS)) == FIELD:
        return None
    mesh, cells = outlook.physics.space.mesh, np.flatnonzero(outlook.area.cells)
    cells = cells[KDTree(mesh.centres[cells], leafsize=1).indices]
    shares = mesh.cell_sizes[cells].cumsum() / mesh.cell_sizes[cells].sum()
    return cells[shares.searchsorted((np.arange(_PLACES) + 0.5) / _PLACES)]


def _leading(prior: Prior, areas: Array, count: int) -> tuple[Array, Array]:
    """Its principal components, and their shares of ‖p‖², padded to `count`."""
    root = prior.root
    if root.shape[1] > 2 * count:  # subspace iteration (Halko, Martinsson and Tropp 2011)
        axes = np.random.default_rng(0).standard_normal((root.shape[1], count + _SPARE))
        for _ in range(2):
            axes = np.linalg.qr(root.T @ (areas[:, None] * (root @ axes)))[0]
        root = root @ axes
    shares, axes = np.linalg.eigh((root.T * areas) @ root)
    missing = max(0, count - len(shares))
    root = np.pad(root @ axes[:, ::-1][:, :count], ((0, 0), (0, missing)))
    return root, np.pad(shares[::-1][:count].clip(min=0), (0, missing))


def _whitened(outlook: Outlook, pool: Layout, rows: Array, signals: Array, slopes: Array) -> Array:
    """Each is (scenarios, sites, bins, n). `signals` is a root of the readings' second moment.

    An unknown gain or lag counts as noise, with the covariance of the change that it makes.
    """
    moments = signals @ signals.swapaxes(2, 3)
    squares = np.einsum("kstt->kst", moments)
    floors = np.zeros(squares.shape[:2])
    for kind in np.unique(pool.is_flux):
        usual = squares[:, pool.is_flux == kind].max(axis=2).mean(axis=1, keepdims=True)
        floors[:, pool.is_flux == kind] = _FLOOR**2 * usual + 1e-300
    variances = outlook.noise**2 * (squares + floors[..., None]) / outlook.counts
    covariances = outlook.gain**2 * moments + variances[..., None] * np.eye(len(outlook.counts))
    if outlook.lag:
        covariances += outlook.lag**2 * slopes @ slopes.swapaxes(2, 3)
    rows = np.linalg.inv(np.linalg.cholesky(covariances)) @ rows
    axes = np.linalg.eigh(rows @ rows.swapaxes(2, 3))[1][..., -_READINGS:]
    return axes.swapaxes(2, 3) @ rows
