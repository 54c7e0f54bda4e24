"""The steps of a job that a worker runs, such as loading a track, separating it and scoring it.

`hold` loads a track and keeps it under a string, the token. Later steps are given the token to find the track. A worker
process keeps estimates in files, so that they survive if a later step crashes.
"""

from collections.abc import Mapping, Sequence
from contextlib import chdir, nullcontext
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from bench.core import spill
from bench.core.arrays import Stems, forget
from bench.core.notices import Said
from bench.core.track import Entry, Track, View
from bench.dsp import shared, threads
from bench.dsp.compiled import clock
from bench.dsp.fingerprint import Sketch, sketch
from bench.inputs import loading
from bench.pairing.vote import Record
from bench.runner import saved_audio, scoring, separation
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.cache import depends, watch
from bench.runner.experiment import Experiment
from bench.runner.process.model_process import Returned, TrackFiles
from bench.runner.records import Facts


@dataclass(frozen=True)
class Separated:
    """One system's estimates of a track, by target, and what was learnt while making them."""

    files: Mapping[str, spill.ArrayFile | spill.InMemory]
    size: int  # in bytes
    seconds: float
    warnings: list[Said]
    views: dict[View, list[str]] = field(default_factory=dict)
    pairing: Record = field(default_factory=dict)  # type: ignore[assignment]
    depends: dict[str, str | None] = field(default_factory=dict)  # the states of what the algorithm read
    sketch: Sketch = field(default_factory=dict)  # the outputs' fingerprint, for a user's model

    def open(self) -> Stems:
        return {target: place.open() for target, place in self.files.items()}


@dataclass(frozen=True)
class _Held:
    track: Track
    experiment: Experiment
    scratch: spill.Scratch | None  # for its stems
    in_files: bool


_held: dict[str, _Held] = {}  # by its job's token


def hold(token: str, entry: Entry, experiment: Experiment, folder: Path | None = None, in_files: bool = True) -> Facts:
    """Load a track, keep it under `token`, and return its rate, length and so on. `folder` is for temporary files."""
    notes: list[Said] = []
    with spill.into(folder) if folder else nullcontext() as scratch:
        track = loading.load(entry, notes.append)
    _held[token] = _Held(track, experiment, scratch, in_files)
    return facts(track, notes)


def facts(track: Track, notes: list[Said]) -> Facts:
    return Facts(
        rate=track.rate,
        seconds=len(track.mixture) / track.rate,
        channels=track.mixture.shape[1],
        stems=list(track.stems),
        silent=track.faint,
        mixture="sum of stems" if track.summed else "file",
        warnings=notes,
    )


def separate(token: str, algorithm: Algorithm, folder: Path, cores: int = 1, more: bool = False) -> Separated:
    """Return the algorithm's estimates for the track that `hold` loaded under `token`.

    `more` says that other algorithms run on this track too. Intermediate results are then kept for them to reuse.
    """
    held, notes = _held[token], list[Said]()
    algorithm.adapter.prepare()
    if algorithm.adapter.timed:
        import_module("scipy.fft")  # the shared blocks would import it on the clock
        if not algorithm.traits.oracle:
            _spill_stems(held)
    memory = held.track.memo.setdefault(shared, {}) if more else None
    with spill.into(folder) as scratch:
        start = clock()
        with shared.remembering(memory), threads.using(cores):
            outputs = separation.call(algorithm, held.track, notes.append)
        return _paired(held, outputs, algorithm, scratch, clock() - start, notes)


def send(token: str, algorithm: Algorithm, folder: Path) -> TrackFiles:
    """Write the mixture loaded under `token` into `folder`, for a model's process. An oracle also gets the stems."""
    track = _held[token].track
    separation.check_applies(algorithm, track)
    stems = {name: spill.save(audio, folder) for name, audio in track.stems.items() if algorithm.traits.oracle}
    return TrackFiles(track.name, track.rate, track.start, spill.save(track.mixture, folder), stems)


def receive(token: str, returned: Returned, algorithm: Algorithm, folder: Path) -> Separated:
    """Read the outputs that a model's process left in `folder`, and match them to the stems loaded under `token`."""
    scratch = spill.Scratch(folder)
    outputs = {name: scratch.open(spill.ArrayFile.of_npy(path)) for name, path in returned.files.items()}
    return _paired(_held[token], outputs, algorithm, scratch, returned.seconds, returned.warnings)


def save(
    token: str, separated: Separated, folders: saved_audio.Folders, mark: saved_audio.Mark, track_key: str
) -> None:
    saved_audio.write(_held[token].track, separated.open(), separated.views, folders, mark, track_key)


def score(token: str, suite: scoring.Scoring, batch: Sequence[Separated]) -> list[list[scoring.ScoreRecord]]:
    with nullcontext() if suite.plugin.builtin else chdir(Path.cwd()):  # a user's suite may change folder
        return scoring.score_views(suite, _held[token].track, [(each.open(), each.views) for each in batch])


def score_watched(
    token: str, suite: scoring.Scoring, batch: Sequence[Separated]
) -> tuple[list[list[scoring.ScoreRecord]], depends.Seen]:
    """Score with a user's suite, and return both the scores and what the suite read."""
    with watch.during():
        return score(token, suite, batch), watch.seen()


def release(token: str) -> None:
    _held.pop(token, None)


def _paired(
    held: _Held,
    outputs: Mapping[str, Any],
    algorithm: Algorithm,
    scratch: spill.Scratch,
    seconds: float,
    notes: list[Said],
) -> Separated:
    pairing = separation.paired(outputs, algorithm, held.track, notes.append, held.experiment)
    files = {name: scratch.place(x) if held.in_files else spill.InMemory(x) for name, x in pairing.estimates.items()}
    size = sum(audio.nbytes for audio in pairing.estimates.values())
    fingerprint = sketch(outputs) if algorithm.adapter.foreign else {}
    return Separated(files, size, seconds, notes, pairing.views, pairing.record, sketch=fingerprint)


def _spill_stems(held: _Held) -> None:
    """Move a long track's true stems from memory into files, to leave more memory for separating it."""
    track = held.track
    if held.scratch is None or track.mixture.nbytes < spill.LONG:
        return
    for name in track.targets:
        track.targets[name] = mapped = held.scratch.parked(track.targets[name])
        if name in track.stems:
            track.stems[name] = mapped
        forget(mapped)
