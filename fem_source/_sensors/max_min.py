"""The layout whose least visibility is greatest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._sensors.candidates import packed
from fem_source._sensors.visibility import LeastVisibility

_COARSE = 500  # candidates, in the global stage
_STARTS = 40


@dataclass(frozen=True, eq=False)
class MaxMin:
    criterion: LeastVisibility
    points: Array  # the candidates, with neighbours close in their order
    rows: Array
    installed: Array  # the information of the sensors that are already there
    spacing: float

    def best(self, count: int) -> Array:
        """Indices of the chosen candidates: a global search on a subset, then a local one."""
        random = np.random.default_rng(0)
        if count == 2:
            layouts = self._best_pairs()
        else:
            starts = [self._start(count, random) for _ in range(_STARTS)]
            layouts = [self._exchange(start) for start in starts if len(start) == count]
        layouts = [self._coarse[layout] for layout in layouts]
        layouts = layouts or [packed(self.points, count, self.spacing)]
        layouts.sort(key=lambda layout: -self.score(layout))
        polished = [self._polish(layout, random) for layout in layouts[: _STARTS // 3]]
        return np.sort(max(polished, key=self.score))

    def score(self, layout: Array) -> float:
        return float(self._scores(layout[None])[0])

    @cached_property
    def _coarse(self) -> Array:
        return np.unique(np.linspace(0, len(self.points) - 1, _COARSE).astype(int))

    @cached_property
    def _information(self) -> Array:
        return self.criterion.information(self.rows[self._coarse])

    @cached_property
    def _crowded(self) -> Array:
        points = self.points[self._coarse]
        return np.linalg.norm(points[:, None] - points, axis=2) < self.spacing

    def _with(self, others: Array) -> Array:
        """The score of each coarse candidate joined to the others."""
        known = self.installed + self._information[others].sum(axis=0)
        scores = self.criterion.score(known + self._information)
        return np.where(self._crowded[others].any(axis=0), -np.inf, scores)

    def _best_pairs(self) -> list[Array]:
        table = np.array([self._with(np.array([i])) for i in range(len(self._coarse))])
        pairs: list[Array] = []
        while len(pairs) < _STARTS and np.isfinite(table.max()):
            i, j = np.unravel_index(table.argmax(), table.shape)
            pairs.append(np.array([i, j]))
            near_i, near_j = (slice(max(k - 2, 0), k + 3) for k in (i, j))
            table[near_i, near_j] = table[near_j, near_i] = -np.inf
        return pairs

    def _start(self, count: int, random: np.random.Generator) -> Array:
        layout: list[int] = []
        while len(layout) < count and (free := ~self._crowded[layout].any(axis=0)).any():
            layout.append(int(random.choice(np.flatnonzero(free))))
        return np.array(layout)

    def _exchange(self, layout: Array) -> Array:
        """Move one sensor at a time to its best place."""
        for _ in range(12):
            before = layout.copy()
            for k in range(len(layout)):
                layout[k] = self._with(np.delete(layout, k)).argmax()
            if (layout == before).all():
                break
        return layout

    def _polish(self, layout: Array, random: np.random.Generator) -> Array:
        """Move all at once: a max-min has ridges on which no single move gains."""
        stride = len(self.points) / len(self._coarse)
        for reach in np.geomspace(1.5 * stride + 1, 1, 8):
            moves = random.normal(0, reach / 2, (_COARSE // 4, len(layout)))
            trials = np.vstack([layout, layout + moves.round().astype(int)]) % len(self.points)
            layout = trials[self._scores(trials).argmax()]
        return layout

    def _scores(self, layouts: Array) -> Array:
        used, which = np.unique(layouts, return_inverse=True)
        information = self.criterion.information(self.rows[used])[which.reshape(layouts.shape)]
        points = self.points[layouts]
        close = np.linalg.norm(points[:, :, None] - points[:, None], axis=3) < self.spacing
        scores = self.criterion.score(self.installed + information.sum(axis=1))
        return np.where(close.sum(axis=(1, 2)) > layouts.shape[1], -np.inf, scores)
