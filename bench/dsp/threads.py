"""Work shared among idle cores, with results that do not depend on their number; and BLAS held to one thread.

Our matrices are small, so more BLAS threads gain nothing. Beside busy data loaders they spend their time waiting for
each other, which made scores many times slower.
"""

import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from importlib import import_module
from typing import Any, TypeVar

_T = TypeVar("_T")
_R = TypeVar("_R")

_STRETCH = 32  # blocks

Limits = list[tuple[Any, int]]  # threadpoolctl's controllers of libraries, each with a number of threads
_Call = tuple[int, object]  # its thread, and a token that tells it from that thread's other calls


class _Idle:
    """A count of idle cores. Nobody waits for one, so the count may briefly be negative."""

    def __init__(self, cores: int) -> None:
        self._cores, self._lock = cores, threading.Lock()
        self.is_interrupted = False  # by Ctrl-C, which reaches only the main thread

    def add(self, cores: int) -> None:
        with self._lock:
            self._cores += cores

    def take(self) -> bool:
        with self._lock:
            self._cores -= (is_free := self._cores > 0)
        return is_free


_idle: ContextVar[_Idle | None] = ContextVar("idle", default=None)
_charged = ContextVar("charged", default=0.0)
_is_shared = ContextVar("is_shared", default=False)  # threads wait for each other, so only their own time counts


def clock() -> float:
    """Return a time in seconds, as if all had run on one core and no kernel had to be compiled or loaded."""
    return (time.thread_time() if _is_shared.get() else time.perf_counter()) + _charged.get()


def charge(seconds: float) -> None:
    _charged.set(_charged.get() + seconds)


def timed(function: Callable[..., _R], *arguments: Any) -> tuple[_R, float]:
    start = clock()
    return function(*arguments), clock() - start


def imported(name: str) -> Any:
    """Import a slow module that few algorithms need, off the clock."""
    module, seconds = timed(import_module, name)
    charge(-seconds)
    return module


@contextmanager
def using(cores: int) -> Iterator[None]:
    """Let the calls of `each` inside the `with` block share this many cores, however they are nested."""
    token = _idle.set(_Idle(cores - 1) if cores > 1 else None)
    try:
        yield
    finally:
        _idle.reset(token)


def each(function: Callable[[_T], _R], items: Iterable[_T]) -> list[_R]:
    """Return the function's result for every item. Whenever a core is idle, one more thread joins in."""
    waiting = deque(enumerate(items))
    if (idle := _idle.get()) is None or len(waiting) < 2:
        return [function(item) for _, item in waiting]
    start, context = clock(), copy_context()
    context.run(_is_shared.set, True)
    results: dict[int, tuple[_R, float]] = {}
    errors: list[BaseException] = []
    helpers: list[threading.Thread] = []

    def recruit() -> None:
        try:
            (helper := threading.Thread(target=work)).start()
            helpers.append(helper)
        except RuntimeError:  # the system allows no more threads
            idle.add(1)

    def work() -> None:
        with suppress(IndexError):  # none is left
            while not errors:
                index, item = waiting.popleft()
                try:
                    if idle.is_interrupted:
                        raise KeyboardInterrupt
                    if waiting and idle.take():
                        recruit()
                    results[index] = context.copy().run(timed, function, item)
                except BaseException as error:
                    errors.append(error)
                    idle.is_interrupted |= isinstance(error, KeyboardInterrupt)
        idle.add(1)

    try:
        work()
        for helper in helpers:  # a helper lists those that it starts before it ends
            helper.join()
    except KeyboardInterrupt:
        idle.is_interrupted = True
        raise
    idle.add(-1)
    if errors:
        raise errors[0]
    charge(sum(seconds for _, seconds in results.values()) - (clock() - start))
    return [results[index][0] for index in range(len(results))]


def wait_for(event: threading.Event) -> None:
    """Wait for another thread, and lend it this core meanwhile."""
    (idle := _idle.get() or _Idle(0)).add(1)
    event.wait()
    idle.add(-1)


def in_stretches(function: Callable[[int], object], starts: range) -> None:
    """Call `function` on small blocks of an array, giving each thread a run of neighbouring ones.

    Threads that first write to the same large page would each have the system clear a page for it.
    """
    each(lambda at: list(map(function, starts[at : at + _STRETCH])), range(0, len(starts), _STRETCH))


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
