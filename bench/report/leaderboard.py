"""The table of systems: chosen by the options of `bench table`, ranked, and formatted as a Table or as CSV."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bench.core import sheet
from bench.core.errors import BenchError, unknown
from bench.core.names import first_few, slug
from bench.report import legend, published, standings
from bench.report.cells import bold_best, marked_cell, unstable_notes
from bench.report.document import Line, Table
from bench.report.grid import Grid, grids
from bench.report.published import UNCONFIRMED
from bench.report.standings import Column, Standings, SystemRow, View
from bench.report.tables import Tables
from bench.store import selection
from bench.store.model import Run
from bench.store.selection import MEAN, Selection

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


def table(tables: Tables, view: View) -> Table:
    """Return a table that ranks the systems on one metric of one suite."""
    column, metric = choice(tables.run, view.sort)
    board = standings.build(tables.run, of_one_metric(tables, metric), view)
    by = sort_column(board, column)
    board = ranked(board, by)
    plain = with_ranks(as_table(board), board, by)
    key = _BY_NAME if by is None else board.columns[by].target
    notes = [*plain.said, *board.refusals]
    if column not in ("", key):
        notes.append(f"This table has no {column} to sort by.")
    name, caption = f"{slug(tables.suite)}-leaderboard", f"Leaderboard, by {key}. {plain.caption}"
    return replace(plain, name=name, caption=caption, said=notes, suite=tables.suite)


def of_one_metric(tables: Tables, metric: str) -> list[Grid]:
    """Return a suite's scores for `metric`, one Grid per target. The fallback is the suite's first metric."""
    name = next((grid for grid in tables.grids if _is_metric(grid, metric)), tables.grids[0]).metric
    return [grid for grid in tables.grids if grid.metric == name]


def with_ranks(plain: Table, board: Standings, by: int | None) -> Table:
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
        cells = [marked_cell(entry.results[index], column.grid.digits) for entry in entries]
        eligible = [entry.competes(index) for entry in entries]
        columns.append(bold_best(cells, eligible, column.grid.digits, column.grid.sign))
    lines, sources = [], board.sources
    for entry, row in zip(entries, zip(*columns, strict=True), strict=True):
        is_apart = all(result.is_unlike or math.isnan(result.value) for result in entry.results)
        group = "published" if entry.paper else "oracle" if entry.is_oracle else "apart" if is_apart else ""
        lines.append(Line((name(entry), *(_origin(entry, sources) if sources else ())), list(row), group))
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


def name(entry: SystemRow) -> str:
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
        for suffix, key in fields.items():
            record |= {name + suffix: getattr(result, key) for name, result in zip(names, entry.results, strict=True)}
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


@dataclass(frozen=True)
class Request:
    """The options of `bench table` and `bench report`, before a run says what their names mean."""

    chosen: Selection = field(default_factory=Selection)
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)  # a row's name, with names or globs of systems
    against: str | None = None
    published: bool = False
    aggregate: str | None = None
    sort: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Request":
        """Return the request for options as they were typed. A list may be one text, or None."""

        def listed(value: str | Sequence[str] | None) -> list[str]:
            return [value] if isinstance(value, str) else [] if value is None else list(value)

        if (aggregate := options.get("aggregate")) not in (None, "mean", "median"):
            raise unknown("aggregate", str(aggregate), ("mean", "median"))
        algos, targets, metrics, tracks = (listed(options.get(x)) for x in ("algos", "targets", "metrics", "tracks"))
        group = options.get("group")
        groups = {name: listed(group[name]) for name in group} if isinstance(group, Mapping) else _groups(listed(group))
        chosen = Selection(algos, targets, metrics, tracks, options.get("subset"))
        return cls(
            chosen, groups, options.get("against"), bool(options.get("published")), aggregate, options.get("sort")
        )

    def resolve(self, run: Run) -> tuple[Run, View]:
        """Return the run narrowed to the chosen scores, and the table's view.

        `--algos` may name groups and published rows too. Every group, and the `--against` row, is always shown.
        """
        labels = selection.labels(run)
        groups = {name: selection.systems(members, labels) for name, members in self.groups.items()}
        _check(groups, labels)
        against = _row(self.against, groups, labels) if self.against else ""
        papers = {paper.name: paper for paper in published.systems()} if self.published else {}
        group_of = {member: name for name, members in groups.items() for member in members}
        named = selection.systems(self.chosen.algos, {**dict.fromkeys((*groups, *papers), ()), **labels})
        order = list(dict.fromkeys(group_of.get(name, name) for name in named))
        ours = [name for name in order if name in labels or name in groups]
        rows = filter(None, (*ours, *groups, against))
        systems = [member for name in rows for member in groups.get(name, [name])] if ours else []
        (run,) = replace(self.chosen, algos=systems).of(run)
        quoted = [papers[name] for name in order if name not in ours] or list(papers.values())
        return run, View(groups, against, quoted, order if ours else [], self.aggregate, self.sort)

    def standings(self, run: Run) -> Standings:
        """Return the table of systems that this request asks for. By default it shows each suite's first metric.

        The rows are ranked, unless --algos gives their order and there is no `sort`.
        """
        run, view = self.resolve(run)
        target, metric = choice(run, sort := self.sort)
        by_suite = grids(run, view.lead)
        firsts = [(suite, suite_grids[0].metric) for suite, suite_grids in by_suite.items()]
        metrics = run.record.get("order", {}).get("metrics") or firsts
        shown = [grid for suite, name in metrics for grid in by_suite.get(suite, ()) if grid.metric == name]
        board = standings.build(run, shown, view)
        if view.order and not sort:
            return board
        by = sort_column(board, target, metric)
        if by is not None and not is_column(board.columns[by], target, metric):
            raise BenchError(f"the table has no column {sort} to sort by. Add it with --targets or --metrics.")
        return ranked(board, by)


def _groups(texts: Sequence[str]) -> dict[str, list[str]]:
    """Parse --group values of the form `NAME=SYSTEMS`. Return the SYSTEMS texts, still unsplit, by NAME."""
    groups: dict[str, list[str]] = {}
    for text in texts:
        name, _, members = (part.strip() for part in text.partition("="))
        if not name or not members:
            raise BenchError(f'a group is NAME=SYSTEM,SYSTEM, as in "Ours=seed*", not {text!r}')
        groups.setdefault(name, []).append(members)
    return groups


def _row(name: str, groups: Mapping[str, Sequence[str]], labels: selection.Labels) -> str:
    """Return the one row that `--against` names, and refuse a name that matches several."""
    grouped = {member for members in groups.values() for member in members}
    rows = {
        **{label: aliases for label, aliases in labels.items() if label not in grouped},
        **dict.fromkeys(groups, ()),
    }
    if len(matches := selection.systems([name], rows)) > 1:
        raise BenchError(f"--against takes one row, and {name!r} names {first_few(matches)}")
    return matches[0]


def _check(groups: Mapping[str, Sequence[str]], labels: selection.Labels) -> None:
    owners: dict[str, str] = {}
    for name, members in groups.items():
        if not members:
            raise BenchError(f"the group {name} has no systems")
        for member in members:
            if owners.setdefault(member, name) != name:
                raise BenchError(f"{member} is in two groups, {owners[member]} and {name}")
    if taken := [name for name in groups if name in labels and name not in owners]:
        raise BenchError(f"{taken[0]} is the name of a system outside that group. Give the group another.")
