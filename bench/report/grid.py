"""Arranging stored scores for tables and statistics, as one Grid for each metric and target."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import attrgetter

import numpy as np

from bench.core.arrays import Array
from bench.core.track import in_order
from bench.report import statistics
from bench.store import comparability, outcomes
from bench.store.comparability import Group
from bench.store.model import Row, Run
from bench.store.outcomes import Fault


@dataclass(frozen=True)
class LeftOut:
    """The tracks that a comparison omits, because a system lacks them or had different audio."""

    tracks: list[str]
    systems: dict[str, int]  # those that lack any, each with the number that it has


@dataclass(frozen=True)
class Grid:
    """Each system's score on each track, for one metric and target. Call `compared` before averaging."""

    suite: str
    target: str
    metric: str
    unit: str
    rows: dict[str, dict[str, Row]]  # by algorithm, then track
    sign: int = 1  # -1 if lower is better
    weights: dict[str, float] = field(default_factory=dict)  # by track, if its average is weighted
    lengths: dict[str, dict[str, float]] = field(default_factory=dict)  # by system: the `weights` in its run
    lead: str = ""  # the system whose group is to be the main one
    groups: Sequence[Group] = ()
    left_out: LeftOut | None = None
    faults: dict[str, Fault] = field(default_factory=dict)  # by system, for those that are set apart for one
    songs: Mapping[str, str] = field(default_factory=dict)  # by track, for those that count as one in a test
    unfit: dict[str, str] = field(default_factory=dict)  # by track: why it is in no average
    counted: Callable[[Row], float] = attrgetter("value")  # a row's score in a test

    def compared(self, run: Run, tracks: Collection[str] | None = None) -> "Grid":
        """Return a copy in which the systems are grouped by whether their scores can be compared.

        Each group keeps only the tracks that all its systems have, and that are in `tracks` if that is given.
        """
        if tracks is None:
            unfit = comparability.unfit_for_averages(run, self.rows)
            rows = {name: _on([t for t in own if t not in unfit] or own, own) for name, own in self.rows.items()}
        else:
            unfit, rows = {}, {name: _on(tracks, self.rows[name]) for name in self.rows}
        groups = comparability.groups(run, rows, self.lead, self.faults)
        tracks_of = {name: group.tracks for group in groups for name in group.systems}
        kept = {name: _on(tracks_of[name], rows[name]) for name in rows}
        main = [name for name in groups[0].systems if any(row.exists for row in rows[name].values())]
        has = {name: [track for track, row in rows[name].items() if row.status != "absent"] for name in main}
        every = dict.fromkeys(track for name in main for track in has[name])
        lacking = {name: len(has[name]) for name in main if every.keys() - rows[name].keys()}
        dropped = [track for track in every if track not in kept[main[0]]]
        left_out = LeftOut(dropped, lacking) if dropped else None
        unfit = {track: why for track, why in unfit.items() if track not in groups[0].tracks}
        done = {name: sum(row.was_scored for row in kept[name].values()) for name in main if name not in self.faults}
        failing = [name for name in done if done[name] < comparability.ENOUGH * max(done.values())]
        faults = self.faults | dict.fromkeys(failing, Fault.FAILING)
        return replace(self, rows=kept, groups=groups, left_out=left_out, faults=faults, unfit=self.unfit | unfit)

    def is_apart(self, algorithm: str) -> bool:
        """Tell whether a system is set apart: shown, but never ranked or tested."""
        return algorithm in self.faults or self.is_unlike(algorithm)

    def is_unlike(self, algorithm: str) -> bool:
        """Tell whether a system was scored on other tracks, audio or references than the main group."""
        return any(algorithm in group.systems for group in self.groups[1:])

    @property
    def drawn(self) -> list[str]:
        """Return the systems to show where there are no marks: those not set apart, or else the main group."""
        ranked = [name for name in self.rows if not self.is_apart(name)]
        return ranked or [name for name in self.rows if not self.is_unlike(name)]

    def lacks_tracks(self, algorithm: str) -> bool:
        """Tell whether a system has no score on some track on which a system comparable with it has one."""
        return not self.scored_in_group.get(algorithm, self.scored) <= self.scores.get(algorithm, {}).keys()

    @cached_property
    def scored_in_group(self) -> dict[str, set[str]]:
        """Return, for each system, the tracks on which it or any system comparable with it has a score."""
        sound = ([name for name in group.systems if name not in self.faults] for group in self.groups)
        tracks = [{track for name in systems for track in self.scores[name]} for systems in sound]
        return {name: scored for group, scored in zip(self.groups, tracks, strict=True) for name in group.systems}

    def compares(self, algorithm: str) -> bool:
        """Tell whether a system may be ranked: its scores are comparable, and it lacks no track that a rival has."""
        return not (self.is_apart(algorithm) or self.lacks_tracks(algorithm))

    def is_unstable(self, system: str) -> bool:
        return any(row.status == "unstable" for row in self.rows[system].values())

    def expected(self, system: str) -> set[str]:
        """Return the tracks that a system's average should cover, including any on which it got no score."""
        return {track for track, row in self.rows[system].items() if row.status != "absent"}

    def best_first(self, how: str) -> list[str]:
        """Return the systems, best average first. Incomparable systems come later, and those with no average last."""

        def place(name: str) -> tuple[bool, bool, float]:
            value = self.average(name, how) if self.scores[name] else math.nan
            return math.isnan(value), self.is_apart(name), 0 if math.isnan(value) else -self.sign * value

        return sorted(self.rows, key=place)

    @property
    def digits(self) -> int:
        return 1 if self.unit == "points" else 2

    @property
    def label(self) -> str:
        return f"{self.metric} ({self.unit})" if self.unit else self.metric

    @cached_property
    def tracks(self) -> list[str]:
        """Return the tracks that an average should cover: those being compared, except any that lack this target."""
        rows = (row for name in self.rows if not self.is_unlike(name) for row in self.rows[name].values())
        return list(dict.fromkeys(row.track for row in rows if row.status != "absent"))

    @cached_property
    def scored(self) -> set[str]:
        """Return the tracks on which any system has a score, ignoring systems that cannot be compared."""
        return {track for name, by_track in self.scores.items() if not self.is_unlike(name) for track in by_track}

    @cached_property
    def scores(self) -> dict[str, dict[str, float]]:
        return {name: {t: row.value for t, row in rows.items() if row.exists} for name, rows in self.rows.items()}

    @cached_property
    def tested(self) -> dict[str, dict[str, float]]:
        """Return `scores` as paired tests take them, so that no system gains by its silence."""
        return {name: {t: self.counted(self.rows[name][t]) for t in own} for name, own in self.scores.items()}

    def values(self, algorithm: str) -> Array:
        return np.array(list(self.scores.get(algorithm, {}).values()))

    def average(self, algorithm: str, how: str) -> float:
        if not self.weights:
            return average(self.values(algorithm), how)
        lengths = self.lengths.get(algorithm, self.weights)
        return float(np.average(self.values(algorithm), weights=[lengths[track] for track in self.scores[algorithm]]))


def averaged(grids: Sequence[Grid]) -> list[str]:
    """Return the tracks that are in some average, for a caption. One on which every system failed is in none."""
    tracks = list(dict.fromkeys(track for grid in grids for track in grid.tracks))
    return [track for track in tracks if any(track in grid.scored for grid in grids)] or tracks


def _on(tracks: Collection[str], rows: dict[str, Row]) -> dict[str, Row]:
    return {track: rows[track] for track in tracks if track in rows}


def average(values: Array, how: str) -> float:
    with np.errstate(invalid="ignore"):
        return float(np.median(values) if how == "median" else np.mean(values))


def grids(run: Run, lead: str = "") -> dict[str, list[Grid]]:
    """Arrange a run's scores as one Grid for each metric and target. Return the Grids by suite.

    `lead` names a baseline system. Systems that cannot be compared with it will not be ranked.
    """
    grouped: dict[tuple[str, str, str], dict[str, dict[str, Row]]] = defaultdict(lambda: defaultdict(dict))
    for row in run.rows:
        grouped[row.suite, row.target, row.metric][row.algorithm][row.track] = row
    suites: dict[str, list[Grid]] = defaultdict(list)
    for (suite, target, metric), rows in grouped.items():
        ordered = {name: rows[name] for name in run.algorithms if name in rows}
        weights = run.weights(suite, metric)
        lengths = {name: {track: run.seconds(row) for track, row in rows[name].items()} for name in rows if weights}
        unit, sign = run.unit(suite, metric), run.sign(suite, metric)
        firsts = {name: next(iter(by_track.values())) for name, by_track in ordered.items()}
        faults = {name: fault for name, row in firsts.items() if (fault := outcomes.fault(run, row))}
        grid = Grid(suite, target, metric, unit, ordered, sign, weights, lengths, lead, faults=faults, songs=run.songs)
        grid = replace(grid, counted=partial(outcomes.counted, run))
        if 0 < listeners(run, suite) < statistics.MIN_TRACKS:  # all their ratings together count as one
            grid = replace(grid, songs=dict.fromkeys(run.tracks, "the listeners"))
        suites[suite].append(grid)
    order = run.record.get("order", {})  # what the user chose
    targets = {target: index for index, target in enumerate(order.get("targets", ()))}
    metrics = {tuple(metric): index for index, metric in enumerate(order.get("metrics", ()))}
    for listed in suites.values():
        listed.sort(key=lambda g: (targets.get(g.target, 0), in_order(g.target), metrics.get((g.suite, g.metric), 0)))
    return {suite: suites[suite] for suite in (*(suite for suite, _ in metrics), *suites) if suite in suites}


def listeners(run: Run, suite: str) -> int:
    """Return how many listeners are behind a suite's scores: 0 unless they are ratings, and the fewest of any test."""
    tests = run.record.get("listening", []) if run.suite(suite).rated else []
    return min((test["listeners"] for test in tests), default=0)


def headlines(own: list[Grid]) -> list[Grid]:
    """Return the Grids of a suite's first metric, one per target, from all the suite's Grids. Skip empty ones."""
    return [grid for grid in own if grid.metric == own[0].metric and any(grid.scores.values())]
