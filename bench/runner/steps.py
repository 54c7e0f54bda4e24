"""What a worker process does for a track. Estimates wait in files, so they outlive a later crash."""

import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from bench.adapters.algorithm import Algorithm
from bench.arrays import Stems
from bench.audio import io
from bench.dsp.compiled import clock
from bench.errors import CannotWrite, explain
from bench.estimates import settling
from bench.runner import scoring
from bench.system.files import write_text
from bench.system.names import file_name
from bench.track import Entry, Track
from bench.tracks import loading

_held: dict[str, tuple[Track, list[str]]] = {}  # the current track alone, by its job's token


@dataclass(frozen=True)
class Separated:
    files: dict[str, Path]
    size: int
    seconds: float
    warnings: list[str]


def hold(token: str, entry: Entry) -> dict[str, Any]:
    """Have the track in memory, and say what it is."""
    if token not in _held:
        _held.clear()
        notes: list[str] = []
        _held[token] = loading.load(entry, notes.append), notes
    track, notes = _held[token]
    return {
        "rate": track.rate,
        "seconds": len(track.mixture) / track.rate,
        "channels": track.mixture.shape[1],
        "stems": list(track.stems),
        "mixture": "sum of stems" if track.summed else "file",
        "warnings": notes,
    }


def separate(token: str, algorithm: Algorithm, targets: Sequence[str], folder: Path) -> Separated:
    track, notes = _held[token][0], list[str]()
    algorithm.adapter.prepare()
    import_module("scipy.fft")  # the shared blocks would import it on the clock
    start = clock()
    with warnings.catch_warnings(action="default"):
        returned = settling.call(algorithm, track, notes.append)
    seconds = clock() - start
    stems = settling.settle(returned, algorithm, track, notes.append, targets)
    files = {target: folder / f"{index}.npy" for index, target in enumerate(stems)}
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for target, audio in stems.items():
            np.save(files[target], np.ascontiguousarray(audio))
    return Separated(files, sum(audio.nbytes for audio in stems.values()), seconds, notes)


def score(token: str, suite: scoring.Scoring, batch: Sequence[Separated]) -> list[list[dict[str, Any]]]:
    return scoring.score(suite, _held[token][0], [_open(separated) for separated in batch])


def save_audio(token: str, separated: Separated, folder: Path, key: str, references: Path) -> None:
    """Keep the estimates, and the mixture and references beside them. `.key` says what they are of."""
    track = _held[token][0]
    with _writing(folder):
        shutil.rmtree(folder, ignore_errors=True)
        for target, audio in _open(separated).items():
            io.write(folder / f"{file_name(target)}.wav", audio, track.rate)
        for target, audio in {"mixture": track.mixture, **track.targets}.items():
            if target in ("mixture", *separated.files) and (references, target) not in track.memo:
                io.write(references / f"{file_name(target)}.wav", audio, track.rate)
                track.memo[references, target] = True
        write_text(folder / ".key", key)


def _open(separated: Separated) -> Stems:
    return {target: np.asarray(np.load(path, mmap_mode="r")) for target, path in separated.files.items()}


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CannotWrite(f"cannot write in {folder}; is the disk full? ({explain(error)})") from None
