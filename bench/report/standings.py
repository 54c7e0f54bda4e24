"""The numbers in a table that has a row for each system, beside any published SDRs on MUSDB18's test songs.

`ranking` chooses such a table, and `leaderboard` formats it.
"""

import functools
import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.core.errors import BenchError
from bench.core.names import count, first_few
from bench.core.notices import Stored
from bench.core.track import FOUR_STEMS
from bench.inputs.phrases import letters
from bench.report import statistics, wording
from bench.report.document import Mark
from bench.report.grid import Average, Grid, warnings_about
from bench.report.wording import with_remarks
from bench.store import comparability
from bench.store.model import Run
from bench.store.selection import MEAN, papers_name

UNCONFIRMED = "?"
_BEST = 2  # published rows of each kind, unless the user names others
_PUBLISHED_METRIC = "SDR"
_PUBLISHED_AVERAGE = {"bss4": "median", "sdr": "mean"}  # over tracks, in every published row of that suite


@dataclass(frozen=True)
class Published:
    name: str
    test_set: str
    extra_data: str
    source: str
    scores: dict[tuple[str, str], str]  # by suite and target, as printed
    unconfirmed: tuple[str, ...]  # what its source does not state


@functools.cache
def _published_toml() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))


def musdb_test_songs() -> dict[str, int]:
    """Return the length in seconds of each of MUSDB18's test songs."""
    return dict(_published_toml()["songs"])


def published_systems() -> list[Published]:
    """Return the systems listed in published.toml. A field that a system does not set comes from its paper."""
    quoted: dict[str, Published] = {}
    for source in _published_toml()["sources"]:
        for name, entry in source["systems"].items():
            about = {"unconfirmed": (), **source, **entry}
            facts = {key: about[key] for key in ("test_set", "extra_data", "source")}
            paper = quoted.setdefault(
                name, Published(name, scores={}, unconfirmed=tuple(about["unconfirmed"]), **facts)
            )
            paper.scores.update({(about["suite"], x): entry[x] for x in _published_toml()["targets"] if x in entry})
    return list(quoted.values())


def _why_not_as_published(grid: Grid) -> str:
    """Return why these scores cannot be compared with published MUSDB18 SDRs, or "" if they can.

    They must use the papers' metric and kind of average, on exactly the 50 whole, unaltered test songs.
    """
    if grid.metric != _PUBLISHED_METRIC or grid.suite not in _PUBLISHED_AVERAGE:
        return f"they are of cSDR (bss4:SDR) or uSDR (sdr:SDR), and this is {grid.suite}:{grid.metric}"
    if grid.how != _PUBLISHED_AVERAGE[grid.suite]:
        return f"they are the {_PUBLISHED_AVERAGE[grid.suite]} over tracks, and this is the {grid.how}"
    songs = {letters(title): (title, seconds) for title, seconds in musdb_test_songs().items()}
    ours = {letters(track.removeprefix("test/")): track for track in grid.tracks}
    needed = f"they are of MUSDB18's {len(songs)} whole test songs"
    if lacking := [title for shared, (title, _) in songs.items() if shared not in ours]:
        return f"{needed}, and the tracks compared here lack {len(lacking)} of them ({first_few(lacking)})"
    if others := [track for shared, track in ours.items() if shared not in songs]:
        return f"{needed}, and this has {count(len(others), 'other track')} too ({first_few(others)})"
    failures = [sum(not row.was_scored for row in grid.rows[name].values()) for name in grid.groups[0].systems]
    if min(failures):
        return f"{needed}, and every system here failed or was skipped on {min(failures)} of them or more"
    rows = (row for name in grid.groups[0].systems for row in grid.rows[name].values() if row.exists)
    for row in rows:
        stored, key = grid.run.origin(row.key)
        seconds, whole = comparability.basis(grid.run, row).seconds, songs[letters(row.track.removeprefix("test/"))][1]
        if seconds is None or not comparability.same_length(seconds, whole):
            length = "has no recorded length" if seconds is None else f"lasts {seconds} s"
            return f"{needed}, and here {row.track} {length}, where the song lasts {whole} s"
        if stored.track(key.track).vocal_gain is not None:
            return f"{needed}, and these were remixed with --vocal-gain"
    return ""


@dataclass(frozen=True)
class View:
    """How a run's tables are arranged. Every part of a report is given the whole."""

    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)  # a row's name, with the systems that it averages
    against: str = ""
    published: Sequence[Published] = ()
    only_the_best: bool = False  # of those
    order: Sequence[str] = ()  # of the rows. Any others follow.
    aggregate: str | None = None
    sort: str | None = None

    @property
    def changes_rows(self) -> bool:
        return bool(self.groups or self.against or self.published)

    def relabelled(self, labels: Mapping[str, str]) -> "View":
        groups = {name: [labels.get(member, member) for member in members] for name, members in self.groups.items()}
        order = [labels.get(name, name) for name in self.order]
        return replace(self, groups=groups, against=labels.get(self.against, self.against), order=order)

    @property
    def lead(self) -> str:
        """Return the baseline system that --against names (for a group, its first member), or "" if there is none."""
        return self.groups.get(self.against, [self.against])[0]


PLAIN = View()


@dataclass(frozen=True)
class Column:
    target: str
    metric: str  # as in the heading: `SDR`, or `cSDR` beside another suite's
    grids: list[Grid]  # the target's, or the four stems' for the mean

    @property
    def grid(self) -> Grid:
        return self.grids[0]

    @property
    def name(self) -> str:
        return f"{self.target} {self.metric}"


@dataclass(frozen=True)
class SystemRow:
    """One row of a table: a system, the mean of several systems (--group), or a published result."""

    name: str
    results: list[Average]
    members: Sequence[str] = ()  # the run's systems that it shows
    is_oracle: bool = False
    is_imported: bool = False
    warnings: Sequence[Stored] = ()
    paper: Published | None = None
    is_unseparated: bool = False

    @property
    def heading(self) -> str:
        return with_remarks(self.name, oracle=self.is_oracle, warning=bool(self.warnings))

    def competes(self, column: int) -> bool:
        """Tell whether this row may have a rank in that column, and be marked best."""
        cell = self.results[column]
        return cell.is_comparable and not (cell.is_unstable or self.is_oracle or self.is_unseparated or self.paper)


@dataclass(frozen=True)
class Standings:
    """A table of systems as numbers. Its text, its CSV, the sentence and the opening chart all draw from it."""

    run: Run
    columns: list[Column]
    entries: list[SystemRow]
    against: str = ""
    refusals: Sequence[str] = ()  # why something that was asked for is not in the table
    by: int = 0  # the column that ranks the rows, and that the sentence is about
    is_by_name: bool = False  # the rows are sorted by name all the same

    @property
    def column(self) -> Column:
        return self.columns[self.by]

    @property
    def grids(self) -> list[Grid]:
        return [grid for column in self.columns for grid in column.grids]

    @property
    def tests(self) -> list[statistics.PairedTest]:
        """Return the tests against the row `against` that had enough tracks. They share one correction."""
        tests = (result.test for entry in self.entries for result in entry.results)
        return [test for test in tests if test and not math.isnan(test.p)]

    def ranked(self, by: int | None) -> "Standings":
        """Return the table sorted best first by column `by`, or by name if `by` is None.

        Systems that are set apart and then oracles are sorted below the rest. Published results come last, unsorted.
        """

        def place(entry: SystemRow) -> tuple[int, bool, float, str]:
            result = entry.results[by or 0]
            value = 0 if by is None else -self.columns[by].grid.sign * result.value
            return (
                2 if entry.is_oracle else result.is_apart,
                math.isnan(value),
                0 if math.isnan(value) else value,
                entry.name.lower(),
            )

        ours = sorted((entry for entry in self.entries if not entry.paper), key=place)
        quoted = [entry for entry in self.entries if entry.paper]
        return replace(self, entries=[*ours, *quoted], by=by or 0, is_by_name=by is None)

    @property
    def sources(self) -> list[str]:
        return list(dict.fromkeys(entry.paper.source for entry in self.entries if entry.paper))

    def without_warnings(self) -> "Standings":
        return replace(self, entries=[replace(entry, warnings=()) for entry in self.entries])


def build(run: Run, grids: Sequence[Grid], view: View) -> Standings:
    """Return the unranked table of systems for the scores in `grids`."""
    rows = _rows([name for name in run.algorithms if any(name in grid.stored for grid in grids)], view.groups)
    columns = _columns(run, grids)
    warned = warnings_about([grid for column in columns for grid in column.grids])
    entries = [
        SystemRow(
            name,
            [_grouped(name, members, column) for column in columns],
            members,
            any(run.system(member).oracle for member in members),
            any(run.system(member).imported for member in members),
            [warning for member in members for warning in warned.get(member, ())],
            is_unseparated=all(run.system(name).unseparated for name in members),
        )
        for name, members in rows.items()
    ]
    entries = _tested(entries, columns, view.against) if view.against in rows else entries
    quoted, refusals = _quoted(columns, view.published)
    quoted = _best_few(quoted, columns, (view.sort or "").lower().split(":")) if view.only_the_best else quoted
    entries = [_beside(quoted, entry, columns) for entry in entries]
    places = {name: index for index, name in enumerate(view.order)}
    entries = sorted([*entries, *quoted], key=lambda entry: places.get(entry.name, len(places)))
    return Standings(run, columns, entries, view.against, refusals)


def _rows(systems: Sequence[str], groups: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """Map each table row's name to the systems in that row. The members of a --group share one row."""
    group_of = {member: name for name, members in groups.items() for member in members}
    return {name: groups.get(name, [name]) for name in (group_of.get(system, system) for system in systems)}


def _columns(run: Run, grids: Sequence[Grid]) -> list[Column]:
    metrics = list(dict.fromkeys((grid.suite, grid.metric) for grid in grids))
    asked = run.chosen.get("targets", [])
    columns = []
    for suite, metric in metrics:
        by_target = {grid.target: [grid] for grid in grids if (grid.suite, grid.metric) == (suite, metric)}
        if set(FOUR_STEMS) <= set(by_target):
            by_target[MEAN] = [by_target[stem][0] for stem in FOUR_STEMS]
        is_ambiguous = sum(name == metric for _, name in metrics) > 1
        heading = (papers_name(suite, metric) or f"{suite}:{metric}") if is_ambiguous else metric
        targets = [target for target in asked if target in by_target] if MEAN in asked else by_target
        columns += [Column(target, heading, by_target[target]) for target in targets]
    if not columns:
        raise BenchError(f"the mean needs {', '.join(FOUR_STEMS)}, which none of these metrics has")
    return columns


def _mean(parts: Sequence[Average]) -> Average:
    """Return the mean of several Averages, such as four stems' or several seeds'. It inherits their NaNs and flags."""
    if math.isnan(total := sum(part.value for part in parts)):
        return Average(text=max(part.text for part in parts))
    return Average(
        total / len(parts),
        is_unstable=any(part.is_unstable for part in parts),
        lacks_tracks=any(part.lacks_tracks for part in parts),
        is_apart=any(part.is_apart for part in parts),
        by_track=_mean_by_track([part.by_track for part in parts]),
        tested=_mean_by_track([part.tested for part in parts]),
        flattery=sum(part.flattery for part in parts) / len(parts),
        is_partial=any(part.is_partial for part in parts),
    )


def _mean_by_track(parts: Sequence[Mapping[str, float]]) -> dict[str, float]:
    means = {track: sum(part.get(track, math.nan) for part in parts) / len(parts) for track in parts[0]}
    return {track: mean for track, mean in means.items() if not math.isnan(mean)}


def _grouped(name: str, members: Sequence[str], column: Column) -> Average:
    seeds = [_mean([grid.averages.get(member, Average()) for grid in column.grids]) for member in members]
    for grid in column.grids:
        if sum(any(member in group.systems and grid.scores[member] for member in members) for group in grid.groups) > 1:
            why = " ".join(str(note).removeprefix(f"{Mark.UNLIKE} ") for note in wording.unlike([grid]))
            raise BenchError(f"the systems of the group {name} cannot be averaged. {why}")
    values = [seed.value for seed in seeds]
    has_spread = len(values) > 1 and np.isfinite(values).all()
    mean = _mean(seeds)
    mean = replace(mean, text=mean.text or column.grid.word_for(mean.value))
    return replace(mean, deviation=float(np.std(values, ddof=1)) if has_spread else math.nan, seeds=values)


def _tested(entries: Sequence[SystemRow], columns: Sequence[Column], against: str) -> list[SystemRow]:
    """Return the rows with p-values from paired tests against the row `against`. All share one Holm correction."""
    baseline = next(entry for entry in entries if entry.name == against)
    pairs: dict[tuple[str, int], statistics.PairedTest] = {}
    for entry in entries:
        for index, (ours, theirs) in enumerate(zip(entry.results, baseline.results, strict=True)):
            if entry is not baseline and ours.is_comparable and theirs.is_comparable:
                scores = {entry.name: ours.tested, against: theirs.tested}
                if tests := statistics.compare(scores, columns[index].grid.sign, columns[index].grid.songs):
                    pairs[entry.name, index] = tests[0]
    results = {entry.name: list(entry.results) for entry in entries}
    for (name, index), pair in zip(pairs, statistics.corrected(list(pairs.values())), strict=True):
        results[name][index] = replace(results[name][index], test=pair, is_ahead=pair.first == name)
    return [replace(entry, results=results[entry.name]) for entry in entries]


def _quoted(columns: Sequence[Column], papers: Sequence[Published]) -> tuple[list[SystemRow], list[str]]:
    """Return table rows for the published results that fit these columns, and notes on why any column gets none."""
    if not papers:
        return [], []
    obstacles = [max(map(_why_not_as_published, column.grids)) for column in columns]
    entries = []
    for paper in papers:
        texts = [
            "" if obstacle else paper.scores.get((column.grid.suite, column.target), "")
            for column, obstacle in zip(columns, obstacles, strict=True)
        ]
        if any(texts):
            values = [Average(float(text or "nan"), text=text) for text in texts]
            entries.append(SystemRow(paper.name, values, paper=paper))
    reasons = {why: column.metric for column, why in zip(columns, obstacles, strict=True) if why}
    refusals = [f"No published rows for {metric}: {why}." for why, metric in reasons.items()]
    return entries, refusals if refusals or entries else ["No published row has a value in these columns."]


def _best_few(quoted: Sequence[SystemRow], columns: Sequence[Column], sort: Sequence[str]) -> list[SystemRow]:
    """Return the best published rows with and without extra data: in each metric's first column, mean and `sort`."""
    firsts = {column.metric: index for index, column in reversed(list(enumerate(columns)))}
    kept: dict[str, SystemRow] = {}
    for is_extra in (False, True):
        for at in sorted(
            {*firsts.values(), *(at for at, column in enumerate(columns) if column.target in (MEAN, *sort))}
        ):
            rows = [x for x in quoted if x.results[at].text and x.paper and (x.paper.extra_data != "no") == is_extra]
            kept |= {row.name: row for row in sorted(rows, key=lambda row: -row.results[at].value)[:_BEST]}
    return list(kept.values())


def _beside(quoted: Sequence[SystemRow], entry: SystemRow, columns: Sequence[Column]) -> SystemRow:
    """Return a row without its averages of only some songs, in the columns where published ones of all songs stand."""
    results = list(entry.results)
    for index, column in enumerate(columns):
        cell, total = results[index], len(column.grid.tracks)
        has = min(len(grid.scores.get(member, ())) for grid in column.grids for member in entry.members)
        if (cell.is_partial or cell.is_apart) and has < total and any(q.results[index].text for q in quoted):
            results[index] = Average(text=f"{has} of {total} songs")
    return replace(entry, results=results)
