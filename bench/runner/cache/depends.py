"""The things outside sepbench that a cell depends on, and whether they have changed since.

Each is named by its kind and its place, as in `file /models/best.ckpt`. A stamp is cheap, and tells
whether it changed during a run. A state is stored with the cell, and for a file is its content's hash.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.runner import cache
from bench.system.checksums import digest
from bench.system.locations import cache_dir

Seen = dict[str, Any]  # a stamp for each


class Changed(Exception):
    """Its argument changed between being read and the end of the cell."""


def stamp(kind: str, name: str) -> Any:
    """None for what is not there."""
    if kind == "variable":
        return digest(os.environ.get(name))
    with suppress(OSError, ValueError):
        if kind == "listing":
            return digest([path.name for path in _entries(Path(name))])
        if Path(name).is_dir():
            return digest(_tree(Path(name), frozenset()))
        if Path(name).is_file():
            found = Path(name).stat()
            return [found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino]
    return None


def of_paths(paths: Iterable[str]) -> Seen:
    return {f"file {path}": stamp("file", path) for path in paths}


def states(seen: Seen) -> dict[str, str | None]:
    found = {}
    for thing, first in seen.items():
        found[thing] = _state(thing)
        kind, _, name = thing.partition(" ")
        if kind == "file" and stamp(kind, name) != first:
            raise Changed(name)
        if kind != "file":
            found[thing] = first
    return found


def unchanged(stored: Mapping[str, str | None], known: dict[str, str | None]) -> bool:
    """`known` keeps the states that were looked up, for the next cell."""
    for thing, state in stored.items():
        if thing not in known:
            known[thing] = _state(thing)
        if known[thing] != state:
            return False
    return True


def _state(thing: str) -> str | None:
    kind, _, name = thing.partition(" ")
    found: str | list[int] | None = stamp(kind, name)
    if not isinstance(found, list):
        return found
    try:
        return cache.checksum(Path(name))
    except OSError:
        return digest(found)


def _entries(folder: Path) -> list[Path]:
    """Without what a run itself leaves behind."""
    ours = (Path("results").absolute(), Path("reports").absolute(), cache_dir())
    return sorted(p for p in folder.iterdir() if p.name[0] != "." and p.name != "__pycache__" and p not in ours)


def _tree(folder: Path, above: frozenset[Path]) -> list[Any]:
    """Sizes and times, not content: a folder that a parameter names may be a whole dataset."""
    if (real := folder.resolve()) in above:
        return []
    return [(p.name, _tree(p, above | {real}) if p.is_dir() else stamp("file", str(p))) for p in _entries(folder)]
