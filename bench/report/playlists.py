"""What each track's player needs: its audio, its spectrograms and its SDR in each second.

A page that is opened from disk may not fetch the files beside it, and so cannot give them to Web Audio. It may load a
script. So the audio is cut into time ranges, called spans, and each span is a script of one line that hands its bytes
to `transport.js`. The spans are whole lossless tracks, or compressed excerpts.
"""

import base64
import io
import json
import math
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple
from urllib.parse import quote

import numpy as np
import soundfile

from bench.core.arrays import Audio, downmix
from bench.core.audio import Source, resample
from bench.core.checksums import digest
from bench.core.errors import BenchError
from bench.core.files import write_text
from bench.core.names import printable
from bench.core.track import in_order
from bench.inputs.manifest import relative_to
from bench.report import signals
from bench.report.signals import SavedSignal, Seconds, Span, cut, energies, peak
from bench.store.audio import Saved, saved
from bench.store.folder import PLAYER_FILES
from bench.store.model import Run

MP3_KILOBITS = 128  # per second, for two channels
MP3_RATES = (44100, 48000, 32000)
FULL_SCALE = 32767  # the largest 16-bit sample

Parts = list[tuple[str, float]]  # the signals that the player adds up for one source, each as a prefix and a gain

_PIECE_SECONDS = 10  # a browser decodes this much without a wait that one would notice
_MP3_PEAK = 0.5  # This leaves 6 dB for the codec to overshoot, of which hard-clipped audio takes 4.
_SHORTEST_SECONDS = 0.1  # a shorter excerpt is left out
_BEFORE = 0.4  # the share of an excerpt that leads up to its worst second

_PERFECT_DB = 999  # stands for an infinite SDR, which JSON cannot hold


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


class Spot(NamedTuple):
    """One second of a track in which an estimate has one of its lowest SDRs."""

    track: str
    target: str
    system: str
    second: int  # in the track as it was scored
    sdr: float
    is_playable: bool


@dataclass(frozen=True)
class Playlist:
    """What the page needs for one track's player. `player.js` reads its `data`."""

    data: dict[str, Any]
    spots: list[Spot]
    files: list[Path]  # the pictures, and the measures that are kept beside them
    left_out: list[str]  # systems from another run, in which the track of this name is different audio

    def in_order(self, systems: Sequence[str]) -> "Playlist":
        """Return a copy whose rows come in the order of `systems`."""
        places = {printable(system): place for place, system in enumerate(systems)}
        targets = [
            target | {"systems": sorted(target["systems"], key=lambda system: places[system["label"]])}
            for target in self.data["targets"]
        ]
        return replace(self, data=self.data | {"targets": targets})


def build(run: Run, page: Path, delivery: Delivery, threads: int = 1) -> dict[str, Playlist]:
    """Write the audio and the pictures for a page in the folder `page`, and return each track's playlist."""
    if not saved(run):
        return {}
    pool = ThreadPoolExecutor(threads)
    try:
        return {track: _Builder(run, files, page, delivery, pool).playlist() for track, files in saved(run).items()}
    finally:
        pool.shutdown(cancel_futures=True)


class _Measures(NamedTuple):
    peak: float
    energies: list[float]  # of each second


class _Builder:
    def __init__(self, run: Run, files: Sequence[Saved], page: Path, delivery: Delivery, pool: Executor) -> None:
        self.run, self.page, self.delivery, self.pool = run, page, delivery, pool
        first = files[0]
        self.estimates = [each for each in files if each.checksum == first.checksum]
        self.left_out = list(dict.fromkeys(each.key.algorithm for each in files if each not in self.estimates))
        self.mixture, self.header = SavedSignal(first.run, first.mixture), Source(first.mixture).header()
        self.offset = first.offset
        self.references: dict[tuple[str, str], SavedSignal] = {}
        for each in self.estimates:
            self.references.setdefault((each.key.target, each.reference_label), SavedSignal(each.run, each.reference))

    def playlist(self) -> Playlist:
        signals = [self.mixture, *self.references.values()]
        signals += [signal for each in self.estimates for signal in (_estimate(each), self._error(each))]
        for path in dict.fromkeys(signal.path for signal in signals):
            if Source(path).header() != self.header:
                raise BenchError(f"{path} is not of the shape of {self.mixture.path}. Save the run's audio again.")
        measures = dict(zip(signals, self.pool.map(self._measure, signals), strict=True))
        loudest = max(measured.peak for measured in measures.values())
        energy = {signal: np.array(measured.energies) for signal, measured in measures.items()}
        seconds = {
            each: Seconds.of(energy[self._reference(each)], energy[self._error(each)]) for each in self.estimates
        }
        names = sorted({each.key.target for each in self.estimates}, key=in_order)
        spans = {name: self._spans([seconds[each] for each in self._estimates_of(name)]) for name in names}
        data = {
            "rate": self.delivery.rate(self.header.rate),
            "seconds": self.header.samples / self.header.rate,
            "offset": self.offset,
            "targets": [self._target(name, spans[name], seconds, loudest) for name in names],
        }
        spots = [
            Spot(key.track, key.target, key.algorithm, at, float(by_second.sdr[at]), _is_within(at, spans[key.target]))
            for key, by_second in ((estimate.key, by_second) for estimate, by_second in seconds.items())
            for at in by_second.worst()
        ]
        files = [self.page / name for signal in signals for name in (_picture_file(signal), _measures_file(signal))]
        return Playlist(data, spots, files, self.left_out)

    def _estimates_of(self, target: str) -> list[Saved]:
        by_system = {each.key.algorithm: each for each in self.estimates if each.key.target == target}
        return [by_system[name] for name in self.run.algorithms if name in by_system]

    def _reference(self, estimate: Saved) -> SavedSignal:
        return self.references[estimate.key.target, estimate.reference_label]

    def _error(self, saved: Saved) -> SavedSignal:
        return SavedSignal(saved.run, saved.estimate, less=self._reference(saved).path)

    def _measure(self, signal: SavedSignal) -> _Measures:
        """Return a signal's peak and its energy per second, and draw its spectrogram. All are cached in files."""
        picture, kept = self.page / _picture_file(signal), self.page / _measures_file(signal)
        with suppress(OSError, ValueError, TypeError):
            if picture.exists():
                return _Measures(*json.loads(kept.read_bytes()))
        audio = signal.read()
        signals.save_spectrogram(audio, self.header.rate, picture)
        measures = _Measures(peak(audio), energies(audio, self.header.rate).tolist())
        write_text(kept, json.dumps(measures))
        return measures

    def _spans(self, seconds: Sequence[Seconds]) -> list[Span]:
        worst = [second for of_estimate in seconds for second in of_estimate.worst()[:1]]
        return self.delivery.spans(self.header.samples / self.header.rate, self.offset, worst)

    def _target(self, name: str, spans: list[Span], seconds: dict[Saved, Seconds], loudest: float) -> dict[str, Any]:
        given = {"mixture": self.mixture, **{label: s for (t, label), s in self.references.items() if t == name}}
        signals = [*given.values(), *map(_estimate, self._estimates_of(name))]
        signals += [] if self.delivery.is_lossless else map(self._error, self._estimates_of(name))
        delivered = self.pool.map(lambda signal: self.delivery.deliver(signal, spans, loudest, self.page), signals)
        parts = dict(zip(signals, delivered, strict=True))

        def sound(signal: SavedSignal, summed: Parts) -> dict[str, Any]:
            return {"parts": summed, "picture": _picture_file(signal)}

        def systems() -> Iterator[dict[str, Any]]:
            for each in self._estimates_of(name):
                estimate, error, by_second = _estimate(each), self._error(each), seconds[each]
                negated = [(prefix, -gain) for prefix, gain in parts[self._reference(each)]]
                yield {
                    "label": printable(each.key.algorithm),
                    **sound(estimate, parts[estimate]),
                    "error": sound(error, parts.get(error, parts[estimate] + negated)),
                    "sdr": [None if math.isnan(v) else round(min(v, _PERFECT_DB), 1) for v in by_second.sdr.tolist()],
                    "active": "".join("01"[is_active] for is_active in by_second.active.tolist()),
                    "worst": by_second.worst(),
                }

        inputs = [{"label": printable(label), **sound(signal, parts[signal])} for label, signal in given.items()]
        return {"name": printable(name), "spans": spans, "inputs": inputs, "systems": list(systems())}


def _estimate(saved: Saved) -> SavedSignal:
    return SavedSignal(saved.run, saved.estimate)


def _picture_file(signal: SavedSignal) -> str:
    return f"spectrograms/{signal.version}.jpg"


def _measures_file(signal: SavedSignal) -> str:
    return f"spectrograms/{signal.version}.json"


def _is_within(second: int, spans: Sequence[Span]) -> bool:
    return any(start <= second < stop for start, stop in spans)
