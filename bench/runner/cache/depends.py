"""This module tells whether the files that a cached result depends on, such as a model's weights, have changed.

During a run, a change is detected from a file's *stamp*: its size, times and inode. Between runs, it is detected from
the file's *state*: a hash of its content, which is cached with the result. A folder's state is a hash of its stamps.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.runner.cache import files
from bench.system import checksums
from bench.system.checksums import digest
from bench.system.locations import cache_dir

Seen = dict[str, Any]  # the stamp of each file when it was first read
States = dict[str, str | None]  # the state of each file, or None if it does not exist

_FILE = "file "


class Changed(Exception):
    """This is raised, with the path, when a file that a user's code read has changed before its scores are cached."""


class Hashed:
    """This detects edits to input files since they were hashed. Create it before reading them; call `changed` after."""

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
            return list(checksums.stamp(Path(name)))
    return None


def of_paths(paths: Iterable[str]) -> Seen:
    return {_FILE + path: stamp("file", path) for path in paths}


def states(seen: Seen) -> States:
    """Return a hash of each file in `seen`. Raise Changed if a file's size, times or inode differ from `seen`'s."""
    current = {}
    for name, first in seen.items():
        current[name] = _state(path := name.removeprefix(_FILE))
        if stamp("file", path) != first:
            raise Changed(path)
    return current


def changed(stored: Mapping[str, str | None], known: States) -> list[str]:
    """Return the paths whose hash is no longer the one in `stored`. `known` memoises current hashes between calls."""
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
    """List the name, size, times and inode of each file under a folder. It may be a whole dataset, so none is read."""
    if (real := folder.resolve()) in above:
        return []
    return [(p.name, _tree(p, above | {real}) if p.is_dir() else stamp("file", str(p))) for p in _entries(folder)]


def _entries(folder: Path) -> list[Path]:
    ours = (Path("results").absolute(), Path("reports").absolute(), cache_dir())
    return sorted(p for p in folder.iterdir() if p.name[0] != "." and p.name != "__pycache__" and p not in ours)
