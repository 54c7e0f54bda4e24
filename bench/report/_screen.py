"""This module chooses what a terminal shows of a run. A terminal is read from the bottom, so the answer comes last."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from bench.report import _labels, comparison, glossary
from bench.report._leading_table import LeadingTable, find_leading_table
from bench.report.cells import NOT_RUN
from bench.report.document import Block, Document, Glossary, Line, Paragraph, Table, number, said_once
from bench.report.standings import Layout
from bench.report.tables import Tables
from bench.store.model import Row, Run

# The tracks' tables are printed only for this many tracks or fewer, and if they fit in about two screens.
_MOST_TRACKS, _MOST_LINES = 6, 48
_WIDTH, _CELL = 80, 8  # of a terminal, and of a score with its gap
_FRAME = 4  # lines of a table besides its rows: a caption, two of headings, and a gap
_MOST_EXPLAINED = 7  # with more built-in algorithms than this, none is explained
_HARDEST = 3  # tracks that are named in place of the tables


def document(
    suites: Sequence[Tables],
    introduction: Sequence[Block],
    aggregate: str | None = None,
    sort: str | None = None,
    layout: Layout | None = None,
    *,
    full: bool,
    by_ratings: bool = False,
) -> Document:
    """Return the summary of a run that is printed in a terminal. With `full`, it has every track and every metric."""
    room = _columns_that_fit(suites[0].run)
    leading = find_leading_table(
        suites, aggregate, sort, layout, every_metric=full, by_ratings=by_ratings, most_columns=room
    )
    return said_once(Document("", list(_blocks(suites, leading, introduction, full=full))))


def _columns_that_fit(run: Run) -> int:
    """Return how many columns of averages fit beside the systems' labels in a terminal of 80 columns."""
    labels, warned = _labels.shortened(run), {warning.get("algorithm") for warning in run.record.get("warnings", ())}
    is_marked = {name: name in warned or run.about("algorithms", name).get("oracle") for name in run.algorithms}
    longest = max(len(labels.of(name)) + (len(" (warning)") if is_marked[name] else 0) for name in run.algorithms)
    return (_WIDTH - 1 - longest) // _CELL


def _blocks(
    suites: Sequence[Tables], leading: LeadingTable, introduction: Sequence[Block], *, full: bool
) -> Iterator[Block]:
    """Yield the tracks' tables (if they are few, or if `full`), the glossary, the averages, and who won."""
    run = leading.board.run
    metrics = [(column.grid.suite, column.grid.metric) for column in leading.board.columns]
    every = [(grid.suite, grid.metric) for tables in suites for grid in tables.grids]
    is_the_average = len(run.tracks) == 1 and set(every) <= set(metrics) and not any(map(_needs_a_note, run.rows))
    tracks = list(_track_tables(suites)) if full or (len(run.tracks) <= _MOST_TRACKS and not is_the_average) else []
    if not full and sum(map(_height, tracks)) > _MOST_LINES:
        tracks = []
    yield from tracks
    yield from introduction
    if not tracks and not is_the_average:
        yield Paragraph(f"{_hardest(leading)} Add --full for each track's table.".strip())
    algorithms = glossary._built_ins(run, run.algorithms)
    explained = algorithms if len(algorithms) <= _MOST_EXPLAINED else {}
    meanings = glossary._metrics(run, list(dict.fromkeys(every if tracks else metrics)))
    if not tracks and all(column.metric in meanings for column in leading.board.columns):
        meanings = {column.metric: meanings[column.metric] for column in leading.board.columns}
    yield Glossary.of(explained | meanings)
    yield replace(leading.table(), number="1" if tracks else "")
    yield leading.sentence()


def _needs_a_note(row: Row) -> bool:
    return not row.exists or bool(row.dropped_frames)


def _track_tables(suites: Sequence[Tables]) -> Iterator[Table]:
    """Yield a table for each track and suite, numbered from 2 because the table of averages is Table 1."""
    run = suites[0].run
    scored = ((track, tables, table) for track in run.tracks for tables in suites if (table := tables.track(track)))
    for place, (track, tables, table) in enumerate(scored, 2):
        caption = f"{run.title(track)}. {tables.method}." if len(suites) > 1 else run.title(track)
        yield replace(_targets_side_by_side(table), caption=caption, number=str(place))


def _targets_side_by_side(table: Table) -> Table:
    """Turn a table with a row for each target and metric into one with a row for each metric."""
    cells = {line.stubs: line.cells for line in table.lines}
    targets, metrics = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    blank = [NOT_RUN] * len(table.columns)
    lines = [
        Line((metric,), [c for target in targets for c in cells.get((target, metric), blank)]) for metric in metrics
    ]
    spans = [(target, system) for target in targets for system in table.columns]
    return replace(table, stubs=("",), columns=[" ".join(span) for span in spans], lines=lines, spans=spans)


def _height(table: Table) -> int:
    width = sum(max(len(system) + 2, _CELL) for _, system in table.spans)
    return math.ceil(width / (_WIDTH - _CELL)) * (_FRAME + len(table.lines)) + len(table.notes)


def _hardest(leading: LeadingTable) -> str:
    run, grid = leading.board.run, leading.column.grid
    medians = comparison._track_medians(run, grid)
    if len(medians) <= _HARDEST:
        return ""
    named = [f"{run.title(track)} ({number(value, grid.digits)})" for track, value in list(medians.items())[:_HARDEST]]
    by = f"the systems' median {grid.metric}" if len(grid.rows) > 1 else grid.metric
    return f"The hardest tracks for {grid.target}, by {by}: {'; '.join(named)}."
