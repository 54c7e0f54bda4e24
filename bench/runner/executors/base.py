"""This module defines what a run needs from an executor."""

from collections.abc import Generator, Sequence
from typing import Self

from bench.runner.cache import environment
from bench.runner.process.worker import Worker
from bench.runner.records import Cell, Job


class Executor:
    """An Executor runs the jobs of one run: in this process, in worker processes or on a cluster.

    `host` is a worker on this machine, where algorithms are imported to learn their parameters.
    """

    host: Worker

    def execute(self, jobs: Sequence[Job]) -> Generator[Cell, None, None]:
        """Run the jobs, and yield their results as they finish. A user's model stays loaded for the next call."""
        raise NotImplementedError

    def execute_alone(self, job: Job) -> list[Cell]:
        """Run one job. Calls in a row use the same worker, and so the same process of a user's model."""
        return list(self.execute([job]))

    def environments(self) -> list[environment.Hashes]:
        """Return the environment variables of the workers, hashed."""
        return [environment.hashed(self.host.variables)]

    def end_turn(self) -> None:
        """Unload the user's model that the jobs so far have used, so that later jobs start a new process."""
        self.host.dismiss_guests()

    def close(self) -> None:
        self.host.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
