"""Paired comparison of two runs of the corpus, with bounds from the bootstrap."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.corpus.scores import INTERVALS, Score

_RESAMPLES = 2000
_WORSE, _SLOWER = 1.05, 1.5  # ratios that may not be passed
_IN_UNEVEN_GROUND = 0.85
_COVERAGE, _SILENT = (0.9, 0.98), 0.02

Run = dict[str, Score]


def report(new: Run, old: Run) -> Iterator[tuple[str, bool]]:
    """Lines of text, each with whether it misses a target. A ratio misses only beyond chance."""
    names = [name for name in new if name in old]
    for name in new:
        if name in old and not np.isclose(new[name]["data"], old[name]["data"], rtol=1e-2, atol=0):
            yield f"{name} has other data than it had: record the baseline again", True
        if "crash" in new[name]:
            yield f"{name} crashed: {new[name]['crash']}", True
    families: dict[str, list[str]] = {}
    for name in names:
        families.setdefault(name.split("/")[0], []).append(name)
    families.update({"all": names} if names else {})
    unpaired = [name for name in new if name not in old]
    head = "median error", "paired ratio [95%]", "counts right", "silent", "warned", "time"
    yield _row("family (before → now)", "n", *head), False
    for family, members in families.items():
        yield _compared(family, [old[n] for n in members], [new[n] for n in members])
    yield "", False
    yield _row("intervals that hold, %", "", *INTERVALS, "width of energy's"), False
    for family, members in families.items():
        before, now = ([_coverage(run, members, key) for key in INTERVALS] for run in (old, new))
        cells = [f"{100 * a:.0f} → {100 * b:.0f}" if b == b else "" for a, b in zip(before, now)]
        widths = [[w for n in members for w in run[n]["widths"]] or [0] for run in (old, new)]
        cells.append("{:.2g} → {:.2g}".format(*map(np.median, widths)))
        is_off = not all(_COVERAGE[0] <= share <= _COVERAGE[1] for share in now)
        yield _row(family, "", *cells), family == "all" and is_off
    plumes = [name for name in unpaired if name.startswith("plumes/")]
    others = [name for name in unpaired if name not in plumes]
    for judge, members in (_alone, others), (_held_or_warned, plumes):
        if members:
            yield "", False
            yield judge(new, members)


def _held_or_warned(run: Run, names: list[str]) -> tuple[str, bool]:
    """For problems whose ground the model does not contain. A curve holds no true switch."""
    excused = {
        n: {key: [h or run[n]["warned"] for h in run[n][key]] for key in INTERVALS} for n in names
    }
    shares = [[_coverage(each, names, key) for key in INTERVALS] for each in (run, excused)]
    held = ", ".join(f"{key} {a:.0%} ({b:.0%})" for key, a, b in zip(INTERVALS, *shares))
    warned, silent = (sum(run[name][key] for name in names) for key in ("warned", "silent"))
    text = f"plumes, {len(names)}: warned {warned}, silent {silent}; hold (or warned): {held}"
    return text, min(shares[1]) < _IN_UNEVEN_GROUND


def _alone(run: Run, names: list[str]) -> tuple[str, bool]:
    """Problems that the earlier run did not have."""
    shares = [_coverage(run, names, key) for key in INTERVALS]
    counts, silent = (sum(run[name][key] for name in names) for key in ("count", "silent"))
    held = ", ".join(f"{key} {share:.0%}" for key, share in zip(INTERVALS, shares))
    text = f"unpaired, {len(names)}: counts right {counts}, silent {silent}; intervals hold: {held}"
    is_off = not all(_COVERAGE[0] <= share <= _COVERAGE[1] for share in shares)
    return text, is_off or silent > _SILENT * len(names)


def bounds(values: np.ndarray, statistic: Callable[..., np.ndarray]) -> tuple[float, float, float]:
    """The statistic, and the central 95% of its values over resampled problems."""
    rows = np.random.default_rng(0).integers(len(values), size=(_RESAMPLES, len(values)))
    low, high = np.quantile(statistic(values[rows], axis=1), [0.025, 0.975])
    return float(statistic(values)), float(low), float(high)


def _compared(family: str, old: list[Score], new: list[Score]) -> tuple[str, bool]:
    both = lambda key: np.array([[score[key] for score in run] for run in (old, new)], dtype=float)
    errors, counts, silent, seconds = both("error"), both("count"), both("silent"), both("seconds")
    ratio = bounds((errors[1] + 1e-9) / (errors[0] + 1e-9), np.median)
    slowness = seconds[1].sum() / seconds[0].sum()
    is_worse = (
        ratio[1] > _WORSE
        or bounds(counts[1] - counts[0], np.mean)[2] < 0
        or bounds(silent[1] - silent[0], np.mean)[1] > 0
        or (family == "all" and slowness > _SLOWER)
    )
    totals = (
        "{:.0f} → {:.0f}".format(*each.sum(axis=1)) for each in (counts, silent, both("warned"))
    )
    return _row(
        family,
        str(len(new)),
        "{:.2g} → {:.2g}".format(*np.median(errors, axis=1)),
        "{:.2f} [{:.2f}, {:.2f}]".format(*ratio),
        *totals,
        f"× {slowness:.2f}",
    ), bool(is_worse)


def _coverage(run: Run, names: list[str], key: str) -> float:
    """Each problem has one vote, however many switches it has."""
    shares = [np.mean(run[name][key]) for name in names if run[name][key]]
    return float(np.mean(shares)) if shares else np.nan


def _row(*cells: str) -> str:
    return "".join(map(str.ljust, cells, (23, 5, 18, 20, 14, 10, 12, 8))).rstrip()
