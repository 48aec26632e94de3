"""Refuse work that would not fit in memory, before it thrashes, hangs or is killed."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

THIN = "Thin the record: keep every tenth row, say, or only the sensors' columns."
COARSEN = "Coarsen the mesh, or lower order=."
# Linear algebra libraries take buffers on first use, and some retry for ever if they get none.
_RESERVE = 100e6
CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_SMALL = 5e6  # bytes that are not worth asking about


def available() -> float:
    """Bytes that this process can still take, within its own and its control groups' limits."""
    import psutil

    free = [float(psutil.virtual_memory().available)]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(limit - taken)
        free += _left_in_cgroups(used.rss)
    return min(free)


def _left_in_cgroups(own: int) -> Iterator[float]:
    """In this process's and all above it, of either version. Others in them take their share."""
    groups = {"": "/", "memory": "/"}  # by controller; version 2 names none
    with suppress(OSError, ValueError):
        for _, controllers, path in (
            line.split(":", 2) for line in MEMBERSHIP.read_text().splitlines()
        ):
            groups.update({name: path for name in controllers.split(",") if name in groups})
    for controller, path in groups.items():
        file, key = ("memory.limit_in_bytes", "total_rss") if controller else ("memory.max", "anon")
        group = PurePosixPath(path.lstrip("/"))
        for folder in (CGROUPS / controller / each for each in (group, *group.parents)):
            taken = own
            with suppress(OSError, ValueError, KeyError):
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                taken = max(own, int(counts[key]))
            with suppress(OSError, ValueError):  # the word "max" is no limit
                yield int((folder / file).read_text()) - taken


def require(size: float, work: str, advice: str) -> None:
    if size > _SMALL and size + _RESERVE > (free := available()):
        raise MemoryError(
            f"{work} takes about {(size + _RESERVE) / 1e9:.2g} GB of memory, and "
            f"{max(free, 0) / 1e9:.2g} GB is free. {advice}"
        )
