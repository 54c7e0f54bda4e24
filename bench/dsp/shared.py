"""Letting algorithms that run on the same track share an intermediate result, such as a mask."""

import hashlib
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from bench.core.arrays import Array
from bench.dsp.threads import charge, clock, timed, wait_for


@dataclass
class _Kept:
    """A result that waits in an unnamed file, with the seconds that it took."""

    file: IO[bytes] | None = None
    seconds: float = 0
    is_over: threading.Event = field(default_factory=threading.Event)


Memory = dict[str, _Kept]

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
        kept = memory.setdefault(key, ours := _Kept())
        if len(memory) > _KEPT:
            del memory[next(iter(memory))]
    if kept is not ours:
        wait_for(kept.is_over)
    if kept is ours or not kept.file:  # the first to try may have failed
        try:
            result, ours.seconds = timed(compute)
            np.save(file := tempfile.TemporaryFile(), result)  # noqa: SIM115
            ours.file, seconds = file, ours.seconds
            weakref.finalize(ours, file.close)
        finally:
            ours.is_over.set()
    else:
        with _lock:
            kept.file.seek(0)
            result, seconds = np.load(kept.file), kept.seconds
    charge(seconds - (clock() - start))
    return result
