"""A result as text."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fem_source._base.checks import spelled
from fem_source._base.guest import printable
from fem_source._base.numbers import labelled, with_interval
from fem_source._base.types import Array
from fem_source._forward.history import Steps
from fem_source._forward.readings import layout_of
from fem_source._forward.sources import Inlet, OnWall, Spot
from fem_source._forward.space import RegionField, Space
from fem_source._forward.wording import of_solutes
from fem_source._geometry.star import StarShape
from fem_source._inverse.result.result import details_of
from fem_source._inverse.rig.tolerances import OF_FLOW

if TYPE_CHECKING:
    from fem_source._inverse.result.reconstruction import Reconstruction

_MOST_ROWS = 40
_ELONGATED = 3  # a region's longest axis, over its shortest
_BRACKETS = " Brackets are 95% intervals."
_RIGS = {
    "ideal": "taken as ideal",
    "ordinary": "taken as ordinary, since the record is not that of an ideal rig",
    "stated": "within the stated tolerances",
}


def describe(result: "Reconstruction", space: Space) -> str:
    if not result.found:
        verdict = "Nothing explains the signal" if result.unexplained else "No source found"
        return _with_warnings([f"{verdict} in the data from {_record(result)}."], result)
    title = f"Source recovered from {_record(result)}."
    title += _BRACKETS * (result.energy_interval is not None)
    facts = {**_source_facts(result, space), **_fit_facts(result)}
    lines = [title, "", *_abridged(_history(result)), "", *labelled(facts.items()), *_rig(result)]
    return _with_warnings(lines, result)


def describe_several(
    whole: "Reconstruction", sources: "Sequence[Reconstruction]", space: Space
) -> str:
    if not whole.found:
        return describe(whole, space)
    count = sum(source.found for source in sources)
    lines = [f"{count} source(s) recovered from {_record(whole)}.{_BRACKETS}"]
    for source in sources:
        if source.found:
            facts = labelled(_source_facts(source, space).items())
            lines += ["", f"{source.name}", *facts, *_abridged(_history(source))]
        else:
            assert source.energy_interval is not None
            hidden = word(whole, "a steady one whose energy is up to")
            hidden += f" {source.energy_interval[1]:.2g}"
            lines += ["", f"{source.name}", f"  off; {hidden} could go unseen"]
    return _with_warnings([*lines, "", *labelled(_fit_facts(whole).items()), *_rig(whole)], whole)


def _record(result: "Reconstruction") -> str:
    times = result.data.times
    if layout_of(result.data).are_wells:
        count = (np.isfinite(result.data.values) | np.isfinite(result.data.below)).sum()
        return f"{len(result.data.sensors)} well(s) and {count} samples to t = {times[-1]:g}"
    return f"{len(result.data.sensors)} sensor(s) and {len(times)} samples to t = {times[-1]:g}"


def word(result: "Reconstruction", text: str) -> str:
    """Our own words, as they suit what was measured."""
    layout = layout_of(result.data)
    return of_solutes(text, layout.labels) if layout.are_wells else text


def _with_warnings(lines: list[str], result: "Reconstruction") -> str:
    if result.data.account:
        lines = [*lines, "", result.data.account]
    for message in result.warnings:
        lines = [*lines, "", textwrap.fill(f"WARNING: {message}", 92, subsequent_indent="  ")]
    return printable("\n".join(lines))


def _history(result: "Reconstruction") -> list[str]:
    """Total power first: the level of q has a unit only where p was given one."""
    if isinstance(result.q, Steps) and result.method != "alternating":
        t, head = result.q.starts, ["step", "from time"]
        names = [str(number + 1) for number in range(len(t))]
        times, power, level = result.start_intervals, result.power_intervals, result.level_intervals
    else:
        t, times, names = _along_a_curve(result)
        head = ["", "time"]
        power = (
            None if details_of(result).power_band is None else np.column_stack(result.power_band(t))
        )
        level = None if details_of(result).q_band is None else np.column_stack(result.q_band(t))
    head.append(word(result, "total power"))
    columns = [_numbers(t, times), _numbers(result.power(t), power)]
    if not isinstance(result.p, Spot | RegionField):
        names_of_q: dict[type, str] = {Inlet: word(result, "temperature in"), OnWall: "flux in"}
        head.append(names_of_q.get(type(result.p), "level of q"))
        columns.append(_numbers(result.q(t), level))
    rows = [head, *map(list, zip(names, *columns))]
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _along_a_curve(result: "Reconstruction") -> tuple[Array, Array | None, list[str]]:
    """Times to list, their intervals and their names: its ends and turns, or else evenly."""
    end, turns = result.data.times[-1], result.turning_points
    if turns is None or result.turning_intervals is None or len(turns) == 0:
        return np.linspace(0, end, 6), None, [""] * 6
    t = np.concatenate([[0], turns, [end]])
    names = ["peak" if rise > 0 else "dip" for rise in np.diff(result.power(t))[:-1]]
    return t, np.vstack([[0, 0], result.turning_intervals, [end, end]]), ["start", *names, "end"]


def _source_facts(result: "Reconstruction", space: Space) -> dict[str, str]:
    finest = min(space.mesh.extent / 200, result.peak_radius or np.inf)
    decimals = max(0, -int(np.floor(np.log10(finest))))
    place = "({})".format(
        ", ".join(f"{round(v, decimals) + 0.0:.{decimals}f}" for v in result.peak)
    )
    if result.peak_radius is not None:
        place += f", to within {_by_axes(result.region_axes) or f'{result.peak_radius:.2g}'}"
    facts = {"energy": with_interval(result.energy, result.energy_interval)}
    if unit := space.depth.unit:
        facts["energy"] += word(result, f" for each unit of {unit}, as is the power")
    if isinstance(result.p, StarShape):
        facts.update(centre=place, area=f"{result.p.area:.3g}")
    elif result.width_interval is not None:
        low, high = result.width_interval
        best = result.p.width if isinstance(result.p, Spot) else np.hypot(low, high) / 2**0.5
        width = with_interval(best, (low, high)) if low else f"under {high:.2g}"
        facts = {"at": place, "width": width, **facts}
    elif result.method not in ("history", "histories"):
        facts["p peaks at"] = place
    if result.p_error is not None:
        kind = f"the data favour a prior that is {result.prior}" if result.prior else "of the area"
        facts["error of p"] = f"about {max(result.p_error, 0.01):.0%} ({kind})"
    if result.lag is not None:
        facts["heater's lag"] = with_interval(result.lag, result.lag_interval)
    if result.alpha_interval is not None:
        facts["order alpha"] = with_interval(result.alpha, result.alpha_interval)
    return {word(result, label): text for label, text in facts.items()}


def _by_axes(region: Array | None) -> str:
    """Nothing, unless one radius would hide a direction that is far better known."""
    if region is None:
        return ""
    ways, lengths, _ = np.linalg.svd(region)
    ways = (ways * np.sign(ways[abs(ways).argmax(axis=0), range(len(ways))])).round(2) + 0.0
    parts = (f"{size:.2g} along {spelled(way, 2)}" for size, way in zip(lengths, ways.T))
    return " and ".join(parts) if lengths[0] > _ELONGATED * lengths[-1] else ""


def _fit_facts(result: "Reconstruction") -> dict[str, str]:
    layout, misses = layout_of(result.data), (result.data.values - result.fit.values) ** 2
    kinds = {
        word(result, "temperature"): misses[:, ~layout.is_flux],
        "flux": misses[:, layout.is_flux],
    }
    sizes = [f"{np.nanmean(v) ** 0.5:.2g} in {k}" for k, v in kinds.items() if np.isfinite(v).any()]
    facts = {"misfit": f"{' and '.join(sizes)} (rms)"}
    if result.noise is not None and result.misfit is not None:
        facts["misfit"] += f", {result.misfit:.2f} times the noise"
        pairs = zip(layout.labels, result.noise.relative, result.noise.absolute)
        facts["noise"] = "; ".join(
            f"{name}: {round(100 * r, 4):.2g}% + {a:.2g}" for name, r, a in pairs
        )
        if layout.are_wells:
            facts["noise"] = facts["noise"].rpartition(": ")[2]  # they share it
    if result.out_of_sight and result.out_of_sight not in result.warnings:
        facts["out of sight"] = result.out_of_sight
    facts["converged"] = "yes" if result.converged else "no"
    return facts


def _numbers(values: Array, intervals: Array | None) -> list[str]:
    return [
        with_interval(v, None if intervals is None else intervals[i]) for i, v in enumerate(values)
    ]


def _rig(result: "Reconstruction") -> list[str]:
    if (rig := result.rig) is None:
        return []
    labels, facts = layout_of(result.data).labels, {"rig": _RIGS[rig.kind]}
    if rig.kind == "ordinary" and any(kind in rig.costs for kind in OF_FLOW):
        facts["rig"] = "the flow and the other values were allowed to be off, as they usually are"
    if other := rig.if_ordinary:
        energy = with_interval(other["energy"], (other["energy_low"], other["energy_high"]))
        facts["rig"] = (
            f"taken as ideal, but the data cannot tell. "
            f"On an ordinary rig the energy would be {energy}"
        )
        if "p_change" in other:
            facts["rig"] += (
                f", p would move by {other['p_change']:.0%} and be good to {other['p_error']:.0%}, "
                f"and its peak to {other['peak_radius']:.2g}"
            )
    if rig.scale_rests_on:
        facts["scale"] = word(result, "of the power rests on ") + rig.scale_rests_on
    if learnt := [text for text in rig.learnt if text not in result.warnings]:
        facts["learnt"] = " ".join(learnt)
    if rig.costliest is not None:
        kind, share = next(iter(rig.costs.items()))
        facts["costliest"] = (
            f"the tolerance of {kind}, with {share:.0%} of the variance; "
            f"most of all the {word(result, rig.costliest)}"
        )
    for name, sizes in (
        ("offsets", rig.offsets),
        ("drifts", rig.drifts),
        ("unexplained", rig.unexplained),
        ("lingers for", rig.memories),
    ):
        if any(sizes):
            facts[name] = "; ".join(f"{label}: {value:.3g}" for label, value in zip(labels, sizes))
    values = {word(result, name): value for name, value in rig.values.items()}
    facts = {word(result, label): text for label, text in facts.items()}
    width = max(map(len, values), default=0)
    rows = [f"    {name:<{width}}   {with_interval(v[0], v[1:])}" for name, v in values.items()]
    return ["", *labelled(facts.items()), *["  fitted"] * bool(rows), *_abridged(rows)]


def _abridged(rows: list[str]) -> list[str]:
    if len(rows) <= _MOST_ROWS:
        return rows
    return [*rows[: _MOST_ROWS - 6], f"  ... {len(rows) - _MOST_ROWS + 1} more ...", *rows[-5:]]
