"""Material coefficients: numbers, functions, tensors, or one of those for each region."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._forward import tensors
from fem_source._geometry.domain import Domain, tagged


def scalar(value: Any, domain: Domain, cells: Array, points: Array, name: str) -> Array:
    """Values at points (dimension, n, …); those in row i lie in cells[i]."""
    return _by_region(value, domain, cells, points, name, checks.sample)


def positive(
    value: Any, domain: Domain, cells: Array, points: Array, name: str, or_zero: bool = False
) -> Array:
    values = scalar(value, domain, cells, points, name)
    rule = "zero or positive" if or_zero else "positive"
    _require(values >= 0 if or_zero else values > 0, values, points, f"{name} must be {rule}")
    return values


def conductivity(value: Any, domain: Domain, cells: Array, points: Array) -> tensors.Tensor:
    tensor = tuple(_by_region(value, domain, cells, points, "conductivity", _sample_tensor))
    least = tensors.least(tensor)
    _require(
        least > 0, least, points, "conductivity must be positive (a tensor, positive definite)"
    )
    return tensor


def vector(value: Any, domain: Domain, cells: Array, points: Array) -> Array:
    """A velocity, with its components along a new first axis."""
    return _by_region(value, domain, cells, points, "velocity", _sample_vector)


def _by_region(
    value: Any,
    domain: Domain,
    cells: Array,
    points: Array,
    name: str,
    sample: Callable[[Any, Array, str], Array],
) -> Array:
    if not isinstance(value, Mapping):
        return sample(value, points, name)
    result = sample(0 if sample is _sample_vector else 1.0, points, name)
    owner = np.full(len(cells), -1)
    for index, (region, entry) in enumerate(value.items()):
        rows = np.isin(cells, tagged(domain.regions, region, "region"))
        part = sample(entry, points[:, rows], f"{name}[{region!r}]")
        shared = owner[rows] >= 0
        if (part[..., shared, :] != result[..., rows, :][..., shared, :]).any():
            other = list(value)[owner[rows].max()]
            raise ValueError(
                f"The regions {other!r} and {region!r} overlap, but {name} differs between them. "
                "Give values only for regions that do not overlap."
            )
        result[..., rows, :], owner[rows] = part, index
    if (owner < 0).any():
        left = [
            t for t, members in domain.regions.items() if np.isin(cells[owner < 0], members).any()
        ]
        remedy = f"Add a value for {left}." if left else "They are in no region: tag them."
        raise ValueError(f"{name} is not given on {(owner < 0).sum()} cells. {remedy}")
    return result


def _sample_vector(value: Any, points: Array, name: str) -> Array:
    flat, size = points.reshape(len(points), -1), len(points)
    if callable(value):
        checks.require_arity(value, size, name)
    parts = checks.call(value, tuple(flat))
    if isinstance(parts, np.ndarray) and parts.shape == flat.T.shape != flat.shape:
        parts = parts.T
    is_several = isinstance(parts, list | tuple) or np.ndim(parts) == 1 + callable(value)
    if not is_several and (size == 1 or (checks.is_number(parts) and parts == 0)):
        parts, is_several = [parts] * size, True
    if not is_several or len(parts) != size:
        example = checks.spelled([0.2, 0, 0][:size]) if size > 1 else "0.2"
        raise ValueError(
            f"{name} must have {size} component(s) in this domain, as in {example}, or be a "
            "function of space that returns them."
        )
    sampled = lambda part: checks.sample(part if callable(part) else lambda *_: part, flat, name)
    return np.array(list(map(sampled, parts))).reshape(points.shape)


def _sample_tensor(value: Any, points: Array, name: str) -> Array:
    flat, size = points.reshape(len(points), -1), len(points)
    if callable(value):
        checks.require_arity(value, size, name)
    value, entries = checks.call(value, tuple(flat)), tensors.pairs(size)
    if isinstance(value, np.ndarray) and value.shape == (flat.shape[1], size, size):
        value = value.transpose(1, 2, 0)
    if any(_is_square(value, other) for other in (2, 3) if other != size):
        raise ValueError(f"{name} must be a {size}×{size} tensor in this domain.")
    if not _is_square(value, size):
        plain = checks.sample(lambda *_: value, flat, name).reshape(points.shape[1:])
        return np.stack([plain * (i == j) for i, j in entries])
    sampled = lambda entry: checks.sample(
        entry if callable(entry) else lambda *_: entry, flat, name
    )
    full = np.array([list(map(sampled, row)) for row in value])
    if (abs(full - full.swapaxes(0, 1)) > 1e-9 * np.trace(abs(full))).any():
        raise ValueError(f"{name} must be a symmetric tensor, but it differs from its transpose.")
    return np.stack([full[pair] for pair in entries]).reshape(-1, *points.shape[1:])


def _is_square(value: Any, size: int) -> bool:
    if isinstance(value, np.ndarray):
        return value.shape[:2] == (size, size)
    is_row = lambda item: isinstance(item, list | tuple | np.ndarray) and len(item) == size
    return is_row(value) and all(map(is_row, value))


def _require(holds: Array, values: Array, points: Array, rule: str) -> None:
    if not holds.all():
        where = checks.spelled([axis.flat[values.argmin()] for axis in points])
        raise ValueError(f"{rule} everywhere, but is {values.min():g} at {where}.")


def by_region(domain: Domain, values: Mapping[Any, Any]) -> Any:
    """A coefficient. The value under None fills the regions that no other covers."""
    named = {tag: value for tag, value in values.items() if tag is not None}
    if None not in values or not named:
        return named or values[None]
    taken = np.concatenate([tagged(domain.regions, tag, "region") for tag in named])
    free = [tag for tag, cells in domain.regions.items() if not np.isin(cells, taken).any()]
    return {**dict.fromkeys(free, values[None]), **named}
