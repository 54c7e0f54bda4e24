"""A run's plan: the key of each cell, the cells that the cache has, and a job for each track's remaining work."""

import functools
import os
import sys
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.core.audio import Source
from bench.core.checksums import digest, sha256
from bench.core.errors import BenchError, explain
from bench.core.machine import package_file
from bench.core.names import short_names
from bench.core.track import Entry
from bench.inputs.loading import measure, probe
from bench.inputs.truth import is_of_musdb
from bench.runner import cache, saved_audio
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.experiment import Experiment
from bench.runner.job import Cell, Job, Scored, Task
from bench.runner.nearby import current_folder
from bench.runner.rechecks import SpotCheck
from bench.runner.scoring import Scoring
from bench.runner.stress import Stressed
from bench.store.model import versions

# These packages only parse, show or repackage. An edit to any other package, a new one included, empties the cache.
_NO_EFFECT_ON_SCORES = ("cli", "compat", "report")
_PROCESS_BYTES = 400_000_000  # a worker with its libraries and kernels
_THREAD_BYTES = 60_000_000  # the buffers of one block of work


@dataclass(frozen=True)
class _Track:
    job: Job  # with no tasks yet
    checksum: str | None = None
    channels: int = 0
    rate: int = 0
    problem: str = ""


@dataclass
class Plan:
    """The work of one run. `add` fills `jobs`, and whoever runs them takes them out."""

    experiment: Experiment
    entries: Sequence[Entry]
    algorithms: Sequence[Algorithm]
    suites: Sequence[Scoring]
    audio: saved_audio.Store | None  # where estimates are to be kept
    present: cache.Present
    jobs: list[Job] = field(default_factory=list)
    checksums: dict[str, dict[str, Any]] = field(default_factory=dict)  # by track, for run.json
    checks: dict[str, SpotCheck] = field(default_factory=dict)  # by label
    _unsaved: dict[tuple[str, str], Task] = field(default_factory=dict)  # by track and label
    _tracks: dict[str, _Track] = field(default_factory=dict)
    # A track that is done twice must not take other files the second time.
    _checksum: Callable[[Path], str] = field(default_factory=lambda: functools.cache(cache.checksum))

    @property
    def users_suites(self) -> list[str]:
        return [suite.name for suite in self.suites if not suite.plugin.builtin]

    def inspect(self, entry: Entry) -> _Track:
        """Read a track's headers and checksums, and return a summary. Later calls for that track reuse the summary."""
        if isinstance(entry, Stressed) and entry.name not in self._tracks:
            clean, about = self.inspect(entry.clean), entry.condition.record
            checksum = clean.checksum and digest(clean.checksum, *map(about.get, ("name", "parameters", "fingerprint")))
            self.checksums[entry.name] = {"checksum": checksum}
            job, key = replace(clean.job, entry=entry, audio=None), checksum and digest(checksum, entry.made)
            self._tracks[entry.name] = replace(clean, job=job, checksum=key)
        if entry.name not in self._tracks:
            job = Job(entry, [], self.experiment, self.audio, current_folder())
            try:
                header = None if entry.make else probe(entry)
                hashed = {path: cache.checksum(path) for path in entry.files}
            except BenchError as error:
                return self._tracks.setdefault(entry.name, _Track(job, problem=str(error)))
            checksum = audio_checksum(entry, hashed)
            self.checksums[entry.name] = {
                "checksum": checksum,
                "files": {name: hashed[path] for path, name in short_names(hashed).items()},
            }
            samples, channels, rate = (header.samples, header.channels, header.rate) if header else (0, 0, 0)
            job = replace(job, samples=samples, hashed=hashed, track_key=checksum or uuid.uuid4().hex)
            self._tracks[entry.name] = _Track(job, checksum, channels, rate)
        return self._tracks[entry.name]

    def spot_check(self, algorithm: Algorithm) -> list[Job]:
        """Return jobs that rerun sample tracks, to test whether a user's model or suite still gives its cached results.

        The list is empty if no test is needed. The SpotCheck that will compare the results is put in `checks`.
        """
        if not (algorithm.fingerprint and (algorithm.adapter.is_users_model or self.users_suites)):
            return []
        check = self.checks[algorithm.label] = SpotCheck(algorithm, self.users_suites, self.experiment)
        stored = (cell for entry in self.entries for cell in self._stored(entry, algorithm) or ())
        asked = check.choose(stored, self.present)
        names = [] if self.experiment.force else [entry.name for entry in self.entries]
        return [self.again(name, algorithm, asked[name]) for name in names if name in asked]

    def again(self, name: str, algorithm: Algorithm, suites: Collection[str]) -> Job:
        """Return a job that separates a track and scores it with these suites, and neither caches nor saves."""
        task = self._task(track := self._tracks[name], algorithm)
        task = replace(task, suites=[suite for suite in self.suites if suite.name in suites], key=None)
        return replace(self._job(track, [task]), audio=None)

    def lacks_cells(self, entry: Entry, algorithm: Algorithm) -> bool:
        stored = self._stored(entry, algorithm)
        return stored is not None and (self.experiment.force or len(stored) < len(self.suites))

    def add(self, entry: Entry, algorithms: Sequence[Algorithm]) -> list[Cell]:
        """Queue a job for what must be computed on a track. Return the results that are cached or are sure to fail."""
        track, cells, tasks = self.inspect(entry), list[Cell](), list[Task]()
        for algorithm in algorithms:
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

    def stands(self, cell: Scored) -> bool:
        """Return whether a cached result may be used: its code has proved unchanged, or needs no such test."""
        check = self.checks.get(cell.algorithm)
        return check is None or not check.covers(cell.suite) or check.accepts(cell.generation)

    def accepts(self, mark: saved_audio.Mark) -> bool:
        """Return whether saved audio is of a model that has proved unchanged, or needs no such test."""
        return not mark.generation or any(check.accepts(mark.generation) for check in self.checks.values())

    def _stored(self, entry: Entry, algorithm: Algorithm) -> list[Scored] | None:
        """Return an algorithm's cells of a track in the cache, or None if its estimates are sure to fail."""
        with suppress(BenchError, OSError):  # `add` will report it
            track = self.inspect(entry)
            return track.job.stored(self._task(track, algorithm))
        return None

    def _split(self, track: _Track, algorithm: Algorithm) -> tuple[Sequence[Cell], Task | None]:
        """Return an algorithm's cached or sure-to-fail results on a track, and a task to compute the rest (or None)."""
        job, task = track.job, Task(algorithm, self.suites)
        if track.problem:
            return job.failed(task, track.problem, "unusable"), None
        if algorithm.problem:
            return job.failed(task, algorithm.problem), None
        try:
            task = self._task(track, algorithm)
        except (BenchError, OSError) as error:
            return job.failed(task, explain(error), outputs=getattr(error, "outputs", ())), None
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
            return Task(narrowed, self.suites, hashed=hashed)
        estimates = {role: hashed[path.absolute()] for role, path in inputs.items()}
        options = self.experiment.key, algorithm.decisions
        names = entry.guessed and [*map(str, short_names(entry.files).values())]
        stems = entry.absent, entry.partial, entry.stated, names
        code = algorithm.fingerprint, _search_paths(algorithm), harness()
        masters = [self._checksum(path) for path in entry.left_out if not entry.mixture and path.is_file()]
        key = digest(track.checksum, estimates, options, stems, is_of_musdb(entry), masters, code)
        check = self.checks.get(algorithm.label)
        return Task(narrowed, self.suites, key, check.generation if check else "", hashed)

    def _job(self, track: _Track, tasks: list[Task]) -> Job:
        """Return a job that does these tasks on the track. It includes an estimate of its peak memory."""
        size = track.job.samples * track.channels
        working = max(*(task.algorithm.traits.memory for task in tasks), *(suite.memory for suite in self.suites))
        stems = len(track.job.entry.stems) + track.job.entry.partial
        shape = stems, track.channels, track.job.samples, track.rate
        joint = sum(needs(*shape) for suite in self.suites if (needs := suite.plugin.load().joint_memory))
        copies = 1 + isinstance(track.job.entry, Stressed)
        audio = size * (copies * (4 * stems + 8) + working) + joint
        model = max((_model_bytes(task.algorithm) + 8 * size for task in tasks if task.algorithm.process), default=0)
        of_a_core = _THREAD_BYTES + size * max(suite.memory for suite in self.suites) + joint
        of_a_system, memory = _THREAD_BYTES + size * working, _PROCESS_BYTES + audio + model
        return replace(track.job, tasks=tasks, memory=memory, core_memory=of_a_core, system_memory=of_a_system)

    def _has_audio(self, job: Job, algorithm: Algorithm, cell: Scored) -> bool:
        if job.audio is None or not job.audio.keeps(algorithm):
            return True
        mark = saved_audio.mark_if_whole(job.audio.folders(job.entry.name, algorithm.label), job.track_key)
        return mark is not None and mark.key == cell.audio and self.accepts(mark)


def _model_bytes(algorithm: Algorithm) -> int:
    """Estimate a model's memory: its process once its code is imported, plus the files that its parameters name."""
    weights = sum(os.path.getsize(path) for path in set(algorithm.paths) if os.path.isfile(path))  # noqa: PTH113, PTH202
    return weights + max(algorithm.resident, _PROCESS_BYTES // 4)


def audio_checksum(entry: Entry, hashed: dict[Path, str]) -> str | None:
    """Return a checksum of a track's audio as it will be scored. `hashed` has the checksums of the track's files.

    Moving the files does not change the result. Return None for a track that has no files and no `entry.recipe`.
    """
    groups = {"": (entry.mixture,) if entry.mixture else (), **entry.stems}
    layout = {name: [_source(s, hashed) for s in group] for name, group in groups.items()}
    later = []  # these words are hashed only where they apply, so that other tracks keep their stored checksums
    if entry.trimmed:
        later = ["trimmed", "padded"] if _is_padded(entry) else ["trimmed"]
    return digest(layout, entry.recipe, entry.excerpt, entry.vocal_gain, *later) if hashed or entry.recipe else None


def _source(source: Source, hashed: dict[Path, str]) -> tuple[object, ...]:
    later = [*([] if source.channel is None else [source.channel]), *(hashed[path] for path in source.paths[1:])]
    return hashed[source.path], source.stream, source.as_16_bit, *later


def _is_padded(entry: Entry) -> bool:
    """Return whether a MoisesDB track is longer than its shortest source file, which is then padded with silence."""
    whole, headers = measure(entry)
    return whole.samples > min(header.at(whole.rate) for header in headers.values())


def _search_paths(algorithm: Algorithm) -> object:
    """Return the paths, such as PYTHONPATH, that decide which files a user's model opens. Other algorithms get None."""
    if not algorithm.adapter.is_users_model:
        return None
    origin = getattr(getattr(algorithm.adapter, "origin", None), "module", "")
    return origin, algorithm.paths, str(Path.cwd()), sys.prefix, os.environ.get("PYTHONPATH")


@functools.cache
def harness() -> str:
    """Return a digest of sepbench's code and of the libraries that a score depends on."""
    return digest([sha256(path) for path in _files_that_decide_scores()], versions())


def _files_that_decide_scores() -> list[Path]:
    root = Path(__file__).parents[1]
    folders = {*root.glob("*/"), package_file("bench.algorithms", ""), package_file("bench.datasets", "")}
    nested = [path for folder in folders if folder.name not in _NO_EFFECT_ON_SCORES for path in folder.rglob("*")]
    return sorted(path for path in [*root.glob("*"), *nested] if path.suffix in (".py", ".toml"))
