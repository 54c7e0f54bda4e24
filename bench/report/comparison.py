"""The tables of paired tests between systems, and the table of the hardest tracks."""

import itertools
import math
from statistics import median

from bench.core.names import count, slug
from bench.report import caveats, statistics
from bench.report.cells import row_cell, unstable_notes
from bench.report.document import Block, Footnote, Line, Mark, Paragraph, Table, TableCell, number
from bench.report.grid import Grid
from bench.report.tables import Tables
from bench.store import comparability

PAIR_COLUMNS = ("Mean A − B", "Wins", "Losses", "p", "p (Holm)")  # after the number of tracks, songs or listeners
_MOST_SYSTEMS = 32  # up to this many, the appendix has a row for every pair
_WORST = 5
_SYSTEMS_SHOWN = 7  # as columns; with more, a track has its worst, median and best
_WINNER = Footnote(
    "A pair is compared on the tracks that both finished. A is the one that the signed ranks favour; its mean may "
    "still be worse."
)
_TEST = Footnote(
    "The test is Wilcoxon's two-sided signed-rank test, with Holm's correction over the pairs of one table. A "
    f"corrected p below {statistics.ALPHA} is in bold."
)
_SILENCE_COUNTS = Footnote("The seconds in which a system is silent, which bss4 skips, count here at 0 dB.")
_CORRECTED_APART = Footnote(
    "Pairs with an oracle, or of systems that had other audio, come last and have a correction of their own."
)


def pairs(tables: Tables, grid: Grid) -> tuple[list[Block], list[Block]]:
    """Return two lists of tables of paired tests on one metric and target: the report body's, and the appendix's."""
    few = [name for group in grid.groups if group.unlike is comparability.FEW_TRACKS for name in group.systems]
    scored = [name for name in _in_order_of_rank(grid) if grid.scores[name] and name not in (*grid.faults, *few)]
    rivals = [name for name in scored if not (grid.is_apart(name) or tables.is_oracle(name))]
    groups = [[name for name in scored if name in group.systems] for group in grid.groups]
    comparable = [two for names in groups for two in itertools.combinations(names, 2)]
    best, is_few = next(iter([*rivals, *scored]), ""), len(scored) <= statistics.FEW_SYSTEMS
    tested = {name: grid.averages[name].tested for name in scored}
    # The rivals' pairs are corrected apart from the rest, so that adding an oracle changes no verdict.
    leading = statistics.leading_pairs({name: tested[name] for name in rivals}, best, grid.sign, grid.songs)
    if is_few:
        rest = [two for two in comparable if not set(two) <= set(rivals)]
    else:
        rest = [(name, best) for name in groups[0] if name not in (best, *rivals) and best in groups[0]]
    others = statistics.chosen_pairs(tested, rest, grid.sign, grid.songs)
    if not leading and not others:
        return [Paragraph(str(note)) for note in caveats.unlike([grid])], []
    if is_few:
        return [_pair_table(tables, grid, [leading, others], "Each pair of systems")], []
    body = _pair_table(tables, grid, [leading, others], f"The pairs that test the lead of {tables.heading(best)}")
    if len(scored) > _MOST_SYSTEMS:
        return [body], []
    every = statistics.chosen_pairs(tested, comparable, grid.sign, grid.songs)
    return [body], [_pair_table(tables, grid, [every], "Each pair of systems", "-all")]


def _in_order_of_rank(grid: Grid) -> list[str]:
    """Return the systems best first. Those that are not comparable, lack tracks or have unreliable scores go last."""

    def goes_last(name: str) -> bool:
        return not grid.compares(name) or grid.averages[name].is_unstable or grid.run.system(name).unseparated

    return sorted(grid.best_first(), key=goes_last)


def _pair_table(
    tables: Tables, grid: Grid, families: list[list[statistics.PairedTest]], which: str, suffix: str = ""
) -> Table:
    """Return a table of paired tests. Each list in `families` was Holm-corrected on its own, and gets a section."""
    shown = [pair for family in families for pair in family]
    noun = shown[0].noun
    columns, method = [f"{noun.capitalize()}s", *PAIR_COLUMNS], _TEST
    if all(math.isnan(pair.p) for pair in shown):
        columns, most = columns[:-2], max(pair.tracks for pair in shown)
        method = Footnote(
            f"With {count(most, noun)} there are too few to test a difference ({statistics.MIN_TRACKS} are needed), "
            "so this describes these tracks and claims nothing."
        )
    lower = ", where lower is better" if grid.sign < 0 else ""
    caption = f"{which}, by {grid.label} of {grid.target} in {grid.suite}{lower}."
    if sizes := [count(family[0].family, "test") for family in families if family and family[0].family]:
        caption += f" p (Holm) is corrected for {', and below the rule for '.join(sizes)}."
    rank = {name: place for place, name in enumerate(_in_order_of_rank(grid))}
    lines = []
    for part, family in enumerate(families):
        for pair in sorted(family, key=lambda pair: sorted((rank[pair.first], rank[pair.second]))):
            is_unstable = grid.averages[pair.first].is_unstable or grid.averages[pair.second].is_unstable
            cells = pair_cells(pair, grid.digits, is_unstable)[: len(columns)]
            lines.append(Line((tables.heading(pair.first), tables.heading(pair.second)), cells, str(part), grid.target))
    notes = [_WINNER, method, *unstable_notes(lines, [grid]), *caveats.unlike([grid]), *tables.label_notes]
    notes += caveats.counted_as_one([grid])
    notes += [_SILENCE_COUNTS] * any(average.tested != average.by_track for average in grid.averages.values())
    if len(families) > 1 and all(families):
        notes.insert(2, _CORRECTED_APART)
    name = f"{slug(grid.suite)}-pairs-{slug(grid.target)}{suffix}"
    return Table(name, caption, ("A", "B"), columns, lines, notes, grid.suite)


def track_medians(grid: Grid) -> dict[str, float]:
    """Return each track's median score over the comparable systems, hardest track first.

    Oracles are left out. So are systems that lack a track, so that every median covers the same systems.
    Neither rule applies if it would leave no system.
    """
    rivals = [name for name in _rivals(grid) if grid.scores[name]]
    scores = [grid.scores[name] for name in [name for name in rivals if not grid.lacks_tracks(name)] or rivals]
    by_track = ((track, [of_system[track] for of_system in scores if track in of_system]) for track in grid.tracks)
    medians = ((track, median(values)) for track, values in by_track if values)
    return dict(sorted(medians, key=lambda item: grid.sign * item[1]))


def worst(tables: Tables, grid: Grid) -> Block:
    """Return a table of the five hardest tracks for one metric and target, judged by the systems' median score."""
    rivals, medians = _rivals(grid), track_medians(grid)
    if not (hardest := list(medians)[:_WORST]):
        return Paragraph(f"No track has a {grid.metric} for {grid.target}.")
    names = grid.drawn
    is_crowded, lines = len(names) > _SYSTEMS_SHOWN, []
    for track in hardest:
        scored = (name for name in rivals if track in grid.scores[name])
        ranked = sorted(scored, key=lambda name: grid.sign * grid.scores[name][track])
        shown = [ranked[0], ranked[-1]] if is_crowded else names
        stubs: tuple[str, ...] = (tables.run.title(track),)
        cells = [row_cell(grid.rows[name].get(track), grid.digits) for name in shown]
        if is_crowded:
            stubs += (tables.heading(ranked[-1]),)
            cells.insert(1, TableCell(number(medians[track], grid.digits), medians[track]))
        lines.append(Line(stubs, cells, target=grid.target, track=track))
    return Table(
        f"{slug(grid.suite)}-worst-{slug(grid.target)}",
        f"The hardest tracks for {grid.target}, by the algorithms' median {grid.metric}. {tables.method}.",
        ("Track", "Best system") if is_crowded else ("Track",),
        ["Worst", "Median", "Best"] if is_crowded else [tables.heading(name) for name in names],
        lines,
        [*unstable_notes(lines, [grid]), *caveats.unlike([grid]), *tables.label_notes],
        grid.suite,
    )


def _rivals(grid: Grid) -> list[str]:
    """Return the systems whose scores can be compared with one another. Omit oracles, unless all are oracles."""
    return [name for name in grid.drawn if not grid.run.system(name).oracle] or grid.drawn


def pair_cells(pair: statistics.PairedTest, digits: int, is_unstable: bool = False) -> list[TableCell]:
    """Return a row of any table of paired tests: how many samples the test had, and then PAIR_COLUMNS."""

    def p(value: float, bold: bool = False) -> TableCell:
        if math.isnan(value):
            return TableCell("too few")
        return TableCell(f"{value:.3f}" if value >= 0.001 else f"{value:.0e}", value, bold)

    mean = TableCell(number(pair.difference, digits, signed=True), pair.difference).marked(Mark.UNSTABLE, is_unstable)
    mean = TableCell("undefined") if math.isnan(pair.difference) else mean
    tracks, wins, losses = (TableCell(str(amount), amount) for amount in (pair.tracks, pair.wins, pair.losses))
    return [tracks, mean, wins, losses, p(pair.p), p(pair.p_holm, pair.p_holm < statistics.ALPHA)]
