"""This module finds the cores and memory that this process may use, even in a container or a batch system."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_FILES_PER_JOB = 12  # the pipes of a worker, a model process and their guards, and those that starting one needs
_FILES_BESIDES = 64


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / name).read_text(encoding="utf-8") for name in names).split())
                count = min(count, math.ceil(quota / period)) if quota > 0 else count
    return count


def memory() -> int:
    import psutil

    free: int = psutil.virtual_memory().available
    for group in _groups():
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                free = min(free, int((group / name).read_text(encoding="utf-8")))
    return free


def _jobs_within_file_limit(wanted: int) -> int:
    """Return how many of `wanted` jobs fit within the limit on open files (256 on a Mac). Try to raise it first."""
    if sys.platform == "win32":
        return wanted
    import resource

    needed, (limit, highest) = _FILES_BESIDES + _FILES_PER_JOB * wanted, resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit == resource.RLIM_INFINITY or limit >= needed:
        return wanted
    with suppress(OSError, ValueError):
        raised = needed if highest == resource.RLIM_INFINITY else min(needed, highest)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, highest))
        limit = raised
    return max((limit - _FILES_BESIDES) // _FILES_PER_JOB, 1)


def _groups() -> list[Path]:
    """Return the folders of this process's control groups (version 1 or 2), and of the groups above them."""
    groups = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controller, place = line.split(":", 2)
            innermost = _CGROUPS / controller / place.lstrip("/")
            groups += [group for group in (innermost, *innermost.parents) if group.is_relative_to(_CGROUPS)]
    return groups
