"""A watch on the modules, packages, files and environment variables that a user's model or suite reads.

If one of them later changes, the scores that were cached for that code are not used. A model has a process of its own,
which runs only `configure`, `prepare` and `separate`. Its audio comes and goes in files, and nothing is scored there.
"""

import functools
import gc
import os
import sys
import sysconfig
import tempfile
import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.machinery import SourceFileLoader
from pathlib import Path
from time import perf_counter
from types import CodeType
from typing import Any

from numpy import ascontiguousarray, load, save  # bound before the adapter can patch them
from soundfile import SoundFile

from bench.core.audio import as_array
from bench.core.checksums import Stamp
from bench.core.errors import about_outputs
from bench.core.files import writing
from bench.core.machine import USUAL, cache_dir
from bench.core.notices import Said
from bench.core.plugins import is_installed
from bench.core.track import Track
from bench.runner import cache
from bench.runner.adapters import Adapter
from bench.runner.adapters import algorithm as algorithms
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.cache import Seen, Stamps, stamp, stamps

_STANDARD = Path(sysconfig.get_path("stdlib"))
_HARNESS = Path(__file__).parents[1]
_SYSTEM = tuple(map(Path, ("/proc", "/sys", "/dev", "/etc")))
# After one of these audit events or imports, variables may be read in another process or by compiled code, unwatched.
_UNWATCHED = {
    *("subprocess.Popen", "_winapi.CreateProcess", "os.system", "os.spawn", "os.posix_spawn", "os.fork"),
    *("multiprocessing.popen_fork", "ctypes.dlopen", "cffi"),
}
_NO_SETTINGS = {"numpy", "scipy"}  # packages whose compiled code takes no setting from the environment


class _Watcher:
    def __init__(self) -> None:
        self.on, self.started = True, time.time_ns()
        self.ignored = (Path(tempfile.gettempdir()), cache_dir(), _HARNESS, *_SYSTEM)  # a worker's TMPDIR is its own
        self.read: Stamps = {}  # as each was when it was first opened
        self.named: Stamps = {}  # likewise, for the paths that an algorithm names
        self.written: set[str] = set()
        self.made: set[str] = set()  # the written files that were created or emptied first
        self.variables: set[str] = set()
        self.listed: list[Any] = []  # the very strings that the last loop over the environment gave
        self.busy = threading.local()

    def on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if self.on and (arguments[0] if event == "import" else event) in _UNWATCHED:
            self.variables.add(cache.EVERY)
        if event not in ("open", "import", "os.rename") or not self.on or getattr(self.busy, "now", False):
            return
        self.busy.now = True
        try:
            with suppress(OSError, ValueError, TypeError):  # a descriptor, or no path at all
                if event == "open":
                    self.opened(arguments[0], arguments[2])
                elif event == "os.rename":
                    self.written.add(str(Path(os.fsdecode(arguments[1])).absolute()))
                else:  # only an extension module's event has a file
                    self.opened(arguments[1], os.O_RDONLY)
                    if not (self.ignores(Path(arguments[1])) or arguments[0].partition(".")[0] in _NO_SETTINGS):
                        self.variables.add(cache.EVERY)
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
                self.read[file] = stamp(file)

    def looked_up(self, key: Any) -> None:
        """Record a variable. An incidental one counts only if the user's own code asks for it by name."""
        name = os.fsdecode(key.upper() if sys.platform == "win32" else key)
        if cache.is_incidental(name):
            frame = sys._getframe(2)
            while frame.f_back and frame.f_globals.get("__name__") in ("os", "collections.abc"):
                frame = frame.f_back
            is_asked = self.is_users(frame.f_globals.get("__file__") or __file__)
            if name == "TMPDIR" or not is_asked or any(key is listed for listed in self.listed):
                return
        self.variables.add(name)

    def ignores(self, path: Path) -> bool:
        standard = path.is_relative_to(_STANDARD) and not is_installed(path)
        return standard or "__pycache__" in path.parts or any(map(path.is_relative_to, self.ignored))

    def is_users(self, file: str) -> bool:
        return not (is_installed(Path(file)) or self.ignores(Path(file)))


@functools.cache
def begin() -> _Watcher:
    """Start recording which files this process opens. It cannot be undone, since Python cannot remove an audit hook."""
    watcher, from_bytecode = _Watcher(), SourceFileLoader.get_code
    value_of, names_in = os._Environ.__getitem__, os._Environ.__iter__  # which all its other ways of reading call

    def get_variable(variables: Any, key: Any) -> Any:
        if watcher.on and isinstance(key, str | bytes):
            watcher.looked_up(key)
        return value_of(variables, key)

    def list_variables(variables: Any) -> Iterator[Any]:
        if watcher.on:
            watcher.variables.add(cache.EVERY)
        watcher.listed = list(names_in(variables))
        return iter(watcher.listed)

    def open_sound(*arguments: Any, **options: Any) -> None:
        """Note a use of compiled code, whose import was not seen since sepbench made it first."""
        if watcher.on:
            watcher.variables.add(cache.EVERY)
        sound_file(*arguments, **options)

    def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
        """Compile a user's module from source, since the bytecode cache misses a same-size edit within a second."""
        if not watcher.is_users(path := loader.get_filename(name)):
            return from_bytecode(loader, name)
        return loader.source_to_code(loader.get_data(path), path)

    sound_file, SoundFile.__init__ = SoundFile.__init__, open_sound
    SourceFileLoader.get_code = get_code  # type: ignore[method-assign, assignment]
    os._Environ.__getitem__, os._Environ.__iter__ = get_variable, list_variables  # type: ignore[method-assign]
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


def note_paths(paths: Iterable[str]) -> None:
    """Note how these paths are, unless that is done. Compiled code may read them unseen, and only once."""
    watcher = begin()
    with during(on=False):
        watcher.named |= stamps(set(paths) - watcher.named.keys())


def seen(named: Iterable[str] = ()) -> Seen:
    """Return what has been read so far, with the paths in `named`, which must have been given to `note_paths`."""
    watcher = begin()
    found, written = {path: watcher.named[path] for path in named}, set(watcher.written)
    for path, first in list(watcher.read.items()):
        if is_fresh := isinstance(first, Stamp) and first.changed >= watcher.started:
            written.add(path)  # by compiled code or a child process, most likely
        if not is_fresh or Path(path).exists():  # or else it came and went
            found[path] = stamp(path) if first is None and path in written else first  # it may make what it missed
    return Seen(found, set(watcher.variables), written & found.keys())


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


@dataclass(frozen=True)
class TrackFiles:
    name: str
    rate: int
    start: int | None
    mixture: Path
    stems: dict[str, Path]

    def open(self) -> Track:
        stems = {name: load(path) for name, path in self.stems.items()}
        return Track(self.name, self.rate, load(self.mixture), stems, start=self.start)


@dataclass(frozen=True)
class Returned:
    files: dict[str, Path]
    seconds: float
    warnings: list[Said]
    seen: cache.Seen


def configure(adapter: Adapter, texts: Mapping[str, str]) -> Algorithm:
    """Import a model, check its parameters, and measure the memory that it then holds."""
    import psutil

    prepare(adapter)
    algorithm = algorithms.configure(adapter, texts)
    note_paths(algorithm.paths)
    return replace(algorithm, resident=psutil.Process().memory_info().rss)


def prepare(adapter: Adapter, paths: Sequence[str] = ()) -> None:
    note_paths(paths)
    import_model(adapter)


def import_model(adapter: Adapter) -> None:
    gc.set_threshold(*USUAL)  # a model's cycles may hold large tensors
    adapter.prepare()


def separate(algorithm: Algorithm, sent: TrackFiles) -> Returned:
    with during(on=False):  # the job's files are not the model's
        track, notes = sent.open(), list[Said]()
    note_paths(algorithm.paths)
    home, start = Path.cwd(), perf_counter()  # where its import left it, which is where each track begins
    try:
        with warnings.catch_warnings(action="default"):
            returned = algorithm.adapter.separate(track, algorithm.arguments, notes.append)
    finally:
        os.chdir(home)
    seconds = perf_counter() - start
    files = {str(key): sent.mixture.with_name(f"out-{index}.npy") for index, key in enumerate(returned)}
    for (key, path), value in zip(files.items(), returned.values(), strict=True):
        with about_outputs(files):
            audio = as_array(value, f"the {key} estimate")
        with writing(path.parent):
            save(path, ascontiguousarray(audio))
    return Returned(files, seconds, notes, seen(algorithm.paths))
