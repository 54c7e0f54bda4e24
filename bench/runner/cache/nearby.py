"""The files near a user's model, any of which a program or compiled code may read unseen."""

import os
import time
from collections import deque
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from bench.runner.cache import depends, files
from bench.system.checksums import Stamp, digest, sha256

_KIND = "nearby"
_NEAREST = 2000  # entries of a folder that are looked at, the shallowest first
_TAIL, _RECENT_SECONDS = 64, 86_400  # a file is taken for a log if it is recent, and grows with these bytes in place
_SMALL = 1 << 16  # bytes, up to which a file is known by its content, so that a checkout or a touch changes nothing
# What people read and write beside a model, and no model does.
_DOCUMENTS = (
    *(".md", ".rst", ".tex", ".bib", ".pdf", ".png", ".svg", ".html", ".ipynb", ".csv", ".tsv"),
    *(".log", ".out", ".err", "bench.toml", "pyproject.toml"),
)


class Nearby:
    """The files in and under some places, as they were when this was made."""

    def __init__(self, places: Iterable[str]) -> None:
        self._stamps = depends.stamps(path for place in places for path in _files_near(place))
        recent = time.time_ns() - _RECENT_SECONDS * 10**9
        sizes = {path: s.size for path, s in self._stamps.items() if isinstance(s, Stamp) and s.modified > recent}
        self._tails = {path: (size, _tail(path, size)) for path, size in sizes.items()}

    def rewritten(self) -> list[str]:
        """Return the files that have since been replaced or deleted, and not merely added to."""
        changed = (path for path, first in self._stamps.items() if depends.stamp(path) != first)
        return [path for path in changed if not self._has_grown(path)]

    def remember(self, version: str, watched: Collection[str], *, python_is_watched: bool) -> None:
        """Cache the files that this version of a model may have read, but for those that are `watched` in other ways.

        A file that has changed since the run began is taken for an output of the run.
        """
        skipped = (*_DOCUMENTS, *[".py"] * python_is_watched)
        inputs = (
            path
            for path, first in self._stamps.items()
            if isinstance(first, Stamp) and first.size and not (path in watched or path.endswith(skipped))
            if depends.stamp(path) == first
        )
        files.put(version, {path: _state(path) for path in inputs}, _KIND)

    def _has_grown(self, path: str) -> bool:
        with suppress(KeyError, OSError):
            size, tail = self._tails[path]
            return Path(path).stat().st_size > size and _tail(path, size) == tail
        return False


def changed_since(version: str) -> str:
    """Return a file that is not as it was when `version` was remembered, or "" if there is none."""
    if (states := files.get(version, _KIND)) is None:
        return "the cache's list of files"
    return next((path for path, state in states.items() if _state(path) != state), "")


def _state(path: str) -> str:
    stamp = depends.stamp(path)
    with suppress(OSError):
        if isinstance(stamp, Stamp) and stamp.size <= _SMALL:
            return sha256(Path(path))
    return digest(stamp)


def _files_near(place: str) -> list[str]:
    found, waiting = list[str](), deque([place])
    for _ in range(_NEAREST):
        if not waiting:
            break
        if not os.path.isdir(path := waiting.popleft()):  # noqa: PTH112
            found.append(path)
        elif len(waiting) < _NEAREST:
            with suppress(OSError), os.scandir(path) as items:
                waiting += [item.path for item in items if not depends.is_no_input(item)]
    return found


def _tail(path: str, size: int) -> bytes | None:
    with suppress(OSError), Path(path).open("rb") as file:
        return file.read(size - file.seek(max(size - _TAIL, 0)))
    return None
