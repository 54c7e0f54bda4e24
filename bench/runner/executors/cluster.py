"""Jobs on a Dask cluster. A Dask worker reads the audio itself and sends back only scores."""

import logging
import pickle
import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from bench.errors import BenchError, explain
from bench.runner import cache
from bench.runner.executors import remote
from bench.runner.job import Cell, Job
from bench.system.console import Console

_CONNECT_SECONDS = 15


def execute(
    jobs: Sequence[Job], address: str, threads: int, force: bool, console: Console
) -> Generator[Cell, None, None]:
    if not jobs:
        return
    lost = BenchError(f"lost the scheduler at {address}. Finished cells are kept: the same command carries on.")
    with _connected(address) as client:
        try:
            futures = _submit(client, jobs, threads, force, console)
        except (OSError, CancelledError):
            raise lost from None
        while futures:
            done = [future for future in futures if future.done()]
            if not done and client.status != "running":
                raise lost
            time.sleep(0 if done else 0.05)
            for future in sorted(done, key=lambda future: future.status != "finished"):
                job = futures.pop(future)
                try:
                    cells: list[Cell] = future.result(timeout=_CONNECT_SECONDS)
                except BenchError:
                    raise
                except (Exception, CancelledError) as error:
                    if client.status != "running" or future.status != "error":
                        raise lost from None
                    reason = f"the cluster could not finish this track: {explain(error)}"
                    cells = [cell for task in job.tasks for cell in job.without_scores(task, "failed", reason)]
                for cell in cells:
                    if cell.key:
                        cache.put(cell.key, cell.result)
                    yield cell


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Closing the client cancels its tasks. Dask's own log of a lost connection, with its tracebacks, is left out."""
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


def _submit(client: Any, jobs: Sequence[Job], threads: int, force: bool, console: Console) -> dict[Any, Job]:
    """A job goes to a worker whose memory limit it fits, or else to the largest."""
    workers = client.sync(client.scheduler.identity)["workers"]
    limits = {address: worker["memory_limit"] or float("inf") for address, worker in workers.items()}
    if not limits:
        console.say("The scheduler has no workers yet; waiting for one.")
    run, futures, largest = uuid.uuid4().hex, {}, max(limits.values(), default=float("inf"))
    for job in jobs:
        roomy = [address for address, limit in limits.items() if limit >= min(job.memory, largest)]
        if job.memory > largest:
            console.warn(f"some tracks may need more than the workers' {largest / 1e9:.1f} GB; each runs alone on one")
        where = {"workers": roomy, "allow_other_workers": False} if len(roomy) < len(limits) else {}
        # As bytes, so that Dask neither looks inside a job nor takes a track's name for one of its keys.
        arguments = (pickle.dumps(job), run, threads, force, cache.harness())
        futures[client.submit(remote.perform, *arguments, pure=False, priority=job.memory, **where)] = job
    return futures
