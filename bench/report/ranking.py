"""The rows and columns of a table of systems, and the column that ranks it: as options ask, or to open a report."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bench.core.errors import BenchError, unknown
from bench.core.names import first_few
from bench.core.track import FOUR_STEMS
from bench.report import standings
from bench.report.grid import Average, Grid, grids
from bench.report.standings import Column, Standings, View
from bench.report.tables import Tables
from bench.report.wording import shortened
from bench.store import selection
from bench.store.model import COST, Run
from bench.store.selection import MEAN, Selection

_BY_NAME = "name"  # as --sort
_MOST_COLUMNS = 8  # If every metric would take more, the table has only each suite's first.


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
        against = row_named(self.against, groups, labels, "--against") if self.against else ""
        papers = {paper.name: paper for paper in standings.published_systems()} if self.published else {}
        group_of = {member: name for name, members in groups.items() for member in members}
        named = selection.systems(self.chosen.algos, {**dict.fromkeys((*groups, *papers), ()), **labels})
        order = list(dict.fromkeys(group_of.get(name, name) for name in named))
        ours = [name for name in order if name in labels or name in groups]
        rows = filter(None, (*ours, *groups, against))
        systems = [member for name in rows for member in groups.get(name, [name])] if ours else []
        (run,) = replace(self.chosen, algos=systems).of(run)
        quoted = [papers[name] for name in order if name not in ours]
        return run, View(
            groups, against, quoted or [*papers.values()], not quoted, order if ours else [], self.aggregate, self.sort
        )

    def standings(self, run: Run) -> Standings:
        """Return the table of systems that this request asks for. By default it shows each suite's first metric.

        The rows are ranked, unless --algos gives their order and there is no `sort`.
        """
        run, view = self.resolve(run)
        target, metric = _sort_key(run, sort := self.sort)
        by_suite = grids(run, view.lead, view.aggregate)
        firsts = [(suite, suite_grids[0].metric) for suite, suite_grids in by_suite.items()]
        metrics = run.chosen.get("metrics") or firsts
        shown = [grid for suite, name in metrics for grid in by_suite.get(suite, ()) if grid.metric == name]
        shown = [grid for grid in shown if not grid.is_a_blank_cost] or shown
        board = standings.build(run, shown, view)
        if view.order and not sort:
            return board
        by = _sort_column(board, target, metric)
        if by is not None and not _is_column(board.columns[by], target, metric):
            raise BenchError(f"the table has no column {sort} to sort by. Add it with --targets or --metrics.")
        return board.ranked(by)


def _groups(texts: Sequence[str]) -> dict[str, list[str]]:
    """Parse --group values of the form `NAME=SYSTEMS`. Return the SYSTEMS texts, still unsplit, by NAME."""
    groups: dict[str, list[str]] = {}
    for text in texts:
        name, _, members = (part.strip() for part in text.partition("="))
        if not name or not members:
            raise BenchError(f'a group is NAME=SYSTEM,SYSTEM, as in "Ours=seed*", not {text!r}')
        groups.setdefault(name, []).append(members)
    return groups


def row_named(name: str, groups: Mapping[str, Sequence[str]], labels: selection.Labels, what: str) -> str:
    """Return the one row that a name stands for. If it matches several, say that `what` takes one."""
    grouped = {member for members in groups.values() for member in members}
    rows = {
        **{label: aliases for label, aliases in labels.items() if label not in grouped},
        **dict.fromkeys(groups, ()),
    }
    if len(matches := selection.systems([name], rows)) > 1:
        raise BenchError(f"{what} takes one row, and {name!r} names {first_few(matches)}. --group makes them one.")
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


def leading(
    suites: Sequence[Tables],
    view: View,
    *,
    every_metric: bool = False,
    by_ratings: bool = False,
    most_columns: int = _MOST_COLUMNS,
) -> Standings:
    """Return the table of systems that opens a report, ranked by the column that --sort names.

    By default it is ranked by the first column that can rank a system. Listeners' ratings are the first columns if
    `by_ratings` is set or every system was rated, unless the user chose the metrics.
    """
    run = suites[0].run
    try:
        target, metric = _sort_key(run, view.sort)
    except BenchError as error:
        raise BenchError(f"{error} The scores are stored: use 'bench report' with another --sort.") from None
    suites = sorted(suites, key=lambda tables: not _leads_with_ratings(tables, by_ratings))
    every = [grid for tables in suites for grid in tables.grids]
    is_narrow = _column_count(every) <= min(most_columns, _MOST_COLUMNS) and not view.changes_rows
    shows_all = every_metric or is_narrow or bool(run.chosen.get("metrics"))
    shown = every if shows_all else [grid for tables in suites for grid in _of_one_metric(tables, metric)]
    if not run.chosen.get("metrics"):  # every cost that has a value
        costs = [grid for grid in every if grid.suite == COST and not grid.is_a_blank_cost]
        shown = [*(grid for grid in shown if grid.suite != COST), *costs]
    board = _under_short_labels(standings.build(run, shown, view))
    is_by_name = _sort_column(board, target, metric) is None
    by, refusals = _ranking_column(board, "" if is_by_name else target, metric)
    board = replace(board, refusals=[*board.refusals, *refusals]).ranked(None if is_by_name else by)
    if not is_by_name:
        board = replace(board, entries=sorted(board.entries, key=lambda entry: not entry.competes(by)))
    order = _column_order(board.columns, by, may_drop=not (shows_all or view.changes_rows))
    entries = [replace(entry, results=[entry.results[index] for index in order]) for entry in board.entries]
    return replace(board, columns=[board.columns[index] for index in order], entries=entries, by=order.index(by))


def _column_count(grids: Sequence[Grid]) -> int:
    stems = Counter((grid.suite, grid.metric) for grid in grids if grid.target in FOUR_STEMS)
    return len(grids) + list(stems.values()).count(len(FOUR_STEMS))


def _leads_with_ratings(tables: Tables, by_ratings: bool) -> bool:
    run = tables.run
    if tables.suite != run.rated_suite or run.chosen.get("metrics"):
        return False
    return by_ratings or all(name in tables.algorithms or tables.is_oracle(name) for name in run.algorithms)


def _ranking_column(board: Standings, target: str, metric: str) -> tuple[int, list[str]]:
    """Return the index of the column to rank by. Add a note if the table lacks the requested target and metric."""
    fitting = [index for index, column in enumerate(board.columns) if _is_column(column, target, metric)]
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


def of_suite(tables: Tables, view: View) -> Standings:
    """Return the systems ranked on one metric of one suite."""
    target, metric = _sort_key(tables.run, view.sort)
    board = standings.build(tables.run, _of_one_metric(tables, metric), view)
    board = board.ranked(_sort_column(board, target))
    if target not in ("", _BY_NAME, board.column.target):
        return replace(board, refusals=[*board.refusals, f"This table has no {target} to sort by."])
    return board


def _sort_key(run: Run, sort: str | None) -> tuple[str, str]:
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
        return column, ":".join(selection.metrics([metric], run.metrics)[0])
    except BenchError:
        raise unknown("target or metric to sort by", metric, [*columns.values(), *metrics.values()]) from None


def _of_one_metric(tables: Tables, metric: str) -> list[Grid]:
    """Return a suite's scores for `metric`, one Grid per target. The fallback is the suite's first metric."""
    name = next((grid for grid in tables.grids if _is_metric(grid, metric)), tables.grids[0]).metric
    return [grid for grid in tables.grids if grid.metric == name]


def _sort_column(board: Standings, target: str = "", metric: str = "") -> int | None:
    """Return the index of the first column with that target and metric, or 0 if none. The target `name` gives None."""
    matching = (index for index, column in enumerate(board.columns) if _is_column(column, target, metric))
    return None if target == _BY_NAME else next(matching, 0)


def _is_column(column: Column, target: str, metric: str) -> bool:
    return target in ("", column.target) and _is_metric(column.grid, metric)


def _is_metric(grid: Grid, metric: str) -> bool:
    return metric in ("", grid.metric, f"{grid.suite}:{grid.metric}")
