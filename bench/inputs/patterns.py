"""Patterns for paths, such as `choir/{track}_{stem}.wav`."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bench.core.errors import BenchError
from bench.core.names import clean_name
from bench.core.tree import TARGETS, spelling
from bench.inputs.disk import AUDIO, Finder, one_for_each_stem, shown
from bench.inputs.manifest import Manifest, TrackFiles
from bench.inputs.phrases import Vocabulary, highest, innermost_subset, subset_called, texts, words
from bench.inputs.readings import STEM, SYSTEM, TRACK

_WILDCARD = re.compile(r"(\{\w*\}|\*)")  # a placeholder or a star
_Places = Mapping[str, slice]  # by placeholder
_NO_PLACES: _Places = {}
_PLACEHOLDERS = (SYSTEM, "{subset}", TRACK, STEM)


class _Split(NamedTuple):
    """One way for a file's path to fit a pattern: the text that each placeholder matched."""

    system: str
    subset: str
    track: str
    stem: str
    above: str  # the folders before the part that fits


def is_pattern(text: str) -> bool:
    """Tell whether the text is a pattern: it has a placeholder, a `*` or `<track>`, and is not an existing path."""
    return bool(_WILDCARD.search(text) or "<track>" in text) and not os.path.exists(os.path.expanduser(text))  # noqa: PTH110, PTH111


@dataclass(frozen=True)
class Pattern:
    """A path with placeholders. It finds the files that fit, and groups them by track."""

    text: str  # as typed
    root: Path  # the folder that it spells out before its first placeholder
    pieces: tuple[str, ...]  # the rest, in lower case and without the extension: placeholders, stars and plain text
    suffix: str  # empty for any
    at_any_depth: bool = False  # it is of the ends of the paths in `root`, as --pattern is

    @classmethod
    def parse(cls, text: str, within: Path | None = None) -> "Pattern":
        forward = os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111
        start = 0 if within else _WILDCARD.split(forward)[0].rfind("/") + 1
        below, suffix = os.path.splitext(_lower(clean_name(forward[start:])))  # noqa: PTH122
        if suffix not in (*AUDIO, ".*"):
            below, suffix = below + suffix, ""
        pieces = tuple(filter(None, _WILDCARD.split(below)))
        if odd := [piece for piece in pieces if _WILDCARD.fullmatch(piece) and piece not in (*_PLACEHOLDERS, "*")]:
            raise BenchError(f"the pattern {text!r} has {odd[0]}; it may have {', '.join(_PLACEHOLDERS)} and *")
        if "**" in below and not within:
            raise BenchError(f"the pattern {text!r} has **. Write one * for each folder, as in */*/")
        if TRACK not in pieces and not within:
            raise BenchError(f'there is no {text}. As a pattern it needs {TRACK}, as in "songs/{TRACK}_{STEM}.wav"')
        root = within or Path(forward[:start] or ".").absolute()
        return cls(text, root.resolve() if root.name == ".." else root, pieces, suffix.removesuffix(".*"), bool(within))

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
        held = one_for_each_stem(paths) if self.at_any_depth else {path: path for path in paths}
        pieces = self.pieces if STEM in self.pieces or set(held) <= set(held.values()) else (*self.pieces, "/", STEM)
        if STEM not in pieces and is_a_track and not only:
            raise BenchError(
                f"the pattern {self.text!r} needs {STEM}, unless --targets names the one stem of every file"
            )
        splits = {path: ways for path in held if (ways := self._splits(path, pieces))}
        vocabulary, files = Vocabulary.of_estimates(stems), defaultdict[_Split, dict[str, tuple[Path, ...]]](dict)
        is_known = is_a_track or _likely_tracks(list(splits.values()), vocabulary).__contains__
        for path, ways in splits.items():
            best, *ties = _best(ways, is_known, vocabulary)
            if is_a_track and (rival := next((x for x in ties if x.track != best.track and is_a_track(x.track)), None)):
                either = " or ".join(f"the {split.stem or only} of {split.track!r}" for split in (best, rival))
                raise BenchError(f"by the pattern {self.text!r}, {path} could be {either}. Rename it.")
            stem, of_track = _stem(best, vocabulary) or only, files[best._replace(stem="")]
            of_track[stem] = (*of_track.get(stem, ()), held[path])
        rows = [
            TrackFiles(split.track, files[split], split.subset, split.system, place=self._place(split.above))
            for split in sorted(files)
        ]
        return Manifest(self.name, self.root, rows, list(dict.fromkeys(stem for row in rows for stem in row.files)))

    @property
    def name(self) -> str:
        return clean_name(self.root.name)

    def _place(self, above: str) -> str:
        return "/".join(filter(None, [above, self.text])) if self.at_any_depth else f"the pattern {self.text!r}"

    def _splits(self, path: Path, pieces: Sequence[str]) -> list[_Split]:
        if self.suffix not in ("", path.suffix.lower()):
            return []
        parts, splits = [self.name, *shown(path.with_suffix(""), self.root).split("/")], []
        start = -1 - "".join(pieces).count("/") if self.at_any_depth else 1
        fits = list(_fits(pieces, _lower(text := "/".join(parts[start:]))))
        for places in [places for places in fits if not _cuts_a_word(text, places.values())] or fits:
            system, subset, track, stem = (text[places[name]] if name in places else "" for name in _PLACEHOLDERS)
            # Two subsets may each have a track 0001, so their folders count even if the pattern does not mark them.
            folders = (name for name in parts[self.at_any_depth : -1] if name not in (track, system))
            subset = subset_called(subset) or subset.lower() or innermost_subset(folders)
            splits.append(_Split(system, subset, track, stem, "/".join(parts[1:start])))
        return splits


def _fits(pieces: Sequence[str], text: str, at: int = 0, places: _Places = _NO_PLACES) -> Iterator[_Places]:
    """Yield each way that a pattern's pieces match `text[at:]`. `places` has the placeholders matched so far."""
    if not pieces:
        yield from [places] if at == len(text) else []
    elif (piece := pieces[0]) in places or piece not in (*_PLACEHOLDERS, "*"):
        if text.startswith(literal := text[places[piece]] if piece in places else piece, at):
            yield from _fits(pieces[1:], text, at + len(literal), places)
    else:
        for end in range(at + (piece != "*"), at + len(text[at:].partition("/")[0]) + 1):
            yield from _fits(pieces[1:], text, end, places if piece == "*" else {**places, piece: slice(at, end)})


def _best(splits: Sequence[_Split], is_a_track: Callable[[str], bool], vocabulary: Vocabulary) -> list[_Split]:
    """Return the likeliest of the ways to split a name. `My_Song_lead_vocals` fits `{track}_{stem}` in three ways."""

    def rank(split: _Split) -> tuple[int, ...]:
        is_known = vocabulary.stem_called(split.stem) is not None
        return (
            is_a_track(split.track),
            is_known,
            any(map(str.isalpha, split.stem)),  # `violin_1` is a likelier stem than `1`
            len(split.track),
            len(split.stem) if is_known else -len(split.stem),  # `lead_vocals` beats `vocals`; else * takes the most
        )

    return highest(splits, rank)


def _stem(split: _Split, vocabulary: Vocabulary) -> str:
    return vocabulary.stem_called(split.stem) or spelling(split.stem)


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
        best = _best(splits, tracks.__contains__, vocabulary)[0]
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
