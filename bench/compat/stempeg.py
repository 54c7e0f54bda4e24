"""A stand-in for the part of stempeg that musdb calls. `patch` supplies it where there is no ffmpeg."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from bench.compat.signals import Place
from bench.core import sndfile
from bench.core.arrays import Array
from bench.core.audio import Header, Source, resample, stream_titles


class Info:
    """A file's audio streams. Each method takes a stream's index, or None for the first."""

    def __init__(self, filename: Place) -> None:
        self._path = Path(os.fsdecode(filename))
        self.nb_audio_streams = 1 if sndfile.header(self._path) else len(stream_titles(self._path))

    def _header(self, stream: int | None) -> Header:
        return Source(self._path, stream or 0).header()

    def samples(self, idx: int | None) -> int:
        return self._header(idx).samples

    def channels(self, idx: int | None) -> int:
        return self._header(idx).channels

    def rate(self, idx: int | None) -> int:
        return self._header(idx).rate

    def duration(self, idx: int | None) -> float:
        return self.samples(idx) / self.rate(idx)

    sample_rate = rate


def read_stems(
    filename: Place,
    start: float | None = None,
    duration: float | None = None,
    stem_id: int | list[int] | None = None,
    always_3d: bool = False,
    dtype: Any = np.float64,
    ffmpeg_format: str = "f32le",
    info: Info | None = None,
    sample_rate: int | None = None,
) -> tuple[Array, int]:
    """Return a file's audio as `(stems, samples, channels)`, and its rate. `start` and `duration` are in seconds.

    Axes of length 1 are dropped, unless `always_3d` is set.
    """
    info = info or Info(filename)
    rate, streams = info.rate(0), range(info.nb_audio_streams) if stem_id is None else np.atleast_1d(stem_id).tolist()
    first = round((start or 0) * rate)
    stop = None if duration is None else first + round(duration * rate)
    sources = (Source(Path(os.fsdecode(filename)), index, as_16_bit=ffmpeg_format == "s16le") for index in streams)
    stems = [source.read(first, stop) for source in sources]
    if sample_rate not in (None, rate):
        stems = [resample(stem, rate, sample_rate or rate) for stem in stems]
    audio = np.array([stem[: min(map(len, stems))] for stem in stems], dtype)
    return audio if always_3d else np.squeeze(audio), sample_rate or rate


def write_audio(path: Place, data: Array, sample_rate: float = 44100.0) -> None:
    """Write a WAV or FLAC file, clipped and at 16 bits, as stempeg writes WAV files."""
    Path(os.fsdecode(path)).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(os.fsdecode(path), np.clip(np.rint(data * 32768), -32768, 32767).astype(np.int16), int(sample_rate))


def __getattr__(name: str) -> Any:
    raise AttributeError(f"stempeg.{name} needs ffmpeg and ffprobe, which are not on PATH")
