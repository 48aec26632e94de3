"""Narrow a rig's tolerances with a run whose source is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.threads import single_threaded
from fem_source._base.trust import warn
from fem_source._forward.model import Model, physics_of
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.sources import terms
from fem_source._inverse.fit.draws import inflation
from fem_source._inverse.fit.fit import Fit, Source
from fem_source._inverse.fit.parts import KnownP, KnownQ
from fem_source._inverse.history.evidence import evidence
from fem_source._inverse.history.settle import without_faults
from fem_source._inverse.history.step_search import search
from fem_source._inverse.record.screening import require
from fem_source._inverse.recovery import Options, Recovery, Request, Solved
from fem_source._inverse.result import doubts
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.rig.tolerances import Calibration, Tolerances, calibrated


def calibrate(
    model: Model,
    data: Readings,
    p: Any,
    q: Any,
    tolerances: Tolerances | None = None,
    *,
    progress: bool = False,
) -> Tolerances:
    """Narrower and recentred `Tolerances`, from a run with the known source p(x) q(t).

    Args:
        model: the body, as a `HeatModel` or `DiscModel`.
        data: the readings, with time zero before the source starts.
        p: the source's place, as in `HeatModel.measure`.
        q: its history. The product must be the true power density, since its error would pass into
            the gains.
        tolerances: what may be off; by default as on an ordinary rig.
        progress: show the stage of the work on standard error.

    Returns:
        Tolerances for later recoveries with the same sensors. Offsets are not carried over.
    """
    physics, data = physics_of(model), require(data)
    options = Options.of(physics, data, tolerances)
    if not options.prior.unknowns:
        raise ValueError(
            "These tolerances leave nothing to calibrate. Say what may be off, as in "
            "Tolerances(gain=0.03, conductivity=0.1)."
        )
    sources = terms(p, q, data.times)
    make = lambda *given: _Calibrating.of(*given, sources)  # type: ignore[call-arg]
    found, messages = Request(physics, data, options, make, progress).run()
    for message in messages:
        warn(message)
    return found


@dataclass(frozen=True, eq=False)
class _Calibrating(Recovery):
    rig: RigState
    sources: list[tuple[KnownP, KnownQ]]

    @classmethod
    def of(
        cls, physics: Physics, data: Readings, options: Options, sources: list[Any]
    ) -> "_Calibrating":
        variations = options.variations(physics, data)
        known = [(KnownP(variations.of_source(p)), KnownQ(q)) for p, q in sources]
        error = physics.error(layout_of(data), data.times[data.times > 0], sources[0][0])
        return cls(data, variations.background, options, error, variations.rig, known)

    @single_threaded()
    def solve(self) -> Solved:
        fit = self._fitted(self.rig)
        if fit.rig.is_strained:
            fit = min(fit, self._fitted(self.rig.with_discrepancy(fit.record)), key=evidence)
        rig, local = fit.rig, fit.linearised
        widening = np.mean(inflation(fit, 1000, np.random.default_rng(0)) ** 2)
        covariance = widening * rig.prior.root @ local.covariance @ rig.prior.root.T
        found = Calibration(self.data.instruments, rig.prior.unknowns, rig.errors, covariance)
        messages = [*doubts.of_data(self.data, fit), *doubts.of_fit(fit)]
        return Solved(
            (calibrated(found), messages), far_errors=rig.errors if rig.is_beyond_reach else None
        )

    def _fitted(self, rig: RigState) -> Fit:
        record = self.record
        fit = Fit(record, rig, tuple(Source.of(p, q, rig, record) for p, q in self.sources))
        if not fit.predicted.any() and not record.known.any():
            raise ValueError("The known source is zero throughout the record. Check its units.")
        return without_faults(search(fit.refined(), final=False))

    def with_p(self, result: Any, p: Any, physics: Physics) -> Any:
        return result
