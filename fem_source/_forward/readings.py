"""What sensors read over time."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.guest import printable
from fem_source._base.types import Array, PathLike
from fem_source._forward.sensor import Layout, Sensor, Sensors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNS = {"normal": 1.0, "outward": -1.0}


@dataclass(frozen=True)
class Units:
    """As a table gave them, for display alone. One that is not known is empty."""

    time: str = ""
    readings: tuple[str, ...] = ()  # for each sensor, if any has one


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Readings:
    """`values[i, l]` is what sensor l read at `times[i]`, or NaN where that is missing.

    `sensors` are `Sensor`s, or bare points, which read the flux. The attribute `sensors` holds
    their points, and `instruments` the `Sensor`s themselves.

    Flux is a ∂u/∂n with the outward normal, so a positive source gives negative values. `sign`
    only says how figures show it: "outward" for data that were logged as heat flowing out.
    `account` says what was read from a table.

    `below` has the shape of `values`. It holds the detection limit where a sample was below one,
    and NaN elsewhere. The value of such a sample is NaN.
    """

    times: Array
    sensors: Array
    values: Array
    sign: str
    account: str | None
    below: Array
    _layout: Layout
    _units: Units

    def __init__(
        self,
        times: ArrayLike,
        sensors: Sensors,
        values: ArrayLike,
        *,
        sign: str = "normal",
        account: str | None = None,
        below: ArrayLike | None = None,
        _layout: Layout | None = None,
        _units: Units | None = None,
        _degrees: tuple[str | None, ...] | None = None,
    ) -> None:
        # dataclasses.replace hands the points back beside the layout that they came from.
        kept = _layout if _layout is not None and sensors is _layout.points else sensors
        times, values = checks.increasing(times, "times"), checks.floats(values, "values")
        layout = Layout.of(kept, dimension=1 if _are_on_a_rod(kept, values) else None)
        if values.ndim == 1 and len(layout) == 1:
            values = values[:, None]
        shape = len(times), len(layout)
        if values.shape != shape:
            hint = " Transpose them." if values.shape == shape[::-1] else ""
            raise ValueError(
                f"values must have shape (times, sensors) = {shape}, not {values.shape}.{hint}"
            )
        if np.isinf(values).any():
            raise ValueError("values hold infinity. Mark a missing sample with NaN.")
        self.__dict__.update(below=_limits(below, values), _units=_units or Units())
        self.__dict__.update(times=times, sensors=layout.points, values=checks.frozen(values))
        self.__dict__.update(
            sign=checks.one_of(sign, "sign", SIGNS), _layout=layout, account=account
        )
        # No field, since a copy with other values may be in any unit.
        self.__dict__.update(_degrees=_degrees)

    @property
    def instruments(self) -> tuple[Sensor, ...]:
        return self._layout.sensors

    def with_values(self, values: ArrayLike) -> "Readings":
        """A copy with other values, from the same sensors at the same times."""
        kept: dict[str, Any] = {"sign": self.sign, "account": self.account, "_units": self._units}
        copy = Readings(self.times, self._layout, values, **kept)
        vars(copy).update(below=_limits(self.below, copy.values))
        return copy

    def with_detection_limit(self, limit: ArrayLike) -> "Readings":
        """A copy in which each value under the `limit` is only known to be below it.

        That is one number, or one for each sensor.
        """
        limits = np.broadcast_to(checks.floats(limit, "limit"), self.values.shape)
        is_below = self.values < limits
        values, below = np.where(is_below, [np.nan * limits, limits], [self.values, self.below])
        return replace(self, values=values, below=below)

    def with_noise(
        self,
        level: float,
        seed: int | None = 0,
        *,
        absolute: float = 0.0,
        distribution: str = "uniform",
    ) -> "Readings":
        """A copy with each sample g replaced by g (1 + level·U) + absolute·V.

        U and V come from the `seed`. With the `distribution` "uniform" they lie in [−1, 1], as in
        the paper, and with "gaussian" they are standard normal.
        """
        level = checks.positive(level, "level", or_zero=True)
        absolute = checks.positive(absolute, "absolute", or_zero=True)
        random, shape = np.random.default_rng(seed), (2, *self.values.shape)
        uniform = checks.one_of(distribution, "distribution", ("uniform", "gaussian")) == "uniform"
        u, v = random.uniform(-1, 1, shape) if uniform else random.standard_normal(shape)
        noisy = self.with_values(self.values * (1 + level * u) + absolute * v)
        vars(noisy).update(_degrees=degrees_of(self))
        return noisy

    def write(self, path: PathLike, *, sign: str = "normal") -> None:
        """Save a CSV table at `path`, which `read_table` reads back with the same `sign`."""
        from fem_source._files.tables.write import write_readings

        write_readings(self, path, sign)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each sensor's readings over time; save the figure if given a path."""
        from fem_source._plots.forward import readings

        return readings(self, path)

    def __repr__(self) -> str:
        missing = (np.isnan(self.values) & np.isnan(self.below)).sum()
        return (
            f"<Readings: {len(self.sensors)} sensors, {len(self.times)} times from "
            f"{self.times[0]:g} to {self.times[-1]:g}, {missing} missing>"
        )

    def __str__(self) -> str:
        return printable(self.account or repr(self))


FluxData = Readings


def _limits(below: ArrayLike | None, values: Array) -> Array:
    """They hold only where there is no value."""
    if below is None or np.isnan(limits := checks.floats(below, "below")).all():
        return np.broadcast_to(np.nan, values.shape)
    if limits.size != values.size or (limits <= 0).any() or np.isinf(limits).any():
        raise ValueError(
            f"below must have the shape of the values, {values.shape}, with a detection limit "
            "above zero where a sample was below it, and NaN elsewhere."
        )
    return checks.frozen(np.where(np.isnan(values), limits.reshape(values.shape), np.nan))


def from_wells(data: Readings) -> Readings:
    """Whatever kind their sensors were given."""
    values = data.values * factors(layout := layout_of(data), data.sign)
    return Readings(data.times, layout.as_wells(), values, account=data.account, below=data.below)


def layout_of(data: Readings) -> Layout:
    return data._layout  # noqa: SLF001


def factors(layout: Layout, sign: str) -> Array:
    """What turns each sensor's values into those of a table with this sign, and back."""
    return np.where(layout.is_flux, SIGNS[checks.one_of(sign, "sign", SIGNS)], 1.0)


def units_of(data: Readings) -> Units:
    return data._units  # noqa: SLF001


def degrees_of(data: Readings) -> tuple[str | None, ...]:
    """The unit of temperature with which each sensor's column was headed."""
    return vars(data).get("_degrees") or (None,) * len(data.sensors)


def _are_on_a_rod(sensors: Any, values: Array) -> bool:
    """Two numbers with two columns of readings are a rod's ends, and not one point."""
    is_pair = isinstance(sensors, list | tuple | np.ndarray) and np.size(values[:1]) == 2
    return is_pair and values.ndim == 2 and all(map(checks.is_number, sensors))
