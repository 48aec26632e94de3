"""Recover the history of each of several known p."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.coefficients import by_region
from fem_source._forward.load import load
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._inverse.fit.draws import laplace_changes
from fem_source._inverse.fit.fit import Fit, Source
from fem_source._inverse.fit.parts import KnownP
from fem_source._inverse.history.steps import StepQ
from fem_source._inverse.known.recovery import shown, with_known
from fem_source._inverse.recovery import Options
from fem_source._inverse.result.reconstruction import Reconstruction
from fem_source._inverse.result.result import Result, nothing_found, with_details
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.several import moves
from fem_source._inverse.several.places import Places
from fem_source._inverse.several.recovery import Found, SeveralRecovery

_SAME = 1e-6  # one less the cosine between two loads, under which they are one source
_SEPARATE = 12  # in χ²: the least that it must cost to give one source's history to another


class Components(Places):
    def __init__(self, known: list[KnownP], nonnegative: bool) -> None:
        self.known, self.most, self.nonnegative = known, len(known), nonnegative
        self.kernels = np.repeat(np.eye(len(known))[:, None], known[0].table.shape[1], axis=1)

    def basis(self, rig: RigState) -> Array:
        return np.stack([rig.applied(p.table) for p in self.known], axis=-1)

    def source(self, index: int) -> KnownP:
        return self.known[index]

    def ranked(self, gains: Array, fit: Fit) -> Iterator[int]:
        return (int(i) for i in np.argsort(-gains) if self.slot(fit, i) is None)

    def slot(self, fit: Fit, index: int) -> int | None:
        """Which of the fit's sources is this component, if it is on at all."""
        return next((k for k, s in enumerate(fit.sources) if s.p is self.known[index]), None)


@dataclass(frozen=True, eq=False)
class HistoriesRecovery(SeveralRecovery):
    places: Components
    names: list[str]
    shapes: list[Any]  # each p, as the result shows it
    integrals: list[float]
    method = "histories"

    @classmethod
    def of(
        cls, physics: Physics, data: Readings, options: Options, sources: Mapping[Any, Any]
    ) -> "HistoriesRecovery":
        space, names = physics.space, list(map(str, sources))
        region = lambda tag: by_region(space.domain, {tag: 1, None: 0})
        given = [region(p) if isinstance(p, str) else p for p in sources.values()]
        loads = [load(space, p) for p in given]
        _require_distinct(names, loads)
        variations = options.variations(physics, data)
        # One model at a time, since the variants of a large one do not stay in memory.
        tables = variations.tabulate(lambda v: np.stack([v.of_source(p) for p in given], axis=-1))
        known = [KnownP(table.copy()) for table in np.moveaxis(tables, -1, 0)]
        error = physics.error(layout_of(data), data.times[data.times > 0], given)
        shapes, integrals = [shown(p, space) for p in given], [float(v.sum()) for v in loads]
        places = Components(known, options.nonnegative)
        shared = data, variations.background, options, error, variations.rig
        return cls(*shared, places, names, shapes, integrals)

    def sources(self, fit: Fit) -> tuple[Found, list[str]]:
        # A level that rests on its bound is uncertain too, so the draws are made without bounds.
        unbounded = lambda q: replace(q, nonnegative=False) if q.nonnegative else q
        sources = tuple(Source(s.p, unbounded(s.q), s.relaxed) for s in fit.sources)
        free = Fit(fit.record, fit.rig, sources).marked(fit.converged)
        changes, found = laplace_changes(free, np.random.default_rng(0)), []
        for index, (name, integral) in enumerate(zip(self.names, self.integrals)):
            if (k := self.places.slot(fit, index)) is None:
                result = self._idle(free, index)
            else:
                own = changes[:, free.order_when_focused(k)]
                result = self.summarised(free.focused(k), fit.focused(k), own, integral)
            found.append((replace(result, name=name), index))
        return found, self._inseparable(free)

    def on_mesh(self, result: Result, p: int, physics: Physics) -> Reconstruction:
        return with_known(result, physics, self.shapes[p], self.integrals[p])

    def integral(self, p: Any) -> float:
        return self.integrals[self.places.known.index(p)]

    def _idle(self, fit: Fit, index: int) -> Result:
        """Its interval is for the energy of a steady power that could have gone unseen."""
        record, end = fit.record, self.data.times[-1]
        q = StepQ(np.zeros(1), np.zeros(1), True, end, end)
        trial = Fit.of(record, fit.rig, self.places.known[index], q, moves.real(fit))
        local = trial.linearised
        reach = abs((local.covariance @ local.descent)[-1]) + 2 * np.sqrt(local.covariance[-1, -1])
        reach *= end * abs(self.integrals[index])
        result = nothing_found(self.method, self.data, self.background, fit.rig.alpha)
        bounds = np.array([0 if self.options.nonnegative else -reach, reach])
        return with_details(replace(result, energy_interval=bounds), integral=self.integrals[index])

    def _inseparable(self, fit: Fit) -> list[str]:
        """Pairs for which the history of one fits nearly as well on the other."""
        pairs, basis, local = set(), self.places.basis(fit.rig), fit.linearised
        for k, source in enumerate(moves.real(fit)):
            index, free = self.places.known.index(source.p), np.zeros(len(local.descent), bool)  # type: ignore[arg-type]
            free[local.of_rig] = True
            free[local.of_q[k]] = local.all_directions[k][~source.q.heights].any(axis=0)
            columns = fit.record.whiten(source.relaxed @ basis)[..., None]
            target = columns[:, :, index, 0]
            gains = self.places.gains(columns, target, moves.taken(fit, free))[0][:, 0]
            close = np.flatnonzero(gains > gains[index] - _SEPARATE).tolist()
            pairs |= {(min(index, i), max(index, i)) for i in close if i != index}
        return [
            f"The sensors cannot separate {self.names[i]} from {self.names[j]}: what is given to "
            "one may be the other's. Put a sensor near one of them."
            for i, j in sorted(pairs)
        ]


def _require_distinct(names: list[str], loads: list[Array]) -> None:
    for name, vector in zip(names, loads):
        if not vector.any():
            raise ValueError(f"The source {name} is zero throughout the domain. Check its units.")
    for (first, a), (second, b) in combinations(zip(names, loads), 2):
        if abs(a @ b) > (1 - _SAME) * np.linalg.norm(a) * np.linalg.norm(b):
            raise ValueError(
                f"The sources {first} and {second} are the same, so no data could share the power "
                "between them. Keep one."
            )
