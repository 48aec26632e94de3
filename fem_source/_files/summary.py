"""A result's numbers as plain JSON data, and back."""

from typing import Any

import numpy as np

from fem_source._forward.history import Ramps, Steps
from fem_source._geometry.star import FourierRadius, StarShape
from fem_source._inverse.noise import Noise
from fem_source._inverse.result import Reconstruction

FORMAT, VERSION = "fem_source result", 1
_PLAIN = ("method", "found", "converged", "misfit", "alpha", "prior", "p_error", "peak_radius")
_INTERVALS = (
    "start_intervals",
    "level_intervals",
    "power_intervals",
    "energy_interval",
    "alpha_interval",
)


def summarise(result: Reconstruction) -> dict[str, Any]:
    """The headline numbers: all that `fem-source --json` prints."""
    q, noise, shape = result.q, result.noise, None
    if isinstance(result.p, StarShape):
        assert isinstance(result.p.radius, FourierRadius)
        shape = {
            "centre": result.p.centre,
            "radius": result.p.radius.coefficients,
            "area": result.p.area,
        }
    return plain(
        {
            "format": FORMAT,
            "version": VERSION,
            **{name: getattr(result, name) for name in _PLAIN},
            "warnings": result.warnings,
            "sensors": result.data.sensors,
            "peak": result.peak if result.found else None,
            "energy": result.energy,
            "q": {"starts": q.starts, "levels": q.levels, "slopes": getattr(q, "slopes", None)},
            "power": result.power(q.starts),
            **{name: getattr(result, name) for name in _INTERVALS},
            "noise": noise and {"relative": noise.relative, "absolute": noise.absolute},
            "shape": shape,
        }
    )


def details(result: Reconstruction) -> dict[str, Any]:
    """What else restoring a result takes."""
    return plain(
        {
            "samples": len(result.data.times),
            "order": result._space.order,
            "nonnegative": getattr(result.p, "nonnegative", False),
            "q_band": result._band,
            "outline_band": result.outline_band,
        }
    )


def restore(summary: dict[str, Any]) -> dict[str, Any]:
    """Keyword arguments for a Reconstruction, short of the data and the fields."""
    array: Any = lambda values: None if values is None else np.array(values, dtype=float)
    starts, levels, slopes = (array(summary["q"][key]) for key in ("starts", "levels", "slopes"))
    shape, noise = summary["shape"], summary["noise"]
    return {
        **{name: summary[name] for name in _PLAIN},
        **{name: array(summary[name]) for name in (*_INTERVALS, "outline_band")},
        "warnings": tuple(summary["warnings"]),
        "q": Steps(starts, levels) if slopes is None else Ramps(starts, levels, slopes),
        "noise": noise and Noise(noise["relative"], noise["absolute"]),
        "p": shape and StarShape(shape["centre"], FourierRadius(array(shape["radius"]))),
        "_band": array(summary["q_band"]),
    }


def plain(value: Any) -> Any:
    """Lists for arrays, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
