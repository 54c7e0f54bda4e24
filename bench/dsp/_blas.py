"""Holds BLAS to one thread while we score in the caller's process.

Our matrices are small, so more threads gain nothing. Beside busy data loaders they spend their time waiting for each
other, which made scores many times slower.
"""

import functools
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

Limits = list[tuple[Any, int]]  # threadpoolctl's controllers of libraries, each with a number of threads


class _ProcessWideLimit:
    """Most libraries have one setting for all threads. So the first call lowers it, and the last restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._before: Limits = []

    def start(self, libraries: Sequence[Any]) -> None:
        with self._lock:
            self._calls += 1
            if self._calls == 1:
                self._before = _lower(libraries)

    def end(self) -> None:
        with self._lock:
            self._calls -= 1
            if self._calls == 0:
                _set(self._before)


_process_wide = _ProcessWideLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit NumPy's and SciPy's BLAS, and then restore the caller's settings. Calls may nest, or overlap in threads."""
    per_thread, shared = _libraries()
    before = _lower(per_thread)
    _process_wide.start(shared)
    try:
        yield
    finally:
        _process_wide.end()
        _set(before)


@functools.cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Return the libraries in which each thread has a setting of its own, and then the others."""
    import_module("scipy.linalg")  # SciPy has its own copy of BLAS, which would otherwise be loaded in mid-call
    from threadpoolctl import ThreadpoolController

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    per_thread = [
        each
        for each in found
        if each.internal_api == "mkl" or (each.internal_api == "openblas" and each.threading_layer == "openmp")
    ]
    return per_thread, [each for each in found if each not in per_thread]


def _lower(libraries: Sequence[Any]) -> Limits:
    """Give each library one thread, and return the settings that this changed."""
    before = [(each, threads) for each in libraries if (threads := each.get_num_threads() or 1) > 1]
    _set([(each, 1) for each, _ in before])
    return before


def _set(limits: Limits) -> None:
    for library, threads in limits:
        library.set_num_threads(threads)
        if library.internal_api == "openblas":  # threadpoolctl would ignore every other thread from now on
            library.clear_controlling_thread()
