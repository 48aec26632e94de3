"""What a result says, as tables and labelled facts. The text and the report lay them out."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fem_source._base.checks import spelled
from fem_source._base.numbers import distinct, with_interval
from fem_source._base.types import Array
from fem_source._forward.history import Steps
from fem_source._forward.readings import layout_of, units_of
from fem_source._forward.sources import Inlet, OnWall, Spot
from fem_source._forward.space import RegionField, Space
from fem_source._forward.wording import of_solutes
from fem_source._geometry.star import StarShape
from fem_source._inverse.result.result import details_of

if TYPE_CHECKING:
    from fem_source._inverse.result.reconstruction import Reconstruction

Rows = list[list[str]]  # the first is the heading
_ELONGATED = 3  # a region's longest axis, over its shortest
_LISTED_TIMES = 4


def word(result: "Reconstruction", text: str) -> str:
    """Our own words, as they suit what was measured."""
    layout = layout_of(result.data)
    return of_solutes(text, layout.labels) if layout.are_wells else text


def headline(whole: "Reconstruction", sources: "Sequence[Reconstruction] | None") -> str:
    """`sources` is None unless there may be several."""
    data, unit = whole.data, units_of(whole.data).time
    record = f"{len(data.sensors)} sensor(s) and {len(data.times)} samples"
    if layout_of(data).are_wells:
        count = (np.isfinite(data.values) | np.isfinite(data.below)).sum()
        record = f"{len(data.sensors)} well(s) and {count} samples"
    record += f" to t = {data.times[-1]:g} {unit}".rstrip()
    if not whole.found:
        verdict = "Nothing explains the signal" if whole.unexplained else "No source found"
        return f"{verdict} in the data from {record}."
    subject = "Source" if sources is None else f"{sum(s.found for s in sources)} source(s)"
    has_intervals = sources is not None or whole.energy_interval is not None
    return f"{subject} recovered from {record}." + " Brackets are 95% intervals." * has_intervals


def history(result: "Reconstruction") -> Rows:
    """Total power first: the level of q has a unit only where p was given one."""
    time = _with_unit("time", units_of(result.data).time)
    if isinstance(result.q, Steps) and result.method != "alternating":
        t, head = result.q.starts, ["step", f"from {time}"]
        names = [str(number + 1) for number in range(len(t))]
        times, power, level = result.start_intervals, result.power_intervals, result.level_intervals
    else:
        t, times, names = _along_a_curve(result)
        head, details = ["", time], details_of(result)
        power = None if details.power_band is None else np.column_stack(result.power_band(t))
        level = None if details.q_band is None else np.column_stack(result.q_band(t))
    head.append(word(result, "total power"))
    columns = [distinct(t, times), _numbers(result.power(t), power)]
    if isinstance(result.p, Inlet):
        head.append(_with_unit(word(result, "temperature in"), _unit_of_readings(result, False)))
    elif not isinstance(result.p, Spot | RegionField):
        head.append("flux in" if isinstance(result.p, OnWall) else "level of q")
    if len(head) > 3:
        columns.append(_numbers(result.q(t), level))
    return [head, *map(list, zip(names, *columns))]


def of_source(result: "Reconstruction", space: Space) -> dict[str, str]:
    if not result.found:
        assert result.energy_interval is not None
        hidden = word(result, "a steady one whose energy is up to")
        return {"state": f"off; {hidden} {result.energy_interval[1]:.2g} could go unseen"}
    place = _place(result, space)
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
        facts = {"at": f"{place}; width {width}", **facts}
    elif result.method not in ("history", "histories"):
        facts["p peaks at"] = place
    if result.p_error is not None:
        kind = f"the data favour a prior that is {result.prior}" if result.prior else "of the area"
        facts["error of p"] = f"about {max(result.p_error, 0.01):.0%} ({kind})"
    if result.lag is not None:
        lag = with_interval(result.lag, result.lag_interval)
        facts["heater's lag"] = f"{lag} {units_of(result.data).time}".rstrip()
    if result.alpha_interval is not None:
        facts["order alpha"] = with_interval(result.alpha, result.alpha_interval)
    return {word(result, label): text for label, text in facts.items()}


def overview(sources: "Sequence[Reconstruction]", space: Space) -> Rows:
    """One row for each, where there are too many to show whole."""
    first = sources[0]
    energy = word(first, "energy") + f" per {space.depth.unit}" * bool(space.depth.unit)
    rows = [["source", "at", energy, _with_unit("switches", units_of(first.data).time)]]
    for source in sources:
        times = distinct(source.q.starts, None)
        listed = ", ".join(times[:_LISTED_TIMES]) + ", ..." * (len(times) > _LISTED_TIMES)
        switches = listed if isinstance(source.q, Steps) else "gradual"
        total = with_interval(source.energy, source.energy_interval)
        place = _place(source, space)
        rows.append([str(source.name), place, total, switches if source.found else "off"])
    return rows


def of_fit(result: "Reconstruction") -> dict[str, str]:
    layout, misses = layout_of(result.data), (result.data.values - result.fit.values) ** 2
    sizes = []
    for is_flux, kind in enumerate([word(result, "temperature"), "flux"]):
        if np.isfinite(own := misses[:, layout.is_flux == is_flux]).any():
            size = f"{np.nanmean(own) ** 0.5:.2g} {_unit_of_readings(result, bool(is_flux))}"
            sizes.append(f"{size.rstrip()} in {kind}")
    facts = {"misfit": f"{' and '.join(sizes)} (rms)"}
    if result.noise is not None and result.misfit is not None:
        facts["misfit"] += f", {result.misfit:.2f} times the noise"
    if result.out_of_sight and result.out_of_sight not in result.warnings:
        facts["out of sight"] = result.out_of_sight
    return facts


def of_noise(result: "Reconstruction") -> dict[str, str]:
    facts = {"converged": "yes" if result.converged else "no"}
    if result.noise is None:
        return facts
    layout, noise = layout_of(result.data), result.noise
    sizes = [f"{round(100 * r, 4):.2g}% + {a:.2g}" for r, a in zip(noise.relative, noise.absolute)]
    each = "; ".join(f"{label}: {size}" for label, size in zip(layout.labels, sizes))
    return {"noise": sizes[0] if layout.are_wells else each, **facts}  # wells share theirs


def rivals(result: "Reconstruction") -> Rows:
    rows = [["rival", "log odds", "log Bayes factor"]]
    for rival in result.alternatives:
        name = rival.name + " (ruled out by the options)" * (not rival.allowed)
        rows.append([name, f"{rival.log_odds:.1f}", f"{rival.log_bayes_factor:.1f}"])
    return rows


def _along_a_curve(result: "Reconstruction") -> tuple[Array, Array | None, list[str]]:
    """Times to list, their intervals and their names: its ends and turns, or else evenly."""
    end, turns = result.data.times[-1], result.turning_points
    if turns is None or result.turning_intervals is None or len(turns) == 0:
        return np.linspace(0, end, 6), None, [""] * 6
    t = np.concatenate([[0], turns, [end]])
    names = ["peak" if rise > 0 else "dip" for rise in np.diff(result.power(t))[:-1]]
    return t, np.vstack([[0, 0], result.turning_intervals, [end, end]]), ["start", *names, "end"]


def _place(result: "Reconstruction", space: Space) -> str:
    finest = min(space.mesh.extent / 200, result.peak_radius or np.inf)
    decimals = max(0, -int(np.floor(np.log10(finest))))
    return "({})".format(", ".join(f"{round(v, decimals) + 0.0:.{decimals}f}" for v in result.peak))


def _by_axes(region: Array | None) -> str:
    """Nothing, unless one radius would hide a direction that is far better known."""
    if region is None:
        return ""
    ways, lengths, _ = np.linalg.svd(region)
    ways = (ways * np.sign(ways[abs(ways).argmax(axis=0), range(len(ways))])).round(2) + 0.0
    parts = (f"{size:.2g} along {spelled(way, 2)}" for size, way in zip(lengths, ways.T))
    return " and ".join(parts) if lengths[0] > _ELONGATED * lengths[-1] else ""


def _numbers(values: Array, intervals: Array | None) -> list[str]:
    return [
        with_interval(v, None if intervals is None else intervals[i]) for i, v in enumerate(values)
    ]


def _unit_of_readings(result: "Reconstruction", of_flux: bool) -> str:
    """Nothing, unless all the sensors of that kind have the same."""
    pairs = zip(units_of(result.data).readings, layout_of(result.data).is_flux)
    units = {unit for unit, is_flux in pairs if is_flux == of_flux}
    return units.pop() if len(units) == 1 else ""


def _with_unit(name: str, unit: str) -> str:
    return f"{name}, {unit}" if unit else name
