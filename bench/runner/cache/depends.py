"""This module tells whether the files outside sepbench that a cell depends on have changed.

Each is named as in `file /models/best.ckpt`. Its *stamp* (size, times and inode) is cheap, and shows a change during a
run. Its *state* is stored with the cell: that is the hash of a file's content, or of all the stamps in a folder.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.runner.cache import files
from bench.system.checksums import digest
from bench.system.locations import cache_dir

Seen = dict[str, Any]  # the stamp of each file when it was first read
States = dict[str, str | None]  # the state of each file, or None if it does not exist

_FILE = "file "


class Changed(Exception):
    """This is raised, with the path, when a file has changed between being read and the end of the cell."""


class Hashed:
    """This watches the files whose checksums are in a cell's key. Make it before they are read; ask `changed` after."""

    def __init__(self, checksums: Mapping[Path, str]) -> None:
        self._stamps = {str(path): stamp("file", str(path)) for path in checksums}
        self._outdated = {str(path) for path, checksum in checksums.items() if _state(str(path)) != checksum}

    def changed(self) -> list[str]:
        return [path for path, first in self._stamps.items() if path in self._outdated or stamp("file", path) != first]


def stamp(kind: str, name: str) -> Any:
    """Return a cheap value that changes with the file or folder `name`, or None if it is missing. `kind` is unused."""
    with suppress(OSError, ValueError):
        if Path(name).is_dir():
            return digest(_tree(Path(name), frozenset()))
        if Path(name).is_file():
            stat = Path(name).stat()
            return [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino]
    return None


def of_paths(paths: Iterable[str]) -> Seen:
    return {_FILE + path: stamp("file", path) for path in paths}


def states(seen: Seen) -> States:
    """Return the state of each file that was seen. Raise Changed if its stamp is no longer the one that was seen."""
    current = {}
    for name, first in seen.items():
        current[name] = _state(path := name.removeprefix(_FILE))
        if stamp("file", path) != first:
            raise Changed(path)
    return current


def changed(stored: Mapping[str, str | None], known: States) -> list[str]:
    """Return the paths that are not in their stored state. `known` memoises the current states, for the next cell."""
    for name in stored.keys() - known.keys():
        known[name] = _state(name.removeprefix(_FILE))
    return [name.removeprefix(_FILE) for name, state in stored.items() if known[name] != state]


def unchanged(stored: Mapping[str, str | None], known: States) -> bool:
    return not changed(stored, known)


def _state(path: str) -> str | None:
    stamped: str | list[int] | None = stamp("file", path)
    if not isinstance(stamped, list):
        return stamped
    try:
        return files.checksum(Path(path))
    except OSError:
        return digest(stamped)


def _tree(folder: Path, above: frozenset[Path]) -> list[Any]:
    """Return the stamps of all that is in a folder. Its content is not hashed, since it may be a whole dataset."""
    if (real := folder.resolve()) in above:
        return []
    return [(p.name, _tree(p, above | {real}) if p.is_dir() else stamp("file", str(p))) for p in _entries(folder)]


def _entries(folder: Path) -> list[Path]:
    """List a folder, leaving out hidden files and what a run itself writes: results, reports and caches."""
    ours = (Path("results").absolute(), Path("reports").absolute(), cache_dir())
    return sorted(p for p in folder.iterdir() if p.name[0] != "." and p.name != "__pycache__" and p not in ours)
