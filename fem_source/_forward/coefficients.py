"""Material coefficients: numbers, functions, tensors, or one of those for each region."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._geometry.domain import Domain, tagged

Tensor = tuple[Array, Array, Array]


def scalar(value: Any, domain: Domain, cells: Array, x: Array, y: Array, name: str) -> Array:
    """Values at points; row i of x and y lies in cells[i]."""
    return _by_region(value, domain, cells, x, y, name, checks.sample)


def positive(
    value: Any, domain: Domain, cells: Array, x: Array, y: Array, name: str, or_zero: bool = False
) -> Array:
    values = scalar(value, domain, cells, x, y, name)
    rule = "zero or positive" if or_zero else "positive"
    _require(values >= 0 if or_zero else values > 0, values, x, y, f"{name} must be {rule}")
    return values


def conductivity(value: Any, domain: Domain, cells: Array, x: Array, y: Array) -> Tensor:
    """The entries xx, xy and yy."""
    xx, xy, yy = _by_region(value, domain, cells, x, y, "conductivity", _sample_tensor)
    least = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    _require(least > 0, least, x, y, "conductivity must be positive (a tensor, positive definite)")
    return xx, xy, yy


def _by_region(
    value: Any,
    domain: Domain,
    cells: Array,
    x: Array,
    y: Array,
    name: str,
    sample: Callable[[Any, Array, Array, str], Array],
) -> Array:
    if not isinstance(value, Mapping):
        return sample(value, x, y, name)
    result = sample(1.0, x, y, name)
    owner = np.full(len(cells), -1)
    for index, (region, entry) in enumerate(value.items()):
        rows = np.isin(cells, tagged(domain.regions, region, "region"))
        part = sample(entry, x[rows], y[rows], f"{name}[{region!r}]")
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


def _sample_tensor(value: Any, x: Array, y: Array, name: str) -> Array:
    flat_x, flat_y = x.ravel(), y.ravel()
    value = checks.call(value, (flat_x, flat_y))
    if isinstance(value, np.ndarray) and value.shape == (x.size, 2, 2):
        value = value.transpose(1, 2, 0)
    if not _is_two_by_two(value):
        plain = checks.sample(lambda *_: value, flat_x, flat_y, name).reshape(x.shape)
        return np.stack([plain, np.zeros_like(plain), plain])
    xx, xy, yx, yy = (
        checks.sample(entry if callable(entry) else lambda *_, e=entry: e, flat_x, flat_y, name)
        for row in (np.asarray(value) if isinstance(value, np.ndarray) else value)
        for entry in row
    )
    if (abs(xy - yx) > 1e-9 * (abs(xx) + abs(yy))).any():
        raise ValueError(f"{name} must be a symmetric tensor, but its xy and yx entries differ.")
    return np.stack([xx, xy, yy]).reshape(3, *x.shape)


def _is_two_by_two(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.shape[:2] == (2, 2)
    is_pair = lambda item: isinstance(item, list | tuple | np.ndarray) and len(item) == 2
    return is_pair(value) and all(map(is_pair, value))


def _require(holds: Array, values: Array, x: Array, y: Array, rule: str) -> None:
    if not holds.all():
        i = values.argmin()
        raise ValueError(
            f"{rule} everywhere, but is {values.flat[i]:g} at ({x.flat[i]:g}, {y.flat[i]:g})."
        )


def by_region(domain: Domain, values: Mapping[Any, Any]) -> Any:
    """A coefficient. The value under None fills the regions that no other covers."""
    named = {tag: value for tag, value in values.items() if tag is not None}
    if None not in values or not named:
        return named or values[None]
    taken = np.concatenate([tagged(domain.regions, tag, "region") for tag in named])
    free = [tag for tag, cells in domain.regions.items() if not np.isin(cells, taken).any()]
    return {**dict.fromkeys(free, values[None]), **named}
