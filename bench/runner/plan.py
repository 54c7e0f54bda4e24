"""What is left to do: check every name and file, and take from the cache what it has."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.adapters import spec
from bench.adapters.algorithm import Algorithm, configure, lookup
from bench.adapters.base import Adapter
from bench.adapters.function import Function
from bench.errors import BenchError, explain
from bench.runner import cache
from bench.runner.job import Cell, Job, Task
from bench.runner.scoring import Scoring
from bench.runner.worker import Failure, Worker
from bench.store.folder import audio_folder
from bench.system.checksums import digest
from bench.system.names import file_name
from bench.track import Entry
from bench.tracks.loading import probe

Named = str | Adapter | Callable[..., Any]

_IMPORT_SECONDS = 30  # however short --timeout is, an import may take this long


def resolve(
    named: Iterable[Named], programs: Mapping[str, Adapter], worker: Worker, timeout: float | None
) -> list[Algorithm]:
    """Adapters are imported in a worker, so that one that crashes on import fails alone."""
    wanted: list[tuple[Adapter, dict[str, str]]] = []
    for item in named:
        if isinstance(item, str):
            for name, grid in map(spec.parse, filter(None, spec.split(item))):
                wanted += [(lookup(name, programs), texts) for texts in grid]
        else:
            wanted.append((item if isinstance(item, Adapter) else Function.wrapping(item), {}))
    if not wanted:
        raise BenchError("no algorithm was named; try --algos NNM,Ad,NNAd,dNNAd, or see 'bench list'")
    algorithms: dict[str, Algorithm] = {}
    for adapter, texts in wanted:
        try:
            algorithm = worker.call(configure, adapter, texts, timeout=timeout and max(timeout, _IMPORT_SECONDS))
        except Failure as failure:
            if failure.kind is BenchError:
                raise BenchError(str(failure)) from None
            algorithm = Algorithm(adapter, dict(texts), problem=str(failure))
        algorithm = replace(algorithm, adapter=adapter)  # ours, not the worker's copy of it
        if algorithms.setdefault(algorithm.label, algorithm).adapter != adapter:
            raise BenchError(f"two different algorithms would both be labelled {algorithm.label}. Rename one.")
    return list(algorithms.values())


@dataclass
class Plan:
    algorithms: Sequence[Algorithm]
    suites: Sequence[Scoring]
    targets: tuple[str, ...]
    timeout: float | None
    audio: Path | None
    force: bool
    jobs: list[Job] = field(default_factory=list)
    checksums: dict[str, dict[str, Any]] = field(default_factory=dict)
    keys: set[str] = field(default_factory=set)  # of every set of estimates in the run

    def add(self, entry: Entry) -> list[Cell]:
        """Queue what must be computed for a track, and return the cells that are settled already."""
        job = Job(entry, [], self.targets, self.timeout, self.audio)
        try:
            header = None if entry.make else probe(entry)
            checksum, files = cache.identify(entry)
        except BenchError as error:
            tasks = [Task(algorithm, list(self.suites), None) for algorithm in self.algorithms]
            return [cell for task in tasks for cell in job.without_scores(task, "unusable", str(error))]
        self.checksums[entry.name] = {"checksum": checksum, "files": files}
        cells = [cell for algorithm in self.algorithms for cell in self._add_task(job, algorithm, checksum)]
        if job.tasks:
            size = header.samples * header.channels if header else 0
            working = max(*(task.algorithm.traits.memory for task in job.tasks), *(s.memory for s in self.suites))
            self.jobs.append(replace(job, memory=400_000_000 + size * (4 * len(entry.stems) + 8 + working)))
        return cells

    def stale_audio(self, results: Path) -> list[str]:
        """The folders of estimates that an earlier run left in `results`, and that this one did not make again."""
        marks = results.glob("audio/*/*/.key")
        return sorted({mark.parents[1].name for mark in marks if mark.read_text() not in self.keys})

    def _add_task(self, job: Job, algorithm: Algorithm, checksum: str | None) -> list[Cell]:
        task, name = Task(algorithm, list(self.suites), None), job.entry.name
        if algorithm.problem:
            return job.without_scores(task, "failed", algorithm.problem)
        try:
            inputs = {path.name: cache.checksum(path) for path in algorithm.adapter.inputs(name)}
        except (BenchError, OSError) as error:
            return job.without_scores(task, "failed", explain(error))
        if checksum and algorithm.fingerprint:
            task = replace(task, key=digest(checksum, algorithm.fingerprint, inputs, self.targets, cache.harness()))
        if task.key or self.audio:
            self.keys.add(task.key or "")
        cells = [] if self.force else job.cached(task)
        if len(cells) < len(self.suites) or not self._has_audio(name, task, cells[0]):
            job.tasks.append(task.without(cells))
        return cells

    def _has_audio(self, track: str, task: Task, cell: Cell) -> bool:
        if self.audio is None:
            return True
        kept, references = (audio_folder(self.audio, track, of) for of in (task.algorithm.label, None))
        names = {f"{file_name(score['target'])}.wav" for score in cell.result["scores"]}
        files = [references / "mixture.wav", *(folder / name for folder in (kept, references) for name in names)]
        with suppress(OSError):
            return (kept / ".key").read_text() == task.key and all(file.exists() for file in files)
        return False
