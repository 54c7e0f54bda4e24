"""Jobs on a Dask cluster. A Dask worker reads the audio itself and sends back only scores."""

import pickle
from collections.abc import Generator, Sequence
from dataclasses import replace

from bench.errors import BenchError, CannotWrite, explain
from bench.runner import cache
from bench.runner.job import Cell, Job, work
from bench.runner.worker import Worker
from bench.system.console import Console

_CONNECT_SECONDS = 15


def execute(
    jobs: Sequence[Job], address: str, threads: int, force: bool, console: Console
) -> Generator[Cell, None, None]:
    try:
        import distributed
    except ImportError:
        raise BenchError('--scheduler needs Dask. In a clone of sepbench, run: pip install -e ".[dask]"') from None
    if not jobs:
        return
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BenchError(f"no Dask scheduler answers at {address} ({explain(error)})") from None
    with client:
        if not client.nthreads():
            console.say(f"{address} has no workers yet; waiting for one.")
        # As bytes, so that Dask neither looks inside a job nor takes a track's name for one of its keys.
        futures = {
            client.submit(
                _work, pickle.dumps(job), threads, force, cache.harness(), pure=False, priority=job.memory
            ): job
            for job in jobs
        }
        for future in distributed.as_completed(list(futures), loop=client.loop):
            job = futures.pop(future)
            try:
                cells: list[Cell] = future.result()
            except BenchError:
                raise
            except Exception as error:
                if client.status != "running" or future.cancelled():
                    raise BenchError(f"lost the scheduler at {address}. Finished cells are kept.") from None
                reason = f"the cluster could not finish this track: {explain(error)}"
                cells = [cell for task in job.tasks for cell in job.without_scores(task, "failed", reason)]
            for cell in cells:
                if cell.key:
                    cache.put(cell.key, cell.result)
                yield cell


def _work(pickled: bytes, threads: int, force: bool, harness: str) -> list[Cell]:
    """On a Dask worker. Cells go to its cache as they finish, so a shared cache survives its death."""
    if harness != cache.harness():
        raise BenchError("a Dask worker has other versions of sepbench, Python or its libraries. Use one environment.")
    job: Job = pickle.loads(pickled)
    cells, tasks = [], []
    for task in job.tasks:
        found = [] if force or job.audio else job.cached(task)
        cells += found
        if len(found) < len(task.suites) or job.audio:
            tasks.append(task.without(found))
    try:
        with Worker(threads) as worker:
            return [*cells, *work(replace(job, tasks=tasks), worker)] if tasks else cells
    except OSError as error:
        raise CannotWrite(f"on a Dask worker: {explain(error)}") from None
