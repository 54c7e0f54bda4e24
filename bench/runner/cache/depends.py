"""What a result depends on: the files, such as a model's weights, and the environment variables that were read for it.

During a run, a change to a file shows in its *stamp*. Between runs, it shows in its *state*: a hash of its content,
which is cached with the result. A folder's state is a hash of its files' stamps.
"""

import functools
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bench.runner.cache import environment, files
from bench.runner.cache.environment import Hashes
from bench.system import checksums
from bench.system.checksums import digest
from bench.system.files import folders
from bench.system.locations import cache_dir

Stamps = dict[str, checksums.Stamp | str | None]  # by path; None if nothing is there
States = dict[str, str | None]  # of files by absolute path, and of variables by VARIABLE and name; None if missing

VARIABLE = "$"
# A file that has changed since it was first read has no known content. Its state starts with one of these.
REPLACED, WRITTEN = "replaced ", "written "  # the second if it is new, or if the code itself wrote it


@dataclass(frozen=True)
class Seen:
    """What a user's code has read so far."""

    stamps: Stamps  # as each file was at first
    variables: Collection[str] = ()
    written: Collection[str] = ()  # the files that it also wrote

    def states(self, variables: Hashes) -> States:
        """Return the states to store with a result. `variables` are those that the code's process was started with."""
        found = {VARIABLE + name: value for name, value in environment.selected(self.variables, variables).items()}
        for path, first in self.stamps.items():
            if (now := stamp(path)) == first:
                found[path], now = _state(path), stamp(path)
            if now != first:
                found[path] = (WRITTEN if first is None or path in self.written else REPLACED) + digest(first, now)
        return found


@dataclass
class Present:
    """The files and variables as they are now, to hold stored states against. Each is looked at once."""

    environments: Callable[[], list[Hashes]]  # of the workers, which on a cluster may differ
    _files: States = field(default_factory=dict)

    def changed(self, stored: States) -> list[str]:
        """Return the files and variables that are not as in `stored`. For variables, any one worker may match."""
        variables = {name[1:]: state for name, state in stored.items() if name.startswith(VARIABLE)}
        paths = [name for name in stored if not name.startswith(VARIABLE)]
        self._files |= {path: _state(path) for path in paths if path not in self._files}
        names = min((environment.changed(variables, each) for each in self._variables), key=len) if variables else []
        return [*(path for path in paths if self._files[path] != stored[path]), *(VARIABLE + name for name in names)]

    @functools.cached_property
    def _variables(self) -> list[Hashes]:
        return self.environments()


class Hashed:
    """Input files with the checksums that a job was planned on. Make it before reading them; call `changed` after."""

    def __init__(self, hashed: Mapping[Path, str]) -> None:
        self._checksums = {str(path): checksum for path, checksum in hashed.items()}
        self._stamps = stamps(self._checksums)
        self._outdated = {path for path, checksum in self._checksums.items() if _state(path) != checksum}

    def changed(self) -> list[str]:
        touched = (path for path, first in self._stamps.items() if stamp(path) != first)
        return sorted({*self._outdated, *(path for path in touched if _state(path) != self._checksums[path])})


def is_unsettled(state: str | None) -> bool:
    return (state or "").startswith((REPLACED, WRITTEN))


def reads_unseen(states: States) -> bool:
    """Tell whether the code is a program, or ran a process or compiled code, whose reading cannot be watched."""
    return VARIABLE + environment.EVERY in states


def stamp(path: str) -> checksums.Stamp | str | None:
    """Return a cheap value that changes with a file or folder. A folder may be a whole dataset, so it is not read."""
    with suppress(OSError, ValueError):
        if Path(path).is_dir():
            inside = (file for _, listed in folders(Path(path), is_no_input) for file in listed)
            return digest([(os.path.relpath(file, path), stamp(str(file))) for file in inside])
        if Path(path).is_file():
            return checksums.stamp(Path(path))
    return None


def stamps(paths: Iterable[str]) -> Stamps:
    return {path: stamp(path) for path in paths}


def is_no_input(item: os.DirEntry[str]) -> bool:
    """Tell whether something in a model's folder is hidden, or is written by Python or by sepbench."""
    if item.name[0] == "." or item.name == "__pycache__":
        return True
    return item.is_dir() and Path(item) in (Path("results").absolute(), Path("reports").absolute(), cache_dir())


def _state(path: str) -> str | None:
    if not isinstance(stamped := stamp(path), checksums.Stamp):
        return stamped
    try:
        return files.checksum(Path(path))
    except OSError:
        return digest(stamped)
