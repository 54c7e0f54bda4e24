"""This module defines a run in memory: its score rows, and the record of how they were made."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast, overload

from bench.store import _record
from bench.track import PAIR
from bench.tracks.names import song_of_clip

FORMAT = 1
# `pairing` in run.json. A run without it was paired by names alone. From 3, the mixture decides which files are stems.
PAIRING_RULES = 3
STATUSES = ("ok", "unstable", "undefined", "absent", "skipped", "failed")
# The lists in run.json whose items are each about a track, and most about an algorithm too.
BY_TRACK = _record.BY_TRACK


class Key(NamedTuple):
    track: str
    algorithm: str
    target: str
    suite: str
    metric: str


class Row(NamedTuple):
    """A Row is one line of scores.csv. A score that does not exist has a NaN value and a reason."""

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


@dataclass(eq=False)
class Run:
    """A Run holds score rows and their `record`, which is the content of run.json (see docs/formats.md)."""

    rows: list[Row]
    record: _record.RunRecord
    frames: dict[Key, Sequence[float]] = field(default_factory=dict)
    folder: Path | None = None
    origins: "dict[Key, tuple[Run, Key]]" = field(default_factory=dict, repr=False)  # if it derives from other runs
    memo: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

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
        return list(dict.fromkeys(name for name in (*self.record.get("algorithms", ()), *present) if name in present))

    @overload
    def about(self, section: Literal["tracks"], name: str) -> _record.TrackRecord: ...
    @overload
    def about(self, section: Literal["algorithms"], name: str) -> _record.AlgorithmRecord: ...
    @overload
    def about(self, section: Literal["suites"], name: str) -> _record.SuiteRecord: ...
    def about(self, section: str, name: str) -> Any:
        """Return what the record says of one of its `tracks`, `algorithms` or `suites`, or an empty dict."""
        return cast(dict[str, Any], self.record).get(section, {}).get(name, {})

    def estimate(self, key: Key) -> dict[str, Any]:
        """Return what run.json has on an estimate, or {}: how much of each stem it holds, and its audio fingerprint."""
        stored, key = self.origin(key)
        if "estimates" not in stored.memo:
            items = stored.record.get("estimates", ())
            stored.memo["estimates"] = {(item["track"], item["algorithm"], item["target"]): item for item in items}
        estimate: dict[str, Any] = stored.memo["estimates"].get(key[:3], {})
        return estimate

    @cached_property
    def songs(self) -> dict[str, str]:
        """Return the song of each track that is one of several clips of it. A song counts once in a test."""
        songs = {}
        for track, key in {row.track: row.key for row in self.rows}.items():
            stored = self.origin(key)[0]
            by_name = song_of_clip(track) if stored.record.get("dataset", {}).get("layout") == "mir-1k" else ""
            songs[track] = " ".join((self.about("tracks", track).get("song") or by_name).casefold().split())
        clips = Counter(songs.values())
        return {track: f"the song {song}" for track, song in songs.items() if song and clips[song] > 1}

    @property
    def commit(self) -> str:
        """Return the short name of the commit that made the run, with + if files had changed since. "" if unknown."""
        return git["commit"][:7] + ("+" if git["changed"] else "") if (git := self.record.get("git")) else ""

    def relabelled(self, labels: Mapping[str, str]) -> "Run":
        """Return the run with new labels for some of its systems."""

        def new(label: str) -> str:
            return labels.get(label, label)

        record = _record.with_items(
            self.record, lambda xs: [x | {"algorithm": new(x.get("algorithm", ""))} for x in xs]
        )
        record["algorithms"] = {new(label): about for label, about in self.record.get("algorithms", {}).items()}
        return Run([row._replace(algorithm=new(row.algorithm)) for row in self.rows], record)

    def is_unseparated(self, system: str) -> bool:
        """Tell whether a system is the mixture itself: our Mix, or SiSEC's MIX. It is a floor, and never the best."""
        about = self.about("algorithms", system)
        is_ours = about.get("timed", True) and "description" not in about
        return about.get("unseparated", is_ours and about.get("name") in ("Mix", "MIX"))

    def title(self, track: str) -> str:
        about = self.about("tracks", track)
        title = f"“{about['title']}”" if about.get("title") else track
        if about.get("artist"):
            title += f" by {about['artist']}"
        return title + (" (synthetic)" if about.get("synthetic") else "")

    def unit(self, suite: str, metric: str) -> str:
        return str(self.about("suites", suite).get("metrics", {}).get(metric, ""))

    def average(self, suite: str) -> str:
        """Return how a suite's scores are averaged over tracks: `mean` or `median`."""
        return str(self.about("suites", suite).get("average", "median" if suite == "bss4" else "mean"))

    def sign(self, suite: str, metric: str) -> int:
        """Return 1 if a higher value of the metric is better, and -1 if a lower one is."""
        return -1 if metric in self.about("suites", suite).get("lower", ()) else 1

    def weights(self, suite: str, metric: str) -> dict[str, float]:
        """Return each track's seconds if the metric is averaged by length, and otherwise an empty dict."""
        weighted = metric in self.about("suites", suite).get("weighted", ())
        return {track: self.about("tracks", track).get("seconds", 1.0) for track in self.tracks} if weighted else {}

    def seconds(self, row: Row) -> float:
        stored, key = self.origin(row.key)
        return float(stored.about("tracks", key.track).get("seconds", 1.0))

    @property
    def failed(self) -> bool:
        return any(row.status == "failed" for row in self.rows)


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
