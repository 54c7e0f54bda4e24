"""One track's work: separate with each algorithm, score with each suite, and cache each cell."""

import shutil
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from bench.adapters.algorithm import Algorithm
from bench.errors import CannotWrite, Skip
from bench.runner import cache, steps
from bench.runner.cache import depends
from bench.runner.process import guest
from bench.runner.process.worker import Failure, Worker
from bench.runner.scoring import Scoring
from bench.store.folder import audio_folder
from bench.system.checksums import digest
from bench.track import Entry

R = TypeVar("R")

# Estimates wait for a suite that scores them together until they reach this size or this cost.
_BATCH_BYTES = 800_000_000
_BATCH_SECONDS = 60
IMPORT_SECONDS = 30  # however short --timeout is, an import may take this long


@dataclass(frozen=True)
class Cell:
    """One algorithm on one track under one suite. `result` is what the cache holds."""

    track: str
    algorithm: str
    suite: str
    result: dict[str, Any] = field(default_factory=dict)
    status: str = "ok"  # or skipped, failed, or unusable when the track itself is at fault
    reason: str = ""
    log: str = ""
    key: str | None = None
    cached: bool = False


@dataclass(frozen=True)
class Task:
    algorithm: Algorithm
    suites: list[Scoring]
    key: str | None  # of the estimates; None if they cannot be identified

    def cell_key(self, suite: Scoring) -> str | None:
        return self.key and digest(self.key, suite.fingerprint)

    def audio_key(self, states: Mapping[str, str | None] | None) -> str:
        """What saved estimates are marked with: it changes with the model's weights too."""
        return digest(self.key, states) if self.key and states is not None else ""

    def without(self, done: list[Cell]) -> "Task":
        return replace(self, suites=[suite for suite in self.suites if all(cell.suite != suite.name for cell in done)])


@dataclass(frozen=True)
class Job:
    entry: Entry
    tasks: list[Task]
    targets: tuple[str, ...] = ()
    timeout: float | None = None
    audio: Path | None = None  # the run's folder, if estimates are to be kept
    memory: int = 0  # a guess at the peak, in bytes
    cores: int = 1  # that the built-in blocks may use

    def cached(self, task: Task, known: dict[str, str | None] | None = None) -> list[Cell]:
        """Those whose files, modules and packages are still as they were. `known` keeps what was looked up."""
        known = {} if known is None else known
        return [
            Cell(self.entry.name, task.algorithm.label, suite.name, result, key=key, cached=True)
            for suite in task.suites
            if (key := task.cell_key(suite))
            and (result := cache.get(key))
            and depends.unchanged(result["depends"], known)
        ]

    def without_scores(self, task: Task, status: str, reason: str, log: str = "") -> list[Cell]:
        name, label = self.entry.name, task.algorithm.label
        return [Cell(name, label, suite.name, {}, status, reason, log) for suite in task.suites]


def work(job: Job, worker: Worker) -> Iterator[Cell]:
    """Yield every cell of the job exactly once, each as soon as it is known."""
    folder = worker.scratch / uuid.uuid4().hex
    try:
        yield from _Session(job, worker, folder).cells()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@dataclass
class _Session:
    job: Job
    worker: Worker
    folder: Path
    facts: dict[str, Any] = field(default_factory=dict)

    def cells(self) -> Iterator[Cell]:
        try:
            self.facts = self.worker.call(steps.hold, self.folder.name, self.job.entry)
        except Failure as failure:
            for task in self.job.tasks:
                yield from self.job.without_scores(task, "unusable", str(failure), failure.log)
            return
        waiting: list[tuple[Task, steps.Separated]] = []
        for index, task in enumerate(self.job.tasks):
            try:
                separated = self._separate(task, self.folder / "estimates" / str(index))
            except Failure as failure:
                status = "skipped" if failure.kind is Skip else "failed"
                yield from self.job.without_scores(task, status, str(failure), failure.log)
                continue
            for suite in task.suites:
                if not suite.together:
                    yield from self._score(suite, [(task, separated)])
            waiting.append((task, separated))
            held = [separated for _, separated in waiting]
            if sum(s.size for s in held) > _BATCH_BYTES or sum(s.seconds for s in held) > _BATCH_SECONDS:
                yield from self._flush(waiting)
        yield from self._flush(waiting)

    def _call(self, step: Callable[..., R], *arguments: Any, timeout: float | None = None) -> R:
        _ask(self.worker, steps.hold, self.folder.name, self.job.entry)  # again, if the worker died
        return _ask(self.worker, step, self.folder.name, *arguments, timeout=timeout)

    def _separate(self, task: Task, folder: Path) -> steps.Separated:
        job, algorithm = self.job, task.algorithm
        seen = depends.of_paths(algorithm.paths if task.key else ())
        if algorithm.process:
            returned, separated = self._visit(algorithm, folder)
            seen |= returned.seen if task.key else {}
        else:
            separated = self._call(
                steps.separate, algorithm, job.targets, folder, job.cores, len(job.tasks) > 1, timeout=job.timeout
            )
        try:
            separated = replace(separated, depends=depends.states(seen))
        except depends.Changed as changed:
            warning = f"{changed} changed during the run, so these scores may be of two versions, and are not cached"
            separated = replace(separated, depends=None, warnings=[*separated.warnings, warning])
        if job.audio:
            separated = self._call(steps.copied, separated, folder)
            kept, references = (audio_folder(job.audio, job.entry.name, of) for of in (algorithm.label, None))
            self._call(steps.save_audio, separated, kept, task.audio_key(separated.depends), references)
        return separated

    def _visit(self, algorithm: Algorithm, folder: Path) -> tuple[guest.Returned, steps.Separated]:
        """Separate in the adapter's own process."""
        process, timeout = self.worker.guest(algorithm.process), self.job.timeout
        try:
            visit = self._call(steps.send, algorithm, process.scratch / "track")
            _ask(process, guest.prepare, algorithm.adapter, timeout=timeout and max(timeout, IMPORT_SECONDS))
            returned = _ask(process, guest.separate, algorithm, visit, timeout=timeout)
            return returned, self._call(steps.receive, returned, algorithm, self.job.targets, folder)
        finally:
            shutil.rmtree(process.scratch / "track", ignore_errors=True)

    def _flush(self, waiting: list[tuple[Task, steps.Separated]]) -> Iterator[Cell]:
        suites = {suite.name: suite for task, _ in waiting for suite in task.suites if suite.together}
        for suite in suites.values():
            yield from self._score(suite, [(task, done) for task, done in waiting if suite in task.suites])
        waiting.clear()
        shutil.rmtree(self.folder / "estimates", ignore_errors=True)

    def _score(self, suite: Scoring, batch: list[tuple[Task, steps.Separated]]) -> Iterator[Cell]:
        track, start = self.job.entry.name, time.perf_counter()
        try:
            scores, read = self._scores(suite, [separated for _, separated in batch])
        except Failure as failure:
            if len(batch) == 1:
                label = batch[0][0].algorithm.label
                status = "skipped" if failure.kind is Skip else "failed"
                yield Cell(track, label, suite.name, {}, status, f"{suite.name}: {failure}", failure.log)
            else:  # find out whose estimates it was
                for one in batch:
                    yield from self._score(suite, [one])
            return
        seconds = (time.perf_counter() - start) / len(batch)
        for (task, separated), own in zip(batch, scores, strict=True):
            result = {
                "of": [track, task.algorithm.label, suite.name],
                "scores": own,
                "track": self.facts,
                "warnings": separated.warnings,
                "separation_seconds": round(separated.seconds, 4),
                "scoring_seconds": round(seconds, 4),
                "pairing": separated.pairing,
                "audio": task.audio_key(separated.depends),
                "depends": {**(separated.depends or {}), **(read or {})},
            }
            if key := None if None in (separated.depends, read) else task.cell_key(suite):
                cache.put(key, result)
            yield Cell(track, task.algorithm.label, suite.name, result, key=key)

    def _scores(
        self, suite: Scoring, batch: list[steps.Separated]
    ) -> tuple[list[list[dict[str, Any]]], dict[str, str | None] | None]:
        """And the state of what a user's suite read, or None if that changed meanwhile."""
        if suite.plugin.builtin:
            return self._call(steps.score, suite, batch), {}
        scores, seen = self._call(steps.score_watched, suite, batch)
        try:
            return scores, depends.states(seen)
        except depends.Changed:
            return scores, None


def _ask(worker: Worker, function: Callable[..., R], *arguments: Any, timeout: float | None = None) -> R:
    try:
        return worker.call(function, *arguments, timeout=timeout)
    except Failure as failure:
        if failure.kind is CannotWrite:
            raise CannotWrite(str(failure)) from None
        raise
