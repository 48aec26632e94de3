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
    progress: bool = False,
) -> Request:
    """Find one source p(x) q(t) from the readings, with its uncertainty.

    The noise, the sensors' offsets and drifts, the prior on p and the kind of history all come from
    the data.

    Args:
        model: the body, as a `HeatModel` or `DiscModel`.
        data: the readings, with time zero before the source starts.
        noise: its standard deviation, if known: a fraction of each reading, or a `Noise`.
        q: the history, if it is known up to scale.
        p: the place, if it is known up to scale; as in `HeatModel.measure`.
        history: "steps" or "smooth" forces that kind of q.
        nonnegative: keep the source at or above zero.
        fit_alpha: estimate the order of the time derivative too.
        tolerances: how far off the stated rig may be. By default the data choose between an ideal
            rig and an ordinary one.
        within: a region's tag or a predicate of space, outside which there is no source.
        progress: show the stage of the work on standard error.

    Returns:
        The source. Its power and energy are in the model's units; read its `warnings` first.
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
        physics,
        data,
        options,
        FieldRecovery.of if p is None else partial(KnownRecovery.of, p=p),
        progress,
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
    progress: bool = False,
) -> Request:
    """Find a uniform, star-shaped source in a plane domain, and its history.

    Args:
        model: the body, as a `HeatModel` or `DiscModel`.
        data: the readings, with time zero before the source starts.
        noise: its standard deviation, if known: a fraction of each reading, or a `Noise`.
        history: "steps" or "smooth" forces that kind of q.
        tolerances: how far off the stated rig may be. By default the data choose between an ideal
            rig and an ordinary one.
        within: a region's tag or a predicate of space, outside which there is no source.
        progress: show the stage of the work on standard error.

    Returns:
        The source, with its `outline` and `outline_band`. p is 0 or 1, and q is the power density.
    """
    physics, data = physics_of(model), require(data)
    outline_of(model.domain, "recover_shape")
    options = _options(physics, data, tolerances, within, noise, history)
    return Request(physics, data, options, ShapeRecovery.of, progress)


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
    progress: bool = False,
) -> Request:
    """Find compact sources, down to points, each with its own history.

    Args:
        model: the body, as a `HeatModel` or `DiscModel`.
        data: the readings, with time zero before the source starts.
        count: how many there are. By default the data say.
        noise: its standard deviation, if known: a fraction of each reading, or a `Noise`.
        history: "steps" or "smooth" forces that kind of q.
        nonnegative: keep the source at or above zero.
        tolerances: how far off the stated rig may be. By default the data choose between an ideal
            rig and an ordinary one.
        within: a region's tag or a predicate of space, outside which there is no source.
        progress: show the stage of the work on standard error.

    Returns:
        The sources. Each one's p is a `Spot`, so its q is its power, which for a sink is negative.
        Each has a 95% `region` and a `width_interval`.
    """
    physics, data = physics_of(model), require(data)
    if count is not None and (count := checks.whole(count, "count")) > (most := most_spots(data)):
        raise ValueError(
            f"{len(data.sensors)} sensor(s) with these samples could fix at most {most} spot(s), "
            f"not {count}. Ask for fewer, or leave count= out."
        )
    options = _options(physics, data, tolerances, within, noise, history, nonnegative)
    return Request(physics, data, options, partial(SpotsRecovery.of, count=count), progress)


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
    progress: bool = False,
) -> Request:
    """Find when each of several known sources ran.

    Args:
        model: the body, as a `HeatModel` or `DiscModel`.
        data: the readings, with time zero before the source starts.
        sources: for each name, any p, or the tag of a region that heats uniformly.
        noise: its standard deviation, if known: a fraction of each reading, or a `Noise`.
        history: "steps" or "smooth" forces that kind of q.
        nonnegative: keep the source at or above zero.
        tolerances: how far off the stated rig may be. By default the data choose between an ideal
            rig and an ordinary one.
        progress: show the stage of the work on standard error.

    Returns:
        The sources, by those names. One that the data do not show has `found` false, and an
        `energy_interval` for what it could hide.
    """
    physics, data = physics_of(model), require(data)
    if not isinstance(sources, Mapping) or not sources:
        raise ValueError(
            'Give the sources as a dict of one or more, such as {"heater": Spot(...)}.'
        )
    options = _options(physics, data, tolerances, None, noise, history, nonnegative)
    return Request(
        physics, data, options, partial(HistoriesRecovery.of, sources=dict(sources)), progress
    )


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
