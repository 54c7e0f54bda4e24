"""This module sorts and ranks the table of systems, and formats it as a Table, a list of dicts, or CSV."""

import itertools
import math
from bisect import bisect_left
from dataclasses import replace
from typing import Any

from bench.errors import BenchError, unknown
from bench.report import legend, standings
from bench.report.cells import _marked_cell, bold_best, unstable_notes
from bench.report.document import Line, Table
from bench.report.grid import Grid
from bench.report.published import UNCONFIRMED
from bench.report.standings import Column, Layout, Standings, SystemRow
from bench.report.tables import Tables
from bench.store import selection
from bench.store.model import Run
from bench.store.selection import MEAN
from bench.system import sheet
from bench.system.names import slug

MANY_SYSTEMS = 8  # from this many, a report moves its wide tables to appendices

_BY_NAME = "name"


def choice(run: Run, sort: str | None) -> tuple[str, str]:
    """Parse --sort, such as `vocals:SDR` or `SDR:vocals`, into a target and a metric. Either may be "".

    The metric keeps its suite if one was named, as in `bss4:SDR`.
    """
    columns = {name.lower(): name for name in (MEAN, _BY_NAME, *(row.target for row in run.rows))}
    metrics = {row.metric.lower(): row.metric for row in run.rows}
    said = [part.strip() for part in (sort or "").split(":") if part.strip()]
    column = next((columns[part.lower()] for part in said if part.lower() in columns), "")
    if not (metric := ":".join(part for part in said if part.lower() not in columns)) or metric.lower() in metrics:
        return column, metrics.get(metric.lower(), "")
    try:
        return column, ":".join(selection.metrics([metric], dict.fromkeys((r.suite, r.metric) for r in run.rows))[0])
    except BenchError:
        raise unknown("target or metric to sort by", metric, [*columns.values(), *metrics.values()]) from None


def table(tables: Tables, column: str = "", metric: str = "", layout: Layout | None = None) -> Table:
    """Return a table that ranks the systems on one metric of one suite. `column` names the target to rank by."""
    grids = _of_one_metric(tables, metric)
    board = standings.build(tables.run, grids, tables.how, Layout() if layout is None else layout)
    by = sort_column(board, column)
    board = ranked(board, by)
    plain = _with_ranks(as_table(board), board, by)
    key = _BY_NAME if by is None else board.columns[by].target
    notes = [*plain.notes, *board.refusals]
    if column not in ("", key):
        notes.append(f"This table has no {column} to sort by.")
    name, caption = f"{slug(tables.suite)}-leaderboard", f"Leaderboard, by {key}. {plain.caption}"
    return replace(plain, name=name, caption=caption, notes=notes, suite=tables.suite)


def _of_one_metric(tables: Tables, metric: str) -> list[Grid]:
    """Return a suite's scores for `metric`, one Grid per target. The fallback is the suite's first metric."""
    name = next((grid for grid in tables.grids if _is_metric(grid, metric)), tables.grids[0]).metric
    return [grid for grid in tables.grids if grid.metric == name]


def _with_ranks(plain: Table, board: Standings, by: int | None) -> Table:
    """Return the table with a first column of ranks, by the values in column `by`. Values that print alike tie."""
    if by is None:
        return replace(plain, stubs=("#", *plain.stubs), lines=[replace(x, stubs=("", *x.stubs)) for x in plain.lines])
    grid = board.columns[by].grid
    values = [-grid.sign * round(entry.results[by].value, grid.digits) for entry in board.entries]
    rivals = sorted(value for value, entry in zip(values, board.entries, strict=True) if entry.competes(by))
    lines = [
        replace(line, stubs=(str(1 + bisect_left(rivals, value)) if entry.competes(by) else "", *line.stubs))
        for line, value, entry in zip(plain.lines, values, board.entries, strict=True)
    ]
    return replace(plain, stubs=("#", *plain.stubs), lines=lines)


def sort_column(board: Standings, target: str = "", metric: str = "") -> int | None:
    """Return the index of the first column with that target and metric, or 0 if none. The target `name` gives None."""
    matching = (index for index, column in enumerate(board.columns) if is_column(column, target, metric))
    return None if target == _BY_NAME else next(matching, 0)


def is_column(column: Column, target: str, metric: str) -> bool:
    return target in ("", column.target) and _is_metric(column.grid, metric)


def _is_metric(grid: Grid, metric: str) -> bool:
    return metric in ("", grid.metric, f"{grid.suite}:{grid.metric}")


def ranked(board: Standings, by: int | None) -> Standings:
    """Return the table sorted best first by column `by`, or by name if `by` is None.

    Incomparable systems and then oracles are sorted below the rest. Published results come last, unsorted.
    """

    def place(entry: SystemRow) -> tuple[int, float, str]:
        value = 0 if by is None else -board.columns[by].grid.sign * entry.results[by].value
        return _section(entry, by or 0), math.inf if math.isnan(value) else value, entry.name.lower()

    ours = sorted((entry for entry in board.entries if not entry.paper), key=place)
    return replace(board, entries=[*ours, *(entry for entry in board.entries if entry.paper)])


def _section(entry: SystemRow, column: int) -> int:
    return 3 if entry.paper else 2 if entry.is_oracle else int(entry.results[column].is_unlike)


def as_table(board: Standings) -> Table:
    entries, columns = board.entries, []
    for index, column in enumerate(board.columns):
        cells = [_marked_cell(entry.results[index], column.grid.digits) for entry in entries]
        eligible = [entry.competes(index) for entry in entries]
        columns.append(bold_best(cells, eligible, column.grid.digits, column.grid.sign))
    lines, sources = [], board.sources
    for entry, row in zip(entries, zip(*columns, strict=True), strict=True):
        is_apart = all(result.is_unlike or math.isnan(result.value) for result in entry.results)
        group = "published" if entry.paper else "oracle" if entry.is_oracle else "apart" if is_apart else ""
        lines.append(Line((_name(entry), *(_origin(entry, sources) if sources else ())), list(row), group))
    stubs = ("System", "Source", "Test set", "Extra data") if sources else ("System",)
    headings, spans = _headings(board.columns)
    caption = legend.caption(board)
    if any(cell.bold for cells in columns for cell in cells):
        caption += " Best in bold, published rows aside." if sources else " Best in bold."
    notes = [*unstable_notes(lines, [column.grid for column in board.columns]), *legend.notes(board)]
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


def _name(entry: SystemRow) -> str:
    marks = [mark for mark, applies in (("oracle", entry.is_oracle), ("warning", entry.warnings)) if applies]
    return f"{entry.name} ({', '.join(marks)})" if marks else entry.name


def _origin(entry: SystemRow, sources: list[str]) -> tuple[str, ...]:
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
    names = [f"{column.target} {column.metric}" for column in board.columns]
    results = [result for entry in board.entries for result in entry.results]
    extras = {" sd": "deviation", " p": "p"}
    fields = {"": "value"} | {
        suffix: field for suffix, field in extras.items() if any(not math.isnan(getattr(r, field)) for r in results)
    }
    rows = []
    for entry in board.entries:
        record: dict[str, Any] = {"system": entry.name}
        for suffix, field in fields.items():
            record |= {name + suffix: getattr(result, field) for name, result in zip(names, entry.results, strict=True)}
        ours = "imported" if entry.is_imported else "measured"
        record["source"] = f"published: {entry.paper.source}" if entry.paper else ours
        if board.sources:
            record["test set"] = entry.paper.test_set if entry.paper else ""
            record["extra data"] = entry.paper.extra_data if entry.paper else ""
        rows.append(record | {"note": legend.remarks(board, entry)})
    return rows


def csv(board: Standings) -> str:
    rows = records(board)
    return sheet.lines([list(rows[0]), *(row.values() for row in rows)])
