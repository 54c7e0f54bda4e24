"""The one way that kernels are compiled: by Numba, on first call, cached on disk."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from bench.locations import cache_dir

P = ParamSpec("P")
R = TypeVar("R")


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
        result: R = compiled()(*args, **kwargs)
        return result

    return call
