"""The recoveries that need no tuning. Each checks its options, and picks the class to solve it."""

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._forward.history import Ramps, as_ramps
from fem_source._forward.model import Model, physics_of
from fem_source._forward.readings import Readings, layout_of
from fem_source._inverse.field.recovery import FieldRecovery
from fem_source._inverse.known.recovery import KnownRecovery
from fem_source._inverse.record.noise import Noise, stated
from fem_source._inverse.record.screening import require
from fem_source._inverse.recovery import Options, Request, runs
from fem_source._inverse.result.result import orientation
from fem_source._inverse.rig.prior import RigPrior
from fem_source._inverse.rig.tolerances import Tolerances
from fem_source._inverse.shape.recovery import ShapeRecovery

_IS_SMOOTH = {"auto": None, "steps": False, "smooth": True}


@runs
def recover(
    model: Model,
    data: Readings,
    *,
    noise: Noise | ArrayLike | None = None,
    q: Any = None,
    p: Any = None,
    history: str = "auto",
    nonnegative: bool = False,
    fit_alpha: bool = False,
    tolerances: Tolerances | None = None,
) -> Request:
    """Find p(x, y) and q(t) from the readings, with their uncertainty.

    The noise, the sensors' offsets and drifts, the prior on p and the kind of history all come from
    the data. So does the choice between an ideal rig and an ordinary one, unless `tolerances` say
    how well it is known. Optionally: `noise` states the standard deviation (a bare number is
    relative); `q` or `p` is a factor known up to scale; `history` forces "steps" or "smooth";
    `nonnegative` keeps p and q ≥ 0; `fit_alpha` estimates the order of the time derivative too.
    """
    physics, data = physics_of(model), require(data)
    smooth = _IS_SMOOTH[checks.one_of(history, "history", _IS_SMOOTH)]
    if q is not None and (p is not None or smooth):
        raise ValueError(
            "With q= given there is no history to find, so p= and history= do not apply. "
            "To compare a known source with the data, use model.measure."
        )
    if p is not None and fit_alpha:
        raise ValueError("fit_alpha cannot be combined with p=. Leave p out.")
    known = None if q is None else _known_history(q, data)
    prior = RigPrior.of(tolerances, physics, layout_of(data), data.times[-1])
    noise = stated(noise, len(data.sensors))
    options = Options(prior, noise, known, smooth, bool(nonnegative), bool(fit_alpha))
    return Request(
        physics, data, options, FieldRecovery.of if p is None else partial(KnownRecovery.of, p=p)
    )


@runs
def recover_shape(
    model: Model,
    data: Readings,
    *,
    noise: Noise | ArrayLike | None = None,
    history: str = "auto",
    tolerances: Tolerances | None = None,
) -> Request:
    """Find a uniform, star-shaped source and its history, with options as in `recover`.

    p is 0 or 1, and q carries the strength. The result adds `outline` and `outline_band`.
    """
    physics, data = physics_of(model), require(data)
    smooth = _IS_SMOOTH[checks.one_of(history, "history", _IS_SMOOTH)]
    prior = RigPrior.of(tolerances, physics, layout_of(data), data.times[-1])
    options = Options(prior, stated(noise, len(data.sensors)), smooth=smooth)
    return Request(physics, data, options, ShapeRecovery.of)


def _known_history(q: Any, data: Readings) -> Ramps:
    ramps = as_ramps(q, data.times)
    if not ramps.levels[ramps.starts < data.times[-1]].any():
        raise ValueError("The known q is zero throughout the record. Check its unit of time.")
    return ramps.scaled(orientation(ramps.levels))
