"""Keep the libraries that we use from changing the user's process."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

_SET_ON_IMPORT = ("KMP_DUPLICATE_LIB_OK", "KMP_INIT_AT_FORK", "HDF5_PLUGIN_PATH")
_ONE_AT_A_TIME = threading.RLock()  # netCDF and HDF5 crash if two threads use them at once


@contextmanager
def environment_kept() -> Iterator[None]:
    """Take back what importing threadpoolctl, joblib or netCDF4 adds to the environment.

    joblib also fixes multiprocessing's start method, after which the user's own choice would fail.
    """
    method = _start_method()
    absent = [name for name in _SET_ON_IMPORT if name not in os.environ]
    try:
        yield
    finally:
        for name in absent:
            os.environ.pop(name, None)
        if method is None and _start_method() is not None:
            sys.modules["multiprocessing"].set_start_method(None, force=True)


def _start_method() -> str | None:
    getter = getattr(sys.modules.get("multiprocessing"), "get_start_method", None)
    return getter(allow_none=True) if getter else None


@contextmanager
def muted(package: str) -> Iterator[list[str]]:
    """Collect what an imported package says through its `warn` and `info`, in this thread only.

    Redirecting sys.stdout or filtering warnings would reach every other thread too.
    """
    ours, replaced, said = threading.get_ident(), [], []

    def unless_ours(say: Any, *arguments: Any, **keywords: Any) -> None:
        if threading.get_ident() != ours:
            say(*arguments, **keywords)
        else:
            said.append(" ".join(map(str, arguments)))

    with _ONE_AT_A_TIME, environment_kept():
        modules = [m for name, m in sys.modules.copy().items() if name.startswith(f"{package}.")]
        try:
            for module in modules:
                for name in vars(module).keys() & {"warn", "info"}:
                    replaced.append((module, name, getattr(module, name)))
                    setattr(module, name, partial(unless_ours, getattr(module, name)))
            yield said
        finally:
            for module, name, say in replaced:
                setattr(module, name, say)


def printable(text: str) -> str:
    """With escapes for whatever the console's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
