"""Audio files, read with no clipping, requantising or system ffmpeg; and audio fitted to a mixture's shape."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from bench.core import ffmpeg, sndfile
from bench.core.arrays import Array, Audio, is_finite, untensored
from bench.core.errors import BenchError
from bench.core.files import replacing
from bench.core.notices import Warn, length_difference, notice

SNDFILE = {".wav", ".wave", ".w64", ".rf64", ".flac", ".aif", ".aiff", ".aifc", ".caf", ".au"}
FFMPEG = {".mp3", ".m4a", ".mp4", ".aac", ".ogg", ".oga", ".opus", ".webm", ".wma", ".wv", ".mka"}
MAX_SECONDS = 30 * 60
LENGTH_SLACK = 0.01  # the share by which a stem or an estimate may differ in length
CODEC_FRAME = 2304  # samples of padding that a lossy codec may add at the end
_ALIKE = 0.1  # a correlation that chance does not give

_LIKELY_DELAY = 8192  # samples: an estimate that is longer by no more than this may only be late


@dataclass(frozen=True)
class Header:
    samples: int
    channels: int
    rate: int

    def at(self, rate: int) -> int:
        return round(self.samples * rate / self.rate)


@dataclass(frozen=True)
class Source:
    """Where a signal is on disk: one audio stream of a file, or one channel of it. Nothing is read until `read`.

    Parameters
    ----------
    path : Path
        The audio file.
    stream : int
        Which audio stream, from 0, in a file that has several, such as MUSDB18's `.stem.mp4`.
    as_16_bit : bool
        Round and clip the samples to 16 bits, as musdb does.
    channel : int, optional
        Take only this channel, counted from 0.
    right : Path, optional
        A mono file that holds the right channel. `path` then holds the left.
    skip : int
        The samples at the start that are the encoder's, and no part of the audio.

    Examples
    --------
    `read` returns floating-point audio of shape `(samples, channels)`.

    >>> from pathlib import Path
    >>> import bench
    >>> import numpy as np
    >>> import soundfile
    >>> soundfile.write("clip.wav", np.zeros((8000, 2)), 8000)
    >>> voice = bench.Source(Path("clip.wav"), channel=1)
    >>> voice.header()
    Header(samples=8000, channels=1, rate=8000)
    >>> voice.read(start=0, stop=100).shape
    (100, 1)
    """

    path: Path
    stream: int = 0
    as_16_bit: bool = False
    channel: int | None = None
    right: Path | None = None
    skip: int = 0

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.path,) if self.right is None else (self.path, self.right)

    def header(self) -> Header:
        """Return the length, channels and rate. A file with no reliable stated length is decoded to count samples.

        Raises BenchError for an empty or truncated file.
        """
        with _named_errors(self.path):
            stat = self.path.stat()
            header = _header(self.path.absolute(), self.stream, (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))
        if self.right is not None and Source(self.right).header() != header:
            raise BenchError(f"{self.path} and {self.right} differ in length or rate, so are not one stem's sides")
        header = replace(header, samples=header.samples - self.skip)
        if self.right is not None:
            return replace(header, channels=2)
        return header if self.channel is None else replace(header, channels=1)

    def read(self, start: int = 0, stop: int | None = None) -> Audio:
        """Return the samples from `start` to `stop` as float32, or as float64 where float32 could not hold them."""
        if self.skip:
            return replace(self, skip=0).read(start + self.skip, stop and stop + self.skip)
        header = self.header()
        if self.right is not None:
            return np.hstack([Source(path).read(start, stop) for path in self.paths])
        check_length(self.path, (min(stop or header.samples, header.samples) - start) / header.rate)
        with _named_errors(self.path):
            if sndfile.header(self.path):
                audio = sndfile.read(self.path, start, stop)
            else:
                audio = ffmpeg.read(self.path, self.stream, start, stop, header.samples)
        if self.channel is not None:
            audio = audio[:, [self.channel]]
        if not is_finite(audio):
            raise BenchError(f"{self.path}: the file has NaN or infinite samples")
        if self.as_16_bit:
            audio = audio * 32768 if not audio.flags.writeable else np.multiply(audio, 32768, out=audio)
            np.clip(np.rint(audio, out=audio), -32768, 32767, out=audio)
            audio /= 32768
        return audio


def primings(source: Source) -> tuple[int, ...]:
    """Return the samples of priming that a lossy file may start with, though it declares none."""
    with _named_errors(source.path):
        return () if sndfile.header(source.path) else ffmpeg.primings(source.path, source.stream)


def unprimed(source: Source, likeness: Callable[[Audio], float]) -> Source:
    """Return a source without its undeclared priming, if its `likeness` to what it should be confirms that."""
    if not (skips := primings(source)):
        return source
    audio = source.read()
    best, less = max((likeness(audio[skip:]), -skip) for skip in (0, *skips) if skip < len(audio))
    return replace(source, skip=-less) if best > _ALIKE else source


@functools.lru_cache(maxsize=4096)
def _header(path: Path, stream: int, stamp: tuple[int, ...]) -> Header:
    if not stamp[0]:
        raise BenchError(f"{path}: the file is empty")
    header = Header(*(sndfile.header(path) or ffmpeg.header(path, stream)))
    if not header.samples:
        raise BenchError(f"{path}: the file holds no samples")
    return header


def stream_titles(path: Path) -> tuple[str, ...]:
    with _named_errors(path):
        return ffmpeg.titles(path)


def check_length(what: object, seconds: float) -> None:
    if seconds > MAX_SECONDS:
        raise BenchError(
            f"{what}: {seconds / 60:.1f} minutes is over the limit of {MAX_SECONDS // 60}. "
            "Cut the file, or use --excerpt START:DURATION."
        )


def write(path: Path, audio: Audio, rate: int) -> None:
    """Write a WAV file that appears whole or not at all. It is 32-bit float, so it cannot clip."""
    with replacing(path) as partial:
        try:
            soundfile.write(sndfile.native(partial), audio, rate, "FLOAT", format="WAV")
        except (soundfile.LibsndfileError, AssertionError):
            with partial.open("ab") as file:  # libsndfile hides the cause; let the system name it
                file.write(bytes(1 << 16))
            raise OSError(0, "the audio could not be written") from None


def resample(audio: Audio, rate: float, to: float) -> Audio:
    import soxr

    return np.asarray(soxr.resample(audio, rate, to, quality="VHQ"))


def fit(audio: Audio, samples: int) -> Audio:
    if len(audio) == samples:
        return audio
    return audio[:samples] if len(audio) > samples else np.pad(audio, ((0, samples - len(audio)), (0, 0)))


@contextmanager
def _named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (BenchError, MemoryError):
        raise
    except Exception as error:  # libsndfile and FFmpeg each have their own family
        cause = getattr(error, "error_string", None) or getattr(error, "strerror", None) or error
        raise BenchError(f"{path}: cannot be read as audio, or is truncated ({cause})") from None


def as_array(value: Any, what: str) -> Array:
    audio = untensored(value)
    if audio.dtype.kind != "f":
        raise BenchError(f"{what} has type {audio.dtype}; it must be floating point, with full scale at 1")
    return audio


def upright(audio: Array, shape: tuple[int, ...], what: str) -> Audio:
    """Return `audio` with its axes as `(samples, channels)`. The mixture's `shape` tells which axis is which."""
    given, (samples, channels) = audio.shape, shape
    while audio.ndim > 2 and len(audio) == 1:
        audio = audio[0]
    audio = audio[:, None] if audio.ndim == 1 else audio
    widths = (1, channels, 2) if channels == 1 else (1, channels)
    ways = [way for way in (audio, audio.T) if way.ndim == 2 and way.shape[1] in widths]
    if len(ways) == 2 and audio.size > 1:
        ways = [way for way in ways if len(way) == samples] or ways
        if len(ways) == 2:
            raise BenchError(f"{what} has shape {given}, which could be (samples, channels) or (channels, samples)")
    if not ways:
        hint = "; give each stem under its own name, and one track at a time" if audio.ndim > 2 else ""
        raise BenchError(f"{what} has shape {given}, not (samples, channels) = {shape} or its transpose{hint}")
    return ways[0]


def shaped(audio: Audio, shape: tuple[int, ...], what: str, warn: Warn) -> Audio:
    """Fit an estimate to the mixture's `shape`, and warn if its length or channels change. Refuse a large mismatch."""
    samples, channels = shape
    audio = upright(as_array(audio, what), shape, what)
    if not is_finite(audio):
        raise BenchError(f"{what} has {np.count_nonzero(~np.isfinite(audio))} NaN or infinite samples")
    if len(audio) != samples:
        check_fit(len(audio), samples, what)
        warn(notice("other length", what=what, extra=len(audio) - samples))
        audio = fit(audio, samples)
    if audio.shape[1] < channels:
        warn(notice("mono", what=what))
        audio = np.repeat(audio, channels, axis=1)
    elif audio.shape[1] > channels:
        warn(notice("stereo", what=what))
        audio = audio.mean(axis=1, keepdims=True)
    return audio if audio.dtype in (np.float32, np.float64) else audio.astype(np.float64)


def check_fit(length: int, samples: int, what: str) -> str:
    """Return, in words, how far `length` is from `samples`. Raise BenchError if they differ by over 1%."""
    extra = length - samples
    off = length_difference(what, extra)
    if abs(extra) > LENGTH_SLACK * samples:
        hint = ". A delay is removed only by --align, and only if it is clear" if 0 < extra <= _LIKELY_DELAY else ""
        raise BenchError(f"{off} ({abs(extra) / samples:.1%} of its length; over 1% is refused){hint}")
    return off
