"""The words around a table of systems: its caption, and the notes that concern the cells that it shows."""

import math
from collections.abc import Iterator

from bench.report import caveats, statistics
from bench.report.captions import track_count, treatment, variant
from bench.report.document import count, listed
from bench.report.published import UNCONFIRMED
from bench.report.standings import Column, Entry, Standings
from bench.store.selection import MEAN, papers_name
from bench.system.names import first_few

PARTIAL, BETTER, WORSE = "‡", "↑", "↓"


def caption(board: Standings) -> str:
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
    grid = column.grid
    known_as = papers_name(grid.suite, grid.metric)
    facts = [known_as * (known_as != column.metric), grid.unit]
    facts += ["lower is better" * (grid.sign < 0), "by length" * bool(grid.weights)]
    return f"{column.metric} ({', '.join(filter(None, facts))})" if any(facts) else column.metric


def notes(board: Standings) -> Iterator[str]:
    if any(column.target == MEAN for column in board.columns):
        yield "mean: of vocals, drums, bass and other."
    if seeds := [f"{len(e.members)} runs for {e.name}" for e in board.entries if len(e.members) > 1]:
        yield f"±: mean and sample standard deviation, of {listed(seeds)}."
    if tests := _tested_tracks(board):
        yield (
            f"{BETTER} better, {WORSE} worse than {board.against}, track by track: two-sided Wilcoxon signed-rank "
            f"test, p below {statistics.ALPHA} after Holm's correction over {count(len(tests), 'test')}."
        )
    yield from doubts(board)
    yield from _origins(board)


def doubts(board: Standings) -> list[str]:
    """The notes without which the numbers would mislead."""
    grids = [grid for column in board.columns for grid in column.grids]
    said = []
    for suite in dict.fromkeys(grid.suite for grid in grids):
        own = [grid for grid in grids if grid.suite == suite]
        total = len({track for grid in own for track in grid.tracks})
        short = (grid for grid in own if 0 < len(grid.scored) < (len(grid.tracks) if grid.left_out else total))
        if fewer := dict.fromkeys(f"{grid.target} {len(grid.scored)}" for grid in short):
            said.append(f"Tracks that have a value, of the {total}: {', '.join(fewer)}.")
    said += caveats.unlike(grids)
    if lacking := [entry.name for entry in board.entries if any(result.lacks_tracks for result in entry.results)]:
        said.append(f"{PARTIAL} Has no score on some tracks, so it is not ranked or tested: {first_few(lacking)}.")
    if board.against:
        said += _weak_tests(board)
    return list(dict.fromkeys([*said, *caveats.warning_notes(entry.warnings for entry in board.entries)]))


def remarks(board: Standings, entry: Entry) -> str:
    """What the marks of a row would say, in words, for CSV and DataFrames."""
    marks: dict[str, list[str]] = {}
    for column, result in zip(board.columns, entry.results, strict=True):
        own = ["not comparable"] * result.is_unlike + ["lacks some tracks"] * result.lacks_tracks
        own += ["unstable"] * result.is_unstable + [result.text] * bool(result.text and not entry.paper)
        for mark in own:
            marks.setdefault(mark, []).append(f"{column.target} {column.metric}")
    if entry.paper and entry.paper.unconfirmed:
        marks["unconfirmed"] = list(entry.paper.unconfirmed)
    said = ["oracle"] * entry.is_oracle + [f"{mark}: {', '.join(where)}" for mark, where in marks.items()]
    return "; ".join([*said, *caveats.warning_notes([entry.warnings])])


def _tested_tracks(board: Standings) -> list[int]:
    """For each test that was made."""
    return [len(result.by_track) for entry in board.entries for result in entry.results if not math.isnan(result.p)]


def _weak_tests(board: Standings) -> Iterator[str]:
    """A table with no arrows must not read as one with no differences."""
    if not (tracks := _tested_tracks(board)):
        yield (
            f"Nothing was tested against {board.against}. A test needs two comparable rows, each with a score on all "
            f"of {statistics.MIN_TRACKS} tracks or more."
        )
    elif len(tracks) * statistics.least_p(max(tracks)) >= statistics.ALPHA:
        yield (
            f"With {max(tracks)} tracks, none of {len(tracks)} tests can reach p = {statistics.ALPHA}, whatever the "
            "scores. Show fewer rows or columns, or score more tracks."
        )


def _origins(board: Standings) -> Iterator[str]:
    compared = [entry for entry in board.entries if entry.members and not all(r.is_unlike for r in entry.results)]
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
        which = f" A source marked {UNCONFIRMED} does not say which SDR it gives, or how it is averaged." * vague
        yield f"{UNCONFIRMED} Unconfirmed, as the source does not state it.{which}"
