"""Warnings that the data leave the source's place open: from the draws, and from near rivals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_source._base.checks import spelled
from fem_source._base.types import Array
from fem_source._inverse.inference.moves.sources import taken_by
from fem_source._inverse.inference.search import Modes
from fem_source._inverse.model.field import FieldPlace
from fem_source._inverse.model.histories import CurveHistory, StepHistory
from fem_source._inverse.model.places import Part
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.spot import SpotPlace
from fem_source._inverse.report.matching import counterparts
from fem_source._inverse.report.setting import Setting
from fem_source._inverse.result.result import Result

_NEARLY, _AS_GOOD = 8, 2  # in evidence: a rival that is worth a word, and one that is as likely
_CLEARLY = 15  # by which a field must lead, for the source to be no star
_VAGUE_FIELD, _VAGUE_IF_SMOOTH, _VAGUE_OUTLINE = 0.5, 0.25, 0.15  # errors of p
_CANCELLING = 0.4  # ∫ p over ∫ |p|
_WIDE, _VAGUE_SPOT, _APART = 0.1, 0.25, 0.02  # of the area's size: a width, a radius, a distance
_PLACES = 50  # draws that stand for where a source may be
_SEPARATE = 12  # in χ²: the least that it must cost to give one part's history to another


@dataclass(frozen=True, eq=False)
class Vague:
    """A warning that is to end with where one more sensor would help. That needs the mesh."""

    text: str
    spots: Array | None = None  # where a compact source may be

    @classmethod
    def of_place(cls, text: str, result: Result) -> "Vague":
        assert result.draws is not None
        return cls(text, result.draws.peak[:: 1 + len(result.draws.peak) // _PLACES])


def of_field(modes: Modes, result: Result, p: Array, areas: Array) -> Iterator[str | Vague]:
    """`p` holds values at points that stand for these areas."""
    q, error = modes.best.sources[0].history, result.p_error or 0
    if error > _VAGUE_FIELD:
        yield Vague(
            f"The data say little about where the source is: p may be off by {error:.0%}. "
            "More sensors, less noise or faster sampling would help."
        )
    elif isinstance(q, CurveHistory) and error > _VAGUE_IF_SMOOTH:
        yield (
            "q has no sharp change to tell its own delay from that of distance, so p and the "
            "level of q may be further off than stated. Knowing p (p=) removes the doubt."
        )
    if abs(areas @ p) < _CANCELLING * areas @ abs(p):
        yield (
            "p has large parts of both signs that nearly cancel. Unless the source really is "
            "like that, the model or the kind of history is wrong, and so is this answer."
        )
    if isinstance(q, StepHistory) and q.is_pinned:
        starts = [s.history.ramps.starts[0] for fit in _near(modes, _AS_GOOD) for s in fit.sources]
        if max(starts, default=0) > 2 * modes.best.record.interval:
            yield (
                "This answer has the source on from time zero, but a wider or nearer one that "
                f"starts as late as t = {max(starts):.3g} fits as well. The intervals allow for "
                "both; less noise or a sensor nearer the source would settle it."
            )


def of_outline(modes: Modes, result: Result, error: float) -> Iterator[str | Vague]:
    """`error` is the share of the area by which one draw in twenty differs from the answer."""
    leading = [source.place for fit in _near(modes, -_CLEARLY) for source in fit.sources]
    if any(isinstance(place, FieldPlace) for place in leading):
        yield (
            "No uniform star-shaped source was found that explains the data as well as a "
            "general field does, so the outline may be far off. Compare with recover."
        )
    if error > _VAGUE_OUTLINE:
        yield Vague.of_place(
            f"The outline is unsettled: others that fit differ from it by up to {error:.0%} of "
            "its area. More sensors, less noise or faster sampling would help.",
            result,
        )


def of_spots(modes: Modes, results: list[Result]) -> Iterator[str | Vague]:
    best = modes.best
    spots = [s.place for s in best.sources if isinstance(s.place, SpotPlace)]
    size, radii = spots[0].grid.size, [result.peak_radius or 0 for result in results]
    for k, spot in enumerate(spots):
        if spot.width > _WIDE * size:
            yield (
                f"Spot {k + 1} is not compact: its width is {spot.width:.2g}. The source may be "
                "spread out, or be several. Compare with recover."
            )
        if radii[k] > _VAGUE_SPOT * size:
            yield Vague.of_place(
                f"The data say little about where spot {k + 1} is: it may be {radii[k]:.2g} away.",
                results[k],
            )
    said: set[object] = set()
    for rival, lead in ((r.light, r.evidence - best.evidence) for r in modes.rivals):
        if lead < _NEARLY:
            for topic, message in _of_rival(best, rival, lead, radii, size):
                if topic not in said:
                    said.add(topic)
                    yield message


def of_presence(modes: Modes, setting: Setting) -> Iterator[str]:
    """Whether there is a source at all, if the data leave that open."""
    has_one = lambda fit: bool(setting.hypotheses.sought(fit))
    if all(has_one(rival) == has_one(modes.best) for rival in _near(modes, _NEARLY)):
        return
    if has_one(modes.best):
        yield "There may be no source at all: the data fit nearly as well without one."
    else:
        yield (
            "But a weak source is nearly as likely, so this record does not rule one out. "
            "Less noise, or a sensor nearer to where it may be, would settle it."
        )


def of_parts(fit: Fit, setting: Setting) -> Iterator[str]:
    """Pairs for which the history of one fits nearly as well on the other."""
    sites, state, pairs = setting.hypotheses.sites, fit.state, set()
    assert sites is not None
    for source, block, relaxed in zip(state.sources, state.blocks, state.relaxed):
        assert isinstance(source.place, Part)
        index, free = source.place.index, np.zeros(len(state.vector), dtype=bool)
        free[state.rig_block] = True
        free[block.history.start + source.history.heights : block.history.stop] = True
        columns = fit.likelihood.whiten(relaxed @ sites.basis(fit.rig))[..., None]
        target = source.place.usual * source.weights[0] * columns[:, :, index, 0]
        gains = sites.gains(columns, target, taken_by(fit, free))[0][:, 0]
        close = np.flatnonzero(gains > gains[index] - _SEPARATE).tolist()
        pairs |= {(min(index, i), max(index, i)) for i in close if i != index}
    for i, j in sorted(pairs):
        yield (
            f"The sensors cannot separate {setting.parts[i].name} from {setting.parts[j].name}: "
            "what is given to one may be the other's. Put a sensor near one of them."
        )


def _near(modes: Modes, margin: float) -> list[Fit]:
    return [rival.light for rival in modes.rivals if rival.evidence < modes.best.evidence + margin]


def _of_rival(
    best: Fit, rival: Fit, lead: float, radii: list[float], size: float
) -> Iterator[tuple[object, str]]:
    pairs = counterparts(best, rival, False)
    centre = lambda fit, k: fit.sources[k].place.shape[:-1]
    power = lambda fit, k: float(fit.sources[k].weights[0])
    for j in sorted(set(range(len(rival.sources))) - set(pairs.values())):
        odds = "likelier than none" if lead < 0 else "nearly as likely"
        yield "more", f"One more spot, near {spelled(centre(rival, j), 3)}, is {odds}."
    for k in sorted(set(range(len(best.sources))) - set(pairs)):
        gained = {i: (power(rival, j) - power(best, i)) / power(best, k) for i, j in pairs.items()}
        heir = max(gained, key=gained.__getitem__, default=None)
        if heir is not None and gained[heir] > 0.4:
            first, second = sorted([heir + 1, k + 1])
            why = "one source between them fits about as well. Trust only their sum."
            yield k, f"Spots {first} and {second} cannot be told apart: {why}"
        else:
            yield k, f"The data do not need spot {k + 1}: they fit about as well without it."
    for k, j in pairs.items() if len(rival.sources) == len(best.sources) else ():
        if math.dist(centre(rival, j), centre(best, k)) > max(2 * radii[k], _APART * size):
            where = f"at {spelled(centre(rival, j), 3)}, outside its region"
            yield k, f"Spot {k + 1} could as well be {where}. One more sensor would settle it."
