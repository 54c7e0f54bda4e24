"""Reading and writing audio files, with no clipping, no requantising and no system ffmpeg."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import soundfile

from bench.arrays import Audio
from bench.errors import BenchError
from bench.system.files import replacing

if TYPE_CHECKING:
    from av.audio.stream import AudioStream

SNDFILE = {".wav", ".wave", ".w64", ".rf64", ".flac", ".aif", ".aiff", ".aifc", ".caf", ".au"}
FFMPEG = {".mp3", ".m4a", ".mp4", ".aac", ".ogg", ".oga", ".opus", ".webm", ".wma", ".wv", ".mka"}
MAX_SECONDS = 30 * 60


@dataclass(frozen=True)
class Header:
    samples: int
    channels: int
    rate: int


@dataclass(frozen=True)
class Source:
    """One audio stream of a file. `as_16_bit` rounds and clips what is decoded, as musdb does."""

    path: Path
    stream: int = 0
    as_16_bit: bool = False

    def header(self) -> Header:
        """Length and format, without decoding. Raises BenchError for an empty or truncated file."""
        with _named_errors(self.path):
            if not self.path.stat().st_size:
                raise BenchError(f"{self.path}: the file is empty")
            if self._is_sndfile():
                with soundfile.SoundFile(os.fsencode(self.path)) as file:
                    _check_complete(self.path, file.extra_info)
                    header = Header(file.frames, file.channels, file.samplerate)
            else:
                with self._open_stream() as stream:
                    header = Header(_declared_samples(stream), stream.channels, stream.rate)
                    if stream.container.format.name == "ogg":
                        _check_ogg_end(self.path)
        if not header.samples:
            raise BenchError(f"{self.path}: the file holds no samples")
        return header

    def read(self, start: int = 0, stop: int | None = None) -> Audio:
        """Samples as float32, or as float64 where float32 could not hold them."""
        header = self.header()
        check_length(self.path, (min(stop or header.samples, header.samples) - start) / header.rate)
        with _named_errors(self.path):
            audio = self._read_sndfile(start, stop) if self._is_sndfile() else self._decode(start, stop)
        if not np.isfinite(audio).all():
            raise BenchError(f"{self.path}: the file has NaN or infinite samples")
        if self.as_16_bit:
            audio *= 32768
            np.clip(np.rint(audio, out=audio), -32768, 32767, out=audio)
            audio /= 32768
        return audio

    def _is_sndfile(self) -> bool:
        return self.path.suffix.lower() in SNDFILE

    def _read_sndfile(self, start: int, stop: int | None) -> Audio:
        with soundfile.SoundFile(os.fsencode(self.path)) as file:
            start = file.seek(min(start, file.frames))
            wanted = min(stop or file.frames, file.frames) - start
            wide = file.subtype in ("DOUBLE", "PCM_32")
            audio: Audio = file.read(wanted, "float64" if wide else "float32", always_2d=True)
        if len(audio) < wanted:
            raise BenchError(f"{self.path}: truncated ({len(audio)} of {wanted} samples)")
        return audio

    @contextmanager
    def _open_stream(self) -> Iterator["AudioStream"]:
        import av

        # FFmpeg gets an open file and no protocols, so a name or a playlist can never make it fetch.
        with self.path.open("rb") as file, av.open(file, "r", options={"protocol_whitelist": "none"}) as box:
            if self.stream >= len(box.streams.audio):
                raise BenchError(
                    f"{self.path}: expected at least {self.stream + 1} audio streams, found {len(box.streams.audio)}"
                )
            yield box.streams.audio[self.stream]

    def _decode(self, start: int, stop: int | None) -> Audio:
        import av

        parts, seen = [], 0
        with self._open_stream() as stream:
            to_float = av.AudioResampler(format="flt")
            for frame in stream.container.decode(stream):  # type: ignore[attr-defined]
                for converted in to_float.resample(frame):
                    part = converted.to_ndarray().reshape(converted.samples, -1)
                    parts.append(part[max(start - seen, 0) : None if stop is None else max(stop - seen, 0)].copy())
                    seen += len(part)
                check_length(self.path, (seen - start) / stream.rate - 1)
                if stop is not None and seen >= stop:
                    return np.concatenate(parts)
            declared, rate = _declared_samples(stream), stream.rate
        if not seen or (seen < declared - rate // 5 and self._declares_length()):
            raise BenchError(f"{self.path}: truncated ({seen} of {declared} samples)")
        return np.concatenate(parts)

    def _declares_length(self) -> bool:
        """False where the header's length is only a guess from the bit rate."""
        if self.path.suffix.lower() == ".mp3":
            with self.path.open("rb") as file:
                tag = file.read(10)
                size = sum(byte << 7 * (3 - i) for i, byte in enumerate(tag[6:])) if tag[:3] == b"ID3" else 0
                file.seek(size)
                return bool(re.search(b"Xing|Info", file.read(128)))
        return self.path.suffix.lower() != ".aac"


def check_length(what: object, seconds: float) -> None:
    if seconds > MAX_SECONDS:
        raise BenchError(
            f"{what}: {seconds / 60:.1f} minutes is over the limit of {MAX_SECONDS // 60}. "
            "Cut the file, or use --excerpt START:DURATION."
        )


def write(path: Path, audio: Audio, rate: int) -> None:
    """A WAV file that appears whole or not at all. It is 32-bit float, so it cannot clip."""
    with replacing(path) as partial:
        try:
            soundfile.write(os.fsencode(partial), audio, rate, "FLOAT", format="WAV")
        except (soundfile.LibsndfileError, AssertionError):
            with partial.open("ab") as file:  # libsndfile hides the cause; let the system name it
                file.write(bytes(1 << 16))
            raise OSError(0, "the audio could not be written") from None


def resample(audio: Audio, rate: int, to: int) -> Audio:
    import soxr

    return np.asarray(soxr.resample(audio, rate, to, quality="VHQ"))


def fit(audio: Audio, samples: int) -> Audio:
    """Cut, or pad with silence, at the end."""
    return audio[:samples] if len(audio) >= samples else np.pad(audio, ((0, samples - len(audio)), (0, 0)))


def _declared_samples(stream: "AudioStream") -> int:
    if stream.duration and stream.time_base:
        return round(stream.duration * stream.time_base * stream.rate)
    return round((getattr(stream.container, "duration", 0) or 1e6) / 1e6 * stream.rate)


def _check_complete(path: Path, log: str) -> None:
    """libsndfile reads a cut-off WAV, AIFF or AU as a shorter one, and mentions it only in its log."""
    for declared, found in re.findall(r"(?:data|SSND|riff|Riff size|Data Size) *: (\d+) \(should be (\d+)\)", log):
        streamed = int(declared) >= 0x7FFFF000  # written to a pipe, with no length known
        if int(declared) > int(found) + 1 and not streamed:
            raise BenchError(f"{path}: truncated ({found} of {declared} bytes)")


def _check_ogg_end(path: Path) -> None:
    """Ogg declares no length, but flags its last page."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 66000, 0))
        tail = file.read()
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27 or not page[5] & 4 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]]):
        raise BenchError(f"{path}: truncated (the last Ogg page is missing)")


@contextmanager
def _named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (BenchError, MemoryError):
        raise
    except Exception as error:  # libsndfile and FFmpeg each have their own family
        cause = getattr(error, "error_string", None) or getattr(error, "strerror", None) or error
        raise BenchError(f"{path}: cannot be read as audio, or is truncated ({cause})") from None
