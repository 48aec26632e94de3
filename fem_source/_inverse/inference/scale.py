"""The direction that no record determines: one factor on every material and wall.

Thermometers read the same if the power has that factor too. So along it the posterior is the
prior, whose heavy tails give it several modes: a wrong ratio of conductivity to capacity may be the
fault of either.
"""

from collections.abc import Iterator

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.inference.climb import Climb, move
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.rig.prior import RigPrior
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.rig.tolerances import OF_SCALE

_LOGS = np.linspace(-3, 3, 301)  # of the factor
_ANOTHER = 0.15  # a logarithm that leads to another mode


@move(patience=10)
def rescale_the_body(fit: Fit, climb: Climb) -> Iterator[Fit]:
    """To the best of those modes."""
    if _is_free(rig := fit.rig):
        log = _LOGS[_costs(rig.prior, rig.errors[None], 1).argmin()]
        if abs(log) > _ANOTHER:
            yield fit.with_rig(rig.shifted(log * rig.prior.of_kind(*OF_SCALE)))


def along_the_scale(
    rig: RigState, errors: Array, temperature: float, random: np.random.Generator
) -> tuple[Array, Array]:
    """Draws of the rig's errors after one exact Gibbs step, and the factor on each one's power."""
    if not _is_free(rig):
        return errors, np.ones(len(errors))
    costs = _costs(rig.prior, errors, temperature)
    totals = np.exp((costs.min(axis=1, keepdims=True) - costs) / 2).cumsum(axis=1)
    chosen = (totals < random.random((len(errors), 1)) * totals[:, -1:]).sum(axis=1)
    logs = _LOGS[chosen] + (_LOGS[1] - _LOGS[0]) * random.uniform(-0.5, 0.5, len(errors))
    return errors + np.outer(logs, rig.prior.of_kind(*OF_SCALE)), np.exp(logs)


def _is_free(rig: RigState) -> bool:
    """And has heavy tails. A flux sensor reads the power itself, and a known heater shows it."""
    is_fixed = rig.expansion.is_flux.any() or rig.has_a_known_heater
    return bool(np.isfinite(rig.prior.freedoms).any() and not is_fixed)


def _costs(prior: RigPrior, errors: Array, temperature: float) -> Array:
    """(rows of errors, factors). The temperature widens the prior as it does a Gaussian."""
    costs = np.zeros((len(errors), len(_LOGS)))
    for i in np.flatnonzero(prior.of_kind(*OF_SCALE)):
        squares = ((errors[:, [i]] + _LOGS) / prior.deviations[i]) ** 2 / temperature
        costs += (prior.freedoms[i] + 1) * np.log1p(squares / (prior.freedoms[i] + 1))
    return costs
