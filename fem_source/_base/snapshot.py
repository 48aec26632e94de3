"""A user's function, cut off from later changes to the variables that it uses."""

import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle


class Snapshot:
    """Calls a copy. It pickles even if the function is a lambda."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled, self._function = pickled, pickle.loads(pickled)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return Snapshot, (self._pickled,)


def snapshot(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return Snapshot(cloudpickle.dumps(function))
    except Exception:  # it holds an open file or the like, which cannot be copied
        return function
