"""Refuse work that would not fit in memory, before it thrashes, hangs or is killed."""

import sys
from contextlib import suppress
from pathlib import Path

THIN = "Thin the record: keep every tenth row, say, or only the sensors' columns."
COARSEN = "Coarsen the mesh, or lower order=."
# Linear algebra libraries take buffers on first use, and some retry for ever if they get none.
_RESERVE = 100e6
_SMALL = 5e6  # bytes that are not worth asking about


def available() -> float:
    """Bytes that this process can still take, within its own and its container's limits."""
    import psutil

    free = [float(psutil.virtual_memory().available)]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(limit - taken)
        for name in "memory.max", "memory/memory.limit_in_bytes":
            with suppress(OSError, ValueError):
                free.append(int(Path("/sys/fs/cgroup", name).read_text()) - used.rss)
    return min(free)


def require(size: float, work: str, advice: str) -> None:
    if size > _SMALL and size + _RESERVE > (free := available()):
        raise MemoryError(
            f"{work} takes about {(size + _RESERVE) / 1e9:.2g} GB of memory, and "
            f"{max(free, 0) / 1e9:.2g} GB is free. {advice}"
        )
