"""Listing every way to read one file's path as a track and a stem. `matching` chooses among them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bench.core.tree import spelling
from bench.inputs.phrases import Span, Titles, Vocabulary, Word, fold, subset_called, words

TRACK, STEM, SYSTEM = "{track}", "{stem}", "{system}"

_MUSICAL_KEY = re.compile(
    r"(?<![^\W_])[A-G](?:[b#♭♯]|[ _-]?(?:flat|sharp))?(?:[ _-]?(?:[Mm]ajor|[Mm]inor|maj|min)|m)(?![^\W_])"
)


class PathSpan(NamedTuple):
    part: int  # the index of the folder's or file's name, in the path, that has these words
    span: Span


class Interpretation(NamedTuple):
    """One way to read a file's path: `Song_vocals_v2` may be the vocals of the track Song."""

    track: str
    stem: str
    known: bool  # the vocabulary has the stem's word; otherwise that word only stands where other files have theirs
    form: tuple[tuple[str, ...], ...]  # the path's words, less what changes between songs: (("{track}", "{stem}"),)
    title: PathSpan | None  # where the track is named
    word: PathSpan  # where the stem is named
    bracketed: bool  # the stem's word fills a pair of brackets
    clear: int  # how plainly the word is the stem: higher if it fills a part of the path, or is in the file's name
    loose: bool  # a word next to the track's name could be more of a title, as in "Song Remix"
    spelt: bool  # the path has the track's name letter for letter


class Name:
    """A file's relative path, split into words so that a track and a stem can be found in it."""

    def __init__(self, parts: Sequence[str]) -> None:
        self.parts, self.words = parts, [words(part) for part in parts]

    def readings(
        self, titles: Titles | None, vocabulary: Vocabulary, *, known: bool = False
    ) -> Iterator[Interpretation]:
        """Yield each way to read the path as one of `titles` and a stem.

        With no `titles`, the path need not name a track. With `known`, only the vocabulary's words may be the stem.
        """
        named = self.titles(titles) if titles else []
        for title in named if titles else [None]:
            repeats = [p for p in named if title and p.span.meaning == title.span.meaning and p.part != title.part]
            stems = self._stems(title, repeats, vocabulary)
            for word in stems:
                yield self._reading(title, repeats, word, known=True)
            for word in () if known else self._other_words(title, stems):
                yield self._reading(title, repeats, word, known=False)

    def titles(self, titles: Titles) -> list[PathSpan]:
        return [
            PathSpan(index, span)
            for index, part in enumerate(self.parts)
            for span in titles.find(part, self.words[index])
        ]

    def pattern(self, reading: Interpretation) -> str:
        """Return a `--pattern` value, such as `*_{track}_({stem})`, that interprets this path as `reading` does."""
        parts, title = list(self.parts), reading.title
        places = sorted([(reading.word, STEM), *([(title, TRACK)] if title else [])], reverse=True)
        for (index, span), mark in places:
            start, stop = self.words[index][span.start].start, self.words[index][span.stop - 1].stop
            if mark == TRACK:  # with the punctuation at its ends
                title_words = words(reading.track)
                opening, closing = reading.track[: title_words[0].start], reading.track[title_words[-1].stop :]
                start = len(parts[index][:start].removesuffix(opening))
                stop += len(closing) if parts[index][stop:].startswith(closing) else 0
            parts[index] = parts[index][:start] + mark + parts[index][stop:]
        shown = re.sub(r"(^|/)\d+([-_. ]+\d+)*(?=[-_. ]+\{track\})", r"\1*", "/".join(parts))
        shown = re.sub(r"\d+(?= ?(bpm|hz))", "*", _MUSICAL_KEY.sub("*", shown), flags=re.IGNORECASE)
        if title and shown.count(reading.track) > TRACK.count(reading.track):  # it is named twice
            shown = re.sub(rf"(?<![^\W_])(?<!\{{){re.escape(reading.track)}(?![^\W_])", "*", shown)
        top, slash, below = shown.partition("/")
        return below if slash and subset_called(top) else shown

    def _stems(self, title: PathSpan | None, repeats: list[PathSpan], vocabulary: Vocabulary) -> list[PathSpan]:
        """Return the places where the path names a stem. Prefer words in brackets, and other stems to `mixture`."""
        last = len(self.parts) - 1
        places = [
            PathSpan(index, span)
            for index, part_words in enumerate(self.words)
            for span in vocabulary.find(part_words, title.span if title and title.part == index else None)
        ]
        # Tools repeat their input's name, which is often `mixture`, and may repeat the track's.
        in_file = any(index == last and span.meaning == "mixture" for index, span in places)
        rivals = [index for index, span in places if span.meaning != "mixture" and (index == last or not in_file)]
        places = [place for place in places if (place.span.meaning != "mixture") == bool(rivals)]
        bracketed = [place for place in places if self._is_bracketed(place) and not _within(place, repeats)]
        return bracketed or places

    def _other_words(self, title: PathSpan | None, stems: list[PathSpan]) -> Iterator[PathSpan]:
        """Yield the places in the file's name that could name an unfamiliar stem. Each is one to three words long."""
        if any(map(self._is_bracketed, stems)):
            return
        last, file_words = len(self.parts) - 1, self.words[-1]
        for start in range(len(file_words)):
            for stop in range(start + 1, min(start + 3, len(file_words)) + 1):
                text = self.parts[last][file_words[start].start : file_words[stop - 1].stop]
                place = PathSpan(last, Span(start, stop, spelling(text)))
                fits = stop - start in (1, len(file_words)) or self._is_bracketed(place)
                if fits and not _within(place, [title] if title else []) and not _within(place, stems):
                    yield place

    def _reading(
        self, title: PathSpan | None, repeats: list[PathSpan], word: PathSpan, *, known: bool
    ) -> Interpretation:
        marks = {word: STEM, **dict.fromkeys([repeat for repeat in repeats if not _within(word, [repeat])], TRACK)}
        marks |= {title: TRACK} if title else {}
        form = [self._form(index, marks) for index in range(len(self.parts))]
        whole = word.span.stop - word.span.start == len(self.words[word.part])
        clear = -1 if _within(word, repeats) else whole + (word.part == len(self.parts) - 1)
        loose = spelt = False
        if title:
            title_form = form[title.part]
            at = title_form.index(TRACK)
            before, after = title_form[at - 1 : at], title_form[at + 1 : at + 2]
            loose = before not in ((), (STEM,), ("#",)) or after not in ((), (STEM,))
            spelt = fold(title.span.meaning) in fold(self.parts[title.part])
        kept = tuple(part for part in form if len(part) != 1 or not subset_called(part[0]))
        track, bracketed = title.span.meaning if title else "", self._is_bracketed(word)
        return Interpretation(track, word.span.meaning, known, kept, title, word, bracketed, clear, loose, spelt)

    def _form(self, index: int, marks: dict[PathSpan, str]) -> tuple[str, ...]:
        """Return a file's or folder's name as a template, such as ("#", "{track}", "{stem}") for `01_Song_vocals`.

        `index` picks the name within the path. `marks` says which words to replace with {track} or {stem}.
        """
        keys = [match.span() for match in _MUSICAL_KEY.finditer(self.parts[index])]
        form: list[str] = []
        for at, word in enumerate(self.words[index]):
            inside = (mark for (part, span), mark in marks.items() if part == index and span.start <= at < span.stop)
            token = next(inside, None) or _plain(word, keys)
            follows_a_word = form[-1:] not in ([], [TRACK], [STEM], ["#"])
            if token == "#" and follows_a_word and self._may_be_a_version(index, at, marks):
                token = word.text
            if token not in (TRACK, STEM, "#") or form[-1:] != [token]:
                form.append(token)
        return tuple(form)

    def _may_be_a_version(self, index: int, at: int, marks: dict[PathSpan, str]) -> bool:
        """Tell whether word `at` of path part `index` may be a version number, such as the 20 in `epoch_20`."""
        word = self.words[index][at]
        is_a_counter = any(part == index and span.start == at + 1 for part, span in marks)
        has_a_unit = re.match(r" ?(bpm|hz)", self.parts[index][word.stop :], re.I)
        return bool(re.fullmatch(r"\d{1,4}", word.text)) and not is_a_counter and not has_a_unit

    def _is_bracketed(self, place: PathSpan) -> bool:
        """Tell whether the words at `place` are alone in brackets, as in `Song (Vocals)`."""
        text, found = self.parts[place.part], self.words[place.part][place.span.start : place.span.stop]
        before, after = text[: found[0].start].rstrip()[-1:], text[found[-1].stop :].lstrip()[:1]
        return before + after in ("()", "[]", "{}", "（）", "【】")


def _plain(word: Word, keys: list[tuple[int, int]]) -> str:
    """Return "#" for a number, musical key, tempo, tuning or hash, as these vary by song. Return other words as is."""
    varies = re.fullmatch(r"\d*(bpm|hz)?|(?=.*\d)[\da-f]{8,}", word.text)
    return "#" if varies or any(start <= word.start < stop for start, stop in keys) else word.text


def _within(place: PathSpan, others: Sequence[PathSpan]) -> bool:
    return any(place.part == other.part and place.span.overlaps(other.span) for other in others)
