"""Every way to read one file's path as a track and a stem, with the form that the rest of the path then has."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bench.naming.phrases import Span, Titles, Vocabulary, Word, fold, is_bracketed, subset_called, words
from bench.stems.words import spelling

TRACK, STEM, SYSTEM = "{track}", "{stem}", "{system}"

_KEY = re.compile(
    r"(?<![^\W_])[A-G](?:[b#♭♯]|[ _-]?(?:flat|sharp))?(?:[ _-]?(?:[Mm]ajor|[Mm]inor|maj|min)|m)(?![^\W_])"
)


class PathSpan(NamedTuple):
    part: int  # of the path
    span: Span


class Interpretation(NamedTuple):
    track: str
    stem: str
    known: bool  # the stem is a word for one; otherwise it only stands where other files have theirs
    form: tuple[tuple[str, ...], ...]  # the path's words, less what changes from song to song
    title: PathSpan | None
    word: PathSpan
    bracketed: bool
    clear: int  # how plainly the word is the stem: higher if it fills a part of the path, or is in the file's name
    loose: bool  # a word next to the track's name could be more of a title, as in "Song Remix"
    spelt: bool  # the track's name stands letter for letter


@dataclass
class Name:
    """A file's path under the folder that was given, without its extension."""

    parts: Sequence[str]

    def __post_init__(self) -> None:
        self.words = [words(part) for part in self.parts]

    def readings(
        self, titles: Titles | None, vocabulary: Vocabulary, *, known: bool = False
    ) -> Iterator[Interpretation]:
        """With no `titles`, the path need not name a track. With `known`, only words for a stem are tried."""
        named = self.titles(titles) if titles else []
        for title in named if titles else [None]:
            again = [place for place in named if title and _is_repeat(place, title)]
            stems = self._stems(title, again, vocabulary)
            for word in stems:
                yield self._reading(title, again, word, known=True)
            for word in () if known else self._other_words(title, stems):
                yield self._reading(title, again, word, known=False)

    def titles(self, titles: Titles) -> list[PathSpan]:
        return [
            PathSpan(index, span)
            for index, part in enumerate(self.parts)
            for span in titles.find(part, self.words[index])
        ]

    def pattern(self, reading: Interpretation) -> str:
        """What `--pattern` would have to be."""
        parts, title = list(self.parts), reading.title
        places = sorted([(reading.word, STEM), *([(title, TRACK)] if title else [])], reverse=True)
        for (index, span), mark in places:
            start, stop = self.words[index][span.start].start, self.words[index][span.stop - 1].stop
            if mark == TRACK:  # with the punctuation at its ends
                own, text = words(reading.track), parts[index]
                start -= own[0].start * text[:start].endswith(reading.track[: own[0].start])
                stop += len(end := reading.track[own[-1].stop :]) * text[stop:].startswith(end)
            parts[index] = parts[index][:start] + mark + parts[index][stop:]
        shown = re.sub(r"(^|/)\d+([-_. ]+\d+)*(?=[-_. ]+\{track\})", r"\1*", "/".join(parts))
        shown = re.sub(r"\d+(?= ?(bpm|hz))", "*", _KEY.sub("*", shown), flags=re.IGNORECASE)
        if title and shown.count(reading.track) > TRACK.count(reading.track):  # it is named twice
            shown = re.sub(rf"(?<![^\W_])(?<!\{{){re.escape(reading.track)}(?![^\W_])", "*", shown)
        top, slash, below = shown.partition("/")
        return below if slash and subset_called(top) else shown

    def _stems(self, title: PathSpan | None, again: list[PathSpan], vocabulary: Vocabulary) -> list[PathSpan]:
        last = len(self.parts) - 1
        found = [
            PathSpan(index, span)
            for index, own in enumerate(self.words)
            for span in vocabulary.find(own, title.span if title and title.part == index else None)
        ]
        # Tools repeat their input's name, which is often `mixture`, and may repeat the track's.
        in_file = any(index == last and span.meaning == "mixture" for index, span in found)
        rivals = [index for index, span in found if span.meaning != "mixture" and (index == last or not in_file)]
        found = [place for place in found if (place.span.meaning != "mixture") == bool(rivals)]
        marked = [place for place in found if self._is_bracketed(place) and not _within(place, again)]
        return marked or found

    def _other_words(self, title: PathSpan | None, stems: list[PathSpan]) -> Iterator[PathSpan]:
        """What could name a stem that we have no word for: the file's name, a bracket in it, or one word of it."""
        if any(map(self._is_bracketed, stems)):
            return
        last, own = len(self.parts) - 1, self.words[-1]
        for start in range(len(own)):
            for stop in range(start + 1, min(start + 3, len(own)) + 1):
                text = self.parts[last][own[start].start : own[stop - 1].stop]
                place = PathSpan(last, Span(start, stop, spelling(text)))
                fits = stop - start in (1, len(own)) or self._is_bracketed(place)
                if fits and not _within(place, [title] if title else []) and not _within(place, stems):
                    yield place

    def _reading(self, title: PathSpan | None, again: list[PathSpan], word: PathSpan, *, known: bool) -> Interpretation:
        marks = {word: STEM, **dict.fromkeys([each for each in again if not _within(word, [each])], TRACK)}
        marks |= {title: TRACK} if title else {}
        form = [self._form(index, marks) for index in range(len(self.parts))]
        whole = word.span.stop - word.span.start == len(self.words[word.part])
        clear = -1 if _within(word, again) else whole + (word.part == len(self.parts) - 1)
        loose = spelt = False
        if title:
            own = form[title.part]
            at = own.index(TRACK)
            before, after = own[at - 1 : at], own[at + 1 : at + 2]
            loose = before not in ((), (STEM,), ("#",)) or after not in ((), (STEM,))
            spelt = fold(title.span.meaning) in fold(self.parts[title.part])
        kept = tuple(own for own in form if len(own) != 1 or not subset_called(own[0]))
        track, bracketed = title.span.meaning if title else "", self._is_bracketed(word)
        return Interpretation(track, word.span.meaning, known, kept, title, word, bracketed, clear, loose, spelt)

    def _form(self, index: int, marks: dict[PathSpan, str]) -> tuple[str, ...]:
        keys = [match.span() for match in _KEY.finditer(self.parts[index])]
        form: list[str] = []
        for at, word in enumerate(self.words[index]):
            inside = (mark for (part, span), mark in marks.items() if part == index and span.start <= at < span.stop)
            said = next(inside, None) or _plain(word, keys)
            versioned = form[-1:] not in ([], [TRACK], [STEM], ["#"]) and re.fullmatch(r"\d{1,4}", word.text)
            counts = any(part == index and span.start == at + 1 for part, span in marks)
            if (
                said == "#"
                and versioned
                and not counts
                and not re.match(r" ?(bpm|hz)", self.parts[index][word.stop :], re.I)
            ):
                said = word.text  # as in Kim_Vocal_2, or epoch_20
            if said not in (TRACK, STEM, "#") or form[-1:] != [said]:
                form.append(said)
        return tuple(form)

    def _is_bracketed(self, place: PathSpan) -> bool:
        return is_bracketed(self.parts[place.part], self.words[place.part], place.span)


def _plain(word: Word, keys: list[tuple[int, int]]) -> str:
    """Counters, keys, tempos, tunings and hashes differ within one tool's output, so they are all alike."""
    varies = re.fullmatch(r"\d*(bpm|hz)?|(?=.*\d)[\da-f]{8,}", word.text)
    return "#" if varies or any(start <= word.start < stop for start, stop in keys) else word.text


def _is_repeat(place: PathSpan, title: PathSpan) -> bool:
    return place.span.meaning == title.span.meaning and place.part != title.part


def _within(place: PathSpan, others: Sequence[PathSpan]) -> bool:
    return any(place.part == other.part and place.span.overlaps(other.span) for other in others)
