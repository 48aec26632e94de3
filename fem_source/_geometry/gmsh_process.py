"""Run Gmsh in a process of its own.

Starting Gmsh resets its process's signal handlers, locale, stack limit and PATH, and all its models
share one set of options. Apart from us, it can disturb neither the user's program nor their own
Gmsh session, and its crash is only an error. The process starts on first use, and ends with ours.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from fem_source._geometry.gmsh_jobs import READY

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from fem_source._geometry.gmsh_jobs import serve; serve({})"
)
_KEPT = 2  # idle processes
_DYING = 5  # seconds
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


class GmshError(ValueError):
    """Gmsh refused a job, or died on it."""

    def __init__(self, cause: str, has_died: bool = False, was_killed: bool = False) -> None:
        super().__init__(cause)
        self.has_died, self.was_killed = has_died, was_killed

    def about(self, what: str, remedy: str) -> "GmshError":
        """For the user. The `remedy` is for a job that it refused."""
        if self.was_killed:
            remedy = "If nobody stopped it, memory may have run out: use a larger h."
        elif self.has_died:
            remedy = "That is a fault within Gmsh. Simplify the shape, or mesh it another way."
        text = f"Gmsh could not mesh {what} ({self}). {remedy}"
        return GmshError(text, self.has_died, self.was_killed)


@contextmanager
def _surviving_a_broken_pipe() -> Iterator[None]:
    """Python ignores SIGPIPE, but a Gmsh session of the user's own makes it fatal again."""
    if not hasattr(signal, "SIGPIPE"):
        yield
        return
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGPIPE})
    try:
        yield
    finally:
        if signal.SIGPIPE not in blocked and signal.SIGPIPE in signal.sigpending():
            signal.sigwait({signal.SIGPIPE})
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


class _Worker:
    def __init__(self) -> None:
        self._process: Any = None
        self._errors: Any = None  # a file with what it printed

    def run(self, job: str, arguments: tuple[Any, ...], answer: Callable[..., Any] | None) -> Any:
        try:
            if self._process is None or self._process.poll() is not None:
                self._start()
            else:
                self._errors.truncate(self._errors.seek(0))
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
            with _surviving_a_broken_pipe(), suppress(OSError), self._errors, process:
                pass

    def _start(self) -> None:
        self.stop()
        try:
            installed = find_spec("gmsh") and find_spec("pygmsh")
        except ImportError:
            installed = None
        if not installed:
            raise ImportError(_PACKAGES)
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START.format(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        with suppress(OSError):
            self._send([os.path.abspath(entry) for entry in sys.path])
        if not any(line.endswith(READY) for line in iter(self._process.stdout.readline, b"")):
            raise ImportError(f"Gmsh's helper process did not start: {self._death()}.")

    def _send(self, message: Any) -> None:
        with _surviving_a_broken_pipe():
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def _exchange(self, message: Any) -> tuple[str, Any]:
        try:
            self._send(message)
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise self._death() from None

    def _death(self) -> GmshError:
        """With its exit status, and the last line that it printed."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_DYING)
        status, names = self._process.poll(), {-number: number.name for number in signal.Signals}
        was_killed = names.get(status) in ("SIGKILL", "SIGTERM", "SIGHUP", "SIGXCPU")
        cause = f"its process ended with the status {status}"
        if status in names:
            cause = f"its process {'was killed' if was_killed else 'crashed'}, by {names[status]}"
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        said = [f"it last said {line.strip()[-200:]!r}" for line in lines[-1:]]
        return GmshError("; ".join([cause, *said]), True, was_killed)


class _Workers:
    """A job that finds none idle gets its own, so that one job may start another."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._lock = threading.Lock()

    @contextmanager
    def taken(self) -> Iterator[_Worker]:
        with self._lock:
            worker = self._idle.pop() if self._idle else _Worker()
        try:
            yield worker
        finally:
            with self._lock:
                self._idle.append(worker)
                while len(self._idle) > _KEPT:
                    self._idle.pop(0).stop()

    def stop(self) -> None:
        for worker in self._idle:
            worker.stop()


_WORKERS = _Workers()
atexit.register(_WORKERS.stop)
if hasattr(os, "register_at_fork"):  # a child must not share its parent's pipes
    os.register_at_fork(after_in_child=_WORKERS.__init__)  # type: ignore[misc]


def run(job: str, *arguments: Any, answer: Callable[..., Any] | None = None) -> Any:
    """The result of a function in `gmsh_jobs`. `answer` serves what that asks along the way."""
    with _WORKERS.taken() as worker:
        return worker.run(job, arguments, answer)
