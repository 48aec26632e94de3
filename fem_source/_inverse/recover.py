"""The recoveries that need no tuning. Each checks its options, and picks the class to solve it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.types import SpaceFunction, Tag
from fem_source._forward.history import Ramps, as_ramps
from fem_source._forward.model import Model, physics_of
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings
from fem_source._geometry.domain import outline_of
from fem_source._inverse.field.recovery import FieldRecovery
from fem_source._inverse.known.recovery import KnownRecovery
from fem_source._inverse.known.several import HistoriesRecovery
from fem_source._inverse.record.noise import Noise, stated
from fem_source._inverse.record.screening import require
from fem_source._inverse.recovery import Options, Request, runs
from fem_source._inverse.result.reconstruction import Reconstruction
from fem_source._inverse.result.result import orientation
from fem_source._inverse.result.sources import Sources
from fem_source._inverse.rig.tolerances import Tolerances
from fem_source._inverse.shape.recovery import ShapeRecovery
from fem_source._inverse.spots.recovery import SpotsRecovery, most_spots

_IS_SMOOTH = {"auto": None, "steps": False, "smooth": True}


@runs(Reconstruction)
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
    within: Tag | SpaceFunction | None = None,
) -> Request:
    """Find p(x, y) and q(t) from the readings, with their uncertainty.

    The noise, the sensors' offsets and drifts, the prior on p and the kind of history all come from
    the data. So does the choice between an ideal rig and an ordinary one, unless `tolerances` say
    how well it is known. Optionally: `noise` states the standard deviation (a bare number is
    relative); `q` or `p` is a factor known up to scale; `history` forces "steps" or "smooth";
    `nonnegative` keeps p and q ≥ 0; `fit_alpha` estimates the order of the time derivative too;
    `within` is a region's tag or a predicate `f(x, y)`, outside which there is no source.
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
    if p is not None and within is not None:
        raise ValueError("With p= given there is no place to find, so within= does not apply.")
    options = _options(physics, data, tolerances, within, noise, history, nonnegative)
    options = replace(options, q=known, fit_alpha=bool(fit_alpha))
    return Request(
        physics, data, options, FieldRecovery.of if p is None else partial(KnownRecovery.of, p=p)
    )


@runs(Reconstruction)
def recover_shape(
    model: Model,
    data: Readings,
    *,
    noise: Noise | ArrayLike | None = None,
    history: str = "auto",
    tolerances: Tolerances | None = None,
    within: Tag | SpaceFunction | None = None,
) -> Request:
    """Find a uniform, star-shaped source and its history, with options as in `recover`.

    p is 0 or 1, and q carries the strength. The result adds `outline` and `outline_band`.
    """
    physics, data = physics_of(model), require(data)
    outline_of(model.domain, "recover_shape")
    options = _options(physics, data, tolerances, within, noise, history)
    return Request(physics, data, options, ShapeRecovery.of)


@runs(Sources)
def recover_spots(
    model: Model,
    data: Readings,
    count: int | None = None,
    *,
    noise: Noise | ArrayLike | None = None,
    history: str = "auto",
    nonnegative: bool = False,
    tolerances: Tolerances | None = None,
    within: Tag | SpaceFunction | None = None,
) -> Request:
    """Find compact sources, down to points, each with its own history; options as in `recover`.

    Their number comes from the data, unless `count` gives it. Each one's p is a `Spot`, so its q is
    its power, and it has a 95% `region` and a `width_interval`. Sinks have negative power.
    """
    physics, data = physics_of(model), require(data)
    if count is not None and (count := checks.whole(count, "count")) > (most := most_spots(data)):
        raise ValueError(
            f"{len(data.sensors)} sensor(s) with these samples could fix at most {most} spot(s), "
            f"not {count}. Ask for fewer, or leave count= out."
        )
    options = _options(physics, data, tolerances, within, noise, history, nonnegative)
    return Request(physics, data, options, partial(SpotsRecovery.of, count=count))


@runs(Sources)
def recover_histories(
    model: Model,
    data: Readings,
    sources: Mapping[str, Any],
    *,
    noise: Noise | ArrayLike | None = None,
    history: str = "auto",
    nonnegative: bool = False,
    tolerances: Tolerances | None = None,
) -> Request:
    """Find when each known source ran; options as in `recover`.

    `sources` maps each name to any p, or to the tag of a region that heats uniformly. One that the
    data do not show comes back with `found` false, and an `energy_interval` for what it could hide.
    """
    physics, data = physics_of(model), require(data)
    if not isinstance(sources, Mapping) or not sources:
        raise ValueError(
            'Give the sources as a dict of one or more, such as {"heater": Spot(...)}.'
        )
    options = _options(physics, data, tolerances, None, noise, history, nonnegative)
    return Request(physics, data, options, partial(HistoriesRecovery.of, sources=dict(sources)))


def _options(
    physics: Physics,
    data: Readings,
    tolerances: Tolerances | None,
    within: Any,
    noise: Noise | ArrayLike | None,
    history: str,
    nonnegative: bool = False,
) -> Options:
    return replace(
        Options.of(physics, data, tolerances, within),
        noise=stated(noise, len(data.sensors)),
        smooth=_IS_SMOOTH[checks.one_of(history, "history", _IS_SMOOTH)],
        nonnegative=bool(nonnegative),
    )


def _known_history(q: Any, data: Readings) -> Ramps:
    ramps = as_ramps(q, data.times)
    if not ramps.levels[ramps.starts < data.times[-1]].any():
        raise ValueError("The known q is zero throughout the record. Check its unit of time.")
    return ramps.scaled(orientation(ramps.levels))
