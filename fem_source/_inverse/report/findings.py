"""What a fit has learnt that the user did not state, in their terms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_source._base.numbers import with_interval
from fem_source._base.types import Array
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.priors import student
from fem_source._inverse.report.places import interval
from fem_source._inverse.result.result import Result
from fem_source._inverse.rig import tolerances as kinds
from fem_source._inverse.rig.disturbances import AirDrift, InitialState, VaryingLoss
from fem_source._inverse.rig.prior import GUESS, IDEAL, ORDINARY, RigPrior
from fem_source._inverse.rig.tolerances import Unknown

_FAR, _FAR_RATIO = 3, 0.25  # an error that is worth a word: in deviations, or as a log ratio
_NOTABLE = 0.03  # of a sensor's peak: a disturbance that is worth a warning
_BEARS = 0.25  # of all the values' hold on the scale: one that the power rests on
_ALLOWED = "The answer allows for that."


@dataclass(frozen=True)
class Finding:
    text: str
    contradicts: bool  # what the user stated, so that they should be warned


def of_values(fit: Fit, errors: Array, energies: Array) -> Iterator[Finding]:
    """`errors` are draws of the rig's, and `energies` those of the sources."""
    rig, prior = fit.rig, fit.rig.prior
    bearers = _bearers(fit, errors, energies)
    for i, unknown in enumerate(prior.unknowns if len(rig.normals) else ()):
        error, deviation = rig.errors[i] - prior.mean[i], prior.deviations[i]
        is_far = abs(error) > _FAR * deviation
        is_ratio = unknown.kind in kinds.OF_BODY and abs(error) > _FAR_RATIO
        is_guess = unknown.kind in kinds.OF_BODY and deviation >= GUESS
        is_told = is_far or is_ratio or is_guess or unknown.kind in kinds.OF_FLOW
        if unknown.kind == kinds.RESPONSE or not is_told:
            continue
        limits, proviso = interval(errors[:, i], rig.errors[i]), ""
        holds = lambda ends, i=i: bool(ends[0] <= prior.mean[i] <= ends[1])
        is_scaled = is_ratio and unknown.kind in kinds.OF_SCALE
        if holds(limits) and is_scaled and len(bearers) and bearers[0] != i:
            # The data fix only its ratio to the value that the scale rests on.
            ratios = errors[:, i] - errors[:, bearers[0]] + rig.errors[bearers[0]]
            if not holds(narrower := interval(ratios, rig.errors[i])):
                limits = narrower
                proviso = f", if the {_name(prior, prior.unknowns[bearers[0]])} is about as stated"
        value = with_interval(unknown.value(rig.errors[i]), unknown.value(limits))
        said = f"{_subject(prior, unknown)} is {value}"
        if not holds(limits):
            stated = float(f"{unknown.value(prior.mean[i]):.3g}")
            text = f"{said}, not {stated:.9g}{proviso}."
            is_wrong = is_far or (prior.kind == ORDINARY and unknown.kind not in kinds.OF_FLOW)
            yield Finding(f"{text} {_ALLOWED}" if is_wrong else text, is_wrong)
        elif is_guess:
            yield Finding(f"{said}.", False)


def of_disturbances(fit: Fit) -> Iterator[Finding]:
    record = fit.record
    if len(excess := initial_excess(fit)):
        worst = (abs(excess) / record.peaks).argmax()
        word = "warm" if excess[worst] * record.layout.signs[worst] > 0 else "cold"
        yield Finding(
            f"The part was {word} at the start: sensor {record.layout.labels[worst]} began "
            f"{abs(excess[worst]):.2g} away from rest. {_ALLOWED}",
            bool(abs(excess[worst]) > _NOTABLE * record.peaks[worst]),
        )
    if (limits := air_range(fit)) is not None:
        yield Finding(
            f"The air drifted, by {limits[0]:+.2g} to {limits[1]:+.2g} from its stated "
            f"temperature. {_ALLOWED}",
            _effect(fit, AirDrift.name) > _NOTABLE,
        )
    if share := _effect(fit, VaryingLoss.name):
        yield Finding(
            "The loss of heat varied during the run, as with a draught or with radiation. That "
            f"changed the readings by up to {max(share, 0.01):.0%}. {_ALLOWED}",
            share > _NOTABLE,
        )


def of_heaters(results: list[Result]) -> Iterator[Finding]:
    for result in results:
        if result.lag is not None and result.lag_interval is not None:
            whose = f"The power of {result.name}" if result.name else "The heater's power"
            yield Finding(
                f"{whose} follows its switches with a lag of "
                f"{with_interval(result.lag, result.lag_interval)}, or all the sensors lag by that "
                "much. The steps show when it was switched.",
                bool(result.lag_interval[0] > 0),
            )


def initial_excess(fit: Fit) -> Array:
    """What the initial state adds to each sensor's first reading; nothing, if there is none."""
    if InitialState.name not in fit.rig.present_disturbances:
        return np.zeros(0)
    return fit.state.from_disturbance(InitialState.name)[:, 0] * fit.record.present.any(axis=1)


def air_range(fit: Fit) -> tuple[float, float] | None:
    if not isinstance(air := fit.rig.present_disturbances.get(AirDrift.name), AirDrift):
        return None
    normals = fit.state.vector[fit.state.disturbance_blocks[air.name]]
    temperatures = air.temperatures(fit.record.times, normals)
    return float(temperatures.min()), float(temperatures.max())


def scale_rests_on(fit: Fit, errors: Array, energies: Array) -> str:
    """The stated values whose error passes straight into the power."""
    prior = fit.rig.prior
    if fit.record.layout.is_flux.any():
        return "the flux sensors' gains"
    if prior.kind == IDEAL or fit.rig.is_held:
        return "all the stated materials and walls"
    if fit.rig.has_a_known_heater:
        return "the power of the known heaters"
    if prior.exact:
        names = ["h" if kind == kinds.WALLS else kind for kind in prior.exact]
        return f"the stated {' and '.join(names)}, taken as exact"
    if not prior.is_independent:
        return "the calibration's known power"
    names = [_name(prior, prior.unknowns[i]) for i in _bearers(fit, errors, energies)]
    return f"the stated {', and the '.join(names)}"


def _effect(fit: Fit, name: str) -> float:
    """The most that a disturbance adds to a typical sensor, over its peak."""
    return fit.record.typical_share(abs(fit.state.from_disturbance(name)).max(axis=1))


def _bearers(fit: Fit, errors: Array, energies: Array) -> Array:
    """The indices of the values that hold the scale, the firmest first. The energy's derivative by
    a prior's mean is its covariance with that value, times the prior's precision.
    """
    rig, prior = fit.rig, fit.rig.prior
    if not prior.is_independent or prior.exact or rig.has_a_known_heater:
        return np.zeros(0, dtype=int)
    precisions = student(rig.normals, prior.freedoms).precision.diagonal() / prior.deviations**2
    ranks = abs(energies).argsort().argsort()  # a few draws may lie far out
    shares = abs((ranks - ranks.mean()) @ errors) * precisions * prior.of_kind(*kinds.OF_SCALE)
    return np.argsort(-shares)[: max(1, (shares > _BEARS * shares.sum()).sum())]


def _name(prior: RigPrior, unknown: Unknown) -> str:
    is_alone = unknown.kind == kinds.WALLS and prior.of_kind(kinds.WALLS).sum() == 1
    return "h" if is_alone else unknown.name


def _subject(prior: RigPrior, unknown: Unknown) -> str:
    name = _name(prior, unknown)
    if unknown.kind == kinds.POSITION:
        return f"The shift in the {name}"
    if unknown.kind == kinds.REACTION:
        return f"The {name} (such as 2h over a sheet's thickness)"
    return name if unknown.kind == kinds.WALLS else f"The {name}"
