"""The parts of errors, and of a gap between two systems' errors, as words, tables and a figure."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bench.core.energies import ARTEFACTS, BLEED, EDGES, LEVELS, LOST, Energies
from bench.core.names import slug
from bench.core.track import in_order
from bench.report import figures, gaps
from bench.report.document import Line, Table, TableCell, number
from bench.report.gaps import Causes, Shares
from bench.report.grid import Grid
from bench.report.tables import NOT_RUN, Tables

MEANINGS = {
    "lost": "The error that lies on the target: too little of it, or too much.",
    "bleed": "The error that lies on another stem.",
    "artefacts": "The error that lies on no stem. A leak of only some of a stem's instruments counts here in part.",
    "quiet, silent": "Moments in which the target is 15 dB, or 40 dB, below its typical level.",
}
_SPELT = {LOST: "lost target", gaps.ALL_BLEED: "bleed", f"other{BLEED}": "bleed of the stem 'other'"}
_MOST_BLEEDS = 4  # that have a column of their own
_MOST_GAIN = 30  # dB. Mending the only part of an error gains without limit.


def _hertz(edge: float) -> str:
    return f"{edge / 1000:g}k" if edge >= 1000 else f"{math.ceil(edge)}"


_EDGES = list(map(_hertz, EDGES))
OCTAVES = [f"below {_EDGES[0]}", *map("{}-{}".format, _EDGES, _EDGES[1:]), f"above {_EDGES[-1]}"]


def by_cause(shares: Shares) -> dict[str, float]:
    order = sorted(shares, key=lambda cause: (cause != LOST, cause == ARTEFACTS, in_order(cause.removesuffix(BLEED))))
    return {cause: float(shares[cause].sum()) for cause in order}


def by_octave(shares: Shares) -> dict[str, float]:
    return dict(zip(OCTAVES, np.sum([*shares.values()], axis=(0, 1)).tolist(), strict=True))


def by_level(shares: Shares) -> dict[str, float]:
    return dict(zip(LEVELS, np.sum([*shares.values()], axis=(0, 2)).tolist(), strict=True))


def sentence(causes: Causes, first: str, second: str, side: int) -> str:
    """Say which cause, octave and level of the target make up most of the gap, where the songs agree.

    `side` is 1 if the reader has been told that the first system is ahead, and -1 if the second.
    """
    if not round(gap := abs(causes.gap), 2):
        return "Their uSDRs are equal."
    cause, octave, level = map(causes.agreed, (by_cause, by_octave, by_level))
    leader, is_reversed = first if causes.gap > 0 else second, side * causes.gap <= 0
    opening = f"But in uSDR {leader} is {number(gap)} dB ahead. There" if is_reversed else "In uSDR"
    if cause is None:
        return f"{opening} the songs do not agree on a cause."
    name, size = _SPELT.get(cause.name, cause.name), abs(cause.share)
    said = f"{opening}, {number(size)} of the {number(gap)} dB is {name}"
    if round(size, 2) > round(gap, 2):
        said = f"{opening}, {leader} gains {number(size)} dB by less {name}, and loses {number(size - gap)} elsewhere"
    named = [(octave, f"{'at ' * ('-' in octave.name)}{octave.name} Hz")] if octave else []
    named += [(level, f"where the target is {level.name}")] if level and level.name != LEVELS[0] else []
    sizes = ((round(abs(part.share), 2), where) for part, where in named)
    places = [f"{number(size)} lies {where}" for size, where in sizes if size <= round(gap, 2)]
    return f"{said}. Of the gap, {', and '.join(places)}." if places else f"{said}."


def _few_causes(several: Sequence[Energies]) -> list[Energies]:
    """Return them with the smallest stems' bleeds added up, if there are too many stems for a table."""
    sizes: dict[str, float] = {}
    for cause, table in (item for parts in several for item in parts.items() if item[0].endswith(BLEED)):
        sizes[cause] = sizes.get(cause, 0) + abs(table.sum())
    small = sorted(sizes, key=lambda cause: -sizes[cause])[_MOST_BLEEDS - 1 :] if len(sizes) > _MOST_BLEEDS else []
    return [
        {cause: table for cause, table in parts.items() if cause not in small}
        | ({f"the rest's{BLEED}": np.sum(rest, axis=0)} if (rest := [parts[c] for c in small if c in parts]) else {})
        for parts in several
    ]


def _headings(causes: Sequence[str]) -> list[tuple[str, str]]:
    names = (cause.removesuffix(BLEED).removesuffix("'s").replace("accompaniment", "accomp.") for cause in causes)
    return [
        ("bleed of" if cause.endswith(BLEED) else "target" * (cause == LOST), name)
        for cause, name in zip(causes, names, strict=True)
    ]


def _table(name: str, caption: str, stub: str, rows: Mapping[str, Shares]) -> Table:
    """Return a table of shares, with a column for each cause."""
    sums = list(map(by_cause, _few_causes(list(rows.values()))))
    causes = list(by_cause({cause: np.zeros(0) for row in sums for cause in row}))
    lines = [
        Line((label,), [share(sum(row.values())), *(share(row[c]) if c in row else NOT_RUN for c in causes)])
        for label, row in zip(rows, sums, strict=True)
    ]
    return Table(name, caption, (stub,), ["gap", *causes], lines, spans=[("uSDR", "gap"), *_headings(causes)])


def share(value: float) -> TableCell:
    return TableCell(number(value, signed=True), value)


def by_target(causes: Mapping[str, Causes], first: str) -> Table:
    caption = f"Why: shares of the mean gap in uSDR, in dB. Positive ones favour {first}."
    table = _table("causes", caption, "Target", {target: each.shares for target, each in causes.items()})
    is_lumped = f"accompaniment{BLEED}" in table.columns
    return replace(table, said=["A leak of only some instruments counts partly as artefacts."] * is_lumped)


def in_detail(causes: Causes, name: str) -> Iterator[Table]:
    """Yield one target's shares by octave, and by the target's level. `name` is that of the target in file names."""
    shares, what = causes.shares, f"The gap in uSDR for {causes.target}, in dB"
    octaves = {octave: {cause: shares[cause][:, at] for cause in shares} for at, octave in enumerate(OCTAVES)}
    yield _table(f"octaves-{name}", f"{what}, by octave.", "Hz", octaves)
    levels = {level: {cause: shares[cause][at] for cause in shares} for at, level in enumerate(LEVELS)}
    yield _table(f"levels-{name}", f"{what}, by the target's level.", "Level", levels)


def draw(causes: Causes, axes: Any) -> None:
    """Draw the shares as a grid of octaves against causes, with each cause's total."""
    (shares,) = _few_causes([causes.shares])
    totals = by_cause(shares)
    values = np.array([shares[cause].sum(axis=0) for cause in totals]).T
    most = max(np.abs(values).max(), 0.05)
    axes.pcolormesh(values, cmap="RdBu", vmin=-1.25 * most, vmax=1.25 * most, edgecolors="white", linewidth=0.5)
    for (row, column), value in np.ndenumerate(values):
        text, colour = _typeset(value) if round(value, 2) else "", "white" if abs(value) > 0.7 * most else "black"
        axes.text(column + 0.5, row + 0.47, text, ha="center", va="center", color=colour)
    names = [f"{figures.label(lower, 9)}\n{upper.removesuffix(' of')}" for upper, lower in _headings(list(totals))]
    ticks = [f"{name}\n{_typeset(total)}" for name, total in zip(names, totals.values(), strict=True)]
    axes.set_xticks(np.arange(len(totals)) + 0.5, ticks)
    axes.set_yticks(range(1, len(OCTAVES)), _EDGES)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set(ylabel="frequency (Hz)", title=f"shares of the {_typeset(causes.gap)} dB in uSDR")


def _typeset(value: float) -> str:
    return number(value, signed=True).replace("-", "−")


def of_each_system(tables: Tables) -> Iterator[Table]:
    """Yield, for each target, a table of where each system's error lies, and of what mending each part would gain."""
    for grid in (grid for grid in tables.grids if (grid.suite, grid.metric) == (gaps.SUITE, "SDR")):
        if rows := {name: parts for name in grid.best_first() if (parts := _fractions(grid, name))}:
            yield _mending(tables, grid, rows)


def _fractions(grid: Grid, system: str) -> list[Energies]:
    """Return the parts of a system's error on each track, as fractions of it."""
    rows = () if grid.is_apart(system) else (grid.rows[system][track] for track in grid.scores[system])
    found = ((parts, np.sum([*parts.values()])) for parts in (gaps.energies(grid.run, row) for row in rows))
    return [{cause: table / total for cause, table in parts.items()} for parts, total in found if total]


def _mending(tables: Tables, grid: Grid, rows: Mapping[str, list[Energies]]) -> Table:
    def cell(fractions: Sequence[float], name: str = "") -> TableCell:
        gain = np.mean(-10 * np.log10(np.maximum(1 - np.array(fractions), 1e-12)))
        gained = f"{gain:+.1f} dB" if gain < _MOST_GAIN else f"over {_MOST_GAIN} dB"
        return TableCell(f"{name} {np.mean(fractions):.0%}".strip(), float(np.mean(fractions)), detail=gained)

    merged = iter(_few_causes([parts for tracks in rows.values() for parts in tracks]))
    sums = {system: [by_cause(next(merged)) for _ in tracks] for system, tracks in rows.items()}
    causes = list(by_cause({cause: np.zeros(0) for tracks in sums.values() for row in tracks for cause in row}))
    lines = []
    for system, tracks in rows.items():
        octaves, levels = list(map(by_octave, tracks)), list(map(by_level, tracks))
        worst = max(OCTAVES, key=lambda octave: sum(each[octave] for each in octaves))
        cells = [cell([row.get(cause, 0) for row in sums[system]]) for cause in causes]
        cells += [cell([each[level] for each in levels]) for level in LEVELS[1:]]
        lines.append(Line((tables.heading(system),), [*cells, cell([each[worst] for each in octaves], f"{worst}:")]))
    spans = [*_headings(causes), *(("where it is", level) for level in LEVELS[1:]), (" ", "worst octave (Hz)")]
    caption = (
        f"The error for {grid.target}: each part's share of its energy, and the gain in uSDR if that part alone were "
        "mended. Both are means over tracks."
    )
    columns = [*causes, *(f"where {level}" for level in LEVELS[1:]), "worst octave (Hz)"]
    return Table(f"mending-{slug(grid.target)}", caption, ("System",), columns, lines, spans=spans)
