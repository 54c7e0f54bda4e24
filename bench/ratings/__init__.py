"""This package stores listeners' ratings of a run's estimates, and turns them into scores.

This module reads and writes `listening/ratings.csv` in a run's folder. Repeating the run leaves that file in place.
`key` records what a blind test played, `screening` drops careless listeners, `identity` tells whether the audio has
changed since it was rated, and `medians` turns the ratings into scores. The package `bench.listening` writes the tests
and reads the listeners' files.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from bench.system import sheet
from bench.system.files import write_text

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
    """A Signal is what a listener rated: one system's estimate, or a control such as the hidden reference."""

    track: str
    target: str
    kind: str  # SYSTEM, or one of CONTROLS
    system: str = ""
    audio: str = ""  # the identity of a system's estimate, as the module `identity` writes it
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
            test, listener, trial, stimulus, name, points, comment, track, target, kind, system, audio, is_audible = (
                cells[column] for column in _COLUMNS
            )
            signal = Signal(track, target, kind, system, audio, is_audible.lower() != "false")
            ratings.append(Rating(test, listener, trial, stimulus, name, score(points), comment, signal))
    return ratings


def save(ratings: Iterable[Rating], run: Path) -> None:
    write_text(path(run), sheet.lines([_COLUMNS, *((*rating[:-1], *rating.signal) for rating in ratings)]))


def score(cell: str) -> float:
    if not 0 <= (value := sheet.number(cell)) <= 100:
        raise ValueError(f"a rating is a number from 0 to 100, not {cell!r}" if cell.strip() else "the rating is empty")
    return value
