"""Letting algorithms that run on the same track share an intermediate result, such as a mask."""

import hashlib
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import IO

import numpy as np

from bench.core.arrays import Array
from bench.dsp.threads import charge, clock, timed

Memory = dict[str, tuple[IO[bytes], float]]  # results wait in unnamed files, each with the seconds that it took

_KEPT = 4
_lock = threading.Lock()
_memory: ContextVar[Memory | None] = ContextVar("memory", default=None)


@contextmanager
def remembering(memory: Memory | None) -> Iterator[None]:
    token = _memory.set(memory)
    try:
        yield
    finally:
        _memory.reset(token)


def once(compute: Callable[[], Array], audio: Array, *settings: object) -> Array:
    """Return `compute()`. Inside `remembering(...)`, reuse an earlier result for the same `audio` and `settings`.

    `compute` must depend on nothing else. Reuse adds the original time to the clock, so timings stay comparable.
    """
    if (memory := _memory.get()) is None:
        return compute()
    start = clock()
    key = repr((hashlib.sha256(np.ascontiguousarray(audio).data).hexdigest(), audio.shape, audio.dtype, settings))
    with _lock:
        if known := memory.get(key):
            known[0].seek(0)
            result, seconds = np.asarray(np.load(known[0])), known[1]
    if not known:
        result, seconds = timed(compute)
        np.save(file := tempfile.TemporaryFile(), result)  # noqa: SIM115
        with _lock:
            if memory.setdefault(key, (file, seconds))[0] is not file:  # an equal channel's thread came first
                file.close()
            if len(memory) > _KEPT:
                memory.pop(next(iter(memory)))[0].close()
    charge(seconds - (clock() - start))
    return result
