"""Where a rig file takes a history from a column of the logger's table."""

from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._files.rig.schema import FIRST, Settings
from fem_source._forward.history import Steps


def is_from_record(value: Any) -> bool:
    return isinstance(value, dict) and "column" in value and "file" not in value


def logged_columns(settings: Settings) -> list[str]:
    """Those of the walls' temperatures and of the known heaters' powers."""
    entries = *settings["walls"].values(), *settings["besides"]
    values = [value for entry in entries for value in entry.values()]
    return list(dict.fromkeys(value["column"] for value in values if is_from_record(value)))


def held_between_samples(times: Array, powers: Array) -> Steps:
    """A logged power: each reading holds until the next one."""
    times, powers = times[np.isfinite(powers)], powers[np.isfinite(powers)]
    if len(times) == 0:
        raise ValueError("The column of the heater's power has no readings.")
    first = max(int((times <= 0).sum()) - 1, 0)  # the level in force at time zero
    times, powers = times[first:].clip(min=0), powers[first:]
    changes = np.diff(powers, prepend=np.nan) != 0
    return Steps(times[changes], powers[changes])


def without_record(settings: Settings) -> Settings:
    """The same settings, changed so that they need no table: for what does not depend on it."""
    for wall in settings["walls"].values():
        for key in [key for key, value in wall.items() if is_from_record(value)]:
            del wall[key]
    for heater in settings["besides"]:
        heater["power"] = 0 if is_from_record(heater["power"]) else heater["power"]
    if settings.get("initial") == FIRST:
        del settings["initial"]
    return settings
