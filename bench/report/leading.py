"""The table of systems that opens a report: it chooses the columns, and the one to rank by."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bench.core.errors import BenchError
from bench.core.names import slug
from bench.core.track import FOUR_STEMS
from bench.report import caveats, leaderboard, sentence, standings
from bench.report.document import Answer, Table
from bench.report.grid import Grid
from bench.report.labels import shortened
from bench.report.standings import Average, Column, Standings, View
from bench.report.tables import Tables
from bench.store import medians
from bench.store.model import Run
from bench.store.selection import MEAN

_MOST_COLUMNS = 8  # If every metric would take more, the table has only each suite's first.


@dataclass(frozen=True)
class LeadingTable:
    """The ranked table of systems that opens a report. Column number `by` ranks it."""

    board: Standings
    by: int
    is_by_name: bool  # the rows are sorted by name, and `by` only chooses the column that the sentence is about

    @property
    def column(self) -> Column:
        return self.board.columns[self.by]

    def table(self, *, ranks: bool = False) -> Table:
        table = leaderboard.as_table(self.board)
        if not self.is_by_name:  # a rule separates the ranked systems from the rest
            rows = zip(table.lines, self.board.entries, strict=True)
            lines = [line if e.competes(self.by) else replace(line, group=line.group or "apart") for line, e in rows]
            table = replace(table, lines=lines)
        table = leaderboard.with_ranks(table, self.board, self.by) if ranks and not self.is_by_name else table
        suites = {column.grid.suite for column in self.board.columns}
        name = f"{slug(self.column.grid.suite)}-leaderboard" if len(suites) == 1 else "leaderboard"
        notes = [*table.said, *shortened(self.board.run).notes, *self.board.refusals]
        if any(entry.is_oracle for entry in self.board.entries):
            notes.append(caveats.ORACLE)
        return replace(table, name=name, said=notes)

    def sentence(self) -> Answer:
        return sentence.answer(self.board, self.by)


def find_leading_table(
    suites: Sequence[Tables],
    view: View,
    *,
    every_metric: bool = False,
    by_ratings: bool = False,
    most_columns: int = _MOST_COLUMNS,
) -> LeadingTable:
    """Return the table of systems that opens a report, ranked by the column that --sort names.

    By default it is ranked by the first column that can rank a system. Listeners' ratings are the first columns if
    `by_ratings` is set or every system was rated, unless the user chose the metrics.
    """
    run = suites[0].run
    try:
        target, metric = leaderboard.choice(run, view.sort)
    except BenchError as error:
        raise BenchError(f"{error} The scores are stored: use 'bench report' with another --sort.") from None
    suites = sorted(suites, key=lambda tables: not _leads_with_ratings(tables, by_ratings))
    every = [grid for tables in suites for grid in tables.grids]
    is_chosen = bool(run.record.get("order", {}).get("metrics"))
    shows_all = (
        every_metric
        or is_chosen
        or (_column_count(every) <= min(most_columns, _MOST_COLUMNS) and not view.changes_rows)
    )
    shown = every if shows_all else [grid for tables in suites for grid in leaderboard.of_one_metric(tables, metric)]
    board = standings.build(run, shown, view)
    board = _under_short_labels(board)
    is_by_name = leaderboard.sort_column(board, target, metric) is None
    by, refusals = _ranking_column(board, "" if is_by_name else target, metric)
    board = leaderboard.ranked(replace(board, refusals=[*board.refusals, *refusals]), None if is_by_name else by)
    if not is_by_name:
        board = replace(board, entries=sorted(board.entries, key=lambda entry: not entry.competes(by)))
    order = _column_order(board.columns, by, may_drop=not (shows_all or view.changes_rows))
    entries = [replace(entry, results=[entry.results[index] for index in order]) for entry in board.entries]
    board = replace(board, columns=[board.columns[index] for index in order], entries=entries)
    return LeadingTable(board, order.index(by), is_by_name)


def _column_count(grids: Sequence[Grid]) -> int:
    stems = Counter((grid.suite, grid.metric) for grid in grids if grid.target in FOUR_STEMS)
    return len(grids) + list(stems.values()).count(len(FOUR_STEMS))


def _leads_with_ratings(tables: Tables, by_ratings: bool) -> bool:
    run = tables.run
    if tables.suite != medians.suite_of(run) or run.record.get("order", {}).get("metrics"):
        return False
    return by_ratings or all(name in tables.algorithms or tables.is_oracle(name) for name in run.algorithms)


def _ranking_column(board: Standings, target: str, metric: str) -> tuple[int, list[str]]:
    """Return the index of the column to rank by. Add a note if the table lacks the requested target and metric."""
    fitting = [index for index, column in enumerate(board.columns) if leaderboard.is_column(column, target, metric)]
    if not fitting:
        return _ranking_column(board, "", "")[0], [f"This table has no {f'{target} {metric}'.strip()} to sort by."]
    with_ranks = (index for index in fitting if any(entry.competes(index) for entry in board.entries))
    return next(with_ranks, fitting[0]), []


def _column_order(columns: Sequence[Column], by: int, *, may_drop: bool) -> list[int]:
    """Return the indices of the columns to show, in order. A table of up to eight columns is grouped by target.

    If `may_drop` is set, a wider table keeps all columns of the metric in column `by`, and one of each other metric.
    """
    targets = list(dict.fromkeys(column.target for column in columns))
    if len(columns) <= _MOST_COLUMNS:
        return sorted(range(len(columns)), key=lambda index: targets.index(columns[index].target))
    if not may_drop:
        return list(range(len(columns)))
    kept: list[int] = []
    for metric in dict.fromkeys([columns[by].metric, *(column.metric for column in columns)]):
        by_target = {column.target: index for index, column in enumerate(columns) if column.metric == metric}
        one = by_target.get(MEAN, by_target.get(columns[by].target, min(by_target.values())))
        kept += by_target.values() if metric == columns[by].metric else [one]
    return kept


def _under_short_labels(board: Standings) -> Standings:
    labels = shortened(board.run)

    def relabelled(result: Average) -> Average:
        test = result.test
        return replace(result, test=test and replace(test, first=labels.of(test.first), second=labels.of(test.second)))

    entries = [replace(e, name=labels.of(e.name), results=list(map(relabelled, e.results))) for e in board.entries]
    is_ambiguous = len({entry.name for entry in entries}) < len(entries)  # a group may have such a name
    return board if is_ambiguous else replace(board, entries=entries, against=labels.of(board.against))


def ranked_systems(run: Run, leading: LeadingTable) -> list[str]:
    """Return the full, unshortened labels of the run's systems, best first."""
    ranked = [member for entry in leading.board.entries for member in entry.members]
    return list(dict.fromkeys([*ranked, *run.algorithms]))
