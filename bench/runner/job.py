"""Doing one track's work: it separates with each algorithm, scores with each suite, and caches results.

The entry point is `work`. It holds no audio itself, but asks a worker to run the functions in `steps`.
"""

import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from bench.core.errors import CannotWrite, Skip
from bench.runner import saved_audio, steps
from bench.runner.cache import depends, files
from bench.runner.cache.depends import States
from bench.runner.process import model_process
from bench.runner.process.worker import Failure, Stopped, Worker
from bench.runner.records import NO_SUITE, Cell, CellResult, Facts, Job, Task
from bench.runner.scoring import ScoreRecord, Scoring

R = TypeVar("R")

# Estimates wait for a suite that scores them together until they reach this size or this cost.
_BATCH_BYTES = 800_000_000
_BATCH_SECONDS = 60
IMPORT_SECONDS = 30  # however short --timeout is, an import may take this long


def work(job: Job, worker: Worker) -> Iterator[Cell]:
    """Do a job in the worker, and yield one result for each algorithm and suite, as soon as it is known.

    Stems, estimates and programs' outputs wait in one scratch folder, which is deleted when the job ends.
    """
    folder = worker.scratch / uuid.uuid4().hex
    try:
        yield from _Session(job, worker, folder).cells()
    finally:
        with suppress(Failure, Stopped):
            if worker.running:
                worker.call(steps.release, folder.name)  # Windows cannot delete a file that is mapped
        shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True)
class _Estimates:
    task: Task
    separated: steps.Separated
    inputs: depends.Hashed


class _Session:
    def __init__(self, job: Job, worker: Worker, folder: Path) -> None:
        self.job, self.worker, self.folder = job, worker, folder
        self.track_files = depends.Hashed(job.hashed)
        self.variables = depends.hashed(worker.variables)
        self.facts: Facts

    def cells(self) -> Iterator[Cell]:
        try:
            self._hold()
        except Failure as failure:
            for task in self.job.tasks:
                yield from self.job.without_scores(task, "unusable", str(failure), failure.log)
            return
        waiting: list[_Estimates] = []
        for index, task in enumerate(self.job.tasks):
            try:
                done = self._separate(task, self.folder / "estimates" / str(index))
            except Failure as failure:
                failed = self.job.without_scores(task, _status(failure), str(failure), failure.log, failure.outputs)
                yield from (replace(cell, stems=self.facts["stems"]) for cell in failed)
                continue
            if not task.suites:
                yield Cell(self.job.entry.name, task.algorithm.label, NO_SUITE, {"sketch": done.separated.sketch})
            for suite in task.suites:
                if not suite.together:
                    yield from self._score(suite, [done])
            waiting.append(done)
            held = [each.separated for each in waiting]
            if sum(s.size for s in held) > _BATCH_BYTES or sum(s.seconds for s in held) > _BATCH_SECONDS:
                yield from self._score_together(waiting)
        yield from self._score_together(waiting)

    def _hold(self) -> None:
        token, stems = self.folder.name, self.folder / "stems"
        self.facts = _ask(
            self.worker, steps.hold, token, self.job.entry, self.job.experiment, stems, self.worker.isolated
        )

    def _step(self, step: Callable[..., R], *arguments: Any, timeout: float | None = None) -> R:
        if not self.worker.running:  # the last step crashed it
            self._hold()
        return _ask(self.worker, step, self.folder.name, *arguments, timeout=timeout)

    def _separate(self, task: Task, folder: Path) -> _Estimates:
        job, algorithm, inputs = self.job, task.algorithm, depends.Hashed(task.hashed)
        foreign = algorithm.adapter.foreign
        if algorithm.process:
            returned = self._separate_in_model_process(task, folder)
            separated = self._step(steps.receive, returned, algorithm, folder)
            seen = returned.seen
        else:
            seen = depends.Seen(depends.stamps(algorithm.paths), [depends.EVERY] if foreign else [])
            more = len(job.tasks) > 1
            separated = self._step(steps.separate, algorithm, folder, job.cores, more, timeout=job.experiment.timeout)
        self._check_inputs(inputs)
        separated = replace(separated, depends=seen.states(self.variables))
        if job.audio:
            mark = saved_audio.Mark(task.audio_key(separated.depends), task.generation if foreign else "")
            folders = saved_audio.Folders.of(job.audio, job.entry.name, algorithm.label, job.twins)
            self._step(steps.save, separated, folders, mark, job.track_key)
        return _Estimates(task, separated, inputs)

    def _separate_in_model_process(self, task: Task, folder: Path) -> model_process.Returned:
        algorithm, timeout = task.algorithm, self.job.experiment.timeout
        track_files, process = self._step(steps.send, algorithm, folder), self.worker.guest(algorithm.process)
        if not process.running:
            seconds = timeout and max(timeout, IMPORT_SECONDS)
            _ask(process, model_process.prepare, algorithm.adapter, algorithm.paths, timeout=seconds)
        return _ask(process, model_process.separate, algorithm, track_files, timeout=timeout)

    def _score_together(self, waiting: list[_Estimates]) -> Iterator[Cell]:
        suites = {suite.name: suite for each in waiting for suite in each.task.suites if suite.together}
        for suite in suites.values():
            yield from self._score(suite, [each for each in waiting if suite in each.task.suites])
        waiting.clear()
        shutil.rmtree(self.folder / "estimates", ignore_errors=True)

    def _score(self, suite: Scoring, batch: list[_Estimates]) -> Iterator[Cell]:
        start = time.perf_counter()
        try:
            scores, suite_depends = self._run_suite(suite, batch)
            self._check_inputs(*(each.inputs for each in batch))
        except Failure as failure:
            if len(batch) > 1:  # find out whose estimates it was
                for one in batch:
                    yield from self._score(suite, [one])
                return
            place = self.job.entry.name, batch[0].task.algorithm.label, suite.name
            targets = [*batch[0].separated.files, *batch[0].separated.pairing["missing"]]
            yield Cell(*place, {}, _status(failure), f"{suite.name}: {failure}", failure.log, targets=targets)
            return
        seconds = (time.perf_counter() - start) / len(batch)
        for done, records in zip(batch, scores, strict=True):
            yield self._finish(done, suite, records, seconds, suite_depends)

    def _run_suite(self, suite: Scoring, batch: list[_Estimates]) -> tuple[list[list[ScoreRecord]], States | None]:
        """Return the scores, and the states of what the suite read, or None if that is unknown."""
        separated = [each.separated for each in batch]
        if suite.plugin.builtin or not self.worker.isolated:  # the watcher cannot be taken out of a process again
            return self._step(steps.score, suite, separated), {} if suite.plugin.builtin else None
        scores, seen = self._step(steps.score_watched, suite, separated)
        return scores, seen.states(self.variables)

    def _check_inputs(self, *estimates: depends.Hashed) -> None:
        if changed := [path for hashed in (self.track_files, *estimates) for path in hashed.changed()]:
            raise Failure(f"{changed[0]} changed during the run. Run again when nothing is writing to it.")

    def _finish(
        self, done: _Estimates, suite: Scoring, scores: list[ScoreRecord], seconds: float, suite_depends: States | None
    ) -> Cell:
        """Build and return the result of one algorithm and suite. Cache it if all that it depends on is known."""
        task, separated = done.task, done.separated
        place = self.job.entry.name, task.algorithm.label, suite.name
        result = CellResult(
            of=list(place),
            scores=scores,
            track=self.facts,
            warnings=separated.warnings,
            separation_seconds=round(separated.seconds, 4),
            scoring_seconds=round(seconds, 4),
            pairing=separated.pairing,
            audio=task.audio_key(separated.depends),
            depends=separated.depends,
            suite_depends=suite_depends or {},
            generation=task.generation,
            sketch=separated.sketch,
        )
        states = [*separated.depends.values(), *result["suite_depends"].values()]
        if key := None if suite_depends is None or any(map(depends.is_unsettled, states)) else task.cell_key(suite):
            files.put(key, result)
        return Cell(*place, result, key=key)


def _status(failure: Failure) -> str:
    return "skipped" if failure.kind is Skip else "failed"


def _ask(worker: Worker, function: Callable[..., R], *arguments: Any, timeout: float | None = None) -> R:
    """Call a function in the worker. A full disk is no algorithm's fault, so it raises CannotWrite, ending the run."""
    try:
        return worker.call(function, *arguments, timeout=timeout)
    except Failure as failure:
        if failure.kind is CannotWrite:
            raise CannotWrite(str(failure)) from None
        raise
