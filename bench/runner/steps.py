"""The steps of a job that a worker runs: it holds a track, separates it, pairs the outputs and scores them.

A worker may hold several tracks, as when a suite itself calls `bench.score`. So each is known by its job's *token*.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import chdir, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict, TypeVar

from bench.core import spill
from bench.core.arrays import Stems, forget
from bench.core.declare import Separation
from bench.core.errors import BenchError, about_outputs
from bench.core.notices import RESYNTHESISED, Said, Warn, notice
from bench.core.track import Entry, Track, View
from bench.dsp import fingerprint, shared, threads
from bench.pairing.conform import conform, diagnose
from bench.pairing.pairs import Pairing, pair
from bench.pairing.vote import Record
from bench.runner import cache, saved_audio, scoring, stress, watch
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.experiment import Experiment
from bench.runner.scoring import ScoreRecord, Scoring

R = TypeVar("R")
Marks = tuple[list[list[ScoreRecord]], float]  # of one call of a suite: each system's scores, and the seconds in all


class Facts(TypedDict):
    """What run.json says of a track that is known only once its audio has been read."""

    rate: int
    seconds: float
    channels: int
    stems: list[str]
    silent: list[str]
    mixture: str
    warnings: list[Said]


@dataclass(frozen=True)
class Separated:
    """One system's estimates of a track, by target, and what was learnt while making them."""

    files: Mapping[str, spill.ArrayFile | spill.InMemory]
    size: int  # in bytes
    seconds: float
    warnings: list[Said]
    views: dict[View, list[str]]
    pairing: Record
    sketch: fingerprint.Sketch  # of the outputs of a user's model
    grams: Mapping[str, list[list[float]]]  # of a blend

    def open(self) -> Stems:
        return {target: place.open() for target, place in self.files.items()}


class Held:
    """A track in a worker's memory. With `in_files`, its estimates are kept in files, to survive a later crash."""

    def __init__(self, entry: Entry, experiment: Experiment, folder: Path, in_files: bool) -> None:
        self.experiment, self.in_files, notes = experiment, in_files, list[Said]()
        with spill.into(folder) as self.scratch:
            self.track = track = stress.load(entry, notes.append)
        self.facts = Facts(
            rate=track.rate,
            seconds=len(track.mixture) / track.rate,
            channels=track.mixture.shape[1],
            stems=list(track.stems),
            silent=track.faint,
            mixture="sum of stems" if track.summed else "file",
            warnings=notes,
        )

    def separate(self, algorithm: Algorithm, folder: Path, more: bool) -> Separated:
        """Separate in this process. If `more` algorithms run on the track, keep intermediate results for them."""
        notes = list[Said]()
        algorithm.adapter.prepare()
        if algorithm.adapter.timed and not algorithm.traits.oracle:
            self._spill_stems()
        memory = self.track.memo.setdefault(shared, {}) if more else None
        with spill.into(folder) as scratch, shared.remembering(memory):
            outputs, seconds = threads.timed(algorithm.outputs, self.track, notes.append)
            return self._keep(outputs, algorithm, scratch, seconds, notes)

    def separate_all(self, algorithms: Mapping[Path, Algorithm]) -> dict[Path, Separated | None]:
        """Separate with built-ins side by side, each into its folder. One that does not apply gives None."""

        def separate(folder: Path) -> Separated | None:
            with suppress(BenchError):
                return self.separate(algorithms[folder], folder, True)
            return None

        if not all(algorithm.traits.oracle for algorithm in algorithms.values()):
            self._spill_stems()  # before the threads would
        return dict(zip(algorithms, threads.each(separate, algorithms), strict=True))

    def send(self, algorithm: Algorithm, folder: Path) -> watch.TrackFiles:
        """Write the mixture into `folder`, for a model's process. An oracle also gets the stems."""
        algorithm.check_applies(track := self.track)
        stems = {name: spill.save(audio, folder) for name, audio in track.stems.items() if algorithm.traits.oracle}
        return watch.TrackFiles(track.name, track.rate, track.start, spill.save(track.mixture, folder), stems)

    def receive(self, returned: watch.Returned, algorithm: Algorithm, folder: Path) -> Separated:
        """Take the outputs that a model's process left in `folder`."""
        scratch = spill.Scratch(folder)
        outputs = {name: scratch.open(spill.ArrayFile.of_npy(path)) for name, path in returned.files.items()}
        return self._keep(outputs, algorithm, scratch, returned.seconds, returned.warnings)

    def save(self, separated: Separated, folders: saved_audio.Folders, mark: saved_audio.Mark, track_key: str) -> None:
        saved_audio.write(self.track, separated.open(), separated.views, folders, mark, track_key)

    def score(self, calls: Sequence[tuple[Scoring, Sequence[Separated]]]) -> list[Marks]:
        """Call each suite on its batch of estimates, side by side if cores are idle."""
        return threads.each(lambda call: threads.timed(self._score, *call), calls)

    def score_watched(self, calls: Sequence[tuple[Scoring, Sequence[Separated]]]) -> tuple[list[Marks], cache.Seen]:
        """Score with a user's suite, and return both the scores and what the suite read."""
        with watch.during():
            return self.score(calls), watch.seen()

    def _score(self, suite: Scoring, batch: Sequence[Separated]) -> list[list[ScoreRecord]]:
        with nullcontext() if suite.plugin.builtin else chdir(Path.cwd()):  # a user's suite may change folder
            return scoring.score(suite, self.track, [(each.open(), each.views) for each in batch])

    def _keep(
        self,
        outputs: Mapping[str, Any],
        algorithm: Algorithm,
        scratch: spill.Scratch,
        seconds: float,
        notes: list[Said],
    ) -> Separated:
        pairing = paired(outputs, algorithm, self.track, self.experiment, notes.append)
        place = scratch.place if self.in_files else spill.InMemory
        files = {target: place(audio) for target, audio in pairing.estimates.items()}
        size = sum(audio.nbytes for audio in pairing.estimates.values())
        sketch = fingerprint.sketch(outputs) if algorithm.adapter.is_users_model else {}
        grams = dict(outputs.grams) if isinstance(outputs, Separation) else {}
        return Separated(files, size, seconds, notes, pairing.views, pairing.record, sketch, grams)

    def _spill_stems(self) -> None:
        """Move a long track's true stems from memory into files, to leave more memory for separating it."""
        track = self.track
        for name in track.targets if track.mixture.nbytes >= spill.LONG else ():
            track.targets[name] = mapped = self.scratch.parked(track.targets[name])
            if name in track.stems:
                track.stems[name] = mapped
            forget(mapped)


def paired(
    returned: Mapping[str, Any], algorithm: Algorithm, track: Track, experiment: Experiment, warn: Warn
) -> Pairing:
    """Check an algorithm's outputs, pair them with the track's stems, and warn of likely mistakes in them."""
    wanted, derive = experiment.targets or algorithm.traits.targets, algorithm.adapter.derives_accompaniment
    guesses = list(getattr(returned, "guesses", ()))
    with about_outputs(returned):
        outputs = conform(returned, track, warn, guesses.append if experiment.align else None)
    pairing = pair(outputs, track, wanted, algorithm.decisions, derive=derive, checked=not algorithm.is_builtin)
    pairing.record["guesses"] += guesses
    for target, seconds in pairing.resynthesised.items():
        warn(notice(RESYNTHESISED, target))
        if seconds:
            warn(notice("spectrum delayed", target, seconds=seconds))
    for view, in_view in () if algorithm.is_builtin else pairing.views.items():  # built-ins make no such mistakes
        estimates = {target: pairing.estimates[target] for target in in_view if target not in pairing.resynthesised}
        for finding in diagnose(track.view(view), estimates, aligned=experiment.align):
            warn(finding)
    pairing.estimates = algorithm.with_gain(pairing.estimates)
    if shares := pairing.record["shares"].get("vocals"):
        shares.update({stem: share * algorithm.gain for stem, share in shares.items()})
    pairing.record["sketches"] = {target: fingerprint.brief(audio) for target, audio in pairing.estimates.items()}
    return pairing


_held: dict[str, Held] = {}  # by token


def hold(token: str, entry: Entry, experiment: Experiment, folder: Path, in_files: bool) -> Facts:
    """Load a track, and keep it until `release`. `folder` is for temporary files."""
    _held[token] = Held(entry, experiment, folder, in_files)
    return _held[token].facts


def take(token: str, cores: int, step: Callable[..., R], *arguments: Any) -> R:
    """Call `step`, a method of `Held`, on the track that is held under `token`. Our own code may use `cores`."""
    with threads.using(cores):
        return step(_held[token], *arguments)


def release(token: str) -> None:
    _held.pop(token, None)
