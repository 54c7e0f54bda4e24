"""What is left to do: check every name and file, and take from the cache what it has."""

import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.adapters import spec
from bench.adapters.algorithm import Algorithm, configure, lookup
from bench.adapters.base import Adapter
from bench.adapters.finished import Arrays, Folder
from bench.adapters.function import Function
from bench.errors import BenchError, explain
from bench.runner import cache
from bench.runner.job import IMPORT_SECONDS, Cell, Job, Task
from bench.runner.process import guest
from bench.runner.process.worker import Failure, Worker
from bench.runner.scoring import Scoring
from bench.store.folder import audio_folder
from bench.system.checksums import digest
from bench.system.names import file_name
from bench.track import Entry
from bench.tracks.loading import probe

Named = str | Adapter | Callable[..., Any]

_PROCESS_BYTES = 400_000_000  # a worker with its libraries and kernels


def resolve(
    named: Iterable[Named], programs: Mapping[str, Adapter], worker: Worker, timeout: float | None
) -> list[Algorithm]:
    """Adapters are imported in a worker, and a user's in its own, so that one that crashes on import fails alone."""
    wanted = [each for item in named for each in _wanted(item, programs)]
    if not wanted:
        raise BenchError("no algorithm was named; try --algos NNM,Ad,NNAd,dNNAd, or see 'bench list'")
    algorithms: dict[str, Algorithm] = {}
    for adapter, texts, title, swept in wanted:
        process = _process(adapter, texts) if adapter.guest else ""
        place, step = (worker.guest(process), guest.configure) if process else (worker, configure)
        try:
            if isinstance(adapter, Folder | Arrays):  # no code to import
                algorithm = configure(adapter, texts)
            else:
                algorithm = place.call(step, adapter, texts, timeout=timeout and max(timeout, IMPORT_SECONDS))
        except Failure as failure:
            if failure.kind is BenchError:
                raise BenchError(str(failure)) from None
            algorithm = Algorithm(adapter, dict(texts), problem=str(failure))
        algorithm = replace(algorithm, adapter=adapter, process=process, title=title, swept=swept)
        first = algorithms.setdefault(algorithm.label, algorithm)
        if (first.adapter, first.given) != (adapter, algorithm.given):
            raise BenchError(
                f"two different algorithms would both be labelled {algorithm.label}. Give each its own, as LABEL=..."
            )
    return list(algorithms.values())


def _wanted(
    item: Named, programs: Mapping[str, Adapter]
) -> Iterator[tuple[Adapter, dict[str, str], str, tuple[str, ...]]]:
    """Each adapter with its parameters as typed, the user's label, and the parameters that are swept."""
    if not isinstance(item, str):
        yield item if isinstance(item, Adapter) else Function.wrapping(item), {}, "", ()
        return
    for text in spec.items(item):
        title, text = ("", text) if text.partition("[")[0] in programs else spec.labelled(text)
        name, grid = spec.parse(text)
        swept = tuple(key for key in grid[0] if len({point[key] for point in grid}) > 1)
        yield from ((lookup(name, programs), texts, title, swept) for texts in grid)


def _process(adapter: Adapter, texts: Mapping[str, str]) -> str:
    """A sweep of numbers shares a process. Text may choose what is loaded, so each value has its own."""
    words = {name: text for name, text in texts.items() if not re.fullmatch(r"[-+\d.e]+|true|false|none", text.lower())}
    return digest(hashlib.sha256(pickle.dumps(adapter)).hexdigest(), words)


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
    states: dict[str, str | None] = field(default_factory=dict)  # of what cached cells depend on

    def add(self, entry: Entry, algorithms: Sequence[Algorithm] | None = None) -> list[Cell]:
        """Queue what must be computed for a track, and return the cells that are settled already."""
        algorithms = self.algorithms if algorithms is None else algorithms
        job = Job(entry, [], self.targets, self.timeout, self.audio)
        try:
            header = None if entry.make else probe(entry)
            checksum, files = cache.identify(entry)
        except BenchError as error:
            tasks = [Task(algorithm, list(self.suites), None) for algorithm in algorithms]
            return [cell for task in tasks for cell in job.without_scores(task, "unusable", str(error))]
        self.checksums[entry.name] = {"checksum": checksum, "files": files}
        cells = [cell for algorithm in algorithms for cell in self._add_task(job, algorithm, checksum)]
        if job.tasks:
            size = header.samples * header.channels if header else 0
            working = max(*(task.algorithm.traits.memory for task in job.tasks), *(s.memory for s in self.suites))
            memory = _PROCESS_BYTES + size * (4 * len(entry.stems) + 8 + working) + _guests(job, size)
            self.jobs.append(replace(job, memory=memory))
        return cells

    def stale_audio(self, results: Path) -> list[str]:
        """The folders of estimates that an earlier run left in `results`, and that this one did not make again."""
        marks = results.glob("audio/*/*/.key")
        return sorted({mark.parents[1].name for mark in marks if mark.read_text() not in self.keys})

    def _add_task(self, job: Job, algorithm: Algorithm, checksum: str | None) -> list[Cell]:
        name = job.entry.name
        task = Task(replace(algorithm, adapter=algorithm.adapter.narrowed(name)), list(self.suites), None)
        if algorithm.problem:
            return job.without_scores(task, "failed", algorithm.problem)
        try:
            inputs = {role: cache.checksum(path) for role, path in algorithm.adapter.named_inputs(name).items()}
        except (BenchError, OSError) as error:
            return job.without_scores(task, "failed", explain(error))
        if checksum and algorithm.fingerprint:
            asked = (
                self.targets,
                algorithm.reading,
                algorithm.align,
                job.entry.absent,
                job.entry.partial,
                _whereabouts(algorithm),
            )
            task = replace(task, key=digest(checksum, algorithm.fingerprint, inputs, asked, cache.harness()))
        cells = [] if self.force else job.cached(task, self.states)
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
            return (kept / ".key").read_text() == cell.result["audio"] and all(file.exists() for file in files)
        return False


def _whereabouts(algorithm: Algorithm) -> object:
    """What decides which files a user's code finds. The same text in another folder is another model."""
    if not algorithm.adapter.foreign:
        return None
    origin = getattr(getattr(algorithm.adapter, "origin", None), "module", "")
    return origin, algorithm.paths, str(Path.cwd()), sys.prefix, os.environ.get("PYTHONPATH")


def _guests(job: Job, size: int) -> int:
    """Bytes for the processes of users' adapters, which all stay alive, each with its weights and a mixture."""
    processes = {task.algorithm.process: task.algorithm for task in job.tasks if task.algorithm.process}
    files = [{path for path in map(Path, algorithm.paths) if os.path.isfile(path)} for algorithm in processes.values()]  # noqa: PTH113
    weights = sum(path.stat().st_size for own in files for path in own)
    return weights + sum(max(algorithm.resident, _PROCESS_BYTES // 4) + 8 * size for algorithm in processes.values())
