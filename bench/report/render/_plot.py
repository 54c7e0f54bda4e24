"""Where the marks of the page's chart lie, in percent of its width."""

import math
from typing import NamedTuple

import numpy as np

from bench.report.document import Chart, Strip
from bench.report.figures import scale

LONG, _FIRST_ROWS = 10, 8  # a table of more systems than the first starts with so many, as in report.css
_MOST_STRIPS = 40
_MARGIN = 0.04  # of the range, at each end
_TICKS = 5  # about


class Dot(NamedTuple):
    track: str
    value: float
    x: float
    y: float  # spread within the row, so that equal scores do not hide each other
    is_off_scale: bool


class Row(NamedTuple):
    strip: Strip
    average: float | None
    dots: list[Dot]


class Plot(NamedTuple):
    rows: list[Row]
    ticks: dict[str, float]


def plots(chart: Chart) -> list[Plot]:
    """Lay out the chart. One of many systems comes twice: its first rows on their own scale, and then up to forty."""
    is_long = len(chart.strips) > LONG
    return [_plot(chart.strips[:rows]) for rows in ((_FIRST_ROWS, _MOST_STRIPS) if is_long else (LONG,))]


def _plot(strips: list[Strip]) -> Plot:
    """A score that is infinite or far from the rest is put at the edge."""
    ends = [*scale(np.array([value for strip in strips for value in strip.by_track.values()]))]
    ends += [strip.average for strip in strips if math.isfinite(strip.average)]
    margin = _MARGIN * (max(ends) - min(ends)) or 0.5
    low, high = min(ends) - margin, max(ends) + margin

    def place(value: float) -> float:
        return round(100 * (min(max(value, low), high) - low) / (high - low), 1)

    rows = []
    for strip in strips:
        heights = np.linspace(20, 80, len(strip.by_track) + 2)[1:-1].round()
        dots = [
            Dot(track, value, place(value), height, not low <= value <= high)
            for (track, value), height in zip(strip.by_track.items(), heights.tolist(), strict=True)
        ]
        rows.append(Row(strip, None if math.isnan(strip.average) else place(strip.average), dots))
    return Plot(rows, {f"{tick + 0.0:g}".replace("-", "−"): place(tick) for tick in _ticks(low, high)})


def _ticks(low: float, high: float) -> list[float]:
    least = (high - low) / (_TICKS + 1)
    power = 10 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
