"""Lossy and streamed files, through the FFmpeg that PyAV brings."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.core.arrays import Audio
from bench.core.errors import BenchError

if TYPE_CHECKING:
    from av.audio.stream import AudioStream
    from av.container import InputContainer

_PRIMING = {"mp3": (1105,), "mp3float": (1105,), "aac": (1024, 2048, 2112)}  # AAC's are FFmpeg's, FDK's and Apple's


def header(path: Path, index: int) -> tuple[int, int, int]:
    """Return a stream's length in samples, its channels and its rate. Most formats are decoded to find the length."""
    with _opened(path, index) as stream:
        kind, declared = stream.container.format.name, _declared(path, stream)
        if kind == "ogg":
            _check_ogg_end(path)
        if declared and "mp4" in kind and not _is_fragmented(path):
            return declared, stream.channels, stream.rate
        frames = [(frame.samples, frame.layout.nb_channels, frame.rate) for frame in stream.container.decode(stream)]  # type: ignore[attr-defined]
        samples = sum(frame[0] for frame in frames)
        _check_whole(path, samples, declared, stream.rate)
        return samples, *frames[-1][1:]


def titles(path: Path) -> tuple[str, ...]:
    """Return each audio stream's title, or "" if it has none. In an MP4, the handler name may serve as the title."""
    with _opened(path, 0) as first:
        tags = [{key.lower(): text for key, text in one.metadata.items()} for one in first.container.streams.audio]
    names = (tag.get("title") or tag.get("name") or tag.get("handler_name", "") for tag in tags)
    return tuple("" if re.search(r"(?i)handler|core media|iso media", title) else title for title in names)


def primings(path: Path, index: int) -> tuple[int, ...]:
    """Return the samples that the usual encoders put before the audio, if the file does not declare its own."""
    with _opened(path, index) as stream:
        is_declared = stream.start_time or next(stream.container.demux(stream)).pts  # type: ignore[attr-defined]
        return () if is_declared else _PRIMING.get(stream.codec_context.name, ())


def read(path: Path, index: int, start: int, stop: int | None, samples: int) -> Audio:
    import av

    parts, seen = list[Audio](), 0
    with _opened(path, index) as stream:
        if len(stream.container.streams.audio) == 1:  # the last frame is padded. musdb keeps that in a stem file.
            stop = samples if stop is None else min(stop, samples)
        wide = stream.format and stream.format.name.startswith("dbl")
        to_float = av.AudioResampler(format="dbl" if wide else "flt")
        for frame in stream.container.decode(stream):  # type: ignore[attr-defined]
            for converted in to_float.resample(frame):
                if seen + converted.samples > start or not parts:
                    part = converted.to_ndarray().reshape(converted.samples, -1)
                    parts.append(part[max(start - seen, 0) : None if stop is None else max(stop - seen, 0)].copy())
                seen += converted.samples
            if stop is not None and seen >= stop:
                return np.concatenate(parts)
            if seen > 2 * samples + 60 * stream.rate:
                raise BenchError(f"{path}: it holds far more than the {samples} samples that it declares")
        _check_whole(path, seen, samples, stream.rate)
    return np.concatenate(parts)


def through_mp3(audio: Audio, rate: int, kbps: int) -> Audio:
    """Return audio as LAME encodes it and FFmpeg decodes it. It is in time with the original, and a little longer."""
    import av

    layout = "mono" if audio.shape[1] == 1 else "stereo"
    encoder: Any = av.CodecContext.create("libmp3lame", "w")
    encoder.sample_rate, encoder.layout, encoder.format, encoder.bit_rate = rate, layout, "fltp", 1000 * kbps
    frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(audio.T, np.float32), format="fltp", layout=layout)
    frame.sample_rate = rate
    decoder: Any = av.CodecContext.create("mp3float", "r")
    packets = (av.Packet(bytes(packet)) for packet in (*encoder.encode(frame), *encoder.encode(None)))
    parts = [part.to_ndarray().T for packet in packets for part in decoder.decode(packet)]
    return np.concatenate(parts, dtype=audio.dtype)[_PRIMING["mp3"][0] :]


@contextmanager
def _opened(path: Path, index: int) -> Iterator["AudioStream"]:
    import av

    # FFmpeg gets an open file and no protocols, so a name or a playlist can never make it fetch.
    with path.open("rb") as file:
        streamed = {"ignore_length": "1"} if file.read(4) in (b"RF64", b"RIFF") else {}

        def container(**tolerance: Any) -> "InputContainer":
            file.seek(0)
            opened: InputContainer = av.open(file, "r", options={"protocol_whitelist": "none", **streamed}, **tolerance)
            return opened

        try:
            box = container()
        except UnicodeDecodeError:  # ID3v1 tags are Latin-1. Only the PyAVs that raise on them have this option.
            box = container(metadata_errors="replace")
        with box:
            if index >= len(box.streams.audio):
                raise BenchError(f"{path}: expected at least {index + 1} audio streams, found {len(box.streams.audio)}")
            yield box.streams.audio[index]


def _declared(path: Path, stream: "AudioStream") -> int:
    """Return the length in samples that the file's header states, or 0 if it states none that we can trust."""
    kind = stream.container.format.name
    if kind == "mp3":
        with path.open("rb") as file:
            tag = file.read(10)
            file.seek(sum(byte << 7 * (3 - i) for i, byte in enumerate(tag[6:])) if tag[:3] == b"ID3" else 0)
            if not re.search(b"Xing|Info", file.read(128)):
                return 0
    if kind in ("aac", "wav"):
        return 0
    if stream.duration and stream.time_base:
        return round(stream.duration * stream.time_base * stream.rate)
    microseconds = getattr(stream.container, "duration", 0) or 0
    return round(microseconds / 1e6 * stream.rate) if len(stream.container.streams) == 1 else 0


def _is_fragmented(path: Path) -> bool:
    """Tell whether an MP4 is stored in fragments. If so, its header gives the length of the first fragment only."""
    with path.open("rb") as file:
        return b"mvex" in file.read(1 << 16)


def _check_whole(path: Path, seen: int, declared: int, rate: int) -> None:
    if not seen or seen < declared - rate // 5:
        raise BenchError(f"{path}: truncated ({seen} of {declared} samples)")


def _check_ogg_end(path: Path) -> None:
    """Raise BenchError if an Ogg file is truncated. Ogg declares no length, but flags its last page."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 66000, 0))
        tail = file.read()
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27 or not page[5] & 4 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]]):
        raise BenchError(f"{path}: truncated (the last Ogg page is missing)")
