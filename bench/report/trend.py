"""This module draws a system's score from run to run, when three or more of its runs are reported together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from bench.report.document import Figure
from bench.report.grid import Grid, headlines
from bench.report.style import _is_narrow, _legend, _resize, label, styles
from bench.report.tables import Tables
from bench.store.model import Run
from bench.system.names import slug

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

MIN_RUNS = 3
_NAMED_RUNS = 12  # on the axis

Histories = dict[str, dict[Run, str]]  # by system: the label that it has in each of its runs


def figures(tables: Tables) -> Iterator[Figure]:
    grids = headlines(tables.compared)
    histories: Histories = defaultdict(dict)
    for name in tables.algorithms:
        if rows := [row for grid in grids for row in grid.rows.get(name, {}).values()]:
            stored, key = tables.run.origin(rows[0].key)
            histories[key.algorithm][stored] = name
    histories = {system: labels for system, labels in histories.items() if len(labels) >= MIN_RUNS}
    if histories:
        caption = (
            f"{tables.how.capitalize()} {grids[0].metric} from run to run, oldest first, on the tracks in common. Each "
            "run has its git commit, with + if files had changed since. A run that is not comparable, or lacks some "
            f"tracks, is a hollow marker off the line. {tables.method}."
        )
        yield Figure(f"{slug(tables.suite)}-trend", caption, partial(_draw, tables, grids, histories), tables.suite)


def in_time(histories: Histories) -> list[Run]:
    """Return the runs, oldest first. Runs made at the same time stay in the order in which they were named."""
    runs = dict.fromkeys(run for labels in histories.values() for run in labels)
    return sorted(runs, key=lambda run: run.record.get("created", ""))


def tick(run: Run) -> str:
    git = run.record.get("git")
    commit = git["commit"][:7] + ("+" if git["changed"] else "") if git else ""
    return "\n".join(filter(None, [label(run.folder.resolve().name if run.folder else run.record["name"], 18), commit]))


def _draw(tables: Tables, grids: Sequence[Grid], histories: Histories, canvas: "Canvas") -> None:
    runs = in_time(histories)
    _resize(canvas, 0.9 + 1.3 * len(grids))
    panels = canvas.subplots(len(grids), 1, sharex=True, squeeze=False)[:, 0]
    for axes, grid in zip(panels, grids, strict=True):
        lines = []
        for labels, style in zip(histories.values(), styles(), strict=False):
            names = {place: labels[run] for place, run in enumerate(runs) if grid.scores.get(labels.get(run, ""))}
            values = {place: grid.average(name, tables.how) for place, name in names.items()}
            alike = [place for place, name in names.items() if grid.compares(name)]
            others = [place for place in names if place not in alike]
            lines += axes.plot(alike, [values[place] for place in alike], **style)
            axes.plot(others, [values[place] for place in others], linestyle="", fillstyle="none", **style)
        axes.set(ylabel=f"{label(grid.target, 16)}\n{label(grid.label, 16)}")
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid()
    named = range(len(runs))[:: -(-len(runs) // _NAMED_RUNS)]
    slanted = {"rotation": 45, "ha": "right"} if len(named) > (3 if _is_narrow(canvas) else 5) else {}
    panels[-1].set_xticks(named, [tick(runs[place]) for place in named], **slanted)
    _legend(canvas, lines, [label(system, 28) for system in histories])
