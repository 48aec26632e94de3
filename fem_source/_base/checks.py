"""Turn users' arguments into plain numbers and arrays, or say what is wrong with them."""

import inspect
import math
import sys
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from fem_source._base.types import Array

_POINTS = (), (1,), (2,), (3,)  # the shapes of one
_FORMS = {
    1: "(x), as the domain is a rod",
    2: "(x, y), as the domain is plane",
    3: "(x, y, z), as the domain is a solid",
}


def is_number(value: Any) -> bool:
    value = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    if not is_number(value) or value < 0 or (value == 0 and not or_zero):
        kind = "zero or a positive number" if or_zero else "a positive number"
        raise ValueError(f"{name} must be {kind}, not {value!r}.")
    return float(value)


def whole(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value


def floats(values: Any, name: str) -> Array:
    """A float copy of `values`, with NaN for pandas' and NumPy's marks of a missing one."""
    try:
        array = np.array(values)
        if array.dtype == object and (pandas := sys.modules.get("pandas")):
            array[pandas.isna(array)] = np.nan
        if isinstance(values, np.ma.MaskedArray):
            array = np.where(values.mask, np.nan, array)
        if array.dtype.kind not in "cmM":
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be real numbers, in rows of equal length.")


def frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


def points(values: Any, name: str, dimension: int | None = None) -> Array:
    """A read-only copy of `values`, with a point in each row; one point may come alone.

    Only if `dimension` says that the body is a rod is a flat list several points.
    """
    array = floats(values, name)
    if array.ndim <= 1 and dimension == 1:
        array = array.reshape(-1, 1)
    elif array.shape in _POINTS:
        array = array.reshape(1, -1)
    if array.ndim != 2 or array.shape[1:] not in _POINTS or len(array) == 0:
        raise ValueError(
            f"{name} must have shape (n, 2), or (n, 3) in a solid and (n, 1) on a rod: one point "
            f"in each row, not {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but hold NaN or infinity.")
    return frozen(array)


def point(values: Any, name: str) -> Array:
    array = floats(values, name)
    if array.shape not in _POINTS or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be one finite point (x, y) or (x, y, z), or on a rod a number, "
            f"not {values!r:.60}."
        )
    return frozen(array.reshape(-1))


def increasing(values: Any, name: str, *, from_zero: bool = False) -> Array:
    """A read-only, strictly increasing copy of `values`."""
    array = np.atleast_1d(floats(values, name))
    if array.ndim != 1 or len(array) == 0:
        raise ValueError(f"{name} must be a non-empty list of numbers, not of shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but hold NaN or infinity.")
    backward = array[1:] <= array[:-1]
    if backward.any():
        i = int(backward.argmax()) + 1
        raise ValueError(
            f"{name} must be strictly increasing, but {name}[{i}] = {array[i]:g} follows "
            f"{array[i - 1]:g}. Sort them and remove repeats."
        )
    if from_zero and array[0] < 0:
        raise ValueError(
            f"{name} must not be negative, but begin at {array[0]:g}. "
            "Count time from a moment when the source was still off."
        )
    return frozen(array)


def evaluate(function: Any, arguments: tuple[Array, ...], name: str) -> Array:
    """A user's function at arrays of one shape. It may take only numbers, or edit its input."""
    values = floats(call(function, arguments), name)
    shape = arguments[0].shape
    if values.ndim and values.shape != shape:
        what = "time" if name.endswith("(t)") else "point"
        raise ValueError(
            f"{name} must be a number, or a function with one value for each {what}: "
            f"arguments of shape {shape} gave shape {values.shape}."
        )
    return values if values.shape == shape else np.full(shape, values)


def call(function: Any, arguments: tuple[Array, ...]) -> Any:
    if not callable(function):
        return function
    try:
        return function(*(argument.copy() for argument in arguments))
    except (TypeError, ValueError):  # written for one point at a time, with `if` or `math`
        rows = [function(*point) for point in zip(*(a.ravel().tolist() for a in arguments))]
        values = floats(rows, "A function's values")
        return values.reshape(arguments[0].shape + values.shape[1:])


def sample(function: Any, axes: Sequence[Array] | Array, name: str) -> Array:
    """Finite values of a number or a function of space, in the shape of each of the coordinates."""
    try:
        values = evaluate(function, tuple(axes), name)
    except TypeError:
        require_arity(function, len(axes), name)
        raise
    finite = np.isfinite(values)
    if not finite.all():
        raise ValueError(
            f"{name} is NaN or infinite at {spelled([x.flat[finite.argmin()] for x in axes])}. "
            "It must be finite everywhere in the domain."
        )
    return values


def require_arity(function: Any, dimension: int, name: str) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # it is a number, or does not say
        return
    try:
        signature.bind(*range(dimension))
    except TypeError:
        raise TypeError(f"{name} must be a function f{_FORMS[dimension]}.") from None


def require_dimension(points: Array, dimension: int, name: str) -> None:
    if points.size and points.shape[-1] != dimension:
        form = _FORMS[dimension].replace("(x)", "one number")
        raise ValueError(f"{name} must be given as {form}.")


def spelled(point: Any, digits: int = 6) -> str:
    return f"({', '.join(f'{x:.{digits}g}' for x in point)})"
