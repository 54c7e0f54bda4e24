"""The CSV files that listeners send back, from our blind test or from webMUSHRA, and their adding to a run.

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

from bench.core import sheet
from bench.core.checksums import digest
from bench.core.console import Console
from bench.core.errors import BenchError, unknown
from bench.core.files import GUESSED_CODE_PAGE, SAVE_AS_CSV_UTF8, locked, read_text_or_guess
from bench.core.names import count, first_few
from bench.core.tree import target_name
from bench.inputs.phrases import letters
from bench.store import folder as store
from bench.store import ratings
from bench.store.model import Row, Run
from bench.store.ratings import BlindTestKey, Rating, Signal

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
    """A reader of listeners' files for one run. It skips the trials and stimuli that are named in `ignored`.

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
        content, is_guessed = read_text_or_guess(path)
        if is_guessed:
            self.guessed.append(path)
        rows = list(sheet.records_in(path, content, _REQUIRED, _OPTIONAL))
        if not rows:
            raise BenchError(f"{path}: there are no ratings under the header")
        for (line, cells), listener in zip(rows, _listeners(path, rows), strict=True):
            test, trial, stimulus = (sheet.text(cells.get(name, "")) for name in ("session_test_id", *_REQUIRED[:2]))
            if trial in self.ignored or stimulus in self.ignored:
                continue
            with sheet.at_line(path, line):
                if is_guessed:
                    self._refuse_doubtful_text(trial, stimulus, cells)
                signal = (
                    self._by_key(test, trial, stimulus) if ratings.is_our_test(test) else self._by_name(trial, stimulus)
                )
                score = ratings.score(cells["rating_score"])
            as_typed = sheet.text if ratings.is_our_test(test) else str.strip  # our page guards text with an apostrophe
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
            raise ValueError(f"the text is not UTF-8, so it is not certain {doubts[0]}. {SAVE_AS_CSV_UTF8}")

    def _by_key(self, test: str, trial: str, stimulus: str) -> Signal:
        assert self.run.folder
        if test not in self._keys:
            if not (path := ratings.key_path(self.run.folder, test)).exists():
                beside = self.run.folder.resolve().parent.glob(f"*/{ratings.FOLDER}/{path.name}")
                hint = "".join(f" It is a test of the run {other.parents[1].name}." for other in beside)
                raise ValueError(f"this run has no key for that test, which would be {path}.{hint}")
            self._keys[test] = ratings.load_key(self.run.folder, test)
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
        return Signal(track, target, ratings.SYSTEM, system, ratings.of_score(self.run, scores[track, system]))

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
    return {data.decode(GUESSED_CODE_PAGE, "replace") for data in saved} - {name}


def _nearest_letter(letter: str) -> bytes:
    """Encode a letter in the code page that we guess for CSV files. If the page lacks it, try without its accent."""
    bare = unicodedata.normalize("NFD", letter)[0]
    return letter.encode(GUESSED_CODE_PAGE, "ignore") or bare.encode(GUESSED_CODE_PAGE, "replace")


def add(stored: Path, files: Sequence[Path], target: str, ignored: Collection[str], console: Console) -> Run:
    """Add the files' ratings to a stored run, and return the run. Nothing is stored unless every file can be read.

    With no files, the medians are computed again from the stored ratings.
    """
    if stored.is_file() and stored.name not in ("scores.csv", "run.json"):
        raise BenchError(
            f"{stored} is a file. Ratings are kept in a run's folder, so name that first, as results/demo."
        )
    folder = store.load(stored).folder
    assert folder
    with locked(folder, console.warn):
        run = ratings.without_medians(store.load(stored, frames=True))
        if not files and not ratings.path(folder).exists():
            raise BenchError(f"{folder} has no ratings yet. Name the CSV files that the listeners sent.")
        before, reader = ratings.load(folder), Reader(run, target, ignored)
        given = _joined(before, reader.read(files, before), console)
        if reader.guessed:
            console.note(
                f"{first_few([str(path) for path in reader.guessed])}: the text is not UTF-8, and was read as Western "
                'European. If a name or a comment looks wrong, save the file as "CSV UTF-8" and read it again.'
            )
        _tell_of_screening(given, console)
        run = ratings.with_medians(run, given, console.warn)
        # Ratings that are only added lose nothing. Those that are corrected or screened again do.
        may_lose = before and not (files and set(before) <= set(given)) and folder.parent.name != store.EARLIER
        if may_lose:
            store.keep(folder)
        ratings.save(given, folder)
        if may_lose:
            store.replace(run, folder, console.note)
        else:
            store.save(run, folder)
    return run


def _joined(before: Sequence[Rating], read: Sequence[Rating], console: Console) -> list[Rating]:
    """Return the stored and the new ratings together. A rating that is read again counts once, with its new score."""
    mislabelled = _under_another_target(before, read)
    every, again, corrected = {rating.question: rating for rating in before if rating not in mislabelled}, 0, 0
    for new in read:
        old = every.get(new.question)
        every[new.question] = new._replace(signal=old.signal) if old else new  # keep the audio that was rated
        again += bool(old)
        corrected += bool(old and old.score != new.score)
    if read:
        known = f" Of those, {again} were stored already, and count once." if again else ""
        listeners = count(len({rating.sitting for rating in read}), "listener")
        console.say(f"Read {count(len(read), 'rating')} by {listeners}.{known}")
    if corrected:
        console.warn(f"these files have another score for {count(corrected, 'stored rating')}. The new scores stand.")
    if targets := sorted({rating.signal.target for rating in mislabelled}):
        console.warn(f"these ratings were stored for {' and '.join(targets)}. They now count for this --target only.")
    return list(every.values())


def _under_another_target(before: Sequence[Rating], read: Sequence[Rating]) -> set[Rating]:
    """Return the stored ratings that `read` repeats for a different target, as when --target was wrong before."""

    def by_target(given: Sequence[Rating]) -> dict[tuple[ratings.Sitting, str], set[tuple[str, str, float]]]:
        grouped = defaultdict(set)
        for rating in given:
            grouped[rating.sitting, rating.signal.target].add((rating.trial, rating.stimulus, rating.score))
        return grouped

    new = by_target(read)
    again = {(sitting, frozenset(scores)) for (sitting, _), scores in new.items()}
    moved = {
        key for key, scores in by_target(before).items() if key not in new and (key[0], frozenset(scores)) in again
    }
    return {rating for rating in before if (rating.sitting, rating.signal.target) in moved}


def _tell_of_screening(given: Sequence[Rating], console: Console) -> None:
    names = {each.sitting: f"{each.name} ({each.listener})" if each.name else each.listener for each in given}
    dropped = ratings.screened_out(given)
    for sitting, reason in dropped.items():
        console.say(f"Dropped {names[sitting]}, who {reason}. The limit is {ratings.MOST_MISSED_PERCENT}% of trials.")
    console.say(f"Kept {len(names) - len(dropped)} of the run's {count(len(names), 'listener')}.")
    if len(dropped) == len(names):
        console.warn("no listener is left, so the run has no medians")
