"""The scheme of Rundell and Zhang, as printed. With plain sums over samples as the data norm:

p ← argmin ‖F[q] p − g‖² + β_p ‖p‖²   among the first `modes` eigenfunctions,
q ← argmin ‖F[p] q − g‖² + β_q TV(q)   among functions constant between samples.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import nnls

from fem_source._base import checks
from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.history import Ramps, Steps
from fem_source._forward.model import Model
from fem_source._forward.physics import Physics, needs_no_flow
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.relaxation import relax
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Field
from fem_source._inverse.data.background import Background
from fem_source._inverse.report.diagnostics import sink_advice
from fem_source._inverse.request import Reduction, Request, Solved
from fem_source._inverse.result.reconstruction import Reconstruction, normalised
from fem_source._inverse.result.result import Result, orientation
from fem_source._inverse.rig.tolerances import Tolerances
from fem_source._inverse.rig.variations import Variations

_UNEXPLAINED = 0.03  # of the signal, from which to warn
_MOST_LEVELS = 300  # in a longer record, each level of q spans several samples


def recover_alternating(
    model: Model,
    data: Readings,
    modes: int = 3,
    beta_p: float = 1e-2,
    beta_q: float = 8e-4,
    iterations: int = 10,
) -> Reconstruction:
    """The paper's alternating scheme: Tikhonov for p and total variation for q.

    The default weights are the paper's, and suit only its units. `recover` needs no weights.

    Args:
        model: the body, as a `HeatModel` or `DiscModel`.
        data: the readings, with time zero before the source starts.
        modes: how many eigenfunctions make up p.
        beta_p: the weight of ‖p‖². Like the next, it suits only the paper's units.
        beta_q: the weight of q's total variation.
        iterations: how many times to alternate.

    Returns:
        The source, with no intervals.
    """
    return alternating_request(model, data, modes, beta_p, beta_q, iterations).run()


def alternating_request(
    model: Model, data: Readings, modes: int, beta_p: float, beta_q: float, iterations: int
) -> Request:
    reduction, modes = Reduction.of(model, data, Tolerances()), checks.whole(modes, "modes")
    if reduction.physics.flow is not None:
        raise needs_no_flow("The paper's scheme")
    weights = checks.positive(beta_p, "beta_p"), checks.positive(beta_q, "beta_q")
    iterations = checks.whole(iterations, "iterations")

    def reduce(reduction: Reduction) -> Alternation:
        variations = reduction.variations()
        make = lambda: ReducedModes.of(reduction.physics, variations, modes)
        reduced = reduction.shared(("paper", modes), make)
        return Alternation(reduction.data, variations.background, reduced, *weights, iterations)

    return Request(reduction, reduce)


@dataclass(frozen=True, eq=False)
class ReducedModes:
    rates: Array
    basis: Array  # (sensors, rates, modes)
    gram: Array
    first_p: Array  # p = 1, as far as the modes hold it
    alpha: float

    @classmethod
    def of(cls, physics: Physics, variations: Variations, modes: int) -> "ReducedModes":
        space, functions = physics.space, physics.resolved_modes(modes).nodal[:, :modes]
        gram = functions.T @ (space.gram @ functions)
        variant, rig = variations.central, variations.rig
        basis = rig.applied(
            variant.of_moments(variant.response.nodal_moments(lambda rows: functions[rows]))
        )
        first_p = np.linalg.solve(gram, space.integrals @ functions)
        return cls(rig.rates, basis, gram, first_p, physics.alpha)


@dataclass(frozen=True, eq=False)
class Alternation:
    data: Readings
    background: Background
    reduced: ReducedModes
    beta_p: float
    beta_q: float
    iterations: int

    @single_threaded()
    def solve(self, this: object = None) -> Solved:
        data, background, reduced = self.data, self.background, self.reduced
        times, values = data.times[data.times > 0], background.removed(data)
        starts = np.append(0, times[:-1])[:: 1 + (len(times) - 1) // _MOST_LEVELS]
        used = np.isfinite(data.values) & (data.times > 0)[:, None]
        flux = lambda p, q: relax(reduced.rates, q, data.times, (reduced.basis @ p).T)

        def best_q(p: Array) -> Array:
            steps = [flux(p, Ramps(start[None], np.ones(1)))[used] for start in starts]
            return least_variation(np.transpose(steps), values[used], self.beta_q).cumsum()

        levels = best_q(reduced.first_p)
        for _ in range(self.iterations):
            before, q = levels, Ramps(starts, levels)
            matrix = np.transpose([flux(mode, q)[used] for mode in np.eye(len(reduced.gram))])
            normal = matrix.T @ matrix + self.beta_p * reduced.gram
            p = np.linalg.solve(normal, matrix.T @ values[used])
            levels = best_q(p)
            norm = np.sqrt(p @ reduced.gram @ p) * orientation(levels)
            p, levels = p / norm, levels * norm

        fit = flux(p, Ramps(starts, levels))
        result = Result(
            method="alternating",
            q=Steps(starts, levels),
            data=data,
            fit=background.added(data, fit),
            converged=bool(np.linalg.norm(levels - before) < 0.01 * np.linalg.norm(levels)),
            warnings=tuple(_warnings(layout_of(data), values, fit)),
            alpha=reduced.alpha,
        )
        return Solved(_InModes(result, p))


@dataclass(frozen=True, eq=False)
class _InModes:
    result: Result
    p: Array

    def on_mesh(self, physics: Physics, area: Area) -> Reconstruction:
        functions = physics.modes(len(self.p) + 1).nodal[:, : len(self.p)]
        return normalised(self.result, physics, Field(physics.space, functions @ self.p), None)


def least_variation(steps: Array, data: Array, weight: float) -> Array:
    """The jumps x that minimise ‖steps x − data‖² + weight Σ_{j≥1} |x_j|, exactly.

    With the free first jump projected out, the dual is the nearest point of a polytope, which
    Lawson and Hanson reduce to non-negative least squares; the jumps are its multipliers.
    """
    triangle: Any = np.linalg.qr(np.column_stack([steps, data]), mode="r")
    rest, target = triangle[1:, 1:-1], triangle[1:, -1]
    column, size = np.linalg.norm(rest, axis=0).max(), np.linalg.norm(target) or 1.0
    rest, target, bound = rest / column, target / size, weight / (2 * column * size)
    pull = rest.T @ target
    system = np.vstack([np.hstack([-rest, rest]), np.append(pull, -pull) - bound])
    weights, _ = nnls(system, np.eye(len(system))[-1], maxiter=100 * system.shape[1])
    up, down = np.split(weights / (1 - system[-1] @ weights), 2)
    jumps = (up - down) * size / column
    return np.append((triangle[0, -1] - triangle[0, 1:-1] @ jumps) / triangle[0, 0], jumps)


def _warnings(layout: Layout, values: Array, fit: Array) -> list[str]:
    residuals = np.nan_to_num(values - fit)
    noise = np.mean(np.diff(residuals, axis=0) ** 2) / 2
    unexplained = (np.mean(residuals**2) - 1.5 * noise) / np.nanmean(values**2)
    messages = [sink_advice(layout)] if np.nansum(values * layout.signs) < 0 else []
    if unexplained > _UNEXPLAINED**2:
        messages.append(
            f"The scheme leaves {unexplained**0.5:.0%} of the signal unexplained. Its weights and "
            "modes must suit the problem and its units; recover chooses them from the data."
        )
    return messages
