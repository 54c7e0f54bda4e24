"""A page's audio, as scripts that it can load: whole and lossless, or compressed excerpts.

A page that is opened from disk may not fetch the files beside it, and so cannot give them to Web Audio. It may load a
script. So each piece of audio is a script of one line, which hands its bytes to `transport.js`.

Either way the audio is cut into time ranges, called spans. Each span is stored in a JavaScript file of its own.
"""

import base64
import io
import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar
from urllib.parse import quote

import numpy as np
import soundfile

from bench.core.arrays import Audio, downmix
from bench.core.audio import resample
from bench.core.checksums import digest
from bench.core.files import write_text
from bench.inputs.manifest import relative_to
from bench.report.signals import SavedSignal, Span, cut, peak
from bench.store.folder import PLAYER_FILES

MP3_KILOBITS = 128  # per second, for two channels
MP3_RATES = (44100, 48000, 32000)
FULL_SCALE = 32767  # the largest 16-bit sample

Parts = list[tuple[str, float]]  # the signals that the player adds up for one source, each as a prefix and a gain

_PIECE_SECONDS = 10  # a browser decodes this much without a wait that one would notice
_MP3_PEAK = 0.5  # This leaves 6 dB for the codec to overshoot, of which hard-clipped audio takes 4.
_SHORTEST_SECONDS = 0.1  # a shorter excerpt is left out
_BEFORE = 0.4  # the share of an excerpt that leads up to its worst second


def script(encoded: bytes, scale: float = 1.0) -> str:
    """Return JavaScript that embeds an encoded audio file. The player multiplies the decoded samples by `scale`."""
    content = {"scale": scale, "bytes": base64.b64encode(encoded).decode()}
    return f"document.currentScript.audio = {json.dumps(content)};\n"


def playable(audio: Audio) -> Audio:
    return downmix(audio) if audio.shape[1] > 2 else audio


def flac(audio: Audio, rate: int) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, np.rint(audio * FULL_SCALE).astype(np.int16), rate, "PCM_16", format="FLAC")
    return file.getvalue()


def mp3(audio: Audio, rate: int) -> bytes:
    """Return the audio as an MP3 file. `rate` must be in MP3_RATES. The header lets decoders undo the MP3 delay."""
    import av

    file, channels = io.BytesIO(), audio.shape[1]
    layout = "stereo" if channels == 2 else "mono"
    with av.open(file, "w", format="mp3") as container:
        stream = container.add_stream("libmp3lame", rate=rate, layout=layout, bit_rate=500 * MP3_KILOBITS * channels)
        assert isinstance(stream, av.AudioStream)
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(audio.T, np.float32), format="fltp", layout=layout)
        frame.sample_rate, frame.pts = rate, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()


@dataclass(frozen=True)
class WholeTracks:
    """Whole tracks as FLAC, for a report's player. They are kept in the run's folder, if writable."""

    is_lossless: ClassVar[bool] = True

    def rate(self, own: int) -> int:
        return own

    def spans(self, seconds: float, offset: float, worst: Sequence[int]) -> list[Span]:
        return [(start, min(start + _PIECE_SECONDS, seconds)) for start in range(0, math.ceil(seconds), _PIECE_SECONDS)]

    def deliver(self, signal: SavedSignal, spans: Sequence[Span], loudest: float, page: Path) -> Parts:
        folder, version = _folder(signal, page), signal.version
        paths = [folder / f"{version}-{number}.js" for number in range(len(spans))]
        if not all(path.exists() for path in paths):
            for stale in set(folder.glob(Path(PLAYER_FILES).name)) - set(paths):
                stale.unlink(missing_ok=True)
            audio, rate = playable(signal.read()), signal.rate
            for path, span in zip(paths, spans, strict=True):
                scale = peak(piece := cut(audio, rate, span)) or 1.0  # a faint piece keeps all 16 bits
                write_text(path, script(flac(piece / scale, rate), scale))
        return [(_address(folder.absolute() / f"{version}-", page), 1 / max(loudest, 1))]


@dataclass(frozen=True)
class Excerpts:
    """MP3 clips for a report's player, `seconds` long, around the second where each system scores worst.

    If `chosen` is set, that time range is used instead. The error (estimate minus reference) gets a clip of its own,
    because the difference of two MP3 clips would drown a good system's error in codec noise.
    """

    is_lossless: ClassVar[bool] = False
    seconds: float
    chosen: Span | None = None  # in the whole song

    def rate(self, own: int) -> int:
        return own if own in MP3_RATES else MP3_RATES[0]

    def spans(self, seconds: float, offset: float, worst: Sequence[int]) -> list[Span]:
        if self.chosen:
            start, stop = max(self.chosen[0] - offset, 0), min(self.chosen[1] - offset, seconds)
            return [(start, stop)] if stop - start >= _SHORTEST_SECONDS else []
        last_start = max(seconds - self.seconds, 0)
        starts = (min(max(second - int(_BEFORE * self.seconds), 0), last_start) for second in worst or [0])
        spans: list[Span] = []
        for start in sorted(starts):
            stop = min(start + self.seconds, seconds)
            overlaps = spans and start <= spans[-1][1]
            spans.append((spans.pop()[0] if overlaps else start, stop))
        return spans

    def deliver(self, signal: SavedSignal, spans: Sequence[Span], loudest: float, page: Path) -> Parts:
        prefix = f"audio/{digest(signal.version, spans, loudest)[:16]}-"
        audio, saved_rate, rate = signal.read(), signal.rate, self.rate(signal.rate)
        gain = _MP3_PEAK / max(loudest, _MP3_PEAK)
        for number, span in enumerate(spans):
            piece = gain * playable(cut(audio, saved_rate, span))
            piece = piece if saved_rate == rate else resample(piece, saved_rate, rate)
            write_text(page / f"{prefix}{number}.js", script(mp3(piece, rate)))
        return [(prefix, 1.0)]


# Each has `is_lossless`, with which the player gets an error by subtracting the reference from the estimate, and:
# - rate(own): the sample rate at which a track is played, given that of its saved audio.
# - spans(seconds, offset, worst): the playable spans of a track of that length, which starts `offset` s into its song.
# - deliver(signal, spans, loudest, page): writes them for the page in that folder. `loudest` is the track's peak.
Delivery = WholeTracks | Excerpts


def _address(path: Path, page: Path) -> str:
    """Return the URL of a path for a page in the folder `page`. It is relative, unless the path is on another drive."""
    relative = relative_to(path, page.absolute())  # so that the run and its report can be moved together
    return path.as_uri() if Path(relative).is_absolute() else quote(os.fsencode(relative))


def _folder(signal: SavedSignal, page: Path) -> Path:
    """Return where a signal's encoded audio goes: under the run's folder or, if that is read-only, under `page`."""
    if os.access(signal.run, os.W_OK):
        return signal.run / "player" / digest(signal.path.relative_to(signal.run).as_posix())[:16]
    return page / "player" / digest(str(signal.path.resolve()))[:16]
