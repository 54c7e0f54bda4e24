"""The jobs that a run is split into, and the results that those jobs return."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypedDict

from bench.core.checksums import digest
from bench.core.notices import Said
from bench.core.track import Entry
from bench.dsp.fingerprint import Sketch
from bench.pairing.vote import Record
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.cache import depends, files
from bench.runner.cache.depends import States
from bench.runner.experiment import Experiment
from bench.runner.scoring import ScoreRecord, Scoring

NO_SUITE = ""  # the suite's name in the one cell that a task without suites gives


class Facts(TypedDict):
    """The facts about a track that are known only once its audio has been read."""

    rate: int
    seconds: float
    channels: int
    stems: list[str]
    silent: list[str]
    mixture: str
    warnings: list[Said]


class CellResult(TypedDict, total=False):
    """One algorithm's scores and details on one track as JSON, for the cache. It is empty on failure."""

    of: list[str]  # the track, algorithm and suite, for `bench cache`
    scores: list[ScoreRecord]
    track: Facts
    warnings: list[Said]
    separation_seconds: float
    scoring_seconds: float
    pairing: Record
    audio: str  # the key that marks its estimates if they are saved
    depends: States  # what the algorithm read
    suite_depends: States
    generation: str  # the id of the model version that made it; see `spot_check`
    sketch: Sketch  # the fingerprint of the model's outputs


@dataclass(frozen=True)
class Cell:
    """The outcome of one algorithm on one track under one metric suite."""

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
    """One algorithm to run on a track, and the suites to score it with. The list of suites may be empty."""

    algorithm: Algorithm
    suites: list[Scoring]
    key: str | None  # of the estimates; None if they cannot be identified
    generation: str = ""  # the model version of its cells, if they need the spot check
    hashed: Mapping[Path, str] = field(default_factory=dict)  # the checksums in `key` of its files of estimates

    def cell_key(self, suite: Scoring) -> str | None:
        return self.key and digest(self.key, suite.fingerprint)

    def audio_key(self, states: States) -> str:
        """Return a hash of this task's key and of the states of what its model read, or "" if it has no key."""
        return digest(self.key, states) if self.key else ""

    def without(self, done: list[Cell]) -> "Task":
        return replace(self, suites=[suite for suite in self.suites if all(cell.suite != suite.name for cell in done)])


@dataclass(frozen=True)
class Job:
    """A list of algorithms to run and score on one track. A worker does one job at a time."""

    entry: Entry
    tasks: list[Task]
    experiment: Experiment = field(default_factory=Experiment)
    audio: Path | None = None  # the run's folder, if estimates are to be kept
    memory: int = 0  # a guess at the peak, in bytes
    cores: int = 1  # that the built-in blocks may use
    samples: int = 0  # 0 for a track that is made in memory
    hashed: Mapping[Path, str] = field(default_factory=dict)  # the checksums of the track's files when it was planned
    track_key: str = ""  # the key that marks saved references
    home: Path | None = None  # the folder that the run was started in
    twins: frozenset[str] = frozenset()  # tracks and labels that differ from another only in letter case

    @property
    def priority(self) -> int:
        """Return the job's rank: the highest starts first. Large jobs rank high, so that all workers end together.

        With a user's model or suite, short tracks rank high instead. The next run tests the cache on the shortest
        track. If that track ran first, the test notices weights that were replaced at any time during this run.
        """
        return -self.samples if any(task.generation for task in self.tasks) else self.memory

    def stored(self, task: Task) -> list[Cell]:
        """Return the task's cached results, without checking whether they are still valid."""
        return [
            Cell(self.entry.name, task.algorithm.label, suite.name, CellResult(**result), key=key, cached=True)  # type: ignore[typeddict-item]
            for suite in task.suites
            if (key := task.cell_key(suite)) and (result := files.get(key))
        ]

    def cached(self, task: Task, present: depends.Present) -> list[Cell]:
        """Return the task's cached results whose files, modules, packages and environment variables are unchanged."""
        stored = ((cell, cell.result["depends"] | cell.result["suite_depends"]) for cell in self.stored(task))
        return [cell for cell, states in stored if not present.changed(states)]

    def without_scores(
        self, task: Task, status: str, reason: str, log: str = "", outputs: Sequence[str] = ()
    ) -> list[Cell]:
        suites = [suite.name for suite in task.suites] or [NO_SUITE]
        name, label = self.entry.name, task.algorithm.label
        return [Cell(name, label, suite, {}, status, reason, log, outputs=outputs) for suite in suites]
