"""Running a job in child processes of a Dask worker. It cancels them and budgets their memory itself."""

import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from bench.core.errors import BenchError, CannotWrite, explain
from bench.runner.cache import depends, keys
from bench.runner.job import work
from bench.runner.process.worker import Stopped, Worker
from bench.runner.records import Cell, Job

_IDLE_SECONDS = 10  # for which a run's processes, and so its models, wait for its next track


@dataclass
class _ProcessPool:
    """The worker processes that one Dask worker's tasks share, within its memory limit."""

    held: dict[Worker, int] = field(default_factory=dict)  # the bytes that each process may need
    idle: dict[Worker, tuple[str, threading.Timer]] = field(default_factory=dict)  # with the run that last used it
    changed: threading.Condition = field(default_factory=threading.Condition)

    @contextmanager
    def worker(self, run: str, threads: int, job: Job, limit: float, cancelled: threading.Event) -> Iterator[Worker]:
        """Wait until the job fits beside the running jobs in `limit` bytes, and then yield a process to run it in.

        An idle process is reused if it was last used with the same `run` id. A job that is too large runs alone.
        """
        with self.changed:
            for process, (owner, _) in list(self.idle.items()):
                if owner != run and owner.split()[0] == run.split()[0]:  # an earlier pass's model
                    self._retire(process)
            while True:
                if cancelled.is_set():
                    raise Stopped
                reused = next((process for process, (owner, _) in self.idle.items() if owner == run), None)
                others = [process for process in self.held if process is not reused]
                if not others or sum(self.held[process] for process in others) + job.memory <= limit:
                    break
                if resting := [process for process in others if process in self.idle]:
                    self._retire(resting[0])
                else:
                    self.changed.wait(0.2)
            if reused:
                self.idle.pop(reused)[1].cancel()
            home = job.home if job.home and job.home.is_dir() else None
            self.held[worker := reused or Worker(threads, home)] = job.memory
        try:
            yield worker
        finally:
            with self.changed:
                timer = threading.Timer(0 if cancelled.is_set() else _IDLE_SECONDS, self._retire, [worker])
                timer.daemon = True
                self.idle[worker] = run, timer
                timer.start()
                self.changed.notify_all()

    def _retire(self, worker: Worker) -> None:
        with self.changed:
            if self.idle.pop(worker, None):
                del self.held[worker]
                worker.close()


_pool = _ProcessPool()


def perform(pickled: bytes, run: str, threads: int, force: bool, harness: str) -> list[Cell]:
    """Run a pickled job on this Dask worker, and return its results. `harness` is the client's code digest."""
    import distributed

    if harness != keys.harness():
        raise BenchError("a Dask worker has other versions of sepbench, Python or its libraries. Use one environment.")
    job: Job = pickle.loads(pickled)
    cells, tasks, present = [], [], depends.Present(lambda: [depends.hashed()])
    for task in job.tasks:
        # Whether an earlier run's cells of a user's model still hold is the client's to say.
        cached = [] if force or job.audio else job.cached(task, present)
        current = [cell for cell in cached if cell.result["generation"] == task.generation]
        cells += current
        if not current or len(current) < len(task.suites):
            tasks.append(task.without(current))
    if not tasks:
        return cells
    host, workers = distributed.get_worker(), list[Worker]()
    limit = host.memory_manager.memory_limit or float("inf")
    try:
        with _watching(host, workers) as cancelled, _pool.worker(run, threads, job, limit, cancelled) as worker:
            workers.append(worker)
            return [*cells, *work(replace(job, tasks=tasks), worker)]
    except OSError as error:
        raise CannotWrite(f"on a Dask worker: {explain(error)}") from None
    except Stopped:
        raise BenchError("the task was cancelled") from None


@contextmanager
def _watching(host: Any, workers: list[Worker]) -> Iterator[threading.Event]:
    """Yield an event that is set as soon as no client wants this Dask task. The `workers` are then closed."""
    key, cancelled, ended = host.get_current_task(), threading.Event(), threading.Event()

    def watch() -> None:
        while not ended.is_set():
            with suppress(KeyError):
                if host.status.name.startswith("clos") or host.state.tasks[key].state == "cancelled":
                    cancelled.set()
            if cancelled.is_set():
                for worker in workers:
                    worker.close()
            time.sleep(0.1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield cancelled
    finally:
        ended.set()
