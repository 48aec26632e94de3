"""Posterior draws as NumPy's archive of plain arrays, which holds no code."""

from collections.abc import Mapping
from pathlib import Path
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from fem_source._base.atomic import replacing
from fem_source._base.types import Array
from fem_source._inverse.result.draws import Draws, Paths, powers_of

_PARTS = "starts", "levels", "slopes"


def write_draws(draws: Mapping[str, Draws], path: Path) -> None:
    """Each owner's arrays are named "owner/energy", "owner/peak" and "owner/power1/starts" etc."""
    arrays: dict[str, Array] = {}
    for owner, each in draws.items():
        arrays.update({f"{owner}/energy": each.energy, f"{owner}/peak": each.peak})
        for number, paths in enumerate(powers_of(each), 1):
            parts = {part: getattr(paths, part) for part in _PARTS}
            arrays.update(
                {f"{owner}/power{number}/{k}": v for k, v in parts.items() if v is not None}
            )
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]


def read_draws(path: Path) -> dict[str, Draws]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
    except (BadZipFile, EOFError, ZlibError) as error:
        raise ValueError(f"{path.name} cannot be read: {error}") from error
    found = {}
    for owner in {name.split("/")[0] for name in arrays}:
        count = sum(name.startswith(f"{owner}/") and name.endswith("/starts") for name in arrays)
        terms = (f"{owner}/power{number}" for number in range(1, count + 1))
        powers = tuple(
            Paths(arrays[f"{term}/starts"], arrays[f"{term}/levels"], arrays.get(f"{term}/slopes"))
            for term in terms
        )
        found[owner] = Draws(arrays[f"{owner}/energy"], arrays[f"{owner}/peak"], powers)
    return found
