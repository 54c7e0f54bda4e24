"""The places that a model's code and settings mention, where a program or compiled code may find its weights."""

import functools
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from bench.core.user_code import is_installed

_TEXTS = {"", ".py", ".sh", ".bat", ".ps1", ".m", ".jl", ".js", ".yaml", ".yml", ".json", ".toml", ".ini", ".cfg"}
_MOST_TEXTS, _MOST_BYTES = 200, 1 << 18
_COMMENT = r"(?m)(^|\s)#.*"
_JOINED = r"""["']\s*/\s*f?["']"""  # as in home / "models" / "best.pt"
_WORD, _QUOTED, _VALUE = r"[\w~./\\:-]+", r"""(?<=["'])[^"'{}\n]+(?=["'{])""", r"(?<=[:=-] )\S(?:[^\n]{0,300}\S)?"
_SYSTEMS = ("dev", "proc", "sys", "bin", "etc", "run")
_EVERY_TOOLS = (".cache", ".config", ".local", ".local/share")


def places(starts: Iterable[str]) -> list[str]:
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
    own = {file.parent, Path.cwd()}
    above = {folder for base in own for folder in base.parents[:-1]} | {Path.home()}
    shared = {*own, *above, Path(tempfile.gettempdir()), *(Path.home() / name for name in _EVERY_TOOLS)}
    words = {os.environ.get(word, word) for word in re.findall(_WORD, text)}
    strings = {*re.findall(_QUOTED, text), *re.findall(_VALUE, text)}
    heads = {"", *(name.partition(".")[0] for base in own | above for name in names_in(base))}  # a quick sieve
    for word in filter(None, words | strings):
        if not (word[0] == "~" or word[1:2] == ":" or re.split(r"[./\\]", word)[0] in heads):
            continue
        with suppress(OSError, ValueError, RuntimeError):
            if (path := Path(word).expanduser()).is_absolute():
                is_a_start = path.parts[2:] and word in strings and not path.exists()  # as of "/models/epoch_{n}.pt"
                names = [x for x in names_in(path.parent) if x.startswith(path.name)] if is_a_start else [path.name]
                guesses = [path.parent / name for name in names]
            else:
                forms, bases = (path, Path(word.replace(".", "/") + ".py")), own | (above if word in strings else own)
                guesses = [base / x for base in bases for x in forms if x.parts and x.parts[0] in names_in(base)]
            for place in map(Path, map(os.path.normpath, guesses)):
                if place.parts[1:] and place.parts[1] not in _SYSTEMS and place not in shared and place.exists():
                    yield place


def _names_in(folder: Path) -> set[str]:
    with suppress(OSError):
        return {"..", *(path.name for path in folder.iterdir())}
    return set()
