"""This module gives the types of run.json, which docs/formats.md describes.

Any key may be missing: earlier releases wrote fewer, an imported run has few, and a bare scores.csv has none.
"""

from collections.abc import Callable
from typing import Any, TypedDict, cast

Item = dict[str, Any]  # an item of a list in BY_TRACK. Every item has a track, and most have an algorithm.

BY_TRACK = ("cells", "failures", "warnings", "guesses", "doubtful", "estimates", "comments", "ratings")


class SuiteRecord(TypedDict, total=False):
    variant: str
    engine: str
    metrics: dict[str, str]  # each metric's unit
    average: str
    cite: list[str]
    lower: list[str]  # the metrics for which a lower value is better
    weighted: list[str]  # the metrics that are averaged by the tracks' lengths
    aligns: bool  # it removes a constant delay itself
    rated: bool  # its scores are listeners' ratings


class AlgorithmRecord(TypedDict, total=False):
    name: str
    given: list[str]  # the parameters that the user set
    parameters: dict[str, Any]
    oracle: bool
    unseparated: bool  # its estimate is the mixture
    timed: bool  # false for audio that was separated elsewhere
    imported: bool
    aligned: bool
    permuted: bool
    cite: list[str]
    fingerprint: str | None
    source: str  # a hash of the files that it was, or read. Two runs that agree on it ran one model.
    summary: str  # what a built-in algorithm does
    description: str  # the first line of the help of a user's model
    also: list[str]  # in merged runs: its label in its own run, and that run's name


class TrackRecord(TypedDict, total=False):
    title: str
    artist: str
    subset: str
    song: str  # of which it is a clip
    synthetic: bool
    excerpt: list[float]
    vocal_gain: float
    rate: int
    seconds: float
    channels: int
    stems: list[str]
    silent: list[str]  # the stems that are silent, or all but
    mixture: str
    checksum: str | None
    files: dict[str, str]  # each file's SHA-256


class GitState(TypedDict):
    commit: str
    changed: bool


class RunRecord(TypedDict, total=False):
    format: int
    name: str
    command: str
    created: str
    versions: dict[str, str]
    machine: dict[str, Any]
    git: GitState | None
    config: str
    paper: str | None
    dataset: dict[str, str]
    options: dict[str, Any]
    pairing: int
    suites: dict[str, SuiteRecord]
    algorithms: dict[str, AlgorithmRecord]
    tracks: dict[str, TrackRecord]
    cells: list[Item]
    failures: list[Item]
    warnings: list[Item]
    guesses: list[Item]
    doubtful: list[Item]
    estimates: list[Item]
    comments: list[Item]
    ratings: list[Item]
    listening: list[dict[str, Any]]
    # These three are never stored.
    merged: "list[RunRecord]"  # how each of the runs that were set side by side was made
    order: dict[str, Any]  # the tracks, algorithms, targets and metrics that the user chose
    credits: list[str]  # the recordings' credits that `bench share` passes on


def with_items(record: RunRecord, change: Callable[[list[Item]], list[Item]]) -> RunRecord:
    """Return a copy of a run's record with `change` applied to each per-track list, such as warnings and failures."""
    copy: dict[str, Any] = dict(record)
    return cast(RunRecord, copy | {name: change(copy[name]) for name in copy.keys() & BY_TRACK})
