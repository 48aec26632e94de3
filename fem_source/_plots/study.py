"""The figure of a study."""

import numpy as np
from matplotlib.figure import Figure

from fem_source._base.types import PathLike
from fem_source._inverse.study import Study
from fem_source._plots import common

_ERRORS = {
    "p_error": "error of p",
    "q_relative": "relative error of q",
    "miss": "worst miss of a spot",
    "energy_error": "worst error of an energy",
}
_OTHERS = {"energy": "energy", "misfit": "misfit over noise"}


def study(shown: Study, path: PathLike | None, by: str | None, hue: str | None) -> Figure:
    table = shown.table
    for label in by, hue:
        if label is not None and label not in table:
            raise ValueError(f"The study has no column {label!r}. It has {list(table)}.")
    if len(shown.failures) == len(table):
        raise ValueError("Every case failed, so there is nothing to draw. See study.failures.")
    by = by or next(iter(shown.cases[0].labels), None)
    slots, ticks = (table[by].astype(str) if by else table.index + 1).factorize(
        use_na_sentinel=False
    )
    series, names = (
        table[hue].astype(str).factorize(use_na_sentinel=False) if hue else (0 * slots, [""])
    )
    titles = {name: title for name, title in {**_ERRORS, **_OTHERS}.items() if name in table}
    figure = common.new_figure(10, 4, path)
    for axes, (column, title) in zip(figure.subplots(1, 2), titles.items()):
        values = table[column].to_numpy(float, na_value=np.nan)
        for k, name in enumerate(names):
            rows = (series == k) & np.isfinite(values)
            x = slots + 0.6 * ((k + 0.5) / len(names) - 0.5)
            axes.plot(
                x[rows], values[rows], ".", color=f"C{k}", alpha=0.4, label=common.literal(name)
            )
            medians = [np.median(values[rows & (x == at)]) for at in np.unique(x[rows])]
            axes.plot(
                np.unique(x[rows]), medians, "_", color=f"C{k}", markersize=16, markeredgewidth=2
            )
        every = 1 + len(ticks) // 12
        axes.set_xticks(range(0, len(ticks), every), map(common.literal, ticks[::every]))
        axes.set(xlabel=common.literal(by or "case"), ylabel=title, xlim=(-0.5, len(ticks) - 0.5))
        if column in _ERRORS and (values > 0).any():
            axes.set_yscale("log")
    if hue:
        axes.legend(title=common.literal(hue), frameon=False)
    figure.suptitle(f"{len(table)} cases, {len(shown.failures)} failed; bars mark medians", size=11)
    return common.finish(figure, path)
