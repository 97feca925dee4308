"""How much memory is left, and a clear error when that is too little."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tsgan_lab.errors import TsganError

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# By a cgroup's controllers: its folder, and the file of its limit. Version 2 names no controller.
_LIMIT_FILES = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}
_TORCH_WORDS = ("can't allocate memory", "out of memory", "not enough memory", "bad_alloc")


def free_bytes() -> int:
    """The least that the machine, `ulimit`, and a container or Slurm job leave to this process."""
    process = psutil.Process()
    used, left = process.memory_info(), [psutil.virtual_memory().available]
    if hasattr(process, "rlimit"):  # Linux and FreeBSD
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                left.append(limit - size)
    return max(0, min([*left, *(limit - used.rss for limit in _cgroup_limits())]))


def _cgroup_limits() -> Iterator[int]:
    """Those of this process's group, and of every group above it."""
    for line in _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else ():
        _, controllers, own = line.split(":", 2)
        if controllers in _LIMIT_FILES:
            root, name = _LIMIT_FILES[controllers]
            group = Path(own.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # no such file, or "max" for no limit
                    yield int((_CGROUPS / root / folder / name).read_text())


def require(needed: float, what: str, remedy: str) -> None:
    """Refuse at once what would need more bytes than are free. `what` is the subject, a plural."""
    if needed > (free := free_bytes()):
        raise TsganError(
            f"{what} need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:.1f} GB is free. "
            f"{remedy}"
        )


@contextmanager
def explaining_shortage(remedy: str) -> Iterator[None]:
    """For what no estimate foresaw: turn an allocator's error into a `TsganError`."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not any(w in str(error) for w in _TORCH_WORDS):
            raise
        raise TsganError(f"Out of memory. {remedy}") from None
