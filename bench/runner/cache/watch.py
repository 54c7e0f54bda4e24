"""What a user's code reads, seen through Python's audit events: modules, packages, files, folders, variables.

Sightings go to a journal on disk, so that those of forked and spawned children count too.
"""

import functools
import json
import os
import stat
import sys
import sysconfig
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from bench.runner.cache.depends import Seen, stamp
from bench.runner.process import guard
from bench.system.locations import cache_dir
from bench.system.user_code import is_installed

JOURNAL = "BENCH_JOURNAL"

_STANDARD = Path(sysconfig.get_path("stdlib"))
_HARNESS = Path(__file__).parents[2]


class _Watcher:
    def __init__(self, journal: Path) -> None:
        self.journal, self.on, self.started = journal, True, time.time_ns()
        self.file = os.open(journal, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        self.ignored = (journal.parent, cache_dir(), _HARNESS, *map(Path, ("/proc", "/sys", "/dev", "/etc")))
        self.inherited = {name: value for name, value in os.environ.items() if not guard.is_ours(name)}
        self.noted: set[tuple[str, str]] = set()
        self.busy = threading.local()

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _EVENTS or not self.on or getattr(self.busy, "now", False):
            return
        self.busy.now = True
        try:
            with suppress(OSError, ValueError, TypeError):  # a descriptor, or no path at all
                _EVENTS[event](self, *arguments)
        finally:
            self.busy.now = False

    def note(self, kind: str, name: object) -> None:
        if (kind, str(name)) not in self.noted:
            self.noted.add((kind, str(name)))
            found = None if kind in ("made", "changed") else stamp(kind, str(name))
            os.write(self.file, json.dumps([kind, str(name), found]).encode() + b"\n")

    def opened(self, name: Any, mode: object = None, flags: int = 0) -> None:
        path = Path(os.fsdecode(name)).absolute()
        if path.parent.name == "__pycache__" and path.suffix == ".pyc":
            path = path.parent.with_name(f"{path.name.partition('.')[0]}.py")
        if self.ignores(path) or (path.exists() and not stat.S_ISREG(path.stat().st_mode)):
            return
        if flags & (os.O_WRONLY | os.O_RDWR):
            self.note("made" if flags & (os.O_TRUNC | os.O_EXCL) else "changed", path)
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            return
        records = _records(path) if path.suffix in (".py", ".so", ".pyd") else []
        # Looking for plug-ins reads every package's metadata, and says nothing about this code.
        metadata = path.parent.suffix in (".dist-info", ".egg-info")
        for file in records if metadata or (records and is_installed(path)) else [*records, path]:
            self.note("file", file)

    def imported(self, module: str, file: str | None, *_: object) -> None:
        if file:  # only an extension module's event has one
            self.opened(file)

    def listed(self, name: Any) -> None:
        path = Path(os.fsdecode(name or ".")).absolute()
        if not (self.ignores(path) or is_installed(path) or _caller().startswith(("importlib", "_frozen_importlib"))):
            self.note("listing", path)

    def started_program(self, program: Any, words: Any, folder: Any, *_: object) -> None:
        for word in [words] if isinstance(words, str | bytes | os.PathLike) else words:
            with suppress(OSError):
                if (path := Path(os.fsdecode(folder or "."), os.fsdecode(word))).is_file():
                    self.opened(path)

    def asked(self, name: str, value: str | None) -> None:
        """Libraries read hundreds of variables that change no result, so only the user's own code counts."""
        file = sys._getframe(2)
        while file.f_back and file.f_globals.get("__name__") in ("os", "collections.abc", "_collections_abc"):
            file = file.f_back
        if self.on and self.inherited.get(name) == value and self.is_users(file.f_code.co_filename):
            self.note("variable", name)

    def ignores(self, path: Path) -> bool:
        standard = path.is_relative_to(_STANDARD) and not is_installed(path)
        return standard or "__pycache__" in path.parts or any(map(path.is_relative_to, self.ignored))

    def is_users(self, file: str) -> bool:
        return not (file.startswith("<") or is_installed(Path(file)) or self.ignores(Path(file)))


_EVENTS: dict[str, Any] = {
    "open": _Watcher.opened,
    "import": _Watcher.imported,
    "ctypes.dlopen": lambda watcher, name: Path(name).is_file() and watcher.opened(name),
    "os.listdir": _Watcher.listed,
    "os.scandir": _Watcher.listed,
    "subprocess.Popen": _Watcher.started_program,
}


@functools.cache
def start(journal: str = "") -> _Watcher:
    """Watch this process from now on. A worker begins a journal; its children are given that one."""
    watcher = _Watcher(Path(journal or Path(os.environ[guard.MARK], f"journal-{os.getpid()}")))
    os.environ[JOURNAL] = str(watcher.journal)
    sys.addaudithook(watcher.hear)
    cached = SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
        """From the source: Python's bytecode cache misses a same-size edit within one second."""
        if not watcher.is_users(path := loader.get_filename(name)):
            return cached(loader, name)
        return loader.source_to_code(loader.get_data(path), path)

    class Environment(type(os.environ)):  # type: ignore[misc]
        def __getitem__(self, name: str) -> str:
            value = None
            try:
                return (value := str(super().__getitem__(name)))
            finally:
                if not getattr(watcher.busy, "now", False) and not guard.is_ours(name):
                    watcher.busy.now = True
                    watcher.asked(name, value)
                    watcher.busy.now = False

    SourceFileLoader.get_code = get_code  # type: ignore[method-assign, assignment]
    os.environ.__class__ = Environment
    return watcher


@contextmanager
def during() -> Iterator[None]:
    """Watch a block in a process that does other work too."""
    start().on = True
    try:
        yield
    finally:
        start().on = False


def seen() -> Seen:
    """All that was read so far, as it was when first read. What the code wrote itself is no input."""
    watcher, found, made = start(), Seen(), set[str]()
    for kind, name, first in map(json.loads, watcher.journal.read_bytes().split(b"\n")[:-1]):
        if kind == "made":
            made.add(name)
        if kind in ("made", "changed"):
            if f"file {name}" in found:
                found[f"file {name}"] = stamp("file", name)
        elif name not in made:
            passing = kind == "file" and first and first[2] >= watcher.started and not stamp(kind, name)
            if not passing:
                found.setdefault(f"{kind} {name}", first)
    return found


def _caller() -> str:
    """The module whose call raised the event, past those that only list on another's behalf."""
    frame = sys._getframe(3)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("os", "pathlib", "glob"):
        frame = frame.f_back
    return str(frame.f_globals.get("__name__", ""))


def _records(module: Path) -> list[Path]:
    """The files that change when the package of this module is installed anew."""
    roots = (Path(entry) for entry in sys.path if entry and str(module).startswith(entry + os.sep))
    return [file for root in roots for file in _packages(root).get(_top(module.relative_to(root).parts[0]), ())]


@functools.cache
def _packages(root: Path) -> dict[str, list[Path]]:
    """By top-level module."""
    found: dict[str, list[Path]] = defaultdict(list)
    for info in root.glob("*.dist-info"):
        listed = (info / "RECORD").read_text(errors="replace") if (info / "RECORD").exists() else ""
        for top in {_top(info.name.partition("-")[0]), *(_top(line) for line in listed.splitlines())}:
            found[top] += [info / "METADATA", info / "RECORD"]
    return dict(found)


def _top(path: str) -> str:
    return path.partition("/")[0].partition(".")[0]
