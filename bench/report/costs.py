"""What a report says of quality against cost: which systems nothing beats on both, in a sentence and a figure."""

import math
import operator
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from bench.report import figures, sentence, wording
from bench.report.document import Figure, Paragraph, listed
from bench.report.standings import Column, Standings, SystemRow
from bench.store.model import COST

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_PLOTTED = ("RTF", "memory")


class Point(NamedTuple):
    row: SystemRow
    cost: float
    quality: float
    is_unbeaten: bool


def unbeaten(board: Standings) -> list[Paragraph]:
    """Return, in a list, the sentence on which systems are worth their time. It is empty with no such choice."""
    quality, by_cost = _points(board)
    if not by_cost:
        return []
    column, points = by_cost[0]
    names = listed([point.row.name for point in points if point.is_unbeaten], "or")
    return [Paragraph(f"Nothing beats {names} on both {sentence.subject(quality)} and {column.metric}.")]


def figure(board: Standings) -> Iterator[Figure]:
    quality, by_cost = _points(board)
    if by_cost:
        caption = (
            f"{sentence.subject(quality)} against cost. A line joins the systems that nothing beats on both, and the "
            "others are hollow. Costs were measured with each system running alone."
        )
        yield Figure("cost", wording.capitalised(caption), partial(_draw, quality, by_cost), COST)


def _points(board: Standings) -> tuple[Column, list[tuple[Column, list[Point]]]]:
    """Return the leading column of quality, and each plotted cost with the systems that can be ranked on both."""
    columns = board.columns
    by = next((at for at in (board.by, *range(len(columns))) if columns[at].grid.suite != COST), board.by)
    plotted = [at for at, x in enumerate(columns) if x.grid.suite == COST and x.grid.metric in _PLOTTED]
    by_cost = [(columns[at], _against(board, at, by)) for at in plotted if columns[by].grid.suite != COST]
    return columns[by], [(column, points) for column, points in by_cost if len(points) > 1]


def _against(board: Standings, cost: int, quality: int) -> list[Point]:
    """Set two columns against each other. Values count as the table prints them, so that a reader can check."""
    grids = {at: board.columns[at].grid for at in (cost, quality)}
    rows = [x for x in board.entries if all(x.competes(at) and math.isfinite(x.results[at].value) for at in grids)]
    merits = [tuple(grid.sign * round(x.results[at].value, grid.digits) for at, grid in grids.items()) for x in rows]
    are_beaten = [any(other != ours and all(map(operator.ge, other, ours)) for other in merits) for ours in merits]
    return [
        Point(row, row.results[cost].value, row.results[quality].value, not is_beaten)
        for row, is_beaten in zip(rows, are_beaten, strict=True)
    ]


def _draw(quality: Column, by_cost: Sequence[tuple[Column, list[Point]]], canvas: "Canvas") -> None:
    names = {point.row.name for _, points in by_cost for point in points}
    styles, is_narrow = dict(zip(quality.grid.rows, figures.styles(), strict=False)), figures.is_narrow(canvas)
    lines: dict[str, object] = {}
    figures.resize(canvas, 1.8 * len(by_cost) if is_narrow else max(2.6, 0.4 + 0.22 * len(names)))
    panels = figures.panel_grid(canvas, len(by_cost), 1 if is_narrow else len(by_cost))
    for axes, (column, points) in zip(panels, by_cost, strict=True):
        front = sorted((point.cost, point.quality) for point in points if point.is_unbeaten)
        axes.step(*zip(*front, strict=True), where="post", color="0.6", linewidth=1)
        for row, cost, value, is_unbeaten in points:
            style = styles[row.members[0]] | {"linestyle": "", "fillstyle": "full" if is_unbeaten else "none"}
            lines.setdefault(row.name, *axes.plot(cost, value, **style))
        if 0 < 30 * min(costs := [point.cost for point in points]) < max(costs):
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
        else:
            axes.set_xlim(0, 1.1 * max(costs) or 1)
            axes.locator_params(axis="x", nbins=4)
        axes.set_xlabel(figures.label(column.grid.label))
        if is_narrow or axes is panels[0]:
            axes.set_ylabel(figures.label(f"{quality.target} {quality.grid.label}"))
        axes.grid()
    figures.add_legend(canvas, list(lines.values()), [figures.label(name, 28) for name in lines])
