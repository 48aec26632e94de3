"""The recoveries that need no tuning. Each checks its options, and picks the class to solve it."""

from typing import Any

from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._forward.history import Ramps, as_ramps
from fem_source._forward.model import Model, physics_of
from fem_source._forward.readings import Readings
from fem_source._inverse.field.recovery import FieldRecovery
from fem_source._inverse.known.recovery import KnownRecovery
from fem_source._inverse.record.noise import Noise, stated
from fem_source._inverse.record.screening import require
from fem_source._inverse.recovery import Options, Recovery, runs
from fem_source._inverse.result.result import orientation
from fem_source._inverse.shape.recovery import ShapeRecovery


@runs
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
) -> Recovery:
    """Find p(x, y) and q(t) from the readings, with their uncertainty.

    The noise, the prior on p and the steps of q all come from the data. Optionally:
    `noise` states the standard deviation (a bare number is relative); `q` or `p` is a factor known
    up to scale; `history="smooth"` seeks a continuous q; `nonnegative` keeps p and q ≥ 0;
    `fit_alpha` estimates the order of the time derivative too.
    """
    physics, data = physics_of(model), require(data)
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
    if p is not None:
        return KnownRecovery.of(physics, data, options, p)
    return FieldRecovery.of(physics, data, options, bool(fit_alpha))


@runs
def recover_shape(
    model: Model, data: Readings, *, noise: Noise | ArrayLike | None = None
) -> Recovery:
    """Find a uniform, star-shaped source and its step history.

    p is 0 or 1, and q carries the strength. The result adds `outline` and `outline_band`.
    """
    physics, data = physics_of(model), require(data)
    return ShapeRecovery.of(physics, data, Options(stated(noise, len(data.sensors))))


def _known_history(q: Any, data: Readings) -> Ramps:
    ramps = as_ramps(q, data.times)
    if not ramps.levels[ramps.starts < data.times[-1]].any():
        raise ValueError("The known q is zero throughout the record. Check its unit of time.")
    return ramps.scaled(orientation(ramps.levels))
