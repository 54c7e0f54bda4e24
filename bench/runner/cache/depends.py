"""The files outside sepbench that a cell depends on, and whether they have changed since.

Each is named as in `file /models/best.ckpt`. A stamp is cheap, and tells whether it changed during a run.
A state is stored with the cell: for a file it is the hash of its content, and for a folder that of its stamps.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.runner.cache import files
from bench.system.checksums import digest
from bench.system.locations import cache_dir

Seen = dict[str, Any]  # a stamp for each
States = dict[str, str | None]  # None for what is not there

_FILE = "file "


class Changed(Exception):
    """Its argument changed between being read and the end of the cell."""


class Hashed:
    """Files whose checksums are in a cell's key. Make this before they are read, and ask it after."""

    def __init__(self, checksums: Mapping[Path, str]) -> None:
        self._stamps = {str(path): stamp("file", str(path)) for path in checksums}
        self._outdated = {str(path) for path, checksum in checksums.items() if _state(str(path)) != checksum}

    def changed(self) -> list[str]:
        return [path for path, first in self._stamps.items() if path in self._outdated or stamp("file", path) != first]


def stamp(kind: str, name: str) -> Any:
    """None for what is not there. The only kind is "file", which may be a folder."""
    with suppress(OSError, ValueError):
        if Path(name).is_dir():
            return digest(_tree(Path(name), frozenset()))
        if Path(name).is_file():
            found = Path(name).stat()
            return [found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino]
    return None


def of_paths(paths: Iterable[str]) -> Seen:
    return {_FILE + path: stamp("file", path) for path in paths}


def states(seen: Seen) -> States:
    """Raises Changed if one differs from how it was seen."""
    found = {}
    for thing, first in seen.items():
        found[thing] = _state(path := thing.removeprefix(_FILE))
        if stamp("file", path) != first:
            raise Changed(path)
    return found


def changed(stored: Mapping[str, str | None], known: States) -> list[str]:
    """The paths that are not in their stored state. `known` keeps what was looked up, for the next cell."""
    for thing in stored.keys() - known.keys():
        known[thing] = _state(thing.removeprefix(_FILE))
    return [thing.removeprefix(_FILE) for thing, state in stored.items() if known[thing] != state]


def unchanged(stored: Mapping[str, str | None], known: States) -> bool:
    return not changed(stored, known)


def _state(path: str) -> str | None:
    found: str | list[int] | None = stamp("file", path)
    if not isinstance(found, list):
        return found
    try:
        return files.checksum(Path(path))
    except OSError:
        return digest(found)


def _tree(folder: Path, above: frozenset[Path]) -> list[Any]:
    """Sizes and times, not content: a folder that a parameter names may be a whole dataset."""
    if (real := folder.resolve()) in above:
        return []
    return [(p.name, _tree(p, above | {real}) if p.is_dir() else stamp("file", str(p))) for p in _entries(folder)]


def _entries(folder: Path) -> list[Path]:
    """Without what a run itself leaves behind."""
    ours = (Path("results").absolute(), Path("reports").absolute(), cache_dir())
    return sorted(p for p in folder.iterdir() if p.name[0] != "." and p.name != "__pycache__" and p not in ours)
