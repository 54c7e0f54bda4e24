"""How close a reproduction is to its paper, and which of FitzGerald 2013's claims hold."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bench.report.document import Answer, Block, Bullets, Heading, Line, Paragraph, Table, TableCell, listed
from bench.report.figures import is_narrow, resize, styles

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

STATED, INFERRED = "stated settings", "inferred settings"
PUBLISHED = "paper's scores of these songs"
_CLOSE = {"dB": 0.5, "points": 5.0}  # the mean difference up to which an algorithm counts as reproduced
_NEAR_THE_LIMIT = 0.9  # the share of that limit above which a difference is called near it
_FORMATS = {"dB": ".2f", "points": ".1f"}
_PROPOSED, _PARTS = ("NNAd", "dNNAd"), ("NNM", "Ad")
_HARDEST_TABLE = "6"

Scores = Mapping[str, Mapping[str, float]]  # one metric's, by the paper's name for the algorithm, then by table
_Gaps = dict[str, dict[str, float]]  # the mean difference from the paper, by the algorithm's name there, then by unit


@dataclass(frozen=True)
class Point:
    """One of our scores beside the value that the paper publishes for it."""

    algorithm: str
    metric: str
    unit: str
    table: str
    ours: float
    published: float
    column: str = ""  # the paper's name for the algorithm
    suffix: str = field(default="", compare=False)  # follows the number of our table, as the i of Table 3i

    @property
    def gap(self) -> float:
        return abs(self.ours - self.published)


def mean(points: list[Point]) -> float:
    return sum(point.gap for point in points) / len(points)


def _number_or_dash(value: float | None, format_spec: str) -> TableCell:
    return TableCell("–" if value is None else format(value, format_spec), value)


def differences(sets: Mapping[str, list[Point]]) -> Iterator[Block]:
    for name, points in sets.items():
        sentences = []
        for unit, cells in by_unit(points).items():
            worst = max(cells, key=lambda point: point.gap)
            sentences.append(
                f"The {len(cells)} cells in {unit} differ from the paper by {mean(cells):.2f} on average, and by "
                f"{worst.gap:.1f} at worst ({worst.algorithm}, {worst.metric}, Table {worst.table}{worst.suffix})."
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
    if is_narrow(canvas):  # one panel above another
        resize(canvas, 2.1 * len(units) * len(sets))
        panels = canvas.subplots(len(units) * len(sets), squeeze=False).reshape(len(sets), len(units)).T
    else:
        resize(canvas, 0.8 + 2.9 * len(units))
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
                below, size = (-0.3, "medium") if is_narrow(canvas) else (-0.2, "small")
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


@dataclass(frozen=True)
class Claim:
    """A finding of the paper. It holds for a set of scores if `margin(scores)` is above 0."""

    text: str
    metric: str
    margin: Callable[[Scores], float]


def _lead(ahead: Sequence[str], behind: Sequence[str]) -> Callable[[Scores], float]:
    def margin(scores: Scores) -> float:
        tables = [table for table in scores[ahead[0]] if all(table in scores[name] for name in (*ahead, *behind))]
        if not tables:
            raise ValueError("no song has all four scores")
        means = {name: float(np.mean([scores[name][table] for table in tables])) for name in (*ahead, *behind)}
        return min(means[name] for name in ahead) - max(means[name] for name in behind)

    return margin


def _below_the_rest(scores: Scores) -> float:
    return min(
        min(value for table, value in scores[name].items() if table != _HARDEST_TABLE) - scores[name][_HARDEST_TABLE]
        for name in _PROPOSED
    )


_CLAIMS = [
    *(Claim("NNAd and dNNAd both beat NNM and Ad", metric, _lead(_PROPOSED, _PARTS)) for metric in ("OPS", "SDR")),
    Claim("NNAd is ahead of dNNAd", "OPS", _lead(["NNAd"], ["dNNAd"])),
    *(
        Claim("Ultimate NZ Tour is the hardest song for those two", metric, _below_the_rest)
        for metric in ("OPS", "SDR")
    ),
]


def verdict(sets: Mapping[str, list[Point]], songs: str, caveats: Sequence[str]) -> Iterator[Block]:
    """Yield the section on how well the paper was reproduced. `songs` says what was scored: `3 of the 5 songs`.

    `sets` maps a label, such as `stated settings`, to pairs of our score and the published one.
    """
    yield Heading("Verdict")
    if not sets:
        yield Paragraph(" ".join(["No score of this run can be compared with the paper's.", *caveats]))
        return
    gaps = {name: _gaps(points) for name, points in sets.items()}
    yield Answer.of(" ".join(_headline(gaps, songs)))
    yield _table(sets, gaps)
    yield Bullets([*_claims(sets), *caveats])


def _gaps(points: list[Point]) -> _Gaps:
    columns = dict.fromkeys(point.column for point in points)
    by_column = {column: by_unit([point for point in points if point.column == column]) for column in columns}
    return {column: {unit: mean(cells) for unit, cells in units.items()} for column, units in by_column.items()}


def _within(gaps: Mapping[str, float], share: float = 1) -> bool:
    """Return whether each gap is at most `share` times the limit for its unit. The limits are 0.5 dB and 5 points."""
    return all(gap <= share * _CLOSE[unit] for unit, gap in gaps.items())


def _headline(gaps: Mapping[str, _Gaps], songs: str) -> Iterator[str]:
    for name, by_column in gaps.items():
        close = [column for column in by_column if _within(by_column[column])]
        if len(close) == len(_PROPOSED + _PARTS):
            outcome = "all four algorithms are reproduced"
        else:
            which = f"only {listed(close)}" if close else "no algorithm"
            outcome = f"{which} {'are' if len(close) > 1 else 'is'} reproduced"
        if near := [column for column in close if not _within(by_column[column], _NEAR_THE_LIMIT)]:
            outcome += f", though {listed(near)} {'are' if len(near) > 1 else 'is'} near the limit"
        if name == INFERRED:
            yield f"With settings that we inferred from those same songs, {outcome}."
        else:
            yield f"On {songs}, with the settings that the paper states, {outcome}."


def _table(sets: Mapping[str, list[Point]], gaps: Mapping[str, _Gaps]) -> Table:
    units = list(by_unit([point for points in sets.values() for point in points]))
    lines = []
    for column in dict.fromkeys(column for by_column in gaps.values() for column in by_column):
        cells = []
        for gap in (by_column.get(column, {}) for by_column in gaps.values()):
            cells += [_number_or_dash(gap.get(unit), _FORMATS[unit]) for unit in units]
            outcome = "reproduced" if _within(gap) else "not reproduced"
            cells.append(TableCell(outcome if gap else "not scored"))
        lines.append(Line((column,), cells))
    spans = [(name, lower) for name in sets for lower in (*units, "verdict")]
    limits = " and ".join(f"{_CLOSE[unit]:g} {unit}" for unit in units)
    caption = f"Mean difference from the paper's scores. We count up to {limits} as reproduced."
    headings = [f"{lower}, {upper}" for upper, lower in spans]
    return Table("verdict", caption, ("Algorithm",), headings, lines, list(_notes(sets, gaps)), number="A", spans=spans)


def _notes(sets: Mapping[str, list[Point]], gaps: Mapping[str, _Gaps]) -> Iterator[str]:
    if any(point.unit == "points" for points in sets.values() for point in points):
        yield "Points are perceptual scores: overall (OPS), target (TPS), artefacts (APS) and interference (IPS)."
    if changed := list(dict.fromkeys(point.algorithm for point in sets.get(INFERRED, ()) if "[" in point.algorithm)):
        yield f"Inferred from these same songs, and not stated in the paper: {listed(changed)}."
    overall = []
    for name, points in sets.items():
        amounts = (f"{mean(cells):{_FORMATS[unit]}} {unit}" for unit, cells in by_unit(points).items())
        overall.append(f"{' and '.join(amounts)} with the {name}")
    yield f"Over all the algorithms, the difference is {', and '.join(overall)}."
    name, points = list(sets.items())[-1]
    for column, gap in gaps[name].items():
        if not _within(gap, _NEAR_THE_LIMIT):
            unit = max(gap, key=lambda unit: gap[unit] / _CLOSE[unit])
            worst = max(by_unit([point for point in points if point.column == column])[unit], key=lambda p: p.gap)
            yield (
                f"With the {name}, {column}'s largest difference in {unit} is {worst.gap:.1f}, in Table "
                f"{worst.table}{worst.suffix}'s {worst.metric}."
            )


def _margins(claim: Claim, sets: Mapping[str, list[Point]]) -> dict[str, float]:
    """Return by how much a claim holds in each set of our scores, and in the published scores. Negative is false."""
    margins = {}
    sides = [(name, points, "ours") for name, points in sets.items()]
    for name, points, side in (*sides, (PUBLISHED, next(iter(sets.values())), "published")):
        scores: dict[str, dict[str, float]] = {}
        for point in points:
            if point.metric == claim.metric:
                scores.setdefault(point.column, {})[point.table] = getattr(point, side)
        try:
            margins[name] = claim.margin(scores)
        except (KeyError, ValueError):
            continue
    return margins


def _claims(sets: Mapping[str, list[Point]]) -> Iterator[str]:
    for text in dict.fromkeys(claim.text for claim in _CLAIMS):
        by_metric = {claim.metric: _margins(claim, sets) for claim in _CLAIMS if claim.text == text}
        outcomes = [f"on {metric} it {_outcome(margins)}" for metric, margins in by_metric.items() if margins]
        yield f"The paper's claim that {text}: {'; '.join(outcomes) or 'not tested, for lack of scores'}."


def _outcome(margins: Mapping[str, float]) -> str:
    holding = [f"the {name}" for name, margin in margins.items() if margin > 0]
    failing = [f"the {name}" for name, margin in margins.items() if margin <= 0]
    if not holding:
        return f"fails, even in the {PUBLISHED}"
    return f"holds with {listed(holding)}, and fails with {listed(failing)}" if failing else "holds"


def claims_table(sets: Mapping[str, list[Point]]) -> Iterator[Table]:
    columns = [*sets, PUBLISHED]
    lines = []
    for claim in _CLAIMS:
        if margins := _margins(claim, sets):
            cells = [_number_or_dash(margins.get(name), "+.1f") for name in columns]
            lines.append(Line((claim.text, claim.metric), cells))
    caption = (
        "The paper's claims on these songs: the margin by which each holds, in points of OPS or dB of SDR. It names a "
        "metric only for NNAd's lead over dNNAd. These songs are too few for a test of significance. Its comparison "
        "with SiSEC's entrants, and its informal listening, are not tested here."
    )
    if lines:
        yield Table("claims", caption, ("Claim", "Metric"), [name.capitalize() for name in columns], lines, number="C")
