"""Keep BLAS on one thread: small matrices gain nothing from more, and rounding stays the same."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController


class _Limit:
    """The limit is process-wide, so the first thread in sets it and the last out lifts it."""

    lock = threading.Lock()
    controller: Any = None
    limiters: ClassVar[list[Any]] = []
    users = 0


@contextmanager
def single_threaded() -> Iterator[None]:
    with _Limit.lock:
        if _Limit.users == 0:
            _Limit.controller = _Limit.controller or ThreadpoolController()
            _limit()
        _Limit.users += 1
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.users -= 1
            while _Limit.users == 0 and _Limit.limiters:
                _Limit.limiters.pop().restore_original_limits()


def notice_new_libraries() -> None:
    """After an import that brings a BLAS of its own."""
    with _Limit.lock:
        _Limit.controller = ThreadpoolController()
        if _Limit.users:
            _limit()


def _limit() -> None:
    _Limit.limiters.append(_Limit.controller.limit(limits=1, user_api="blas"))
