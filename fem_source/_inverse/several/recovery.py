"""What the recoveries of several sources share: from a settled fit to each one's result."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._forward.space import Field
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.recovery import Recovery, Solved
from fem_source._inverse.result.intervals import Draws, summarised
from fem_source._inverse.result.reconstruction import Reconstruction, on_mesh
from fem_source._inverse.result.result import Result, nothing_found, total
from fem_source._inverse.result.sources import Sources
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.several import moves
from fem_source._inverse.several.places import Places
from fem_source._inverse.several.settle import settled

Found = list[tuple[Result, Any]]  # each source's result, and what `on_mesh` needs for its p


@dataclass(frozen=True, eq=False)
class SeveralRecovery(Recovery):
    rig: RigState
    places: Places
    method = ""

    @abstractmethod
    def sources(self, fit: Fit) -> tuple[Found, list[str]]:
        """With any doubts about them."""

    @abstractmethod
    def on_mesh(self, result: Result, p: Any, physics: Physics) -> Reconstruction: ...

    @single_threaded()
    def solve(self) -> Solved:
        found = settled(self.record, self.rig, self.places, self.options)
        fit, whole = (
            found.fit,
            nothing_found(self.method, self.data, self.background, self.rig.alpha),
        )
        if not moves.real(fit):
            return Solved((whole, self.sources(fit)[0]))
        sources, messages = self.sources(fit)
        results = [result for result, _ in sources if result.found]
        messages = [*(m for r in results for m in r.warnings), *found.warnings, *messages]
        first = results[0]
        assert first.rig is not None
        rig = replace(first.rig, if_ordinary=self._if_ordinary(found.on_ordinary_rig))
        names = "fit", "noise", "misfit", "converged"
        shared = {name: getattr(first, name) for name in names}
        shared.update(warnings=tuple(dict.fromkeys(messages)))
        whole = replace(whole, found=True, rig=rig, **shared)
        sources = [(replace(result, **shared), p) for result, p in sources]
        is_far = (
            fit.rig.is_beyond_reach and not fit.record.is_trusted
        )  # else the tables' errors matter little
        return Solved((whole, sources), far_errors=fit.rig.errors if is_far else None)

    def summarised(self, fit: Fit, best: Fit, changes: Array, integral: float) -> Result:
        """Of the source in focus, from changes of all the parameters about `fit`."""
        local, ones = fit.linearised, np.ones(len(changes))
        errors = fit.rig.errors_at(fit.rig.vector + changes[:, local.of_rig])
        histories = fit.histories(changes[:, local.split :])
        draws = Draws(histories, errors, ones, integral * ones, integral)
        return summarised(self.method, self.data, self.background, fit, best, draws, [])

    def with_p(self, result: tuple[Result, Found], p: Any, physics: Physics) -> Sources:
        (whole, found), space = result, physics.space
        sources = tuple(self.on_mesh(*each, physics) for each in found)
        return Sources(sources, on_mesh(whole, physics, p=Field(space, np.zeros(space.size))))

    def _if_ordinary(self, fit: Fit | None) -> dict[str, float]:
        """The total energy on an ordinary rig, to first order."""
        if fit is None or not moves.real(fit):
            return {}
        local, end, energy = fit.linearised, self.data.times[-1], 0.0
        slope = np.zeros(len(local.descent))
        for k, source in enumerate(fit.sources):
            weight = self.integral(source.p)
            energy += weight * (here := total(source.q.ramps, end))
            steps = 1e-3 * np.sqrt(np.diag(local.covariance)[local.of_q[k]]) + 1e-300
            moved = source.q.vector + (local.all_directions[k] * steps).T
            totals = np.array([total(source.q.at(vector).ramps, end) for vector in moved])
            slope[local.of_q[k]] = weight * (totals - here) / steps
        reach = 2 * float(np.sqrt(slope @ local.covariance @ slope))
        return {"energy": energy, "energy_low": energy - reach, "energy_high": energy + reach}

    def integral(self, p: Any) -> float:
        """∫ p, for a source of the fit."""
        return 1.0
