"""Spilling audio into files, so that a song's stems and estimates need not all be in memory at once.

Every such file has an owner. A file that we write lies in a `Scratch` folder, and whoever named that folder
deletes it. A user's file is only ever mapped for reading. An array is tied to a file only if a `Scratch`
mapped that very array: a slice, or someone else's map, is written out like any other array.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array
from bench.core.checksums import Stamp, stamp
from bench.core.errors import BenchError
from bench.core.files import writing

LONG = 1 << 25  # bytes from which a signal is worth keeping out of memory


class ArrayFile(NamedTuple):
    """Where in a file an array lies. It is small, so that it can be sent to another process."""

    path: Path
    offset: int
    dtype: str
    shape: tuple[int, ...]
    stamp: Stamp | None = None  # of a user's file; nobody else writes to ours

    @classmethod
    def at(cls, path: Path, offset: int, dtype: str, shape: tuple[int, ...]) -> "ArrayFile":
        return cls(path, offset, dtype, shape, stamp(path))

    @classmethod
    def of_npy(cls, path: Path) -> "ArrayFile":
        mapped = np.load(path, mmap_mode="r")
        return cls(path, mapped.offset, mapped.dtype.str, mapped.shape)

    def open(self) -> Array:
        """Return the array as a read-only map of the file. Raise if the file has changed."""
        if self.stamp and stamp(self.path) != self.stamp:
            raise BenchError(f"{self.path} changed while it was being scored")
        return np.asarray(np.memmap(self.path, self.dtype, "r", self.offset, self.shape))


class InMemory(NamedTuple):
    """An array that stays in this process. It has the same `open` method as an ArrayFile."""

    audio: Array

    def open(self) -> Array:
        (view := self.audio.view()).flags.writeable = False
        return view


@dataclass
class Scratch:
    """A folder to spill arrays into. It remembers the file of each array that it has mapped."""

    folder: Path
    _mapped: dict[int, tuple[Array, ArrayFile]] = field(default_factory=dict)  # by id(array), so it is kept alive

    def open(self, place: ArrayFile) -> Array:
        audio = place.open()
        self._mapped[id(audio)] = audio, place
        return audio

    def place(self, audio: Array) -> ArrayFile:
        """Return the file that this Scratch mapped the array from, or else write the array to a new file."""
        return self._mapped[id(audio)][1] if id(audio) in self._mapped else ArrayFile.of_npy(save(audio, self.folder))

    def parked(self, audio: Array) -> Array:
        """Write the array to a file and return a memory map of it. Arrays that this Scratch mapped are kept as is."""
        return audio if id(audio) in self._mapped else self.open(self.place(audio))


_active: ContextVar[Scratch | None] = ContextVar("scratch", default=None)


@contextmanager
def into(folder: Path) -> Iterator[Scratch]:
    """Make `parked` write arrays to `folder` within a `with` block. Yield a Scratch. The caller deletes the folder."""
    token = _active.set(scratch := Scratch(folder))
    try:
        yield scratch
    finally:
        _active.reset(token)


def active() -> Scratch | None:
    return _active.get()


def parked(audio: Array) -> Array:
    """Inside a `with into(...)` block, move the array to a file and return a memory map of it. Otherwise, return it."""
    return scratch.parked(audio) if (scratch := active()) else audio


@contextmanager
def work_folder() -> Iterator[Path]:
    """Yield a temporary folder. Within `with into(folder)`, it is made inside `folder` and is not deleted on exit."""
    if scratch := active():
        with writing(scratch.folder):
            scratch.folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(dir=scratch.folder))
        yield folder
    else:
        with tempfile.TemporaryDirectory() as name:
            yield Path(name)


def save(audio: Array, folder: Path) -> Path:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        handle, name = tempfile.mkstemp(".npy", dir=folder)
        with os.fdopen(handle, "wb") as file:
            np.save(file, np.ascontiguousarray(audio))
    return Path(name)
