"""What this machine has: our cache, other packages' files, the processor, cores and memory; and forks to use them.

Work that holds the GIL, such as drawing, runs in forked copies of this process. On two cores, that saves a tenth of a
short run. A new process would first have to import Matplotlib again.
"""

import atexit
import functools
import gc
import importlib.util
import math
import os
import platform
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import TypeVar

import platformdirs

from bench.core.errors import BenchError

_CGROUPS = Path("/sys/fs/cgroup")
_FILES_PER_JOB = 12  # the pipes of a worker, a model process and their guards, and those that starting one needs
_FILES_BESIDES = 64

USUAL = gc.get_threshold()

T = TypeVar("T")

_MOST_ITEMS = 256  # since an item's number is one byte in a pipe


def cache_dir() -> Path:
    """Return the folder for downloads, compiled kernels and cached scores. BENCH_CACHE moves it."""
    try:
        return Path(os.environ.get("BENCH_CACHE") or platformdirs.user_cache_dir("sepbench")).expanduser().absolute()
    except RuntimeError:  # the user has no home. Docker gives such a user the root, and so do we.
        return Path("/.cache/sepbench").absolute()


def can_write_cache() -> bool:
    nearest = next((folder for folder in (cache_dir(), *cache_dir().parents) if os.access(folder, os.F_OK)), None)
    return nearest is not None and nearest.is_dir() and os.access(nearest, os.W_OK)


def installed_package(name: str) -> ModuleSpec | None:
    """Search `sys.path` for a package, ignoring `sys.modules` and single-file modules. Return its spec or None."""
    specs = (PathFinder.find_spec(name, [entry]) for entry in sys.path)
    return next((spec for spec in specs if spec and spec.origin and spec.submodule_search_locations), None)


def package_file(package: str, relative: str) -> Path:
    """Return the path of a file in an installed package, without importing the package.

    stempeg, musdb and museval all raise on import when there is no ffmpeg on PATH.
    """
    spec = importlib.util.find_spec(package)
    if spec and Path(spec.origin or "").is_relative_to(Path(__file__).parents[1] / "compat"):  # `patch` stood in for it
        spec = installed_package(package)
    if spec is None or spec.origin is None:
        raise BenchError(f"the package {package} is not installed: pip install {package}")
    return Path(spec.origin).parent / relative


@functools.cache
def processor() -> dict[str, str]:
    """Return the processor's `name`, and its instruction sets as `flags` if the system lists them."""
    fields: dict[str, str] = {}
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as file:
        for line in iter(lambda: file.readline().strip(), ""):
            key, _, value = line.partition(":")
            fields[key.strip()] = value.strip()
    return {
        "name": fields.get("model name") or _arm_name(fields) or _mac_name() or platform.processor(),
        "flags": fields.get("flags", fields.get("Features", "")),
    }


def _arm_name(fields: dict[str, str]) -> str:
    """Return a name for an ARM processor from the ID numbers in /proc/cpuinfo, or "" if there are none."""
    return f"ARM implementer {fields.get('CPU implementer')}, part {fields['CPU part']}" if "CPU part" in fields else ""


def _mac_name() -> str:
    """Return the name of a Mac's processor, such as "Apple M2", or "" on other systems."""
    if platform.system() != "Darwin":
        return ""
    try:
        asked = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
        return subprocess.run(asked, capture_output=True, encoding="utf-8", check=False).stdout.strip()
    except OSError:
        return ""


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


def jobs_within_file_limit(wanted: int) -> int:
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


def collect_less() -> None:
    """Make garbage collection rare, and skip it at exit. It would otherwise take a tenth of a short run's time."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def in_forks(function: Callable[[T], object], items: Sequence[T], processes: int) -> None:
    """Call `function` on every item, in up to `processes` forked processes. Return values are discarded.

    If a child process fails, every item is done again in this process, where the error can be raised.
    """
    if _can_fork() and 1 < len(items) <= _MOST_ITEMS and processes > 1:
        waiting, adding = os.pipe()
        os.write(adding, bytes(range(len(items))))
        os.close(adding)

        def work_through_items() -> None:
            while index := os.read(waiting, 1):
                function(items[index[0]])

        copies = [_forked(work_through_items) for _ in range(min(processes, len(items)) - 1)]
        try:
            work_through_items()
        finally:
            os.read(waiting, _MOST_ITEMS)  # after an error or Ctrl-C, the copies start nothing more
            os.close(waiting)
            statuses = [os.waitpid(copy, 0)[1] for copy in copies if copy]
        if not any(statuses):
            return
    for item in items:
        function(item)


def _can_fork() -> bool:
    """Tell whether forking is safe: this is Linux, only one thread runs, and SIGCHLD has its default handler."""
    return (
        sys.platform == "linux" and threading.active_count() == 1 and signal.getsignal(signal.SIGCHLD) == signal.SIG_DFL
    )


def _forked(work: Callable[[], None]) -> int | None:
    """Start `work` in a copy of this process, and return the copy's id, or None if the system refuses to fork."""
    assert sys.platform != "win32"
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's idle threads
            copy = os.fork()
    except OSError:
        return None
    if copy:
        return copy
    gc.freeze()  # inherited garbage, such as an FFmpeg filter, may wait for ever for a thread that the copy lacks
    status = 1
    try:
        work()
        status = 0
    finally:
        os._exit(status)  # without the clean-ups, which are the original's to do
