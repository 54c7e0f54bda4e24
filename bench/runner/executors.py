"""Where jobs run: in the caller's process, or in worker processes within a budget of memory. See also `cluster`."""

import math
import queue
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any, Self, TypeVar

from bench.core import machine
from bench.core.console import Console
from bench.dsp.compiled import say_if_compiling
from bench.dsp.threads import one_blas_thread
from bench.runner.cache import depends
from bench.runner.job import work
from bench.runner.process.worker import Failure, Stopped, Worker
from bench.runner.records import Cell, Job

R = TypeVar("R")

_T = TypeVar("_T")

_MEMORY_SHARE = 0.8  # of what is free, which the jobs' guesses may add up to


class Executor:
    """What runs the jobs of one run: this process, worker processes or a cluster.

    `host` is a worker on this machine, where algorithms are imported to learn their parameters.
    """

    host: Worker

    def execute(self, jobs: Sequence[Job]) -> Generator[Cell, None, None]:
        """Run the jobs, and yield their results as they finish. A user's model stays loaded for the next call."""
        raise NotImplementedError

    def execute_alone(self, job: Job) -> list[Cell]:
        """Run one job. Calls in a row use the same worker, and so the same process of a user's model."""
        return list(self.execute([job]))

    def environments(self) -> list[depends.Hashes]:
        """Return the environment variables of the workers, hashed."""
        return [depends.hashed(self.host.variables)]

    def end_turn(self) -> None:
        """Unload the user's model that the jobs so far have used, so that later jobs start a new process."""
        self.host.dismiss_guests()

    def close(self) -> None:
        self.host.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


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


class Inline(Executor):
    def __init__(self, threads: int = 1) -> None:
        self.host = ThisProcess(threads)

    def execute(self, jobs: Sequence[Job]) -> Generator[Cell, None, None]:
        for job in sorted(jobs, key=lambda job: -job.priority):
            yield from work(job, self.host)


class Local(Executor):
    """An executor for `jobs` tracks at once or, if that is None, for as many as the cores and memory allow."""

    def __init__(self, jobs: int | None, threads: int, console: Console) -> None:
        self.jobs, self.threads, self.console = jobs, threads, console
        self.host = Worker(threads)
        self.workers = [self.host]
        self.meanwhile: Callable[[], None] | None = None  # work for this process while it waits

    def execute(self, jobs: Sequence[Job]) -> Generator[Cell, None, None]:
        if not jobs:
            return
        cores = machine.cores()
        count = min(self.jobs or max(cores // self.threads, 1), len(jobs))
        count = machine.jobs_within_file_limit(count)
        self.workers += [Worker(self.threads, None, self.host.variables) for _ in range(count - len(self.workers))]
        if not self.jobs:  # with fewer tracks than cores, the blocks take the idle ones
            jobs = [replace(job, cores=max(cores // (count * self.threads), 1)) for job in jobs]
        if any(task.algorithm.is_builtin for job in jobs for task in job.tasks):
            say_if_compiling(self.console.note)
        memory = math.inf if self.jobs or count < 2 else _MEMORY_SHARE * machine.memory()
        yield from execute(jobs, self.workers[:count], memory, self.meanwhile if cores > 1 else None)

    def end_turn(self) -> None:
        for worker in self.workers:
            worker.dismiss_guests()

    def close(self) -> None:
        for worker in self.workers:
            worker.close()


def execute(
    jobs: Sequence[Job], workers: Sequence[Worker], memory: float, started: Callable[[], None] | None = None
) -> Generator[Cell, None, None]:
    """Run the jobs, and yield results as they finish. A job waits until it fits beside the others in `memory` bytes.

    `started` is a callback. It is called once, in the caller's thread, after the last job has started.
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
                worker.dismiss_guests()  # a worker's model is counted only while the worker has a job
            changed.notify_all()
            changed.wait_for(fits)
            if not waiting:
                return None
            running[worker] = waiting[0].memory
            if started and len(waiting) == 1:
                results.put(started)
            return waiting.popleft()

    def serve(worker: Worker) -> None:
        try:
            while job := take(worker):
                for cell in work(job, worker):
                    results.put(cell)
            if not worker.has_guest:  # a model stays for the rest of its pass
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


def _next(results: "queue.Queue[_T]") -> _T:
    """Return the queue's next item. Wait in short steps, because on Windows Ctrl-C cannot interrupt an endless wait."""
    while True:
        with suppress(queue.Empty):
            return results.get(timeout=0.2)
