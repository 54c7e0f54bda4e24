"""Where jobs run: in the caller's process, or in worker processes within a budget of memory. See also `cluster`."""

import math
import queue
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import nullcontext, suppress
from typing import Any, TypeVar

from bench.core import machine
from bench.core.console import Console
from bench.dsp.compiled import say_if_compiling
from bench.dsp.threads import one_blas_thread
from bench.runner import cache
from bench.runner.experiment import Experiment
from bench.runner.job import Cell, Job, work
from bench.runner.worker import Failure, Stopped, Worker

R = TypeVar("R")


_MEMORY_SHARE = 0.8  # of what is free, which the jobs' guesses may add up to


class ThisProcess(Worker):
    """A worker that runs its calls in the current process. A user's model still gets a process of its own."""

    isolated = False

    @property
    def running(self) -> bool:
        return True

    def call(self, function: Callable[..., R], *arguments: Any, timeout: float | None = None) -> R:
        try:
            with one_blas_thread() if self.threads == 1 else nullcontext():
                return function(*arguments)
        except (Exception, SystemExit) as error:
            raise Failure.of(error, traceback.format_exc()) from None


class Executor:
    """What runs the jobs of one run: this process, worker processes or a cluster.

    `host` is a worker on this machine, where algorithms are imported to learn their parameters.
    """

    host_type = Worker
    meanwhile: Callable[[], None] | None = None  # work for this process, if it has to wait and a core is free

    def __init__(self, experiment: Experiment, console: Console) -> None:
        self.experiment, self.console = experiment, console
        self.host = self.host_type(experiment.threads)
        self.workers = [self.host]  # on this machine

    def execute(self, jobs: Sequence[Job]) -> Generator[Cell, None, None]:
        """Run the jobs, and yield their cells as they finish. A user's model stays loaded for the next call."""
        raise NotImplementedError

    def execute_alone(self, job: Job) -> list[Cell]:
        """Run one job. Calls in a row use the same worker, and so the same process of a user's model."""
        return list(self.execute([job]))

    def environments(self) -> list[cache.Hashes]:
        """Return the environment variables of the workers, hashed."""
        return [cache.hashed_variables(self.host.variables)]

    def unload_model(self) -> None:
        """Unload the user's model that the jobs so far have used, so that later jobs start a new process."""
        for worker in self.workers:
            worker.unload_model()

    def close(self) -> None:
        for worker in self.workers:
            worker.close()


class Inline(Executor):
    host_type = ThisProcess

    def execute(self, jobs: Sequence[Job]) -> Generator[Cell, None, None]:
        for job in sorted(jobs, key=lambda job: -job.priority):
            yield from work(job, self.host)


class Local(Executor):
    """An executor for `--jobs` tracks at once, or else for as many as the cores and memory allow."""

    def execute(self, jobs: Sequence[Job]) -> Generator[Cell, None, None]:
        if not jobs:
            return
        cores, asked, threads = machine.cores(), self.experiment.jobs, self.experiment.threads
        count = machine.jobs_within_file_limit(min(asked or max(cores // threads, 1), len(jobs)))
        self.workers += [Worker(threads, None, self.host.variables) for _ in range(count - len(self.workers))]
        if any(task.algorithm.is_builtin for job in jobs for task in job.tasks):
            say_if_compiling(self.console.note)
        memory, shared = (math.inf, 1) if asked or cores < 2 else (_MEMORY_SHARE * machine.memory(), cores // threads)
        yield from execute(jobs, self.workers[:count], memory, shared, self.meanwhile if cores > 1 else None)


def execute(
    jobs: Sequence[Job],
    workers: Sequence[Worker],
    memory: float,
    cores: int = 1,
    started: Callable[[], None] | None = None,
) -> Generator[Cell, None, None]:
    """Run the jobs, and yield results as they finish. A job waits until it fits beside the others in `memory` bytes.

    The running jobs share `cores`, as far as the memory allows. `started` is called once, in the caller's thread,
    after the last job has started.
    """
    waiting = deque(sorted(jobs, key=lambda job: -job.priority))
    running: dict[Worker, int] = {}
    changed = threading.Condition()
    results: queue.Queue[Cell | BaseException | Callable[[], None] | None] = queue.Queue()

    def fits() -> bool:
        return not (waiting and running and sum(running.values()) + waiting[0].memory > memory)

    def take(worker: Worker) -> Job | None:
        with changed:
            running.pop(worker, None)
            if not fits():
                worker.unload_model()  # a worker's model is counted only while the worker has a job
            changed.notify_all()
            changed.wait_for(fits)
            if not waiting:
                return None
            running[worker] = waiting[0].memory
            if started and len(waiting) == 1:
                results.put(started)
            return waiting.popleft()

    def share(bytes_each: int) -> int:
        with changed:
            room = (memory - sum(running.values())) / len(running)
            return max(int(min(cores / len(running), 1 + room / bytes_each)), 1)

    def serve(worker: Worker) -> None:
        try:
            while job := take(worker):
                for cell in work(job, worker, share):
                    results.put(cell)
            if not worker.has_model:  # a model stays for the rest of its pass
                worker.rest()
            results.put(None)
        except Stopped:
            pass
        except BaseException as error:
            results.put(error)

    for worker in workers:
        threading.Thread(target=serve, args=(worker,), daemon=True).start()
    try:
        for _ in workers:
            while (result := _next(results)) is not None:
                if isinstance(result, BaseException):
                    raise result
                if callable(result):
                    result()
                else:
                    yield result
    finally:
        with changed:
            waiting.clear()
            changed.notify_all()


def _next(results: "queue.Queue[R]") -> R:
    """Return the queue's next item. Wait in short steps, because on Windows Ctrl-C cannot interrupt an endless wait."""
    while True:
        with suppress(queue.Empty):
            return results.get(timeout=0.2)
