"""How much memory this process may use, and how it reuses what it frees."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

_LARGE_BLOCK = 2**24  # bytes
_PROCESS = Path("/proc/self")
_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}  # versions 1 and 2


def available_memory() -> int:
    """In bytes, whether in use or not: the machine's, or less in a job or a container. It can
    differ between ranks on different machines."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError):  # a system without control groups
        for file in _limit_files():
            with suppress(OSError, ValueError):  # a group without a limit has no file, or "max"
                limits.append(int(file.read_text()))
    return min(limits)


@cache
def keep_freed_memory() -> None:
    """glibc gives freed memory back to the system, beyond twice the largest block that it has seen
    freed. A step's temporary arrays would then cost page faults, each time anew. Once is enough,
    and a second block would enlarge the heap itself."""
    np.empty(_LARGE_BLOCK, dtype=np.uint8)


def _limit_files() -> Iterator[Path]:
    """Those of this process's group and of all above it: Slurm limits the job, not the task."""
    groups = {}
    for line in _lines("cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(group)
    for line in _lines("mountinfo"):
        place, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) in groups:
            # A container mounts only its own branch of the tree.
            branch, mount = map(Path, place.split()[3:5])
            own = groups[kind]
            below = own.relative_to(branch) if own.is_relative_to(branch) else Path()
            yield from (mount / part / _LIMIT_FILES[kind] for part in (below, *below.parents))


def _lines(name: str) -> list[str]:
    return os.fsdecode((_PROCESS / name).read_bytes()).splitlines()
