"""Keep BLAS on one thread: small matrices gain nothing from more, and rounding stays the same."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController


class _Limit:
    """The limit is process-wide, so the first thread in sets it and the last out lifts it."""

    lock = threading.Lock()
    controller: Any = None
    limiter: Any = None
    users = 0


@contextmanager
def single_threaded() -> Iterator[None]:
    with _Limit.lock:
        if _Limit.users == 0:
            _Limit.controller = _Limit.controller or ThreadpoolController()
            _Limit.limiter = _Limit.controller.limit(limits=1, user_api="blas")
        _Limit.users += 1
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.users -= 1
            if _Limit.users == 0:
                _Limit.limiter.restore_original_limits()
