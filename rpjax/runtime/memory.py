"""How much memory there is, and giving it back. This module loads no JAX."""

import contextlib
import ctypes
import gc
from collections.abc import Iterator
from pathlib import Path

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of Linux's control groups: its folder, limit, usage and reclaimable cache.
_VERSION_2 = ("", "memory.max", "memory.current", "{}_file")
_VERSION_1 = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_{}_file")


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many objects and little garbage, which collecting only slows."""
    # Only the thread that found it enabled may touch it, or two could leave it off for good.
    if was_enabled := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def release_freed_memory() -> None:
    """JAX lets go of a NumPy array only at a collection, and glibc keeps what was freed."""
    gc.collect(0)
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


class MemoryLimitError(MemoryError, ValueError):
    """The input is too large for this machine's memory."""


@contextlib.contextmanager
def exhaustion_as_memory_error() -> Iterator[None]:
    """XLA reports a lack of memory as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
            raise
        raise MemoryLimitError("The fit ran out of memory. Use fewer rows or columns.") from error


def available_bytes() -> int:
    """The least that the machine, a container or job's group, and `ulimit -v` leave."""
    import psutil

    left = [psutil.virtual_memory().available, *_left_in_groups()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            left.append(limit - process.memory_info().vms)
    return max(min(left), 0)


def _left_in_groups() -> Iterator[int]:
    """Under each limit on this process's control group, or on a group above it."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        root, limit, usage, cache = _VERSION_1 if controllers else _VERSION_2
        group = Path(path.lstrip("/"))
        for folder in (_GROUPS / root / each for each in (group, *group.parents)):
            # A group with no limit has no such file, or the word "max" in it.
            with contextlib.suppress(OSError, ValueError):
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                for kind in ("active", "inactive"):
                    with contextlib.suppress(OSError, ValueError):
                        words = (folder / "memory.stat").read_text().split()
                        left += int(words[words.index(cache.format(kind)) + 1])
                yield left
