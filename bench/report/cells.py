"""Turning a score or an average into a table cell: rounded, marked, and in bold if it is the best."""

import math
from collections.abc import Iterable
from dataclasses import replace

from bench.report import statistics
from bench.report.document import Line, Mark, TableCell, number
from bench.report.grid import Average, Grid
from bench.store.medians import CHANGED
from bench.store.model import Row

UNSTABLE_NOTE = f"{Mark.UNSTABLE} Unstable: the decomposition's components grow large and cancel. Do not rely on it."
CHANGED_NOTE = (
    f"{Mark.UNSTABLE} Listeners rated other audio: the run has been repeated since, and its audio has changed."
)
NOT_RUN = TableCell("–")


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


def row_cell(row: Row | None, digits: int) -> TableCell:
    if row is None:
        return NOT_RUN
    if not row.exists:
        return TableCell(row.status)
    return TableCell(number(row.value, digits), row.value).marked(Mark.UNSTABLE, row.status == "unstable")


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
