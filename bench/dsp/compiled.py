"""The one way that kernels are compiled: by Numba, on first call, cached on disk."""

import functools
import time
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from bench.system.locations import cache_dir

P = ParamSpec("P")
R = TypeVar("R")

_first_calls: list[float] = []


def clock() -> float:
    """Seconds, less each kernel's first call. Loading it would otherwise count against one algorithm."""
    return time.perf_counter() - sum(_first_calls)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function`. Sums may be reordered, which is what lets them vectorise.

    Numba is imported on the first call, so a run served from the cache never pays for it.
    The price is that one kernel cannot call another.
    """

    @functools.cache
    def compiled() -> Any:
        import numba

        numba.config.CACHE_DIR = numba.config.CACHE_DIR or str(cache_dir() / "kernels")
        return numba.njit(function, cache=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        start, dispatcher = time.perf_counter(), compiled()
        known = len(dispatcher.overloads)
        result: R = dispatcher(*args, **kwargs)
        if len(dispatcher.overloads) > known:
            _first_calls.append(time.perf_counter() - start)
        return result

    return call
