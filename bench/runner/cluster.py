"""Running jobs on a Dask cluster. A Dask worker reads the audio itself, and sends back only scores."""

import logging
import math
import pickle
import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

from bench.core.console import Console
from bench.core.errors import BenchError, explain
from bench.runner import remote
from bench.runner.cache import depends, files, keys
from bench.runner.executors import Executor
from bench.runner.process.worker import Worker
from bench.runner.records import Cell, Job

_CONNECT_SECONDS = 15
_POLL_SECONDS = 1  # between looks at which workers there are

Limits = dict[str, float]  # each Dask worker's memory limit, by its address


class _Sent(NamedTuple):
    job: Job
    workers: frozenset[str]  # the only ones that may take it; empty for any


class Cluster(Executor):
    """The executor for the Dask scheduler at `address`. It connects only when it needs the workers."""

    def __init__(self, address: str, threads: int, force: bool, console: Console) -> None:
        self.address, self.threads, self.force, self.console = address, threads, force, console
        self.host = Worker(threads)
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

    def environments(self) -> list[depends.Hashes]:
        with self._scheduler():
            if found := self._client.run(depends.hashed, on_error="ignore"):
                return list(found.values())
            asked = self._client.submit(depends.hashed, pure=False)  # a cluster may start workers only for a task
            while not self._limits() or not asked.done():
                time.sleep(_POLL_SECONDS)
            return [asked.result() if asked.status == "finished" else {}]  # a job will show what is wrong

    def end_turn(self) -> None:
        """Change the run id sent with jobs, so that Dask workers do not reuse the previous model's processes."""
        self._run = f"{self._run.partition(' ')[0]} {uuid.uuid4().hex}"
        super().end_turn()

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
        arguments = pickle.dumps(job), self._run, self.threads, self.force, keys.harness()
        options = {"pure": False, "priority": job.priority, "workers": sorted(sent.workers) or None}
        with self._scheduler():
            return self._client.submit(remote.perform, *arguments, **options), sent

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
            return [cell for task in job.tasks for cell in job.without_scores(task, "failed", reason)]
        for cell in cells:
            if cell.key:
                files.put(cell.key, cell.result)
        return cells

    @contextmanager
    def _scheduler(self) -> Iterator[None]:
        self._client = self._client or self._stack.enter_context(_connected(self.address))
        try:
            if self._client.status != "running":
                raise self._lost()
            yield
        except (OSError, CancelledError):
            raise self._lost() from None

    def _lost(self) -> BenchError:
        return BenchError(
            f"lost the scheduler at {self.address}. Finished cells are kept: the same command carries on."
        )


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
