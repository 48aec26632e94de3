"""The few combinations of p that the sensors can see, and the priors in those terms."""

from dataclasses import dataclass, replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.field.priors import SMOOTH, Prior
from fem_source._inverse.rig.timing import Timing, step_responses

_VISIBLE = 3e-7  # of the best-seen combination: well under the forward model's own error


@dataclass(frozen=True, eq=False)
class Kernels:
    """The data depend on p only through z = seen @ p(anchors); p's table is bases @ z."""

    bases: Array  # (variants, sensors, rates, z)
    seen: Array  # (z, anchors)

    @classmethod
    def of(cls, timing: Timing, moments: Array, areas: Array) -> "Kernels":
        table = timing.table(moments / np.sqrt(areas))
        readings = step_responses(timing.rates) @ table[::5]
        readings /= np.linalg.norm(readings, axis=(2, 3), keepdims=True).clip(min=1e-300)
        _, sizes, axes = np.linalg.svd(readings.reshape(-1, len(areas)), full_matrices=False)
        axes = axes[sizes > _VISIBLE * sizes[0]]
        return cls(table @ axes.T, axes * np.sqrt(areas))


@dataclass(frozen=True, eq=False)
class SeenPriors:
    """Priors as the sensors see them: z = strength × roots[i] @ standard normals."""

    kernels: Kernels
    priors: list[Prior]
    roots: Array  # (priors, z, z), with columns by falling size
    strongest: float = np.inf  # of the strengths to try

    @classmethod
    def of(cls, kernels: Kernels, priors: list[Prior]) -> "SeenPriors":
        seen = [(kernels.seen * prior.envelope) @ prior.shared_root for prior in priors]
        variances, axes = np.linalg.eigh(np.array([root @ root.T for root in seen]))
        variances[variances < 1e-14 * variances[:, -1:]] = 0
        return cls(kernels, priors, (axes * np.sqrt(variances)[:, None])[:, :, ::-1].copy())

    @property
    def smooth(self) -> list[int]:
        """The indices of the smooth priors, from the roughest to the smoothest."""
        return [i for i, prior in enumerate(self.priors) if prior.name == SMOOTH]

    def some(self, indices: list[int]) -> "SeenPriors":
        return replace(self, priors=[self.priors[i] for i in indices], roots=self.roots[indices])
