"""Many systems at a glance: a row for each, a column for each target, and one metric."""

import math
from dataclasses import replace

from bench.errors import unknown
from bench.report import likeness
from bench.report.captions import track_count
from bench.report.cells import NOT_RUN, UNSTABLE, bold_best, unstable_notes, value_cell
from bench.report.document import Cell, Line, Table
from bench.report.grid import Grid
from bench.report.tables import Tables
from bench.store.model import Run
from bench.system.names import slug
from bench.track import FOUR_STEMS

MANY_SYSTEMS = 8  # from this many, a report opens with leaderboards

_PARTIAL = "‡"


def choice(run: Run, sort: str | None) -> tuple[str, str]:
    """The column and the metric of `TARGET[:METRIC]`, in either order. Each may be left out."""
    columns = {name.lower(): name for name in ("mean", "name", *(row.target for row in run.rows))}
    metrics = {row.metric.lower(): row.metric for row in run.rows}
    said = [part.strip().lower() for part in (sort or "").split(":") if part.strip()]
    for part in said:
        if part not in columns | metrics:
            error = unknown("target or metric to sort by", part, [*columns.values(), *metrics.values()])
            raise type(error)(f"{error} The scores are stored: use 'bench report' with another --sort.")
    column, metric = (next((known[part] for part in said if part in known), "") for known in (columns, metrics))
    return column, metric


def table(tables: Tables, column: str = "", metric: str = "") -> Table:
    metrics = [grid.metric for grid in tables.grids]
    metric = metric if metric in metrics else metrics[0]
    own = {grid.target: grid for grid in tables.grids if grid.metric == metric}
    first, names = next(iter(own.values())), tables.algorithms
    columns = {target: [_cell(grid, name, tables.how) for name in names] for target, grid in own.items()}
    if set(FOUR_STEMS) <= set(own):
        columns["mean"] = [
            _mean(cells, first.digits) for cells in zip(*map(columns.__getitem__, FOUR_STEMS), strict=True)
        ]
    asked, column = column, column if column in (*columns, "name") else next(iter(columns))
    oracles = list(map(tables.is_oracle, names))
    for key, cells in columns.items():
        fair = [not oracle and _PARTIAL not in cell.text for oracle, cell in zip(oracles, cells, strict=True)]
        columns[key] = bold_best(cells, fair, first.digits, first.sign)

    key_cells = columns.get(column, [Cell("", 0)] * len(names))
    places = [math.inf if cell.value is None else -first.sign * cell.value for cell in key_cells]
    ranked = [i for i, cell in enumerate(key_cells) if cell.text and cell.value is not None and not oracles[i]]
    ranked, lines = [index for index in ranked if _PARTIAL not in key_cells[index].text], []
    for index in sorted(range(len(names)), key=lambda at: (oracles[at], places[at], names[at].lower())):
        shown = str(1 + sum(places[other] < places[index] for other in ranked)) if index in ranked else ""
        name = names[index] + " (oracle)" * oracles[index]
        lines.append(Line((shown, name), [cells[index] for cells in columns.values()], "oracle" * oracles[index]))
    tracks = list(dict.fromkeys(track for grid in own.values() for track in grid.tracks))
    how = "length-weighted" if first.weights else tables.how
    about = f"{how} {metric} over {track_count(tables.run, tracks)}, by {column}"
    caption = f"Leaderboard: {about}. {replace(tables, grids=list(own.values())).method}. Best in bold."
    notes = [*_notes(tables, lines, "mean" in columns), *likeness.notes(tables.run, list(own.values()), tracks)]
    notes += [f"This table has no {asked} to sort by."] * (asked not in ("", column))
    counts = {target: len({track for each in grid.scores.values() for track in each}) for target, grid in own.items()}
    if fewer := [f"{target} {count}" for target, count in counts.items() if count < len(tracks)]:
        notes.append(f"Tracks that have a value, of the {len(tracks)}: {', '.join(fewer)}.")
    headings = ["accomp." if name == "accompaniment" and len(columns) > 3 else name for name in columns]
    return Table(f"{slug(tables.suite)}-leaderboard", caption, ("#", "System"), headings, lines, notes, tables.suite)


def _cell(grid: Grid, name: str, how: str) -> Cell:
    rows, values = grid.rows.get(name, {}).values(), grid.values(name)
    if not len(values) or math.isnan(value := grid.average(name, how)):
        return Cell("failed") if any(row.status == "failed" for row in rows) else NOT_RUN
    cell = value_cell(value, grid.digits, any(row.status == "unstable" for row in rows))
    scored = {track for own in grid.scores.values() for track in own}
    partial = len(values) < len(scored) or any(row.status == "failed" for row in rows)
    return replace(cell, text=cell.text + _PARTIAL * partial)


def _mean(cells: tuple[Cell, ...], digits: int) -> Cell:
    values = [cell.value for cell in cells if cell.value is not None]
    if len(values) < len(cells) or math.isnan(sum(values)):
        return NOT_RUN
    mean = value_cell(sum(values) / len(values), digits, any(UNSTABLE in cell.text for cell in cells))
    return replace(mean, text=mean.text + _PARTIAL * any(_PARTIAL in cell.text for cell in cells))


def _notes(tables: Tables, lines: list[Line], with_mean: bool) -> list[str]:
    notes = ["mean: of vocals, drums, bass and other."] * with_mean + unstable_notes(lines)
    if any(_PARTIAL in cell.text for line in lines for cell in line.cells):
        notes.append(f"{_PARTIAL} Lacks some tracks, so it is not comparable and not ranked.")
    if imported := sum(bool(tables.run.about("algorithms", name).get("imported")) for name in tables.algorithms):
        ours = [name for name in tables.algorithms if not tables.run.about("algorithms", name).get("imported")]
        notes.append(f"{imported} were imported. Measured here: {', '.join(ours) or 'none'}.")
    return notes
