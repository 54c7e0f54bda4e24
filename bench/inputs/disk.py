"""The audio files under a folder, or that a user's path or glob names."""

import fnmatch
import os
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

from bench.core.audio import FFMPEG, SNDFILE
from bench.core.errors import BenchError
from bench.core.files import folders
from bench.core.names import clean_name
from bench.core.tree import stem_names
from bench.inputs.phrases import fold

AUDIO = SNDFILE | FFMPEG

_WILDCARD = re.compile(r"(\*|\?|\[[^\]]+\])")
_LAST_CHARACTER = "\U0010ffff"


def is_clutter(name: str) -> bool:
    hidden = name.startswith(".") and not name.startswith("..")  # "...Baby One More Time" is a song
    return hidden or name in ("__MACOSX", "__pycache__", "@eaDir")


def shown(path: Path, root: Path) -> str:
    return clean_name((path.relative_to(root) if path.is_relative_to(root) else path).as_posix())


class Finder:
    """An expander of globs. It lists each folder only once, so thousands of globs in one folder take linear time."""

    def __init__(self) -> None:
        self._folders: dict[Path, _Listing] = {}

    def files(self, base: Path, glob: str) -> list[Path]:
        """Return the audio files that match `glob`, relative to `base`. If `glob` is a file's exact path, return it.

        A backslash separates folders. Letter case and Unicode form are ignored if no name matches exactly.
        """
        for text in (glob, forward := os.path.expanduser(glob.replace("\\", "/"))):  # noqa: PTH111
            if os.path.isfile(path := os.path.normpath(base / text)):  # noqa: PTH113
                return [Path(path)]
        if "**" in forward:
            raise ValueError(f"{glob} has **. Write one * for each folder, as in */*/")
        given = Path(forward)
        places = [base / given.anchor]
        for part in given.parts[bool(given.anchor) :]:
            places = [child for place in places for child in self._within(place, part)]
        return sorted(path for path in places if path.suffix.lower() in AUDIO and not path.is_dir())

    def _within(self, place: Path, part: str) -> list[Path]:
        if part == "..":
            return [place.parent]
        if os.path.exists(place / part):  # noqa: PTH110
            return [place / part]
        if place not in self._folders:
            self._folders[place] = _Listing(place)
        return [place / name for name in self._folders[place].matches(part)]


class _Listing:
    """A folder's file names by prefix and by suffix, so that a glob is tested on few of the names."""

    def __init__(self, path: Path) -> None:
        names = [child.name for child in path.iterdir()] if path.is_dir() else []
        self._by_beginning = sorted((fold(clean_name(name)), name) for name in names if not is_clutter(name))

    @cached_property
    def _by_end(self) -> list[tuple[str, str]]:
        return sorted((folded[::-1], name) for folded, name in self._by_beginning)

    def matches(self, glob: str) -> list[str]:
        """Return the names that fit a glob. Titles often hold brackets, so `[12]` is tried as plain text first."""
        pieces = _WILDCARD.split(glob)
        beginning, end = fold(pieces[0]), fold(pieces[-1])
        spans = [
            (names, *_span(names, key)) for names, key in ((self._by_beginning, beginning), (self._by_end, end[::-1]))
        ]
        names, first, last = min(spans, key=lambda span: span[2] - span[1])
        near = [name for _, name in names[first:last]]
        for bracket in ("[[]", "["):  # as plain text, and then as the start of a choice
            for spelt in (clean_name, lambda text: fold(clean_name(text))):
                fits = re.compile(fnmatch.translate(spelt(glob).replace("[", bracket))).fullmatch
                if fitting := [name for name in near if fits(spelt(name))]:
                    return fitting
        return []


def _span(names: list[tuple[str, str]], beginning: str) -> tuple[int, int]:
    return bisect_left(names, (beginning,)), bisect_left(names, (beginning + _LAST_CHARACTER,))


def walk(root: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Yield each folder from `root` down, in order, with its audio files. Links are followed, but not in circles."""
    for folder, paths in folders(root, lambda item: is_clutter(item.name)):
        yield folder, [path for path in paths if path.suffix.lower() in AUDIO]


def by_target(files: list[Path], names: Sequence[str] | None = None) -> dict[str, Path]:
    """Map each target, such as `vocals`, to its file. `names`, if given, are read in place of the files' own names."""
    by_name: dict[str, Path] = {}
    for path, target in zip(files, stem_names(names or [path.stem for path in files]), strict=True):
        if by_name.setdefault(target, path) != path:
            raise BenchError(f"both {by_name[target]} and {path} could be the {target}. Remove or rename one.")
    return by_name


def song_of_clip(name: str) -> str:
    """Return the song of a clip of MIR-1K, as in `amy_1_04`, or of iKala, as in `10161_chorus`. Otherwise return ""."""
    match = re.fullmatch(r"(.+_\d+)_\d+|(\d+)_(?:chorus|verse)", name)
    return (match[1] or match[2]) if match else ""
