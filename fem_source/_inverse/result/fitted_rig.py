"""What a recovery learnt about the rig and its sensors."""

from collections.abc import Collection
from dataclasses import dataclass, field

from fem_source._base.guest import printable
from fem_source._base.numbers import aligned, labelled, with_interval
from fem_source._forward.wording import of_solutes
from fem_source._inverse.rig.tolerances import OF_FLOW

_KINDS = {
    "ideal": "taken as ideal",
    "ordinary": "taken as ordinary, so that its values were allowed to be off",
    "stated": "within the stated tolerances",
}
_MOST_MOVED = 4


@dataclass(frozen=True)
class FittedRig:
    """The rig as a recovery took it. Lists have a value for each sensor, in the readings' unit.

    Print it for all of this in words.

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
        initial: how far from rest each sensor began, if the part was warm at the start.
        air: the lowest and highest of the air's temperature, less the stated one, if it drifted.
        learnt: in words, what turned out otherwise than stated, and each value that was "unknown".
        scale_rests_on: the stated values whose error passes straight into the power.
        stated: what each of `values` was before the fit.
        sensors: their names or numbers, in the order of the lists.
        of_solute: whether they are wells.
    """

    kind: str
    values: dict[str, tuple[float, float, float]]
    costs: dict[str, float]
    costliest: str | None
    offsets: tuple[float, ...]
    drifts: tuple[float, ...]
    unexplained: tuple[float, ...]
    memories: tuple[float, ...]
    jumps: tuple[tuple[int, float, float], ...]
    running_since: float | None = None
    if_ordinary: dict[str, float] = field(default_factory=dict)
    initial: tuple[float, ...] = ()
    air: tuple[float, float] | None = None
    learnt: tuple[str, ...] = ()
    scale_rests_on: str | None = None
    stated: dict[str, float] = field(default_factory=dict)
    sensors: tuple[str, ...] = ()
    of_solute: bool = False

    def __str__(self) -> str:
        table = ["", *aligned(fitted_rows(self))] if self.values else []
        return printable("\n".join([*labelled(rig_facts(self).items()), *table]))


def rig_facts(rig: FittedRig) -> dict[str, str]:
    facts = {"rig": _word(rig, _KINDS[rig.kind]), **_of_the_answer(rig, rig.learnt)}
    if rig.kind == "ordinary" and any(kind in rig.costs for kind in OF_FLOW):
        facts["rig"] = "the flow and the other values were allowed to be off, as they usually are"
    labels = rig.sensors or range(1, len(rig.offsets) + 1)
    for name, sizes in (
        ("offsets", rig.offsets),
        ("drifts", rig.drifts),
        ("unexplained", rig.unexplained),
        ("lingers for", rig.memories),
    ):
        if any(sizes):
            facts[name] = "; ".join(f"{label}: {size:.3g}" for label, size in zip(labels, sizes))
    return {_word(rig, label): text for label, text in facts.items()}


def fitted_rows(rig: FittedRig) -> list[list[str]]:
    rows = [["value", "fitted", "stated" * bool(rig.stated)]]
    for name, (value, *limits) in rig.values.items():
        stated = f"{rig.stated[name]:.4g}" if name in rig.stated else ""
        rows.append([_word(rig, name), with_interval(value, limits), stated])
    return rows


def highlights(rig: FittedRig, told: Collection[str]) -> dict[str, str]:
    """What moved or costs the most, less what the user has been `told` already."""
    facts = _of_the_answer(rig, [text for text in rig.learnt if text not in told])
    moved = [
        f"{_word(rig, name)} {with_interval(value, (low, high))}, not {rig.stated[name]:.3g}"
        for name, (value, low, high) in rig.values.items()
        if not low <= rig.stated.get(name, value) <= high
        and not any(with_interval(value, (low, high)) in text for text in rig.learnt)
    ]
    if moved:
        others = f"; and {len(moved) - _MOST_MOVED} more" * (len(moved) > _MOST_MOVED)
        facts = {"moved": "; ".join(moved[:_MOST_MOVED]) + others, **facts}
    return {_word(rig, label): text for label, text in facts.items()}


def _of_the_answer(rig: FittedRig, learnt: Collection[str]) -> dict[str, str]:
    facts = {"learnt": " ".join(learnt)} if learnt else {}
    if other := rig.if_ordinary:
        energy = with_interval(other["energy"], (other["energy_low"], other["energy_high"]))
        facts["rig"] = (
            "taken as ideal, but the data cannot tell for sure. "
            f"On an ordinary rig the energy would be {energy}"
        )
        if "p_change" in other:
            facts["rig"] += (
                f", p would move by {other['p_change']:.0%} and be good to {other['p_error']:.0%}, "
                f"and its peak to {other['peak_radius']:.2g}"
            )
    if rig.scale_rests_on:
        facts["scale"] = _word(rig, "of the power rests on ") + rig.scale_rests_on
    if rig.costliest is not None:
        kind, share = next(iter(rig.costs.items()))
        value = ""
        if (fitted := rig.values.get(rig.costliest)) is not None:
            value = f", {with_interval(fitted[0], fitted[1:])}"
        facts["costliest"] = (
            f"the tolerance of {kind}, with {share:.0%} of the variance; "
            f"most of all the {_word(rig, rig.costliest)}{value}"
        )
    return facts


def _word(rig: FittedRig, text: str) -> str:
    return of_solutes(text, rig.sensors) if rig.of_solute else text
