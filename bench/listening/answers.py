"""This module reads the CSV files that listeners send back, from our blind test or from the tool webMUSHRA.

A file that is not UTF-8, such as Excel's plain CSV, is read in a guessed encoding. The file is refused if a wrong guess
could change which track, system or listener a row belongs to.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from bench import ratings
from bench.errors import BenchError, unknown
from bench.naming.phrases import letters
from bench.ratings import Rating, Signal, identity
from bench.ratings import key as keys
from bench.ratings.key import BlindTestKey
from bench.stems.words import target_name
from bench.store.model import Row, Run
from bench.system import sheet
from bench.system.checksums import digest
from bench.system.files import _GUESSED_CODE_PAGE, _SAVE_AS_CSV_UTF8, _read_text_or_guess
from bench.system.names import first_few

_REQUIRED = ("trial_id", "rating_stimulus", "rating_score")
_OPTIONAL = ("session_test_id", "session_uuid", "rating_time", "rating_comment")
_NAMES = ("name", "email")  # fields of a questionnaire that say who a listener is
_ADD_IDS = "Add a column session_uuid, with a name for each listener."
_MADE_ID = re.compile(r"x[0-9a-f]{12}-\d+")  # the id that `_listeners` makes up for a listener who has none

Answers = tuple[str, ...]  # one listener's answers to a questionnaire
Cells = dict[str, str]
# These are the code pages of Windows and of a Mac, and UTF-8 for a file that was joined from several.
_ENCODINGS = (*(f"cp{page}" for page in (874, 932, 936, 949, 950, *range(1250, 1259))), "mac_roman", "utf-8")
_UNSURE = re.compile(r"(?:[^\x00-\x7f]|\?)+")  # Excel writes a question mark for a letter that its code page lacks


@dataclass
class Reader:
    """A Reader reads listeners' files for one run, and skips the trials and stimuli that are named in `ignored`.

    `target` is the stem that was rated in a webMUSHRA file, since such a file does not say.
    """

    run: Run
    target: str = "vocals"
    ignored: Collection[str] = ()
    _keys: dict[str, BlindTestKey] = field(default_factory=dict)
    guessed: list[Path] = field(default_factory=list, init=False)  # the files that were read in a guessed code page

    def read(self, paths: Sequence[Path], stored: Sequence[Rating] = ()) -> list[Rating]:
        """Return each rating once, however many of the files have it. `stored` holds the run's earlier ratings."""
        by_question: dict[tuple[str, ...], tuple[Rating, str]] = {}
        places = {_listener_name(rating): str(ratings.path(self.run.folder or Path())) for rating in stored}
        for path in paths:
            rows = list(self._read(path))
            places |= _new_listeners(path, rows, places)
            for line, rating in rows:
                first, place = by_question.setdefault(rating.question, (rating, f"{path}, line {line}"))
                if first.score != rating.score:
                    raise BenchError(
                        f"{path}, line {line}: this listener's rating of {rating.stimulus} in {rating.trial} is "
                        f"{rating.score:g}, but it is {first.score:g} in {place}. Remove one of them."
                    )
        return [rating for rating, _ in by_question.values()]

    def _read(self, path: Path) -> Iterator[tuple[int, Rating]]:
        content, is_guessed = _read_text_or_guess(path)
        if is_guessed:
            self.guessed.append(path)
        rows = list(sheet._records(path, content, _REQUIRED, _OPTIONAL))
        if not rows:
            raise BenchError(f"{path}: there are no ratings under the header")
        for (line, cells), listener in zip(rows, _listeners(path, rows), strict=True):
            test, trial, stimulus = (sheet.text(cells.get(name, "")) for name in ("session_test_id", *_REQUIRED[:2]))
            if trial in self.ignored or stimulus in self.ignored:
                continue
            with sheet.at_line(path, line):
                if is_guessed:
                    self._refuse_doubtful_text(trial, stimulus, cells)
                signal = self._by_key(test, trial, stimulus) if keys.is_ours(test) else self._by_name(trial, stimulus)
                score = ratings.score(cells["rating_score"])
            as_typed = sheet.text if keys.is_ours(test) else str.strip  # our page guards text with an apostrophe
            name = next(filter(None, (as_typed(cells.get(column, "")) for column in _NAMES)), "")
            comment = as_typed(cells.get("rating_comment", ""))
            yield line, Rating(test, listener, trial, stimulus, name, score, comment, signal)

    def _refuse_doubtful_text(self, trial: str, stimulus: str, cells: Cells) -> None:
        """Raise if a row's track, system or listener is uncertain because the file's encoding had to be guessed."""
        names = [("track", trial, self.run.tracks), ("system", stimulus, self.run.algorithms)]
        doubts = [f"which {what} {name!r} is" for what, name, known in names if _is_in_doubt(name, known)]
        if not cells.get("session_uuid", "").strip():  # the answers then make the id, and only the name is stored
            answers = (cells[column] for column in _questionnaire(cells) if column != "name")
            doubts += [f"which listener answered {answer!r}" for answer in answers if not answer.isascii()]
        if doubts:
            raise ValueError(f"the text is not UTF-8, so it is not certain {doubts[0]}. {_SAVE_AS_CSV_UTF8}")

    def _by_key(self, test: str, trial: str, stimulus: str) -> Signal:
        assert self.run.folder
        if test not in self._keys:
            if not (path := keys.path(self.run.folder, test)).exists():
                beside = self.run.folder.resolve().parent.glob(f"*/{ratings.FOLDER}/{path.name}")
                hint = "".join(f" It is a test of the run {other.parents[1].name}." for other in beside)
                raise ValueError(f"this run has no key for that test, which would be {path}.{hint}")
            self._keys[test] = keys.load(self.run.folder, test)
        if not (signal := self._keys[test].signals.get(trial, {}).get(stimulus)):
            raise ValueError(f"the test {test} has no signal {stimulus!r} in a trial {trial!r}")
        return signal

    def _by_name(self, trial: str, stimulus: str) -> Signal:
        if not (track := _known_name(trial, self.run.tracks)):
            raise ValueError(
                f"the trial {trial!r} is no track of this run, which has {first_few(self.run.tracks, 5)}. "
                "To pass over a trial such as a training one, give its name with --ignore."
            )
        target, scores = self._scores
        kind = stimulus.lower()
        system = _known_name(stimulus, self.run.algorithms)
        if kind in ratings.CONTROLS and not (kind == ratings.MIXTURE and system):
            return Signal(track, target, kind)
        if not system:
            choices = unknown("stimulus", stimulus, [*self.run.algorithms, *ratings.CONTROLS])
            raise ValueError(f"{choices} To pass over it, give its name with --ignore.")
        if (track, system) not in scores:
            raise ValueError(f"the run has no {target} of {system} on {track}")
        return Signal(track, target, ratings.SYSTEM, system, identity.of_score(self.run, scores[track, system]))

    @cached_property
    def _scores(self) -> tuple[str, dict[tuple[str, str], Row]]:
        """Return the run's name for the rated target, and one of its score rows for each `(track, system)`."""
        targets = list(dict.fromkeys(row.target for row in self.run.rows))
        if not (target := _known_name(self.target, targets) or _known_name(target_name(self.target), targets)):
            raise BenchError(f"{unknown('target', self.target, targets)} Say with --target what the listeners rated.")
        scored = (row for row in self.run.rows if row.target == target and row.was_scored)
        return target, {(row.track, row.algorithm): row for row in scored}


def _known_name(name: str, known: Collection[str]) -> str:
    """Return the one known name that matches, exactly or else ignoring case, spaces and punctuation; otherwise ""."""
    alike = [name] if name in known else [other for other in known if letters(other) == letters(name)]
    return alike[0] if len(alike) == 1 else ""


def _listener_name(rating: Rating) -> str:
    listener = rating.name if _MADE_ID.fullmatch(rating.listener) else rating.listener
    return f"'{listener}' of the test '{rating.test}'" if rating.test else f"'{listener}'"


def _new_listeners(path: Path, rows: Sequence[tuple[int, Rating]], known: Mapping[str, str]) -> dict[str, str]:
    """Return the file and line of each listener not in `known`. Raise if Excel seems to have garbled a name."""
    new: dict[str, str] = {}
    for line, rating in rows:
        if _listener_name(rating) not in known:
            new.setdefault(_listener_name(rating), f"{path}, line {line}")
    twins = [(name, other) for name in new for other in _misreadings(name) if other in known]
    twins += [(name, other) for other in known for name in _misreadings(other) if name in new]
    if twins:
        name, other = twins[0]
        raise BenchError(
            f"{new[name]}: {name} looks like {other} ({known[other]}), with letters that Excel's plain CSV has "
            "changed. That listener would count twice. Remove the rows that are spelt wrongly, and save files as "
            '"CSV UTF-8". If they are two people, rename one.'
        )
    return new


def _questionnaire(cells: Cells) -> list[str]:
    return [name for name in sorted(cells) if not name.startswith(("session_", "trial_", "rating_"))]


def _listeners(path: Path, rows: Sequence[tuple[int, Cells]]) -> list[str]:
    """Return the listener's id for each row, and make one up where the row has none, as in older webMUSHRA files.

    Rows without an id belong to one listener if they have the same questionnaire answers. A second rating of the same
    signal starts a new listener. A made-up id is a hash of the answers and of the time spent on one trial, so
    correcting a score does not change the id.
    """
    ids = [unicodedata.normalize("NFC", cells.get("session_uuid", "").strip()) for _, cells in rows]
    sittings: dict[Answers, list[list[int]]] = defaultdict(list)  # the indices of each sitting's rows
    times_rated = Counter[tuple[Answers, str, str]]()
    for index, (line, cells) in enumerate(rows):
        if ids[index]:
            continue
        who = tuple(cells[name].strip() for name in _questionnaire(cells))
        question = who, cells["trial_id"].strip(), cells["rating_stimulus"].strip()
        with sheet.at_line(path, line):
            if not any(who) and not cells.get("rating_time", "").strip():
                raise ValueError(f"nothing says which listener this is. {_ADD_IDS}")
            if times_rated[question] < len(sittings[who]) - 1:
                raise ValueError(f"listeners' rows are mixed, as after sorting, and cannot be told apart. {_ADD_IDS}")
        if times_rated[question] == len(sittings[who]):
            sittings[who].append([])
        sittings[who][-1].append(index)
        times_rated[question] += 1
    taken = Counter[str]()
    for who, indices in ((who, indices) for who, several in sittings.items() for indices in several):
        times = ((rows[i][1]["trial_id"].strip(), rows[i][1].get("rating_time", "").strip()) for i in indices)
        taken[known_by := digest(who, min(times))[:12]] += 1
        for index in indices:
            ids[index] = f"x{known_by}-{taken[known_by]}"
    return ids


def _is_in_doubt(name: str, known: Collection[str]) -> bool:
    """Return whether a name may have been misread: it has `?` or non-ASCII characters, and is not a sure match.

    It is a sure match if it is in `known`, and no other known name differs from it in such characters alone.
    """
    if not _UNSURE.search(name):
        return False
    return [other for other in known if _UNSURE.sub("?", other) == _UNSURE.sub("?", name)] != [name]


def _misreadings(name: str) -> set[str]:
    """Return the other ways in which a name may be read after Excel has saved it. "Jiří" may become "Jiøí"."""
    composed = unicodedata.normalize("NFC", name)
    saved = [composed.encode(encoding, "replace") for encoding in _ENCODINGS]
    saved.append(b"".join(map(_nearest_letter, composed)))
    return {data.decode(_GUESSED_CODE_PAGE, "replace") for data in saved} - {name}


def _nearest_letter(letter: str) -> bytes:
    """Encode a letter in the code page that we guess for CSV files. If the page lacks it, try without its accent."""
    bare = unicodedata.normalize("NFD", letter)[0]
    return letter.encode(_GUESSED_CODE_PAGE, "ignore") or bare.encode(_GUESSED_CODE_PAGE, "replace")
