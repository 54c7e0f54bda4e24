"""A suite's tables: averages, each track's scores, paired tests and the hardest tracks. Other tables use its cells."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median

from bench.core import notices
from bench.core.names import count, slug
from bench.core.notices import Stored
from bench.core.tree import lacks
from bench.report import statistics, wording
from bench.report.document import Block, Footnote, Line, Mark, Note, Paragraph, Table, TableCell, bracketed, number
from bench.report.grid import Average, Grid, averaged, grids, warnings_about
from bench.report.standings import PLAIN, View
from bench.report.wording import track_count, variant
from bench.store import comparability
from bench.store.model import Row, Run
from bench.store.ratings import CHANGED

UNSTABLE_NOTE = f"{Mark.UNSTABLE} Unstable: the decomposition's components grow large and cancel. Do not rely on it."
CHANGED_NOTE = (
    f"{Mark.UNSTABLE} Listeners rated other audio: the run has been repeated since, and its audio has changed."
)
NOT_RUN = TableCell("–")

_MOST_REASONS = 12  # for missing scores, under one track's table
_INTERVALS = Footnote("In brackets: a 95% confidence interval, by the percentile bootstrap over tracks.")

PAIR_COLUMNS = ("Mean A − B", "Wins", "Losses", "p", "p (Holm)")  # after the number of tracks, songs or listeners
_MOST_SYSTEMS = 32  # up to this many, the appendix has a row for every pair
_HARDEST = 5  # tracks in their table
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


def k_of_n(scored: int, expected: int) -> str:
    return f" ({scored} of {expected})" if scored < expected else ""


def marked_cell(average: Average, digits: int, gap_mark: str | None = None) -> TableCell:
    """Return an average as a cell with its footnote symbols. `gap_mark` replaces ‡, the symbol for missing tracks."""
    if math.isnan(average.value):
        return TableCell(average.text) if average.text else NOT_RUN
    text = average.text or number(average.value, digits)
    if not math.isnan(average.deviation):
        text += f" ± {number(average.deviation, digits)}"
    cell = TableCell(text, average.value).marked(Mark.UNSTABLE, average.is_unstable)
    if gap_mark is None:
        cell = cell.marked(Mark.PARTIAL, average.lacks_tracks or average.is_partial)
    cell = replace(cell, text=cell.text + (gap_mark or "")).marked(Mark.UNLIKE, average.is_apart)
    return cell.marked(Mark.BETTER if average.is_ahead else Mark.WORSE, average.p < statistics.ALPHA)


def row_cell(row: Row | None, grid: Grid) -> TableCell:
    if row is None:
        return NOT_RUN
    if not row.exists:
        return TableCell(row.status)
    text = grid.word_for(row.value) or number(row.value, grid.digits)
    return TableCell(text, row.value).marked(Mark.UNSTABLE, row.status == "unstable")


def unstable_notes(lines: list[Line], grids: Iterable[Grid] = ()) -> list[str]:
    """Return the footnotes that explain †, the symbol for an unreliable score. Return [] if no cell is so marked."""
    if not any(Mark.UNSTABLE in cell.marks for line in lines for cell in line.cells):
        return []
    rows = (row for grid in grids for by_track in grid.rows.values() for row in by_track.values())
    notes = {CHANGED_NOTE if row.reason == CHANGED else UNSTABLE_NOTE for row in rows if row.status == "unstable"}
    return sorted(notes) or [UNSTABLE_NOTE]


def bold_best(cells: list[TableCell], eligible: list[bool], digits: int, sign: int = 1) -> list[TableCell]:
    """Return the cells with the best value in bold. Only eligible cells without † (unreliable) compete.

    Values are compared after rounding to `digits`, so several may tie. A cell with no competitor is not bold.
    """
    values = [
        sign * round(cell.value, digits) if ok and cell.value is not None and Mark.UNSTABLE not in cell.marks else None
        for cell, ok in zip(cells, eligible, strict=True)
    ]
    rivals = [value for value in values if value is not None]
    best = max(rivals) if len(rivals) > 1 else math.nan
    return [replace(cell, bold=value == best) for cell, value in zip(cells, values, strict=True)]


@dataclass(frozen=True)
class Tables:
    """The score tables of one suite of metrics: a table of averages, and one for each track."""

    run: Run
    suite: str
    grids: list[Grid]

    @cached_property
    def algorithms(self) -> list[str]:
        return [name for name in self.run.algorithms if any(name in grid.stored for grid in self.grids)]

    @property
    def how(self) -> str:
        return self.grids[0].how

    @property
    def headlines(self) -> list[Grid]:
        """Return the Grids of the suite's first metric, one for each target that has a score."""
        return [grid for grid in self.grids if grid.metric == self.grids[0].metric and any(grid.scores.values())]

    @cached_property
    def warned(self) -> dict[str, list[Stored]]:
        return warnings_about(self.grids)

    @cached_property
    def method(self) -> str:
        """Say how the scores were measured, in a sentence without its full stop."""
        scale = wording.scale_of({grid.metric: grid for grid in self.grids})
        return f"{wording.capitalised(variant(self.run, self.suite))}; {scale}"

    @cached_property
    def _listed_failures(self) -> set[tuple[str, str]]:
        """Return the (system, reason) pairs that the report already quotes in its Failures section."""
        groups = notices.alike(self.run.failures, "reason")[: wording.MOST_QUOTED]
        return {(group[0].get("algorithm", ""), group[0].get("reason", "")) for group in groups}

    @property
    def label_notes(self) -> Sequence[Note]:
        return wording.shortened(self.run).notes

    def averages(self) -> Table:
        tracks = list(dict.fromkeys(track for grid in self.grids for track in grid.tracks))
        lines, notes = [], dict[Note, None]()
        for grid in self.grids:
            lines.append(self._line(grid, [self._average(grid, name) for name in self.algorithms]))
            if fewer := [name for name in grid.rows if 0 < len(grid.scores[name]) < len(grid.expected(name))]:
                unlike = " It is not comparable with the others." if any(map(grid.lacks_tracks, fewer)) else ""
                notes[f"(k of n): an average over only k of the n tracks.{unlike}"] = None
            if grid.is_weighted:
                notes[f"{grid.metric} is a mean weighted by the tracks' lengths."] = None
            if grid.is_measured_once:
                notes[wording.MEASURED_ONCE] = None
            elif len(grid.tracks) < len(tracks) and not (
                grid.left_out or comparability.WHOLE_MIXTURE in grid.unfit.values()
            ):
                notes[self._fewer(grid, tracks)] = None
        if any(cell.detail for line in lines for cell in line.cells):
            notes[_INTERVALS] = None
        notes |= dict.fromkeys(wording.counted_as_one(self.grids))
        about = f"{self.how.capitalize()} over {track_count(self.run, averaged(self.grids))}"
        return self._table("average", about, lines, [*notes, *wording.unlike(self.grids)], self.grids)

    def track(self, track: str) -> Table | None:
        lines, notes = [], dict[Note, None]()
        grids = [replace(grid, track=track) for grid in self.grids]
        for grid in grids:
            rows = [grid.rows.get(name, {}).get(track) for name in self.algorithms]
            if any(rows):
                lines.append(self._line(grid, [self._score(grid, name, track) for name in self.algorithms]))
            for row in filter(None, rows):
                if row.status == "absent":
                    notes[f"Absent: {row.reason}."] = None
                elif not row.exists:
                    note = f"{row.algorithm} {row.status}: {short_reason(row.reason)}."
                    is_listed = (row.algorithm, row.reason) in self._listed_failures
                    notes[Footnote(note, is_quoted=True) if is_listed else note] = None
        if not lines:
            return None
        more = ["More reasons are in scores.csv."] if len(notes) > _MOST_REASONS else []
        shown = [*list(notes)[:_MOST_REASONS], *more, *self._dropped(track), *wording.unlike(grids)]
        return self._table(slug(track), f"Scores for {self.run.title(track)}", lines, shown, grids)

    def _average(self, grid: Grid, algorithm: str) -> TableCell:
        if not (scores := grid.scores.get(algorithm)):
            statuses = sorted({row.status for row in grid.rows.get(algorithm, {}).values()})
            return TableCell("/".join(statuses)) if statuses else NOT_RUN
        cell = marked_cell(grid.averages[algorithm], grid.digits, k_of_n(len(scores), len(grid.expected(algorithm))))
        bounds = None if grid.is_weighted else grid.interval(algorithm)
        return replace(cell, detail=bracketed(bounds, grid.digits)) if cell.value is not None else cell

    def _score(self, grid: Grid, algorithm: str, track: str) -> TableCell:
        cell = row_cell(grid.rows.get(algorithm, {}).get(track), grid)
        return cell.marked(Mark.UNLIKE, cell.value is not None and grid.is_apart(algorithm))

    def _line(self, grid: Grid, cells: list[TableCell]) -> Line:
        eligible = [
            grid.compares(name) and not (self.is_oracle(name) or self.run.system(name).unseparated)
            for name in self.algorithms
        ]
        best = bold_best(cells, eligible, grid.digits, grid.sign)
        return Line((grid.target, grid.metric), best, grid.target, grid.target)

    def _table(self, name: str, about: str, lines: list[Line], notes: list[Note], grids: Sequence[Grid]) -> Table:
        warned = warnings_about(grids)
        notes += wording.warning_notes(warned.values(), len(self.run.tracks))
        notes += self.label_notes
        notes += unstable_notes(lines, grids)
        if any(map(self.is_oracle, self.algorithms)):
            notes.append(wording.ORACLE)
        if any(self.run.system(name).unseparated for name in self.algorithms):
            notes.append(wording.UNSEPARATED)
        best = " Best in bold." if any(cell.bold for line in lines for cell in line.cells) else ""
        caption = f"{about}. {self.method}.{best}"
        columns = [self._heading(name, name in warned) for name in self.algorithms]
        return Table(f"{slug(self.suite)}-{name}", caption, ("Target", "Metric"), columns, lines, notes, self.suite)

    def is_oracle(self, algorithm: str) -> bool:
        return self.run.system(algorithm).oracle

    def heading(self, algorithm: str) -> str:
        return self._heading(algorithm, algorithm in self.warned)

    def _heading(self, algorithm: str, is_warned: bool) -> str:
        about = self.run.system(algorithm)
        return wording.with_remarks(wording.shortened(self.run).of(algorithm), about.oracle, about.imported, is_warned)

    def _fewer(self, grid: Grid, tracks: list[str]) -> str:
        """Return a footnote on why one target's average covers only some of the table's `tracks`."""
        silent = {row.track for rows in grid.rows.values() for row in rows.values() if row.status == "absent"}
        stems = [self.run.track(track).stems for track in set(tracks) - {*grid.tracks, *silent}]
        lacking = all(names and (lacks(grid.target) or grid.target) not in names for names in stems)
        why = "with such a stem" if lacking else "on which it was scored; the others have no score for it"
        return f"Target {grid.target}: over the {count(len(grid.tracks), 'track')} {why}."

    def _dropped(self, track: str) -> list[str]:
        spans: dict[str, tuple[int, int, int | None]] = {}
        for grid in self.grids:
            rows = [row for by_track in grid.stored.values() if (row := by_track.get(track)) and row.frames]
            if counts := sorted({row.dropped_frames or 0 for row in rows}):
                spans.setdefault(grid.target, (counts[0], counts[-1], rows[0].frames))
        parts = [
            f"{target} {low}{f' to {high}' if high > low else ''} of {n}"
            for target, (low, high, n) in spans.items()
            if high
        ]
        return [f"Frames dropped for silence: {'; '.join(parts)}."] if parts else []


def short_reason(reason: str) -> str:
    return reason.rstrip(".") if len(reason) < 200 else f"{reason[:200]}.."


def suite_tables(run: Run, view: View = PLAIN) -> list[Tables]:
    return [Tables(run, suite, own) for suite, own in grids(run, view.lead, view.aggregate).items()]


def pair_tables(tables: Tables, grid: Grid) -> tuple[list[Block], list[Block]]:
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
        return [Paragraph(str(note)) for note in wording.unlike([grid])], []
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
    notes = [_WINNER, method, *unstable_notes(lines, [grid]), *wording.unlike([grid]), *tables.label_notes]
    notes += wording.counted_as_one([grid])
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


def hardest_table(tables: Tables, grid: Grid) -> Block:
    """Return a table of the five hardest tracks for one metric and target, judged by the systems' median score."""
    rivals, medians = _rivals(grid), track_medians(grid)
    if not (hardest := list(medians)[:_HARDEST]):
        return Paragraph(f"No track has a {grid.metric} for {grid.target}.")
    names = grid.drawn
    is_crowded, lines = len(names) > _SYSTEMS_SHOWN, []
    for track in hardest:
        scored = (name for name in rivals if track in grid.scores[name])
        ranked = sorted(scored, key=lambda name: grid.sign * grid.scores[name][track])
        shown = [ranked[0], ranked[-1]] if is_crowded else names
        stubs: tuple[str, ...] = (tables.run.title(track),)
        cells = [row_cell(grid.rows[name].get(track), grid) for name in shown]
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
        [*unstable_notes(lines, [grid]), *wording.unlike([grid]), *tables.label_notes],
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
