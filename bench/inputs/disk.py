"""Audio on disk: the files under a folder or glob, left and right mono files, and the streams of a larger file."""

import fnmatch
import functools
import os
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from bench.core import tree
from bench.core.audio import FFMPEG, LENGTH_SLACK, SNDFILE, Source, stream_titles
from bench.core.errors import BenchError
from bench.core.files import folders
from bench.core.names import clean_name, file_name
from bench.core.tree import TARGETS, spelling, stem_names
from bench.inputs.phrases import fold

AUDIO = SNDFILE | FFMPEG

_WILDCARD = re.compile(r"(\*|\?|\[[^\]]+\])")
_LAST_CHARACTER = "\U0010ffff"

MUSDB_ORDER = ("mixture", "drums", "bass", "other", "vocals")

_CONTAINERS = (".mp4", ".m4a", ".mka", ".webm")
_SIDE = re.compile(r"[ _.-]+[(\[]?(l|r|left|right)[)\]]?(?![^\W_])|^(l|r|left|right)[ _.-]+", re.IGNORECASE)


def is_clutter(name: str) -> bool:
    hidden = name.startswith(".") and not name.startswith("..")  # "...Baby One More Time" is a song
    return hidden or name in ("__MACOSX", "__pycache__", "@eaDir")


def shown(path: Path, root: Path) -> str:
    return clean_name((path.relative_to(root) if path.is_relative_to(root) else path).as_posix())


class Finder:
    """An expander of globs. It lists each folder only once, so thousands of globs in one folder take linear time."""

    def __init__(self) -> None:
        self._listing = functools.cache(_Listing)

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
        return [place / name for name in self._listing(place).matches(part)]


class _Listing:
    """A folder's file names by prefix and by suffix, so that a glob is tested on few of the names."""

    def __init__(self, path: Path) -> None:
        names = [child.name for child in path.iterdir()] if path.is_dir() else []
        self._by_beginning = sorted((fold(clean_name(name)), name) for name in names if not is_clutter(name))
        self._by_end = sorted((folded[::-1], name) for folded, name in self._by_beginning)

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


def audio_in(root: Path) -> list[Path]:
    return [path for _, files in walk(root) for path in files]


def folder_name(folder: Path, root: Path) -> str:
    return clean_name((folder.resolve() if folder == root else folder).name)


def song_of_clip(name: str) -> str:
    """Return the song of a clip of MIR-1K, as in `amy_1_04`, or of iKala, as in `10161_chorus`. Otherwise return ""."""
    match = re.fullmatch(r"(.+_\d+)_\d+|(\d+)_(?:chorus|verse)", name)
    return (match[1] or match[2]) if match else ""


def source(path: Path, stem: str = "") -> Source:
    """Return where to read a stem's audio: the file, one of its streams, or a left and a right mono file.

    If `vocals.wav` does not exist, `vocals_L.wav` and `vocals_R.wav` are used in its place.
    """
    if not path.exists():
        with suppress(OSError, KeyError):
            left, right = _sides(path.parent.glob(f"*{path.suffix}"))[path]
            return Source(left, right=right)
    if not (stem and (named := streams(path))):
        return Source(path)
    usual = dict(zip(stem_names(list(named), ()), named, strict=True))
    if (title := tree.find(stem, named) or usual.get(stem)) is None:
        raise BenchError(f"{path} has no {stem} stream; it has {', '.join(named)}")
    return Source(path, named[title])


def joined(paths: Iterable[Path]) -> list[Path]:
    """Return the paths, with each mono pair such as `vocals_L.wav` and `vocals_R.wav` replaced by `vocals.wav`."""
    pairs = _sides(paths := list(paths))
    whole = {side: path for path, sides in pairs.items() for side in sides}
    return list(dict.fromkeys(whole.get(path, path) for path in paths))


def streams(path: Path) -> dict[str, int]:
    """Map each stem in a multi-stream file to its stream index.

    If fewer than two titles name stems, assume MUSDB's five streams. Raise BenchError if the streams cannot be named.
    The result is empty for an ordinary file, and for one that cannot be read.
    """
    if path.suffix.lower() not in _CONTAINERS or len(titles := _titles(path)) < 2:
        return {}
    names = ["mixture" if title.strip().lower() == "master" else spelling(title) for title in titles]
    is_known = [name == "mixture" or bool(tree.meaning(name).place) or tree.is_rest(name) for name in names]
    if sum(is_known) < 2:
        if len(names) != len(MUSDB_ORDER):
            raise BenchError(f"{path} has {len(names)} streams, which are neither titled as stems nor MUSDB's five")
        names = list(MUSDB_ORDER)
    elif "mixture" not in names and not is_known[0] and (len(names) == len(MUSDB_ORDER) or not names[0]):
        names[0] = "mixture"
    if len(set(names)) < len(names) or not all(names):
        raise BenchError(f"{path}: its streams cannot be told apart by their titles ({', '.join(titles)})")
    return {name: index for index, name in enumerate(names)}


def one_for_each_stem(paths: Sequence[Path]) -> dict[Path, Path]:
    """Map a path for each stem to the file that holds it. A stream of `a.stem.m4a` gets one such as `a/vocals.m4a`."""
    files: dict[Path, Path] = {}
    for path in joined(paths):
        stems = () if spelling(path.stem) in TARGETS.keys() - {"mixture"} else streams(path)
        as_a_folder = [path.with_name(title_of(path)) / f"{file_name(stem)}{path.suffix}" for stem in stems]
        files |= dict.fromkeys(as_a_folder or [path], path)
    return files


def are_of_one_length(paths: Sequence[Path]) -> bool:
    """Tell whether most files are as long as the longest, as a song's stems are and an album's songs are not."""
    with suppress(BenchError):
        lengths = [source(path).header().at(1000) for path in paths[:8]]
        return 2 * sum(length >= (1 - LENGTH_SLACK) * max(lengths) for length in lengths) > len(lengths)
    return True


def are_mixes(paths: Sequence[Path]) -> bool:
    """Tell whether most files have both a bass's lows and a voice's highs, as songs do and neither stem does."""

    def is_one(file: Source) -> bool:
        header = file.header()
        audio = file.read(header.samples // 2, header.samples // 2 + 3 * header.rate).mean(axis=1)
        power, hertz = np.abs(np.fft.rfft(audio)) ** 2, np.fft.rfftfreq(len(audio), 1 / header.rate)
        lows, highs = power[(hertz > 30) & (hertz < 120)].sum(), power[hertz > 1500].sum()
        return bool(audio.std() > 0.01 and lows > 0.15 * power.sum() and highs > 0.015 * power.sum())

    with suppress(BenchError, ValueError):
        return 2 * sum(is_one(source(path)) for path in paths[:4]) > len(paths[:4])
    return False


def title_of(path: Path) -> str:
    return re.sub(r"(?i)\.stems?$", "", path.stem)


def _titles(path: Path) -> tuple[str, ...]:
    with suppress(OSError, BenchError):
        return _cached_titles(path.absolute(), (stat := path.stat()).st_size, stat.st_ctime_ns)
    return ()


@functools.lru_cache(maxsize=4096)
def _cached_titles(path: Path, *stamp: int) -> tuple[str, ...]:
    return stream_titles(path)


def _sides(paths: Iterable[Path]) -> dict[Path, tuple[Path, Path]]:
    """Find pairs of left and right mono files, and return them as in `{vocals.wav: (vocals_L.wav, vocals_R.wav)}`.

    Files beside a mono mixture are not paired. "Turn Left" and "Turn Right" in `vocals/` are taken for two songs.
    """
    candidates: dict[Path, dict[str, Path]] = defaultdict(dict)
    for path in (paths := list(paths)):
        for word in _SIDE.finditer(path.stem):
            is_a_title = len(word[1] or word[2]) > 1 and word[0][0] == " " and spelling(path.parent.name) in TARGETS
            if not is_a_title and (name := path.stem[: word.start()] + path.stem[word.end() :]):
                candidates[path.with_name(name + path.suffix)][(word[1] or word[2])[0].lower()] = path
    pairs = {
        whole: (by_side["l"], by_side["r"])
        for whole, by_side in candidates.items()
        if len(by_side) == 2 and not whole.exists()
    }
    mono = {path.parent for path in paths if pairs and spelling(path.stem) == "mixture" and is_mono(path)}
    return {whole: sides for whole, sides in pairs.items() if whole.parent not in mono and all(map(is_mono, sides))}


def is_mono(path: Path) -> bool:
    with suppress(BenchError):
        return Source(path).header().channels == 1
    return False
