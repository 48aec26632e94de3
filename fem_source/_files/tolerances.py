"""Tolerances as a JSON file."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from fem_source._base.atomic import replacing
from fem_source._base.types import PathLike
from fem_source._files.text import decode
from fem_source._forward.sensor import Sensor
from fem_source._inverse.rig.tolerances import (
    CONTACTS,
    KINDS,
    OF_FLOW,
    Calibration,
    Tolerances,
    Unknown,
    calibrated,
    calibration_of,
)

# Version 1 had no "unknown", no contacts and no flow, and reads as it is.
_FORMAT, _VERSION = "fem_source tolerances", 2


def save_tolerances(tolerances: Tolerances, path: PathLike) -> None:
    content = {"format": _FORMAT, "version": _VERSION, "calibration": None}
    content.update({kind: getattr(tolerances, kind) for kind in KINDS})
    if (known := calibration_of(tolerances)) is not None:
        lists = {name: list(map(asdict, getattr(known, name))) for name in ("sensors", "unknowns")}
        arrays = {"mean": known.mean.tolist(), "covariance": known.covariance.tolist()}
        content["calibration"] = {**lists, **arrays}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def load_tolerances(path: PathLike) -> Tolerances:
    if not Path(path).is_file():
        raise FileNotFoundError(f"There are no saved tolerances at {path}.")
    try:
        content = json.loads(decode(Path(path).read_bytes(), None).removeprefix("\ufeff"))
        if content["format"] != _FORMAT:
            raise ValueError(f"its format is {content['format']!r}")
        if content["version"] <= _VERSION:
            if (known := content["calibration"]) is None:
                added = dict.fromkeys((CONTACTS, *OF_FLOW), 0)
                return Tolerances(**{kind: (added | content)[kind] for kind in KINDS})
            sensors = tuple(Sensor(**entry) for entry in known["sensors"])
            unknowns = tuple(Unknown(**entry) for entry in known["unknowns"])
            mean = np.array(known["mean"], dtype=float).reshape(len(unknowns))
            covariance = np.array(known["covariance"], dtype=float).reshape(len(mean), len(mean))
            return calibrated(Calibration(sensors, unknowns, mean, covariance))
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged, or does not hold saved tolerances ({type(error).__name__}: "
            f"{error}). Restore it from a copy, or calibrate again."
        ) from None
    raise ValueError(
        f"{path} has version {content['version']}, and this release reads up to {_VERSION}. "
        "Upgrade fem_source."
    )
