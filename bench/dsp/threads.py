"""This module runs blocks of work in threads. The results do not depend on the number of threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
_R = TypeVar("_R")

_cores = ContextVar("cores", default=1)


@contextmanager
def using(cores: int) -> Iterator[None]:
    token = _cores.set(cores)
    try:
        yield
    finally:
        _cores.reset(token)


def each(function: Callable[[T], object], items: Sequence[T]) -> None:
    """Call `function` on every item, in as many threads as an enclosing `using(...)` allows, or else in one."""
    _mapped(function, items, _cores.get())


def _mapped(function: Callable[[T], _R], items: Sequence[T], threads: int) -> list[_R]:
    if min(threads, len(items)) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
