"""Jobs on a Dask cluster. A Dask worker reads the audio itself, and sends back only scores.

`Cluster` is the client's side. `_perform` is a Dask worker's, which runs the job in child processes, and cancels them
and budgets their memory itself.
"""

import logging
import math
import pickle
import threading
import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bench.core.console import Console
from bench.core.errors import BenchError, CannotWrite, explain
from bench.runner import cache
from bench.runner.executors import Executor
from bench.runner.experiment import Experiment
from bench.runner.job import Cell, Job, Scored, work
from bench.runner.plan import harness
from bench.runner.worker import Stopped, Worker

_CONNECT_SECONDS = 15
_POLL_SECONDS = 1  # between looks at which workers there are

Limits = dict[str, float]  # each Dask worker's memory limit, by its address


class _Sent(NamedTuple):
    job: Job
    workers: frozenset[str]  # the only ones that may take it; empty for any


class Cluster(Executor):
    """The executor for the Dask scheduler that `--scheduler` names. It connects only when it needs the workers."""

    def __init__(self, experiment: Experiment, console: Console) -> None:
        super().__init__(experiment, console)
        self._run, self._stack = uuid.uuid4().hex, ExitStack()
        self._client: Any = None
        self._had_workers: bool | None = None  # at the last look

    def execute(self, jobs: Sequence[Job], *, alone: bool = False) -> Generator[Cell, None, None]:
        self.host.rest()
        if not jobs:
            return
        limits = self._limits()
        futures, looked = dict(self._submit(job, limits, alone=alone) for job in jobs), time.monotonic()
        while futures:
            done = [future for future in futures if future.done()]
            for future in sorted(done, key=lambda future: future.status != "finished"):
                yield from self._cells(future, futures.pop(future).job)
            if not done:
                time.sleep(0.05)
                if time.monotonic() - looked > _POLL_SECONDS:
                    self._place_again(futures)
                    looked = time.monotonic()

    def execute_alone(self, job: Job) -> list[Cell]:
        return list(self.execute([job], alone=True))

    def environments(self) -> list[cache.Hashes]:
        with self._scheduler():
            if found := self._client.run(cache.hashed_variables, on_error="ignore"):
                return list(found.values())
            asked = self._client.submit(
                cache.hashed_variables, pure=False
            )  # a cluster may start workers only for a task
            while not self._limits() or not asked.done():
                time.sleep(_POLL_SECONDS)
            return [asked.result() if asked.status == "finished" else {}]  # a job will show what is wrong

    def unload_model(self) -> None:
        """Change the run id sent with jobs, so that Dask workers do not reuse the previous model's processes."""
        self._run = f"{self._run.partition(' ')[0]} {uuid.uuid4().hex}"
        super().unload_model()

    def close(self) -> None:
        self._stack.close()
        super().close()

    def _limits(self) -> Limits:
        """Return the workers' memory limits. Tell the user whenever the run starts to wait for a worker."""
        with self._scheduler():
            workers = self._client.sync(self._client.scheduler.identity)["workers"]
        if not workers and self._had_workers is None:
            self.console.say("The scheduler has no workers yet; waiting for one.")
        elif not workers and self._had_workers:
            self.console.say("The last Dask worker has gone; waiting for another. Ctrl-C keeps the finished cells.")
        self._had_workers = bool(workers)
        return {address: worker["memory_limit"] or math.inf for address, worker in workers.items()}

    def _submit(self, job: Job, limits: Limits, *, alone: bool = False) -> tuple[Any, _Sent]:
        """Submit a job to run on any Dask worker with enough memory. If none has enough, use one with the most."""
        largest = max(limits.values(), default=math.inf)
        if job.memory > largest:
            self.console.warn(
                f"some tracks may need more than the workers' {largest / 1e9:.1f} GB; each runs alone on one"
            )
        roomy = frozenset(address for address, limit in limits.items() if limit >= min(job.memory, largest))
        if alone and limits:
            roomy = frozenset([max(sorted(limits), key=limits.__getitem__)])
        sent = _Sent(job, roomy if len(roomy) < len(limits) else frozenset())
        # As bytes, so that Dask neither looks inside a job nor takes a track's name for one of its keys.
        arguments = pickle.dumps(job), self._run, harness()
        options = {"pure": False, "priority": job.priority, "workers": sorted(sent.workers) or None}
        with self._scheduler():
            return self._client.submit(_perform, *arguments, **options), sent

    def _place_again(self, futures: dict[Any, _Sent]) -> None:
        """Resubmit each job that may run only on certain Dask workers, if all of those workers have gone."""
        limits = self._limits()
        for future, sent in list(futures.items()):
            if sent.workers and sent.workers.isdisjoint(limits) and not future.done():
                del futures[future]
                futures.update([self._submit(sent.job, limits)])
                future.release()

    def _cells(self, future: Any, job: Job) -> list[Cell]:
        """Return a finished job's results, and put them in this machine's cache, which the workers may not share."""
        try:
            cells: list[Cell] = future.result(timeout=_CONNECT_SECONDS)
        except BenchError:
            raise
        except (Exception, CancelledError) as error:
            if self._client.status != "running" or future.status != "error":
                raise self._lost() from None
            reason = f"the cluster could not finish this track: {explain(error)}"
            return [cell for task in job.tasks for cell in job.failed(task, reason)]
        for cell in cells:
            if isinstance(cell, Scored):
                cell.store()
        return cells

    @contextmanager
    def _scheduler(self) -> Iterator[None]:
        self._client = self._client or self._stack.enter_context(_connected(str(self.experiment.scheduler)))
        try:
            if self._client.status != "running":
                raise self._lost()
            yield
        except (OSError, CancelledError):
            raise self._lost() from None

    def _lost(self) -> BenchError:
        address = self.experiment.scheduler
        return BenchError(f"lost the scheduler at {address}. Finished cells are kept: the same command carries on.")


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Yield a Dask client, and close it afterwards, which cancels its tasks. Dask's own noisy log is silenced."""
    try:
        import distributed
    except ImportError:
        raise BenchError('--scheduler needs Dask. In a clone of sepbench, run: pip install -e ".[dask]"') from None
    logs = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client", "tornado"))}
    try:
        for log in logs:
            log.setLevel(logging.CRITICAL + 1)
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BenchError(f"no Dask scheduler answers at {address} ({explain(error)})") from None
        try:
            yield client
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=3)
    finally:
        for log, level in logs.items():
            log.setLevel(level)


_IDLE_SECONDS = 10  # for which a run's processes, and so its models, wait for its next track


@dataclass
class _ProcessPool:
    """The worker processes that one Dask worker's tasks share, within its memory limit."""

    held: dict[Worker, int] = field(default_factory=dict)  # the bytes that each process may need
    idle: dict[Worker, tuple[str, threading.Timer]] = field(default_factory=dict)  # with the run that last used it
    changed: threading.Condition = field(default_factory=threading.Condition)

    @contextmanager
    def worker(self, run: str, job: Job, limit: float, cancelled: threading.Event) -> Iterator[Worker]:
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
            self.held[worker := reused or Worker(job.experiment.threads, home)] = job.memory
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


def _perform(pickled: bytes, run: str, clients_harness: str) -> list[Cell]:
    """Run a pickled job on this Dask worker, and return its cells."""
    import distributed

    if clients_harness != harness():
        raise BenchError("a Dask worker has other versions of sepbench, Python or its libraries. Use one environment.")
    job: Job = pickle.loads(pickled)
    cells, tasks, present = list[Cell](), [], cache.Present(lambda: [cache.hashed_variables()])
    for task in job.tasks:
        # Whether an earlier run's cells of a user's model still hold is the client's to say.
        cached = [] if job.experiment.force or job.audio else job.cached(task, present)
        current = [cell for cell in cached if cell.generation == task.generation]
        cells += current
        if not current or len(current) < len(task.suites):
            tasks.append(task.without(current))
    if not tasks:
        return cells
    host, workers = distributed.get_worker(), list[Worker]()
    limit = host.memory_manager.memory_limit or float("inf")
    try:
        with _watching(host, workers) as cancelled, _pool.worker(run, job, limit, cancelled) as worker:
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
