"""Readings whose columns were headed with another unit of temperature than the model's."""

from dataclasses import replace

import numpy as np

from fem_source._base import checks
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward.readings import Readings, Units, degrees_of, layout_of, units_of

# For each unit: its reading at 0 °C, and its degrees in one kelvin.
_SCALES = {"C": (0.0, 1.0), "K": (273.15, 1.0), "F": (32.0, 1.8)}
_SYMBOLS = {"C": "°C", "K": "K", "F": "°F"}
_NEAR = 10  # K: how far from the initial temperature the first readings may lie


def named(unit: str) -> str:
    bare = unit.strip().lstrip("°º").upper() if isinstance(unit, str) else unit
    return checks.one_of(bare, "temperature_unit", _SCALES)


def converted(data: Readings, unit: str) -> Readings:
    """Its account says what was done. The result has no headings left to doubt."""
    values, account = data.values.copy(), data.account
    for own, columns in _headed(data).items():
        if own != unit:
            values[:, columns] = _convert(values[:, columns], own, unit)
            labels = ", ".join(np.array(layout_of(data).labels)[columns])
            account = f"{account}\n  Converted from {_SYMBOLS[own]} to {_SYMBOLS[unit]}: {labels}"
    pairs = zip(units_of(data).readings, degrees_of(data))
    shown = tuple(_SYMBOLS[unit] if degrees else own for own, degrees in pairs)
    return replace(data, values=values, account=account, _units=Units(units_of(data).time, shown))


def as_the_model_has_them(data: Readings, initial: float | None) -> Readings:
    """The model's unit is the one in which the first readings come to its initial temperature.

    If there is none, they may be rises or carry an offset, and only the size of a degree matters.
    """
    headed = _headed(data)
    firsts = [
        _convert(column[np.isfinite(column)][0], own, "C")
        for own, columns in headed.items()
        for column in data.values.T[columns]
        if np.isfinite(column).any()
    ]
    if not firsts:
        return data
    gap = lambda unit: (
        np.inf if initial is None else abs(np.median(firsts) - _convert(initial, unit, "C"))
    )
    unit = min(_SCALES, key=lambda unit: gap(unit) - _NEAR / 2 * (unit in headed))
    if gap(unit) < _NEAR:
        if len({_SCALES[each][1] for each in (*headed, unit)}) > 1:
            warn(
                f"The readings were converted to {_SYMBOLS[unit]}, in which they begin near the "
                f"initial temperature of {initial:g}. To settle that, pass "
                f"temperature_unit={unit!r}."
            )
        return converted(data, unit)
    if "F" in headed:
        warn(
            "The readings are in °F, and were not converted. If the materials are for each kelvin, "
            "the power comes out 1.8 times too high: pass temperature_unit='C'. If the whole rig "
            "is in °F, pass temperature_unit='F'."
        )
    return data


def _headed(data: Readings) -> dict[str, Array]:
    """For each unit, a mask of the thermometers whose columns have it."""
    masks = {
        unit: (np.array(degrees_of(data), dtype=object) == unit) & ~layout_of(data).is_flux
        for unit in _SCALES
    }
    return {unit: mask for unit, mask in masks.items() if mask.any()}


def _convert(values: Array | float, unit: str, wanted: str) -> Array:
    (zero, size), (new_zero, new_size) = _SCALES[unit], _SCALES[wanted]
    return new_zero + new_size / size * np.subtract(values, zero)
