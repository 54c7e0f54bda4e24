"""Spare cores for the blocks. Work is split so that a result does not depend on how many there are."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_cores = ContextVar("cores", default=1)


@contextmanager
def using(cores: int) -> Iterator[None]:
    token = _cores.set(cores)
    try:
        yield
    finally:
        _cores.reset(token)


def each(function: Callable[[T], object], items: Sequence[T]) -> None:
    """Call it on every item, on as many cores as are in use."""
    if (cores := min(_cores.get(), len(items))) < 2:
        for item in items:
            function(item)
        return
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(function, items))
