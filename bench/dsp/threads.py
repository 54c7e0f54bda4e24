"""Blocks of work in threads, with results that do not depend on their number; and BLAS held to one thread.

Our matrices are small, so more threads gain nothing. Beside busy data loaders they spend their time waiting for each
other, which made scores many times slower.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any, TypeVar

T = TypeVar("T")
_R = TypeVar("_R")

_cores = ContextVar("cores", default=1)

Limits = list[tuple[Any, int]]  # threadpoolctl's controllers of libraries, each with a number of threads
_Call = tuple[int, object]  # its thread, and a token that tells it from that thread's other calls


@contextmanager
def using(cores: int) -> Iterator[None]:
    token = _cores.set(cores)
    try:
        yield
    finally:
        _cores.reset(token)


def each(function: Callable[[T], object], items: Sequence[T]) -> None:
    """Call `function` on every item, in as many threads as an enclosing `using(...)` allows, or else in one."""
    mapped(function, items, _cores.get())


def mapped(function: Callable[[T], _R], items: Sequence[T], threads: int) -> list[_R]:
    if min(threads, len(items)) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


class _ProcessWideLimit:
    """BLAS to one thread until all callers are done. It is for BLAS with a process-wide setting."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls: set[_Call] = set()
        self._before: Limits = []

    def start(self, call: _Call, libraries: Sequence[Any]) -> None:
        with self._lock:
            self._calls.add(call)
            if len(self._calls) == 1:
                self._before = _lower(libraries)

    def end(self, call: _Call) -> None:
        with self._lock:
            self._calls.remove(call)
            if not self._calls:
                _set(self._before)

    def forget_other_threads(self) -> None:
        """In a forked child, forget other threads' BLAS limits. Those threads are gone, and would never lift them."""
        self._lock = threading.Lock()
        had_calls, self._calls = bool(self._calls), {call for call in self._calls if call[0] == threading.get_ident()}
        if had_calls and not self._calls:
            _set(self._before)


_process_wide = _ProcessWideLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process_wide.forget_other_threads)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit NumPy's and SciPy's BLAS to one thread inside the `with` block. Blocks may nest, or overlap in threads."""
    per_thread, shared = _libraries()
    before = _lower(per_thread)
    _process_wide.start(call := (threading.get_ident(), object()), shared)
    try:
        yield
    finally:
        _process_wide.end(call)
        _set(before)


@functools.cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Return two lists of loaded BLAS libraries: those whose thread limit is set per thread, and all the others."""
    import_module("scipy.linalg")  # SciPy has its own copy of BLAS, which would otherwise be loaded in mid-call
    from threadpoolctl import ThreadpoolController

    loaded = ThreadpoolController().select(user_api="blas").lib_controllers
    per_thread = [
        lib
        for lib in loaded
        if lib.internal_api == "mkl" or (lib.internal_api == "openblas" and lib.threading_layer == "openmp")
    ]
    return per_thread, [lib for lib in loaded if lib not in per_thread]


def _lower(libraries: Sequence[Any]) -> Limits:
    """Limit each BLAS library to one thread. Return those that had more, each with its former number of threads."""
    before = [(library, threads) for library in libraries if (threads := library.get_num_threads() or 1) > 1]
    _set([(library, 1) for library, _ in before])
    return before


def _set(limits: Limits) -> None:
    for library, threads in limits:
        library.set_num_threads(threads)
        if library.internal_api == "openblas":  # threadpoolctl would ignore every other thread from now on
            library.clear_controlling_thread()
