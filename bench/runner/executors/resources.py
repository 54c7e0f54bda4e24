"""The cores and memory that this process may really use, containers and batch systems included."""

import math
import os
from contextlib import suppress
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                count = min(count, math.ceil(quota / period)) if quota > 0 else count
    return count


def memory() -> int:
    import psutil

    free: int = psutil.virtual_memory().available
    for group in _groups():
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                free = min(free, int((group / name).read_text()))
    return free


def _groups() -> list[Path]:
    """The folders of this process's control groups and of those above them, version 1 or 2."""
    groups = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, place = line.split(":", 2)
            own = _CGROUPS / controller / place.lstrip("/")
            groups += [group for group in (own, *own.parents) if group.is_relative_to(_CGROUPS)]
    return groups
