"""The cache's records, and the files and environment variables that each depends on.

A record is one JSON file, which appears whole or not at all, and so needs no lock. Most are *cells*, found by a key
from `plan`. A cell is used only if all that was read to make it is unchanged. A user's model or suite must also repeat
its answer on one track (`rechecks`).

During a run, a change to a file shows in its *stamp*. Between runs, it shows in its *state*: a hash of its content,
which is cached with the cell. A folder's state is a hash of its files' stamps. A variable is kept only as a hash.
"""

import functools
import json
import os
import re
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bench.core import checksums
from bench.core.checksums import digest, sha256
from bench.core.files import folders, write_text
from bench.core.machine import cache_dir, can_write_cache
from bench.core.notices import Notice

_hashing = threading.Lock()
_NOTICE = "<notice>"  # the one key of an object that stands for a Notice


def _path(kind: str, key: str) -> Path:
    return cache_dir() / kind / key[:2] / f"{key}.json"


def get(key: str, kind: str = "cells") -> dict[str, Any] | None:
    """Return the record that is stored under `key`, or None if its file is missing or damaged."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        stored = json.loads(_path(kind, key).read_bytes(), object_hook=_revived)
        if stored["digest"] == digest(key, _as_json(stored["content"])):
            content: dict[str, Any] = stored["content"]
            return content
    return None


def exists(key: str, kind: str) -> bool:
    return os.access(_path(kind, key), os.F_OK)


def put(key: str, content: dict[str, Any], kind: str = "cells") -> None:
    if can_write_cache():
        write_text(_path(kind, key), _as_json({"digest": digest(key, _as_json(content)), "content": content}))


def _as_json(value: object) -> str:
    return json.dumps(value, default=lambda notice: {_NOTICE: vars(notice)})


def _revived(stored: dict[str, Any]) -> object:
    return Notice(**stored[_NOTICE]) if _NOTICE in stored else stored


def checksum(path: Path) -> str:
    """Return a file's SHA-256. A large file's hash is cached until the file's stamp changes."""
    stamped = checksums.stamp(path)
    if stamped.content or stamped.size <= 1 << 20:  # as quick to hash again
        return stamped.content or sha256(path)
    with _hashing:  # so that parallel jobs do not each read the same weights
        if known := get(key := digest(str(path), stamped), "checksums"):
            return str(known["sha256"])
        # A fresh file could change again within its timestamp's step, which on some systems is 2 s.
        settled = time.time() - stamped.changed / 1e9 > (0.05 if stamped.changed % 10**7 else 2)
        value = sha256(path)
        if settled:
            put(key, {"sha256": value}, "checksums")
    return value


Hashes = dict[str, str | None]  # by name; None for a variable that is not set

EVERY = "*"  # among names: the code may read any variable, in a way that cannot be watched

# These say where a command runs, not what it computes, and differ from one shell, job or machine to the next.
_INCIDENTAL = re.compile(
    r"""
    _ | __.* | =.* | SHLVL | (OLD)?PWD | PS\d | PROMPT_COMMAND | TMP(DIR)? | BENCH_(CACHE|DEBUG|MIRROR|WORKER)
    | (COLOR|I|X)?TERM(INAL|INATOR|CAP|INFO)?(_.*)? | LINES | COLUMNS | (LS_|NO_|FORCE_)COLORS? | COLORFGBG | (GPG_)?TTY
    | (WAYLAND_)?DISPLAY | WINDOWID | XAUTHORITY | STY | TMUX | .*SESSION_?(ID|KEY|NAME|MANAGER)? | .*_PID | .*_SOCKET
    | (SSH|XDG|DBUS|TMUX|ZELLIJ|GNOME|KDE|KONSOLE|KITTY|WEZTERM|ALACRITTY|WSL|VSCODE|JPY|EFC|XPC)_.* | WT_PROFILE_ID
    | (DIRENV|ATUIN|STARSHIP|_?P9K|FNM|PYTEST)_.* | .*STARTUP_ID | INVOCATION_ID | JOURNAL_STREAM | KRB5CCNAME
    | (CI|GITHUB|GITLAB|RUNNER|ACTIONS|BUILDKITE|CIRCLE|TRAVIS|JENKINS)_.* | (BUILD|JOB)_(ID|NUMBER|TAG|URL) | HOSTNAME
    | (?!.*_ARRAY_?(TASK_ID|INDEX|ID)$)(SLURMD?|SRUN|PBS|LSB|PMIX?|DASK|KUBERNETES)_.*
    | .*_VISIBLE_DEVICES | GPU_DEVICE_ORDINAL | .*_(NUM|MAXIMUM)_THREADS | KMP_.* | MALLOC_.*
    """,
    re.VERBOSE,
)

Stamps = dict[str, checksums.Stamp | str | None]  # by path; None if nothing is there
States = dict[str, str | None]  # of files by absolute path, and of variables by VARIABLE and name; None if missing

VARIABLE = "$"
# A file that has changed since it was first read has no known content. Its state starts with one of these.
REPLACED, WRITTEN = "replaced ", "written "  # the second if it is new, or if the code itself wrote it


def is_incidental(name: str) -> bool:
    return bool(_INCIDENTAL.fullmatch(name))


def hashed_variables(variables: Mapping[str, str] = os.environ) -> Hashes:
    return {name: digest(name, value)[:16] for name, value in variables.items()}


def selected(names: Collection[str], present: Hashes) -> Hashes:
    """Return the hashes of these variables. `EVERY` adds all that are set, but for the incidental ones."""
    rest = [name for name in present if not is_incidental(name)] if EVERY in names else []
    return {name: present.get(name) for name in sorted({*names, *rest})}


def changed(stored: Hashes, present: Hashes) -> list[str]:
    return [name for name, value in selected(stored, present).items() if stored.get(name) != value]


@dataclass(frozen=True)
class Seen:
    """What a user's code has read so far."""

    stamps: Stamps  # as each file was at first
    variables: Collection[str] = ()
    written: Collection[str] = ()  # the files that it also wrote

    def states(self, variables: Hashes) -> States:
        """Return the states to store with a result. `variables` are those that the code's process was started with."""
        found = {VARIABLE + name: value for name, value in selected(self.variables, variables).items()}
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
        names = min((changed(variables, each) for each in self._variables), key=len) if variables else []
        return [*(path for path in paths if self._files[path] != stored[path]), *(VARIABLE + name for name in names)]

    @functools.cached_property
    def _variables(self) -> list[Hashes]:
        return self.environments()


class InputFiles:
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
    return VARIABLE + EVERY in states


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
        return checksum(Path(path))
    except OSError:
        return digest(stamped)
