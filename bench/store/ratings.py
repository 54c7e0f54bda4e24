"""Listeners' ratings of a run's estimates, and the identity by which a later run knows the same audio.

They are in `listening/ratings.csv` in a run's folder. Repeating the run leaves that file in place.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from bench.core import sheet
from bench.core.audio import Source
from bench.core.checksums import digest
from bench.core.files import write_text
from bench.dsp import fingerprint
from bench.store.audio import Saved, saved
from bench.store.comparability import Pairs
from bench.store.model import Row, Run

FOLDER = "listening"
SYSTEM = "system"
REFERENCE, LOW_ANCHOR, MID_ANCHOR, MIXTURE = "reference", "anchor35", "anchor70", "mixture"  # as webMUSHRA names them
CONTROLS = {
    REFERENCE: "hidden reference",
    MID_ANCHOR: "7 kHz anchor",
    LOW_ANCHOR: "3.5 kHz anchor",
    MIXTURE: "mixture",
}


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
