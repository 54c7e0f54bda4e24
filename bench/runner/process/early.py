"""A worker that a command starts before its own imports, so that the two load side by side."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from bench.runner.executors import resources
from bench.runner.process.worker import Worker

_THREADS = 1  # the default, since the settings have not been read yet
_waiting: list[Worker] = []


@contextmanager
def started() -> Iterator[None]:
    """It is closed at the end if nothing took it. With one core there is nothing to gain."""
    if resources.cores() > 1:
        _waiting.append(Worker(_THREADS))
        _waiting[0].post(_load)
    try:
        yield
    finally:
        while _waiting:
            _waiting.pop().close()


def worker(threads: int) -> Worker:
    """The early one, if there is one and it suits. Otherwise a new one."""
    if _waiting and threads != _THREADS:
        _waiting.pop().close()
    return _waiting.pop() if _waiting else Worker(threads)


def _load() -> None:
    for module in ("bench.runner.steps", "numba"):
        import_module(module)
