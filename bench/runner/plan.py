"""Planning a run: it takes from the cache what is there, and makes a job of each track's remaining work."""

import functools
import os
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.core.checksums import digest
from bench.core.errors import BenchError, explain
from bench.core.names import short_names
from bench.core.track import Entry
from bench.inputs.loading import probe
from bench.inputs.truth import is_of_musdb
from bench.runner import saved_audio
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.cache import depends, files, keys
from bench.runner.experiment import Experiment
from bench.runner.records import Cell, Job, Task
from bench.runner.scoring import Scoring
from bench.runner.spot_check import SpotCheck

_PROCESS_BYTES = 400_000_000  # a worker with its libraries and kernels


@dataclass(frozen=True)
class _Track:
    job: Job  # with no tasks yet
    checksum: str | None = None
    channels: int = 0
    rate: int = 0
    problem: str = ""


@dataclass
class Plan:
    experiment: Experiment
    algorithms: Sequence[Algorithm]
    suites: Sequence[Scoring]
    audio: Path | None  # the run's folder, if estimates are to be kept
    present: depends.Present
    twins: frozenset[str] = frozenset()  # as in Job
    jobs: list[Job] = field(default_factory=list)
    checksums: dict[str, dict[str, Any]] = field(default_factory=dict)  # by track, for run.json
    keys: set[str] = field(default_factory=set)  # of every set of estimates in the run
    checks: dict[str, SpotCheck] = field(default_factory=dict)  # by label
    _unsaved: dict[tuple[str, str], Task] = field(default_factory=dict)  # by track and label
    _tracks: dict[str, _Track] = field(default_factory=dict)
    # A track that is done twice must not take other files the second time.
    _checksum: Callable[[Path], str] = field(default_factory=lambda: functools.cache(files.checksum))

    def inspect(self, entry: Entry) -> _Track:
        """Read a track's headers and checksums, and return a summary. Later calls for that track reuse the summary."""
        if entry.name not in self._tracks:
            job = Job(entry, [], self.experiment, self.audio, home=current_folder(), twins=self.twins)
            try:
                header = None if entry.make else probe(entry)
                hashed = {path: files.checksum(path) for path in entry.files}
            except BenchError as error:
                return self._tracks.setdefault(entry.name, _Track(job, problem=str(error)))
            checksum = keys.audio_checksum(entry, hashed)
            self.checksums[entry.name] = {
                "checksum": checksum,
                "files": {name: hashed[path] for path, name in short_names(hashed).items()},
            }
            samples, channels, rate = (header.samples, header.channels, header.rate) if header else (0, 0, 0)
            job = replace(job, samples=samples, hashed=hashed, track_key=checksum or uuid.uuid4().hex)
            self._tracks[entry.name] = _Track(job, checksum, channels, rate)
        return self._tracks[entry.name]

    def spot_check(self, entries: Sequence[Entry], algorithm: Algorithm) -> list[Job]:
        """Return jobs that rerun sample tracks, to test whether a user's model or suite still gives its cached results.

        The list is empty if no test is needed. The SpotCheck that will compare the results is put in `checks`.
        """
        user_suites = [suite.name for suite in self.suites if not suite.plugin.builtin]
        if not (algorithm.fingerprint and (algorithm.adapter.foreign or user_suites)):
            return []
        declares = bool(algorithm.traits.depends)
        check = SpotCheck(
            algorithm.label,
            algorithm.adapter.foreign,
            user_suites,
            self.experiment.trust_cache,
            declares,
            self.experiment.force,
        )
        self.checks[algorithm.label], usable = check, []
        for track in map(self.inspect, entries):
            with suppress(BenchError, OSError):  # `add` will report it
                if not track.problem:
                    usable.append((track, self._task(track, algorithm)))
        asked = check.choose((cell for track, task in usable for cell in track.job.stored(task)), self.present)
        names = [] if self.experiment.force else [track.job.entry.name for track, _ in usable]
        return [self.again(name, algorithm, asked[name]) for name in names if name in asked]

    def again(self, name: str, algorithm: Algorithm, suites: Collection[str]) -> Job:
        """Return a job that separates a track and scores it with these suites, and neither caches nor saves."""
        task = self._task(track := self._tracks[name], algorithm)
        task = replace(task, suites=[suite for suite in self.suites if suite.name in suites], key=None)
        return replace(self._job(track, [task]), audio=None)

    def lacks_cells(self, entry: Entry, algorithm: Algorithm) -> bool:
        with suppress(BenchError, OSError):
            track = self.inspect(entry)
            return self.experiment.force or len(track.job.stored(self._task(track, algorithm))) < len(self.suites)
        return False

    def add(self, entry: Entry, algorithms: Sequence[Algorithm] | None = None) -> list[Cell]:
        """Queue a job for what must be computed on a track. Return the results that are cached or are sure to fail."""
        track, cells, tasks = self.inspect(entry), list[Cell](), list[Task]()
        for algorithm in self.algorithms if algorithms is None else algorithms:
            settled, left = self._split(track, algorithm)
            cells += settled
            tasks += [left] if left else []
        if tasks:
            self.jobs.append(self._job(track, tasks))
        return cells

    def add_missing_audio(self) -> bool:
        """Queue jobs to make the audio that `--save-audio` lacks for cached scores. Return whether any was queued."""
        by_track: dict[str, list[Task]] = defaultdict(list)
        for (name, _), task in self._unsaved.items():
            by_track[name].append(task)
        self._unsaved.clear()
        self.jobs += [self._job(self._tracks[name], tasks) for name, tasks in by_track.items()]
        return bool(by_track)

    def stands(self, cell: Cell) -> bool:
        """Return whether a cached result may be used: its code has proved unchanged, or needs no such test."""
        check = self.checks.get(cell.algorithm)
        return check is None or not check.covers(cell.suite) or check.accepts(cell.result["generation"])

    def stale_audio(self, results: Path) -> list[str]:
        """Return the systems whose audio in `results` is left from an earlier run, and is not what this run scored."""
        return saved_audio.stale(results, lambda mark: mark.key in self.keys and self._accepts(mark))

    def _split(self, track: _Track, algorithm: Algorithm) -> tuple[list[Cell], Task | None]:
        """Return an algorithm's cached or sure-to-fail results on a track, and a task to compute the rest (or None)."""
        job, task = track.job, Task(algorithm, list(self.suites), None)
        if track.problem:
            return job.without_scores(task, "unusable", track.problem), None
        if algorithm.problem:
            return job.without_scores(task, "failed", algorithm.problem), None
        try:
            task = self._task(track, algorithm)
        except (BenchError, OSError) as error:
            return job.without_scores(task, "failed", explain(error), outputs=getattr(error, "outputs", ())), None
        cells = [] if self.experiment.force else list(filter(self.stands, job.cached(task, self.present)))
        self._unsaved.pop((job.entry.name, algorithm.label), None)
        if (left := task.without(cells)).suites:
            return cells, left
        if not self._has_audio(job, algorithm, cells[0]):
            self._unsaved[job.entry.name, algorithm.label] = left
        return cells, None

    def _task(self, track: _Track, algorithm: Algorithm) -> Task:
        entry = track.job.entry
        inputs = algorithm.adapter.named_inputs(entry.name)
        hashed = {path.absolute(): self._checksum(path) for path in inputs.values()}
        narrowed = replace(algorithm, adapter=algorithm.adapter.narrowed(entry.name))
        if not (track.checksum and algorithm.fingerprint):
            return Task(narrowed, list(self.suites), None, hashed=hashed)
        estimates = {role: hashed[path.absolute()] for role, path in inputs.items()}
        options = self.experiment.key, algorithm.reading
        stems = (
            entry.absent,
            entry.partial,
            entry.stated,
            entry.guessed and [*map(str, short_names(entry.files).values())],
        )
        code = algorithm.fingerprint, keys.whereabouts(algorithm), keys.harness()
        masters = [self._checksum(path) for path in entry.left_out if not entry.mixture and path.is_file()]
        key = digest(track.checksum, estimates, options, stems, is_of_musdb(entry), masters, code)
        check = self.checks.get(algorithm.label)
        return Task(narrowed, list(self.suites), key, check.generation if check else "", hashed)

    def _job(self, track: _Track, tasks: list[Task]) -> Job:
        """Return a job that does these tasks on the track. It includes an estimate of its peak memory."""
        size = track.job.samples * track.channels
        working = max(*(task.algorithm.traits.memory for task in tasks), *(suite.memory for suite in self.suites))
        stems = len(track.job.entry.stems) + track.job.entry.partial
        joint = (suite.plugin.load().joint_memory for suite in self.suites)
        shape = stems, track.channels, track.job.samples, track.rate
        audio = size * (4 * stems + 8 + working) + sum(needs(*shape) for needs in joint if needs)
        model = max((_model_bytes(task.algorithm) + 8 * size for task in tasks if task.algorithm.process), default=0)
        return replace(track.job, tasks=tasks, memory=_PROCESS_BYTES + audio + model)

    def _accepts(self, mark: saved_audio.Mark) -> bool:
        return not mark.generation or any(check.accepts(mark.generation) for check in self.checks.values())

    def _has_audio(self, job: Job, algorithm: Algorithm, cell: Cell) -> bool:
        if self.audio is None:
            return True
        folders = saved_audio.Folders.of(self.audio, job.entry.name, algorithm.label, self.twins)
        mark = saved_audio.mark_if_whole(folders, job.track_key)
        return mark is not None and mark.key == cell.result["audio"] and self._accepts(mark)


def _model_bytes(algorithm: Algorithm) -> int:
    """Estimate a model's memory: its process once its code is imported, plus the files that its parameters name."""
    weights = sum(os.path.getsize(path) for path in set(algorithm.paths) if os.path.isfile(path))  # noqa: PTH113, PTH202
    return weights + max(algorithm.resident, _PROCESS_BYTES // 4)


def current_folder() -> Path | None:
    with suppress(FileNotFoundError):  # arrays can be scored from a folder that has been deleted
        return Path.cwd()
    return None
