"""This module records the modules, packages and files that a user's code opens, through Python's audit events.

If one of them later changes, the scores that were cached for that code are not used.
"""

import functools
import os
import sys
import sysconfig
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from bench.runner.cache.depends import Seen, of_paths
from bench.system.locations import cache_dir
from bench.system.user_code import is_installed

_STANDARD = Path(sysconfig.get_path("stdlib"))
_HARNESS = Path(__file__).parents[2]
_SYSTEM = tuple(map(Path, ("/proc", "/sys", "/dev", "/etc")))


class _Watcher:
    def __init__(self) -> None:
        self.on, self.started = True, time.time_ns()
        self.ignored = (Path(tempfile.gettempdir()), cache_dir(), _HARNESS, *_SYSTEM)  # a worker's TMPDIR is its own
        self.read: dict[str, Seen] = {}  # by path: its stamp when it was first opened
        self.written: set[str] = set()
        self.made: set[str] = set()  # the written files that were created or emptied first
        self.busy = threading.local()

    def on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "import") or not self.on or getattr(self.busy, "now", False):
            return
        self.busy.now = True
        try:
            with suppress(OSError, ValueError, TypeError):  # a descriptor, or no path at all
                if event == "open":
                    self.opened(arguments[0], arguments[2])
                else:  # only an extension module's event has a file
                    self.opened(arguments[1], os.O_RDONLY)
        finally:
            self.busy.now = False

    def opened(self, name: Any, flags: int) -> None:
        path = Path(os.fsdecode(name)).absolute()
        if path.parent.name == "__pycache__" and path.suffix == ".pyc":
            path = path.parent.with_name(f"{path.name.partition('.')[0]}.py")
        if self.ignores(path) or (path.exists() and not path.is_file()):
            return
        if flags & (os.O_WRONLY | os.O_RDWR):
            self.written.add(str(path))
        if flags & (os.O_TRUNC | os.O_EXCL) and str(path) not in self.read:
            self.made.add(str(path))
        if not flags & os.O_WRONLY:
            for file in {*map(str, _files_to_watch(path))} - self.made - self.read.keys():
                self.read[file] = of_paths([file])

    def ignores(self, path: Path) -> bool:
        standard = path.is_relative_to(_STANDARD) and not is_installed(path)
        return standard or "__pycache__" in path.parts or any(map(path.is_relative_to, self.ignored))

    def is_users(self, file: str) -> bool:
        return not (is_installed(Path(file)) or self.ignores(Path(file)))


@functools.cache
def begin() -> _Watcher:
    """Start recording which files this process opens. It cannot be undone, since Python cannot remove an audit hook."""
    watcher, from_bytecode = _Watcher(), SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
        """Compile a user's module from source, since the bytecode cache misses a same-size edit within a second."""
        if not watcher.is_users(path := loader.get_filename(name)):
            return from_bytecode(loader, name)
        return loader.source_to_code(loader.get_data(path), path)

    SourceFileLoader.get_code = get_code  # type: ignore[method-assign, assignment]
    sys.addaudithook(watcher.on_event)
    return watcher


@contextmanager
def during(*, on: bool = True) -> Iterator[None]:
    """Record opened files inside the `with` block, and stop after it. `on=False` does the reverse."""
    begin().on = on
    try:
        yield
    finally:
        begin().on = not on


def seen() -> Seen:
    """Return the size, times and inode of each file read so far: as first read, or as now if the code also wrote it."""
    watcher, stamps = begin(), Seen()
    for path, first in list(watcher.read.items()):
        (stamp,) = first.values()
        came_and_went = stamp and stamp[2] >= watcher.started and not Path(path).exists()
        if not came_and_went:
            stamps |= of_paths([path]) if path in watcher.written else first
    return stamps


def _files_to_watch(path: Path) -> list[Path]:
    """Return the files that would show a change to `path`. For an installed module, they are its package's metadata."""
    if path.parent.suffix in (".dist-info", ".egg-info"):  # looking for plug-ins reads those of every package
        return []
    records = _records(path) if path.suffix in (".py", ".so", ".pyd") else []
    return records if records and is_installed(path) else [*records, path]


def _records(module: Path) -> list[Path]:
    """Return the METADATA and RECORD files of a module's package, which change when the package is reinstalled."""
    roots = (Path(entry) for entry in sys.path if entry and str(module).startswith(entry + os.sep))
    return [file for root in roots for file in _packages(root).get(_top(module.relative_to(root).parts[0]), ())]


@functools.cache
def _packages(root: Path) -> dict[str, list[Path]]:
    records: dict[str, list[Path]] = defaultdict(list)
    for info in root.glob("*.dist-info"):
        listed = (info / "RECORD").read_text(errors="replace", encoding="utf-8") if (info / "RECORD").exists() else ""
        for top in {_top(info.name.partition("-")[0]), *(_top(line) for line in listed.splitlines())}:
            records[top] += [info / "METADATA", info / "RECORD"]
    return dict(records)


def _top(path: str) -> str:
    return path.partition("/")[0].partition(".")[0]
