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
from fem_source._forward.history import Ramps, Steps
from fem_source._forward.model import Model, physics_of
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.relaxation import relax
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Field
from fem_source._inverse import diagnostics, record
from fem_source._inverse.background import Background
from fem_source._inverse.findings import Findings
from fem_source._inverse.kernels import Timing
from fem_source._inverse.plan import Answer, Plan, Problem, shared
from fem_source._inverse.result import Reconstruction, normalised, orientation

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
    """
    settings = {"modes": modes, "beta_p": beta_p, "beta_q": beta_q, "iterations": iterations}
    return plan_alternating(model, data, **settings).run(model, data)


@dataclass(frozen=True)
class Settings:
    modes: int = 3
    beta_p: float = 1e-2
    beta_q: float = 8e-4
    iterations: int = 10


def plan_alternating(model: Model, data: Readings, **settings: Any) -> Plan:
    physics, data, chosen = physics_of(model), record.require(data), Settings(**settings)
    checks.positive(chosen.beta_p, "beta_p")
    checks.positive(chosen.beta_q, "beta_q")
    checks.whole(chosen.iterations, "iterations")
    checks.whole(chosen.modes, "modes")
    make = lambda: AlternatingProblem.of(physics, data, chosen.modes)
    problem = shared(physics, data, ("alternating", chosen.modes), make)
    return Plan(problem, Background.of(physics, data), chosen)


@dataclass(frozen=True, eq=False)
class AlternatingProblem(Problem):
    rates: Array
    basis: Array  # (sensors, rates, modes)
    gram: Array
    start: Array  # p = 1, as far as the modes hold it
    alpha: float

    @classmethod
    @single_threaded()
    def of(cls, physics: Physics, data: Readings, modes: int) -> "AlternatingProblem":
        space, functions = physics.space, physics.resolved_modes(modes).nodal[:, :modes]
        gram = functions.T @ (space.gram @ functions)
        timing = Timing.of(physics, data)
        basis = timing.amplitudes(timing.response.nodal_moments([(slice(None), functions)]))[0]
        start = np.linalg.solve(gram, space.integrals @ functions)
        return cls(timing.rates, basis, gram, start, physics.alpha)

    @single_threaded()
    def solve(self, data: Readings, background: Background, options: Settings) -> Answer:
        times, values = data.times[data.times > 0], background.removed(data)
        starts = np.append(0, times[:-1])[:: 1 + (len(times) - 1) // _MOST_LEVELS]
        used = np.isfinite(data.values) & (data.times > 0)[:, None]
        flux = lambda p, q: relax(self.rates, q, data.times, (self.basis @ p).T)

        def best_q(p: Array) -> Array:
            steps = [flux(p, Ramps(start[None], np.ones(1)))[used] for start in starts]
            return least_variation(np.transpose(steps), values[used], options.beta_q).cumsum()

        levels = best_q(self.start)
        for _ in range(options.iterations):
            before, q = levels, Ramps(starts, levels)
            matrix = np.transpose([flux(mode, q)[used] for mode in np.eye(options.modes)])
            normal = matrix.T @ matrix + options.beta_p * self.gram
            p = np.linalg.solve(normal, matrix.T @ values[used])
            levels = best_q(p)
            norm = np.sqrt(p @ self.gram @ p) * orientation(levels)
            p, levels = p / norm, levels * norm

        fit = flux(p, Ramps(starts, levels))
        findings = Findings(
            method="alternating",
            q=Steps(starts, levels),
            data=data,
            fit=background.added(data, fit),
            converged=bool(np.linalg.norm(levels - before) < 0.01 * np.linalg.norm(levels)),
            warnings=tuple(_warnings(layout_of(data), values, fit)),
            alpha=self.alpha,
        )
        return Answer(findings, p)

    def _place(self, answer: Answer, physics: Physics) -> Reconstruction:
        p = answer.spatial
        values = physics.modes(len(p) + 1).nodal[:, : len(p)] @ p
        return normalised(answer.findings, physics, Field(physics.space, values), None)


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
    messages = [diagnostics.sink_advice(layout)] if np.nansum(values * layout.signs) < 0 else []
    if unexplained > 0.03**2:
        messages.append(
            f"The scheme leaves {unexplained**0.5:.0%} of the signal unexplained. Its weights and "
            "modes must suit the problem and its units; recover chooses them from the data."
        )
    return messages
