"""Write a file completely or not at all."""

import hashlib
import os
import shutil
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fem_source._base.types import PathLike

SCRATCH = ".saving-"
_IN_USE: set[Path] = set()
_LOCK = threading.Lock()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, and move it onto `path` if the block succeeds."""
    target = Path(path).resolve()
    if target.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file.")
    target.parent.mkdir(parents=True, exist_ok=True)
    whose = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]
    with scratch_folder(target.parent, f"{SCRATCH}{whose}-") as folder:
        yield (scratch := folder / f"new{target.suffix}")
        flush(scratch)
        move(scratch, target)
        flush_folder(target.parent)


@contextmanager
def scratch_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """A private folder. Others with its prefix are what killed saves left, and go first."""
    folder = parent.resolve() / f"{prefix}{uuid.uuid4().hex[:8]}"
    try:
        with _LOCK:
            for stale in set(folder.parent.glob(f"{prefix}*")) - _IN_USE:
                shutil.rmtree(stale, ignore_errors=True)
            _IN_USE.add(folder)
        # On Windows a private folder's files would keep its access list when moved out.
        folder.mkdir(0o777 if os.name == "nt" else 0o700)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _IN_USE.discard(folder)


def move(source: Path, target: Path) -> None:
    """The file keeps the permissions of the one that it replaces."""
    if target.exists():
        shutil.copymode(target, source)
    os.replace(source, target)


def flush(path: Path) -> None:
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def flush_folder(folder: Path) -> None:
    """A rename survives a power cut only after this. Windows and some file systems refuse it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
