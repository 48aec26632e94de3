"""Keep BLAS on one thread: small matrices gain nothing from more, and rounding stays the same.

Long and independent jobs share out the threads that BLAS was allowed instead.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, ClassVar, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

_MOST_THREADS = 4  # Python's lock leaves little to gain from more

Value = TypeVar("Value")


class _Limit:
    """The limit is process-wide, so the first thread in sets it and the last out lifts it."""

    lock = threading.Lock()
    controller: Any = None
    limiters: ClassVar[list[Any]] = []
    users = 0
    allowed = 1  # threads, before the limit


@contextmanager
def single_threaded() -> Iterator[None]:
    with _Limit.lock:
        if _Limit.users == 0:
            _Limit.controller = _Limit.controller or ThreadpoolController()
            libraries = _Limit.controller.select(user_api="blas").lib_controllers
            _Limit.allowed = max((each.num_threads for each in libraries), default=1)
            _limit()
        _Limit.users += 1
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.users -= 1
            while _Limit.users == 0 and _Limit.limiters:
                _Limit.limiters.pop().restore_original_limits()


def side_by_side(jobs: Iterable[Callable[[], Value]]) -> list[Value]:
    """Each job's result. A job starts as soon as the caller's thread has produced it.

    An interruption drops the jobs that have not begun, and does not wait for the others.
    """
    with single_threaded():
        if _Limit.allowed == 1:
            return [job() for job in jobs]
        pool = ThreadPoolExecutor(min(_Limit.allowed, _MOST_THREADS))
        try:
            return [future.result() for future in list(map(pool.submit, jobs))]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def notice_new_libraries() -> None:
    """After an import that brings a BLAS of its own."""
    with _Limit.lock:
        _Limit.controller = ThreadpoolController()
        if _Limit.users:
            _limit()


def _limit() -> None:
    _Limit.limiters.append(_Limit.controller.limit(limits=1, user_api="blas"))
