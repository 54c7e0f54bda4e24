"""A table of systems as text, with its caption and footnotes, and as CSV."""

import itertools
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from bench.core import sheet
from bench.core.names import count, first_few, slug
from bench.report import statistics, wording
from bench.report.document import Line, Mark, Note, Table, listed
from bench.report.grid import Average, Grid, averaged
from bench.report.standings import UNCONFIRMED, Column, Standings, SystemRow
from bench.report.tables import bold_best, marked_cell, unstable_notes
from bench.report.wording import shortened, track_count, treatment, variant
from bench.store.selection import MEAN, papers_name


def as_table(board: Standings) -> Table:
    entries, columns = board.entries, []
    for index, column in enumerate(board.columns):
        cells = [marked_cell(entry.results[index], column.grid.digits) for entry in entries]
        eligible = [entry.competes(index) for entry in entries]
        columns.append(bold_best(cells, eligible, column.grid.digits, column.grid.sign))
    lines, sources = [], board.sources
    for entry, row in zip(entries, zip(*columns, strict=True), strict=True):
        is_apart = all(result.is_apart or math.isnan(result.value) for result in entry.results)
        group = "published" if entry.paper else "oracle" if entry.is_oracle else "apart" if is_apart else ""
        lines.append(Line((entry.heading, *(_source_cells(entry, sources) if sources else ())), list(row), group))
    stubs = ("System", "Source", "Test set", "Extra data") if sources else ("System",)
    headings, spans = _headings(board.columns)
    caption = _caption(board)
    if any(cell.bold for cells in columns for cell in cells):
        caption += " Best in bold, published rows aside." if sources else " Best in bold."
    notes = [*unstable_notes(lines, [column.grid for column in board.columns]), *_notes(board)]
    return Table("table", caption, stubs, headings, lines, notes, spans=spans)


def _headings(columns: list[Column]) -> tuple[list[str], list[tuple[str, str]]]:
    """Return the column headings twice: as plain text, and in two tiers such as ("vocals", "SDR") if metrics differ."""
    is_crowded = len(columns) > 3
    targets = ["accomp." if column.target == "accompaniment" and is_crowded else column.target for column in columns]
    if len({column.metric for column in columns}) == 1:
        return targets, []
    headings = [f"{target} {column.metric}" for target, column in zip(targets, columns, strict=True)]
    if len(list(itertools.groupby(targets))) == len(set(targets)):  # each target's metrics stand together
        return headings, [(column.target, column.metric) for column in columns]
    return headings, [(column.metric, target) for target, column in zip(targets, columns, strict=True)]


def _source_cells(entry: SystemRow, sources: list[str]) -> tuple[str, ...]:
    """Return a row's cells for its source, test set and extra training data. `?` marks a fact that is unconfirmed."""
    if not (paper := entry.paper):
        return "imported" if entry.is_imported else "measured", "", ""
    source = f"published [{1 + sources.index(paper.source)}]"
    texts = {"metric": source, "test set": paper.test_set, "extra data": paper.extra_data}
    return tuple(text + UNCONFIRMED if fact in paper.unconfirmed else text for fact, text in texts.items())


def records(board: Standings) -> list[dict[str, Any]]:
    """Return the table as one dict per row, with unrounded values, for CSV and DataFrames.

    If the table has standard deviations or p-values, they get keys such as `vocals SDR sd` and `vocals SDR p`.
    """
    names = [column.name for column in board.columns]
    results = [result for entry in board.entries for result in entry.results]
    extras = {" sd": "deviation", " p": "p"}
    fields = {"": "value"} | {
        suffix: field for suffix, field in extras.items() if any(not math.isnan(getattr(r, field)) for r in results)
    }
    rows = []
    for entry in board.entries:
        record: dict[str, Any] = {"system": entry.name}
        for suffix, key in fields.items():
            record |= {name + suffix: getattr(result, key) for name, result in zip(names, entry.results, strict=True)}
        ours = "imported" if entry.is_imported else "measured"
        record["source"] = f"published: {entry.paper.source}" if entry.paper else ours
        if board.sources:
            record["test set"] = entry.paper.test_set if entry.paper else ""
            record["extra data"] = entry.paper.extra_data if entry.paper else ""
        rows.append(record | {"note": _remarks(board, entry)})
    return rows


def csv(board: Standings) -> str:
    rows = records(board)
    return sheet.lines([list(rows[0]), *(row.values() for row in rows)])


def with_ranks(plain: Table, board: Standings) -> Table:
    """Return the table with a first column of ranks, which is blank if it is by name. Values that print alike tie."""
    grid = board.column.grid
    values = [-grid.sign * round(entry.results[board.by].value, grid.digits) for entry in board.entries]
    competing = [entry.competes(board.by) and not board.is_by_name for entry in board.entries]
    rivals = sorted(itertools.compress(values, competing))
    lines = [
        replace(line, stubs=(str(1 + bisect_left(rivals, value)) if competes else "", *line.stubs))
        for line, value, competes in zip(plain.lines, values, competing, strict=True)
    ]
    return replace(plain, stubs=("#", *plain.stubs), lines=lines)


def opening_table(board: Standings, *, ranks: bool = False) -> Table:
    """Return the table that opens a report, or ends a terminal's summary."""
    table = as_table(board)
    if not board.is_by_name:  # a rule separates the ranked systems from the rest
        rows = zip(table.lines, board.entries, strict=True)
        lines = [line if e.competes(board.by) else replace(line, group=line.group or "apart") for line, e in rows]
        table = replace(table, lines=lines)
        table = with_ranks(table, board) if ranks else table
    suites = {column.grid.suite for column in board.columns}
    name = f"{slug(board.column.grid.suite)}-leaderboard" if len(suites) == 1 else "leaderboard"
    said = [*table.said, *shortened(board.run).notes, *board.refusals]
    if any(entry.is_oracle for entry in board.entries):
        said.append(wording.ORACLE)
    return replace(table, name=name, said=said)


def suite_table(board: Standings) -> Table:
    """Return the leaderboard of one suite, for a report that has several."""
    table, suite = with_ranks(as_table(board), board), board.column.grid.suite
    caption = f"Leaderboard, by {'name' if board.is_by_name else board.column.target}. {table.caption}"
    said = [*table.said, *board.refusals]
    return replace(table, name=f"{slug(suite)}-leaderboard", caption=caption, said=said, suite=suite)


def _caption(board: Standings) -> str:
    """Return a table's caption: the kind of average, the tracks and the units. A lone suite's method is named too."""
    run, by_metric = board.run, defaultdict[str, list[Grid]](list)
    for column in board.columns:
        by_metric[column.metric] += column.grids
    firsts = {column.metric: column for column in reversed(board.columns)}
    how, other_hows = _mostly({name: _how(firsts[name]) for name in by_metric})
    by_track = {name: grids for name, grids in by_metric.items() if not grids[0].is_measured_once} or by_metric
    tracks, other_tracks = _mostly({name: track_count(run, averaged(grids)) for name, grids in by_track.items()})
    what = f" {_described(board.columns[0])}" if len(by_metric) == 1 else ""
    changes = treatment(run, [grid for grids in by_metric.values() for grid in grids])
    exceptions = f"; {', and '.join([*other_hows, *other_tracks])}" if other_hows or other_tracks else ""
    suites, scale = _by_suite(board), wording.scale_of({name: grids[0] for name, grids in by_metric.items()})
    if len(suites) == 1:
        renamed = [name for column in firsts.values() if not what and (name := _known_as(column))]
        whose = f", whose SDR is {renamed[0]}" if renamed else ""
        measure = f"{variant(run, board.columns[0].grid.suite)}{whose}; {scale}"
    else:
        measure = "; ".join([scale, *wording.adjustments(run)])
    return f"{how.capitalize()}{what} over {tracks}{changes}{exceptions}. {wording.as_sentence(measure)}"


def _how(column: Column) -> str:
    return "length-weighted mean" if column.grid.is_weighted else column.grid.how


def _mostly(by_metric: Mapping[str, str]) -> tuple[str, list[str]]:
    """Given a phrase for each metric, return the first phrase and a list of the exceptions to it.

    `{"SDR": "mean", "cSDR": "median"}` gives `("mean", ["median for cSDR"])`.
    """
    usual, *others = dict.fromkeys(by_metric.values())
    return usual, [f"{text} for {listed([name for name in by_metric if by_metric[name] == text])}" for text in others]


def _known_as(column: Column) -> str:
    """Return the name that papers give a column's metric, such as `cSDR`. Return "" if the heading already says it."""
    name = papers_name(column.grid.suite, column.grid.metric)
    return "" if name == column.metric else name


def _described(column: Column) -> str:
    return f"{column.metric} ({_known_as(column)})" if _known_as(column) else column.metric


def _by_suite(board: Standings) -> dict[str, list[str]]:
    headings = defaultdict(list)
    for suite, metric in dict.fromkeys((column.grid.suite, _described(column)) for column in board.columns):
        headings[suite].append(metric)
    return headings


def _notes(board: Standings) -> Iterator[Note]:
    if len(suites := _by_suite(board)) > 1:
        methods = (f"{listed(metrics)} by {wording.method_of(board.run, suite)}" for suite, metrics in suites.items())
        yield f"Methods: {'; '.join(methods)}."
    if any(column.target == MEAN for column in board.columns):
        yield "The column 'mean' is of vocals, drums, bass and other."
    if any(grid.is_measured_once for grid in board.grids):
        yield wording.MEASURED_ONCE
        lookaheads = (row for row in board.run.rows if row.key.is_of_the_run and row.metric == "lookahead")
        yield from (f"{row.algorithm} has no lookahead, as {row.reason}." for row in lookaheads if not row.exists)
    if seeds := [f"{len(e.members)} runs for {e.name}" for e in board.entries if len(e.members) > 1]:
        yield f"±: mean and sample standard deviation, of {listed(seeds)}."
    if any(entry.is_unseparated for entry in board.entries):
        yield wording.UNSEPARATED
    if tests := board.tests:
        yield (
            f"{Mark.BETTER} better, {Mark.WORSE} worse than {board.against}, track by track: two-sided Wilcoxon "
            f"signed-rank test, p below {statistics.ALPHA} after Holm's correction over {count(len(tests), 'test')}."
        )
    yield from doubts(board)
    yield from _source_notes(board)


def doubts(board: Standings) -> list[Note]:
    """Return the notes without which a table's numbers would mislead, such as those on missing tracks."""
    grids = board.grids
    said: list[Note] = []
    for suite in dict.fromkeys(grid.suite for grid in grids):
        of_suite = [grid for grid in grids if grid.suite == suite and not grid.is_measured_once]
        total = len({track for grid in of_suite for track in grid.tracks})
        short = (grid for grid in of_suite if 0 < len(grid.scored) < (len(grid.tracks) if grid.left_out else total))
        short = (grid for grid in short if not _lacks_only_failures(grid, total))
        if fewer := dict.fromkeys(f"{grid.target} {len(grid.scored)}" for grid in short):
            said.append(f"Tracks that have a value, of the {total}: {', '.join(fewer)}.")
    said += wording.unlike(grids)
    if unranked := _partial_rows(board, is_ranked=False):
        said.append(f"{Mark.PARTIAL} Has no score on some tracks, so that average is not ranked or tested: {unranked}.")
    if ranked := _partial_rows(board, is_ranked=True):
        said.append(f"{Mark.PARTIAL} The average is of only the tracks that have a score: {ranked}.")
    if board.against:
        said += [*_weak_tests(board), *wording.counted_as_one(grids)]
    warned = wording.warning_notes((entry.warnings for entry in board.entries), len(board.run.tracks))
    return list(dict.fromkeys([*said, *warned]))


def _lacks_only_failures(grid: Grid, total: int) -> bool:
    """Tell whether failures and skips account for all the tracks that have no score in `grid`."""
    failed = {row.track for rows in grid.rows.values() for row in rows.values() if not row.was_scored}
    return len(grid.scored | failed) >= (len(grid.tracks) if grid.left_out else total)


def _partial_rows(board: Standings, *, is_ranked: bool) -> str:
    """Name the rows whose average omits tracks, as in `NNM (30 of 50)`. `is_ranked` picks ranked or unranked rows."""
    named = []
    for entry in board.entries:
        cells = zip(board.columns, entry.results, strict=True)
        partial = [column for column, average in cells if average.is_partial and average.lacks_tracks != is_ranked]
        counts = [_scored_of(grid, member) for column in partial for grid in column.grids for member in entry.members]
        if short := [(scored, expected) for scored, expected in counts if scored < expected]:
            named.append("{} ({} of {})".format(entry.name, *min(short)))
    return first_few(named)


def _scored_of(grid: Grid, system: str) -> tuple[int, int]:
    """Return how many tracks a system has a score on, and how many it should have: the 30 and 50 of `30 of 50`."""
    return len(grid.scores[system]), len(grid.expected(system) | grid.scored_in_group[system])


def _remarks(board: Standings, entry: SystemRow) -> str:
    """Return a row's caveats and warnings as text, such as `not comparable: vocals SDR`, for a CSV's `note` column."""
    marks: dict[str, list[str]] = {}
    too_few = _too_few_tracks(board) if board.against else {}
    for index, (column, result) in enumerate(zip(board.columns, entry.results, strict=True)):
        faults = [grid.faults[name] for grid in column.grids for name in entry.members if name in grid.faults]
        applies = {
            "not comparable": result.is_apart and not faults,
            **{f"set apart, as {fault.of('it')}": result.is_apart for fault in faults},
            "lacks some tracks": result.lacks_tracks or result.is_partial,
            "too few tracks to test": index in too_few and entry.name in _rows_to_test(board, index),
            "unstable": result.is_unstable,
            result.text: bool(result.text and not entry.paper),
        }
        for mark in filter(applies.get, applies):
            marks.setdefault(mark, []).append(column.name)
    if entry.paper and entry.paper.unconfirmed:
        marks["unconfirmed"] = list(entry.paper.unconfirmed)
    said = ["oracle"] if entry.is_oracle else []
    said += [f"{mark}: {', '.join(where)}" for mark, where in marks.items()]
    return "; ".join([*said, *map(str, wording.warning_notes([entry.warnings], len(board.run.tracks)))])


def _weak_tests(board: Standings) -> Iterator[str]:
    """Yield footnotes that say where tests against the --against row were impossible, or had too few tracks."""
    if not (tracks := [test.tracks for test in board.tests]):
        yield (
            f"Nothing was tested against {board.against}. A test needs two comparable rows, each with a score on all "
            f"of {statistics.MIN_TRACKS} tracks or more."
        )
    elif len(tracks) * statistics.least_p(max(tracks)) >= statistics.ALPHA:
        yield (
            f"With {max(tracks)} tracks, none of {len(tracks)} tests can reach p = {statistics.ALPHA}, whatever the "
            "scores. Show fewer rows or columns, or score more tracks."
        )
    else:
        names = [column.name for column in board.columns]
        too_few = _too_few_tracks(board)
        if counted := [f"{names[index]} ({count(amount, 'track')})" for index, amount in too_few.items()]:
            yield f"Too few tracks to test, so no arrow can appear in {listed(counted)}."
        if untested := [name for index, name in enumerate(names) if not _rows_to_test(board, index)]:
            yield f"No row can be tested against {board.against} in {listed(untested)}."


def _rows_to_test(board: Standings, column: int) -> dict[str, Average]:
    """Return, by row name, a column's averages that can be compared with the baseline that --against names."""
    cells = {entry.name: entry.results[column] for entry in board.entries if not entry.paper}
    baseline = cells.pop(board.against, None)
    return {name: cell for name, cell in cells.items() if cell.is_comparable and baseline and baseline.is_comparable}


def _too_few_tracks(board: Standings) -> dict[int, int]:
    """Find the columns with too few tracks for any test to be significant. Return their track counts by index."""
    too_few = {}
    for index in range(len(board.columns)):
        cells, songs = _rows_to_test(board, index).values(), board.columns[index].grid.songs
        if tracks := [statistics.independent(cell.by_track, songs) for cell in cells]:
            tests = (cell.test for entry in board.entries for at, cell in enumerate(entry.results) if at != index)
            others = [test.p for test in tests if test]
            at_best = statistics.holm([*map(statistics.least_p, tracks), *others])[: len(tracks)]
            if min(at_best) >= statistics.ALPHA:
                too_few[index] = max(tracks)
    return too_few


def _source_notes(board: Standings) -> Iterator[str]:
    compared = [entry for entry in board.entries if entry.members and not all(r.is_apart for r in entry.results)]
    measured = [entry.name for entry in compared if not entry.is_imported]
    if 0 < len(measured) < len(compared):
        yield (
            f"Measured here: {first_few(measured, 6)}. The others' scores were imported, and matched by their tracks' "
            "names and lengths alone."
        )
    if board.sources:
        cited = " ".join(f"[{place}] {source}." for place, source in enumerate(board.sources, 1))
        yield f"Published values are quoted, not measured. {cited}"
    papers = [entry.paper for entry in board.entries if entry.paper]
    if any(paper.unconfirmed for paper in papers):
        vague = any("metric" in paper.unconfirmed for paper in papers)
        which = f" A source marked {UNCONFIRMED} does not say which SDR it gives, or how it is averaged."
        yield f"{UNCONFIRMED} Unconfirmed, as the source does not state it.{which if vague else ''}"
