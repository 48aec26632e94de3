"""The recoveries that need no tuning."""

from typing import Any

from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._forward.history import Ramps, as_ramps
from fem_source._forward.model import Model, physics_of
from fem_source._forward.readings import Readings
from fem_source._inverse import record
from fem_source._inverse.background import Background
from fem_source._inverse.field_problem import FieldProblem
from fem_source._inverse.findings import scale_history
from fem_source._inverse.history_problem import HistoryProblem
from fem_source._inverse.noise import Noise, stated
from fem_source._inverse.pipeline import Options
from fem_source._inverse.plan import Plan, shared
from fem_source._inverse.result import Reconstruction, orientation
from fem_source._inverse.shape_problem import ShapeProblem


def recover(
    model: Model,
    data: Readings,
    *,
    noise: Noise | ArrayLike | None = None,
    q: Any = None,
    p: Any = None,
    history: str = "steps",
    nonnegative: bool = False,
    fit_alpha: bool = False,
) -> Reconstruction:
    """Find p(x, y) and q(t) from the readings, with their uncertainty.

    The noise, the prior on p and the steps of q all come from the data. Optionally:
    `noise` states the standard deviation (a bare number is relative); `q` or `p` is a factor known
    up to scale; `history="smooth"` seeks a continuous q; `nonnegative` keeps p and q ≥ 0;
    `fit_alpha` estimates the order of the time derivative too.
    """
    options: dict[str, Any] = {
        "history": history,
        "nonnegative": nonnegative,
        "fit_alpha": fit_alpha,
    }
    return plan_field(model, data, noise=noise, q=q, p=p, **options).run(model, data)


def recover_shape(
    model: Model, data: Readings, *, noise: Noise | ArrayLike | None = None
) -> Reconstruction:
    """Find a uniform, star-shaped source and its step history.

    p is 0 or 1, and q carries the strength. The result adds `outline` and `outline_band`.
    """
    return plan_shape(model, data, noise=noise).run(model, data)


def plan_field(
    model: Model,
    data: Readings,
    *,
    noise: Noise | ArrayLike | None = None,
    q: Any = None,
    p: Any = None,
    history: str = "steps",
    nonnegative: bool = False,
    fit_alpha: bool = False,
) -> Plan:
    physics, data = physics_of(model), record.require(data)
    smooth = checks.one_of(history, "history", ("steps", "smooth")) == "smooth"
    if q is not None and (p is not None or smooth):
        raise ValueError(
            "With q= given there is no history to find, so p= and history= do not apply. "
            "To compare a known source with the data, use model.measure."
        )
    if p is not None and fit_alpha:
        raise ValueError("fit_alpha cannot be combined with p=. Leave p out.")
    known = None if q is None else _known_history(q, data)
    options = Options(stated(noise, len(data.sensors)), known, smooth, bool(nonnegative))
    background = Background.of(physics, data)
    if p is not None:
        return Plan(HistoryProblem.of(physics, data, p), background, options)
    make = lambda: FieldProblem.of(physics, data, bool(fit_alpha))
    return Plan(shared(physics, data, "alpha" if fit_alpha else "field", make), background, options)


def plan_shape(model: Model, data: Readings, *, noise: Noise | ArrayLike | None = None) -> Plan:
    physics, data = physics_of(model), record.require(data)
    options = Options(stated(noise, len(data.sensors)))
    problem = shared(physics, data, "shape", lambda: ShapeProblem.of(physics, data))
    return Plan(problem, Background.of(physics, data), options)


def _known_history(q: Any, data: Readings) -> Ramps:
    ramps = as_ramps(q, data.times)
    within = ramps.levels[ramps.starts < data.times[-1]]
    if not within.any():
        raise ValueError("The known q is zero throughout the record. Check its unit of time.")
    return as_ramps(scale_history(ramps, orientation(ramps.levels)), data.times)
