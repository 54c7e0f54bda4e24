"""Figures: how they all look and are saved, and those of scores.

Scores are drawn by system, by track, along a sweep, and from run to run.
"""

import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.core import spec
from bench.core.arrays import Array
from bench.core.files import replacing
from bench.core.names import printable, slug
from bench.report import sentence, wording
from bench.report.document import Chart, Figure, Strip
from bench.report.grid import Grid
from bench.report.standings import Standings
from bench.report.tables import Tables, marked_cell
from bench.store.model import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

# Okabe and Ito's palette, safe for colour-blind readers. Markers repeat the distinction.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_MARKERS = "os^DvPX*<"
WIDTH = 7.0  # inches
_COLUMN_WIDTH = 82 / 25.4  # of a two-column paper
_COLUMN_POINTS = 8  # the size of all text in a figure of that width

# Both ship with Matplotlib. The first suits a paper and is quick to embed; the second has more glyphs.
_FONTS = ["STIXGeneral", "DejaVu Sans"]
_SETTINGS = {
    "font.family": _FONTS,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "legend.frameon": False,
    "text.parse_math": False,  # a name with dollar signs is still a name
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}
_PNG: dict[str, Any] = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
_PDF: dict[str, Any] = {"metadata": {"CreationDate": None}}

_PLOTTED_TRACKS = 24  # up to this many, and with few systems, each score is a marker and not a colour
_NAMED_TRACKS = 60  # as many as a figure can name
_CROWD = 12  # systems, from which rows are narrow and all targets stand side by side
_NARROW_NAME, _NARROW_TRACKS = 22, 14  # the characters of a name, and the tracks, that fit a figure of one column
_TICK_CHARACTERS = 28  # that fit side by side under a sweep
_PAGE_HEIGHT = 8.5  # inches
_FENCE = 3  # interquartile ranges beyond the quartiles, past which a score is off the scale
MIN_RUNS = 3  # of one system, for a trend
_NAMED_RUNS = 12  # on the axis of a trend

Histories = dict[str, dict[Run, str]]  # by system: the label that it has in each of its runs
Curves = dict[str, list[tuple[Any, str]]]  # a curve's name: its points, as a value and an algorithm


def styles() -> Iterator[dict[str, Any]]:
    for colour, marker in zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS)):
        yield {"color": colour, "marker": marker}


def label(text: str, limit: int = 36) -> str:
    """Prepare text for an axis or legend. Cut the middle out of long text, and write missing glyphs as `[U+…]`."""
    from matplotlib import font_manager

    def drawable(char: str) -> bool:
        return any(font_manager.get_font(font_manager.findfont(name)).get_char_index(ord(char)) for name in _FONTS)

    text = "".join(char if char.isascii() or drawable(char) else f"[U+{ord(char):04X}]" for char in printable(text))
    return cut_short(text, limit)


def cut_short(text: str, limit: int) -> str:
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[1 - limit // 2 :]}"


def is_narrow(canvas: "Canvas") -> bool:
    return canvas.get_figwidth() <= _COLUMN_WIDTH


def resize(canvas: "Canvas", height: float) -> None:
    canvas.set_size_inches(_COLUMN_WIDTH if is_narrow(canvas) else WIDTH, height)


def panel_grid(canvas: "Canvas", amount: int, columns: int) -> list[Any]:
    """Return so many axes, in rows of `columns`, that share their vertical scale."""
    every = list(canvas.subplots(-(-amount // columns), columns, sharey=True, squeeze=False).flat)
    for axes in every[amount:]:
        axes.remove()
    return every[:amount]


def add_legend(canvas: "Canvas", lines: Sequence[Any], names: Sequence[str]) -> None:
    """Put a legend to the right of the axes. In a narrow figure, put it above them and make the figure taller."""
    if not is_narrow(canvas):
        canvas.legend(lines, names, loc="outside right upper")
        return
    characters, for_marker, line_height = 56, 6, 0.165
    columns = max(min(characters // (max(map(len, names), default=0) + for_marker), len(names)), 1)
    resize(canvas, canvas.get_figheight() + line_height * -(-len(names) // columns))
    canvas.legend(lines, names, loc="outside upper center", ncols=columns, handletextpad=0.3, columnspacing=1)


def paths(figure: Figure, folder: Path) -> list[Path]:
    return [folder / f"{figure.name}.png", folder / f"{figure.name}.pdf"]


def save(figure: Figure, folder: Path, *, as_pdf: bool = True, column: bool = False) -> list[Path]:
    """Save a figure as PNG and, if `as_pdf`, as PDF. Return the paths. `column` sizes it for a two-column paper."""
    import matplotlib.style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure as Canvas
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    sizes = dict.fromkeys(("font.size", "axes.titlesize"), _COLUMN_POINTS) if column else {}
    with matplotlib.style.context(["default", _SETTINGS | sizes]), warnings.catch_warnings(action="ignore"):
        canvas = Canvas(figsize=(_COLUMN_WIDTH if column else WIDTH, 3), layout=(layout := ConstrainedLayoutEngine()))
        FigureCanvasAgg(canvas)
        figure.draw(canvas)
        layout.execute(canvas)
        canvas.set_layout_engine(None)  # lay it out once, not for each format
        written = paths(figure, folder)[: 2 if as_pdf else 1]
        for path, options in zip(written, (_PNG, _PDF), strict=False):
            with replacing(path) as partial:
                canvas.savefig(partial, format=path.suffix[1:], dpi=300 if column else 140, **options)
    return written


def for_suite(tables: Tables) -> Iterator[Figure]:
    grids, suite = tables.headlines, tables.suite
    if not grids:
        return
    first, name, method = grids[0], slug(suite), tables.method
    yield _spread_figure(tables, grids, first.best_first())
    total = len(first.tracks)
    some = f" The {_NAMED_TRACKS} hardest of {total} are shown." if total > _NAMED_TRACKS else ""
    apart = " Systems that are set apart are left out." if len(first.drawn) < len(first.rows) else ""
    caption = f"Each track's {first.metric} for {first.target}, hardest first.{some}{apart} {method}."
    yield Figure(f"{name}-tracks", caption, partial(_by_track, tables, first), suite, first.target)
    averaged = f"{tables.how.capitalize()} {first.metric}"
    fewer = "A hollow marker is an average over fewer tracks."
    for parameter, curves in _sweeps(first).items():
        intervals = "with 95% bootstrap intervals where there are enough tracks"
        caption = f"{averaged} against {parameter}, {intervals}. {fewer} {method}."
        draw = partial(_sweep, grids, parameter, curves)
        yield Figure(f"{name}-sweep-{slug(parameter)}", caption, draw, suite)


def _spread_figure(tables: Tables, grids: list[Grid], ranked: list[str]) -> Figure:
    drawn = {name for grid in grids for name in grid.rows}
    names = [name for name in dict.fromkeys([*ranked, *tables.algorithms]) if name in drawn]
    shaded = " A shaded row is set apart, and not ranked." if any(g.is_apart(n) for g in grids for n in names) else ""
    caption = (
        f"Each track's {grids[0].metric}, with the median and quartiles. A cross at the edge is off the scale, and "
        f"infinite scores are not drawn.{shaded} {tables.method}."
    )
    return Figure(f"{slug(tables.suite)}-spread", caption, partial(_spread, tables, grids, names), tables.suite)


def leading_chart(tables: Tables, board: Standings) -> list[Chart]:
    """Return, in a list, the report's opening chart of each system's score on each track. With no scores, return []."""
    column, grid, style_of = board.column, board.column.grid, _styles(tables)
    entries = [entry for entry in board.entries if entry.results[board.by].by_track]
    if not entries:
        return []
    if board.is_by_name:
        entries.sort(key=lambda entry: -grid.sign * entry.results[board.by].value)
    strips = []
    for entry in entries:
        result, colour = entry.results[board.by], style_of[entry.members[0]]["color"]
        strips.append(
            Strip(entry.heading, colour, result.value, marked_cell(result, grid.digits).text, result.by_track)
        )
    grids = [each for each in tables.grids if each.metric == grid.metric and any(each.scores.values())]
    figure = _spread_figure(tables, grids, [member for entry in entries for member in entry.members])
    title = ", in ".join([sentence.subject(column), *wording.printable_units([grid])])
    is_of_several = len(column.grids) > 1 or grid.is_weighted or any(len(entry.members) > 1 for entry in entries)
    how = "table's value" if is_of_several else grid.how
    return [Chart(**vars(figure), title=title, how=how, digits=grid.digits, strips=strips)]


def _sweeps(grid: Grid) -> dict[str, Curves]:
    """Return the curves for each swept parameter. A curve joins the systems that differ in that parameter alone."""
    names = (name for name in grid.rows if grid.scores[name] and not grid.is_apart(name))
    about = {name: grid.run.system(name) for name in names}
    sweeps = {}
    for parameter in dict.fromkeys(given for system in about.values() for given in system.given):
        groups: dict[str, list[tuple[Any, str]]] = defaultdict(list)
        for name, system in about.items():
            if parameter in system.parameters:
                rest = {key: value for key, value in system.parameters.items() if key != parameter}
                groups[repr((system.name, rest))].append((system.parameters[parameter], name))
        curves = {}
        for points in groups.values():
            if len({repr(value) for value, _ in points}) > 1:
                system = about[points[-1][1]]
                fixed = {key: system.parameters[key] for key in system.given if key != parameter}
                curves[spec.label(system.name, fixed)] = points
        if curves:
            sweeps[parameter] = curves
    return sweeps


def _finite(grid: Grid, algorithm: str) -> Any:
    values = np.array(list(grid.scores.get(algorithm, {}).values()))
    return values[np.isfinite(values)]


def scale(values: Array) -> tuple[float, float]:
    """Return the limits for an axis: the lowest and highest of the finite values, ignoring extreme outliers."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0, 1
    low, high = np.percentile(values, [25, 75])
    reach = _FENCE * (high - low) or np.inf
    kept = values[(values >= low - reach) & (values <= high + reach)]
    return float(kept.min()), float(kept.max())


def _room(canvas: "Canvas", wide: int = 36) -> int:
    return _NARROW_NAME if is_narrow(canvas) else wide


def _styles(tables: Tables) -> dict[str, dict[str, Any]]:
    return dict(zip(tables.algorithms, styles(), strict=False))


def _spread(tables: Tables, grids: list[Grid], names: list[str], canvas: "Canvas") -> None:
    columns = min(len(grids), 5) if len(names) >= _CROWD else min(len(grids), 2 if len(grids) == 4 else 3)
    row_height = 0.32 if len(names) < _CROWD else 0.2
    if is_narrow(canvas):  # one panel above another, and only as many as a page can hold
        columns, row_height = 1, 0.2 if len(names) < _CROWD else 0.135
        grids = grids[: max(int(_PAGE_HEIGHT / (0.7 + len(names) * row_height)), 1)]
    rows, style_of = -(-len(grids) // columns), _styles(tables)
    resize(canvas, rows * ((0.7 if is_narrow(canvas) else 0.9) + len(names) * row_height))
    for axes, grid in zip(panel_grid(canvas, len(grids), columns), grids, strict=True):
        drawn = [finite for name in names if len(finite := _finite(grid, name))]
        limits = np.array([*scale(np.concatenate([[], *drawn])), *map(np.median, drawn)])  # every median is in range
        for index, name in enumerate(names):
            if len(values := _finite(grid, name)):
                style, shown = style_of[name], values.clip(limits.min(), limits.max())
                jitter = np.linspace(-0.22, 0.22, len(values) + 2)[1:-1]
                size, alpha = (4.5, 0.9) if len(values) < 30 else (2, 0.4)
                inside, places = shown == values, index + jitter
                marks = {"markersize": size, "alpha": alpha, "markeredgewidth": 0}
                axes.plot(values[inside], places[inside], linestyle="", **marks, **style)
                axes.plot(shown[~inside], places[~inside], "x", markersize=4, color=style["color"])
                low, median, high = np.percentile(values, [25, 50, 75]).clip(limits.min(), limits.max())
                box = (
                    [low, high, high, low, low, np.nan, median, median],
                    index + 0.33 * np.array([-1, -1, 1, 1, -1, 0, -1, 1]),
                )
                axes.plot(*box, color="0.25", linewidth=0.8)
                if grid.is_apart(name):
                    axes.axhspan(index - 0.5, index + 0.5, color="0.92", zorder=0)
        axes.set_yticks(range(len(names)), [label(tables.heading(name), _room(canvas)) for name in names])
        axes.set(xlabel=label(grid.label), title=label(grid.target), ylim=(len(names) - 0.5, -0.5))
        axes.grid(axis="x")


def _by_track(tables: Tables, grid: Grid, canvas: "Canvas") -> None:
    names = [name for name in grid.best_first() if name in grid.drawn]
    values = np.array([[grid.scores[name].get(track, np.nan) for track in grid.tracks] for name in names])
    values[~np.isfinite(values)] = np.nan
    order = np.argsort(grid.sign * np.ma.median(np.ma.masked_invalid(values), axis=0).filled(np.nan))[:_NAMED_TRACKS]
    tracks, values, axes = [grid.tracks[index] for index in order], values[:, order], canvas.subplots()
    if len(tracks) <= _PLOTTED_TRACKS and len(names) <= len(COLOURS):
        resize(canvas, max(1.6, 0.8 + 0.24 * max(len(tracks), len(names))))
        lines = [
            axes.plot(scores, range(len(tracks)), linestyle="", **_styles(tables)[name])[0]
            for scores, name in zip(values, names, strict=True)
        ]
        titles = [title if len(title := tables.run.title(track)) <= _room(canvas) else track for track in tracks]
        axes.set_yticks(range(len(tracks)), [label(title, _room(canvas)) for title in titles])
        axes.set(xlabel=label(f"{grid.target} {grid.label}"), ylim=(len(tracks) - 0.5, -0.5))
        axes.grid()
        add_legend(canvas, lines, [label(tables.heading(name), 28) for name in names])
        return
    is_named = len(tracks) <= _NARROW_TRACKS or not is_narrow(canvas)
    resize(canvas, (2.4 if is_named else 1.2) + (0.135 if is_narrow(canvas) else 0.17) * len(names))
    low, high = scale(values)
    image = axes.imshow(values, aspect="auto", cmap="viridis", interpolation="none", vmin=low, vmax=high)
    size = "medium" if is_narrow(canvas) else "small"
    headings = [label(tables.heading(name), _room(canvas, 28)) for name in names]
    axes.set_yticks(range(len(names)), headings, fontsize=size)
    if is_named:
        titles = [label(track, _room(canvas, 30)) for track in tracks]
        title_size = size if len(tracks) <= _PLOTTED_TRACKS else 6.5
        axes.set_xticks(range(len(tracks)), titles, rotation=90, fontsize=title_size)
    else:
        axes.set_xticks([])
    axes.set_xlabel("track (white: no finite score)")
    beyond = ("neither", "min", "max", "both")[int((values < low).any()) + 2 * int((values > high).any())]
    canvas.colorbar(image, label=label(f"{grid.target} {grid.label}"), extend=beyond, aspect=30, pad=0.01)


def _sweep(grids: list[Grid], parameter: str, curves: Curves, canvas: "Canvas") -> None:
    settings = list(dict.fromkeys(value for points in curves.values() for value, _ in points))
    numeric = all(type(value) in (int, float) for value in settings)
    place = {value: value if numeric else index for index, value in enumerate(settings)}
    shown = min(len(grids), 2)
    resize(canvas, 1.7 * shown if is_narrow(canvas) else max(2.8, 0.4 + 0.22 * len(curves)))
    panels = canvas.subplots(*((shown, 1) if is_narrow(canvas) else (1, shown)), squeeze=False)
    for axes, grid in zip(panels.flat, grids, strict=False):
        lines = []
        for points, style in zip(curves.values(), styles(), strict=False):
            drawn = sorted((place[value], name) for value, name in points if grid.scores.get(name))
            lines += axes.plot([x for x, _ in drawn], [grid.averages[name].value for _, name in drawn], **style)
            for x, name in drawn:
                if bounds := grid.interval(name):
                    axes.plot([x, x], bounds, color=style["color"], alpha=0.4)
                if len(grid.scores[name]) < len(grid.tracks):
                    axes.plot(x, grid.averages[name].value, markerfacecolor="white", **style)
        if numeric and 0 < 10 * min(settings) <= max(settings) > 3 * np.median(settings):  # spaced by ratios
            axes.set_xscale("log")
            axes.minorticks_off()
        ticks = sorted(settings, key=place.__getitem__)[:: -(-len(settings) // 6)]
        before, after = wording.common_ends([spec.show(value) for value in settings])
        texts = [label(spec.show(value).removeprefix(before).removesuffix(after), 12) for value in ticks]
        slanted = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > _TICK_CHARACTERS else {}
        axes.set_xticks([place[value] for value in ticks], texts, **slanted)
        axes.set(xlabel=label(parameter), ylabel=label(grid.label), title=label(grid.target))
        axes.grid()
    add_legend(canvas, lines, [label(name, 28) for name in curves])


def trend_figures(tables: Tables) -> Iterator[Figure]:
    """Yield a figure of the score from run to run, if some system is in three or more of the reported runs."""
    grids = tables.headlines
    histories: Histories = defaultdict(dict)
    for name in tables.algorithms:
        if rows := [row for grid in grids for row in grid.rows.get(name, {}).values()]:
            system = (tables.run.system(name).also or [name])[0]
            histories[system][tables.run.origin(rows[0].key)[0]] = name
    histories = {system: labels for system, labels in histories.items() if len(labels) >= MIN_RUNS}
    if histories:
        caption = (
            f"{tables.how.capitalize()} {grids[0].metric} from run to run, oldest first, on the tracks in common. Each "
            "run has its git commit, with + if files had changed since. A run that is not comparable, or lacks some "
            f"tracks, is a hollow marker off the line. {tables.method}."
        )
        yield Figure(f"{slug(tables.suite)}-trend", caption, partial(_trend, grids, histories), tables.suite)


def in_time(histories: Histories) -> list[Run]:
    """Return the runs, oldest first. Runs made at the same time stay in the order in which they were named."""
    runs = dict.fromkeys(run for labels in histories.values() for run in labels)
    return sorted(runs, key=lambda run: run.created)


def tick(run: Run) -> str:
    name = label(run.folder_name, 18)
    return "\n".join(filter(None, [name, run.commit]))


def _trend(grids: Sequence[Grid], histories: Histories, canvas: "Canvas") -> None:
    runs = in_time(histories)
    resize(canvas, 0.9 + 1.3 * len(grids))
    panels = canvas.subplots(len(grids), 1, sharex=True, squeeze=False)[:, 0]
    for axes, grid in zip(panels, grids, strict=True):
        lines = []
        for in_runs, style in zip(histories.values(), styles(), strict=False):
            names = {place: in_runs[run] for place, run in enumerate(runs) if grid.scores.get(in_runs.get(run, ""))}
            values = {place: grid.averages[name].value for place, name in names.items()}
            alike = [place for place, name in names.items() if grid.compares(name)]
            others = [place for place in names if place not in alike]
            lines += axes.plot(alike, [values[place] for place in alike], **style)
            axes.plot(others, [values[place] for place in others], linestyle="", fillstyle="none", **style)
        axes.set(ylabel=f"{label(grid.target, 16)}\n{label(grid.label, 16)}")
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid()
    named = range(len(runs))[:: -(-len(runs) // _NAMED_RUNS)]
    slanted = {"rotation": 45, "ha": "right"} if len(named) > (3 if is_narrow(canvas) else 5) else {}
    panels[-1].set_xticks(named, [tick(runs[place]) for place in named], **slanted)
    add_legend(canvas, lines, [label(system, 28) for system in histories])
