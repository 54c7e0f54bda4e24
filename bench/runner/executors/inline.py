"""This module runs jobs one by one in the caller's process: for arrays in a training loop, or to debug a suite."""

import traceback
from collections.abc import Callable, Generator, Sequence
from contextlib import nullcontext
from typing import Any, TypeVar

from bench.dsp._blas import one_blas_thread
from bench.runner.executors.base import Executor
from bench.runner.job import work
from bench.runner.process.worker import Failure, Worker
from bench.runner.records import Cell, Job

R = TypeVar("R")


class ThisProcess(Worker):
    """This worker runs its calls in the current process. A user's model still gets a process of its own."""

    isolated = False

    @property
    def running(self) -> bool:
        return True

    def call(self, function: Callable[..., R], *arguments: Any, timeout: float | None = None) -> R:
        try:
            with one_blas_thread() if self._threads == 1 else nullcontext():
                return function(*arguments)
        except (Exception, SystemExit) as error:
            raise Failure.of(error, traceback.format_exc()) from None


class Inline(Executor):
    def __init__(self, threads: int = 1) -> None:
        self.host = ThisProcess(threads)

    def execute(self, jobs: Sequence[Job]) -> Generator[Cell, None, None]:
        for job in sorted(jobs, key=lambda job: -job.priority):
            yield from work(job, self.host)
