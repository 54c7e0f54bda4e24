"""A run in memory: its score rows, and the record of how they were made."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast, overload

from bench.store import _record
from bench.track import PAIR

FORMAT = 1
PAIRING_RULES = 2  # in run.json. Runs without it were paired by names that the audio did not check.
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
        """Whether an estimate was scored, even if the metric has no value for it."""
        return self.status not in ("failed", "skipped")


@dataclass(eq=False)
class Run:
    """`record` is the content of run.json, which docs/formats.md describes."""

    rows: list[Row]
    record: _record.RunRecord
    frames: dict[Key, Sequence[float]] = field(default_factory=dict)
    folder: Path | None = None
    origins: "dict[Key, tuple[Run, Key]]" = field(default_factory=dict, repr=False)  # if it was made of other runs
    memo: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    def origin(self, key: Key) -> "tuple[Run, Key]":
        """The run that stored a score, and its key there. Only that run knows what the score was measured on."""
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
        """What the record says of one of its `tracks`, `algorithms` or `suites`."""
        return cast(dict[str, Any], self.record).get(section, {}).get(name, {})

    def estimate(self, key: Key) -> dict[str, Any]:
        """The `shares` and `sketch` of the estimate that a score is of. Empty if its run did not record them."""
        stored, key = self.origin(key)
        if "estimates" not in stored.memo:
            items = stored.record.get("estimates", ())
            stored.memo["estimates"] = {(each["track"], each["algorithm"], each["target"]): each for each in items}
        found: dict[str, Any] = stored.memo["estimates"].get(key[:3], {})
        return found

    def title(self, track: str) -> str:
        about = self.about("tracks", track)
        title = f"“{about['title']}”" if about.get("title") else track
        if about.get("artist"):
            title += f" by {about['artist']}"
        return title + (" (synthetic)" if about.get("synthetic") else "")

    def unit(self, suite: str, metric: str) -> str:
        return str(self.about("suites", suite).get("metrics", {}).get(metric, ""))

    def average(self, suite: str) -> str:
        """`mean` or `median` over tracks, as is that suite's custom. A bare scores.csv does not record it."""
        return str(self.about("suites", suite).get("average", "median" if suite == "bss4" else "mean"))

    def sign(self, suite: str, metric: str) -> int:
        """1 if a higher value is better, and -1 if a lower one is."""
        return -1 if metric in self.about("suites", suite).get("lower", ()) else 1

    def weights(self, suite: str, metric: str) -> dict[str, float]:
        """Each track's seconds, if that metric is averaged by length."""
        weighted = metric in self.about("suites", suite).get("weighted", ())
        return {track: self.about("tracks", track).get("seconds", 1.0) for track in self.tracks} if weighted else {}

    def seconds(self, row: Row) -> float:
        """The length of a score's track, in the run that stored it."""
        stored, key = self.origin(row.key)
        return float(stored.about("tracks", key.track).get("seconds", 1.0))

    @property
    def failed(self) -> bool:
        return any(row.status == "failed" for row in self.rows)


def implied_references(target: str, targets: Collection[str]) -> str:
    """What museval scored a target against, given all those in its JSON: the pair if it is whole, else the stems."""
    paired = set(PAIR) <= set(targets)
    return "+".join(
        sorted(PAIR if paired and target in PAIR else set(targets) - {"accompaniment"} if paired else targets)
    )


def encode(value: float) -> float | str | None:
    """A float for strict JSON, which has neither NaN nor infinity."""
    return None if math.isnan(value) else str(value) if math.isinf(value) else value


def decode(value: float | str | None) -> float:
    return math.nan if value is None else float(value)
