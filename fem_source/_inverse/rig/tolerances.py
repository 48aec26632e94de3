"""How well the user knows the rig."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.guest import printable
from fem_source._base.numbers import with_interval
from fem_source._base.types import Array, PathLike
from fem_source._forward.joints import contact_name
from fem_source._forward.sensor import Sensor

OF_SENSORS = GAIN, POSITION, LAG = "gain", "position", "lag"
OF_MATERIALS = CONDUCTIVITY, CAPACITY, REACTION = "conductivity", "capacity", "reaction"
OF_SURFACES = WALLS, CONTACTS = "walls", "contacts"
OF_FLOW = VELOCITY, DIRECTION, DISPERSIVITY = "velocity", "direction", "dispersivity"
OF_SCALE = *OF_MATERIALS, *OF_SURFACES, VELOCITY  # one factor on these and the power changes no u
OF_BODY = *OF_SCALE, DISPERSIVITY  # all whose errors are log ratios, and that change the model
KINDS = OF_SENSORS + OF_MATERIALS + OF_SURFACES + OF_FLOW
AMOUNTS = POSITION, LAG, DIRECTION  # whose errors add
WAYS_OF_DISPERSION = "along the flow", "across the flow"
_MOST_DEGREES = 20
UNKNOWN = "unknown"  # as a tolerance: the stated value is only a guess
RESPONSE = "response"  # no tolerance: a share of a sensor's quicker response that the model misses


@dataclass(frozen=True)
class Unknown:
    """A value that may be off: a place, lag or angle by an amount, any other by a log ratio."""

    kind: str
    of: str  # a sensor's label, a part's, or nothing for the whole body
    stated: (
        float  # a gain of 1, a shift of 0, the lag, the coefficient's mean, or a response's time
    )
    direction: str = ""  # of a shift: such as "x" or "along the wall"

    @property
    def name(self) -> str:
        if self.kind == CONTACTS:
            return f"contact between {self.of}"
        if self.kind in OF_FLOW:
            names = {VELOCITY: "speed of the flow", DIRECTION: "flow's turn in degrees"}
            return names.get(self.kind, f"{self.kind} {self.of}")
        sensor = "sensor " * (self.kind not in OF_BODY and self.of.isdigit())
        owner = {"": "", "*": " of the other walls"}.get(self.of, f" of {sensor}{self.of}")
        detail = f"within {self.stated:.2g}" if self.kind == RESPONSE else self.direction
        return f"{'h' if self.kind == WALLS else self.kind}{owner} {detail}".strip()

    def value(self, error: Array | float) -> Any:
        if self.kind == RESPONSE:
            return 1 + error
        return self.stated + error if self.kind in AMOUNTS else self.stated * np.exp(error)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A joint Gaussian for the errors of one rig's unknowns."""

    sensors: tuple[Sensor, ...]
    unknowns: tuple[Unknown, ...]
    mean: Array
    covariance: Array
    besides: "Tolerances | None" = None  # for values that it leaves out; only flags give them


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Tolerances:
    """Standard deviations of what you stated about the rig; `Tolerances()` says it is exact.

    Each is one number, a list, or a dict by the name of a sensor, region or wall, or by a
    contact's pair of regions. One number holds for each of them independently. Those from
    `calibrate` also hold recentred values and their correlations.

    A material, wall or contact may be "unknown": its stated value is then a guess, good to a factor
    of ten.

    Args:
        gain: of a sensor's rise, as a fraction: 0.03 for 3%.
        position: of a sensor's place, as a length.
        lag: of its time constant, as a time.
        conductivity: a fraction.
        capacity: a fraction.
        reaction: a fraction.
        walls: of a convective wall's h, as a fraction.
        contacts: of a contact's conductance, as a fraction.
        velocity: of the flow's speed, as a fraction.
        direction: of the flow, in degrees about the z axis.
        dispersivity: a fraction, or one along the flow and one across it.
    """

    gain: Any
    position: Any
    lag: Any
    conductivity: Any
    capacity: Any
    reaction: Any
    walls: Any
    contacts: Any
    velocity: Any
    direction: Any
    dispersivity: Any
    _calibration: Calibration | None

    def __init__(
        self,
        gain: Any = 0,
        position: Any = 0,
        lag: Any = 0,
        conductivity: Any = 0,
        capacity: Any = 0,
        reaction: Any = 0,
        walls: Any = 0,
        contacts: Any = 0,
        velocity: Any = 0,
        direction: Any = 0,
        dispersivity: Any = 0,
        *,
        _calibration: Calibration | None = None,
    ) -> None:
        of_body = conductivity, capacity, reaction, walls, contacts
        values = gain, position, lag, *of_body, velocity, direction, dispersivity
        for kind, value in zip(KINDS, values):
            object.__setattr__(self, kind, value if _calibration else _checked(kind, value))
        object.__setattr__(self, "_calibration", _calibration)

    @property
    def fitted(self) -> Mapping[str, tuple[float, float, float]]:
        """After `calibrate`: each value by its name, with the low and high of its 95% interval."""
        known = self._calibration
        if known is None:
            return MappingProxyType({})
        reach = 1.96 * np.sqrt(np.diag(known.covariance))
        return MappingProxyType(
            fitted_values(known.unknowns, known.mean, known.mean - reach, known.mean + reach)
        )

    def save(self, path: PathLike) -> None:
        """Write a JSON file at `path`, which `Tolerances.load` reads back."""
        from fem_source._files.tolerances import save_tolerances

        save_tolerances(self, path)

    @staticmethod
    def load(path: PathLike) -> "Tolerances":
        """Read the file at `path` that `save` or `fem-source calibrate` wrote."""
        from fem_source._files.tolerances import load_tolerances

        return load_tolerances(path)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tolerances) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> str:
        return repr([[getattr(self, kind) for kind in KINDS], dict(self.fitted)])

    def __repr__(self) -> str:
        if self._calibration is None:
            given = [f"{kind}={getattr(self, kind)!r}" for kind in KINDS if getattr(self, kind)]
            return printable(f"Tolerances({', '.join(given)})")
        width = max(map(len, self.fitted), default=0)
        rows = [
            f"  {name:<{width}}   {with_interval(v[0], v[1:])}" for name, v in self.fitted.items()
        ]
        return printable(
            "\n".join(["Calibrated tolerances. Brackets are 95% intervals.", "", *rows])
        )


def calibration_of(tolerances: Tolerances) -> Calibration | None:
    return tolerances._calibration  # noqa: SLF001


def calibrated(calibration: Calibration) -> Tolerances:
    """Its fields show the deviations; a place's is the root mean square over its directions."""
    variances: dict[str, dict[str, list[float]]] = {}
    for unknown, variance in zip(calibration.unknowns, np.diag(calibration.covariance)):
        variances.setdefault(unknown.kind, {}).setdefault(unknown.of, []).append(variance)
    shown: dict[str, Any] = {}
    variances.pop(RESPONSE, None)
    for kind, owners in variances.items():
        deviations = {of: float(np.mean(values) ** 0.5) for of, values in owners.items()}
        shown[kind] = deviations.get("", deviations)
    return Tolerances(**shown, _calibration=calibration)


def overridden(tolerances: Tolerances, values: Mapping[str, Any]) -> Tolerances:
    """What a calibration found of these values is forgotten; a dict forgets only those named."""
    if not values:
        return tolerances
    if (known := calibration_of(tolerances)) is None:
        kept = {kind: getattr(tolerances, kind) for kind in KINDS}
        is_partial = lambda kind: isinstance(kept[kind], dict) and isinstance(values[kind], dict)
        return Tolerances(
            **kept | {k: kept[k] | v if is_partial(k) else v for k, v in values.items()}
        )
    is_given = lambda u: (
        u.kind in values and (not isinstance(values[u.kind], dict) or u.of in values[u.kind])
    )
    rows = [i for i, unknown in enumerate(known.unknowns) if not is_given(unknown)]
    unknowns, covariance = (
        tuple(known.unknowns[i] for i in rows),
        known.covariance[np.ix_(rows, rows)],
    )
    return calibrated(
        Calibration(known.sensors, unknowns, known.mean[rows], covariance, Tolerances(**values))
    )


def fitted_values(unknowns: Any, *errors: Array) -> dict[str, Any]:
    """For each unknown's name, its values at these errors."""
    rows = zip(unknowns, np.column_stack(errors))
    return {unknown.name: tuple(unknown.value(row).tolist()) for unknown, row in rows}


def _word(kind: str, word: str) -> str:
    if kind not in OF_BODY:
        raise ValueError(
            f"The tolerance of {kind} must be a number, not {word!r:.60}. Only a material, wall or "
            f'contact can be "{UNKNOWN}". With tolerances left out, {kind} may be far off too.'
        )
    if word != UNKNOWN:
        raise ValueError(
            f'The tolerance of {kind} must be a number or "{UNKNOWN}", not {word!r:.60}.'
        )
    return word


def _checked(kind: str, value: Any) -> Any:
    def one(entry: Any) -> float | str:
        if isinstance(entry, str):
            return _word(kind, entry)
        entry = checks.positive(entry, f"The tolerance of {kind}", or_zero=True)
        if kind == DIRECTION and entry > _MOST_DEGREES:
            raise ValueError(
                f"The tolerance of direction can be at most {_MOST_DEGREES} degrees, not "
                f"{entry:g}. Find the flow from the heads with darcy, or try several."
            )
        if kind not in AMOUNTS and entry >= 1:
            raise ValueError(
                f"The tolerance of {kind} is a fraction, so {entry:g}% is {entry / 100:g}, "
                f"not {entry:g}." + f' For a mere guess, write "{UNKNOWN}".' * (kind in OF_BODY)
            )
        return entry

    if kind in (VELOCITY, DIRECTION):
        return one(value)
    if isinstance(value, Mapping):
        label = lambda name: contact_name(name) if isinstance(name, tuple) else str(name)
        return {label(name): one(entry) for name, entry in value.items()}
    return (
        tuple(map(one, value)) if np.iterable(value) and not isinstance(value, str) else one(value)
    )
