"""This module compiles kernels, our fast inner loops, with Numba on their first call, and caches them on disk."""

import functools
import os
import platform
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from bench.system.checksums import digest, sha256
from bench.system.console import Console
from bench.system.locations import _can_write_cache, cache_dir
from bench.system.machine import processor
from bench.system.version import __version__

P = ParamSpec("P")
R = TypeVar("R")

_LAST_NUMBA_TRIED = (0, 68)
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Numba notices an edit only to the file that defines a kernel. The code of these goes into other files' kernels.
_SHARED_SOURCES = ("lanes.py", "_vectors.py", "compiled.py")
_SHARED_CHECKSUMS = [sha256(path) for name in _SHARED_SOURCES if (path := Path(__file__).with_name(name)).is_file()]
_first_calls: list[float] = []  # seconds to take off the clock
_loading = threading.RLock()


def clock() -> float:
    """Return a time in seconds that stands still while kernels load, so that no algorithm is charged for that."""
    return time.perf_counter() - sum(_first_calls)


def charge(seconds: float) -> None:
    _first_calls.append(-seconds)


def kernel_folder() -> Path:
    """Return the folder for compiled kernels. Its name depends on the kind of machine and on `_SHARED_SOURCES`.

    Numba numbers its files, so unlike machines that share a home folder could otherwise mix them up.
    """
    base = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_dir() / "kernels")
    machine = platform.system(), platform.machine(), processor(), platform.python_version()
    return base / digest(*machine, __version__, _SHARED_CHECKSUMS)[:12]


def say_if_compiling(say: Callable[[str], None]) -> None:
    if _can_write_cache() and not any(kernel_folder().glob("*/*.nbi")):
        say("compiling kernels for this machine as they are needed. That takes some seconds, and happens once.")


@functools.cache
def _say_that_nothing_is_kept() -> None:
    setting = "NUMBA_CACHE_DIR" if os.environ.get("NUMBA_CACHE_DIR") else "BENCH_CACHE"
    Console().note(
        f"cannot write to {kernel_folder().parent}, so every new process compiles for some seconds. "
        f"To keep the compiled code, set {setting} to a folder that you can write to."
    )


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function`. Sums may be reordered, which is what lets them vectorise.

    Numba is imported on the first call, so a run served from the cache never pays for it.
    The price is that one kernel cannot call another. One that calls a reduction, such as `np.sum`, makes Numba import
    SciPy's LAPACK whenever it is loaded, so the kernels of the main job write theirs as loops.
    """

    @functools.cache
    def compiled() -> Any:
        import numba

        # The folder is read when a function is wrapped, so the caller's own setting can be put back at once.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(kernel_folder())
        try:
            return numba.njit(function, cache=True, **_OPTIONS)
        except RuntimeError:  # Numba found no folder that it can write to
            _say_that_nothing_is_kept()
            return numba.njit(function, **_OPTIONS)
        finally:
            numba.config.CACHE_DIR = theirs

    ready: set[tuple[object, ...]] = set()

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if (kinds := tuple(map(_kind, args))) not in ready:
            with _loading:
                start = time.perf_counter()
                with _jit_enabled():
                    dispatcher = compiled()
                    types = tuple(map(dispatcher.typeof_pyval, args))
                    if types not in dispatcher.overloads and not _loaded_directly(dispatcher, types):
                        dispatcher.compile(types)
                _first_calls.append(time.perf_counter() - start)
                ready.add(kinds)
        return compiled()(*args, **kwargs)  # type: ignore[no-any-return]

    return call


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Override NUMBA_DISABLE_JIT, which users set to measure their test coverage. Our kernels must be compiled."""
    import numba

    theirs, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = theirs


def _loaded_directly(dispatcher: Any, types: tuple[Any, ...]) -> bool:
    """Take a compiled kernel from Numba's cache, and say whether it was there.

    Numba's own way first imports all that it would need to compile, SciPy's LAPACK included. That is a tenth of a short
    run. This way uses a private method, so a release of Numba that it was not tried with gets the usual one.
    """
    import numba
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.runtime import rtsys

    if numba.version_info.short > _LAST_NUMBA_TRIED or dispatcher.stats.cache_path is None:
        return False
    with global_compiler_lock, suppress(OSError):
        rtsys.initialize(context := dispatcher.targetctx)
        if found := dispatcher._cache._load_overload(types, context):
            context.insert_user_function(found.entry_point, found.fndesc, [found.library])
            dispatcher.add_overload(found)
    return types in dispatcher.overloads


def _kind(argument: Any) -> object:
    """Return what decides the argument's type in Numba, in a tenth of the time that Numba's `typeof` takes."""
    return (argument.dtype, argument.ndim, argument.flags.num) if hasattr(argument, "flags") else type(argument)
