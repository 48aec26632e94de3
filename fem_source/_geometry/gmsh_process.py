"""Run Gmsh in a process of its own.

Starting Gmsh resets its process's signal handlers, locale, stack limit and PATH, and all its models
share one set of options. Apart from us, it can disturb neither the user's program nor their own
Gmsh session, and its crash is only an error. The process starts on first use, and ends with ours.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from fem_source._geometry.gmsh_jobs import serve; serve()"
)
_LIBRARIES = (
    "Meshing needs pygmsh and Gmsh's system libraries, which did not load ({}). On Debian or "
    "Ubuntu run 'apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1'; "
    "on Fedora, 'dnf install mesa-libGLU libXcursor libXft libXinerama libgomp'. Mesh files can be "
    "read and solved without them."
)
_PACKAGES = (
    "Meshing needs Gmsh and pygmsh: run 'pip install gmsh pygmsh'. Where Gmsh has no wheel, as on "
    "Linux for ARM, install your system's or conda's python-gmsh, then 'pip install --no-deps "
    "pygmsh'. Mesh files can be read and solved without them."
)


class GmshError(Exception):
    """Gmsh refused a job, or died on it."""


class _Worker:
    def __init__(self) -> None:
        self._process: Any = None
        self._lock = threading.Lock()

    def run(self, job: str, arguments: tuple[Any, ...], answer: Callable[..., Any] | None) -> Any:
        with self._lock:
            try:
                if self._process is None or self._process.poll() is not None:
                    self._start()
                kind, value = self._exchange((job, arguments))
                while kind == "question" and answer is not None:
                    kind, value = self._exchange(answer(*value))
            except BaseException:  # it is part-way through the job, so it can take no other
                self.stop()
                raise
        if kind == "missing":
            raise ImportError(_LIBRARIES.format(value))
        if kind != "done":
            raise GmshError(value)
        return value

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            with suppress(OSError), process:
                pass

    def _start(self) -> None:
        self.stop()
        try:
            installed = find_spec("gmsh") and find_spec("pygmsh")
        except ImportError:
            installed = None
        if not installed:
            raise ImportError(_PACKAGES)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        pickle.dump([os.path.abspath(entry) for entry in sys.path], self._process.stdin)

    def _exchange(self, message: Any) -> tuple[str, Any]:
        try:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise GmshError("its process ended unexpectedly") from None


_WORKER = _Worker()
atexit.register(_WORKER.stop)
if hasattr(os, "register_at_fork"):  # a child must not share its parent's pipes
    os.register_at_fork(after_in_child=_WORKER.__init__)  # type: ignore[misc]


def run(job: str, *arguments: Any, answer: Callable[..., Any] | None = None) -> Any:
    """The result of a function in `gmsh_jobs`. `answer` serves what that asks along the way."""
    return _WORKER.run(job, arguments, answer)
