"""One track's job, and the cells that it gives. A *cell* is one algorithm on one track under one metric suite.

`work` separates with each algorithm, scores with each suite, and caches the cells. It holds no audio itself, but asks a
worker to take the `steps`.
"""

import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from bench.core.checksums import digest
from bench.core.errors import CannotWrite, Skip
from bench.core.notices import Said
from bench.core.track import Entry, View
from bench.dsp.fingerprint import Sketch
from bench.pairing.vote import Record
from bench.runner import cache, saved_audio, steps, watch
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.cache import States
from bench.runner.experiment import Experiment
from bench.runner.scoring import ScoreRecord, Scoring
from bench.runner.steps import Facts, Held, Separated
from bench.runner.stress import Stressed
from bench.runner.worker import Failure, Stopped, Worker

R = TypeVar("R")
Share = Callable[[int], int]  # how many cores a job may use just now, if each further one takes so many bytes
Place = tuple[str, str, str]  # of a cell: its track, algorithm and suite

NO_SUITE = ""  # the suite's name in the one cell that a task without suites gives
# Estimates wait for a suite that scores them together until they reach this size or this cost.
_BATCH_BYTES = 800_000_000
_BATCH_SECONDS = 60


@dataclass(frozen=True)
class _Placed:
    track: str
    algorithm: str
    suite: str

    @property
    def place(self) -> Place:
        return self.track, self.algorithm, self.suite


@dataclass(frozen=True, kw_only=True)
class Scored(_Placed):
    """A cell with scores. JSON can hold every field, for the cache."""

    scores: list[ScoreRecord]
    facts: Facts
    warnings: list[Said]
    pairing: Record
    views: Mapping[str, View]  # by target
    separation_seconds: float
    scoring_seconds: float
    audio: str  # the key that marks its estimates if they are saved
    depends: States  # what the algorithm read
    suite_depends: States
    generation: str  # the id of the run that made it, if it needs `rechecks`
    sketch: Sketch  # the fingerprint of the model's outputs
    grams: Mapping[str, list[list[float]]]  # of a blend
    key: str | None  # None if it must not be cached
    condition: str = ""  # of --stress
    cached: bool = False

    def store(self) -> None:
        if self.key:
            cache.put(self.key, {"of": self.place, "cell": vars(self)})


@dataclass(frozen=True)
class Failed(_Placed):
    """A cell without scores."""

    reason: str
    status: str = "failed"  # or skipped, or unusable when the track itself is at fault
    log: str = ""
    outputs: Sequence[str] = ()  # where known: what the system called its outputs,
    targets: Sequence[str] = ()  # the targets that they were paired with,
    stems: Sequence[str] = ()  # and the track's stems


Cell = Scored | Failed


@dataclass(frozen=True)
class Task:
    """One algorithm to run on a track, and the suites to score it with. The list of suites may be empty."""

    algorithm: Algorithm
    suites: Sequence[Scoring]
    key: str | None = None  # of the estimates; None if they cannot be identified
    generation: str = ""  # of its cells
    hashed: Mapping[Path, str] = field(default_factory=dict)  # the checksums in `key` of its files of estimates

    def cell_key(self, suite: Scoring) -> str | None:
        return self.key and digest(self.key, suite.fingerprint)

    def without(self, done: Iterable[Scored]) -> "Task":
        names = {cell.suite for cell in done}
        return replace(self, suites=[suite for suite in self.suites if suite.name not in names])


@dataclass(frozen=True)
class Job:
    """The tasks on one track. A worker does one job at a time."""

    entry: Entry
    tasks: list[Task]
    experiment: Experiment = field(default_factory=Experiment)
    audio: saved_audio.Store | None = None  # where its estimates are to be kept
    home: Path | None = None  # the folder that the run was started in
    memory: int = 0  # a guess at the peak, in bytes
    core_memory: int = 1  # and at what each further core adds to it,
    system_memory: int = 1  # or adds if it runs a built-in of its own
    samples: int = 0  # 0 for a track that is made in memory
    hashed: Mapping[Path, str] = field(default_factory=dict)  # the checksums of the track's files when it was planned
    track_key: str = ""  # the key that marks saved references

    @property
    def priority(self) -> int:
        """Return the job's rank: the highest starts first. Large jobs rank high, so that all workers end together.

        With a user's model or suite, short tracks rank high instead. The next run tests the cache on the shortest
        track. If that track ran first, the test notices weights that were replaced at any time during this run.
        """
        return -self.samples if any(task.generation for task in self.tasks) else self.memory

    def stored(self, task: Task) -> list[Scored]:
        """Return the task's cached cells, without checking whether they are still valid. No name is in their keys."""
        return [
            replace(
                Scored(**record["cell"]),
                track=self.entry.name,
                algorithm=task.algorithm.label,
                suite=suite.name,
                cached=True,
            )
            for suite in task.suites
            if (key := task.cell_key(suite)) and (record := cache.get(key))
        ]

    def cached(self, task: Task, present: cache.Present) -> list[Scored]:
        """Return the task's cached cells whose files, modules, packages and environment variables are unchanged."""
        return [cell for cell in self.stored(task) if not present.changed(cell.depends | cell.suite_depends)]

    def failed(self, task: Task, reason: str, status: str = "failed", **details: Any) -> list[Failed]:
        """Return a failed cell for each of the task's suites. `details` are further fields of `Failed`."""
        suites = [suite.name for suite in task.suites] or [NO_SUITE]
        return [Failed(self.entry.name, task.algorithm.label, suite, reason, status, **details) for suite in suites]


def work(job: Job, worker: Worker, share: Share = lambda _: 1) -> Iterator[Cell]:
    """Do a job in the worker, and yield each cell as soon as it is known.

    Stems, estimates and programs' outputs wait in one scratch folder, which is deleted when the job ends.
    """
    folder = worker.scratch / uuid.uuid4().hex
    try:
        yield from _Work(job, worker, folder, share).cells()
    finally:
        with suppress(Failure, Stopped):
            if worker.running:
                worker.call(steps.release, folder.name)  # Windows cannot delete a file that is mapped
        shutil.rmtree(folder, ignore_errors=True)


class _Estimates(NamedTuple):
    task: Task
    folder: Path
    separated: Separated
    inputs: cache.InputFiles  # its files of estimates
    depends: States
    audio: str  # a hash of the task's key and of `depends`, or "" if it has no key


_Call = tuple[Scoring, list[_Estimates]]


class _Work:
    """A job under way. The name of its scratch `folder` is also its token in `steps`."""

    def __init__(self, job: Job, worker: Worker, folder: Path, share: Share) -> None:
        self.job, self.worker, self.folder, self.share = job, worker, folder, share
        self.ahead: dict[Path, Separated | None] = {}  # by folder: what was separated before its turn
        self.track_files = cache.InputFiles(job.hashed)
        self.variables = cache.hashed_variables(worker.variables)

    def cells(self) -> Iterator[Cell]:
        try:
            self._hold()
        except Failure as failure:
            for task in self.job.tasks:
                yield from self.job.failed(task, str(failure), _status(failure, "unusable"), log=failure.log)
            return
        waiting, due = list[_Estimates](), list[_Call]()
        tasks = {self.folder / "estimates" / str(index): task for index, task in enumerate(self.job.tasks)}
        for folder, task in list(tasks.items()):
            self._separate_ahead(tasks)
            if task.algorithm.adapter.is_users_model:  # which may take long, or be interrupted
                yield from self._score_due(due)
            try:
                done = self._separate(tasks.pop(folder), folder)
            except Failure as failure:
                shutil.rmtree(folder, ignore_errors=True)
                details = {"log": failure.log, "outputs": failure.outputs, "stems": self.facts["stems"]}
                yield from self.job.failed(task, str(failure), _status(failure), **details)
                continue
            if not task.suites:
                yield self._cell(done, None, [], 0, None)
            due += [(suite, [done]) for suite in task.suites if not suite.together]
            waiting.append(done)
            held = [each.separated for each in waiting]
            if sum(s.size for s in held) > _BATCH_BYTES or sum(s.seconds for s in held) > _BATCH_SECONDS:
                yield from self._score_waiting(due, waiting)
            elif len(due) >= self.cores() or not all(suite.is_ours for suite, _ in due):
                yield from self._score_due(due)
        yield from self._score_waiting(due, waiting)

    def cores(self) -> int:
        return self.share(self.job.core_memory)

    def _separate_ahead(self, tasks: Mapping[Path, Task]) -> None:
        """Run the built-ins that come next side by side, if cores and memory allow. A failure is left to its turn."""
        if self.ahead or self.job.experiment.timeout or (width := self.share(self.job.system_memory)) < 2:
            return
        built_in = takewhile(lambda folder: tasks[folder].algorithm.is_builtin, tasks)
        folders = list(islice(built_in, width if width < self.cores() else 2 * width))
        if len(folders) > 1:
            self.ahead = dict.fromkeys(folders)
            with suppress(Failure):
                self.ahead = self._step(Held.separate_all, {folder: tasks[folder].algorithm for folder in folders})

    def _hold(self) -> None:
        arguments = self.job.entry, self.job.experiment, self.folder / "stems", self.worker.isolated
        self.facts = _ask(self.worker, steps.hold, self.folder.name, *arguments)

    def _step(self, step: Callable[..., R], *arguments: Any, timeout: float | None = None, cores: int = 0) -> R:
        if not self.worker.running:  # the last step crashed it
            self._hold()
        result: R = _ask(
            self.worker, steps.take, self.folder.name, cores or self.cores(), step, *arguments, timeout=timeout
        )
        return result

    def _separate(self, task: Task, folder: Path) -> _Estimates:
        job, algorithm, inputs = self.job, task.algorithm, cache.InputFiles(task.hashed)
        is_model, timeout = algorithm.adapter.is_users_model, job.experiment.timeout
        if algorithm.process:
            track_files, process = self._step(Held.send, algorithm, folder), self.worker.for_model(algorithm.process)
            if not process.running:
                _ask(process, watch.prepare, algorithm.adapter, algorithm.paths, timeout=job.experiment.import_timeout)
            returned = _ask(process, watch.separate, algorithm, track_files, timeout=timeout)
            separated, seen = self._step(Held.receive, returned, algorithm, folder), returned.seen
        else:
            seen = cache.Seen(cache.stamps(algorithm.paths), [cache.EVERY] if is_model else [])
            early, more = self.ahead.pop(folder, None), len(job.tasks) > 1
            separated = early or self._step(Held.separate, algorithm, folder, more, timeout=timeout)
        self._check_inputs(inputs)
        depends = seen.states(self.variables)
        audio = digest(task.key, depends) if task.key else ""
        if job.audio and job.audio.keeps(algorithm):
            mark = saved_audio.Mark(audio, task.generation if is_model else "")
            kept = replace(separated, views={}) if job.audio.is_for_a_blend else separated  # with no references
            self._step(Held.save, kept, job.audio.folders(job.entry.name, algorithm.label), mark, job.track_key)
        return _Estimates(task, folder, separated, inputs, depends, audio)

    def _score_waiting(self, due: list[_Call], waiting: list[_Estimates]) -> Iterator[Cell]:
        suites = {suite.name: suite for each in waiting for suite in each.task.suites if suite.together}
        due += [(suite, [each for each in waiting if suite in each.task.suites]) for suite in suites.values()]
        yield from self._score_due(due)
        while waiting:
            shutil.rmtree(waiting.pop().folder, ignore_errors=True)

    def _score_due(self, due: list[_Call]) -> Iterator[Cell]:
        """Make the calls, and empty the list. Those of our own engines share the cores, and others go one by one."""
        shared = [call for call in due if call[0].is_ours] if self.cores() > 1 else []
        for calls in filter(None, [shared, *([call] for call in due if not (shared and call[0].is_ours))]):
            yield from self._score(calls)
        due.clear()

    def _score(self, calls: list[_Call]) -> Iterator[Cell]:
        try:
            marks, suite_depends = self._run_suites(calls)
            self._check_inputs(*(each.inputs for _, batch in calls for each in batch))
        except Failure as failure:
            (suite, (done, *others)), *more = calls
            if more or others:  # find out which suite it was, and whose estimates
                for call in calls if more else [(suite, [one]) for one in (done, *others)]:
                    yield from self._score([call])
                return
            place = self.job.entry.name, done.task.algorithm.label, suite.name
            targets = [*done.separated.files, *done.separated.pairing["missing"]]
            yield Failed(*place, f"{suite.name}: {failure}", _status(failure), failure.log, targets=targets)
            return
        for (suite, batch), (scores, seconds) in zip(calls, marks, strict=True):
            for done, records in zip(batch, scores, strict=True):
                (cell := self._cell(done, suite, records, seconds / len(batch), suite_depends)).store()
                yield cell

    def _run_suites(self, calls: list[_Call]) -> tuple[list[steps.Marks], States | None]:
        """Return the scores, and the states of what the suites read, or None if that is unknown."""
        asked = [(suite, [each.separated for each in batch]) for suite, batch in calls]
        if (builtin := calls[0][0].plugin.builtin) or not self.worker.isolated:  # a watcher cannot be taken out again
            return self._step(Held.score, asked, cores=0 if builtin else 1), {} if builtin else None
        marks, seen = self._step(Held.score_watched, asked, cores=1)
        return marks, seen.states(self.variables)

    def _check_inputs(self, *estimates: cache.InputFiles) -> None:
        if changed := [path for files in (self.track_files, *estimates) for path in files.changed()]:
            raise Failure(f"{changed[0]} changed during the run. Run again when nothing is writing to it.")

    def _cell(
        self, done: _Estimates, suite: Scoring | None, scores: list[ScoreRecord], seconds: float, read: States | None
    ) -> Scored:
        """Return a cell, with a key if all that it depends on is known. `read` is what the suite depends on."""
        is_known = read is not None and not any(map(cache.is_unsettled, [*done.depends.values(), *read.values()]))
        return Scored(
            self.job.entry.name,
            done.task.algorithm.label,
            suite.name if suite else NO_SUITE,
            scores=scores,
            facts=self.facts,
            warnings=done.separated.warnings,
            pairing=done.separated.pairing,
            views={target: view for view, targets in done.separated.views.items() for target in targets},
            grams=done.separated.grams,
            separation_seconds=round(done.separated.seconds, 4),
            scoring_seconds=round(seconds, 4),
            audio=done.audio,
            depends=done.depends,
            suite_depends=read or {},
            generation=done.task.generation,
            sketch=done.separated.sketch,
            key=done.task.cell_key(suite) if suite and is_known else None,
            condition=entry.condition.label if isinstance(entry := self.job.entry, Stressed) else "",
        )


def _status(failure: Failure, usual: str = "failed") -> str:
    return "skipped" if failure.kind is Skip else usual


def _ask(worker: Worker, function: Callable[..., R], *arguments: Any, timeout: float | None = None) -> R:
    """Call a function in the worker. A full disk is no algorithm's fault, so it raises CannotWrite, ending the run."""
    try:
        return worker.call(function, *arguments, timeout=timeout)
    except Failure as failure:
        if failure.kind is CannotWrite:
            raise CannotWrite(str(failure)) from None
        raise
