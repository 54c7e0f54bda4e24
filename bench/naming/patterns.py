"""`--pattern '{track}_{stem}_v2'`: the user's own statement of how estimates are named."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence

from bench.errors import BenchError
from bench.naming.phrases import Vocabulary, fold, texts, words
from bench.naming.readings import STEM, SYSTEM, TRACK
from bench.stems.words import spelling
from bench.system.names import _as_files

_SUBSET = "{subset}"  # which only a path pattern has
_Places = Mapping[str, slice]  # by placeholder
_NO_PLACES: _Places = {}


class Pattern:
    """It matches the end of a path, with or without the extension. `*` is any text within one name."""

    def __init__(self, text: str, tracks: Iterable[str], vocabulary: Vocabulary) -> None:
        self._pieces = [piece for piece in re.split(r"(\{\w*\}|\*)", fold(text).replace("\\", "/")) if piece]
        self._vocabulary, self._tracks = vocabulary, defaultdict[str, list[str]](list)
        for track in (tracks := list(tracks)):
            for written in set(map(fold, (track, *_as_files(track)))):
                self._tracks[written].append(track)
        for piece in self._pieces:
            if re.fullmatch(r"\{\w*\}", piece) and piece not in (TRACK, STEM, SYSTEM):
                raise BenchError(f"the pattern {text!r} has {piece}; it may have {TRACK}, {STEM}, {SYSTEM} and *")
        if TRACK not in self._pieces and len(tracks) > 1:
            raise BenchError(f'the pattern {text!r} needs {TRACK}, as in "{TRACK}_{STEM}_v2"')
        self._only = tracks[0] if TRACK not in self._pieces else ""

    def read(self, parts: Sequence[str], suffix: str) -> list[tuple[str, str]]:
        """The best tracks and stems."""
        return list(dict.fromkeys((track, stem) for track, stem, _ in self.readings(parts, suffix)))

    def readings(self, parts: Sequence[str], suffix: str) -> list[tuple[str, str, str]]:
        """The best tracks, stems and systems: by a known stem, then the longest track, then the longest stem."""
        ranked: dict[tuple[str, str, str], tuple[bool, int, int]] = {}
        depth = 1 + sum(piece.count("/") for piece in self._pieces)
        path = "/".join(parts[-depth:])
        for text in (path, path + suffix):
            as_typed = text if len(fold(text)) == len(text) else fold(text)
            for found in _fits(self._pieces, fold(text), self._tracks):
                said = fold(text)[found[STEM]] if STEM in found else ""
                twins = self._tracks[fold(text)[found[TRACK]]] if TRACK in found else [self._only]
                known = self._vocabulary.phrases.get(texts(words(said)))
                for track in [twin for twin in twins if twin in path] or twins:
                    rank = (bool(known), len(track), len(said) * (1 if known else -1))
                    key = track, known or spelling(said), as_typed[found[SYSTEM]] if SYSTEM in found else ""
                    ranked[key] = max(rank, ranked.get(key, rank))
        best = max(ranked.values(), default=None)
        return [key for key, rank in ranked.items() if rank == best]


def _fits(
    pieces: Sequence[str], text: str, tracks: Container[str] | None = None, at: int = 0, found: _Places = _NO_PLACES
) -> Iterator[_Places]:
    """Yield each way for a pattern's pieces to match `text` from `at` on, with where each placeholder then lies.

    If `tracks` are given, {track} is one of them.
    """
    if not pieces:
        yield from [found] if at == len(text) else []
        return
    piece, rest = pieces[0], pieces[1:]
    if piece in found or piece not in (TRACK, STEM, SYSTEM, _SUBSET, "*"):
        if text.startswith(literal := text[found[piece]] if piece in found else piece, at):
            yield from _fits(rest, text, tracks, at + len(literal), found)
        return
    for end in range(at + (piece != "*"), at + len(text[at:].partition("/")[0]) + 1):
        if piece != TRACK or tracks is None or text[at:end] in tracks:
            yield from _fits(rest, text, tracks, end, found if piece == "*" else {**found, piece: slice(at, end)})
