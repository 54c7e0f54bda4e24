"""Stored scores arranged for tables, as one Grid for each metric and target, with each system's Average."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from bench.core.notices import Stored
from bench.core.track import in_order
from bench.report import statistics
from bench.store import comparability, outcomes
from bench.store.comparability import Group
from bench.store.model import COST, COSTS_OF_A_RUN, Row, Run, once_per_run
from bench.store.outcomes import Fault

_Rows = dict[str, dict[str, Row]]  # by system, then track
_MUTING = ("silent", "muted frames")  # the warnings which say that a system's own silence may have cost it a score


@dataclass(frozen=True)
class LeftOut:
    """The tracks that a comparison omits, because a system lacks them or had different audio."""

    tracks: list[str]
    systems: dict[str, int]  # those that lack any, each with the number that it has


@dataclass(frozen=True)
class Average:
    """A system's average over tracks, and what is amiss with it. A non-empty `text`, such as `failed`, replaces it."""

    value: float = math.nan
    deviation: float = math.nan
    text: str = ""
    is_unstable: bool = False
    lacks_tracks: bool = False
    is_apart: bool = False
    by_track: Mapping[str, float] = field(default_factory=dict)
    tested: Mapping[str, float] = field(default_factory=dict)  # `by_track`, as paired tests take it
    flattery: float = 0  # by how much `value` is above the average of `tested`
    is_partial: bool = False  # it lacks tracks, even if only those that every system failed on
    test: statistics.PairedTest | None = None  # against `View.against`
    is_ahead: bool = False  # of that system, by the signed ranks
    seeds: Sequence[float] = ()  # the value of each system in a --group

    @property
    def p(self) -> float:
        return self.test.p_holm if self.test else math.nan

    @property
    def is_comparable(self) -> bool:
        return not (self.lacks_tracks or self.is_apart or math.isnan(self.value))


@dataclass(frozen=True)
class Grid:
    """Each system's score on each track, for one metric and target.

    The systems fall into `groups` whose scores can be compared. `rows`, and all that follows from it, has for each
    system only the tracks that its whole group has.
    """

    run: Run
    suite: str
    target: str
    metric: str
    stored: _Rows  # every score, comparable or not
    how: str  # mean or median, over tracks
    lead: str = ""  # the system whose group is to be the main one
    track: str = ""  # if set, only this track is compared

    @cached_property
    def unit(self) -> str:
        return self.run.unit(self.suite, self.metric)

    @cached_property
    def sign(self) -> int:
        return self.run.sign(self.suite, self.metric)

    @property
    def is_weighted(self) -> bool:
        """Tell whether the average is a mean weighted by the tracks' lengths."""
        return self.metric in self.run.suite(self.suite).weighted

    @property
    def listeners(self) -> int:
        """Return how many listeners are behind the scores: 0 unless they are ratings, and the fewest of any test."""
        tests = self.run.listening if self.run.suite(self.suite).rated else []
        return min((test["listeners"] for test in tests), default=0)

    @property
    def has_few_listeners(self) -> bool:
        return 0 < self.listeners < statistics.MIN_TRACKS

    @property
    def songs(self) -> Mapping[str, str]:
        """Return what each track is part of, for those that count as one in a test. So do a few listeners' ratings."""
        return dict.fromkeys(self.run.tracks, "the listeners") if self.has_few_listeners else self.run.songs

    @cached_property
    def _unfit(self) -> dict[str, str]:
        return {} if self.track else comparability.unfit_for_averages(self.run, self.stored)

    @cached_property
    def _fit_rows(self) -> _Rows:
        """Return the scores on the tracks that may be averaged. A system that has none of those keeps its own."""
        if self.track:
            return {name: _on([self.track], own) for name, own in self.stored.items()}
        return {name: _on([t for t in own if t not in self._unfit] or own, own) for name, own in self.stored.items()}

    @cached_property
    def _stored_faults(self) -> dict[str, Fault]:
        firsts = {name: next(iter(own.values())) for name, own in self.stored.items()}
        return {name: fault for name, row in firsts.items() if (fault := outcomes.fault(self.run, row))}

    @cached_property
    def groups(self) -> list[Group]:
        return comparability.groups(self.run, self._fit_rows, self.lead, self._stored_faults)

    @cached_property
    def rows(self) -> _Rows:
        tracks = {name: group.tracks for group in self.groups for name in group.systems}
        return {name: _on(tracks[name], own) for name, own in self._fit_rows.items()}

    @cached_property
    def _main(self) -> list[str]:
        """Return the systems of the main group that have a score."""
        return [name for name in self.groups[0].systems if any(row.exists for row in self._fit_rows[name].values())]

    @cached_property
    def faults(self) -> dict[str, Fault]:
        """Return why each system is set apart, for those that are at fault. To fail on many tracks is a fault too."""
        sound = (name for name in self._main if name not in self._stored_faults)
        done = {name: sum(row.was_scored for row in self.rows[name].values()) for name in sound}
        failing = [name for name in done if done[name] < comparability.ENOUGH * max(done.values())]
        return self._stored_faults | dict.fromkeys(failing, Fault.FAILING)

    @cached_property
    def left_out(self) -> LeftOut | None:
        rows = {name: self._fit_rows[name] for name in self._main}
        has = {name: [track for track, row in rows[name].items() if row.status != "absent"] for name in rows}
        every = dict.fromkeys(track for name in rows for track in has[name])
        dropped = [track for track in every if track not in self.rows[self._main[0]]]
        lacking = {name: len(has[name]) for name in rows if every.keys() - rows[name].keys()}
        return LeftOut(dropped, lacking) if dropped else None

    @cached_property
    def unfit(self) -> dict[str, str]:
        """Return why each track is in no average, as `comparability.unfit_for_averages` does."""
        return {track: why for track, why in self._unfit.items() if track not in self.groups[0].tracks}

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

    def expected(self, system: str) -> set[str]:
        """Return the tracks that a system's average should cover, including any on which it got no score."""
        return {track for track, row in self.rows[system].items() if row.status != "absent"}

    def best_first(self) -> list[str]:
        """Return the systems, best average first. Incomparable systems come later, and those with no average last."""

        def place(name: str) -> tuple[bool, bool, float]:
            value = self.averages[name].value
            return math.isnan(value), self.is_apart(name), 0 if math.isnan(value) else -self.sign * value

        return sorted(self.rows, key=place)

    @cached_property
    def digits(self) -> int:
        """Return the decimals to print. The least real-time factor keeps two digits, down to 0.0001."""
        if (self.suite, self.metric) == (COST, "RTF"):
            least = min((x for by_track in self.scores.values() for x in by_track.values()), default=1)
            return min(max(1 - math.floor(math.log10(max(least, 1e-9))), 2), 4)
        return 0 if self.is_measured_once and self.unit != "s" else 1 if self.unit == "points" else 2

    @property
    def is_measured_once(self) -> bool:
        return self.suite == COST and self.metric in COSTS_OF_A_RUN

    @property
    def is_a_blank_cost(self) -> bool:
        """Tell whether no system has this cost, as with VRAM on a CPU. Tables of systems leave it out."""
        return self.is_measured_once and not self.scored

    def word_for(self, value: float) -> str:
        return "offline" if (self.suite, self.metric, value) == (COST, "lookahead", math.inf) else ""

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
    def averages(self) -> dict[str, Average]:
        """Return each system's average. Every table, figure and sentence takes its averages from here."""
        return {name: self._average(name) for name in self.rows}

    def _average(self, system: str) -> Average:
        rows, scores = self.rows[system], self.scores[system]
        if not scores:
            statuses = {row.status for row in rows.values()}
            return Average(text=next((status for status in ("failed", "skipped") if status in statuses), ""))
        lengths = [self.run.seconds(rows[track]) for track in scores] if self.is_weighted else None
        value = statistics.average(scores.values(), self.how, lengths)
        tested = {track: outcomes.counted(self.run, rows[track]) for track in scores}  # so that silence gains nothing
        gaps = (row for row in rows.values() if not row.exists and row.status != "absent")
        return Average(
            value,
            text="undefined" if math.isnan(value) else self.word_for(value),
            is_unstable=any(row.status == "unstable" for row in rows.values()),
            lacks_tracks=self.lacks_tracks(system),
            is_apart=self.is_apart(system),
            by_track=scores,
            tested=tested,
            flattery=0 if tested == scores else value - statistics.average(tested.values(), self.how),
            is_partial=self.lacks_tracks(system) or any(not row.was_scored or self._went_silent(row) for row in gaps),
        )

    def interval(self, system: str) -> tuple[float, float] | None:
        return statistics.interval(self.scores[system], self.how, self.songs)

    def compares(self, system: str) -> bool:
        """Tell whether a system may be ranked: its scores are comparable, and it lacks no track that a rival has."""
        return not (self.is_apart(system) or self.lacks_tracks(system))

    def _went_silent(self, row: Row) -> bool:
        own = (w for w in _warnings_by_track(self.run).get(row.track, ()) if w.get("algorithm") == row.algorithm)
        return any(w["kind"] in _MUTING and w["target"] in ("", row.target) and self.needs(w) for w in own)

    def needs(self, warning: Stored) -> bool:
        """Tell whether a warning belongs beside these scores. It does not if they are set apart for that reason."""
        if not (row := self.rows.get(warning.get("algorithm", ""), {}).get(warning["track"])):
            return False
        if fault := outcomes.shown_by(warning):
            return row.algorithm not in self.faults and outcomes.spoils(self.run, fault, row)
        return bool(warning["kind"] != "audio not saved" and self.suite != COST)


def warnings_about(grids: Sequence[Grid]) -> dict[str, list[Stored]]:
    """Return, by system, the warnings that concern the tracks and targets in `grids` (a table's scores)."""
    run, shown, by_system = grids[0].run, {grid.target for grid in grids}, defaultdict(list)
    for track in dict.fromkeys(track for grid in grids for rows in grid.rows.values() for track in rows):
        for warning in _warnings_by_track(run).get(track, ()):
            if grid := next((grid for grid in grids if grid.needs(warning)), None):
                name, target = warning["algorithm"], warning.get("target")
                stored, key = run.origin(grid.rows[name][track].key)
                is_of_another = target and target not in shown and key._replace(target=target) in stored.by_key
                if not is_of_another:
                    by_system[name].append(warning)
    return dict(by_system)


@once_per_run
def _warnings_by_track(run: Run) -> dict[str, list[Stored]]:
    by_track = defaultdict[str, list[Stored]](list)
    for warning in run.warnings:
        by_track[warning.get("track", "")].append(warning)
    return by_track


def averaged(grids: Sequence[Grid]) -> list[str]:
    """Return the tracks that are in some average, for a caption. One on which every system failed is in none."""
    tracks = list(dict.fromkeys(track for grid in grids for track in grid.tracks))
    return [track for track in tracks if any(track in grid.scored for grid in grids)] or tracks


def _on(tracks: Collection[str], rows: dict[str, Row]) -> dict[str, Row]:
    return {track: rows[track] for track in tracks if track in rows}


def grids(run: Run, lead: str = "", aggregate: str | None = None) -> dict[str, list[Grid]]:
    """Arrange a run's scores as one Grid for each metric and target. Return the Grids by suite.

    `lead` names a baseline system. Systems that cannot be compared with it will not be ranked.
    """
    grouped: dict[tuple[str, str, str], _Rows] = defaultdict(lambda: defaultdict(dict))
    for row in run.rows:
        grouped[row.suite, row.target, row.metric][row.algorithm][row.track] = row
    suites: dict[str, list[Grid]] = defaultdict(list)
    for (suite, target, metric), rows in grouped.items():
        ordered = {name: rows[name] for name in run.algorithms if name in rows}
        suites[suite].append(Grid(run, suite, target, metric, ordered, aggregate or run.average(suite), lead))
    targets = {target: index for index, target in enumerate(run.chosen.get("targets", ()))}
    metrics = {tuple(metric): index for index, metric in enumerate(run.chosen.get("metrics", ()))}
    for listed in suites.values():
        listed.sort(key=lambda g: (targets.get(g.target, 0), in_order(g.target), metrics.get((g.suite, g.metric), 0)))
    return {suite: suites[suite] for suite in (*(suite for suite, _ in metrics), *suites) if suite in suites}
