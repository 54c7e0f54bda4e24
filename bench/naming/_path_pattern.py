"""A path with `{track}` and `{stem}` in it, such as `choir/{track}_{stem}_*.wav`. It makes a manifest from the disk."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bench.errors import BenchError
from bench.naming._disk import AUDIO, Finder, shown
from bench.naming._manifest import Manifest, Row
from bench.naming.patterns import _SUBSET, _fits
from bench.naming.phrases import Vocabulary, texts, words
from bench.naming.readings import STEM, SYSTEM, TRACK
from bench.naming.subsets import subset_called
from bench.pairing.words import spelling
from bench.system.names import clean_name

_PLACEHOLDERS = (TRACK, STEM, _SUBSET, SYSTEM)
_OPEN = re.compile(r"(\{\w*\}|\*)")  # what a pattern leaves open


class _Split(NamedTuple):
    """One way to read a file's path. Each part is as the path spells it."""

    track: str
    stem: str
    subset: str
    system: str


def is_pattern(text: str) -> bool:
    """Tell whether a path is meant as a pattern. One with only `*` is, though it will be refused."""
    return bool(_OPEN.search(text)) and not os.path.exists(os.path.expanduser(text))  # noqa: PTH110, PTH111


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
        """Return all the audio in the folders that it reaches, whether or not a file's name fits."""
        folders = ["*" if _OPEN.search(part) else part for part in "".join(self.pieces).split("/")[:-1]]
        return Finder().files(self.root, "/".join([*folders, "*"]))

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
        is_a_track = is_a_track or _where_names_fork(list(splits.values())).__contains__
        phrases = Vocabulary.of_estimates(stems).phrases

        def known(split: _Split) -> str | None:
            return phrases.get(texts(words(split.stem)))

        def rank(split: _Split) -> tuple[int, ...]:
            """A name may fit in several ways, as `My_Song_lead_vocals` fits `{track}_{stem}` in three."""
            has_a_letter = any(map(str.isalpha, split.stem))
            stem_length = len(split.stem) if known(split) else -len(split.stem)
            return is_a_track(split.track), bool(known(split)), has_a_letter, len(split.track), stem_length

        tracks = defaultdict[tuple[str, str, str], dict[str, tuple[Path, ...]]](dict)
        for path, found in splits.items():
            best = max(found, key=rank)
            stem, files = known(best) or spelling(best.stem) or only, tracks[best.system, best.subset, best.track]
            files[stem] = (*files.get(stem, ()), path)
        rows = [
            Row(track, files, subset, system, place=f"the pattern {self.text!r}")
            for (system, subset, track), files in sorted(tracks.items())
        ]
        return Manifest(self.name, self.root, rows, list(dict.fromkeys(stem for row in rows for stem in row.files)))

    @property
    def name(self) -> str:
        return clean_name(self.root.name)

    def _splits(self, path: Path) -> list[_Split]:
        if self.suffix not in ("", path.suffix.lower()):
            return []
        text, found = shown(path.with_suffix(""), self.root), []
        for places in _fits(self.pieces, _lower(text)):
            track, stem, subset, system = (text[places[name]] if name in places else "" for name in _PLACEHOLDERS)
            # Two subsets may each have a track 0001, so their folders count even if the pattern does not mark them.
            folders = (name for name in reversed([self.name, *text.split("/")[:-1]]) if name not in (track, system))
            subset = subset_called(subset) or subset.lower() or next(filter(None, map(subset_called, folders)), "")
            found.append(_Split(track, stem, subset, system))
        return found


def _where_names_fork(files: Sequence[Sequence[_Split]]) -> set[str]:
    """Return the candidate tracks whose stems begin differently. `Song_lead` is none, if only `vocals` follows it."""
    first_words = defaultdict[str, set[tuple[str, ...]]](set)
    for split in (split for splits in files for split in splits):
        first_words[split.track].add(texts(words(split.stem))[:1])
    return {track for track, found in first_words.items() if len(found) > 1}


def _lower(text: str) -> str:
    """Return it in lower case, with each character where it was."""
    return text.lower() if text.isascii() else "".join(character.lower()[0] for character in text)
