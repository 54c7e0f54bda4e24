"""The report of an ordinary run, and its summary for a terminal, where the answer comes last."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from bench.report import blends, causes, costs, figures, leaderboard, listeners, sections, sentence, signals, stress
from bench.report.document import (
    Block,
    Document,
    Folded,
    ForPrint,
    Glossary,
    Heading,
    Line,
    Paragraph,
    Table,
    number,
    said_once,
)
from bench.report.ranking import leading, of_suite
from bench.report.standings import PLAIN, Standings, View
from bench.report.statistics import MIN_TRACKS
from bench.report.tables import NOT_RUN, Tables, hardest_table, pair_tables, suite_tables, track_medians
from bench.report.wording import shortened
from bench.store.audio import saved
from bench.store.model import COST, Row, Run

MANY_SYSTEMS = 8  # from this many, a report moves its wide tables to appendices
MANY_TRACKS = 12  # above this, the per-track tables move to an appendix
_PRINTED_SYSTEMS = 12  # above this, the appendices are left out of report.tex, and all but the tracks out of report.md
_EVERY_TRACK = "Appendix: every track"

# The tracks' tables are printed only for this many tracks or fewer, and if they fit in about two screens.
_MOST_TRACKS, _MOST_LINES = 6, 48
_WIDTH, _CELL = 80, 8  # of a terminal, and of a score with its gap
_FRAME = 4  # lines of a table besides its rows: a caption, two of headings, and a gap
_MOST_EXPLAINED = 7  # with more built-in algorithms than this, none is explained
_HARDEST = 3  # tracks that are named in place of the tables


def summary(run: Run, view: View = PLAIN, *, full: bool = False, by_ratings: bool = False) -> Document:
    """Return what the terminal shows of a run. With `full`, that includes every track and every metric.

    `by_ratings` is for `bench ratings`: the listening test comes first, then the systems as the listeners rank them.
    """
    suites = suite_tables(run, view)
    introduction = listeners.section(run, whole=False) if by_ratings else list(sections.introduction(run))
    board = leading(suites, view, every_metric=full, by_ratings=by_ratings, most_columns=_columns_that_fit(run))
    return said_once(Document("", list(_blocks(suites, board, introduction, full=full))))


def full(run: Run, view: View = PLAIN) -> Document:
    """Return a run's whole report: who won, what went wrong, then the details. Long details go in appendices."""
    suites = suite_tables(run, view)
    board = leading(suites, view)
    many_systems, many_tracks = len(run.algorithms) >= MANY_SYSTEMS, len(run.tracks) > MANY_TRACKS
    charts = figures.leading_chart(next(tables for tables in suites if tables.suite == board.column.grid.suite), board)
    drawn = [figure for tables in suites for figure in figures.for_suite(tables)]
    drawn = [figure for figure in drawn if all(figure.name != chart.name for chart in charts)]
    ranked = list(dict.fromkeys([*(member for entry in board.entries for member in entry.members), *run.algorithms]))
    averages, per_track = _averages(suites, view), list(_per_track(run, suites, ranked))
    pairs, more_pairs = _pairs(suites, first_target_alone=many_systems)
    appendices = {
        "Appendix: averages": averages if many_systems else [],
        "Appendix: every pair": more_pairs,
        _EVERY_TRACK: per_track if many_tracks or many_systems else [],
    }
    page_only = len(run.algorithms) > _PRINTED_SYSTEMS
    appended = [block for text in appendices for block in _section(Folded(text, page_only=page_only), appendices[text])]
    hardest = (Heading if saved(run) else Folded)("Hardest tracks")  # with audio, it leads to the players
    names_hardest = many_tracks or len(saved(run)) > 1
    blocks = [
        sentence.answer(board),
        leaderboard.opening_table(board, ranks=True),
        *charts,
        sections.glossary(run, ranked, [board.column, *board.columns]),
        *sections.introduction(run),
        *([ForPrint("report.html and tables/ also have every metric, pair and track.")] if page_only else []),
        *sections.failures_and_warnings(run),
        *_section(Heading("Under stress"), list(stress.section(board))),
        *_section(Heading("Quality against cost"), [*costs.unbeaten(board), *costs.figure(board)]),
        *_section(Heading("The blend"), list(blends.tables(run))),
        *_section(Heading("Where the error lies"), [t for tables in suites for t in causes.of_each_system(tables)]),
        *_section(Heading("Trend"), [figure for tables in suites for figure in figures.trend_figures(tables)]),
        *_section(Heading("Tracks"), [] if appendices[_EVERY_TRACK] else per_track),
        *listeners.section(run),
        *_section(
            hardest, [hardest_table(tables, grid) for tables in suites for grid in tables.headlines if names_hardest]
        ),
        *_section(Folded("Averages"), [] if many_systems else averages),
        *_section(Folded("Pairs of algorithms"), pairs),
        *_section(Folded("Figures"), [*drawn, *signals.spectrogram_figures(run)]),
        *appended,
        *sections.guessed(run),
        *sections.provenance(run),
    ]
    return Document(f"Separation scores: {run.name}", blocks).numbered()


def for_markdown(document: Document) -> Document:
    """Return the document as Markdown shows it. HTML-only sections are dropped, but the per-track appendix is kept."""
    blocks = [
        replace(block, page_only=False) if isinstance(block, Heading) and block.text == _EVERY_TRACK else block
        for block in document.blocks
    ]
    return replace(document, blocks=blocks).for_print()


def _averages(suites: list[Tables], view: View) -> list[Block]:
    """Return each suite's table of averages. Add a leaderboard for each of several suites, if one is called for.

    A view that sorts or changes the rows, or a run of many systems calls for one.
    """
    run = suites[0].run
    blocks: list[Block] = [tables.averages() for tables in suites]
    if len(run.tracks) < MIN_TRACKS:
        needed = f"they need {MIN_TRACKS} tracks, and this run has {len(run.tracks)}"
        blocks.append(Paragraph(f"There are no confidence intervals: {needed}."))
    if len(suites) > 1 and (view.sort or view.changes_rows or len(run.algorithms) >= MANY_SYSTEMS):
        blocks += [leaderboard.suite_table(of_suite(tables, view)) for tables in suites]
    return blocks


def _pairs(suites: list[Tables], *, first_target_alone: bool) -> tuple[list[Block], list[Block]]:
    """Return the tables of significance tests between pairs of systems: for the report's body, and for its appendix."""
    in_body, in_appendix = list[Block](), list[Block]()
    for tables in suites:
        for index, grid in enumerate(tables.headlines):
            body, appendix = pair_tables(tables, grid)
            (in_appendix if first_target_alone and index else in_body).extend(body)
            in_appendix += appendix
    return in_body, in_appendix


def _section(heading: Heading, blocks: list[Block]) -> list[Block]:
    return [heading, *blocks] if blocks else []


def _per_track(run: Run, suites: list[Tables], ranked: list[str]) -> Iterator[Block]:
    for track in run.tracks:
        yield Heading(run.title(track), level=3, track=track)
        yield from (_in_order(table, tables.algorithms, ranked) for tables in suites if (table := tables.track(track)))


def _in_order(table: Table, systems: list[str], ranked: list[str]) -> Table:
    """Return a table whose columns are `systems`, with those columns in the order of `ranked`."""
    order = [systems.index(system) for system in ranked if system in systems]
    lines = [replace(line, cells=[line.cells[index] for index in order]) for line in table.lines]
    return replace(table, columns=[table.columns[index] for index in order], lines=lines)


def _columns_that_fit(run: Run) -> int:
    """Return how many columns of averages fit beside the systems' labels in a terminal of 80 columns."""
    labels, warned = shortened(run), {warning.get("algorithm") for warning in run.warnings}
    is_marked = {name: name in warned or run.system(name).oracle for name in run.algorithms}
    longest = max(len(labels.of(name)) + (len(" (warning)") if is_marked[name] else 0) for name in run.algorithms)
    return (_WIDTH - 1 - longest) // _CELL


def _blocks(
    suites: Sequence[Tables], board: Standings, introduction: Sequence[Block], *, full: bool
) -> Iterator[Block]:
    """Yield the tracks' tables (if they are few, or if `full`), the glossary, the averages, and who won."""
    run = board.run
    metrics = [(column.grid.suite, column.grid.metric) for column in board.columns]
    every = [(grid.suite, grid.metric) for tables in suites for grid in tables.grids]
    is_the_average = len(run.tracks) == 1 and set(every) <= set(metrics) and not any(map(_needs_a_note, run.rows))
    tracks = list(_track_tables(suites)) if full or (len(run.tracks) <= _MOST_TRACKS and not is_the_average) else []
    if not full and (run.stressed or COST in run.stored_suites or sum(map(_height, tracks)) > _MOST_LINES):
        tracks = []
    yield from tracks
    yield from introduction
    if not (tracks or is_the_average or run.stressed):
        yield Paragraph(f"{_hardest(board)} Add --full for each track's table.".strip())
    algorithms = sections.built_in_meanings(run, run.algorithms)
    explained = algorithms if len(algorithms) <= _MOST_EXPLAINED else {}
    meanings = sections.metric_meanings(run, list(dict.fromkeys(every if tracks else metrics)))
    if not tracks and all(column.metric in meanings for column in board.columns):
        meanings = {column.metric: meanings[column.metric] for column in board.columns}
    if full or not run.stressed:  # so that both tables fit one screen
        yield Glossary.of(explained | meanings)
    yield replace(leaderboard.opening_table(board), number="1" if tracks else "")
    yield from blends.tables(run)
    yield sentence.answer(board)
    yield from costs.unbeaten(board)
    yield from stress.answer(board)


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


def _hardest(board: Standings) -> str:
    run, grid = board.run, board.column.grid
    medians = track_medians(grid)
    if len(medians) <= _HARDEST:
        return ""
    named = [f"{run.title(track)} ({number(value, grid.digits)})" for track, value in list(medians.items())[:_HARDEST]]
    by = f"the systems' median {grid.metric}" if len(grid.rows) > 1 else grid.metric
    return f"The hardest tracks for {grid.target}, by {by}: {'; '.join(named)}."
