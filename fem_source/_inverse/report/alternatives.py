"""The rivals of an answer, in words."""

import math
from collections.abc import Iterator

from fem_source._inverse.inference.search import Modes
from fem_source._inverse.model import priors
from fem_source._inverse.model.histories import History, StepHistory
from fem_source._inverse.model.places import Part
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.spot import SpotPlace
from fem_source._inverse.model.star import StarPlace
from fem_source._inverse.model.state import Source
from fem_source._inverse.report.matching import counterparts
from fem_source._inverse.report.setting import Setting
from fem_source._inverse.result.draws import Alternative
from fem_source._inverse.rig.disturbances import AirDrift, InitialState, VaryingLoss

_HOPELESS = 60  # in evidence: a rival that differs in several ways is listed only up to here
_FAR = 0.03  # of the area's size
_DISTURBANCES = {
    InitialState.name: ("a start from rest", "a warm start"),
    AirDrift.name: ("steady air", "drifting air"),
    VaryingLoss.name: ("a steady loss of heat", "a varying loss of heat"),
}


def alternatives(modes: Modes, setting: Setting) -> tuple[Alternative, ...]:
    """The best of each kind, likeliest first."""
    found: dict[str, Alternative] = {}
    for rival in modes.rivals:
        differences = list(dict.fromkeys(_differences(modes.best, rival.light, setting)))
        name, lead = ", ".join(differences) or "other values", rival.evidence - modes.best.evidence
        if len(differences) < 2 or lead < _HOPELESS:
            prior = _structure_cost(rival.light) - _structure_cost(modes.best)
            allowed = not setting.hypotheses.violations(rival.light)
            found.setdefault(
                name, Alternative(name, float(prior - lead) / 2, -float(lead) / 2, allowed)
            )
    return tuple(found.values())


def _structure_cost(fit: Fit) -> float:
    """−2 log of its prior probability. That of n spots is Poisson's, with its 1 / n!."""
    spots = sum(isinstance(source.place, SpotPlace) for source in fit.sources)
    rig = priors.rig_kind(fit.rig.prior.chosen_kind)
    return fit.state.prior.choice + rig + 2 * math.lgamma(spots + 1)


def _differences(answer: Fit, rival: Fit, setting: Setting) -> Iterator[str]:
    if not rival.sources:
        yield "no source"
        return
    if not answer.sources:
        yield "a source"
        return
    pairs = counterparts(answer, rival, setting.is_single)
    if setting.method == "histories":
        for word, fit, paired in ("without", answer, pairs), ("with", rival, pairs.values()):
            for k, source in enumerate(fit.sources):
                if k not in paired and isinstance(source.place, Part):
                    yield f"{word} {setting.parts[source.place.index].name}"
    elif more := len(rival.sources) - len(answer.sources):
        yield _counted(more, "spot")
    if len(pairs) == len(answer.sources) == len(rival.sources):
        for ours, theirs in ((answer.sources[k], rival.sources[j]) for k, j in pairs.items()):
            yield from _of_place(ours, theirs)
            yield from _of_history(ours.history, theirs.history)
        before, now = (fit.rig.present_disturbances.keys() for fit in (answer, rival))
        yield from (_DISTURBANCES[name][name in now] for name in sorted(before ^ now))
    if rival.rig.prior.kind != answer.rig.prior.kind:
        yield f"an {rival.rig.prior.kind} rig"


def _of_place(ours: Source, theirs: Source) -> Iterator[str]:
    a, b = ours.place, theirs.place
    if type(a) is not type(b):
        yield "a single spot" if isinstance(b, SpotPlace) else "a field"
    elif isinstance(a, StarPlace):
        yield "another outline"
    elif isinstance(a, SpotPlace) and math.dist(a.centre, b.shape[:-1]) > _FAR * a.grid.size:
        yield "another place"


def _of_history(a: History, b: History) -> Iterator[str]:
    if (b.ramps.starts[0] < 0) != (a.ramps.starts[0] < 0):
        yield "already running" if b.ramps.starts[0] < 0 else "from rest"
    if type(a) is not type(b):
        yield "steps" if isinstance(b, StepHistory) else "a curve"
    elif isinstance(a, StepHistory) and isinstance(b, StepHistory):
        if (a.lag > 0) != (b.lag > 0):
            yield "a heater that lags" if b.lag else "a heater with no lag"
        if more := len(b.starts) - len(a.starts):
            yield _counted(more, "step")
        elif a.is_pinned != b.is_pinned and not (a.is_running or b.is_running):
            yield "a start at time zero" if b.is_pinned else "a later start"
        elif a.heights != b.heights:
            yield "fewer distinct levels" if b.heights < a.heights else "more distinct levels"


def _counted(more: int, thing: str) -> str:
    number, things = ("one", thing) if abs(more) == 1 else (str(abs(more)), f"{thing}s")
    return f"{number} more {things}" if more > 0 else f"{number} {things} fewer"
