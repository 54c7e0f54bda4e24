"""What is handed between the plan, a job and the assembly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypedDict

from bench.adapters.algorithm import Algorithm
from bench.estimates.fingerprint import Sketch
from bench.pairing.vote import Record
from bench.runner.cache import depends, files
from bench.runner.cache.depends import States
from bench.runner.scoring import ScoreRecord, Scoring
from bench.system.checksums import digest
from bench.track import Entry

NO_SUITE = ""  # of the one cell that a task without suites gives


class Facts(TypedDict):
    """What a track turned out to be, once it was read."""

    rate: int
    seconds: float
    channels: int
    stems: list[str]
    mixture: str
    warnings: list[str]


class CellResult(TypedDict, total=False):
    """What a finished cell found. It is plain JSON, so that the cache holds it as it is. A failed cell's is empty."""

    of: list[str]  # the track, algorithm and suite, for `bench cache`
    scores: list[ScoreRecord]
    track: Facts
    track_changed: bool  # its files are not as they were hashed
    warnings: list[str]
    separation_seconds: float
    scoring_seconds: float
    pairing: Record
    audio: str  # what its estimates are marked with if they are saved
    depends: States  # what the algorithm read
    suite_depends: States
    generation: str
    sketch: Sketch


@dataclass(frozen=True)
class Cell:
    """One algorithm on one track under one suite."""

    track: str
    algorithm: str
    suite: str
    result: CellResult = field(default_factory=CellResult)
    status: str = "ok"  # or skipped, failed, or unusable when the track itself is at fault
    reason: str = ""
    log: str = ""
    key: str | None = None  # None if it must not be cached
    cached: bool = False
    outputs: Sequence[str] = ()  # of a failed cell, where known: what the system called its outputs,
    targets: Sequence[str] = ()  # the targets that they were paired with,
    stems: Sequence[str] = ()  # and the track's stems


@dataclass(frozen=True)
class Task:
    """One separation, and the suites to score it with. With none, it only gives a sketch or saves the audio."""

    algorithm: Algorithm
    suites: list[Scoring]
    key: str | None  # of the estimates; None if they cannot be identified
    generation: str = ""  # that its cells belong to, if they need the spot check
    hashed: Mapping[Path, str] = field(default_factory=dict)  # its files of estimates, as the key has them

    def cell_key(self, suite: Scoring) -> str | None:
        return self.key and digest(self.key, suite.fingerprint)

    def audio_key(self, states: Mapping[str, str | None] | None) -> str:
        """What saved estimates are marked with: it changes with the model's weights too."""
        return digest(self.key, states) if self.key and states is not None else ""

    def without(self, done: list[Cell]) -> "Task":
        return replace(self, suites=[suite for suite in self.suites if all(cell.suite != suite.name for cell in done)])


@dataclass(frozen=True)
class Job:
    """All the work on one track that needs no more than one of a user's models. Every path in it is absolute."""

    entry: Entry
    tasks: list[Task]
    targets: tuple[str, ...] = ()
    timeout: float | None = None
    audio: Path | None = None  # the run's folder, if estimates are to be kept
    memory: int = 0  # a guess at the peak, in bytes
    cores: int = 1  # that the built-in blocks may use
    samples: int = 0  # 0 for a track that is made in memory
    hashed: Mapping[Path, str] = field(default_factory=dict)  # the track's files, as the keys have them
    track_key: str = ""  # what saved references are marked with
    home: Path | None = None  # the folder that the run was started in
    _twins: frozenset[str] = frozenset()  # tracks and labels that differ from another only in letter case

    @property
    def priority(self) -> int:
        """The highest starts first. That is the largest, so that all end together.

        A user's model goes from the shortest track up. The spot check will repeat the shortest, and so notices
        weights that were replaced at any time after the run began.
        """
        return -self.samples if any(task.generation for task in self.tasks) else self.memory

    def stored(self, task: Task) -> list[Cell]:
        """The task's cells in the cache, whether or not they still hold."""
        return [
            Cell(self.entry.name, task.algorithm.label, suite.name, CellResult(**result), key=key, cached=True)  # type: ignore[typeddict-item]
            for suite in task.suites
            if (key := task.cell_key(suite)) and (result := files.get(key))
        ]

    def cached(self, task: Task, known: depends.States | None = None) -> list[Cell]:
        """Those whose files, modules and packages are still as they were. `known` keeps what was looked up."""
        known = {} if known is None else known
        stored = ((cell, cell.result["depends"] | cell.result["suite_depends"]) for cell in self.stored(task))
        return [cell for cell, states in stored if depends.unchanged(states, known)]

    def without_scores(
        self, task: Task, status: str, reason: str, log: str = "", outputs: Sequence[str] = ()
    ) -> list[Cell]:
        suites = [suite.name for suite in task.suites] or [NO_SUITE]
        name, label = self.entry.name, task.algorithm.label
        return [Cell(name, label, suite, {}, status, reason, log, outputs=outputs) for suite in suites]
