"""Tables of scores that have a row for each target and metric, and a column for each system."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from bench.core import notices
from bench.core.names import count, slug
from bench.core.notices import Stored
from bench.core.tree import lacks
from bench.report import caveats, labels
from bench.report.caveats import track_count, variant
from bench.report.cells import NOT_RUN, bold_best, k_of_n, marked_cell, row_cell, unstable_notes
from bench.report.document import Footnote, Line, Mark, Note, Table, TableCell, bracketed
from bench.report.grid import Grid, averaged, grids, warnings_about
from bench.report.standings import PLAIN, View
from bench.store import comparability
from bench.store.model import Run

_MOST_REASONS = 12  # for missing scores, under one track's table
_INTERVALS = Footnote("In brackets: a 95% confidence interval, by the percentile bootstrap over tracks.")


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
        scale = caveats.scale_of({grid.metric: grid for grid in self.grids})
        return f"{caveats.capitalised(variant(self.run, self.suite))}; {scale}"

    @cached_property
    def _listed_failures(self) -> set[tuple[str, str]]:
        """Return the (system, reason) pairs that the report already quotes in its Failures section."""
        groups = notices.alike(self.run.failures, "reason")[: caveats.MOST_QUOTED]
        return {(group[0].get("algorithm", ""), group[0].get("reason", "")) for group in groups}

    @property
    def label_notes(self) -> Sequence[Note]:
        return labels.shortened(self.run).notes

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
            if len(grid.tracks) < len(tracks) and not (
                grid.left_out or comparability.WHOLE_MIXTURE in grid.unfit.values()
            ):
                notes[self._fewer(grid, tracks)] = None
        if any(cell.detail for line in lines for cell in line.cells):
            notes[_INTERVALS] = None
        notes |= dict.fromkeys(caveats.counted_as_one(self.grids))
        about = f"{self.how.capitalize()} over {track_count(self.run, averaged(self.grids))}"
        return self._table("average", about, lines, [*notes, *caveats.unlike(self.grids)], self.grids)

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
                    note = f"{row.algorithm} {row.status}: {_short(row.reason)}."
                    is_listed = (row.algorithm, row.reason) in self._listed_failures
                    notes[Footnote(note, is_quoted=True) if is_listed else note] = None
        if not lines:
            return None
        more = ["More reasons are in scores.csv."] if len(notes) > _MOST_REASONS else []
        shown = [*list(notes)[:_MOST_REASONS], *more, *self._dropped(track), *caveats.unlike(grids)]
        return self._table(slug(track), f"Scores for {self.run.title(track)}", lines, shown, grids)

    def _average(self, grid: Grid, algorithm: str) -> TableCell:
        if not (scores := grid.scores.get(algorithm)):
            statuses = sorted({row.status for row in grid.rows.get(algorithm, {}).values()})
            return TableCell("/".join(statuses)) if statuses else NOT_RUN
        cell = marked_cell(grid.averages[algorithm], grid.digits, k_of_n(len(scores), len(grid.expected(algorithm))))
        bounds = None if grid.is_weighted else grid.interval(algorithm)
        return replace(cell, detail=bracketed(bounds, grid.digits)) if cell.value is not None else cell

    def _score(self, grid: Grid, algorithm: str, track: str) -> TableCell:
        cell = row_cell(grid.rows.get(algorithm, {}).get(track), grid.digits)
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
        notes += caveats.warning_notes(warned.values(), len(self.run.tracks))
        notes += self.label_notes
        notes += unstable_notes(lines, grids)
        if any(map(self.is_oracle, self.algorithms)):
            notes.append(caveats.ORACLE)
        if any(self.run.system(name).unseparated for name in self.algorithms):
            notes.append(caveats.UNSEPARATED)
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
        return labels.with_remarks(labels.shortened(self.run).of(algorithm), about.oracle, about.imported, is_warned)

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


def _short(reason: str) -> str:
    return reason.rstrip(".") if len(reason) < 200 else f"{reason[:200]}.."


def suite_tables(run: Run, view: View = PLAIN) -> list[Tables]:
    return [Tables(run, suite, own) for suite, own in grids(run, view.lead, view.aggregate).items()]
