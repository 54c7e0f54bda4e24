"""The numbers of `bench compare`: by how much one system is ahead of another, and in which parts of the error.

With error energies A and B on a song, and their parts a and b, that part's share of the gap in uSDR is
(b - a) / (B - A) * 10 log10(B / A). So the shares add up to the gap, on each song and in the mean over songs.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array
from bench.core.console import Console
from bench.core.energies import ARTEFACTS, BLEED, LOST, Energies, from_stored
from bench.core.errors import BenchError
from bench.core.names import first_few
from bench.report import signals, statistics
from bench.report.grid import Average, Grid
from bench.report.ranking import Request, row_named
from bench.report.standings import Column, Standings, SystemRow
from bench.store import comparability, folder, selection
from bench.store.audio import saved
from bench.store.model import Row, Run

SUITE = "errors"
ALL_BLEED = f"all{BLEED}"  # where two systems were scored against other groups of stems
_NAMED = 3  # songs, of those that each system wins

Shares = Energies  # in dB of the gap
Parts = Callable[[Shares], Mapping[str, float]]  # a way to add up the shares, such as by octave


class Part(NamedTuple):
    name: str
    share: float


@dataclass(frozen=True)
class Gap:
    """The first system's scores less the second's, in one column of a table."""

    column: Column
    first: Average
    second: Average

    @property
    def is_apart(self) -> bool:
        return self.first.is_apart or self.second.is_apart

    @cached_property
    def by_track(self) -> dict[str, float]:
        ours, theirs = self.first.tested, self.second.tested
        return {} if self.is_apart else statistics.differences(ours, theirs)

    @cached_property
    def by_song(self) -> Array:
        return statistics.song_means(self.by_track, self.column.grid.songs)

    @property
    def mean(self) -> float:
        return statistics.average(self.by_song, "mean") if self.by_track else math.nan

    @property
    def sign(self) -> int:
        """Return 1 if the first system is better in the mean, -1 if the second is, and otherwise 0."""
        return int(np.sign(np.nan_to_num(self.mean))) * self.column.grid.sign

    def won(self, by: int = 1) -> int:
        """Return how many songs the first system wins, or with -1 the second."""
        return int(np.sum(by * self.column.grid.sign * self.by_song > 0))

    @cached_property
    def test(self) -> statistics.SignedRanks:
        return statistics.signed_rank_test(self.column.grid.sign * self.by_song)

    @property
    def interval(self) -> tuple[float, float] | None:
        return statistics.mean_interval(self.by_song)

    @property
    def is_real(self) -> bool:
        return self.test.p < statistics.ALPHA and self.test.sign == self.sign

    @property
    def songs_needed(self) -> float:
        """Return about how many songs would show the mean's sign. It is NaN if these do, or are too few to say."""
        is_open = self.sign and not self.test.p < statistics.ALPHA
        return statistics.songs_needed(self.by_song * np.sign(self.mean)) if is_open else math.nan

    def extremes(self, by: int) -> list[str]:
        """Return the tracks that the first system wins by most, or with -1 the second."""
        gains = {track: by * self.column.grid.sign * gap for track, gap in self.by_track.items()}
        return sorted((track for track in gains if gains[track] > 0), key=lambda track: -gains[track])[:_NAMED]


@dataclass(frozen=True)
class Causes:
    """One target's gap in uSDR, split into shares."""

    target: str
    by_song: Sequence[Shares]

    @cached_property
    def shares(self) -> Shares:
        return _mean(self.by_song)

    @property
    def gap(self) -> float:
        return _total(self.shares)

    def agreed(self, parts: Parts) -> Part | None:
        """Return the largest part of the gap, if the songs agree on it.

        That takes a significant signed-rank test of its shares, corrected for the number of parts. With too few songs
        for any test to pass, it must be the largest part on every song, and on the same side.
        """
        side, means, songs = np.sign(self.gap), parts(self.shares), list(map(parts, self.by_song))
        name = max(means, key=lambda name: side * means[name])
        shares = side * np.array([song.get(name, 0) for song in songs])
        if len(means) * statistics.least_p(len(songs)) < statistics.ALPHA:
            test = statistics.signed_rank_test(shares)
            agree = test.sign > 0 and len(means) * test.p < statistics.ALPHA
        else:
            agree = all(share == max(map(abs, song.values())) > 0 for share, song in zip(shares, songs, strict=True))
        return Part(name, means[name]) if agree else None


@dataclass(frozen=True)
class Comparison:
    """Two rows of a table of systems, set against each other."""

    board: Standings
    pair: tuple[SystemRow, SystemRow]
    gaps: list[Gap]
    lead: Gap  # the one that the sentence is about
    causes: dict[str, Causes]  # by target. It is empty if the suite `errors` was not scored, or does not apply.
    has_errors: bool  # that suite was scored for both

    @property
    def run(self) -> Run:
        return self.board.run

    @property
    def names(self) -> tuple[str, str]:
        return self.pair[0].name, self.pair[1].name

    @cached_property
    def heard(self) -> Run:
        """Return the scores whose audio is to be played: the lead target, on the tracks with the largest gaps."""
        tracks, systems = [*self.lead.extremes(1), *self.lead.extremes(-1)], [row.members[0] for row in self.pair]
        of_target = (row for row in self.run.rows if row.target == self.lead.column.target)
        rows = [row for row in of_target if row.track in tracks and row.algorithm in systems]
        return replace(self.run, rows=rows, origins={row.key: self.run.origin(row.key) for row in rows})

    @cached_property
    def seconds(self) -> dict[str, int]:
        """Return, by track with saved audio, the second in which the loser's error most exceeds the winner's."""
        seconds = {}
        for track, estimates in saved(self.heard).items():
            by_system = {each.key.algorithm: signals.error_by_second(each) for each in estimates}
            if len(by_system) == 2 and len({len(energies) for energies in by_system.values()}) == 1:
                first, second = (by_system[row.members[0]] for row in self.pair)
                side = self.lead.column.grid.sign * np.sign(self.lead.by_track[track])
                seconds[track] = int(np.argmax(side * (second - first)))
        return seconds


def of_named(named: Sequence[str | Run], request: Request, console: Console) -> Comparison:
    """Compare what a user named: runs, and then two systems unless the runs hold only two."""

    def is_a_run(name: str | Run) -> bool:
        return isinstance(name, Run) or folder.find(Path(name), lambda _: None).exists()

    def opened(names: Sequence[str | Run]) -> Run:
        return selection.together([name if isinstance(name, Run) else Path(name) for name in names], console)

    if not named:
        raise BenchError("no run was named")
    if len(named) > 2 and not any(isinstance(name, Run) for name in named[-2:]):
        run = opened(named[:-2])
        known = [*request.groups, *(x for label, also in selection.labels(run).items() for x in (label, *also))]
        if not all(is_a_run(name) and name not in known for name in named[-2:]):
            return compare(run, list(map(str, named[-2:])), request)
    if not is_a_run(named[-1]) and len(named) == 2:
        raise BenchError("name a run and then two of its systems, as in: bench compare demo NNM Ad")
    rows = request.standings(run := opened(named)).entries
    if len(names := [row.name for row in rows]) != 2:
        raise BenchError(
            f"name two systems after the runs. There {'are' if names[1:] else 'is'} {first_few(names, 8)}."
        )
    order = [min(map(run.algorithms.index, row.members)) for row in rows]
    return compare(run, names if order[0] < order[1] else names[::-1], request)


def compare(run: Run, names: Sequence[str], request: Request) -> Comparison:
    """Set two systems or groups of a run against each other. Unless `request` chooses metrics, the first one counts."""
    labels = selection.labels(run)
    groups = {name: selection.systems(members, labels) for name, members in request.groups.items()}
    first, second = (row_named(name, groups, labels, "each side of a comparison") for name in names)
    if first == second:
        raise BenchError(f"both sides are {first}. Name two systems.")
    request = replace(
        request,
        chosen=replace(request.chosen, algos=[first, second]),
        groups={name: members for name, members in request.groups.items() if name in (first, second)},
    )
    board = request.standings(run)
    pair, gaps = _gaps(board, first, second)
    if not gaps:
        raise BenchError(f"{first} and {second} have no score in common: they differ in targets or metrics, or failed")
    lead = next((gap for gap in gaps if gap.column is board.column), gaps[0])
    if request.sort and lead.column is not board.column:
        raise BenchError(f"{first} and {second} do not both have {board.column.name}, which --sort names")
    gaps = [gap for gap in gaps if request.chosen.metrics or gap.column.metric == lead.column.metric]
    members = {member for row in pair for member in row.members}
    has_errors = members <= {row.algorithm for row in run.rows if row.suite == SUITE and row.exists}
    causes = {}
    if has_errors and not lead.column.grid.run.suite(lead.column.grid.suite).rated:
        of_errors = replace(request, chosen=replace(request.chosen, metrics=[f"{SUITE}:SDR"]), sort=None)
        causes = {gap.column.target: _causes(gap, pair) for gap in _gaps(of_errors.standings(run), first, second)[1]}
    shown = {target: found for target, found in causes.items() if found.by_song}
    return Comparison(board, pair, gaps, lead, shown, has_errors)


def _gaps(board: Standings, *names: str) -> tuple[tuple[SystemRow, SystemRow], list[Gap]]:
    rows = {entry.name: entry for entry in board.entries}
    if lacking := [name for name in names if name not in rows]:
        raise BenchError(f"{lacking[0]} has none of the chosen scores")
    first, second = (rows[name] for name in names)
    gaps = map(Gap, board.columns, first.results, second.results)
    return (first, second), [gap for gap in gaps if gap.first.by_track and gap.second.by_track]


def _causes(gap: Gap, pair: Sequence[SystemRow]) -> Causes:
    """Split a gap. Groups are set seed against seed, and the mean of four stems stem against stem."""
    sides = list(itertools.product(gap.column.grids, pair[0].members, pair[1].members))
    songs: dict[str, list[Shares]] = {}
    for track in gap.by_track:
        each = [_shares(grid, grid.rows[first][track], grid.rows[second][track]) for grid, first, second in sides]
        if all(each):
            songs.setdefault(gap.column.grid.songs.get(track, track), []).append(_mean(each))
    return Causes(gap.column.target, list(map(_mean, songs.values())))


def energies(run: Run, row: Row) -> Energies:
    """Return the parts of the error behind a score of the suite `errors`, or {} if they are not stored."""
    return from_stored(run.estimate(row.key).get("errors", {}))


def _shares(grid: Grid, *rows: Row) -> Shares:
    """Return the shares of the gap between two scores on one track, or {} if one has no error to split."""
    first, second = (energies(grid.run, row) for row in rows)
    if not (_total(first) and _total(second)):
        return {}
    if len({_references(grid.run, row) for row in rows}) > 1:
        first, second = map(_with_one_bleed, (first, second))
    rise = _total(second) / _total(first) - 1
    decibels_per_energy = 10 / math.log(10) / _total(first) * (math.log1p(rise) / rise if rise else 1)
    return {cause: (second[cause] - first[cause]) * decibels_per_energy for cause in first}


def _references(run: Run, row: Row) -> str:
    stored, key = run.origin(row.key)
    bleed = stored.by_key.get(key._replace(metric="bleed"))
    return comparability.basis(stored, bleed).references if bleed else "+".join(sorted(energies(run, row)))


def _with_one_bleed(parts: Energies) -> Energies:
    bleeds = [np.zeros_like(parts[LOST]), *(table for cause, table in parts.items() if cause.endswith(BLEED))]
    return {LOST: parts[LOST], ALL_BLEED: np.sum(bleeds, axis=0), ARTEFACTS: parts[ARTEFACTS]}


def _total(parts: Energies) -> float:
    return float(sum(table.sum() for table in parts.values()))


def _mean(several: Iterable[Shares]) -> Shares:
    """Return the mean of the shares. A cause that some lack counts as 0 there."""
    several = list(several)
    causes = dict.fromkeys(cause for shares in several for cause in shares)
    return {c: np.sum([each[c] for each in several if c in each], axis=0) / len(several) for c in causes}
