"""The recoveries. They differ only in their hypotheses: one posterior and one search serve all.

Each makes a `Request`, which reduces the model to a `Problem`. Read `Problem.solve` next.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.types import SpaceFunction, Tag
from fem_source._forward.history import Ramps, as_ramps
from fem_source._forward.model import Model
from fem_source._forward.physics import needs_no_flow
from fem_source._forward.readings import Readings, layout_of
from fem_source._geometry.domain import outline_of
from fem_source._inverse import problems
from fem_source._inverse.data.noise import Noise, stated
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.request import Reduction, Request
from fem_source._inverse.result.reconstruction import Reconstruction
from fem_source._inverse.result.result import orientation
from fem_source._inverse.result.sources import Sources
from fem_source._inverse.rig.tolerances import Tolerances

_IS_SMOOTH = {"auto": None, "steps": False, "smooth": True}

Besides = Sequence[tuple[Any, Any]] | None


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
    besides: Besides = None,
    progress: bool = False,
) -> Reconstruction:
    """Find one source p(x) q(t) from the readings, with its uncertainty.

    The noise, the sensors' offsets and drifts, the prior on p and the kind of history all come from
    the data.

    Args:
        model: the body, as a `HeatModel` or `DiscModel`.
        data: the readings, with time zero before the source starts.
        noise: its standard deviation, if known: a fraction of each reading, or a `Noise`.
        q: the history, if it is known up to scale.
        p: the place, if it is known up to scale; as in `HeatModel.measure`. For a region's tag, q
            is its total power.
        history: "steps" or "smooth" forces that kind of q.
        nonnegative: keep the source at or above zero.
        fit_alpha: estimate the order of the time derivative too.
        tolerances: how far off the stated rig may be. By default the data choose between an ideal
            rig and an ordinary one.
        within: a region's tag or a predicate of space, outside which there is no source.
        besides: pairs (p, q), as in `HeatModel.measure`, of sources that are known to have run too.
        progress: show the stage of the work on standard error.

    Returns:
        The source. Its power and energy are in the model's units; read its `warnings` first.
    """
    options = noise, q, p, history, nonnegative, fit_alpha, tolerances, within, besides
    return field_request(model, data, *options).run(progress)


def recover_shape(
    model: Model,
    data: Readings,
    *,
    noise: Noise | ArrayLike | None = None,
    history: str = "auto",
    tolerances: Tolerances | None = None,
    within: Tag | SpaceFunction | None = None,
    besides: Besides = None,
    progress: bool = False,
) -> Reconstruction:
    """Find a uniform, star-shaped source in a plane domain, and its history.

    Args:
        model: the body, as a `HeatModel` or `DiscModel`.
        data: the readings, with time zero before the source starts.
        noise: its standard deviation, if known: a fraction of each reading, or a `Noise`.
        history: "steps" or "smooth" forces that kind of q.
        tolerances: how far off the stated rig may be. By default the data choose between an ideal
            rig and an ordinary one.
        within: a region's tag or a predicate of space, outside which there is no source.
        besides: pairs (p, q), as in `HeatModel.measure`, of sources that are known to have run too.
        progress: show the stage of the work on standard error.

    Returns:
        The source, with its `outline` and `outline_band`. p is 0 or 1, and q is the power density.
    """
    return shape_request(model, data, noise, history, tolerances, within, besides).run(progress)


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
    besides: Besides = None,
    progress: bool = False,
) -> Sources:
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
        besides: pairs (p, q), as in `HeatModel.measure`, of sources that are known to have run too.
        progress: show the stage of the work on standard error.

    Returns:
        The sources. Each one's p is a `Spot`, so its q is its power, which for a sink is negative.
        Each has a 95% `region` and a `width_interval`.
    """
    options = count, noise, history, nonnegative, tolerances, within, besides
    return spots_request(model, data, *options).run(progress)


def recover_histories(
    model: Model,
    data: Readings,
    sources: Mapping[str, Any],
    *,
    noise: Noise | ArrayLike | None = None,
    history: str = "auto",
    nonnegative: bool = False,
    tolerances: Tolerances | None = None,
    besides: Besides = None,
    progress: bool = False,
) -> Sources:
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
        besides: pairs (p, q), as in `HeatModel.measure`, of sources that are known to have run too.
        progress: show the stage of the work on standard error.

    Returns:
        The sources, by those names. One that the data do not show has `found` false, and an
        `energy_interval` for what it could hide.
    """
    options = sources, noise, history, nonnegative, tolerances, besides
    return histories_request(model, data, *options).run(progress)


def field_request(
    model: Model,
    data: Readings,
    noise: Any,
    q: Any,
    p: Any,
    history: str,
    nonnegative: bool,
    fit_alpha: bool,
    tolerances: Tolerances | None,
    within: Any,
    besides: Besides,
) -> Request:
    wanted = _wanted(history, nonnegative)
    if q is not None and (p is not None or wanted.smooth):
        raise ValueError(
            "With q= given there is no history to find, so p= and history= do not apply. "
            "To compare a known source with the data, use model.measure."
        )
    if p is not None and fit_alpha:
        raise ValueError("fit_alpha cannot be combined with p=. Leave p out.")
    if p is not None and within is not None:
        raise ValueError("With p= given there is no place to find, so within= does not apply.")
    reduction = replace(
        Reduction.of(model, data, tolerances, within, besides, [p]), fit_alpha=bool(fit_alpha)
    )
    if fit_alpha and reduction.physics.flow is not None:
        raise needs_no_flow("A fractional order")
    if p is not None:
        return _request(reduction, problems.known_source, wanted, noise, p=p)
    wanted = wanted if q is None else replace(wanted, q=_known_history(q, data))
    return _request(reduction, problems.field, wanted, noise)


def shape_request(
    model: Model,
    data: Readings,
    noise: Any,
    history: str,
    tolerances: Any,
    within: Any,
    besides: Besides,
) -> Request:
    reduction = Reduction.of(model, data, tolerances, within, besides)
    outline_of(model.domain, "recover_shape")
    if reduction.physics.flow is not None:
        raise ValueError("recover_shape does not take a flow. Use recover_spots or recover.")
    return _request(reduction, problems.outline, _wanted(history, False), noise)


def spots_request(
    model: Model,
    data: Readings,
    count: int | None,
    noise: Any,
    history: str,
    nonnegative: bool,
    tolerances: Tolerances | None,
    within: Any,
    besides: Besides,
) -> Request:
    reduction, most = (
        Reduction.of(model, data, tolerances, within, besides),
        problems.most_spots(data),
    )
    if count is not None and (count := checks.whole(count, "count")) > most:
        raise ValueError(
            f"{len(data.sensors)} sensor(s) with these samples could fix at most {most} spot(s), "
            f"not {count}. Ask for fewer, or leave count= out."
        )
    return _request(reduction, problems.spots, _wanted(history, nonnegative), noise, count=count)


def histories_request(
    model: Model,
    data: Readings,
    sources: Mapping[str, Any],
    noise: Any,
    history: str,
    nonnegative: bool,
    tolerances: Tolerances | None,
    besides: Besides,
) -> Request:
    if not isinstance(sources, Mapping) or not sources:
        raise ValueError(
            'Give the sources as a dict of one or more, such as {"heater": Spot(...)}.'
        )
    reduction = Reduction.of(model, data, tolerances, None, besides, list(sources.values()))
    wanted = _wanted(history, nonnegative)
    return _request(reduction, problems.known_parts, wanted, noise, sources=dict(sources))


def _wanted(history: str, nonnegative: bool) -> Hypotheses:
    smooth = _IS_SMOOTH[checks.one_of(history, "history", _IS_SMOOTH)]
    return Hypotheses(smooth=smooth, nonnegative=bool(nonnegative))


def _request(
    reduction: Reduction, kind: Any, wanted: Hypotheses, noise: Any, **more: Any
) -> Request:
    if not reduction.besides:
        reduction.prior.require_scale(layout_of(reduction.data))
    noise = stated(noise, len(reduction.data.sensors))
    return Request(reduction, partial(kind, wanted=wanted, noise=noise, **more))


def _known_history(q: Any, data: Readings) -> Ramps:
    """Scaled as every history is: with a root mean square of 1, and its largest level positive."""
    ramps, end = as_ramps(q, data.times), data.times[-1]
    if not ramps.levels[ramps.starts < end].any():
        raise ValueError("The known q is zero throughout the record. Check its unit of time.")
    edges = np.append(ramps.starts, end).clip(max=end)
    size = np.sqrt(np.diff(edges) @ ramps((edges[1:] + edges[:-1]) / 2) ** 2 / end)
    return ramps.scaled(orientation(ramps.levels) / size)
