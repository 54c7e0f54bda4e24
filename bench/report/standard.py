"""The report of an ordinary run: what it holds, and in what order."""

from collections.abc import Iterator

from bench.report import closing, comparison, figures, leaderboard, spectrograms, statistics
from bench.report.document import Block, Document, Heading, Paragraph, count
from bench.report.grid import grids, headlines
from bench.report.tables import Tables
from bench.store.model import Run

MANY_TRACKS = 12  # above this, the per-track tables move to an appendix


def summary(run: Run, aggregate: str | None = None, sort: str | None = None) -> Document:
    """The tables alone, for the terminal."""
    suites = _suite_tables(run, aggregate)
    if boards := _leaderboards(run, suites, sort):
        return Document(
            "", [*introduction(run), *boards, Paragraph("The report has every metric and track.")]
        ).numbered()
    blocks: list[Block] = [*introduction(run), *(tables.averages() for tables in suites)]
    if len(run.tracks) > MANY_TRACKS:
        blocks += _worst(suites)
    else:
        blocks += _per_track(run, suites)
    return Document("", blocks).numbered()


def full(run: Run, aggregate: str | None = None, sort: str | None = None) -> Document:
    suites, many = _suite_tables(run, aggregate), len(run.tracks) > MANY_TRACKS
    blocks: list[Block] = [
        *introduction(run),
        *_section("Leaderboard", _leaderboards(run, suites, sort)),
        Heading("Averages"),
    ]
    blocks += [tables.averages(statistics.interval) for tables in suites]
    if len(run.tracks) < statistics.MIN_TRACKS:
        needed, has = statistics.MIN_TRACKS, len(run.tracks)
        blocks.append(
            Paragraph(f"There are no confidence intervals: they need {needed} tracks, and this run has {has}.")
        )
    blocks += [Heading("Hardest tracks"), *_worst(suites)] if many else [Heading("Tracks"), *_per_track(run, suites)]
    compared = [comparison.pairs(tables, grid) for tables in suites for grid in headlines(tables.grids)]
    blocks += _section("Pairs of algorithms", [block for body, _ in compared for block in body])
    drawn = [figure for tables in suites for figure in figures.for_suite(tables)]
    blocks += _section("Figures", [*drawn, *spectrograms.figures(run)])
    blocks += closing.problems(run)
    blocks += _section("Appendix: every pair", [block for _, appendix in compared for block in appendix])
    if many:
        blocks += [Heading("Appendix: every track"), *_per_track(run, suites)]
    return Document(f"Separation scores: {run.record['name']}", [*blocks, *closing.provenance(run)]).numbered()


def _suite_tables(run: Run, aggregate: str | None) -> list[Tables]:
    return [
        Tables(run, suite, own, aggregate or run.about("suites", suite).get("average", "mean"))
        for suite, own in grids(run).items()
    ]


def _leaderboards(run: Run, suites: list[Tables], sort: str | None) -> list[Block]:
    chosen, wanted = leaderboard.choice(run, sort), sort or len(run.algorithms) >= leaderboard.MANY_SYSTEMS
    return [leaderboard.table(tables, *chosen) for tables in suites] if wanted else []


def _section(heading: str, blocks: list[Block]) -> list[Block]:
    return [Heading(heading), *blocks] if blocks else []


def introduction(run: Run) -> Iterator[Block]:
    if note := run.record.get("dataset", {}).get("note"):
        yield Paragraph(note)
    options = run.record.get("options", {})
    if excerpt := options.get("excerpt"):
        yield Paragraph(f"Scores are of an excerpt of each track: up to {excerpt[1]:g} s from {excerpt[0]:g} s.")
    if options.get("vocal_gain") is not None:
        yield Paragraph(f"Each track was remixed from its stems, with the vocals at {options['vocal_gain']:+g} dB.")
    if failed := {(row.track, row.algorithm, row.suite) for row in run.rows if row.status == "failed"}:
        yield Paragraph(f"{count(len(failed), 'cell')} failed. An average that lacks a track is marked.")


def _worst(suites: list[Tables]) -> list[Block]:
    return [comparison.worst(tables, grid) for tables in suites for grid in headlines(tables.grids)]


def _per_track(run: Run, suites: list[Tables]) -> Iterator[Block]:
    for track in run.tracks:
        yield Heading(run.title(track), level=3, track=track)
        yield from filter(None, (tables.track(track) for tables in suites))
