"""Running a plan to its end: every cell once, then again those that were paired unlike their system's others."""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace

from bench.dsp.compiled import say_if_compiling
from bench.runner.assemble import Assembly
from bench.runner.executors import local, resources
from bench.runner.job import Cell, Job
from bench.runner.process.worker import Worker
from bench.store import notices
from bench.system.console import Console


@dataclass
class Rounds:
    assembly: Assembly
    console: Console
    workers: list[Worker]  # the first has imported the adapters already
    stack: ExitStack
    jobs: int | None
    threads: int
    scheduler: str | None
    meanwhile: Callable[[], None] | None = None
    said: set[tuple[str, str]] = field(default_factory=set)

    def run(self) -> None:
        plan, entries = self.assembly.plan, self.assembly.entries
        for entry in self.console.track(entries, "Checking"):
            self.keep(plan.add(entry))
        self._work(len(entries) * len(plan.algorithms) * len(plan.suites))
        # An answer to one question can raise the next, so this may take two more rounds.
        while again := self.assembly.dissenters():
            for entry, algorithms in again:
                self.keep(plan.add(entry, algorithms))
            self._work(len(self.assembly.cells))

    def _work(self, total: int) -> None:
        plan = self.assembly.plan
        jobs, plan.jobs = plan.jobs, []
        left = sum(len(task.suites) for job in jobs for task in job.tasks)
        with closing(self._execute(jobs)) as cells, self.console.progress("Scoring", total, total - left) as advance:
            for cell in cells:
                self.keep([cell])
                advance(1)

    def _execute(self, jobs: Sequence[Job]) -> Generator[Cell, None, None]:
        if self.scheduler:
            from bench.runner.executors import cluster

            self.workers[0].rest()
            return cluster.execute(jobs, self.scheduler, self.threads, self.assembly.plan.force, self.console)
        count = min(self.jobs or max(resources.cores() // self.threads, 1), len(jobs))
        self.workers += [self.stack.enter_context(Worker(self.threads)) for _ in range(count - len(self.workers))]
        if not self.jobs and jobs:  # with fewer tracks than cores, the blocks take the idle ones
            jobs = [replace(job, cores=max(resources.cores() // (count * self.threads), 1)) for job in jobs]
        if any(
            task.algorithm.adapter.timed and not task.algorithm.adapter.foreign for job in jobs for task in job.tasks
        ):
            say_if_compiling(self.console.note)
        memory = math.inf if self.jobs or count < 2 else 0.8 * resources.memory()
        return local.execute(jobs, self.workers, memory, self.meanwhile if jobs and resources.cores() > 1 else None)

    def keep(self, cells: Sequence[Cell]) -> None:
        """The first failure of each kind is told at once, in case it is worth stopping for."""
        for cell in cells:
            messages = self.assembly.add(cell)
            algorithm = "" if cell.status == "unusable" else cell.algorithm
            kind = notices.kind({"track": cell.track, "algorithm": algorithm, "reason": cell.reason}, "reason")
            if cell.status != "ok" and kind not in self.said:
                self.said.add(kind)
                self.console.warn(*messages)
