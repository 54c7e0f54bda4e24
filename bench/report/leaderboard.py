"""The table of systems: chosen by the options of `bench table`, ranked, and formatted as a Table or as CSV."""

import itertools
import math
from bisect import bisect_left
from dataclasses import replace
from typing import Any

from bench.core import sheet
from bench.core.names import slug
from bench.report import caveats, legend
from bench.report.cells import bold_best, marked_cell, unstable_notes
from bench.report.document import Line, Table
from bench.report.labels import shortened
from bench.report.published import UNCONFIRMED
from bench.report.standings import Column, Standings, SystemRow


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
        lines.append(Line((entry.heading, *(_origin(entry, sources) if sources else ())), list(row), group))
    stubs = ("System", "Source", "Test set", "Extra data") if sources else ("System",)
    headings, spans = _headings(board.columns)
    caption = legend._caption(board)
    if any(cell.bold for cells in columns for cell in cells):
        caption += " Best in bold, published rows aside." if sources else " Best in bold."
    notes = [*unstable_notes(lines, [column.grid for column in board.columns]), *legend._notes(board)]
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
        rows.append(record | {"note": legend._remarks(board, entry)})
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
        said.append(caveats.ORACLE)
    return replace(table, name=name, said=said)


def suite_table(board: Standings) -> Table:
    """Return the leaderboard of one suite, for a report that has several."""
    table, suite = with_ranks(as_table(board), board), board.column.grid.suite
    caption = f"Leaderboard, by {'name' if board.is_by_name else board.column.target}. {table.caption}"
    said = [*table.said, *board.refusals]
    return replace(table, name=f"{slug(suite)}-leaderboard", caption=caption, said=said, suite=suite)
