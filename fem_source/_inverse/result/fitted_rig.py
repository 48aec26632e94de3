"""What a recovery learnt about the rig and its sensors."""

from dataclasses import dataclass, field

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.trends import Trends
from fem_source._inverse.record.disturbance import DRIFT, JUMP, OFFSET, UNEXPLAINED
from fem_source._inverse.rig.tolerances import fitted_values


@dataclass(frozen=True)
class FittedRig:
    """The rig as a recovery took it. Lists have a value for each sensor, in the readings' unit.

    Attributes:
        kind: "ideal", "ordinary" or "stated".
        values: for each unknown by name: its value, and the low and high of its interval.
        costs: each tolerance's share of the answer's variance.
        costliest: the single value most worth measuring better.
        offsets: at time zero.
        drifts: from then to the end.
        unexplained: the smooth misfit's root mean square.
        memories: for how long the noise lingers.
        jumps: each one's sensor, time and size.
        running_since: the start of a source that was on before time zero.
        if_ordinary: where the data cannot tell: `energy`, `energy_low`, `energy_high`, `p_change`,
            `p_error` and `peak_radius` on an ordinary rig.
    """

    kind: str  # "ideal", "ordinary", or "stated" if tolerances were given
    values: dict[str, tuple[float, float, float]]  # each unknown, and its 95% interval
    costs: dict[str, float]  # for each tolerance, its share of the answer's variance
    costliest: str | None  # the single value that is most worth measuring better
    offsets: tuple[float, ...]  # at time zero
    drifts: tuple[float, ...]  # from then to the end
    unexplained: tuple[float, ...]  # the root mean square of the smooth misfit
    memories: tuple[float, ...]  # for how long the noise lingers; 0 if it is white
    jumps: tuple[tuple[int, float, float], ...]  # a sensor's index, the time and the size
    running_since: float | None = None  # the start of a source that was on before time zero
    # If the data cannot tell an ideal rig from an ordinary one: the answer on the latter.
    if_ordinary: dict[str, float] = field(default_factory=dict)


def fitted_rig(fit: Fit, errors: Array, answers: Array) -> FittedRig:
    """`errors` are draws of the rig's, and `answers` their relative errors, as columns."""
    rig, disturbance, trends = fit.rig, fit.record.disturbance, Trends(fit)
    mean = trends.posterior(disturbance.sizes)[0]
    sizes = mean[trends.kinds == JUMP].tolist()
    unknowns = rig.prior.unknowns if len(rig.normals) else ()
    values, costs, costliest = {}, {}, None
    if unknowns:
        low, high = np.quantile(errors, [0.025, 0.975], axis=0)
        values = fitted_values(unknowns, rig.errors.clip(low, high), low, high)
        kinds = np.array([unknown.kind for unknown in unknowns])
        costs = {
            str(kind): _explained(errors[:, kinds == kind], answers) for kind in np.unique(kinds)
        }
        costs = dict(sorted(costs.items(), key=lambda item: -item[1]))
        worst = np.flatnonzero(kinds == next(iter(costs)))
        costliest = unknowns[max(worst, key=lambda i: _explained(errors[:, [i]], answers))].name
    first = float(fit.q.ramps.starts[0])
    return FittedRig(
        rig.prior.kind,
        values,
        costs,
        costliest,
        tuple(mean[trends.kinds == OFFSET].tolist()),
        tuple(mean[trends.kinds == DRIFT].tolist()),
        tuple(
            np.sqrt(
                (trends.curves(mean * np.isin(trends.kinds, UNEXPLAINED)) ** 2).mean(axis=1)
            ).tolist()
        ),
        tuple((disturbance.memories * (disturbance.shares > 0)).tolist()),
        tuple((*jump, size) for jump, size in zip(sorted(disturbance.jumps), sizes)),
        first if first < 0 else None,
    )


def _explained(causes: Array, answers: Array) -> float:
    """The share of the answers' variance that knowing the causes would remove."""
    causes, answers = causes - causes.mean(axis=0), answers - answers.mean(axis=0)
    explained = ((np.linalg.qr(causes)[0].T @ answers) ** 2).sum()
    return float(explained / ((answers**2).sum() + 1e-300))
