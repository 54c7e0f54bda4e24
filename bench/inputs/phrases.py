"""Splitting a file's name into words, and finding the phrases that name a track, a stem or a subset."""

import fnmatch
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

from bench.core import spec
from bench.core.errors import BenchError
from bench.core.names import clean_name, first_few
from bench.core.tree import DATA, NEGATIONS, PLACES, TARGETS, without

K = TypeVar("K")
T = TypeVar("T")

SUBSETS = ("train", "valid", "test")

_SUBSET_NAMES = {"train": r"tr|train(ing|-\d+)?", "valid": r"cv|dev|val(id(ation)?)?", "test": r"tt|test(ing)?"}
_QUALIFIERS = ("lead", "main", "backing", "back", "background", "harmony", "male", "female")
_NUMBERED_SOURCES = ("est", "source", "speaker", "spk")
_FURTHER = {"inst": "accompaniment", "guitars": "guitar", "guitar": "guitar", "piano": "piano"}


class Word(NamedTuple):
    text: str
    start: int
    stop: int


class Span(NamedTuple):
    """A range of words in a file's name. `meaning` is the track or stem that those words name."""

    start: int
    stop: int
    meaning: str

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.stop and other.start < self.stop

    def holds(self, other: "Span") -> bool:
        return self.start <= other.start and other.stop <= self.stop and self[:2] != other[:2]


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def highest(items: Sequence[T], rank: Callable[[T], Any]) -> list[T]:
    top = max(map(rank, items), default=0)
    return [item for item in items if rank(item) == top]


def fold(text: str) -> str:
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())


def words(text: str) -> list[Word]:
    """Split the text into case-folded words with their positions. Digits, accents and emoji count as letters."""
    if text.isascii():
        return [Word(match[0].lower(), *match.span()) for match in re.finditer(r"[A-Za-z0-9]+", text)]
    result, at = [], 0
    for is_word, run in groupby(text, lambda char: (kind := unicodedata.category(char))[0] in "LMN" or kind == "So"):
        start, at = at, at + len(list(run))
        if is_word:
            result.append(Word(fold(text[start:at]), start, at))
    return result


def texts(found: Iterable[Word]) -> tuple[str, ...]:
    return tuple(word.text for word in found)


def letters(track: str) -> str:
    """Return a key for matching spellings of a track's name: its words joined, with spaces only between numbers."""
    spoken = re.sub(r"(?<=[A-Ga-g])#", "sharp", track)
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(texts(words(spoken)))) or track


def subset_called(name: str) -> str:
    return next((subset for subset, names in _SUBSET_NAMES.items() if re.fullmatch(names, name.lower())), "")


def innermost_subset(folders: Iterable[str]) -> str:
    """Return the subset of the last folder that is named after one, such as "test" for `train/test/song`, or ""."""
    return next(filter(None, map(subset_called, reversed(list(folders)))), "")


class Titles:
    """A dataset's track names, to be found within file names. More tracks do not make the search slower."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_words = grouped(dict.fromkeys(names), lambda name: texts(words(name)))
        self._beginnings = {key[:length] for key in self._by_words for length in range(1, len(key) + 1)}

    def find(self, text: str, found: Sequence[Word]) -> Iterator[Span]:
        """Yield each place in `text` where a track's name occurs, as a range of words. `found` is `words(text)`."""
        folded = texts(found)
        for start in range(len(folded)):
            for stop in range(start + 1, len(folded) + 1):
                if folded[start:stop] not in self._beginnings:
                    break
                names = self._by_words.get(folded[start:stop], [])
                # Tools change punctuation, so it only decides between names with the same words, such as "C" and "C#".
                spelt = [name for name in names if name in text] or [name for name in names if fold(name) in fold(text)]
                for name in highest(spelt, len) or names:
                    yield Span(start, stop, name)


@dataclass(frozen=True)
class Vocabulary:
    """The usual stem of each phrase. For example, ("no", "vocals") is "accompaniment"."""

    phrases: dict[tuple[str, ...], str]

    @classmethod
    def of(cls, stems: Iterable[str] = ()) -> "Vocabulary":
        """Return the phrases for the usual stems and a dataset's `stems`, with negations such as `no bass`."""
        unusual = {name: name for name in stems if name not in TARGETS}
        plain = {texts(words(name)): target for name, target in {**unusual, **_FURTHER, **TARGETS}.items()}
        plain |= {(kind, "guitar"): f"{kind}_guitar" for kind in ("electric", "acoustic")}
        phrases = dict(plain)
        for phrase, target in plain.items():
            if phrase and target not in ("mixture", "accompaniment"):
                negated = [(word, *phrase) for word in (*NEGATIONS, "non")] + [(*phrase, "removed")]
                phrases |= dict.fromkeys([*negated, (f"no{phrase[0]}", *phrase[1:])], without(target))
            for word in _QUALIFIERS if target == "vocals" else ():
                phrases.setdefault((word, *phrase), f"{word}_vocals")
        return cls(phrases)

    @classmethod
    def of_estimates(cls, stems: Collection[str] = ()) -> "Vocabulary":
        """Return a Vocabulary of the usual stems, `stems`, many instruments, and numbered sources such as `spk1`."""
        names = [name for name in PLACES if name not in DATA["kinds"]["doubtful"]]
        names += [f"{word}{number}" for word in _NUMBERED_SOURCES for number in range(10)]
        singulars = [name.removesuffix("s") for name in names if not name.endswith("ss")]
        phrases = cls.of([*names, *singulars, *stems]).phrases | cls.of(stems).phrases
        # An unclear word stands for itself, since its meaning depends on the outputs beside it.
        return cls(phrases | {(word,): word for word in DATA["unclear"] if (word,) in phrases})

    def find(self, found: Sequence[Word], taken: Span | None = None) -> list[Span]:
        """Return the word ranges that name a stem and do not overlap `taken`. In "no vocals", only the pair counts."""
        folded = texts(found)
        spans = [
            Span(start, stop, self.phrases[folded[start:stop]])
            for start in range(len(folded))
            for stop in range(start + 1, min(start + 4, len(folded)) + 1)
            if folded[start:stop] in self.phrases
        ]
        spans = [span for span in spans if not (taken and span.overlaps(taken))]
        return [span for span in spans if not any(other.holds(span) for other in spans)]

    def stem_called(self, text: str) -> str | None:
        """Return the standard name of the stem that the whole text names, such as "vocals" for `Vox`, or None."""
        return self.phrases.get(texts(words(text)))


def chosen_tracks(texts: Sequence[str], known: Collection[str]) -> list[str]:
    def find(name: str) -> list[str]:
        globbed = [track for track in known if fnmatch.fnmatchcase(track.lower(), name.lower())]
        return names_like(name, known) or globbed or [track for track in known if letters(track) == letters(name)]

    return chosen_by(
        texts, find, lambda name: BenchError(f"no track matches {name!r}. Tracks: {first_few([*known], 10)}")
    )


def chosen_by(
    texts: Sequence[str], find: Callable[[str], list[str]], refusal: Callable[[str], BenchError]
) -> list[str]:
    chosen = []
    for text in map(clean_name, texts):
        for name in _names(text, find):
            if not (matches := find(name)):
                raise refusal(name)
            chosen += matches
    return list(dict.fromkeys(chosen))


def _names(text: str, find: Callable[[str], list[str]]) -> list[str]:
    """Split a text at its commas, unless it is one known name, such as `NNM[a=1,b=2]`.

    Globs are split if each has a match: `NNM*,*` is two globs, although as one glob it would match `NNM[a=1,b=2]`.
    """
    if not find(text):
        return spec.items(text) or [text]
    with suppress(BenchError):
        if re.search(r"[*?]", text) and all(map(find, parts := spec.items(text))):
            return parts
    return [text]


def names_like(name: str, known: Iterable[str]) -> list[str]:
    """Return the known names that match `name`. Try an exact match, then one that ignores case, then a glob."""
    glob = re.escape(name).replace(r"\*", ".*").replace(r"\?", ".")
    return (
        [other for other in known if other == name]
        or [other for other in known if other.lower() == name.lower()]
        or [other for other in known if re.fullmatch(glob, other, re.IGNORECASE | re.DOTALL)]
    )
