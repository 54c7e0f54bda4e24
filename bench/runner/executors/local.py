"""Jobs on this machine: a thread for each worker process, within a budget of memory."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence

from bench.runner.job import Cell, Job, work
from bench.runner.process.worker import Stopped, Worker


def execute(
    jobs: Sequence[Job], workers: Sequence[Worker], memory: float, started: Callable[[], None] | None = None
) -> Generator[Cell, None, None]:
    """Cells in the order that they finish. A job waits while it would not fit beside the others."""
    waiting = deque(sorted(jobs, key=lambda job: -job.memory))  # longest first, so that all end together
    running: dict[Worker, int] = {}
    changed = threading.Condition()
    results: queue.Queue[Cell | BaseException | None] = queue.Queue()

    def fits() -> bool:
        return not (waiting and running and sum(running.values()) + waiting[0].memory > memory)

    def take(worker: Worker) -> Job | None:
        with changed:
            running.pop(worker, None)
            if not fits():
                worker.dismiss_guests()  # their models are counted only while it has a job
            changed.notify_all()
            changed.wait_for(fits)
            if not waiting:
                return None
            running[worker] = waiting[0].memory
            return waiting.popleft()

    def serve(worker: Worker) -> None:
        try:
            while job := take(worker):
                for cell in work(job, worker):
                    results.put(cell)
            worker.rest()
            results.put(None)
        except Stopped:
            pass
        except BaseException as error:
            results.put(error)

    for worker in workers:
        threading.Thread(target=serve, args=(worker,), daemon=True).start()
    try:
        if started:
            started()
        for _ in workers:
            while (result := results.get()) is not None:
                if isinstance(result, BaseException):
                    raise result
                yield result
    finally:
        with changed:
            waiting.clear()
            changed.notify_all()
