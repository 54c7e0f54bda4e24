"""A job on a Dask worker. Dask neither stops a running task nor counts its child processes, so this does."""

import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from bench.errors import BenchError, CannotWrite, explain
from bench.runner.cache import keys
from bench.runner.job import work
from bench.runner.process.worker import Stopped, Worker
from bench.runner.records import Cell, Job

_IDLE_SECONDS = 10  # for which a run's processes, and so its models, wait for its next track


@dataclass
class _Room:
    """What this Dask worker's tasks share: the bytes that each process may need, and the processes between tracks."""

    held: dict[Worker, int] = field(default_factory=dict)
    idle: dict[Worker, tuple[str, threading.Timer]] = field(default_factory=dict)
    changed: threading.Condition = field(default_factory=threading.Condition)

    @contextmanager
    def worker(self, run: str, threads: int, job: Job, limit: float, gone: threading.Event) -> Iterator[Worker]:
        """One of this run's idle processes or a new one, once its memory fits. Alone, a job always runs.

        `run` is the run's name and then, after a space, its turn's.
        """
        with self.changed:
            for each, (owner, _) in list(self.idle.items()):
                if owner != run and owner.split()[0] == run.split()[0]:  # an earlier turn's model
                    self._retire(each)
            while True:
                if gone.is_set():
                    raise Stopped
                own = next((each for each, (owner, _) in self.idle.items() if owner == run), None)
                others = [each for each in self.held if each is not own]
                if not others or sum(self.held[each] for each in others) + job.memory <= limit:
                    break
                if resting := [each for each in others if each in self.idle]:
                    self._retire(resting[0])
                else:
                    self.changed.wait(0.2)
            if own:
                self.idle.pop(own)[1].cancel()
            home = job.home if job.home and job.home.is_dir() else None
            self.held[worker := own or Worker(threads, home)] = job.memory
        try:
            yield worker
        finally:
            with self.changed:
                self.idle[worker] = run, threading.Timer(0 if gone.is_set() else _IDLE_SECONDS, self._retire, [worker])
                self.idle[worker][1].daemon = True
                self.idle[worker][1].start()
                self.changed.notify_all()

    def _retire(self, worker: Worker) -> None:
        with self.changed:
            if self.idle.pop(worker, None):
                del self.held[worker]
                worker.close()


_room = _Room()


def perform(pickled: bytes, run: str, threads: int, force: bool, harness: str) -> list[Cell]:
    """Cells go to the worker's cache as they finish, so a shared cache survives its death."""
    import distributed

    if harness != keys.harness():
        raise BenchError("a Dask worker has other versions of sepbench, Python or its libraries. Use one environment.")
    job: Job = pickle.loads(pickled)
    cells, tasks = [], []
    for task in job.tasks:
        # Whether an earlier run's cells of a user's model still hold is the client's to say.
        cached = [] if force or job.audio else job.cached(task)
        found = [cell for cell in cached if cell.result["generation"] == task.generation]
        cells += found
        if not found or len(found) < len(task.suites):
            tasks.append(task.without(found))
    if not tasks:
        return cells
    host, workers = distributed.get_worker(), list[Worker]()
    limit = host.memory_manager.memory_limit or float("inf")
    try:
        with _watching(host, workers) as gone, _room.worker(run, threads, job, limit, gone) as worker:
            workers.append(worker)
            return [*cells, *work(replace(job, tasks=tasks), worker)]
    except OSError as error:
        raise CannotWrite(f"on a Dask worker: {explain(error)}") from None
    except Stopped:
        raise BenchError("the task was cancelled") from None


@contextmanager
def _watching(host: Any, workers: list[Worker]) -> Iterator[threading.Event]:
    """Close the workers, and set the event, as soon as no client wants this task."""
    key, gone, ended = host.get_current_task(), threading.Event(), threading.Event()

    def watch() -> None:
        while not ended.is_set():
            with suppress(KeyError):
                if host.status.name.startswith("clos") or host.state.tasks[key].state == "cancelled":
                    gone.set()
            if gone.is_set():
                for worker in workers:
                    worker.close()
            time.sleep(0.1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield gone
    finally:
        ended.set()
