"""Letting algorithms that run on the same track share an intermediate result, such as a mask."""

import hashlib
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import IO

import numpy as np

from bench.core.arrays import Array
from bench.dsp import compiled

Memory = dict[str, tuple[IO[bytes], float]]  # results wait in unnamed files, each with the seconds that it took

_KEPT = 4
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
    start = compiled.clock()
    key = repr((hashlib.sha256(np.ascontiguousarray(audio).data).hexdigest(), audio.shape, audio.dtype, settings))
    if key in memory:
        file, seconds = memory[key]
        file.seek(0)
        result: Array = np.load(file)
    else:
        began = compiled.clock()
        result, seconds = compute(), compiled.clock() - began
        if len(memory) >= _KEPT:
            memory.pop(next(iter(memory)))[0].close()
        np.save(file := tempfile.TemporaryFile(), result)  # noqa: SIM115
        memory[key] = file, seconds
    compiled.charge(seconds - (compiled.clock() - start))
    return result
