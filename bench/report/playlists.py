"""Gathering what each track's player needs: the sources, their spectrograms and their SDR in each second."""

import json
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.core.audio import Source
from bench.core.errors import BenchError
from bench.core.files import write_text
from bench.core.names import printable
from bench.core.track import in_order
from bench.report import spectrograms
from bench.report.delivery import Delivery, Parts
from bench.report.signals import SavedSignal, Seconds, Span, energies, peak
from bench.store.audio import Saved, saved
from bench.store.model import Run

_PERFECT_DB = 999  # stands for an infinite SDR, which JSON cannot hold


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
        spectrograms.save_picture(audio, self.header.rate, picture)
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
