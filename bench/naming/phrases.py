"""Whole words in a file's name, and where among them a track or a stem is named."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from bench.stems.words import DATA, NEGATIONS, PLACES, TARGETS, without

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
    """Words `start` to `stop` of a name, and the track or stem that they stand for."""

    start: int
    stop: int
    meaning: str

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.stop and other.start < self.stop

    def holds(self, other: "Span") -> bool:
        return self.start <= other.start and other.stop <= self.stop and self[:2] != other[:2]


def fold(text: str) -> str:
    """The same for every letter case and Unicode form."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())


def words(text: str) -> list[Word]:
    """Runs of letters, marks, digits and pictographs, folded, each with its place in `text`."""
    if text.isascii():
        return [Word(match[0].lower(), *match.span()) for match in re.finditer(r"[A-Za-z0-9]+", text)]
    found, at = [], 0
    for is_word, run in groupby(text, lambda char: (kind := unicodedata.category(char))[0] in "LMN" or kind == "So"):
        start, at = at, at + len(list(run))
        if is_word:
            found.append(Word(fold(text[start:at]), start, at))
    return found


def texts(found: Iterable[Word]) -> tuple[str, ...]:
    return tuple(word.text for word in found)


def is_bracketed(text: str, found: Sequence[Word], span: Span) -> bool:
    """Whether those words fill a pair of brackets."""
    before, after = text[: found[span.start].start].rstrip()[-1:], text[found[span.stop - 1].stop :].lstrip()[:1]
    return before + after in ("()", "[]", "{}", "（）", "【】")


def subset_called(name: str) -> str:
    """`valid` for `val` or `cv`, and so on. Empty for any other name."""
    return next((subset for subset, names in _SUBSET_NAMES.items() if re.fullmatch(names, name.lower())), "")


class Titles:
    """A dataset's track names. Finding them in a name costs the same however many there are."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_words: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for name in dict.fromkeys(names):
            self._by_words[texts(words(name))].append(name)
        self._beginnings = {key[:length] for key in self._by_words for length in range(1, len(key) + 1)}

    def find(self, text: str, found: Sequence[Word]) -> Iterator[Span]:
        """Tools change punctuation, so it counts only between names with the same words, such as "C" and "C#"."""
        said = texts(found)
        for start in range(len(said)):
            for stop in range(start + 1, len(said) + 1):
                if said[start:stop] not in self._beginnings:
                    break
                names = self._by_words.get(said[start:stop], [])
                spelt = [name for name in names if name in text] or [name for name in names if fold(name) in fold(text)]
                longest = max(map(len, spelt), default=0)
                for name in [name for name in spelt if len(name) == longest] or names:
                    yield Span(start, stop, name)


@dataclass(frozen=True)
class Vocabulary:
    """The phrases that name a stem, each with its usual name."""

    phrases: dict[tuple[str, ...], str]

    @classmethod
    def of(cls, stems: Iterable[str] = ()) -> "Vocabulary":
        """The usual ones, and a dataset's own."""
        own = {name: name for name in stems if name not in TARGETS}
        plain = {texts(words(name)): target for name, target in {**own, **_FURTHER, **TARGETS}.items()}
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
        """With every stem of the tree too. Unclear words stand for themselves, until their neighbours are known."""
        names = [name for name in PLACES if name not in DATA["kinds"]["doubtful"]]
        names += [f"{word}{number}" for word in _NUMBERED_SOURCES for number in range(10)]
        usual = cls.of(stems).phrases
        phrases = (
            cls.of([*names, *(name.removesuffix("s") for name in names if name[-2:] != "ss"), *stems]).phrases | usual
        )
        return cls(phrases | {(word,): word for word in DATA["unclear"] if (word,) in phrases})

    def find(self, found: Sequence[Word], taken: Span | None = None) -> list[Span]:
        """Outside `taken`. A phrase hides those within it: "no vocals" is not also "vocals"."""
        said = texts(found)
        spans = [
            Span(start, stop, self.phrases[said[start:stop]])
            for start in range(len(said))
            for stop in range(start + 1, min(start + 4, len(said)) + 1)
            if said[start:stop] in self.phrases
        ]
        spans = [span for span in spans if not (taken and span.overlaps(taken))]
        return [span for span in spans if not any(other.holds(span) for other in spans)]
