"""Tracks that are separated again, to test that a user's model or suite still gives the results that it gave.

Recording which files the code opens is not enough. That misses a repointed link, or a file opened by C code. But
whatever the cause, a changed model gives other audio, and a changed suite gives other scores. `SpotCheck` tests for a
change since the cached runs, and `MidRun` for one during this run.

Each run labels its results with a new id, its *generation*. If the model proves unchanged, the new id is linked to the
earlier one, so that later runs test both with one track. If not, the earlier id is retired. The oldest of some linked
ids is the model's *version*.
"""

import functools
import os
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import numpy as np

from bench.core.checksums import digest
from bench.core.track import Entry
from bench.dsp import fingerprint
from bench.runner import cache, nearby
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.experiment import Experiment
from bench.runner.job import NO_SUITE, Cell, Failed, Scored
from bench.store.model import decode

_KIND = "generations"
_LONG_RUN, _LONG_RUN_SECONDS = 10, 20  # tracks, or seconds of separating
_SCORE_TOLERANCE = 1e-3  # relative, like the tolerance of a fingerprint
_VERSIONS = 3  # of one file, that are tried. A log has as many as there are tracks.
_EQUAL_REPEATS = 12  # that prove a change which no file shows. A model that tosses a coin gives two often.
_REPEATS = 5  # of a random model, before an earlier result is called none of its own


def _new_generation() -> str:
    return f"{time.time_ns():020d}-{uuid.uuid4().hex}"


def _oldest_equal(generation: str) -> str | None:
    """Return the oldest id known to name the same model as the id `generation`, or None if that model has changed."""
    current: str | None = generation
    while current and cache.exists(current, _KIND):
        current = (cache.get(current, _KIND) or {}).get("joined")  # a damaged record may have retired it
    return current


def _join_versions(versions: Collection[str]) -> None:
    """Record in the cache that these ids all name the same model, by pointing the newer ones to the oldest."""
    oldest = min(versions)
    for version in set(versions) - {oldest}:
        cache.put(version, {"joined": oldest}, _KIND)


def _retire_version(generation: str, *, random: bool = False) -> None:
    cache.put(generation, {"joined": None, "random": random}, _KIND)


def _if_random(generation: str) -> str | None:
    """Return the id `generation` if the model that it names was found to give random outputs, or else None."""
    return generation if (cache.get(generation, _KIND) or {}).get("random") else None


@dataclass
class SpotCheck:
    """The decision whether one algorithm's cached results may be used, by comparing some with fresh results.

    Call `choose` to pick the tracks to rerun, and give the results of those reruns to `judge`. Then call `compare` on
    each result that the run computes. Call `finish` at the end.
    """

    algorithm: Algorithm
    suites: Collection[str]  # the run's suites that a user wrote
    experiment: Experiment
    generation: str = field(default_factory=_new_generation)  # of this run's cells
    changed: str = ""  # the evidence that the model has changed, if there is any
    _stored: dict[str, list[Scored]] = field(default_factory=lambda: defaultdict(list))  # by track
    _to_rerun: dict[tuple[str, ...], list[Scored]] = field(default_factory=dict)  # by version, user's suite, condition
    _doubted: dict[str, str] = field(default_factory=dict)  # by id: a file near the model that has changed since
    _probes: dict[str, Scored] = field(default_factory=dict)  # by track: what the model gives now
    _standing: dict[str, str] = field(default_factory=dict)  # by version that passed: the track that was checked
    _changed_suite: str = ""
    _random: str = ""  # the track on which the model gave two answers

    def __post_init__(self) -> None:
        self.is_model, self._version = self.algorithm.adapter.is_users_model, functools.cache(_oldest_equal)

    def covers(self, suite: str) -> bool:
        """Return whether this suite's cached scores need a check. They do if a user wrote the suite or the model."""
        return self.is_model or suite in self.suites

    def choose(self, stored: Iterable[Scored], present: cache.Present) -> dict[str, set[str]]:
        """Return the tracks to separate again, each with the names of the user-written suites to score it with.

        The cache may hold results from several versions of the model. A sample track is picked to test each version,
        under each condition, since a model may change in what it does at one rate or level alone.
        """
        covered = sorted((cell for cell in stored if self.covers(cell.suite)), key=_rank_for_rerun)
        moved_since, is_long = functools.cache(nearby.changed_since), _is_a_long_run(covered)
        for cell in covered:
            suite = cell.suite if cell.suite in self.suites else NO_SUITE
            if changed := present.changed(cell.depends):
                self.changed = f"{changed[0]} is not as it was"
                continue
            is_a_sample = _is_audible(cell) or not self.is_model or bool(cell.condition)
            version = self._version(cell.generation) or _if_random(cell.generation)
            is_unseen = self.is_model and cache.reads_unseen(cell.depends)
            may_read_any = is_unseen and not (self.experiment.trust_cache or self.algorithm.traits.depends)
            if version and may_read_any and (moved := moved_since(cell.generation)):
                self._doubted[cell.generation], is_a_sample = moved, False
            if version and not present.changed(cell.suite_depends):
                self._stored[cell.track].append(cell)
                if is_a_sample:
                    chosen = self._to_rerun.setdefault((version, suite, cell.condition), [cell])
                    is_longer = cell.facts["seconds"] > chosen[-1].facts["seconds"]
                    if is_unseen and is_long and is_longer and not cell.condition:
                        chosen[1:] = [cell]  # the longest track may use more of the model
        asked: dict[str, set[str]] = defaultdict(set)
        for _, suite, earlier in () if self.experiment.trust_cache else self._reruns():
            asked[earlier.track].add(suite)
        return asked

    def judge(self, probes: Iterable[Cell]) -> None:
        """Compare the rerun tracks (`probes`) with their cached results, and note which cached results may be used.

        If a rerun failed, the results that it was to test are not used in this run. They stay in the cache.
        """
        fresh = {(probe.track, probe.suite): probe for probe in probes if isinstance(probe, Scored)}
        self._probes, unproven = {track: probe for (track, _), probe in fresh.items()}, set()
        for version, suite, earlier in self._reruns():
            probe = fresh.get((earlier.track, suite)) if suite else self._probes.get(earlier.track)
            if probe is None or not self._holds(earlier, probe):
                unproven.add(version)
            if _is_audible(earlier) or not self.is_model:  # silence can only show a change
                self._standing.setdefault(version, earlier.track)
        self._standing = {v: track for v, track in self._standing.items() if v not in unproven and self._version(v)}

    def accepts(self, generation: str) -> bool:
        """Return whether this run may use the results and saved audio that a run labelled with the id `generation`."""
        version = None if generation in self._doubted else self._version(generation)
        stands = version is not None and (self.experiment.trust_cache or version in self._standing)
        return stands or generation == self.generation

    def compare(self, cell: Scored) -> None:
        """Compare a new result with earlier ones for its track, to detect a changed or random model for free."""
        probe = self._probes.get(cell.track)
        if probe and not fingerprint.agree(probe.sketch, cell.sketch):
            self._random = cell.track
        for stored in self._stored[cell.track]:
            self._holds(stored, cell)

    def finish(self) -> str:
        """Record the outcome in the cache, and return one line for the user, or "" if there was nothing to check."""
        label = self.algorithm.label
        if self._random:
            _retire_version(self.generation, random=True)
            return (
                f"{label} is random: it separated {self._random} twice, with different results. "
                "Seed it on every call to repeat its scores, and to have them from the cache."
            )
        if passed := {version: track for version, track in self._standing.items() if self._version(version)}:
            _join_versions([*passed, self.generation])
        if self.changed:
            return f"{label} has changed ({self.changed}), so its earlier scores were not used."
        if self._doubted:
            return (
                f"{label} may read {min(self._doubted.values())}, which has changed, so it separated again. "
                "List the files that it reads in `depends`, and no others will count."
            )
        if self._changed_suite:
            return f"the suite {self._changed_suite} has changed, so its earlier scores were not used."
        if self.experiment.force or not (self.is_model and self._to_rerun):
            return ""
        if passed:
            tracks = ", ".join(sorted(set(passed.values())))
            return f"{label} is unchanged: it separates {tracks} as before, so its cached scores stand."
        if self.experiment.trust_cache:
            return f"{label} was not checked: with --trust-cache, its cached scores are used as they are."
        return f"{label} could not be checked, so its cached scores were not used."

    def discard(self) -> None:
        """Retire all that this run made or used, in place of `finish`."""
        for version in (self.generation, *self._standing):
            _retire_version(version)

    def _reruns(self) -> list[tuple[str, str, Scored]]:
        return [(version, suite, cell) for (version, suite, _), cells in self._to_rerun.items() for cell in cells]

    def _holds(self, stored: Scored, fresh: Scored) -> bool:
        """Return whether a cached result agrees with a fresh one. If not, invalidate the run that cached it."""
        version = self._version(stored.generation)
        if not fingerprint.agree(stored.sketch, fresh.sketch):
            self.changed = self.changed or f"it separates {fresh.track} otherwise"
        elif stored.suite in self.suites and _scores_differ(stored, fresh):
            self._changed_suite = fresh.suite
        else:
            return True
        if version:
            _retire_version(version)
            self._version.cache_clear()
        return False


def _rank_for_rerun(cell: Scored) -> tuple[bool, int, str, float]:
    """Return a sort key that puts first the best result to recheck: clean, least silent, oldest, then shortest."""
    silent = sum(not any(projections) for projections in cell.sketch.values())
    return bool(cell.condition), silent, cell.generation, cell.facts["seconds"]


def _is_a_long_run(cells: Iterable[Scored]) -> bool:
    """Tell whether so many tracks, or so much time, went into these results that one more track costs little."""
    seconds = {cell.track: cell.separation_seconds for cell in cells}
    return len(seconds) >= _LONG_RUN or sum(seconds.values()) >= _LONG_RUN_SECONDS


def _is_audible(cell: Scored) -> bool:
    return any(map(any, cell.sketch.values()))


def _scores_differ(stored: Scored, fresh: Scored) -> bool:
    """Tell whether two cells have other scores, though they are of one suite and paired the same outputs and stems."""
    if fresh.suite != stored.suite or digest(fresh.pairing["pairs"]) != digest(stored.pairing["pairs"]):
        return False
    before, now = ({(s["target"], s["metric"]): decode(s["value"]) for s in cell.scores} for cell in (stored, fresh))
    shared = before.keys() & now.keys()
    return not all(np.isclose(before[key], now[key], _SCORE_TOLERANCE, equal_nan=True) for key in shared)


@dataclass
class MidRun:
    """The check that all of a system's scores are of one model, though its weights may be overwritten during a pass.

    Files only raise the suspicion: a model may have loaded its weights before they changed, and a log changes too. So
    some finished tracks are then separated again, all by one process. If it gives what each gave before, there was one
    model. A user's suite is checked likewise, by its scores.

    Call `look_around` before any model runs, `add` with each cell, and then `failures`.
    """

    algorithms: Sequence[Algorithm]
    suites: Sequence[str]  # that a user wrote
    checks: dict[str, SpotCheck]  # by label. That of a system which fails here is taken out.
    rerun: Callable[[str, Algorithm, str], Cell]  # given a track, an algorithm and a suite
    _nearby: nearby.Nearby | None = None
    _cells: dict[tuple[str, str], dict[str, Scored]] = field(default_factory=lambda: defaultdict(dict))

    def __post_init__(self) -> None:
        self._models = {each.label for each in self.algorithms if each.adapter.is_users_model}

    def look_around(self) -> None:
        if self._nearby is None and (self._models or self.suites):
            named = (place for each in self.algorithms for place in (*each.paths, *each.places) if place)
            places = dict.fromkeys([*named, str(nearby.current_folder() or os.devnull)])
            are_functions = all(each.process for each in self.algorithms if each.adapter.is_users_model)
            self._nearby = nearby.Nearby(places, python_is_watched=are_functions)

    def remember(self, entries: Iterable[Entry]) -> None:
        """Cache which files lay near each model, for a later run's spot check."""
        tracks = {str(path.absolute()) for entry in entries for path in entry.files}
        for each in self.algorithms:
            if self._nearby and each.label in self._models and (check := self.checks.get(each.label)):
                self._nearby.remember(check.generation, tracks)

    def add(self, cell: Scored) -> None:
        """Keep a cell, by its algorithm and by whose code it shows: a user's suite, or with NO_SUITE a user's model."""
        subjects = [cell.suite] * (cell.suite in self.suites) + [NO_SUITE] * (cell.algorithm in self._models)
        for subject in subjects if cell.suite != NO_SUITE else ():
            (cells := self._cells[cell.algorithm, subject]).pop(cell.track, None)  # so that they stay in order of time
            cells[cell.track] = cell if subject else replace(cell, scores=[])

    def failures(self, finished: Iterable[Scored]) -> list[Failed]:
        """Return a failed cell in place of each of `finished` whose row may mix two versions of a model or suite."""
        rewritten, reasons = self._nearby.rewritten() if self._nearby else [], dict[tuple[str, str], str]()
        for algorithm, subject in product(self.algorithms, (NO_SUITE, *self.suites)):
            cells = list(self._cells[algorithm.label, subject].values())
            if len(cells) < 2 or all(cell.cached for cell in cells) or (algorithm.label, NO_SUITE) in reasons:
                continue
            if reason := self._reason(algorithm, subject, cells, rewritten):
                reasons[algorithm.label, subject] = reason
                if check := self.checks.pop(algorithm.label, None):
                    check.discard()
        return [
            Failed(*c.place, why, targets=list(c.pairing["pairs"]))
            for c in finished
            if (why := reasons.get((c.algorithm, c.suite)) or reasons.get((c.algorithm, NO_SUITE)))
        ]

    def _reason(self, algorithm: Algorithm, suite: str, cells: list[Scored], rewritten: list[str]) -> str:
        suspects = _suspects([(cell, cell.suite_depends if suite else cell.depends) for cell in cells])
        groups = [group for versions in suspects.values() for group in list(versions.values())[:_VERSIONS]]
        to_rerun = [cell for group in [*groups, *([cells] if rewritten else [])] for cell in _first_and_longest(group)]
        unseen = any(cache.reads_unseen(cell.depends) for cell in cells)
        if not suite and _is_a_long_run(cell for cell in cells if not cell.cached):
            to_rerun += _first_and_longest(cells)[:1]
        may_read_any, tried = unseen and not (suite or algorithm.traits.depends), set[str]()
        for at, cell in enumerate([*to_rerun, *cells]):
            replaced = self._nearby.replaced() if self._nearby and may_read_any else []
            if cell.track in tried or not (at < len(to_rerun) or replaced):
                continue
            tried.add(cell.track)
            if (second := self._again(algorithm, cell.track, suite)) and _agree(cell, second, suite):
                continue
            if self._has_changed(cell, second, algorithm, suite, 2 if suspects or rewritten else _EQUAL_REPEATS):
                return _advice(suite, [*suspects] or rewritten, f"{cell.track} now comes out otherwise")
            # The code is random, or has failed. So it proves nothing, and only what is clearly its input counts.
            inputs = [n for n, states in suspects.items() if _is_input(n, states, algorithm, rewritten, unseen)]
            inputs = inputs or (self._nearby.replaced() if self._nearby and may_read_any else [])
            return _advice(suite, inputs, f"{cell.track} cannot be repeated") if inputs else ""
        return ""

    def _has_changed(self, first: Scored, second: Scored | None, algorithm: Algorithm, suite: str, equal: int) -> bool:
        """Tell whether two results differ by more than chance: `equal` repeats agree, or all are far from the first."""
        repeats = [second] if second else []
        while (repeat := self._again(algorithm, first.track, suite)) and second:
            repeats.append(repeat)
            are_equal, sketches = all(_agree(second, c, suite) for c in repeats), [c.sketch for c in repeats]
            is_far = are_equal or fingerprint.is_outlier(first.sketch, sketches)
            if not is_far or len(repeats) >= (equal if are_equal else _REPEATS):
                return is_far
        return False

    def _again(self, algorithm: Algorithm, track: str, suite: str) -> Scored | None:
        if self._nearby:
            self._nearby.look_again()
        return cell if isinstance(cell := self.rerun(track, algorithm, suite), Scored) else None


def _suspects(cells: Sequence[tuple[Scored, cache.States]]) -> dict[str, dict[str | None, list[Scored]]]:
    """Return the files and variables that were not the same throughout, each with the cells of each of its states."""
    found: dict[str, dict[str | None, list[Scored]]] = defaultdict(lambda: defaultdict(list))
    variables = {name: None for _, states in cells for name in states if name.startswith(cache.VARIABLE)}
    for cell, states in cells:
        unset = variables if cache.reads_unseen(states) else {}
        for name, state in (unset | states).items():
            found[name][state].append(cell)
    return {name: each for name, each in found.items() if len(each) > 1 or any(map(cache.is_unsettled, each))}


def _first_and_longest(cells: list[Scored]) -> list[Scored]:
    """Return the earliest cell, and that of the longest track, which may use more of a model. Silence shows nothing."""
    audible = [cell for cell in cells if _is_audible(cell)] or cells
    clean = [cell for cell in audible if not cell.condition] or audible  # a condition may bypass the model
    return [clean[0], audible[0], max(clean, key=lambda cell: cell.facts["seconds"])]


def _agree(first: Scored, second: Scored, suite: str) -> bool:
    return fingerprint.agree(first.sketch, second.sketch) and not (suite and _scores_differ(first, second))


def _is_input(
    name: str, states: Iterable[str | None], algorithm: Algorithm, rewritten: list[str], any_variable: bool
) -> bool:
    """Tell whether a suspect is a setting or weights, rather than a log, a scratch file or a download."""
    if name.startswith(cache.VARIABLE):
        return not (any_variable or cache.is_incidental(name[1:]))
    if any(state is None or state.startswith(cache.WRITTEN) for state in states):
        return False
    return name not in algorithm.paths or any(Path(path).is_relative_to(name) for path in rewritten)


def _advice(suite: str, suspects: Sequence[str], evidence: str) -> str:
    mixed = f"so its scores may mix two {f'versions of the suite {suite}' if suite else 'models'} ({evidence})"
    named = ", ".join(suspects[:5]) + ", ..." * (len(suspects) > 5)
    if suspects and all(name.startswith(cache.VARIABLE) for name in suspects):
        return f"the workers differ in {named}, {mixed}. Start them all with the same value."
    cause = f"{named} changed during the run" if suspects else "something that it reads changed during the run"
    return f"{cause}, {mixed}. Run again, on a copy of the weights that nothing overwrites."
