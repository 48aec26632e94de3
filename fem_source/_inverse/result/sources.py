"""The result of a recovery of several sources."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from fem_source._base.types import Array, PathLike
from fem_source._forward.readings import Readings
from fem_source._forward.sources import terms
from fem_source._geometry.domain import Domain
from fem_source._inverse.data.noise import Noise
from fem_source._inverse.result.draws import Alternative, Draws
from fem_source._inverse.result.fitted_rig import FittedRig
from fem_source._inverse.result.reconstruction import Reconstruction, body_of, true_total
from fem_source._inverse.result.result import total
from fem_source._inverse.result.text import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sources(Sequence[Reconstruction]):
    """A `Reconstruction` for each source, by its position or its name. Print it for a summary.

    The `fit`, `warnings`, `rig` and `alternatives` belong to all of them together, and the `draws`
    are of their total.
    """

    def __init__(self, sources: tuple[Reconstruction, ...], whole: Reconstruction) -> None:
        self._sources, self._whole = sources, whole
        self.method: str = whole.method
        self.data: Readings = whole.data
        self.fit: Readings = whole.fit
        self.found: bool = whole.found
        self.unexplained: bool = whole.unexplained
        self.converged: bool = whole.converged
        self.warnings: tuple[str, ...] = whole.warnings
        self.noise: Noise | None = whole.noise
        self.misfit: float | None = whole.misfit
        self.rig: FittedRig | None = whole.rig
        self.draws: Draws | None = whole.draws
        self.alternatives: tuple[Alternative, ...] = whole.alternatives
        self.out_of_sight: str | None = whole.out_of_sight
        self.domain: Domain = whole.domain

    @property
    def names(self) -> list[str]:
        return [str(source.name) for source in self._sources]

    @property
    def energy(self) -> float:
        """Of all the sources, over the record."""
        return float(sum(source.energy for source in self._sources))

    @property
    def mass(self) -> float:
        """The same as `energy`: what was released of a solute."""
        return self.energy

    def power(self, t: ArrayLike) -> Array:
        """The total of all the sources, at the times `t`."""
        return sum((source.power(t) for source in self._sources), np.zeros(np.shape(t)))

    def __len__(self) -> int:
        return len(self._sources)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._sources[key]
        if key not in self.names:
            raise KeyError(
                f"There is no source {key!r}. There are: {', '.join(self.names) or 'none'}."
            )
        return self._sources[self.names.index(key)]

    def __contains__(self, key: object) -> bool:
        return key in self.names or key in self._sources

    def errors(self, p: Any, q: Any) -> dict[str, float]:
        """Against lists of true `p` and `q`: known places in their order, or else `Spot`s.

        "energy_error" is the worst source's, over the largest true energy. For spots, "miss" is the
        farthest that a true one lies from the recovered one that it is paired with.
        """
        end, space = self.data.times[-1:], body_of(self._whole).space
        truth = [] if isinstance(p, list | tuple) and not p else terms(p, q, end)
        owners = [*self, *[self._whole] * len(truth)]
        true = np.array(
            [true_total(s, part) * total(r, end[0]) for s, (part, r) in zip(owners, truth)]
        )
        ours, misses = np.array([source.energy for source in self]), {}
        rows = columns = np.arange(min(len(true), len(ours)))
        if self.method == "spots":
            centres = np.reshape([part.centre for part, _ in truth], (-1, 1, space.dimension))
            gaps = np.linalg.norm(
                centres - np.reshape([s.peak for s in self], (-1, space.dimension)), axis=2
            )
            rows, columns = linear_sum_assignment(gaps)
            misses["miss"] = float(gaps[rows, columns].max()) if len(rows) else np.nan
        wrong = [*true[rows] - ours[columns], *np.delete(true, rows), *np.delete(ours, columns)]
        largest = abs(true).max(initial=0) or np.nan
        return {**misses, "energy_error": float(np.abs(wrong).max(initial=0) / largest)}

    def plot(self, path: PathLike | None = None, *, p: Any = None, q: Any = None) -> "Figure":
        """Draw them, with lists of any true `p` and `q`; save the figure if given a `path`."""
        from fem_source._plots.sources import sources

        return sources(self, path, p, q)

    def save(self, folder: PathLike) -> None:
        """Write a folder that `load_result` reads back, replacing an earlier result in it."""
        from fem_source._files.results.saving import save_result

        save_result(self, folder)

    def report(self, path: PathLike) -> None:
        """Write all of this at `path`, as one HTML page that needs no other file."""
        from fem_source._files.results.report import write_report

        write_report(self, path)

    def _repr_html_(self) -> str:
        from fem_source._files.results.report import short_form

        return short_form(self)

    def __repr__(self) -> str:
        return describe(self._whole, self._sources, body_of(self._whole).space)


def whole_of(sources: Sources) -> Reconstruction:
    """What they share, as a result whose own source is zero."""
    return sources._whole  # noqa: SLF001


def parts_of(found: Reconstruction | Sources) -> tuple[Reconstruction, list[Reconstruction] | None]:
    """What is shared, and the sources if there may be several."""
    return (whole_of(found), list(found)) if isinstance(found, Sources) else (found, None)
