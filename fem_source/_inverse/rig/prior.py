"""Tolerances, laid on one model and its sensors: the list of unknowns, and their prior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc, ndtri, stdtr

from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.joints import contact_name
from fem_source._forward.physics import Physics
from fem_source._forward.sensor import Layout
from fem_source._geometry.domain import section_of, tagged
from fem_source._inverse.rig import tolerances as kinds
from fem_source._inverse.rig.shifts import directions
from fem_source._inverse.rig.tolerances import Calibration, Tolerances, Unknown, calibration_of
from fem_source._sensors.wells import USUAL_DIRECTION

IDEAL, ORDINARY, STATED = "ideal", "ordinary", "stated"
# On an ordinary rig each error is Student's t. These are the deviations of its core.
_ORDINARY_GAIN = 0.03
_ORDINARY_BODY: dict[str, Any] = {
    kinds.CONDUCTIVITY: 0.1,
    kinds.CAPACITY: 0.07,
    kinds.REACTION: 0.4,
    kinds.WALLS: 0.4,
    kinds.CONTACTS: 0.7,
}
# No flow is known well. Porosity and thickness are less sure than a metal's capacity.
USUAL_SPEED = 0.3  # the deviation of a flow's logarithm from the stated one
_ORDINARY_FLOW: dict[str, Any] = {kinds.VELOCITY: USUAL_SPEED, kinds.DISPERSIVITY: 0.7}
_ORDINARY_STORAGE = 0.12
WIDEST_TURN = 4  # deviations
_NEGLIGIBLE = 0.03  # of the mechanical dispersion: less diffusion is no unknown of its own
_ORDINARY_PLACE = 0.01  # of the size
_ORDINARY_LAG = 0.002  # of the time that heat takes to cross the body, or of a shorter record
_OF_STATED_LAG = 0.2
# The degrees of freedom. A wrong alloy changes the conductivity far more than the capacity.
_FREEDOMS = {kinds.CONDUCTIVITY: 2, kinds.LAG: 2, kinds.POSITION: 5, kinds.CAPACITY: 5}
_USUAL_FREEDOM = 3
GUESS = np.log(10) / 2  # the deviation of the logarithm of a value that is "unknown"
# Bounds that keep trial steps finite, in deviations; and for a material or wall, as a log ratio.
_FARTHEST, _FAR_IN_THE_TAIL, _LARGEST_RATIO = 12, {kinds.GAIN: 40, kinds.LAG: 2000}, np.log(300)
_UNLIKELY = 1e-3  # the chance below which a rig is not within its tolerances
_MOST_MATERIALS = 8  # a coefficient with more distinct values is one graded material
_OWNERS = {
    kinds.WALLS: "convective wall",
    kinds.CONTACTS: "contact",
    kinds.VELOCITY: "flow",
    kinds.DISPERSIVITY: "dispersion",
}


@dataclass(frozen=True, eq=False)
class RigPrior:
    """The errors are mean + root @ normals. Those are standard, but may have heavy tails."""

    kind: str
    unknowns: tuple[Unknown, ...]
    mean: Array
    root: Array
    exact: tuple[str, ...] = ()  # the kinds of coefficient of which some part has no tolerance
    tailed: tuple[str, ...] = kinds.KINDS  # those whose heavy tails count, on an ordinary rig
    is_wary: bool = False  # then none do
    may_be_ideal: bool = True

    @classmethod
    def of(
        cls,
        tolerances: Any,
        physics: Physics,
        layout: Layout,
        end: float,
        area: Area | None = None,
        are_samples: bool = False,
    ) -> "RigPrior":
        """None stands for an ordinary rig. Samples have no instruments of their own to be off."""
        if tolerances is None:
            of_sensors = {} if are_samples else _ordinary_sensors(physics, layout, end, area)
            prior = cls.of(
                Tolerances(**of_sensors, **_ordinary_body(physics)), physics, layout, end
            )
            return replace(prior, kind=ORDINARY, may_be_ideal=physics.flow is None)
        if not isinstance(tolerances, Tolerances):
            raise TypeError(f"tolerances must be Tolerances(...), not {type(tolerances).__name__}.")
        if (calibration := calibration_of(tolerances)) is not None:
            prior = _from_calibration(calibration, physics, layout)
            more = cls.of(calibration.besides or Tolerances(), physics, layout, end)
            unknowns, root = prior.unknowns + more.unknowns, block_diag(prior.root, more.root)
            return cls(
                STATED, unknowns, np.append(prior.mean, more.mean), root, _exact(physics, unknowns)
            )
        pairs = [*_of_sensors(tolerances, physics, layout), *_of_body(tolerances, physics)]
        if physics.flow is not None and physics.space.dimension > 1 + physics.space.axisymmetric:
            pairs.append((Unknown(kinds.DIRECTION, "", 0), tolerances.direction))
        pairs = [pair for pair in pairs if pair[1] > 0]
        unknowns, deviations = tuple(u for u, _ in pairs), np.array([d for _, d in pairs])
        kind, exact = STATED if pairs else IDEAL, _exact(physics, unknowns)
        return cls(kind, unknowns, 0 * deviations, np.diag(deviations), exact)

    def of_kind(self, *chosen: str) -> Array:
        """A mask of the unknowns."""
        return np.array([unknown.kind in chosen for unknown in self.unknowns], dtype=bool)

    @cached_property
    def is_independent(self) -> bool:
        """Whether each normal is one unknown's."""
        return bool(self.root.shape[1]) and not np.tril(self.root, -1).any()

    @cached_property
    def freedoms(self) -> Array:
        """Of each normal's t distribution. What the user stated is Gaussian."""
        if self.kind != ORDINARY or self.is_wary or not self.is_independent:
            return np.full(self.root.shape[1], np.inf)
        freedoms = [_FREEDOMS.get(unknown.kind, _USUAL_FREEDOM) for unknown in self.unknowns]
        return np.where(self.of_kind(*self.tailed), freedoms, np.inf)

    @cached_property
    def farthest(self) -> Array:
        """For each normal, to either side."""
        if not self.is_independent:
            return np.full(self.root.shape[1], _FARTHEST)
        tails = _FAR_IN_THE_TAIL if self.kind == ORDINARY else {}
        tails = {**tails, kinds.DIRECTION: WIDEST_TURN}
        others = [tails.get(unknown.kind, _FARTHEST) for unknown in self.unknowns]
        return np.where(self.of_kind(*kinds.OF_BODY), _LARGEST_RATIO / self.deviations, others)

    def deviates(self, normals: Array) -> Array:
        """The Gaussian ones that are as unlikely."""
        freedoms = np.minimum(self.freedoms, 1e6)
        tails = stdtr(freedoms, -abs(normals) * np.sqrt(freedoms / (freedoms + 1)))
        return -np.sign(normals) * ndtri(tails.clip(min=1e-300))

    def require_scale(self, layout: Layout) -> None:
        """Thermometers show only the ratios of the power, the materials and h."""
        guessed = self.deviations[self.of_kind(*kinds.OF_SCALE)] >= GUESS
        if guessed.all() and not self.exact and not layout.is_flux.any():
            raise ValueError(
                f'Every material and wall is "{kinds.UNKNOWN}", so the power has no scale: twice '
                "the power in a body with twice the values gives the same temperatures. Give one "
                "of them a number, such as capacity=0.1, or calibrate with a known heater first."
            )

    @property
    def deviations(self) -> Array:
        return np.linalg.norm(self.root, axis=1)

    @cached_property
    def lower(self) -> Array:
        """For each normal: no sensor leads. A calibration's joint Gaussian is left whole."""
        lower = np.full(self.root.shape[1], -np.inf)
        if self.is_independent:
            for i, unknown in enumerate(self.unknowns):
                if unknown.kind == kinds.LAG:
                    lower[i] = min(-(unknown.stated + self.mean[i]) / self.root[i, i], 0)
        return lower

    @property
    def chosen_kind(self) -> str | None:
        """Ideal or ordinary, if the user left that to the data."""
        return self.kind if self.unknowns and self.kind != STATED and self.may_be_ideal else None

    @property
    def key(self) -> Any:
        return self.kind, self.unknowns, self.mean.tobytes(), self.root.tobytes()


def is_unlikely(normals: Array) -> bool:
    """All together, or the worst one."""
    count, worst = max(len(normals), 1), (normals**2).max(initial=0)
    return bool(min(chdtrc(count, normals @ normals), count * chdtrc(1, worst)) < _UNLIKELY)


def parts(physics: Physics, kind: str) -> dict[str, Array]:
    """The masks of a coefficient's entries that share one value and so one error."""
    values = physics.coefficient(kind)
    if kind == kinds.WALLS:
        masks = {s.name: physics.walls.mask_of(s) for s in physics.walls.stretches}
        return {name: mask for name, mask in masks.items() if values[mask].any()}
    if kind == kinds.CONTACTS:
        return dict(zip((j.name for j in physics.space.joints), np.eye(len(values), dtype=bool)))
    if kind in kinds.OF_FLOW:
        names = kinds.WAYS_OF_DISPERSION if kind == kinds.DISPERSIVITY else [""]
        pairs = zip(names, np.eye(len(values), dtype=bool))
        return {name: mask for name, mask in pairs if values[mask].any()}
    rounded = np.round(np.log(values.clip(min=1e-300)), 8)
    levels = np.unique(rounded[values > 0])
    if not 1 < len(levels) <= _MOST_MATERIALS:
        return {"": values > 0} if len(levels) else {}
    found = {}
    for mask in (rounded == level for level in levels):
        tags = [str(t) for t, cells in physics.space.domain.regions.items() if mask[cells].all()]
        found[" and ".join(tags) or f"the part with {values[mask][0]:g}"] = mask
    return found


def mask_of(physics: Physics, kind: str, name: str) -> Array:
    if name in (known := parts(physics, kind)):
        return known[name]
    if kind in _OWNERS:
        listed = ", ".join(map(repr, known)) or "none"
        raise ValueError(f"The model has no {_OWNERS[kind]} {name!r}. It has {listed}.")
    cells = np.arange(len(physics.space.cell_dofs))
    return np.isin(cells, tagged(physics.space.domain.regions, name, "region") if name else cells)


def significant(physics: Physics, kind: str) -> Array:
    """A mask of a coefficient's entries that matter."""
    values, flow = physics.coefficient(kind), physics.flow
    if kind != kinds.CONDUCTIVITY or flow is None:
        return values > 0
    mechanical = flow.coefficient(kinds.DISPERSIVITY).min() * flow.sizes.mean()
    return (values > 0) & (values.max() > _NEGLIGIBLE * mechanical)


def _ordinary_body(physics: Physics) -> dict[str, Any]:
    if physics.flow is None:
        return _ORDINARY_BODY
    body = {**_ORDINARY_BODY, **_ORDINARY_FLOW}
    body[kinds.CONDUCTIVITY] *= significant(physics, kinds.CONDUCTIVITY).any()
    if physics.is_solute:  # walls guide other flows
        body.update(direction=USUAL_DIRECTION, capacity=_ORDINARY_STORAGE)
    return body


def _ordinary_sensors(
    physics: Physics, layout: Layout, end: float, area: Area | None
) -> dict[str, Any]:
    size, extent = physics.space.mesh.size, physics.space.mesh.extent
    if (section := section_of(physics.space.domain)) is not None:  # as for a strip as wide
        size = min(size, float(np.sqrt(np.sqrt(section.areas) @ physics.space.mesh.cell_sizes)))
    if area is not None and not area.is_whole:  # the rig may be a speck in its domain
        span = float(np.ptp([*layout.points, area.low, area.high], axis=0).max())
        size, extent = min(size, span), min(extent, span)
    capacities = physics.coefficient(kinds.CAPACITY)
    slowness = np.mean(capacities / physics.coefficient(kinds.CONDUCTIVITY))
    resistance = (1 / physics.coefficient(kinds.CONTACTS)).sum()
    crossing = float(extent**2 * slowness + extent * capacities.mean() * resistance)
    if physics.flow is not None:
        crossing = min(crossing, physics.scales.travel)
    lag = _ORDINARY_LAG * min(crossing ** (1 / physics.alpha), end)
    lags = np.hypot(lag, _OF_STATED_LAG * layout.lags)
    return {"gain": _ORDINARY_GAIN, "position": _ORDINARY_PLACE * size, "lag": lags.tolist()}


def _each(kind: str, value: Any, names: list[str], what: str) -> dict[str, Any]:
    """A dict or a list, by name."""
    if isinstance(value, Mapping):
        for name in value.keys() - set(names):
            raise ValueError(
                f"The tolerance of {kind} names {name!r}, but there is no such {what}. "
                f"There are {', '.join(map(repr, names)) or 'none'}."
            )
        return dict(value)
    if len(value) != len(names):
        raise ValueError(
            f"The tolerance of {kind} has {len(value)} values. Give one number, or one for each "
            f"of the {len(names)} {what}s ({', '.join(names)})."
        )
    return dict(zip(names, value))


def _of_sensors(given: Tolerances, physics: Physics, layout: Layout) -> list[tuple[Unknown, float]]:
    pairs, extent = [], physics.space.mesh.extent
    for kind in kinds.OF_SENSORS:
        value = getattr(given, kind)
        value = [value] * len(layout) if isinstance(value, float) else value
        for label, deviation in _each(kind, value, layout.labels, "sensor").items():
            sensor = layout.sensors[layout.labels.index(label)]
            if kind != kinds.POSITION:
                pairs.append(
                    (Unknown(kind, label, sensor.lag if kind == kinds.LAG else 1), deviation)
                )
            elif deviation > extent / 4:
                raise ValueError(
                    f"The tolerance of position is {deviation:g}, in a domain {extent:g} across. "
                    "It is a length: give it in the mesh's unit."
                )
            elif deviation > 0:
                pairs += [
                    (Unknown(kind, label, 0, way), deviation) for way in directions(physics, sensor)
                ]
    return pairs


def _of_body(given: Tolerances, physics: Physics) -> list[tuple[Unknown, float]]:
    pairs: list[tuple[Unknown, Any]] = []
    for kind in kinds.OF_BODY:
        value = getattr(given, kind)
        if kind == kinds.CONTACTS and isinstance(value, Mapping):  # a pair may come either way
            turned = {contact_name(j.regions[::-1]): j.name for j in physics.space.joints}
            value = {turned.get(name, name): entry for name, entry in value.items()}
        if isinstance(value, float | str):
            deviations = dict.fromkeys(parts(physics, kind) if value else [], value)
            if value == kinds.UNKNOWN and not deviations:
                raise _no_guess(kind, "")
        else:
            names = parts(physics, kind) if kind in _OWNERS else physics.space.domain.regions
            deviations = _each(kind, value, list(map(str, names)), _OWNERS.get(kind, "region"))
        for name, deviation in deviations.items():
            if stated := _mean(physics, kind, name):
                size = GUESS if deviation == kinds.UNKNOWN else deviation
                pairs.append((Unknown(kind, name, stated), size))
            elif deviation == kinds.UNKNOWN:
                raise _no_guess(kind, f" in {name!r}")
    return pairs


def _no_guess(kind: str, where: str) -> ValueError:
    lacks = {
        kinds.WALLS: "no convective wall with h > 0",
        kinds.CONTACTS: "no contact",
        kinds.VELOCITY: "no flow",
        kinds.DISPERSIVITY: "no dispersion",
    }
    lack = lacks.get(kind, f"a {kind} of zero{where}")
    return ValueError(
        f'The tolerance of {kind} is "{kinds.UNKNOWN}", but the model has {lack}. That word means '
        "within a factor of ten, so give the model your best guess, or leave the tolerance out."
    )


def _exact(physics: Physics, unknowns: tuple[Unknown, ...]) -> tuple[str, ...]:
    left = {kind: significant(physics, kind) for kind in kinds.OF_SCALE}
    for unknown in unknowns:
        if unknown.kind in left:
            left[unknown.kind] &= ~mask_of(physics, unknown.kind, unknown.of)
    return tuple(kind for kind, mask in left.items() if mask.any())


def _mean(physics: Physics, kind: str, name: str) -> float:
    space, mask = physics.space, mask_of(physics, kind, name)
    sizes = np.ones(len(mask)) if kind in _OWNERS else space.mesh.cell_sizes
    sizes = physics.walls.areas(space) if kind == kinds.WALLS else sizes
    return float(np.average(physics.coefficient(kind)[mask], weights=sizes[mask]))


def _from_calibration(known: Calibration, physics: Physics, layout: Layout) -> RigPrior:
    """The sensors may be fewer, or in another order. What was restated since is allowed for."""
    theirs, owners = Layout(known.sensors), {}
    for label, sensor in zip(layout.labels, layout.sensors):
        gaps = np.linalg.norm(theirs.points - sensor.at, axis=1)
        same = [
            name
            for name, other, gap in zip(theirs.labels, theirs.sensors, gaps)
            if gap < 1e-6 * physics.space.mesh.extent
            and other.kind == sensor.kind
            and (other.name == sensor.name or None in (other.name, sensor.name))
            and name not in owners
        ]
        if not same:
            raise ValueError(
                f"These tolerances were calibrated with other sensors: none was the {sensor.kind} "
                f"sensor {label} at {sensor.at}. Calibrate again with these, or state Tolerances."
            )
        owners[same[0]] = label, sensor
    kept, unknowns, mean = [], [], []
    for i, unknown in enumerate(known.unknowns):
        now = unknown
        if unknown.kind in kinds.OF_BODY:
            now = replace(unknown, stated=_mean(physics, unknown.kind, unknown.of))
        elif unknown.kind == kinds.DIRECTION:
            if physics.flow is None:
                continue
        elif unknown.of not in owners:
            continue
        else:
            label, sensor = owners[unknown.of]
            now = replace(
                unknown,
                of=label,
                stated=sensor.lag if unknown.kind == kinds.LAG else unknown.stated,
            )
        ratio = unknown.kind in kinds.OF_BODY and now.stated > 0
        mean.append(
            known.mean[i]
            + (np.log(unknown.stated / now.stated) if ratio else unknown.stated - now.stated)
        )
        kept.append(i)
        unknowns.append(now)
    covariance = known.covariance[np.ix_(kept, kept)]
    root = np.linalg.cholesky(covariance + 1e-12 * np.diag(np.diag(covariance)))
    return RigPrior(STATED, tuple(unknowns), np.array(mean), root)
