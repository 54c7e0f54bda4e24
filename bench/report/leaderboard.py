"""A table with a row for each system and a column for each target and metric, as text with its caption and notes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from bench.errors import unknown
from bench.plugins import PAPERS_NAMES
from bench.report import caveats, standings, statistics
from bench.report.captions import track_count, treatment, variant
from bench.report.cells import NOT_RUN, UNSTABLE, bold_best, unstable_notes
from bench.report.document import Cell, Line, Table, count, listed, number
from bench.report.published import UNCONFIRMED
from bench.report.standings import Column, Entry, Layout, Result, Standings
from bench.report.tables import Tables
from bench.store.model import Run
from bench.store.selection import MEAN
from bench.system.names import first_few, slug

MANY_SYSTEMS = 8  # from this many, a report opens with leaderboards

_PARTIAL, _BETTER, _WORSE = "‡", "↑", "↓"
_BY_NAME = "name"


def choice(run: Run, sort: str | None) -> tuple[str, str]:
    """The column and the metric of `TARGET[:METRIC]`, in either order. Each may be left out."""
    columns = {name.lower(): name for name in (MEAN, _BY_NAME, *(row.target for row in run.rows))}
    scored = {(row.suite, row.metric) for row in run.rows}
    metrics = {name.lower(): name for name, own in PAPERS_NAMES.items() if own in scored}
    metrics |= {row.metric.lower(): row.metric for row in run.rows}
    said = [part.strip().lower() for part in (sort or "").split(":") if part.strip()]
    for part in said:
        if part not in columns | metrics:
            error = unknown("target or metric to sort by", part, [*columns.values(), *metrics.values()])
            raise type(error)(f"{error} The scores are stored: use 'bench report' with another --sort.")
    column, metric = (next((known[part] for part in said if part in known), "") for known in (columns, metrics))
    return column, metric


def table(tables: Tables, column: str = "", metric: str = "", layout: Layout | None = None) -> Table:
    """A report's leaderboard: one suite on one metric, with ranks."""
    metrics = [grid.metric for grid in tables.grids]
    metric = metric if metric in metrics else metrics[0]
    own = [grid for grid in tables.grids if grid.metric == metric]
    board = standings.build(tables.run, own, tables.how, layout or Layout())
    by = sort_column(board, column)
    board = ranked(board, by)
    plain, place = as_table(board), by or 0
    values = [-board.columns[place].grid.sign * entry.results[place].value for entry in board.entries]
    rivals = [value for value, entry in zip(values, board.entries, strict=True) if entry.competes(place)]
    ranks = [
        str(1 + sum(rival < value for rival in rivals)) if by is not None and entry.competes(place) else ""
        for value, entry in zip(values, board.entries, strict=True)
    ]
    key = _BY_NAME if by is None else board.columns[by].target
    return replace(
        plain,
        name=f"{slug(tables.suite)}-leaderboard",
        caption=f"Leaderboard, by {key}. {plain.caption}",
        stubs=("#", *plain.stubs),
        lines=[replace(line, stubs=(rank, *line.stubs)) for rank, line in zip(ranks, plain.lines, strict=True)],
        notes=[*plain.notes, *board.refusals, *[f"This table has no {column} to sort by."] * (column not in ("", key))],
        suite=tables.suite,
    )


def sort_column(board: Standings, target: str = "", metric: str = "") -> int | None:
    """The first column of that target and metric, or the very first. None is by name."""
    found = (index for index, column in enumerate(board.columns) if is_column(column, target, metric))
    return None if target == _BY_NAME else next(found, 0)


def is_column(column: Column, target: str, metric: str) -> bool:
    own = column.grid.suite, column.grid.metric
    return target in ("", column.target) and (metric in ("", column.grid.metric) or PAPERS_NAMES.get(metric) == own)


def ranked(board: Standings, by: int | None) -> Standings:
    """Best first, within each section."""

    def place(entry: Entry) -> tuple[int, float, str]:
        value = 0 if by is None else -board.columns[by].grid.sign * entry.results[by].value
        return _section(entry, by or 0), math.inf if math.isnan(value) else value, entry.name.lower()

    ours = sorted((entry for entry in board.entries if not entry.paper), key=place)
    return replace(board, entries=[*ours, *(entry for entry in board.entries if entry.paper)])


def _section(entry: Entry, column: int) -> int:
    """Rules part the systems that compare from those that do not, from oracles, and from published rows."""
    return 3 if entry.paper else 2 if entry.is_oracle else int(entry.results[column].is_unlike)


def as_table(board: Standings) -> Table:
    entries, columns = board.entries, []
    for index, column in enumerate(board.columns):
        cells = [_cell(entry.results[index], column.grid.digits) for entry in entries]
        eligible = [entry.competes(index) for entry in entries]
        columns.append(bold_best(cells, eligible, column.grid.digits, column.grid.sign))
    sources = list(dict.fromkeys(entry.paper.source for entry in entries if entry.paper))
    lines = []
    for entry, own in zip(entries, zip(*columns, strict=True), strict=True):
        is_apart = all(result.is_unlike or math.isnan(result.value) for result in entry.results)
        group = "published" if entry.paper else "oracle" if entry.is_oracle else "apart" * is_apart
        lines.append(Line((_name(entry), *(_origin(board.run, entry, sources) if sources else ())), list(own), group))
    stubs = ("System", "Source", "Test set", "Extra data") if sources else ("System",)
    is_crowded, has_several = len(columns) > 3, len({column.metric for column in board.columns}) > 1
    targets = ["accomp." if each.target == "accompaniment" and is_crowded else each.target for each in board.columns]
    spans = [(column.metric, target) for column, target in zip(board.columns, targets, strict=True)] * has_several
    headings = [f"{target} {metric}" for metric, target in spans] or targets
    spans = [(target, metric) for metric, target in spans] if len(set(targets)) == 1 else spans
    best = f" Best in bold{', published rows aside' * bool(sources)}." * any(c.bold for own in columns for c in own)
    notes = [*_marks(board), *unstable_notes(lines), *_origins(board, sources)]
    return Table("table", _caption(board) + best, stubs, headings, lines, notes, spans=spans)


def remarks(board: Standings, entry: Entry) -> str:
    """What the marks of a row would say, in words, for CSV and DataFrames."""
    marks = {"not comparable": "is_unlike", "lacks some tracks": "lacks_tracks", "unstable": "is_unstable"}
    said = ["oracle"] * entry.is_oracle
    for words, mark in marks.items():
        own = [column for column, result in zip(board.columns, entry.results, strict=True) if getattr(result, mark)]
        said += [f"{words}: {', '.join(f'{column.target} {column.metric}' for column in own)}"] * bool(own)
    if entry.paper and entry.paper.unconfirmed:
        said.append(f"unconfirmed: {', '.join(entry.paper.unconfirmed)}")
    return "; ".join([*said, *caveats.warning_notes([list(entry.warnings)])])


def doubts(board: Standings) -> list[str]:
    """The notes without which the numbers would mislead."""
    grids = [grid for column in board.columns for grid in column.grids]
    notes = caveats.unlike(grids)
    if lacking := [entry.name for entry in board.entries if any(result.lacks_tracks for result in entry.results)]:
        notes.append(
            f"{_PARTIAL} Has no score on some tracks, so it is not comparable or ranked: {first_few(lacking)}."
        )
    if board.against and not _tests(board):
        notes.append(f"Nothing was tested: that needs {statistics.MIN_TRACKS} tracks in common with {board.against}.")
    return [*notes, *caveats.warning_notes(list(entry.warnings) for entry in board.entries)]


def _cell(result: Result, digits: int) -> Cell:
    if math.isnan(result.value):
        return Cell(result.text) if result.text else NOT_RUN
    text = result.text or number(result.value, digits)
    if not math.isnan(result.deviation):
        text += f" ± {number(result.deviation, digits)}"
    marks = {
        UNSTABLE: result.is_unstable,
        _PARTIAL: result.lacks_tracks,
        caveats.UNLIKE: result.is_unlike,
        _BETTER if result.is_ahead else _WORSE: result.p < statistics.ALPHA,
    }
    return Cell(text + "".join(mark for mark, applies in marks.items() if applies), result.value)


def _name(entry: Entry) -> str:
    marks = ["oracle"] * entry.is_oracle + ["warning"] * bool(entry.warnings)
    return f"{entry.name} ({', '.join(marks)})" if marks else entry.name


def is_imported(run: Run, entry: Entry) -> bool:
    return any(run.about("algorithms", member).get("imported") for member in entry.members)


def _origin(run: Run, entry: Entry, sources: Sequence[str]) -> tuple[str, str, str]:
    """Its source, test set and extra training data."""
    if not (paper := entry.paper):
        return "imported" if is_imported(run, entry) else "measured", "", ""
    return (
        f"published [{1 + sources.index(paper.source)}]" + UNCONFIRMED * ("metric" in paper.unconfirmed),
        paper.test_set + UNCONFIRMED * ("test set" in paper.unconfirmed),
        paper.extra_data + UNCONFIRMED * ("extra data" in paper.unconfirmed),
    )


def _caption(board: Standings) -> str:
    """A sentence for each suite: what is averaged over which tracks, and how it was measured."""
    sentences = []
    for suite in dict.fromkeys(column.grid.suite for column in board.columns):
        own = [column for column in board.columns if column.grid.suite == suite]
        grids = [grid for column in own for grid in column.grids]
        metrics = list(dict.fromkeys(_described(column) for column in own))
        tracks = track_count(board.run, list(dict.fromkeys(track for grid in grids for track in grid.tracks)))
        how = "length-weighted mean" if all(grid.weights for grid in grids) else own[0].how
        changes = treatment(board.run, grids)
        sentences.append(f"{listed(metrics)}: {how} over {tracks}{changes}; {variant(board.run, suite)}.")
    return " ".join(sentences)


def _described(column: Column) -> str:
    facts = [column.grid.unit, "lower is better" * (column.grid.sign < 0), "by length" * bool(column.grid.weights)]
    return f"{column.metric} ({', '.join(filter(None, facts))})" if any(facts) else column.metric


def _tests(board: Standings) -> int:
    return sum(not math.isnan(result.p) for entry in board.entries for result in entry.results)


def _marks(board: Standings) -> Iterator[str]:
    if any(column.target == MEAN for column in board.columns):
        yield "mean: of vocals, drums, bass and other."
    if seeds := [f"{len(e.members)} runs for {e.name}" for e in board.entries if len(e.members) > 1]:
        yield f"±: mean and sample standard deviation, of {listed(seeds)}."
    if tests := _tests(board):
        yield (
            f"{_BETTER} better, {_WORSE} worse than {board.against}, track by track: two-sided Wilcoxon signed-rank "
            f"test, p below {statistics.ALPHA} after Holm's correction over {count(tests, 'test')}."
        )
    for suite in dict.fromkeys(column.grid.suite for column in board.columns):
        grids = [grid for column in board.columns for grid in column.grids if grid.suite == suite]
        total = len({track for grid in grids for track in grid.tracks})
        fewer = dict.fromkeys(f"{g.target} {len(g.scored)}" for g in grids if 0 < len(g.scored) < total)
        yield from [f"Tracks that have a value, of the {total}: {', '.join(fewer)}."] * bool(fewer)
    yield from doubts(board)


def _origins(board: Standings, sources: Sequence[str]) -> Iterator[str]:
    imported = [entry.name for entry in board.entries if is_imported(board.run, entry)]
    measured = [entry.name for entry in board.entries if entry.members and entry.name not in imported]
    if imported and measured:
        yield (
            f"Measured here: {first_few(measured, 6)}. The others' scores were imported, and matched by their tracks' "
            "names and lengths alone."
        )
    if sources:
        cited = " ".join(f"[{place}] {source}." for place, source in enumerate(sources, 1))
        yield f"Published values are quoted, not measured. {cited}"
    if any(entry.paper and entry.paper.unconfirmed for entry in board.entries):
        yield f"{UNCONFIRMED} Unconfirmed: the source does not state it. After a source: its metric and average."
