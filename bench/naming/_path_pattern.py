"""A path with `{track}` and `{stem}` in it, such as `choir/{track}_{stem}_*.wav`. It makes a manifest from the disk."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bench.errors import BenchError
from bench.naming._disk import AUDIO, Finder, shown
from bench.naming._manifest import Manifest, TrackFiles
from bench.naming.patterns import _SUBSET, _fits
from bench.naming.phrases import Vocabulary, subset_called, texts, words
from bench.naming.readings import STEM, SYSTEM, TRACK
from bench.naming.subset_folders import _subset_of
from bench.stems.words import TARGETS, spelling
from bench.system.names import clean_name

_PLACEHOLDERS = (TRACK, STEM, _SUBSET, SYSTEM)
_OPEN = re.compile(r"(\{\w*\}|\*)")  # what a pattern leaves open

_Phrases = Mapping[tuple[str, ...], str]  # the words that name a stem, with its usual name


class _Split(NamedTuple):
    """One way to read a file's path. Each part is as the path spells it."""

    track: str
    stem: str
    subset: str
    system: str


def is_pattern(text: str) -> bool:
    """Tell whether a path is meant as a pattern. So is one with only `*` or `<track>`, which is refused."""
    return bool(_OPEN.search(text) or "<track>" in text) and not os.path.exists(os.path.expanduser(text))  # noqa: PTH110, PTH111


@dataclass(frozen=True)
class PathPattern:
    text: str  # as typed
    root: Path  # the folder that it spells out before its first placeholder
    pieces: tuple[str, ...]  # the rest, in lower case and without the extension: placeholders, stars and plain text
    suffix: str  # empty for any

    @classmethod
    def parse(cls, text: str) -> "PathPattern":
        forward = os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111
        start = _OPEN.split(forward)[0].rfind("/") + 1
        below, suffix = os.path.splitext(_lower(clean_name(forward[start:])))  # noqa: PTH122
        if suffix not in (*AUDIO, ".*"):
            below, suffix = below + suffix, ""
        pieces = tuple(filter(None, _OPEN.split(below)))
        if odd := [piece for piece in pieces if _OPEN.fullmatch(piece) and piece not in (*_PLACEHOLDERS, "*")]:
            raise BenchError(f"the pattern {text!r} has {odd[0]}; it may have {', '.join(_PLACEHOLDERS)} and *")
        if "**" in below:
            raise BenchError(f"the pattern {text!r} has **. Write one * for each folder, as in */*/")
        if TRACK not in pieces:
            raise BenchError(f'there is no {text}. As a pattern it needs {TRACK}, as in "songs/{TRACK}_{STEM}.wav"')
        root = Path(forward[:start] or ".").absolute()
        return cls(text, root.resolve() if root.name == ".." else root, pieces, "" if suffix == ".*" else suffix)

    def files(self) -> list[Path]:
        """Return all the audio in the folders that it passes through, whether or not a file's name fits."""
        folders = ["*" if _OPEN.search(part) else part for part in "".join(self.pieces).split("/")[:-1]]
        finder, globs = Finder(), ("/".join([*folders[:depth], "*"]) for depth in range(len(folders) + 1))
        return [path for glob in globs for path in finder.files(self.root, glob)]

    def manifest(
        self,
        paths: Sequence[Path],
        is_a_track: Callable[[str], bool] | None = None,
        stems: Collection[str] = (),
        only: str = "",
    ) -> Manifest:
        """Make a row of the files of each track. Those that do not fit are in no row.

        For estimates, `is_a_track` and `stems` tell what the dataset has, and `only` is the stem if there is no {stem}.
        """
        splits = {path: found for path in paths if (found := self._splits(path))}
        phrases = Vocabulary.of_estimates(stems).phrases
        if is_a_track is None:
            tracks = _likely_tracks(list(splits.values()), phrases)
            is_a_track = tracks.__contains__
        files = defaultdict[tuple[str, str, str], dict[str, tuple[Path, ...]]](dict)
        for path, found in splits.items():
            best = _best(found, is_a_track, phrases)
            stem, of_track = _stem(best, phrases) or only, files[best.system, best.subset, best.track]
            of_track[stem] = (*of_track.get(stem, ()), path)
        rows = [
            TrackFiles(track, of_track, subset, system, place=f"the pattern {self.text!r}")
            for (system, subset, track), of_track in sorted(files.items())
        ]
        return Manifest(self.name, self.root, rows, list(dict.fromkeys(stem for row in rows for stem in row.files)))

    @property
    def name(self) -> str:
        return clean_name(self.root.name)

    def _splits(self, path: Path) -> list[_Split]:
        if self.suffix not in ("", path.suffix.lower()):
            return []
        text, found = shown(path.with_suffix(""), self.root), []
        fits = list(_fits(self.pieces, _lower(text)))
        for places in [places for places in fits if not _cuts_a_word(text, places.values())] or fits:
            track, stem, subset, system = (text[places[name]] if name in places else "" for name in _PLACEHOLDERS)
            # Two subsets may each have a track 0001, so their folders count even if the pattern does not mark them.
            folders = (name for name in (self.name, *text.split("/")[:-1]) if name not in (track, system))
            subset = subset_called(subset) or subset.lower() or _subset_of(folders)
            found.append(_Split(track, stem, subset, system))
        return found


def _best(splits: Sequence[_Split], is_a_track: Callable[[str], bool], phrases: _Phrases) -> _Split:
    """Choose among the ways that a name fits, as `My_Song_lead_vocals` fits `{track}_{stem}` in three."""

    def rank(split: _Split) -> tuple[int, ...]:
        is_known = texts(words(split.stem)) in phrases
        return (
            is_a_track(split.track),
            is_known,
            any(map(str.isalpha, split.stem)),  # `violin_1` is a likelier stem than `1`
            len(split.track),
            len(split.stem) if is_known else -len(split.stem),  # `lead_vocals` beats `vocals`; else * takes the most
        )

    return max(splits, key=rank)


def _stem(split: _Split, phrases: _Phrases) -> str:
    return phrases.get(texts(words(split.stem))) or spelling(split.stem)


def _likely_tracks(files: Sequence[Sequence[_Split]], phrases: _Phrases) -> set[str]:
    """Return the names that may be a dataset's tracks, given each way to split each file's name.

    A track's stems begin with different words, so `Song_lead` is no track if only `vocals` follows it. Nor is
    `Song_electric`, with a guitar and a piano, beside a `Song` that has other stems. But `Song_2` is, with the same.
    """
    first_words = defaultdict[str, set[tuple[str, ...]]](set)
    for split in (split for splits in files for split in splits):
        first_words[split.track].add(texts(words(split.stem))[:1])
    tracks = {track for track, found in first_words.items() if len(found) > 1}
    stems, rivals = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for splits in files:
        best = _best(splits, tracks.__contains__, phrases)
        stems[best.track].add(_stem(best, phrases))
        rivals[best.track].update(split.track for split in splits if len(split.track) < len(best.track))

    def is_a_part(track: str, of: str) -> bool:
        shared = stems[track] & stems[of]
        return 2 * len(shared) <= len(stems[of]) and shared.isdisjoint(TARGETS.values())

    return tracks - {track for track, own in rivals.items() if any(is_a_part(track, of) for of in own if of in stems)}


def _cuts_a_word(text: str, places: Iterable[slice]) -> bool:
    edges = (edge for place in places for edge in (place.start, place.stop))
    return any(0 < edge < len(text) and text[edge - 1 : edge + 1].isalnum() for edge in edges)


def _lower(text: str) -> str:
    """Return it in lower case, with each character where it was."""
    return text.lower() if text.isascii() else "".join(character.lower()[0] for character in text)
