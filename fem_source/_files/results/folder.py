"""Replace a set of files in a folder, all or none, and leave its other files alone.

While they are being replaced, a copy of the earlier set waits in `.previous`. If that is still
there, the save did not finish: readers use the copy, and the next save restores it.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from fem_source._base.atomic import SCRATCH, flush, flush_folder, move, scratch_folder

_PREVIOUS = ".previous"


def readable(folder: Path) -> Path:
    return folder / _PREVIOUS if (folder / _PREVIOUS).is_dir() else folder


@contextmanager
def replacing_files(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch folder; the `names` in it then take the place of those in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    flush_folder(folder.resolve().parent)
    with scratch_folder(folder, SCRATCH) as scratch:
        _restore(folder, names, scratch)
        (new := scratch / "new").mkdir()
        yield new
        _copy(folder, old := scratch / "old", names)
        os.replace(old, folder / _PREVIOUS)
        flush_folder(folder)
        try:
            _move(new, folder, names)
            os.replace(folder / _PREVIOUS, old)
            flush_folder(folder)
        except BaseException:
            with suppress(OSError):
                _restore(folder, names, scratch)
            raise


def _restore(folder: Path, names: Sequence[str], scratch: Path) -> None:
    if (folder / _PREVIOUS).is_dir():
        spare = Path(tempfile.mkdtemp(dir=scratch))
        _copy(folder / _PREVIOUS, spare / "copy", names)
        _move(spare / "copy", folder, names)
        os.replace(folder / _PREVIOUS, spare / "done")


def _copy(source: Path, target: Path, names: Sequence[str]) -> None:
    target.mkdir()
    for name in names:
        if (source / name).is_file():
            flush(Path(shutil.copyfile(source / name, target / name)))
            shutil.copymode(source / name, target / name)
    flush_folder(target)


def _move(source: Path, target: Path, names: Sequence[str]) -> None:
    for name in names:
        if (source / name).exists():
            move(source / name, target / name)
        else:
            (target / name).unlink(missing_ok=True)
    flush_folder(target)
