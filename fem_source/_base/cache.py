"""A small per-object cache for expensive results."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Recent:
    """Remembers the `size` most recently used results. Pickles as empty."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._items: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            value = self._items.pop(key) if key in self._items else make()
            self._items[key] = value
            while len(self._items) > self._size:
                del self._items[next(iter(self._items))]
            return value

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Recent, (self._size,)
