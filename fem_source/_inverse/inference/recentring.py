"""When a fit leaves the rig's tables, they are made again about it, for another pass of the search.

That is Gauss-Newton's method on the body's values, with a search for each step. The stages of a
search are the stretches of the record, and then its end. Each pass must get further than the last,
since a short stretch knows less than a longer one, and would only undo its step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.inference.carrying import can_be_carried
from fem_source._inverse.inference.climb import NEAR, logger
from fem_source._inverse.inference.moves.restarts import could_be_ideal
from fem_source._inverse.inference.moves.steps import is_plain
from fem_source._inverse.inference.rivals import Rival
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.rig.tolerances import OF_BODY

_WELL_BEYOND = 1.3  # times the tables' reach: a first fit that goes so far is not worth finishing
_SURE, _VERY_SURE = 2, 8  # deviations; a first fit knows nothing yet of the model's errors
_CLOSE = 3  # times the scatter between neighbouring readings
_END = 1_000_000  # the stage
_AT_THE_END = 2  # passes that may end there and still ask for another


@dataclass(frozen=True, eq=False)
class Pass:
    """How a search is to start."""

    errors: Array | None = None  # about which to make the tables; by default the prior's mean
    stage: int = 0  # the first at which it may stop for their sake
    is_wary: bool = False  # whether the rig's priors have no heavy tails
    is_cut: bool = False  # whether the rig keeps its stated values
    found: Sequence[Rival] = ()  # on the last tables, best first; else it reads the record anew

    def on_the_way(self, fit: Fit, stage: int) -> "Pass | None":
        """The next, if any. The sensors' errors may only make up for the tables', so they stay.

        In a flow, more dispersion may stand in for steps that a short stretch does not show yet.
        """
        if fit.record.has_flow and not fit.likelihood.noise.is_learnt_in_full:
            return None
        expansion = fit.rig.expansion
        change = (fit.rig.errors - expansion.made_at) * fit.rig.prior.of_kind(*OF_BODY)
        is_far = stage >= self.stage and abs(expansion.strains @ change).max() > _WELL_BEYOND
        if is_far and _is_sound(fit) and is_beyond_reach(fit, _WELL_BEYOND, _VERY_SURE):
            logger.debug("the rig has left its tables, by t = %g: %s", fit.record.end, change)
            return replace(self, errors=expansion.made_at + change, stage=stage + 1)
        return None

    def at_the_end(self, fit: Fit, near: Sequence[Rival]) -> "Pass | None":
        """No sooner: about new tables a rig no longer looks strained, and the far moves would not
        seek what it may stand in for.
        """
        rig, last = fit.rig, _END + _AT_THE_END
        if self.is_cut or self.stage >= last:
            return None
        strains = rig.expansion.strains @ (rig.errors - rig.prior.mean)
        if self.errors is not None and abs(strains).max() < 1 and could_be_ideal(fit):
            logger.debug("the rig is back within its first tables, where it may also be ideal")
            errors, stage = None, last
        elif is_beyond_reach(fit):
            logger.debug("the rig has left its tables: %s", rig.errors)
            errors, stage = rig.errors, max(self.stage, _END) + 1
        else:
            return None
        others = [rival for rival in near if can_be_carried(rival.light)]
        found = [Rival.of(fit), *others] if can_be_carried(fit) else []
        return replace(self, errors=errors, stage=stage, found=found)

    def confirms(self, fit: Fit) -> bool:
        """Whether the last tables gave this fit too. Then the far moves need no second try."""
        return any(
            last.light.state.structure == fit.state.structure
            and abs(last.evidence - fit.evidence) < NEAR
            for last in self.found
        )


def _is_sound(fit: Fit) -> bool:
    """Whether it follows the readings with a plain history, and so does not just lack a step."""
    record = fit.record
    noise = np.median(fit.likelihood.deviations, axis=1)
    is_close = np.median(noise / np.maximum(record.scatter, record.floor[:, 0])) < _CLOSE
    return bool(is_close and is_plain(fit))


def is_beyond_reach(fit: Fit, reach: float = 1, deviations: float = _SURE) -> bool:
    """Whether the data have moved the rig further than its tables hold. A value that they hardly
    fix does little to the readings, and so does the tables' error in it.
    """
    rig = fit.rig
    root = rig.expansion.strains @ rig.prior.root @ fit.local.root[fit.state.normals_block]
    least = np.maximum(reach, deviations * np.linalg.norm(root, axis=1))
    return bool(fit.sources) and bool((abs(rig.strains) > least).any())
