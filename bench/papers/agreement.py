"""This module reports how close a reproduction is to its paper, over all the table cells that can be compared."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from bench.report.document import Block, Line, Paragraph, Table, TableCell
from bench.report.style import _is_narrow, _resize, styles

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas


@dataclass(frozen=True)
class Point:
    """A Point is one of our scores beside the value that the paper publishes for it."""

    algorithm: str
    metric: str
    unit: str
    table: str
    ours: float
    published: float
    column: str = ""  # the paper's name for the algorithm
    _suffix: str = field(default="", compare=False)  # follows the number of our table, as the i of Table 3i

    @property
    def gap(self) -> float:
        return abs(self.ours - self.published)


def mean(points: list[Point]) -> float:
    return sum(point.gap for point in points) / len(points)


def _number_or_dash(value: float | None, format_spec: str) -> TableCell:
    return TableCell("–" if value is None else format(value, format_spec), value)


def blocks(sets: Mapping[str, list[Point]]) -> Iterator[Block]:
    for name, points in sets.items():
        sentences = []
        for unit, cells in by_unit(points).items():
            worst = max(cells, key=lambda point: point.gap)
            sentences.append(
                f"The {len(cells)} cells in {unit} differ from the paper by {mean(cells):.2f} on average, and by "
                f"{worst.gap:.1f} at worst ({worst.algorithm}, {worst.metric}, Table {worst.table}{worst._suffix})."
            )
        yield Paragraph(f"With the {name}: {' '.join(sentences)}")
    every = list(dict.fromkeys(point for points in sets.values() for point in points))
    units, lines = list(by_unit(every)), []
    for algorithm in dict.fromkeys(point.algorithm for point in every):
        in_unit = by_unit([point for point in every if point.algorithm == algorithm])
        gaps = [(mean(in_unit[u]), max(p.gap for p in in_unit[u])) if u in in_unit else (None, None) for u in units]
        lines.append(Line((algorithm,), [_number_or_dash(gap, ".2f") for pair in gaps for gap in pair]))
    columns = [f"{kind} ({unit})" for unit in units for kind in ("Mean", "Worst")]
    caption = "Absolute difference from the published per-song values."
    yield Table("agreement", caption, ("Algorithm",), columns, lines, number="B")


def draw(sets: Mapping[str, list[Point]], canvas: "Canvas") -> None:
    units = by_unit([point for points in sets.values() for point in points])
    if _is_narrow(canvas):  # one panel above another
        _resize(canvas, 2.1 * len(units) * len(sets))
        panels = canvas.subplots(len(units) * len(sets), squeeze=False).reshape(len(sets), len(units)).T
    else:
        _resize(canvas, 0.8 + 2.9 * len(units))
        panels = canvas.subplots(len(units), len(sets), squeeze=False)
    for row, (unit, every) in zip(panels, units.items(), strict=True):
        values = [value for point in every for value in (point.ours, point.published) if abs(value) < 1e3]
        limits = (min(values) - 2, max(values) + 2)
        for axes, (name, points) in zip(row, sets.items(), strict=True):
            axes.plot(limits, limits, color="0.6", linewidth=0.8)
            for algorithm, style in zip(dict.fromkeys(point.algorithm for point in points), styles(), strict=False):
                shown = [point for point in points if (point.algorithm, point.unit) == (algorithm, unit)]
                x, y = [point.published for point in shown], [point.ours for point in shown]
                axes.plot(x, y, linestyle="", markersize=4.5, label=algorithm.partition("[")[0], **style)
            axes.set(xlim=limits, ylim=limits, xlabel=f"published ({unit})", ylabel=f"ours ({unit})", title=name)
            if unit == list(units)[-1]:
                below, size = (-0.3, "medium") if _is_narrow(canvas) else (-0.2, "small")
                axes.legend(
                    loc="upper center",
                    bbox_to_anchor=(0.5, below),
                    ncols=4,
                    fontsize=size,
                    columnspacing=0.8,
                    handletextpad=0.1,
                )
            axes.grid()


def by_unit(points: list[Point]) -> dict[str, list[Point]]:
    return {unit: cells for unit in ("dB", "points") if (cells := [point for point in points if point.unit == unit])}
