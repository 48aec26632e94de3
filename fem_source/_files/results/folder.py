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

from fem_source._base.atomic import flush

_PREVIOUS = ".previous"


def readable(folder: Path) -> Path:
    return folder / _PREVIOUS if (folder / _PREVIOUS).is_dir() else folder


@contextmanager
def replacing_files(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch folder; the `names` in it then take the place of those in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".saving-", dir=folder) as name:
        scratch = Path(name)
        _restore(folder, names, scratch)
        (new := scratch / "new").mkdir()
        yield new
        _copy(folder, old := scratch / "old", names)
        os.replace(old, folder / _PREVIOUS)
        try:
            _move(new, folder, names)
            os.replace(folder / _PREVIOUS, old)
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


def _move(source: Path, target: Path, names: Sequence[str]) -> None:
    for name in names:
        if (source / name).exists():
            os.replace(source / name, target / name)
        else:
            (target / name).unlink(missing_ok=True)
