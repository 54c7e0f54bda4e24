"""A run in memory: its score rows, and the record of how they were made (run.json, in docs/formats.md).

Any key may be missing: earlier releases wrote fewer, an imported run has few, and a bare scores.csv has none.
"""

import functools
import math
import os
import platform
import re
import subprocess
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypedDict, TypeVar, cast

from bench.core.declare import OWN_ENGINE
from bench.core.machine import processor
from bench.core.track import PAIR
from bench.core.version import __version__

Item = dict[str, Any]  # an item of a list in BY_TRACK. Every item has a track, and most have an algorithm.
RunRecord = dict[str, Any]  # the content of run.json. The members of Run say what its keys hold.

# The lists in run.json whose items are each about a track, and most about an algorithm too.
BY_TRACK = ("cells", "failures", "warnings", "guesses", "doubtful", "estimates", "comments", "ratings")

FORMAT = 1
# `pairing` in run.json. A run without it was paired by names alone. From 3, the mixture decides which files are stems.
PAIRING_RULES = 3
CLEAN = "clean"  # the `condition` of the scores that are under none
COST = "cost"  # a suite, and the target of its rows
COSTS_OF_A_RUN = ("load", "memory", "VRAM", "parameters", "lookahead")  # they stand under its longest track
STATUSES = ("ok", "unstable", "undefined", "absent", "skipped", "failed")

_PACKAGES = ("numpy", "scipy", "numba", "soundfile", "av", "soxr", "museval", "mir_eval", "python-peass", "zimtohrli")
_GIT_SECONDS = 10


class SuiteRecord(NamedTuple):
    variant: str | None = None
    engine: str = OWN_ENGINE
    metrics: Mapping[str, str] = {}  # each metric's unit
    average: str = ""
    cite: Sequence[str] = ()
    lower: Sequence[str] = ()  # the metrics for which a lower value is better
    weighted: Sequence[str] = ()  # the metrics that are averaged by the tracks' lengths
    aligns: bool = False  # it removes a constant delay itself
    rated: bool = False  # its scores are listeners' ratings


class SystemRecord(NamedTuple):
    name: str = ""
    given: Sequence[str] = ()  # the parameters that the user set
    parameters: Mapping[str, Any] = {}
    oracle: bool = False
    unseparated: bool = False  # its estimate is the mixture: our Mix, or SiSEC's MIX. A floor, and never the best.
    timed: bool = True  # false for audio that was separated elsewhere
    imported: bool = False
    aligned: bool = False
    permuted: bool = False
    cite: Sequence[str] = ()
    fingerprint: str | None = None
    source: str = ""  # a hash of the files that it was, or read. Two runs that agree on it ran one model.
    summary: str | None = None  # what a built-in algorithm does
    description: str = ""  # the first line of the help of a user's model
    blend: Mapping[str, Any] = {}  # of Blend, by target: the `weights` to use, and its `gains` over the `best` member
    device: str = ""  # the GPU on which its cost was measured
    packages: Mapping[str, str] = {}  # that a user's model imported, with their versions
    files: Mapping[str, str] = {}  # that it opened, with their SHA-256
    clean: str = ""  # in `Run.flattened`: the system that this is, under a condition
    also: Sequence[str] = ()  # in merged runs: its label in its own run, and that run's name


class TrackRecord(NamedTuple):
    title: str = ""
    artist: str = ""
    subset: str = ""
    song: str = ""  # of which it is a clip
    synthetic: bool = False
    excerpt: Sequence[float] | None = None
    vocal_gain: float | None = None
    rate: int = 0
    seconds: float | None = None
    channels: int = 0
    stems: Sequence[str] = ()
    silent: Sequence[str] = ()  # the stems that are silent, or all but
    mixture: str = ""
    checksum: str | None = None
    files: Mapping[str, str] = {}  # each file's SHA-256


_Record = TypeVar("_Record", SuiteRecord, SystemRecord, TrackRecord)
_Value = TypeVar("_Value")


class GitState(TypedDict):
    commit: str
    changed: bool


def with_items(record: RunRecord, change: Callable[[list[Item]], list[Item]]) -> RunRecord:
    """Return a copy of a run's record with `change` applied to each per-track list, such as warnings and failures."""
    return {**record, **{name: change(record[name]) for name in record.keys() & BY_TRACK}}


class Key(NamedTuple):
    track: str
    algorithm: str
    target: str
    suite: str
    metric: str

    @property
    def is_of_the_run(self) -> bool:
        """Tell whether the score is a cost that is measured once, and not on each track."""
        return self.suite == COST and self.metric in COSTS_OF_A_RUN


class Row(NamedTuple):
    """One line of scores.csv. A score that does not exist has a NaN value and a reason."""

    track: str
    algorithm: str
    target: str
    suite: str
    metric: str
    value: float
    status: str = "ok"
    reason: str = ""
    references: str = ""
    frames: int | None = None
    dropped_frames: int | None = None

    @property
    def key(self) -> Key:
        return Key(*self[:5])

    @property
    def exists(self) -> bool:
        return not math.isnan(self.value)

    @property
    def was_scored(self) -> bool:
        """Return whether an estimate was scored, even if the metric has no value for it."""
        return self.status not in ("failed", "skipped")


class _Stored(Generic[_Value]):
    """A member of Run that reads the key of that name in its record, or `key`. A missing key gives `empty()`."""

    def __init__(self, empty: Callable[[], _Value], key: str = "") -> None:
        self._empty, self._key = empty, key

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = self._key or name

    def __get__(self, run: "Run", owner: type) -> _Value:
        return cast(_Value, run.record.get(self._key) or self._empty())


@dataclass(eq=False)
class Run:
    """Score rows and their `record`, which is the content of run.json (see docs/formats.md)."""

    rows: list[Row]
    record: RunRecord
    frames: dict[Key, Sequence[float]] = field(default_factory=dict)
    folder: Path | None = None
    origins: "dict[Key, tuple[Run, Key]]" = field(default_factory=dict, repr=False)  # if it derives from other runs
    stressed: "dict[str, Run]" = field(default_factory=dict, repr=False)  # the scores under each condition, by label
    _derived: dict[object, Any] = field(default_factory=dict, init=False, repr=False)  # see `once_per_run`

    name = _Stored(str)
    command = _Stored(str)
    config = _Stored(str)
    created = _Stored(str)
    paper = _Stored(str)
    pairing = _Stored(int)  # PAIRING_RULES when it was made; 0 if its pairs were not checked against the audio
    git = _Stored[GitState | None](lambda: None)
    versions = _Stored(dict[str, str])
    machine = _Stored(dict[str, Any])
    dataset = _Stored(dict[str, str])
    options = _Stored(dict[str, Any])
    cells = _Stored(list[Item])
    failures = _Stored(list[Item])
    warnings = _Stored(list[Item])
    guesses = _Stored(list[Item])
    doubtful = _Stored(list[Item])
    estimates = _Stored(list[Item])
    comments = _Stored(list[Item])
    ratings = _Stored(list[Item])
    listening = _Stored(list[Item])
    # These two are never stored, nor is `merged` (see `parts`).
    credits = _Stored(list[str])  # of the recordings, as `bench share` passes them on
    chosen = _Stored(dict[str, Any], "order")  # the tracks, algorithms, targets and metrics that the user chose
    # These three are for code that copies a record. Other code asks `track`, `system` and `suite`.
    stored_tracks = _Stored(dict[str, Item], "tracks")
    stored_systems = _Stored(dict[str, Item], "algorithms")
    stored_suites = _Stored(dict[str, Item], "suites")

    @property
    def has_record(self) -> bool:
        """Tell whether the scores came with a run.json."""
        return "format" in self.record

    @property
    def folder_name(self) -> str:
        return self.folder.resolve().name if self.folder else self.name

    @property
    def parts(self) -> "list[Run]":
        """Return how each of the runs that were set side by side was made, as runs with no scores. Or just this one."""
        return [Run([], record) for record in self.record.get("merged", ())] or [self]

    def origin(self, key: Key) -> "tuple[Run, Key]":
        """Return the stored run that a score came from, and the score's key there. Merging runs can change keys."""
        return self.origins.get(key, (self, key))

    @cached_property
    def by_key(self) -> dict[Key, Row]:
        return {row.key: row for row in self.rows}

    @cached_property
    def tracks(self) -> list[str]:
        return list(dict.fromkeys(row.track for row in self.rows))

    @cached_property
    def algorithms(self) -> list[str]:
        present = dict.fromkeys(row.algorithm for row in self.rows)
        return list(dict.fromkeys(name for name in (*self.stored_systems, *present) if name in present))

    def track(self, name: str) -> TrackRecord:
        return _typed(TrackRecord, self.stored_tracks.get(name, {}))

    def system(self, label: str) -> SystemRecord:
        return _typed(SystemRecord, self.stored_systems.get(label, {}))

    def suite(self, name: str) -> SuiteRecord:
        return _typed(SuiteRecord, self.stored_suites.get(name, {}))

    def estimate(self, key: Key) -> Item:
        """Return what run.json has on an estimate, or {}: how much of each stem it holds, and its audio fingerprint."""
        stored, key = self.origin(key)
        return stored._estimates_by_place.get(key[:3], {})

    @cached_property
    def _estimates_by_place(self) -> dict[tuple[str, ...], Item]:
        return {(item["track"], item["algorithm"], item["target"]): item for item in self.estimates}

    @cached_property
    def metrics(self) -> list[tuple[str, str]]:
        """Return each scored metric, as its suite and its name there."""
        return list(dict.fromkeys((row.suite, row.metric) for row in self.rows))

    @cached_property
    def rated_suite(self) -> str:
        """Return the name of the suite whose scores are listeners' ratings, or "" if there is none."""
        return next((name for name in self.stored_suites if self.suite(name).rated), "")

    @cached_property
    def songs(self) -> dict[str, str]:
        """Return the song of each track that is one of several clips of it. A song counts once in a test."""
        songs = {x: " ".join(self.track(x).song.casefold().split()) for x in self.tracks}
        clips = Counter(songs.values())
        return {track: f"the song {song}" for track, song in songs.items() if song and clips[song] > 1}

    @property
    def commit(self) -> str:
        """Return the short name of the commit that made the run, with + if files had changed since. "" if unknown."""
        return self.git["commit"][:7] + ("+" if self.git["changed"] else "") if self.git else ""

    def relabelled(self, labels: Mapping[str, str]) -> "Run":
        """Return the run with new labels for some of its systems."""

        def new(label: str) -> str:
            return labels.get(label, label)

        record = with_items(self.record, lambda xs: [x | {"algorithm": new(x.get("algorithm", ""))} for x in xs])
        record["algorithms"] = {new(label): about for label, about in self.stored_systems.items()}
        frames = {key._replace(algorithm=new(key.algorithm)): values for key, values in self.frames.items()}
        rows = [row._replace(algorithm=new(row.algorithm)) for row in self.rows]
        return Run(rows, record, frames, stressed={name: x.relabelled(labels) for name, x in self.stressed.items()})

    def renamed(self, names: Mapping[str, str]) -> "Run":
        """Return the run with new names for some of its tracks."""

        def new(track: str) -> str:
            return names.get(track, track)

        record = with_items(self.record, lambda xs: [x | {"track": new(x.get("track", ""))} for x in xs])
        record["tracks"] = {new(track): about for track, about in self.stored_tracks.items()}
        rows = [row._replace(track=new(row.track)) for row in self.rows]
        frames = {key._replace(track=new(key.track)): values for key, values in self.frames.items()}
        origins = {row.key: self.origin(old.key) for old, row in zip(self.rows, rows, strict=True)}
        stressed = {label: each.renamed(names) for label, each in self.stressed.items()}
        return Run(rows, record, frames, self.folder, origins, stressed)

    def flattened(self) -> "Run":
        """Return the run with each system under each condition as one more system, for the gate."""
        flat = Run([*self.rows], with_items(self.record, list), {**self.frames}, self.folder, {**self.origins})
        flat.record["algorithms"] = dict(self.stored_systems)
        for condition, run in self.stressed.items():
            labels = {label: f"{label} under {condition}" for label in run.algorithms}
            part = run.relabelled(labels)
            flat.rows += part.rows
            flat.frames |= part.frames
            flat.origins |= {new.key: run.origin(old.key) for old, new in zip(run.rows, part.rows, strict=True)}
            flat.record |= {name: flat.record.get(name, []) + part.record.get(name, []) for name in BY_TRACK}
            for old, new in labels.items():
                flat.record["algorithms"][new] = run.stored_systems.get(old, {}) | {"clean": old}
        return flat

    @property
    def condition(self) -> SystemRecord:
        """Return the name, parameters and meaning of the condition that these scores are under."""
        return _typed(SystemRecord, self.record.get("condition", {}))

    @property
    def by_condition(self) -> "dict[str, Run]":
        return {CLEAN: self, **self.stressed}

    @property
    def whole_record(self) -> RunRecord:
        """Return the content of run.json. Under `conditions`, it has what is particular to each."""
        own = ("condition", "tracks", *BY_TRACK)
        conditions = {name: {k: x.record[k] for k in own if x.record.get(k)} for name, x in self.stressed.items()}
        return self.record | ({"conditions": conditions} if conditions else {})

    @classmethod
    def of(cls, rows: Mapping[str, list[Row]], whole_record: RunRecord) -> "Run":
        """Return the run that has these rows under each condition."""
        run = cls(rows.get(CLEAN, []), {key: x for key, x in whole_record.items() if key != "conditions"})
        for name in (name for name in rows if name != CLEAN):
            record = with_items(run.record, lambda _: []) | whole_record.get("conditions", {}).get(name, {})
            run.stressed[name] = cls(rows[name], record)
        return run

    def title(self, track: str) -> str:
        about = self.track(track)
        title = (f"“{about.title}”" if about.title else track) + (f" by {about.artist}" if about.artist else "")
        return title + (" (synthetic)" if about.synthetic else "")

    def unit(self, suite: str, metric: str) -> str:
        return str(self.suite(suite).metrics.get(metric, ""))

    def average(self, suite: str) -> str:
        """Return how a suite's scores are averaged over tracks: `mean` or `median`."""
        return self.suite(suite).average or ("median" if suite == "bss4" else "mean")

    def sign(self, suite: str, metric: str) -> int:
        """Return 1 if a higher value of the metric is better, and -1 if a lower one is."""
        return -1 if metric in self.suite(suite).lower else 1

    def weights(self, suite: str, metric: str) -> dict[str, float]:
        """Return each track's seconds if the metric is averaged by length, and otherwise an empty dict."""
        weighted = metric in self.suite(suite).weighted
        return {track: self.track(track).seconds or 1.0 for track in self.tracks} if weighted else {}

    def seconds(self, row: Row) -> float:
        stored, key = self.origin(row.key)
        return float(stored.track(key.track).seconds or 1.0)

    @property
    def failed(self) -> bool:
        return any(row.status == "failed" for run in self.by_condition.values() for row in run.rows)


def _typed(kind: type[_Record], stored: Item) -> _Record:
    return kind(**{name: stored[name] for name in stored.keys() & kind._fields})


def once_per_run(derive: Callable[[Run], _Value]) -> Callable[[Run], _Value]:
    """Decorate a function of a run, so that its result is computed once and lives as long as that run."""

    @functools.wraps(derive)
    def kept(run: Run) -> _Value:
        if kept not in run._derived:
            run._derived[kept] = derive(run)
        return cast(_Value, run._derived[kept])

    return kept


def implied_references(target: str, targets: Collection[str]) -> str:
    """Return the references that museval uses to score `target`, joined by `+`. `targets` has every target.

    They are all of `targets`, unless both vocals and accompaniment are there. Then those two are scored as a pair,
    and any other target is scored with everything but the accompaniment.
    """
    if set(PAIR) <= set(targets):
        targets = PAIR if target in PAIR else set(targets) - {"accompaniment"}
    return "+".join(sorted(targets))


def encode(value: float) -> float | str | None:
    """Return a float in a form that strict JSON allows: None for NaN, and text for an infinity."""
    return None if math.isnan(value) else str(value) if math.isinf(value) else value


def decode(value: float | str | None) -> float:
    return math.nan if value is None else float(value)


@functools.cache
def versions() -> dict[str, str]:
    """Return the versions of Python, of sepbench, and of the installed packages that are listed in `_PACKAGES`."""
    installed = {"sepbench": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            installed[package] = metadata.version(package)
    return installed


def provenance(name: str, command: str) -> RunRecord:
    """Return the part of a record that says when, where and with what software a run is made."""
    return {
        "format": FORMAT,
        "name": name,
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "machine": {
            "system": f"{platform.system()} {platform.machine()}",
            "cpu": processor()["name"],
            "cores": os.cpu_count(),
        },
    }


def git_state() -> GitState | None:
    """Return the current folder's commit, and whether tracked files differ from it. Return None if git cannot say."""
    status = ["status", "--porcelain=v2", "--branch", "--no-ahead-behind", "--untracked-files=no"]
    but_our_output = ["--", ":/", ":!results", ":!reports"]
    try:
        done = subprocess.run(
            ["git", "--no-optional-locks", *status, *but_our_output], capture_output=True, timeout=_GIT_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    if not (commit := re.search(rb"^# branch\.oid ([0-9a-f]+)$", done.stdout, re.MULTILINE)):
        return None
    return {"commit": commit[1].decode(), "changed": bool(re.search(rb"^[^#]", done.stdout, re.MULTILINE))}
