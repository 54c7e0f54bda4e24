"""This module reads file names by a user's pattern, such as `{track}_{stem}_v2`.

A Pattern is given with `--pattern`, and reads the names in a folder of estimates. A PathPattern is given instead of a
folder, and finds the files itself.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bench.errors import BenchError
from bench.naming._disk import AUDIO, Finder, shown
from bench.naming._manifest import Manifest, TrackFiles
from bench.naming.phrases import Vocabulary, _innermost_subset, fold, subset_called, texts, words
from bench.naming.readings import STEM, SYSTEM, TRACK
from bench.stems.words import TARGETS, spelling
from bench.system.names import _as_files, clean_name

_SUBSET = "{subset}"  # only a PathPattern may have this
_WILDCARD = re.compile(r"(\{\w*\}|\*)")  # a placeholder or a star
_Places = Mapping[str, slice]  # by placeholder
_NO_PLACES: _Places = {}
_PLACEHOLDERS = (TRACK, STEM, _SUBSET, SYSTEM)


class Pattern:
    """A Pattern, such as `{track}_{stem}_*`, reads a track and a stem from the end of a file's path."""

    def __init__(self, text: str, tracks: Iterable[str], vocabulary: Vocabulary) -> None:
        self._pieces = _pieces(fold(text).replace("\\", "/"), (TRACK, STEM, SYSTEM), text)
        self._vocabulary, self._tracks = vocabulary, defaultdict[str, list[str]](list)
        for track in (tracks := list(tracks)):
            for written in set(map(fold, (track, *_as_files(track)))):
                self._tracks[written].append(track)
        if TRACK not in self._pieces and len(tracks) > 1:
            raise BenchError(f'the pattern {text!r} needs {TRACK}, as in "{TRACK}_{STEM}_v2"')
        self._only = tracks[0] if TRACK not in self._pieces else ""

    def read(self, parts: Sequence[str], suffix: str) -> list[tuple[str, str]]:
        """Return the (track, stem) pairs that best fit a path, given as its folder and file names and its extension."""
        return list(dict.fromkeys((track, stem) for track, stem, _ in self.readings(parts, suffix)))

    def readings(self, parts: Sequence[str], suffix: str) -> list[tuple[str, str, str]]:
        """Return each (track, stem, system) that best fits a path. Known stems are preferred, then longer titles."""
        ranked: dict[tuple[str, str, str], tuple[bool, int, int]] = {}
        depth = 1 + sum(piece.count("/") for piece in self._pieces)
        path = "/".join(parts[-depth:])
        for text in (path, path + suffix):
            as_typed = text if len(fold(text)) == len(text) else fold(text)
            for places in _fits(self._pieces, fold(text), self._tracks):
                stem = fold(text)[places[STEM]] if STEM in places else ""
                namesakes = self._tracks[fold(text)[places[TRACK]]] if TRACK in places else [self._only]
                known = self._vocabulary._stem_called(stem)
                for track in [name for name in namesakes if name in path] or namesakes:
                    rank = (bool(known), len(track), len(stem) * (1 if known else -1))
                    key = track, known or spelling(stem), as_typed[places[SYSTEM]] if SYSTEM in places else ""
                    ranked[key] = max(rank, ranked.get(key, rank))
        best = max(ranked.values(), default=None)
        return [key for key, rank in ranked.items() if rank == best]


class _Split(NamedTuple):
    """A _Split is one way to match a file's path to a pattern. It holds the text that each placeholder matched."""

    track: str
    stem: str
    subset: str
    system: str


def is_pattern(text: str) -> bool:
    """Tell whether the text is a pattern: it has a placeholder, a `*` or `<track>`, and is not an existing path."""
    return bool(_WILDCARD.search(text) or "<track>" in text) and not os.path.exists(os.path.expanduser(text))  # noqa: PTH110, PTH111


@dataclass(frozen=True)
class PathPattern:
    """A PathPattern is a path with placeholders, such as `choir/{track}_{stem}.wav`. It finds the files that fit."""

    text: str  # as typed
    root: Path  # the folder that it spells out before its first placeholder
    pieces: tuple[str, ...]  # the rest, in lower case and without the extension: placeholders, stars and plain text
    suffix: str  # empty for any

    @classmethod
    def parse(cls, text: str) -> "PathPattern":
        forward = os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111
        start = _WILDCARD.split(forward)[0].rfind("/") + 1
        below, suffix = os.path.splitext(_lower(clean_name(forward[start:])))  # noqa: PTH122
        if suffix not in (*AUDIO, ".*"):
            below, suffix = below + suffix, ""
        pieces = _pieces(below, _PLACEHOLDERS, text)
        if "**" in below:
            raise BenchError(f"the pattern {text!r} has **. Write one * for each folder, as in */*/")
        if TRACK not in pieces:
            raise BenchError(f'there is no {text}. As a pattern it needs {TRACK}, as in "songs/{TRACK}_{STEM}.wav"')
        root = Path(forward[:start] or ".").absolute()
        return cls(text, root.resolve() if root.name == ".." else root, pieces, "" if suffix == ".*" else suffix)

    def files(self) -> list[Path]:
        """Return all the audio in the folders that the pattern passes through, whether or not a file's name fits."""
        folders = ["*" if _WILDCARD.search(part) else part for part in "".join(self.pieces).split("/")[:-1]]
        finder, globs = Finder(), ("/".join([*folders[:depth], "*"]) for depth in range(len(folders) + 1))
        return [path for glob in globs for path in finder.files(self.root, glob)]

    def manifest(
        self,
        paths: Sequence[Path],
        is_a_track: Callable[[str], bool] | None = None,
        stems: Collection[str] = (),
        only: str = "",
    ) -> Manifest:
        """Group the files that fit the pattern by track, and return the groups as the rows of a Manifest.

        The last three arguments are for estimates. `is_a_track` recognises the dataset's track names, and `stems` lists
        its stems. `only` is the stem of every file if the pattern has no `{stem}`.
        """
        splits = {path: ways for path in paths if (ways := self._splits(path))}
        vocabulary = Vocabulary.of_estimates(stems)
        if is_a_track is None:
            tracks = _likely_tracks(list(splits.values()), vocabulary)
            is_a_track = tracks.__contains__
        files = defaultdict[tuple[str, str, str], dict[str, tuple[Path, ...]]](dict)
        for path, ways in splits.items():
            best = _best(ways, is_a_track, vocabulary)
            stem, of_track = _stem(best, vocabulary) or only, files[best.system, best.subset, best.track]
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
        text, splits = shown(path.with_suffix(""), self.root), []
        fits = list(_fits(self.pieces, _lower(text)))
        for places in [places for places in fits if not _cuts_a_word(text, places.values())] or fits:
            track, stem, subset, system = (text[places[name]] if name in places else "" for name in _PLACEHOLDERS)
            # Two subsets may each have a track 0001, so their folders count even if the pattern does not mark them.
            folders = (name for name in (self.name, *text.split("/")[:-1]) if name not in (track, system))
            subset = subset_called(subset) or subset.lower() or _innermost_subset(folders)
            splits.append(_Split(track, stem, subset, system))
        return splits


def _pieces(pattern: str, placeholders: Sequence[str], as_typed: str) -> tuple[str, ...]:
    pieces = tuple(filter(None, _WILDCARD.split(pattern)))
    if odd := [piece for piece in pieces if _WILDCARD.fullmatch(piece) and piece not in (*placeholders, "*")]:
        raise BenchError(f"the pattern {as_typed!r} has {odd[0]}; it may have {', '.join(placeholders)} and *")
    return pieces


def _needs_a_stem(pattern: str) -> BenchError:
    return BenchError(f"the pattern {pattern!r} needs {STEM}, unless --targets names the one stem of every file")


def _fits(
    pieces: Sequence[str], text: str, tracks: Container[str] | None = None, at: int = 0, places: _Places = _NO_PLACES
) -> Iterator[_Places]:
    """Yield each way that a tokenised pattern matches `text[at:]`, as a map from placeholder to slice of `text`.

    If `tracks` are given, {track} must be one of them. `places` has the placeholders that are matched already.
    """
    if not pieces:
        yield from [places] if at == len(text) else []
        return
    piece, rest = pieces[0], pieces[1:]
    if piece in places or piece not in (TRACK, STEM, SYSTEM, _SUBSET, "*"):
        if text.startswith(literal := text[places[piece]] if piece in places else piece, at):
            yield from _fits(rest, text, tracks, at + len(literal), places)
        return
    for end in range(at + (piece != "*"), at + len(text[at:].partition("/")[0]) + 1):
        if piece != TRACK or tracks is None or text[at:end] in tracks:
            yield from _fits(rest, text, tracks, end, places if piece == "*" else {**places, piece: slice(at, end)})


def _best(splits: Sequence[_Split], is_a_track: Callable[[str], bool], vocabulary: Vocabulary) -> _Split:
    """Return the likeliest of the ways to split a name. `My_Song_lead_vocals` fits `{track}_{stem}` in three ways."""

    def rank(split: _Split) -> tuple[int, ...]:
        is_known = vocabulary._stem_called(split.stem) is not None
        return (
            is_a_track(split.track),
            is_known,
            any(map(str.isalpha, split.stem)),  # `violin_1` is a likelier stem than `1`
            len(split.track),
            len(split.stem) if is_known else -len(split.stem),  # `lead_vocals` beats `vocals`; else * takes the most
        )

    return max(splits, key=rank)


def _stem(split: _Split, vocabulary: Vocabulary) -> str:
    return vocabulary._stem_called(split.stem) or spelling(split.stem)


def _likely_tracks(files: Sequence[Sequence[_Split]], vocabulary: Vocabulary) -> set[str]:
    """Guess a dataset's track names, given every way to split each file's name into a track and a stem.

    A track must have several stems, so `Song_lead` is no track if only `vocals` follows it. A name that extends another
    track's name must have similar stems. So beside `Song`, `Song_2` may be a track while `Song_electric` is not.
    """
    first_words = defaultdict[str, set[tuple[str, ...]]](set)
    for split in (split for splits in files for split in splits):
        first_words[split.track].add(texts(words(split.stem))[:1])
    tracks = {track for track, beginnings in first_words.items() if len(beginnings) > 1}
    stems, rivals = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for splits in files:
        best = _best(splits, tracks.__contains__, vocabulary)
        stems[best.track].add(_stem(best, vocabulary))
        rivals[best.track].update(split.track for split in splits if len(split.track) < len(best.track))

    def is_a_part(track: str, of: str) -> bool:
        shared = stems[track] & stems[of]
        return 2 * len(shared) <= len(stems[of]) and shared.isdisjoint(TARGETS.values())

    return tracks - {
        track for track, shorter in rivals.items() for of in shorter if of in stems and is_a_part(track, of)
    }


def _cuts_a_word(text: str, places: Iterable[slice]) -> bool:
    edges = (edge for place in places for edge in (place.start, place.stop))
    return any(0 < edge < len(text) and text[edge - 1 : edge + 1].isalnum() for edge in edges)


def _lower(text: str) -> str:
    """Return the text in lower case. Unlike `str.lower`, this never changes the length."""
    return text.lower() if text.isascii() else "".join(character.lower()[0] for character in text)
