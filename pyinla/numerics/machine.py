"""The memory and the cores that there are to compute with, and the refusal of work that would not fit."""

import math
import mmap
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from pyinla.errors import TooLargeError

#: The bytes of a floating-point number.
FLOAT_BYTES = 8
#: Work that needs fewer bytes than this is never refused, so small jobs do not ask the system.
_TRIFLE = 2**24
#: The root of the file system in which Linux describes a process and its container.
_ROOT = Path("/")
#: The file of a control group's limit, by the kind of its file system: version 1 and version 2.
_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}


def require_memory(numbers: float, work: str, cure: str) -> None:
    """Refuse `work` that must hold this many more floating-point numbers than memory has room for."""
    if (needed := FLOAT_BYTES * float(numbers)) > _TRIFLE and needed > (room := memory_left()):
        raise TooLargeError(f"{work} would need about {needed / 1e9:,.1f} GB, and {room / 1e9:,.1f} GB is left. {cure}")


def memory_left() -> float:
    """The bytes that this process may still take, or infinity where the system does not tell.

    That is the machine's memory, or a lower limit on the container or the process, less what the process holds.
    Other programs are not counted, since they can be paged out or closed.
    """
    if sys.platform == "win32":
        from pyinla.numerics import windows

        return windows.memory_left()
    mapped, resident, data = _held()
    room = [min(_installed(), _container_limit(_ROOT)) - resident]
    # macOS accepts these limits but does not enforce them.
    if sys.platform != "darwin":
        import resource

        for kind, held in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(limit - held)
    return max(min(room), 0)


def _installed() -> float:
    try:
        pages = os.sysconf("SC_PHYS_PAGES")
    except (ValueError, OSError):
        return math.inf
    return pages * mmap.PAGESIZE if pages > 0 else math.inf


def _held() -> tuple[int, int, int]:
    """The bytes of this process's address space, of its own pages in memory, and of its data. Only Linux tells."""
    try:
        with open(os.path.join(_ROOT, "proc/self/statm"), "rb", buffering=0) as file:
            mapped, resident, shared, _, _, data, _ = map(int, file.read().split())
    except (OSError, ValueError):
        return 0, 0, 0
    return mapped * mmap.PAGESIZE, (resident - shared) * mmap.PAGESIZE, data * mmap.PAGESIZE


@cache
def _container_limit(root: Path) -> float:
    """The lowest memory limit of this process's control groups and their parents, as Docker and Slurm set."""
    limits = [math.inf]
    with suppress(OSError, ValueError):
        entries = (line.split(":", 2) for line in _lines(root / "proc/self/cgroup"))
        groups = {name: PurePosixPath(path) for _, names, path in entries for name in names.split(",")}
        for line in _lines(root / "proc/self/mountinfo"):
            mount, _, system = line.partition(" - ")
            kind = system.partition(" ")[0]
            if kind in _LIMIT_FILES and (group := groups.get("memory" if kind == "cgroup" else "")) is not None:
                top, folder = mount.split()[3:5]
                inside = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
                files = (root / folder.lstrip("/") / each / _LIMIT_FILES[kind] for each in (inside, *inside.parents))
                limits += map(_limit_in, files)
    return min(limits)


def _lines(path: Path) -> list[str]:
    return os.fsdecode(path.read_bytes()).splitlines()


def _limit_in(path: Path) -> float:
    """A group with no limit has no such file, or the word "max" in it."""
    try:
        return int(path.read_bytes())
    except (OSError, ValueError):
        return math.inf


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
