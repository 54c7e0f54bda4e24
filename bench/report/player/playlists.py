"""For each track, all that its player needs: the sources, their pictures and their SDR second by second."""

import json
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.audio.io import Source
from bench.errors import BenchError
from bench.report import spectrograms
from bench.report.player.delivery import Delivery, Parts
from bench.report.player.signals import SavedSignal, Seconds, Span, energies, peak
from bench.store.audio import Saved, saved
from bench.store.model import Run
from bench.system.files import write_text
from bench.system.names import printable
from bench.track import in_order

_PERFECT_DB = 999  # stands for an infinite SDR, which JSON cannot hold


class Spot(NamedTuple):
    """One of an estimate's worst seconds."""

    track: str
    target: str
    system: str
    second: int  # in the track as it was scored
    sdr: float
    is_playable: bool


@dataclass(frozen=True)
class Playlist:
    """One track. `data` is what `player.js` reads."""

    data: dict[str, Any]
    spots: list[Spot]
    files: list[Path]  # the pictures, and the measures that are kept beside them
    left_out: list[str]  # systems from another run, whose track of this name is other audio


def build(run: Run, page: Path, delivery: Delivery, threads: int = 1) -> dict[str, Playlist]:
    """By track. This writes the audio and the pictures for a page in the folder `page`."""
    if not saved(run):
        return {}
    pool = ThreadPoolExecutor(threads)
    try:
        return {track: _Track(run, own, page, delivery, pool).playlist() for track, own in saved(run).items()}
    finally:
        pool.shutdown(cancel_futures=True)


class _Measures(NamedTuple):
    peak: float
    energies: list[float]  # of each second


class _Track:
    def __init__(self, run: Run, own: Sequence[Saved], page: Path, delivery: Delivery, pool: Executor) -> None:
        self.run, self.page, self.delivery, self.pool = run, page, delivery, pool
        first = own[0]
        self.estimates = [each for each in own if each.checksum == first.checksum]
        self.left_out = list(dict.fromkeys(each.key.algorithm for each in own if each not in self.estimates))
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
        loudest = max(own.peak for own in measures.values())
        energy = {signal: np.array(own.energies) for signal, own in measures.items()}
        seconds = {
            each: Seconds.of(energy[self._reference(each)], energy[self._error(each)]) for each in self.estimates
        }
        names = sorted({each.key.target for each in self.estimates}, key=in_order)
        spans = {name: self._spans([seconds[each] for each in self._of(name)]) for name in names}
        data = {
            "rate": self.delivery.rate(self.header.rate),
            "seconds": self.header.samples / self.header.rate,
            "offset": self.offset,
            "targets": [self._target(name, spans[name], seconds, loudest) for name in names],
        }
        spots = [
            Spot(track, target, system, second, float(own.sdr[second]), _is_within(second, spans[target]))
            for (track, system, target, *_), own in ((each.key, own) for each, own in seconds.items())
            for second in own.worst()
        ]
        files = [self.page / name for signal in signals for name in (_picture(signal), _measures(signal))]
        return Playlist(data, spots, files, self.left_out)

    def _of(self, target: str) -> list[Saved]:
        own = {each.key.algorithm: each for each in self.estimates if each.key.target == target}
        return [own[name] for name in self.run.algorithms if name in own]

    def _reference(self, each: Saved) -> SavedSignal:
        return self.references[each.key.target, each.reference_label]

    def _error(self, each: Saved) -> SavedSignal:
        return SavedSignal(each.run, each.estimate, less=self._reference(each).path)

    def _measure(self, signal: SavedSignal) -> _Measures:
        """Draw its picture too. Both are kept, so that a report is rendered again without reading its audio."""
        picture, kept = self.page / _picture(signal), self.page / _measures(signal)
        with suppress(OSError, ValueError, TypeError):
            if picture.exists():
                return _Measures(*json.loads(kept.read_bytes()))
        audio = signal.read()
        spectrograms.save_picture(audio, self.header.rate, picture)
        found = _Measures(peak(audio), energies(audio, self.header.rate).tolist())
        write_text(kept, json.dumps(found))
        return found

    def _spans(self, seconds: Sequence[Seconds]) -> list[Span]:
        worst = [second for own in seconds for second in own.worst()[:1]]
        return self.delivery.spans(self.header.samples / self.header.rate, self.offset, worst)

    def _target(self, name: str, spans: list[Span], seconds: dict[Saved, Seconds], loudest: float) -> dict[str, Any]:
        given = {"mixture": self.mixture, **{label: s for (t, label), s in self.references.items() if t == name}}
        signals = [*given.values(), *map(_estimate, self._of(name))]
        signals += [] if self.delivery.is_lossless else map(self._error, self._of(name))
        delivered = self.pool.map(lambda signal: self.delivery.deliver(signal, spans, loudest, self.page), signals)
        parts = dict(zip(signals, delivered, strict=True))

        def sound(signal: SavedSignal, own: Parts) -> dict[str, Any]:
            return {"parts": own, "picture": _picture(signal)}

        def systems() -> Iterator[dict[str, Any]]:
            for each in self._of(name):
                estimate, error, own = _estimate(each), self._error(each), seconds[each]
                negated = [(prefix, -gain) for prefix, gain in parts[self._reference(each)]]
                yield {
                    "label": printable(each.key.algorithm),
                    **sound(estimate, parts[estimate]),
                    "error": sound(error, parts.get(error, parts[estimate] + negated)),
                    "sdr": [None if math.isnan(v) else round(min(v, _PERFECT_DB), 1) for v in own.sdr.tolist()],
                    "active": "".join("01"[is_active] for is_active in own.active.tolist()),
                    "worst": own.worst(),
                }

        inputs = [{"label": printable(label), **sound(signal, parts[signal])} for label, signal in given.items()]
        return {"name": printable(name), "spans": spans, "inputs": inputs, "systems": list(systems())}


def _estimate(each: Saved) -> SavedSignal:
    return SavedSignal(each.run, each.estimate)


def _picture(signal: SavedSignal) -> str:
    return f"spectrograms/{signal.version}.jpg"


def _measures(signal: SavedSignal) -> str:
    return f"spectrograms/{signal.version}.json"


def _is_within(second: int, spans: Sequence[Span]) -> bool:
    return any(start <= second < stop for start, stop in spans)
