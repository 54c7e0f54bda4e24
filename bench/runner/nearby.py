"""The files that a program or compiled code may read unseen: those near it, and in the places that it mentions."""

import functools
import os
import re
import tempfile
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from bench.core.checksums import Stamp, digest, sha256
from bench.core.machine import cache_dir
from bench.core.plugins import is_installed
from bench.inputs.disk import AUDIO
from bench.runner import cache

_KIND = "nearby"
_NEAREST = 2000  # entries of a folder that are looked at, the shallowest first
_TAIL, _RECENT_SECONDS = 64, 86_400  # a file is taken for a log if it is recent, and grows with these bytes in place
_SMALL = 1 << 16  # bytes, up to which a file is known by its content, so that a checkout or a touch changes nothing
_TOOLS_FOLDERS = r"__pycache__|\.(git|hg|idea|vscode|ipynb_checkpoints|\w+_cache)"
# What people read and write beside a model, and no model does.
_DOCUMENTS = (
    *(".md", ".rst", ".tex", ".bib", ".pdf", ".png", ".svg", ".html", ".ipynb", ".csv", ".tsv"),
    *(".log", ".out", ".err", "bench.toml", "pyproject.toml"),
)


class Nearby:
    """The files in and under some places, as they were when this was made."""

    def __init__(self, places: Collection[str], *, python_is_watched: bool) -> None:
        self._skipped = (*_DOCUMENTS, *[".py"] * python_is_watched)
        # The checkpoints beside one that a parameter names are other models.
        self._named = {_kin(place) for place in places if Path(place).is_file() and _may_be_weights(place)}
        self._stamps = cache.stamps(path for place in places for path in _files_near(place))
        # A place that is only mentioned is weaker evidence. A change there costs the cache, and never fails a run.
        self._far = cache.stamps(_files_near(*(x for x in mentioned_places(places) if x not in self._stamps)))
        recent = time.time_ns() - _RECENT_SECONDS * 10**9
        sizes = {path: s.size for path, s in self._stamps.items() if isinstance(s, Stamp) and s.modified > recent}
        self._later: cache.Stamps = {}
        self._tails = {path: (size, _tail(path, size)) for path, size in sizes.items()}

    def rewritten(self) -> list[str]:
        """Return the files that have since been replaced or deleted, and not merely added to."""
        changed = (path for path, first in self._stamps.items() if cache.stamp(path) != first)
        return [path for path in changed if not self._has_grown(path)]

    def look_again(self) -> None:
        """Note the rewritten files, before the model runs once more. What it then rewrites again is its own output."""
        self._later = self._later or cache.stamps(self.rewritten())

    def replaced(self) -> list[str]:
        """Return the files that a model may read, and that something else seems to have rewritten during the run."""
        kept = (path for path, stamp in self._later.items() if cache.stamp(path) == stamp)
        return [path for path in kept if self._may_be_read(path, self._stamps[path]) and Path(path).suffix not in AUDIO]

    def remember(self, version: str, watched: Collection[str]) -> None:
        """Cache the files that this version of a model may have read, but for those that are `watched` otherwise."""
        firsts = (self._stamps | self._far).items()
        same = (path for path, first in firsts if self._may_be_read(path, first) and cache.stamp(path) == first)
        states = {path: _state(path) for path in same} | dict.fromkeys(self.replaced(), cache.REPLACED)
        states |= {kin: _state(kin) for kin in set(map(_kin, filter(_may_be_weights, states)))}  # a newer one may come
        cache.put(version, {path: state for path, state in states.items() if path not in watched}, _KIND)

    def _may_be_read(self, path: str, stamp: object) -> bool:
        is_filled = isinstance(stamp, Stamp) and stamp.size > 0
        return is_filled and not (path.endswith(self._skipped) or _kin(path) in self._named)

    def _has_grown(self, path: str) -> bool:
        with suppress(KeyError, OSError):
            size, tail = self._tails[path]
            return Path(path).stat().st_size > size and _tail(path, size) == tail
        return False


def changed_since(version: str) -> str:
    """Return a file that is not as it was when `version` was remembered, or "" if there is none."""
    if (states := cache.get(version, _KIND)) is None:
        return "the cache's list of files"
    return next((path for path, state in states.items() if _state(path) != state), "")


def _may_be_weights(path: str) -> bool:
    return Path(path).suffix not in ("", ".py", ".sh", ".txt", *AUDIO)


def _kin(path: str) -> str:
    return str(Path(path).with_stem("*"))


def _state(path: str) -> str:
    if Path(path).stem == "*":
        return digest(sorted(Path(path).parent.glob(Path(path).name)))
    stamp = cache.stamp(path)
    with suppress(OSError):
        if isinstance(stamp, Stamp) and stamp.size <= _SMALL:
            return sha256(Path(path))
    return digest(stamp)


def _files_near(*places: str) -> list[str]:
    found, waiting = list[str](), deque(places)
    for _ in range(_NEAREST):
        if not waiting:
            break
        if not os.path.isdir(path := waiting.popleft()):  # noqa: PTH112
            found.append(path)
        elif len(waiting) < _NEAREST:
            with suppress(OSError), os.scandir(path) as items:
                waiting += [item.path for item in items if not _is_passed_over(item)]
    return found


def _is_passed_over(item: os.DirEntry[str]) -> bool:
    """Tell whether something is a hidden file, or a folder of a tool's, such as a run or a virtual environment."""
    if not item.is_dir():
        return item.name[0] == "."
    is_marked = any(os.path.lexists(Path(item, mark)) for mark in ("run.json", ".bench-files", "pyvenv.cfg"))
    return is_marked or bool(re.fullmatch(_TOOLS_FOLDERS, item.name)) or Path(item) == cache_dir()


def _tail(path: str, size: int) -> bytes | None:
    with suppress(OSError), Path(path).open("rb") as file:
        return file.read(size - file.seek(max(size - _TAIL, 0)))
    return None


_TEXTS = {"", ".py", ".sh", ".bat", ".ps1", ".m", ".jl", ".js", ".yaml", ".yml", ".json", ".toml", ".ini", ".cfg"}
_MOST_TEXTS, _MOST_BYTES = 200, 1 << 18
_COMMENT = r"(?m)(^|\s)#.*"
_JOINED = r"""["']\s*/\s*f?["']"""  # as in home / "models" / "best.pt"
_WORD, _QUOTED, _VALUE = r"[\w~./\\:-]+", r"""(?<=["'])[^"'{}\n]+(?=["'{])""", r"(?<=[:=-] )\S(?:[^\n]{0,300}\S)?"
_SYSTEMS = ("dev", "proc", "sys", "bin", "etc", "run")
_EVERY_TOOLS = (".cache", ".config", ".local", ".local/share")


def mentioned_places(starts: Iterable[str]) -> list[str]:
    """Return the files and folders that these scripts, modules or settings mention, those that they do, and so on."""
    found, names_in, texts = dict.fromkeys(map(Path, starts)), functools.cache(_names_in), 0
    known = set(found)
    for path in (waiting := list(found)):  # which grows
        with suppress(OSError, ValueError):
            is_a_text = path.suffix in _TEXTS and path.is_file() and not is_installed(path)
            if is_a_text and 0 < path.stat().st_size < _MOST_BYTES:
                if (texts := texts + 1) > _MOST_TEXTS:
                    break
                new = sorted(set(_mentioned(path, names_in)) - found.keys())
                found |= dict.fromkeys(new)
                waiting += [*new, *(module for place in new if place.is_dir() for module in place.glob("*.py"))]
    return [str(path) for path in found if path not in known]


def _mentioned(file: Path, names_in: Callable[[Path], set[str]]) -> Iterator[Path]:
    if "\0" in (text := file.read_text("utf-8", "replace")):  # a compiled program
        return
    text = re.sub(_JOINED, "/", os.path.expandvars(re.sub(_COMMENT, "", text)))
    homes = {file.parent, Path.cwd()}
    above = {folder for base in homes for folder in base.parents[:-1]} | {Path.home()}
    shared = {*homes, *above, Path(tempfile.gettempdir()), *(Path.home() / name for name in _EVERY_TOOLS)}
    words = {os.environ.get(word, word) for word in re.findall(_WORD, text)}
    strings = {*re.findall(_QUOTED, text), *re.findall(_VALUE, text)}
    heads = {"", *(name.partition(".")[0] for base in homes | above for name in names_in(base))}  # a quick sieve
    for word in filter(None, words | strings):
        if not (word[0] == "~" or word[1:2] == ":" or re.split(r"[./\\]", word)[0] in heads):
            continue
        with suppress(OSError, ValueError, RuntimeError):
            if (path := Path(word).expanduser()).is_absolute():
                is_a_start = path.parts[2:] and word in strings and not path.exists()  # as of "/models/epoch_{n}.pt"
                names = [x for x in names_in(path.parent) if x.startswith(path.name)] if is_a_start else [path.name]
                guesses = [path.parent / name for name in names]
            else:
                forms = path, Path(word.replace(".", "/") + ".py")
                bases = homes | above if word in strings else homes
                guesses = [base / x for base in bases for x in forms if x.parts and x.parts[0] in names_in(base)]
            for place in map(Path, map(os.path.normpath, guesses)):
                if place.parts[1:] and place.parts[1] not in _SYSTEMS and place not in shared and place.exists():
                    yield place


def _names_in(folder: Path) -> set[str]:
    with suppress(OSError):
        return {"..", *(path.name for path in folder.iterdir())}
    return set()


def current_folder() -> Path | None:
    with suppress(FileNotFoundError):  # arrays can be scored from a folder that has been deleted
        return Path.cwd()
    return None
