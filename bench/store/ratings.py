"""Listeners' ratings of a run's estimates, and the scores that they give.

The ratings are in `listening/ratings.csv` in a run's folder, and repeating the run leaves that file in place. Beside it
is each blind test's key, which says which signal is which. An estimate's score is its median over the listeners who
pass MUSHRA's screening, and a later run knows the rated audio by its identity (`of_score`).
"""

import json
import math
import re
import secrets
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

from bench.core import notices, sheet
from bench.core.audio import Source
from bench.core.checksums import digest
from bench.core.errors import BenchError
from bench.core.files import read_json, write_text
from bench.core.names import count
from bench.core.notices import Warn
from bench.core.tree import place_of
from bench.dsp import fingerprint
from bench.store.audio import Saved, saved
from bench.store.comparability import Pairs
from bench.store.model import Item, Row, Run, RunRecord

FOLDER = "listening"
SYSTEM = "system"
REFERENCE, LOW_ANCHOR, MID_ANCHOR, MIXTURE = "reference", "anchor35", "anchor70", "mixture"  # as webMUSHRA names them
CONTROLS = {
    REFERENCE: "hidden reference",
    MID_ANCHOR: "7 kHz anchor",
    LOW_ANCHOR: "3.5 kHz anchor",
    MIXTURE: "mixture",
}

# The ids in a blind test
_LETTERS = "bcdfghjkmnpqrstvwxz"  # An id of these is never a word, and a spreadsheet sees no number or date in it.
_ID_LETTERS = 10
_TEST_PREFIX = "bench-"

# MUSHRA's screening
THRESHOLD = 90  # points. The hidden reference is to be rated at least this, and the anchor at most.
MOST_MISSED_PERCENT = 15  # of a listener's trials
MOST_FOOLED_PERCENT = 25  # of a trial's listeners. If more rate its anchor too high, the anchor is at fault.

_LOW_STEMS = {"bass", "kick"}  # which a low-pass at 7 kHz leaves as they are

Sitting = tuple[str, str]  # the ids of a test and of one listener who took it

SUITE, METRIC = "listeners", "rating"
CHANGED = "the audio has changed since listeners rated it"

_ALL_EARLIER = f"{CHANGED}. The ratings are kept, and marked † in tables"
_FALLBACK_NAME = "listener-ratings"  # for a run in which a user's own suite is called `listeners`
_SUITE_RECORD: Item = {
    "variant": "Listening test after MUSHRA, median over listeners",
    "metrics": {METRIC: "points"},
    "average": "mean",
    "rated": True,
}

_EstimateId = tuple[str, str, str]  # a track, a system and a target


class Signal(NamedTuple):
    """What a listener rated: one system's estimate, or a control such as the hidden reference."""

    track: str
    target: str
    kind: str  # SYSTEM, or one of CONTROLS
    system: str = ""
    audio: str = ""  # the identity of a system's estimate, as `of_score` writes it
    is_audible: bool = True  # False for an anchor that is too like the reference to be told from it


class Rating(NamedTuple):
    test: str
    listener: str  # the id of one sitting, which is one person taking the test once
    trial: str  # this and `stimulus` are as the listener's file has them
    stimulus: str
    name: str
    score: float
    comment: str
    signal: Signal

    @property
    def sitting(self) -> tuple[str, str]:
        return self.test, self.listener

    @property
    def question(self) -> tuple[str, str, str, str, str]:
        """Return a key for who rated what. Two ratings with the same key are one rating that was read twice."""
        return self.test, self.listener, self.trial, self.stimulus, self.signal.target


_COLUMNS = (*Rating._fields[:-1], *Signal._fields)


def path(run: Path) -> Path:
    return run / FOLDER / "ratings.csv"


def load(run: Path) -> list[Rating]:
    if not (file := path(run)).exists():
        return []
    ratings = []
    for line, raw in sheet.records(file, _COLUMNS):
        with sheet.at_line(file, line):
            cells = {name: sheet.text(cell) for name, cell in raw.items()}
            if cells["kind"] not in (SYSTEM, *CONTROLS):
                raise ValueError(f"the kind {cells['kind']!r} is none of {', '.join([SYSTEM, *CONTROLS])}")
            fields: dict[str, Any] = {**cells, "score": score(cells["score"])}
            fields["is_audible"] = cells["is_audible"].lower() != "false"
            fields["signal"] = Signal(*(fields[name] for name in Signal._fields))
            ratings.append(Rating(*(fields[name] for name in Rating._fields)))
    return ratings


def save(ratings: Iterable[Rating], run: Path) -> None:
    write_text(path(run), sheet.lines([_COLUMNS, *((*rating[:-1], *rating.signal) for rating in ratings)]))


def score(cell: str) -> float:
    if not 0 <= (value := sheet.number(cell)) <= 100:
        raise ValueError(f"a rating is a number from 0 to 100, not {cell!r}" if cell.strip() else "the rating is empty")
    return value


def of_score(run: Run, row: Row) -> str:
    """Return a text that identifies the audio behind a score: a hash of the track, and the estimate's fingerprint.

    Either part is empty if it is not known.
    """
    if brief := run.estimate(row.key).get("sketch"):
        return _identity(run, row, brief)
    files = [estimate for estimate in saved(run).get(row.track, ()) if estimate.key[:3] == row[:3]]
    return of_saved(run, files[0]) if files else _identity(run, row, "")


def of_saved(run: Run, estimate: Saved) -> str:
    """Return a text that identifies a saved estimate's audio. The audio is read from the file that listeners hear."""
    return _identity(run, run.by_key[estimate.key], fingerprint.brief(Source(estimate.estimate).read()))


def is_same(first: str, second: str) -> bool | None:
    """Return whether two `TRACK_HASH:FINGERPRINT` texts identify the same audio, or None if that cannot be told."""
    (track, brief), (other_track, other_brief) = (text.partition(":")[::2] for text in (first, second))
    if track and other_track and track != other_track:
        return False
    return fingerprint.briefs_agree(brief, other_brief) if brief and other_brief else None


def _identity(run: Run, row: Row, brief: str) -> str:
    """Return `HASH:brief`. HASH covers the track's audio and the stems scored against; `brief` is a fingerprint."""
    stored, key = run.origin(row.key)
    checksum, pair = stored.track(key.track).checksum, Pairs(stored).of(key)
    return f"{'x' + digest(checksum, sorted(pair.stems) if pair else None)[:12] if checksum else ''}:{brief}"


class Texts(NamedTuple):
    """What the organiser of a blind test tells its listeners, as plain text. Any field may be empty."""

    introduction: str = ""
    consent: str = ""
    question: str = ""


NO_TEXTS = Texts()


def new_id() -> str:
    return "".join(secrets.choice(_LETTERS) for _ in range(_ID_LETTERS))


@dataclass
class BlindTestKey:
    test: str = field(default_factory=lambda: _TEST_PREFIX + new_id())
    signals: dict[str, dict[str, Signal]] = field(default_factory=dict)  # by the ids of the trial and of the signal
    excerpts: dict[str, tuple[float, float]] = field(default_factory=dict)  # by trial, in the whole song
    delays: dict[str, dict[str, int]] = field(default_factory=dict)  # removed, in samples, by trial and system
    texts: Texts = NO_TEXTS  # as the listeners read them


def is_our_test(test: str) -> bool:
    return bool(re.fullmatch(f"{_TEST_PREFIX}[{_LETTERS}]{{{_ID_LETTERS}}}", test))


def key_path(run: Path, test: str) -> Path:
    return run / FOLDER / f"{test}.json"


def save_key(key: BlindTestKey, run: Path) -> None:
    trials = {
        trial: {
            "excerpt": key.excerpts[trial],
            "delays": key.delays.get(trial, {}),
            "signals": {name: signal._asdict() for name, signal in signals.items()},
        }
        for trial, signals in key.signals.items()
    }
    stored = {"format": 1, "texts": key.texts._asdict(), "trials": trials}
    write_text(key_path(run, key.test), json.dumps(stored, indent=1, ensure_ascii=False) + "\n")


def load_key(run: Path, test: str) -> BlindTestKey:
    key, stored = BlindTestKey(test), read_json(key_path(run, test))
    try:
        for trial, about in stored["trials"].items():
            key.signals[trial] = {name: Signal(**fields) for name, fields in about["signals"].items()}
            key.excerpts[trial] = about["excerpt"][0], about["excerpt"][1]
            key.delays[trial] = about.get("delays", {})
        key.texts = Texts(**stored.get("texts", {}))
    except (KeyError, IndexError, TypeError, AttributeError):
        raise BenchError(f"{key_path(run, test)}: not the key of a blind test") from None
    return key


def screened_out(ratings: Sequence[Rating]) -> dict[Sitting, str]:
    """Return why each listener who fails the screening is dropped, keyed by `(test, listener)`."""
    references, anchors = [rating for rating in ratings if rating.signal.kind == REFERENCE], _counted_anchors(ratings)
    checks = {
        f"the hidden reference below {THRESHOLD}": [(rating, rating.score < THRESHOLD) for rating in references],
        f"the 7 kHz anchor above {THRESHOLD}": [
            (rating, rating.score > THRESHOLD and _can_be_heard(rating.signal)) for rating in anchors
        ],
    }
    reasons: dict[Sitting, list[str]] = defaultdict(list)
    for fault, outcomes in checks.items():
        misses: dict[Sitting, list[bool]] = defaultdict(list)
        for rating, is_missed in outcomes:
            misses[rating.sitting].append(is_missed)
        for sitting, missed in misses.items():
            if 100 * sum(missed) > MOST_MISSED_PERCENT * len(missed):
                reasons[sitting].append(f"{fault} in {sum(missed)} of {count(len(missed), 'trial')}")
    return {sitting: f"rated {', and '.join(faults)}" for sitting, faults in reasons.items()}


def unscreened(ratings: Sequence[Rating]) -> set[Sitting]:
    """Return each `(test, listener)` that cannot be screened, because they rated no hidden reference."""
    screened = {rating.sitting for rating in ratings if rating.signal.kind == REFERENCE}
    return {rating.sitting for rating in ratings} - screened


def _counted_anchors(ratings: Sequence[Rating]) -> list[Rating]:
    """Return the ratings of the 7 kHz anchor, without the trials in which it fooled too many listeners."""
    by_trial: dict[tuple[str, str, str], list[Rating]] = defaultdict(list)
    for rating in ratings:
        if rating.signal.kind == MID_ANCHOR:
            by_trial[rating.test, rating.signal.track, rating.signal.target].append(rating)
    return [rating for trial in by_trial.values() if not _fools_too_many(trial) for rating in trial]


def _fools_too_many(trial: Sequence[Rating]) -> bool:
    fooled = {rating.listener for rating in trial if rating.score > THRESHOLD}
    return 100 * len(fooled) > MOST_FOOLED_PERCENT * len({rating.listener for rating in trial})


def _can_be_heard(anchor: Signal) -> bool:
    """Tell whether an anchor differs enough from the reference for a high rating to be a fault.

    MUSHRA has no such excuse. So the trial stays in a listener's total, or their other faults would weigh more.
    """
    return anchor.is_audible and _LOW_STEMS.isdisjoint(place_of(anchor.target))


def kept_from_before(run: Run, folder: Path, warn: Warn) -> Run:
    """Add the ratings stored in `folder` to the run as scores, and return it. Warn if they cannot be read."""
    try:
        given = load(folder)
    except BenchError as error:
        warn(f"the run is stored without its listeners' ratings. Mend this, and then run 'bench ratings': {error}")
        return run
    return with_medians(replace(run, folder=folder), given, warn) if given else run


def with_medians(run: Run, given: Sequence[Rating], warn: Warn) -> Run:
    """Return the run with the medians of the given ratings, in place of any medians that it had."""
    run, dropped = without_medians(run), screened_out(given)
    kept = [rating for rating in given if rating.sitting not in dropped]
    suite = _FALLBACK_NAME if any(row.suite == SUITE for row in run.rows) else SUITE
    used, doubts = _of_this_run(run, kept)
    said = ({"track": track, "algorithm": system, "message": text} for (track, system, _), text in doubts.items())
    for line in notices.lines(said, len(run.tracks)):
        warn(line)
    changed = {place for place, text in doubts.items() if text == _ALL_EARLIER}
    rows = _rows(run, suite, used, changed)
    controls = [rating for rating in kept if rating.signal.kind != SYSTEM]
    current = [rating for place, counted in used.items() if place not in changed for rating in counted]
    record: RunRecord = {
        **run.record,
        "suites": run.stored_suites | ({suite: _SUITE_RECORD} if rows else {}),
        "listening": [_summary(kept, dropped, used) | {"delays": _removed_delays(run, used, warn)}] if given else [],
        "comments": _comments(kept),
        "ratings": _without_names([*current, *controls]),
    }
    return replace(run, rows=[*run.rows, *rows], record=record)


def without_medians(run: Run) -> Run:
    suite = run.rated_suite
    suites = {name: about for name, about in run.stored_suites.items() if name != suite}
    return replace(run, rows=[row for row in run.rows if row.suite != suite], record={**run.record, "suites": suites})


def _of_this_run(run: Run, kept: Sequence[Rating]) -> tuple[dict[_EstimateId, list[Rating]], dict[_EstimateId, str]]:
    """Return the ratings that count for each of the run's estimates, and any warning about an estimate's ratings."""
    by_place: dict[_EstimateId, list[Rating]] = defaultdict(list)
    for rating in kept:
        if rating.signal.kind == SYSTEM:
            by_place[rating.signal.track, rating.signal.system, rating.signal.target].append(rating)
    scored = {row[:3]: row for row in run.rows if row.was_scored}
    used, doubts = {}, {}
    for place, given in by_place.items():
        if place in scored:
            used[place], doubts[place] = _of_this_audio(given, of_score(run, scored[place]))
        else:
            doubts[place] = "its ratings are kept, but are in no table while the run lacks that estimate"
    return used, {place: text for place, text in doubts.items() if text}


def _of_this_audio(given: list[Rating], audio: str) -> tuple[list[Rating], str]:
    """Return the ratings that apply to an estimate's current audio, and a warning or "".

    `audio` is a text that identifies the current audio. If only older audio was rated, use the audio rated last.
    """

    def of(wanted: str) -> list[Rating]:
        return [rating for rating in given if is_same(rating.signal.audio, wanted) is not False]

    if not (current := of(audio)):
        return of(given[-1].signal.audio), _ALL_EARLIER
    if len(current) < len(given):
        return current, f"its median is of the {len(current)} of {len(given)} ratings that are of its present audio"
    if any(rating.signal.audio != audio and is_same(rating.signal.audio, audio) is None for rating in given):
        return current, "nothing records whether this is still the audio that listeners rated"
    return current, ""


def _rows(run: Run, suite: str, used: dict[_EstimateId, list[Rating]], changed: set[_EstimateId]) -> list[Row]:
    """Return a score row for each rated estimate, in the run's order. The score is the median of its ratings.

    A rated system that failed on a rated track gets a failed row, so that tables keep that track for the other systems.
    """
    trials, systems = {(track, target) for track, _, target in used}, {place[1:] for place in used}
    rows = []
    for place, row in {row[:3]: row for row in run.rows}.items():
        if place in used:
            rated = Row(*place, suite, METRIC, float(median(rating.score for rating in used[place])))
            rows.append(rated._replace(status="unstable", reason=CHANGED) if place in changed else rated)
        elif not row.was_scored and (row.track, row.target) in trials and place[1:] in systems:
            rows.append(Row(*place, suite, METRIC, math.nan, row.status, row.reason))
    return rows


def _summary(
    kept: Sequence[Rating], dropped: dict[Sitting, str], used: dict[_EstimateId, list[Rating]]
) -> dict[str, Any]:
    """Return what the report says about the listening test. It names no listener, since reports are passed on."""
    controls: dict[str, list[float]] = defaultdict(list)
    for rating in kept:
        controls[rating.signal.kind].append(rating.score)
    panels: dict[tuple[str, str], set[frozenset[Sitting]]] = defaultdict(set)
    for (track, _, target), given in used.items():
        panels[track, target].add(frozenset(rating.sitting for rating in given))
    return {
        "listeners": len({rating.sitting for rating in kept}),
        "fewest": min(map(len, used.values()), default=0),
        "dropped": list(dropped.values()),
        "unscreened": len(unscreened(kept)),
        "controls": {kind: median(controls[kind]) for kind in CONTROLS if kind in controls},
        "unlike_panels": list(dict.fromkeys(track for (track, _), groups in panels.items() if len(groups) > 1)),
    }


def _removed_delays(run: Run, used: dict[_EstimateId, list[Rating]], warn: Warn) -> dict[str, list[int]]:
    """Return, by system, the delays in samples that our blind tests took out of what was rated. Early is negative."""
    assert run.folder
    given = [rating for counted in used.values() for rating in counted]
    by_test = {}
    for test in filter(is_our_test, dict.fromkeys(rating.test for rating in given)):
        try:
            by_test[test] = load_key(run.folder, test).delays
        except BenchError as error:
            warn(f"the report cannot say whether the blind test removed any system's delay: {error}")
    delays = defaultdict[str, set[int]](set)
    for rating in given:
        if lag := by_test.get(rating.test, {}).get(rating.trial, {}).get(rating.signal.system):
            delays[rating.signal.system].add(lag)
    return {system: sorted(delays[system]) for system in sorted(delays)}


def _without_names(given: Sequence[Rating]) -> list[Item]:
    """Group the ratings by signal, with listeners numbered, not named. Average a listener's ratings of one signal."""
    numbers = {sitting: str(number) for number, sitting in enumerate(sorted({rating.sitting for rating in given}), 1)}
    scores = defaultdict[tuple[str, ...], dict[str, list[float]]](dict)
    for rating in given:
        place = rating.signal.track, rating.signal.system, rating.signal.target, rating.signal.kind
        scores[place].setdefault(numbers[rating.sitting], []).append(rating.score)
    means = {place: {number: fmean(repeats) for number, repeats in by.items()} for place, by in scores.items()}
    return [
        {"track": track, "algorithm": system, "target": target, "kind": kind, "by": by}
        for (track, system, target, kind), by in means.items()
    ]


def _comments(kept: Sequence[Rating]) -> list[dict[str, str]]:
    """Return each listener's comment on a trial once, although a file repeats it on every row of that trial."""
    said = dict.fromkeys((rating.sitting, rating.signal.track, rating.signal.target, rating.comment) for rating in kept)
    return [{"track": track, "target": target, "text": text} for _, track, target, text in said if text]
