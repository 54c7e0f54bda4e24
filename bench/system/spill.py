"""Arrays that wait in files, so that a song's estimates need not all be in memory at once."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from bench.arrays import Array
from bench.system.files import writing

_folder: ContextVar[Path | None] = ContextVar("spill", default=None)


@contextmanager
def into(folder: Path) -> Iterator[None]:
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def parked(audio: Array) -> Array:
    """Within `into`, the same array read from a file. Elsewhere, itself."""
    return audio if (folder := _folder.get()) is None else mapped(save(audio, folder))


def save(audio: Array, folder: Path) -> Path:
    """Its file: a new one, unless it is the whole of a file in that folder already."""
    base = audio.base
    while type(base) is np.ndarray:
        base = base.base
    whole = isinstance(base, np.memmap) and (base.shape, base.strides) == (audio.shape, audio.strides)
    if whole and (path := Path(getattr(base, "filename", ""))).parent == folder.resolve():
        return path
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        handle, name = tempfile.mkstemp(".npy", dir=folder)
        with os.fdopen(handle, "wb") as file:
            np.save(file, np.ascontiguousarray(audio))
    return Path(name).resolve()


def mapped(path: Path) -> Array:
    return np.asarray(np.load(path, mmap_mode="r"))
