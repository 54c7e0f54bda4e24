"""Arrays that wait in files, so that a song's estimates need not all be in memory at once."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.arrays import Array
from bench.errors import BenchError
from bench.system.files import writing

LONG = 1 << 25  # bytes from which a signal is worth keeping out of memory

_folder: ContextVar[Path | None] = ContextVar("spill", default=None)


class Place(NamedTuple):
    path: Path
    offset: int
    dtype: str
    shape: tuple[int, ...]
    written: int  # the file's time, in ns

    def open(self) -> Array:
        if self.path.stat().st_mtime_ns != self.written:
            raise BenchError(f"{self.path} changed while it was being scored")
        return np.asarray(np.memmap(self.path, self.dtype, "r", self.offset, self.shape))


@contextmanager
def into(folder: Path) -> Iterator[None]:
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def is_active() -> bool:
    return _folder.get() is not None


def parked(audio: Array) -> Array:
    """Within `into`, the same array read from a file. Elsewhere, itself."""
    return audio if (folder := _folder.get()) is None else place(audio, folder).open()


def place(audio: Array, folder: Path, *, own: bool = False) -> Place:
    """Where it lies: in a new file, unless it is the whole of one mapped read-only, and need not be our `own`."""
    base = audio.base
    while type(base) is np.ndarray:
        base = base.base
    whole = audio.flags.c_contiguous and (getattr(base, "shape", 0), getattr(base, "dtype", 0)) == (
        audio.shape,
        audio.dtype,
    )
    if isinstance(base, np.memmap) and base.mode == "r" and whole and not own:
        path, offset = Path(str(base.filename)), base.offset
    else:
        offset = (path := save(audio, folder)).stat().st_size - audio.nbytes
    return Place(path, offset, audio.dtype.str, audio.shape, path.stat().st_mtime_ns)


def save(audio: Array, folder: Path) -> Path:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        handle, name = tempfile.mkstemp(".npy", dir=folder)
        with os.fdopen(handle, "wb") as file:
            np.save(file, np.ascontiguousarray(audio))
    return Path(name)
