"""The few combinations of p that the sensors can see, and the priors in those terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.flow.turning import turned
from fem_source._forward.response import Nodal
from fem_source._forward.space import Space
from fem_source._inverse.rig.variants import FlowVariant
from fem_source._inverse.rig.variations import Variations
from fem_source._priors.anchors import Anchors
from fem_source._priors.fields import SMOOTH, Prior, pivoted_root

_CHANGES = 0.01  # a change of the rig needs this much less precision than the response itself
_RANK = 1e-14  # of the largest variance: less is rounding
_VISIBLE = 3e-7  # of the best-seen combination: well under the forward model's own error
_VISIBLE_IN_A_FLOW = 1e-4
_TURN = 2  # anchors, between the angles of a flow at the end of its path


@dataclass(frozen=True, eq=False)
class Kernels:
    """The data depend on p only through z = seen @ p(anchors); p's table is bases @ z."""

    bases: Array  # (variants, sensors, rates, z)
    seen: Array  # (z, anchors)

    @classmethod
    def of(cls, variations: Variations, space: Space, anchors: Anchors) -> "Kernels":
        areas, basis = anchors.areas, anchors.basis(space)
        moments = lambda response: response.nodal_moments(basis) @ anchors.solver / np.sqrt(areas)
        make = lambda variant: variant.of_moments(moments(variant.response))
        if isinstance(variations.central, FlowVariant):
            make = _in_a_flow(variations, anchors, basis)
        table = variations.tabulate(make)
        terms = variations.typical_terms
        some = table.reshape(-1, len(terms), *table.shape[1:])
        some = some if variations.expansion.widest_turn else some[::5]
        readings = variations.clock.step_responses @ some
        readings /= np.linalg.norm(readings[:, :1], axis=(3, 4), keepdims=True).clip(min=1e-300)
        readings[:, 1:] *= _CHANGES * terms[1:, None, None, None]
        rows = readings.reshape(-1, len(areas))
        if isinstance(variations.central, FlowVariant):  # its rows are many, and less exact
            squares, axes = np.linalg.eigh(rows.T @ rows)
            axes = axes.T[squares > _VISIBLE_IN_A_FLOW**2 * squares[-1]]
        else:
            rows = np.asarray(np.linalg.qr(rows, "r")) if len(rows) > len(areas) else rows
            _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
            axes = axes[sizes > _VISIBLE * sizes[0]]
        return cls(table @ axes.T, axes * np.sqrt(areas))


def _in_a_flow(variations: Variations, anchors: Anchors, basis: Nodal) -> Callable[[Any], Array]:
    """What makes a variant's table. To turn the flow one way is to turn p the other."""
    turns = variations.turns(_TURN * anchors.spacing)
    turning = [
        [anchors.values_at(turned(anchors.points, at, -angle)) for angle in turns.angles]
        for at in turns.sensors
    ]

    def make(variant: FlowVariant) -> Array:
        each = zip(variant.mixings, variant.response.nodal_moments(basis), turning)
        tables = [mixing @ (own @ anchors.solver @ np.array(maps)) for mixing, own, maps in each]
        return np.stack(tables, axis=1) / np.sqrt(anchors.areas)

    return make


@dataclass(frozen=True, eq=False)
class SeenPriors:
    """Priors as the sensors see them: z = strength × roots[i] @ standard normals."""

    kernels: Kernels
    priors: list[Prior]
    roots: list[Array]  # each (z, rank), with columns by falling size

    @classmethod
    def of(cls, kernels: Kernels, priors: list[Prior]) -> "SeenPriors":
        seen = ((kernels.seen * prior.envelope) @ prior.shared_root for prior in priors)
        return cls(kernels, priors, list(map(_principal, seen)))

    @property
    def smooth(self) -> list[int]:
        """The indices of the smooth priors, from the roughest to the smoothest."""
        return [i for i, prior in enumerate(self.priors) if prior.name == SMOOTH]

    @property
    def usual_root(self) -> Array:
        """That of the smoothest prior, whose fields are nearly uniform."""
        return self.roots[self.smooth[-1] if self.smooth else 0]

    def some(self, indices: list[int]) -> "SeenPriors":
        chosen = lambda items: [items[i] for i in indices]
        return replace(self, priors=chosen(self.priors), roots=chosen(self.roots))


def _principal(root: Array) -> Array:
    """Another root of the same covariance, with few and orthogonal columns."""
    covariance = root @ root.T
    thin = pivoted_root(covariance, _RANK * covariance.diagonal().max())
    return thin @ np.linalg.eigh(thin.T @ thin)[1][:, ::-1] if thin.size else 0 * root[:, :1]
