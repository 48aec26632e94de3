"""A result's numbers as plain JSON data, and back."""

from dataclasses import asdict
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps, Steps
from fem_source._forward.joints import joints_of
from fem_source._forward.readings import units_of
from fem_source._forward.sources import Inlet, OnWall, Spot
from fem_source._forward.space import RegionField, Space
from fem_source._forward.wall_map import HELD, KINDS, SideSet, sides_of
from fem_source._geometry.domain import Domain, mesh_of
from fem_source._geometry.star import FourierRadius, StarShape
from fem_source._inverse.data.noise import Noise
from fem_source._inverse.result.draws import Alternative
from fem_source._inverse.result.fitted_rig import FittedRig
from fem_source._inverse.result.reconstruction import Reconstruction, body_of
from fem_source._inverse.result.result import details_of
from fem_source._inverse.result.sources import Sources, whole_of

FORMAT, VERSION = "fem_source result", 3
_PLAIN = (
    "method",
    "found",
    "converged",
    "misfit",
    "alpha",
    "prior",
    "p_error",
    "peak_radius",
    "name",
    "lag",
    "out_of_sight",
)
_INTERVALS = (
    "start_intervals",
    "level_intervals",
    "power_intervals",
    "energy_interval",
    "alpha_interval",
    "width_interval",
    "region_axes",
    "lag_interval",
    "turning_points",
    "turning_intervals",
)


def summarise(result: Reconstruction | Sources) -> dict[str, Any]:
    """The headline numbers: all that `fem-source --json` prints."""
    if isinstance(result, Sources):
        several = {"peak": None, "energy": result.energy, "sources": list(map(summarise, result))}
        return {**summarise(whole_of(result)), **several}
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
            "unexplained": result.unexplained,
            "sensors": result.data.sensors,
            "instruments": [asdict(sensor) for sensor in result.data.instruments],
            "sign": result.data.sign,
            "account": result.data.account,
            "units": asdict(units_of(result.data)),
            "axisymmetric": body_of(result).space.axisymmetric,
            "peak": result.peak if result.found else None,
            "energy": result.energy,
            "q": {"starts": q.starts, "levels": q.levels, "slopes": getattr(q, "slopes", None)},
            "power": result.power(q.starts),
            **{name: getattr(result, name) for name in _INTERVALS},
            "noise": noise and {"relative": noise.relative, "absolute": noise.absolute},
            "shape": shape,
            "rig": result.rig and asdict(result.rig),
            "alternatives": list(map(asdict, result.alternatives)),
            "spot": asdict(result.p) if isinstance(result.p, Spot) else None,
        }
    )


def details(result: Reconstruction) -> dict[str, Any]:
    """What else restoring a result takes."""
    space = body_of(result).space
    middles, thickness = space.boundary.middles, space.depth.thickness
    below = result.data.below
    if thickness is not None and np.ptp(thickness) == 0:
        thickness = thickness.flat[0]
    return plain(
        {
            "samples": len(result.data.times),
            "order": space.order,
            "thickness": thickness,
            "contacts": [joint.regions for joint in space.joints],
            "region": result.p.tag if isinstance(result.p, RegionField) else None,
            "nonnegative": getattr(result.p, "nonnegative", False),
            "integral": details_of(result).integral,
            "walls": {
                kind: middles[body_of(result).walls == kind] for kind in KINDS if kind != HELD
            },
            "on_wall": _heated_wall(result),
            "arrows": body_of(result).arrows,
            "below": [[*at, below[*at]] for at in np.argwhere(np.isfinite(below)).tolist()],
            "q_band": details_of(result).q_band,
            "power_band": details_of(result).power_band,
            "outline_band": result.outline_band,
            "has_draws": result.draws is not None,
        }
    )


def _heated_wall(result: Reconstruction) -> dict[str, Any] | None:
    if not isinstance(result.p, OnWall):
        return None
    key = result.p.boundary
    where = {"middles": key.middles} if isinstance(key, SideSet) else {"tag": key}
    return {**where, "inlet_held": result.p.held} if isinstance(result.p, Inlet) else where


def upgraded(summary: dict[str, Any]) -> dict[str, Any]:
    """In the present version. Version 1 had held walls and flux sensors, in a plane. Neither it
    nor version 2 had draws, alternatives, a thickness, contacts or a flow: those are absent.
    """
    if summary["version"] == 1:
        instruments = [{"at": at} for at in summary["sensors"]]
        defaults = {
            "sign": "normal",
            "axisymmetric": False,
            "walls": {},
            "instruments": instruments,
        }
        summary = {
            **summary,
            **defaults,
            **dict.fromkeys(["spot", "on_wall", "integral", "power_band"]),
        }
    return summary


def _plain_source(summary: dict[str, Any]) -> StarShape | Spot | OnWall | None:
    """p, unless it is a field."""
    if shape := summary["shape"]:
        return StarShape(shape["centre"], FourierRadius(np.array(shape["radius"], dtype=float)))
    if wall := summary["on_wall"]:
        key = wall["tag"] if "tag" in wall else SideSet(np.array(wall["middles"]))
        return Inlet(key, wall["inlet_held"]) if "inlet_held" in wall else OnWall(key)
    return summary["spot"] and Spot(**summary["spot"])


def _rig(entry: dict[str, Any]) -> FittedRig:
    as_tuples: Any = lambda value: (
        tuple(map(as_tuples, value)) if isinstance(value, list) else value
    )
    values = {name: tuple(row) for name, row in entry["values"].items()}
    return FittedRig(
        **{**{key: as_tuples(value) for key, value in entry.items()}, "values": values}
    )


def space_of(summary: dict[str, Any], domain: Domain) -> Space:
    thickness = summary.get("thickness")
    if thickness is not None:
        thickness = np.broadcast_to(np.array(thickness, float), mesh_of(domain).nodes.shape[:2])
    joints = joints_of(domain, summary.get("contacts", ()))
    return Space(domain, summary["order"], summary["axisymmetric"], thickness, joints)


def walls_of(summary: dict[str, Any], space: Space) -> Array:
    walls = np.full(len(space.boundary), HELD, dtype=np.array(KINDS).dtype)
    for kind, middles in summary["walls"].items():
        if middles:
            walls[sides_of(space, SideSet(np.array(middles)))] = kind
    return walls


def restore(summary: dict[str, Any]) -> dict[str, Any]:
    """A Reconstruction's attributes and bands, short of the data and the fields."""
    array: Any = lambda values: None if values is None else np.array(values, dtype=float)
    starts, levels, slopes = (array(summary["q"][key]) for key in ("starts", "levels", "slopes"))
    noise = summary["noise"]
    names = *_INTERVALS, "outline_band", "q_band", "power_band"
    arrays = {name: array(summary.get(name)) for name in names}
    if arrays["turning_intervals"] is not None:  # an empty list has lost its shape
        arrays["turning_intervals"] = arrays["turning_intervals"].reshape(-1, 2)
    return {
        **{name: summary.get(name) for name in _PLAIN},
        **arrays,
        "warnings": tuple(summary["warnings"]),
        "unexplained": summary.get("unexplained", False),
        "rig": _rig(summary["rig"]) if summary.get("rig") else None,
        "alternatives": tuple(Alternative(**entry) for entry in summary.get("alternatives", ())),
        "q": Steps(starts, levels) if slopes is None else Ramps(starts, levels, slopes),
        "noise": noise and Noise(noise["relative"], noise["absolute"]),
        "p": _plain_source(summary),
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
