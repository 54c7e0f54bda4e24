"""Reading lossless files through libsndfile. It knows a file by its first bytes, since many are misnamed."""

import os
import re
import sys
from pathlib import Path

import soundfile

from bench.core import spill
from bench.core.arrays import Audio
from bench.core.errors import BenchError

_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"fLaC", b"caff", b".snd", b"dns.")


def native(path: Path) -> str | bytes:
    """Return the path as libsndfile needs it: text on Windows, and elsewhere bytes, which work in any locale."""
    return str(path) if sys.platform == "win32" else os.fsencode(path)


def header(path: Path) -> tuple[int, int, int] | None:
    """Return a file's length, channels and rate, or None if it is not a lossless file that states its length."""
    with path.open("rb") as raw:
        start = raw.read(36)
    if not start.startswith(_MAGIC) or (start.startswith(b"RF64") and start[28:36] in (bytes(8), b"\xff" * 8)):
        return None
    with soundfile.SoundFile(native(path)) as file:
        if not 0 < file.frames < 2**40 and path.stat().st_size > 128:
            return None
        _check_complete(path, file.extra_info)
        return file.frames, file.channels, file.samplerate


def read(path: Path, start: int, stop: int | None) -> Audio:
    with soundfile.SoundFile(native(path)) as file:
        start = file.seek(min(start, file.frames))
        wanted = min(stop or file.frames, file.frames) - start
        if file.subtype == "FLOAT" and (mapped := _mapped(path, start, wanted, file.channels)) is not None:
            return mapped
        wide = file.subtype in ("DOUBLE", "PCM_32")
        audio: Audio = file.read(wanted, "float64" if wide else "float32", always_2d=True)
    if len(audio) < wanted:
        raise BenchError(f"{path}: truncated ({len(audio)} of {wanted} samples)")
    return audio


def _mapped(path: Path, start: int, frames: int, channels: int) -> Audio | None:
    """Return part of a float WAV file as a memory-mapped array, or None if it should be read in the ordinary way.

    Only long audio is mapped, and only while `spill` is active. Windows is excluded, as it would lock the file.
    """
    scratch, size = spill.active(), 4 * frames * channels
    if scratch is None or sys.platform == "win32" or size < max(spill.LONG, 1):
        return None
    with path.open("rb") as file:
        if not file.read(12).startswith(b"RIFF"):
            return None
        while len(chunk := file.read(8)) == 8 and not chunk.startswith(b"data"):
            file.seek((int.from_bytes(chunk[4:], "little") + 1) // 2 * 2, os.SEEK_CUR)
        offset = file.tell() + 4 * start * channels
    if len(chunk) < 8 or offset % 4 or path.stat().st_size < offset + size:
        return None
    return scratch.open(spill.ArrayFile.at(path.absolute(), offset, "<f4", (frames, channels)))


def _check_complete(path: Path, log: str) -> None:
    """Raise BenchError if libsndfile's `log` shows that the file is truncated. libsndfile itself raises no error."""
    for declared, found in re.findall(r"(?:data|SSND|riff|Riff size|Data Size) *: (\d+) \(should be (\d+)\)", log):
        streamed = int(declared) >= 0x7FFFF000  # written to a pipe, with no length known
        if int(declared) > int(found) + 1 and not streamed:
            raise BenchError(f"{path}: truncated ({found} of {declared} bytes)")
