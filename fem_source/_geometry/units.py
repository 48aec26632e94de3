"""Units of length."""

from fem_source._base import checks

_METRES = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}


def metres(unit: str) -> float:
    return _METRES[checks.one_of(unit, "unit", _METRES)]
