"""What a wall does with heat, as users state it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fem_source._base import checks
from fem_source._base.types import SpaceFunction
from fem_source._forward.history import Series, is_series


@dataclass(frozen=True)
class Held:
    """A wall kept at `temperature`.

    That is a number, a function of time, or a logged pair (times, values) that is followed in
    straight lines. None means the model's initial temperature.
    """

    temperature: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "temperature", _temperature(self.temperature, "temperature"))


@dataclass(frozen=True)
class Insulated:
    """A wall that no heat crosses: a ∂u/∂n = 0."""


@dataclass(frozen=True)
class Convective:
    """A wall that loses heat to its surroundings: a ∂u/∂n = −h (u − ambient).

    `h`, in W/(m² K) for SI, is a number or a function of space. `ambient` is given as a `Held`
    wall's temperature is.
    """

    h: float | SpaceFunction
    ambient: Any = None

    def __post_init__(self) -> None:
        if not callable(self.h):
            h = checks.positive(self.h, "A convective wall's h", or_zero=True)
            object.__setattr__(self, "h", h)
        object.__setattr__(self, "ambient", _temperature(self.ambient, "ambient"))


Wall = Held | Insulated | Convective
Walls = Wall | Mapping[Any, Wall]


def _temperature(value: Any, name: str) -> float | Callable[..., Any] | Series | None:
    if value is None or callable(value) or isinstance(value, Series):
        return value
    if is_series(value):
        return Series.of(value, name)
    if not checks.is_number(value):
        raise ValueError(
            f"{name} must be a number, a function of time or a pair (times, values), "
            f"not {value!r:.60}."
        )
    return float(value)
