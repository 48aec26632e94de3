"""Narrow a rig's tolerances with a run whose source is known."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from fem_source._base.threads import single_threaded
from fem_source._base.trust import warn
from fem_source._forward.area import Area
from fem_source._forward.history import Ramps
from fem_source._forward.model import Model
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.scale import unit_doubts
from fem_source._forward.sources import Inlet, terms
from fem_source._inverse.data.record import Record
from fem_source._inverse.inference.draws import TEMPERATURE
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.inference.recentring import Pass
from fem_source._inverse.inference.search import search
from fem_source._inverse.inference.trends import Trends
from fem_source._inverse.model.histories import GivenHistory
from fem_source._inverse.model.places import GivenPlace
from fem_source._inverse.model.state import Source, State
from fem_source._inverse.report import diagnostics
from fem_source._inverse.report.findings import of_disturbances
from fem_source._inverse.request import Reduction, Request, Solved
from fem_source._inverse.rig.responses import BROAD
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.rig.tolerances import (
    RESPONSE,
    Calibration,
    Tolerances,
    Unknown,
    calibrated,
)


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
    reduction = Reduction.of(
        model, data, tolerances, places=p if isinstance(p, list | tuple) else [p]
    )
    if not reduction.prior.unknowns:
        raise ValueError(
            "These tolerances leave nothing to calibrate. Say what may be off, as in "
            "Tolerances(gain=0.03, conductivity=0.1)."
        )
    for message in unit_doubts(reduction.physics, layout_of(data), data.times[-1]):
        warn(message)
    sources = terms(p, q, data.times)
    # What flows in follows the flow, as a wall's temperature does, so it acts among the drives.
    reduction = replace(reduction, besides=tuple(s for s in sources if isinstance(s[0], Inlet)))
    sources = [(p, q.scaled(1 - isinstance(p, Inlet))) for p, q in sources]
    request = Request(reduction, partial(_KnownRun.of, sources=sources))
    return request.run(progress).tolerances


@dataclass(frozen=True, eq=False)
class _Calibrated:
    tolerances: Tolerances
    warnings: tuple[str, ...]

    def on_mesh(self, physics: Physics, area: Area) -> "_Calibrated":
        return self


@dataclass(frozen=True, eq=False)
class _KnownRun:
    """The recoveries' posterior and search, with no source left to seek."""

    data: Readings
    record: Record
    rig: RigState
    given: tuple[Source, ...]

    @classmethod
    def of(cls, reduction: Reduction, sources: list[tuple[Any, Ramps]]) -> "_KnownRun":
        variations, data = reduction.variations(), reduction.data
        record = Record.of(data, variations.background, reduction.mesh_error(sources[0][0]))
        given = tuple(
            Source.of(GivenPlace(variations.of_source(p)), GivenHistory(q, data.times[-1]))
            for p, q in sources
        )
        if not State(record, variations.rig, given).predicted.any() and not record.known.any():
            raise ValueError("The known source is zero throughout the record. Check its units.")
        return cls(data, record, variations.rig, given)

    @single_threaded()
    def solve(self, this: Pass | None = None) -> Solved:
        modes = search(
            self.record, self.rig, Hypotheses(given=self.given, most=0), None, this or Pass()
        )
        if isinstance(modes, Pass):
            return Solved(next_pass=modes)
        fit, rig = modes.best, modes.best.rig
        unknowns, mean, root = rig.prior.unknowns, rig.errors, rig.prior.root
        if (errors := rig.responses) is not None:  # later recoveries should know of them
            labels, scales = rig.expansion.labels, errors.scales.tolist()
            unknowns += tuple(Unknown(RESPONSE, label, tau) for label in labels for tau in scales)
            mixing = errors.mixing[np.arange(errors.values.size) % errors.values.shape[1] >= BROAD]
            mean = np.append(mean, mixing @ errors.values.ravel())
            root = block_diag(root, mixing * errors.sizes.ravel())
        root = TEMPERATURE**0.5 * root @ fit.local.root[fit.state.rig_block]
        found = Calibration(self.data.instruments, unknowns, mean, root @ root.T)
        doubts = diagnostics.of_fit(modes, Trends(fit), self.data, seeks_one_p=False)
        warnings = *doubts, *(each.text for each in of_disturbances(fit) if each.contradicts)
        return Solved(_Calibrated(calibrated(found), warnings))
