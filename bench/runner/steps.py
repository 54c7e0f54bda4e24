"""What a worker process does for a track. Estimates wait in files, so they outlive a later crash."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from bench.adapters.algorithm import Algorithm
from bench.arrays import Stems, forget
from bench.audio import io
from bench.dsp import shared, threads
from bench.dsp.compiled import clock
from bench.runner import scoring, separation
from bench.runner.cache import watch
from bench.runner.cache.depends import Seen
from bench.runner.process import guard
from bench.runner.process.guest import Returned, Visit
from bench.system import spill
from bench.system.files import write_text, writing
from bench.system.names import file_name
from bench.track import Entry, Track, View
from bench.tracks import loading

_held: dict[str, tuple[Track, list[str]]] = {}  # the current track alone, by its job's token


@dataclass(frozen=True)
class Separated:
    files: dict[str, spill.Place]
    size: int
    seconds: float
    warnings: list[str]
    views: dict[View, list[str]] = field(default_factory=dict)
    pairing: dict[str, Any] = field(default_factory=dict)
    depends: dict[str, str | None] | None = field(default_factory=dict)  # None if they changed meanwhile


def hold(token: str, entry: Entry) -> dict[str, Any]:
    """Have the track in memory, and say what it is."""
    if token not in _held:
        _held.clear()
        notes: list[str] = []
        with spill.into(Path(tempfile.gettempdir())):
            _held[token] = loading.load(entry, notes.append), notes
    return facts(*_held[token])


def facts(track: Track, notes: list[str]) -> dict[str, Any]:
    return {
        "rate": track.rate,
        "seconds": len(track.mixture) / track.rate,
        "channels": track.mixture.shape[1],
        "stems": list(track.stems),
        "mixture": "sum of stems" if track.summed else "file",
        "warnings": notes,
    }


def separate(
    token: str, algorithm: Algorithm, targets: Sequence[str], folder: Path, cores: int = 1, more: bool = False
) -> Separated:
    """For an algorithm that runs none of a user's Python. `more` says that the track has others to share work with."""
    track, notes = _held[token][0], list[str]()
    algorithm.adapter.prepare()
    if algorithm.adapter.timed and not algorithm.traits.oracle:
        _park_stems(track)
    import_module("scipy.fft")  # the shared blocks would import it on the clock
    start = clock()
    memory = track.memo.setdefault(shared, {}) if more else None
    with (
        warnings.catch_warnings(action="default"),
        spill.into(folder),
        shared.remembering(memory),
        threads.using(cores),
    ):
        returned = separation.call(algorithm, track, notes.append)
    return _keep(returned, algorithm, track, targets, folder, clock() - start, notes)


def send(token: str, algorithm: Algorithm, folder: Path) -> Visit:
    """Put the track where a guest can read it. Only an oracle gets the stems."""
    track = _held[token][0]
    separation.check_applies(algorithm, track)
    stems = _save(track.stems if algorithm.traits.oracle else {}, folder / "stems")
    return Visit(track.name, track.rate, track.start, _save({"": track.mixture}, folder)[""], stems)


def receive(token: str, returned: Returned, algorithm: Algorithm, targets: Sequence[str], folder: Path) -> Separated:
    outputs = {key: np.load(path) for key, path in returned.files.items()}
    return _keep(outputs, algorithm, _held[token][0], targets, folder, returned.seconds, returned.warnings)


def copied(token: str, separated: Separated, folder: Path) -> Separated:
    """With its estimates in files of our own, since `save_audio` may replace the very ones that they came from."""
    return replace(separated, files={name: spill.place(x, folder, own=True) for name, x in _open(separated).items()})


def score(token: str, suite: scoring.Scoring, batch: Sequence[Separated]) -> list[list[dict[str, Any]]]:
    return scoring.score_views(suite, _held[token][0], [(_open(each), each.views) for each in batch])


def score_watched(
    token: str, suite: scoring.Scoring, batch: Sequence[Separated]
) -> tuple[list[list[dict[str, Any]]], Seen]:
    """For a user's suite: its scores, and what it read."""
    home = Path.cwd()
    try:
        with watch.during():
            return score(token, suite, batch), watch.seen()
    finally:
        os.chdir(home)


def save_audio(token: str, separated: Separated, folder: Path, key: str, references: Path) -> None:
    """Keep the estimates, and the mixture and references beside them. `.key` says what they are of."""
    track = _held[token][0]
    true = {target: track.view(view).targets[target] for view, own in separated.views.items() for target in own}
    with writing(folder):
        shutil.rmtree(folder, ignore_errors=True)
        for target, audio in _open(separated).items():
            io.write(folder / f"{file_name(target)}.wav", audio, track.rate)
        for target, audio in {"mixture": track.mixture, **true}.items():
            if (references, target) not in track.memo:
                io.write(references / f"{file_name(target)}.wav", audio, track.rate)
                track.memo[references, target] = True
        write_text(folder / ".key", key)


def _park_stems(track: Track) -> None:
    """A song's stems wait in files while it is separated, which is when memory is scarcest."""
    if track.mixture.nbytes < spill.LONG or guard.MARK not in os.environ:
        return
    if _park_stems not in track.memo:
        track.memo[_park_stems] = True
        # The last track's go only now that they are unmapped, since Windows cannot delete a mapped file.
        shutil.rmtree(folder := Path(os.environ[guard.MARK], "stems"), ignore_errors=True)
        with spill.into(folder):
            for name in track.targets:
                track.targets[name] = spill.parked(track.targets[name])
                track.stems.update({name: track.targets[name]} if name in track.stems else {})
    for audio in track.targets.values():
        forget(audio)


def _keep(
    returned: Mapping[str, Any],
    algorithm: Algorithm,
    track: Track,
    targets: Sequence[str],
    folder: Path,
    seconds: float,
    notes: list[str],
) -> Separated:
    pairing = separation.paired(returned, algorithm, track, notes.append, targets)
    files = {name: spill.place(audio, folder) for name, audio in pairing.estimates.items()}
    size = sum(audio.nbytes for audio in pairing.estimates.values())
    return Separated(files, size, seconds, notes, pairing.views, pairing.record)


def _save(stems: Stems, folder: Path) -> dict[str, Path]:
    return {name: spill.save(audio, folder) for name, audio in stems.items()}


def _open(separated: Separated) -> Stems:
    return {target: place.open() for target, place in separated.files.items()}
