"""Rerunning sample tracks to test that a user's model or metric suite still gives its cached results.

Recording which files the code opens is not enough. That misses a repointed link, or a file opened by C code. But
whatever the cause, a changed model gives other audio, and a changed suite gives other scores.

Each run labels its results with a new id, the *model version* (stored as "generation"). If the model proves unchanged,
the new id is linked to the earlier one, so that later runs test both with one track. If not, the earlier id is retired.
"""

import functools
import time
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from bench.core.checksums import digest
from bench.dsp import fingerprint
from bench.runner.cache import depends, files, nearby
from bench.runner.records import NO_SUITE, Cell
from bench.store.model import decode

_KIND = "generations"
_LONG_RUN, _LONG_RUN_SECONDS = 10, 20  # tracks, or seconds of separating
_SCORE_TOLERANCE = 1e-3  # relative, like the tolerance of a fingerprint


def _new_version() -> str:
    return f"{time.time_ns():020d}-{uuid.uuid4().hex}"


def _oldest_equal(generation: str) -> str | None:
    """Return the oldest id known to name the same model as the id `generation`, or None if that model has changed."""
    current: str | None = generation
    while current and files.exists(current, _KIND):
        current = (files.get(current, _KIND) or {}).get("joined")  # a damaged record may have retired it
    return current


def _join_versions(founders: Collection[str]) -> None:
    """Record in the cache that these ids all name the same model, by pointing the newer ones to the oldest."""
    oldest = min(founders)
    for version in set(founders) - {oldest}:
        files.put(version, {"joined": oldest}, _KIND)


def _retire_version(generation: str, *, random: bool = False) -> None:
    files.put(generation, {"joined": None, "random": random}, _KIND)


def _if_random(generation: str) -> str | None:
    """Return the id `generation` if the model that it names was found to give random outputs, or else None."""
    return generation if (files.get(generation, _KIND) or {}).get("random") else None


@dataclass
class SpotCheck:
    """The decision whether one algorithm's cached results may be used, by comparing some with fresh results.

    Call `choose` to pick the tracks to rerun, and give the results of those reruns to `judge`. Then call `compare` on
    each result that the run computes. Call `finish` at the end.
    """

    label: str
    is_model: bool  # whether the algorithm is a user's function or program
    suites: Collection[str]  # the run's suites that a user wrote
    trusting: bool = False  # --trust-cache
    declares_files: bool = False  # the model has `depends`, so other files near it do not count
    forced: bool = False  # --force, which needs no word on the cache
    generation: str = field(default_factory=_new_version)  # the model version of this run's cells
    changed: str = ""  # the evidence that the model has changed, if there is any
    _stored: dict[str, list[Cell]] = field(default_factory=lambda: defaultdict(list))  # by track
    _witnesses: dict[tuple[str, str], list[Cell]] = field(default_factory=dict)  # to rerun, by version and user's suite
    _doubted: dict[str, str] = field(default_factory=dict)  # by id: a file near the model that has changed since
    _probes: dict[str, Cell] = field(default_factory=dict)  # by track: what the model gives now
    _standing: dict[str, str] = field(default_factory=dict)  # by version that passed: the track that was checked
    _changed_suite: str = ""
    _random: str = ""  # the track on which the model gave two answers
    _founders: dict[str, str | None] = field(default_factory=dict)  # memoises `_oldest_equal`

    def covers(self, suite: str) -> bool:
        """Return whether this suite's cached scores need a check. They do if a user wrote the suite or the model."""
        return self.is_model or suite in self.suites

    def choose(self, stored: Iterable[Cell], present: depends.Present) -> dict[str, set[str]]:
        """Return the tracks to separate again, each with the names of the user-written suites to score it with.

        The cache may hold results from several versions of the model. A sample track is picked to test each version.
        """
        covered = sorted((cell for cell in stored if self.covers(cell.suite)), key=_rank_as_reference)
        moved_since, is_long = functools.cache(nearby.changed_since), is_a_long_run(covered)
        for cell in covered:
            result, suite = cell.result, cell.suite if cell.suite in self.suites else NO_SUITE
            if changed := present.changed(result["depends"]):
                self.changed = f"{changed[0]} is not as it was"
                continue
            can_vouch = any(map(any, result["sketch"].values())) or not self.is_model
            version = self._version(result["generation"]) or _if_random(result["generation"])
            is_unseen = self.is_model and depends.reads_unseen(result["depends"])
            may_read_any = is_unseen and not (self.trusting or self.declares_files)
            if version and may_read_any and (moved := moved_since(result["generation"])):
                self._doubted[result["generation"]], can_vouch = moved, False
            if version and not present.changed(result["suite_depends"]):
                self._stored[cell.track].append(cell)
                if can_vouch:
                    chosen = self._witnesses.setdefault((version, suite), [cell])
                    if is_unseen and is_long and result["track"]["seconds"] > chosen[-1].result["track"]["seconds"]:
                        chosen[1:] = [cell]  # the longest track may use more of the model
        asked: dict[str, set[str]] = defaultdict(set)
        for _, suite, reference in () if self.trusting else self._references():
            asked[reference.track].add(suite)
        return asked

    def judge(self, probes: Iterable[Cell]) -> None:
        """Compare the rerun tracks (`probes`) with their cached results, and note which cached results may be used.

        If a rerun failed, the results that it was to test are not used in this run. They stay in the cache.
        """
        fresh = {(probe.track, probe.suite): probe for probe in probes if probe.status == "ok"}
        self._probes, unproven = {track: probe for (track, _), probe in fresh.items()}, set()
        for version, suite, reference in self._references():
            probe = fresh.get((reference.track, suite)) if suite else self._probes.get(reference.track)
            if probe is None or not self._holds(reference, probe):
                unproven.add(version)
            self._standing.setdefault(version, reference.track)
        self._standing = {v: track for v, track in self._standing.items() if v not in unproven and self._version(v)}

    def accepts(self, generation: str) -> bool:
        """Return whether this run may use the results and saved audio that a run labelled with the id `generation`."""
        version = None if generation in self._doubted else self._version(generation)
        return generation == self.generation or (version is not None and (self.trusting or version in self._standing))

    def compare(self, cell: Cell) -> None:
        """Compare a new result with earlier ones for its track, to detect a changed or random model for free."""
        if not cell.result:
            return
        probe = self._probes.get(cell.track)
        if probe and not fingerprint.agree(probe.result["sketch"], cell.result["sketch"]):
            self._random = cell.track
        for stored in self._stored[cell.track]:
            self._holds(stored, cell)

    def finish(self) -> str:
        """Record the outcome in the cache, and return one line for the user, or "" if there was nothing to check."""
        if self._random:
            _retire_version(self.generation, random=True)
            return (
                f"{self.label} is random: it separated {self._random} twice, with different results. "
                "Seed it on every call to repeat its scores, and to have them from the cache."
            )
        if passed := {version: track for version, track in self._standing.items() if self._version(version)}:
            _join_versions([*passed, self.generation])
        if self.changed:
            return f"{self.label} has changed ({self.changed}), so its earlier scores were not used."
        if self._doubted:
            return (
                f"{self.label} may read {min(self._doubted.values())}, which has changed, so it separated again. "
                "List the files that it reads in `depends`, and no others will count."
            )
        if self._changed_suite:
            return f"the suite {self._changed_suite} has changed, so its earlier scores were not used."
        if self.forced or not (self.is_model and self._witnesses):
            return ""
        if passed:
            tracks = ", ".join(sorted(set(passed.values())))
            return f"{self.label} is unchanged: it separates {tracks} as before, so its cached scores stand."
        if self.trusting:
            return f"{self.label} was not checked: with --trust-cache, its cached scores are used as they are."
        return f"{self.label} could not be checked, so its cached scores were not used."

    def discard(self) -> None:
        """Retire all that this run made or used, in place of `finish`."""
        for version in (self.generation, *self._standing):
            _retire_version(version)

    def _references(self) -> list[tuple[str, str, Cell]]:
        return [(*key, cell) for key, cells in self._witnesses.items() for cell in cells]

    def _holds(self, stored: Cell, fresh: Cell) -> bool:
        """Return whether a cached result agrees with a fresh one. If not, invalidate the run that cached it."""
        version = self._version(stored.result["generation"])
        if not fingerprint.agree(stored.result["sketch"], fresh.result["sketch"]):
            self.changed = self.changed or f"it separates {fresh.track} otherwise"
        elif stored.suite in self.suites and scores_differ(stored, fresh):
            self._changed_suite = fresh.suite
        else:
            return True
        if version:
            _retire_version(version)
            self._founders.clear()
        return False

    def _version(self, stored_id: str) -> str | None:
        if stored_id not in self._founders:
            self._founders[stored_id] = _oldest_equal(stored_id)
        return self._founders[stored_id]


def _rank_as_reference(cell: Cell) -> tuple[int, str, float]:
    """Return a sort key that puts first the best result to recheck: fewest silent outputs, oldest, then shortest."""
    silent = sum(not any(projections) for projections in cell.result["sketch"].values())
    return silent, cell.result["generation"], cell.result["track"]["seconds"]


def is_a_long_run(cells: Iterable[Cell]) -> bool:
    """Tell whether so many tracks, or so much time, went into these results that one more track costs little."""
    seconds = {cell.track: cell.result["separation_seconds"] for cell in cells}
    return len(seconds) >= _LONG_RUN or sum(seconds.values()) >= _LONG_RUN_SECONDS


def scores_differ(stored: Cell, fresh: Cell) -> bool:
    return _same_pairs(stored, fresh) and not _score_alike(stored, fresh)


def _same_pairs(stored: Cell, fresh: Cell) -> bool:
    """Return whether two results used the same suite, and matched the same outputs to the same stems."""
    if fresh.suite != stored.suite:
        return False
    return digest(fresh.result["pairing"]["pairs"]) == digest(stored.result["pairing"]["pairs"])


def _score_alike(stored: Cell, fresh: Cell) -> bool:
    before, now = (
        {(s["target"], s["metric"]): decode(s["value"]) for s in c.result["scores"]} for c in (stored, fresh)
    )
    return all(
        np.isclose(before[key], now[key], _SCORE_TOLERANCE, equal_nan=True) for key in before.keys() & now.keys()
    )
