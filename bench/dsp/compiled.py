"""Compiling kernels, our fast inner loops, with Numba on their first call, and caching them on disk."""

import functools
import hashlib
import os
import platform
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from bench.core.checksums import digest, sha256
from bench.core.console import Console
from bench.core.machine import cache_dir, can_write_cache, processor
from bench.core.version import __version__
from bench.dsp.threads import charge, clock

P = ParamSpec("P")
R = TypeVar("R")

_LAST_NUMBA_TRIED = (0, 68)
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Numba notices an edit only to the file that defines a kernel. The code of these goes into other files' kernels.
_SHARED_SOURCES = ("lanes.py", "compiled.py")
_SHARED_CHECKSUMS = [sha256(path) for name in _SHARED_SOURCES if (path := Path(__file__).with_name(name)).is_file()]
_loading = threading.RLock()


def kernel_folder() -> Path:
    """Return the folder for compiled kernels. Its name depends on the kind of machine and on `_SHARED_SOURCES`.

    Numba numbers its files, so unlike machines that share a home folder could otherwise mix them up.
    """
    base = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_dir() / "kernels")
    machine = platform.system(), platform.machine(), processor(), platform.python_version()
    return base / digest(*machine, __version__, _SHARED_CHECKSUMS)[:12]


def say_if_compiling(say: Callable[[str], None]) -> None:
    if can_write_cache() and not any(kernel_folder().glob("*/*.nbi")):
        say("compiling kernels for this machine as they are needed. That takes some seconds, and happens once.")


@functools.cache
def _say_that_nothing_is_kept() -> None:
    setting = "NUMBA_CACHE_DIR" if os.environ.get("NUMBA_CACHE_DIR") else "BENCH_CACHE"
    Console().note(
        f"cannot write to {kernel_folder().parent}, so every new process compiles for some seconds. "
        f"To keep the compiled code, set {setting} to a folder that you can write to."
    )


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Wrap `function` so that Numba compiles it on its first call. Sums may be reordered, so that they vectorise.

    Numba is imported only then, so a run with cached results never pays for it. The price is that one kernel cannot
    call another. Prefer loops to reductions such as `np.sum`, which make Numba import SciPy's LAPACK on every load.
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
            start = clock()
            with _loading, _jit_enabled():
                dispatcher = compiled()
                types = tuple(map(dispatcher.typeof_pyval, args))
                if types not in dispatcher.overloads:
                    _load_or_compile(dispatcher, types)
                ready.add(kinds)
            charge(start - clock())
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


def _load_or_compile(dispatcher: Any, types: tuple[Any, ...]) -> None:
    """Load a kernel from Numba's files if they are intact, or else compile it.

    Numba runs whatever its files hold. So each new one gets its checksum at its end, where pickle does not look.
    """
    for path in _files(dispatcher):
        with suppress(OSError):
            if not _ends_with_checksum(path.read_bytes()):
                path.unlink()
    if not _loaded_directly(dispatcher, types):
        dispatcher.compile(types)
        for path in _files(dispatcher):
            with suppress(OSError), path.open("r+b") as file:
                if not _ends_with_checksum(data := file.read()):
                    file.write(hashlib.sha256(data).digest())


def _files(dispatcher: Any) -> list[Path]:
    folder, function = dispatcher.stats.cache_path, dispatcher.py_func
    module = Path(function.__code__.co_filename).stem
    return list(Path(folder).glob(f"{module}.*{function.__name__}-*.nb[ic]")) if folder else []


def _ends_with_checksum(data: bytes) -> bool:
    return hashlib.sha256(data[:-32]).digest() == data[-32:]


def _loaded_directly(dispatcher: Any, types: tuple[Any, ...]) -> bool:
    """Load a compiled kernel from Numba's disk cache by a shortcut, and tell whether that worked.

    Numba's own loader first imports its whole compiler and SciPy's LAPACK, which takes a tenth of a short run.
    The shortcut uses a private method, so it is skipped for versions of Numba newer than we have tried.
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
    """Return a key that stands for the argument's Numba type. This is ten times as fast as Numba's `typeof`."""
    return (argument.dtype, argument.ndim, argument.flags.num) if hasattr(argument, "flags") else type(argument)
