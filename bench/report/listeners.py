"""Writing a report's section on a listening test: who rated, how metrics agree, and the comments."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.core.names import count, first_few, slug
from bench.report import statistics
from bench.report.document import (
    Block,
    Bullets,
    Figure,
    Heading,
    Line,
    Paragraph,
    Table,
    TableCell,
    bracketed,
    listed,
    number,
)
from bench.report.grid import Grid, grids
from bench.report.panel import FEWEST_RATED, Panel, panel_blocks, panels_of, rank_correlation
from bench.report.style import is_narrow, label, legend, panel_grid, resize, styles
from bench.store import ratings
from bench.store.model import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_MOST_PANELS, _PANEL_COLUMNS = 8, 4
_MOST_COMMENTS = 100


@dataclass(frozen=True)
class Agreement:
    """One metric's scores beside listeners' ratings of the same estimates, for one target."""

    grid: Grid
    points: dict[tuple[str, str], tuple[float, float]]  # by track and system: the score, and the median rating

    @property
    def correlation(self) -> float:
        """Return Spearman's correlation of scores and ratings, negated for a metric on which lower is better."""
        scores, rated = np.array([*self.points.values()]).reshape(-1, 2).T
        is_defined = len(scores) >= FEWEST_RATED
        return self.grid.sign * float(rank_correlation(scores, rated)) if is_defined else math.nan

    def within_tracks(self, rated: Mapping[tuple[str, str], float]) -> list[float]:
        """Return, for each track, Spearman's correlation of the systems' scores and ratings. Omit undefined ones."""
        by_track = defaultdict[str, list[tuple[float, float]]](list)
        for place in sorted(self.points.keys() & rated.keys()):
            by_track[place[0]].append((self.grid.sign * self.points[place][0], rated[place]))
        enough = (np.array(points).T for points in by_track.values() if len(points) >= FEWEST_RATED)
        correlations = (float(rank_correlation(*points)) for points in enough)
        return [correlation for correlation in correlations if not math.isnan(correlation)]

    @property
    def pairs(self) -> tuple[int, int]:
        """Return how many pairs of estimates the metric orders as the listeners did, and how many pairs there are.

        A pair is two systems' estimates of the same track, with different ratings.
        """
        alike = []
        for _, on_track in itertools.groupby(sorted(self.points.items()), key=lambda item: item[0][0]):
            by_rating = sorted((rated, self.grid.sign * score) for _, (score, rated) in on_track)
            alike += [low[1] < high[1] for low, high in itertools.combinations(by_rating, 2) if low[0] < high[0]]
        return sum(alike), len(alike)


def agreements(run: Run) -> list[Agreement]:
    """Return an Agreement for each metric and rated target.

    Unstable scores, ratings of audio that has changed, and systems that a metric cannot compare are left out.
    """
    by_suite, metrics = grids(run), []
    rated = {grid.target: _reliable(grid) for grid in by_suite.pop(run.rated_suite, [])}
    for target, given in rated.items():
        for grid in (grid for suite in by_suite.values() for grid in suite if grid.target == target):
            scores = _reliable(grid)
            if points := {place: (score, given[place]) for place, score in scores.items() if place in given}:
                metrics.append(Agreement(grid, points))
    return metrics


def section(run: Run, *, whole: bool = True) -> list[Block]:
    """Return a report's section on the run's listening tests. If `whole` is false, shorten it for a terminal."""
    tests = run.listening
    if not tests or (run.chosen and not run.rated_suite):  # the user chose other metrics
        return []
    metrics = agreements(run)
    blocks: list[Block] = [Paragraph(" ".join(_about(run, test))) for test in tests]
    if len(tests) > 1:
        blocks.append(Paragraph("These are separate tests. A rating depends on the other signals of its trial."))
    panels = panels_of(run) if len(tests) == 1 else {}
    blocks += [block for panel in panels.values() for block in panel_blocks(panel, whole=whole)]
    blocks += [_table(metrics, panels)] if metrics else []
    if not whole:
        return blocks
    for target in dict.fromkeys(metric.grid.target for metric in metrics):
        drawn = [metric for metric in metrics if metric.grid.target == target][:_MOST_PANELS]
        caption = f"The listeners' median against each metric, for {target}. A point is one system on one track."
        blocks.append(Figure(f"agreement-{slug(target)}", caption, partial(_draw, run, drawn), target=target))
    comments = [f"{run.title(c['track'])}, {c['target']}: {c['text']}" for c in run.comments]
    if comments:
        more = f" These are the first {_MOST_COMMENTS}; ratings.csv has all." if len(comments) > _MOST_COMMENTS else ""
        lines = [" ".join(text.split()) for text in comments[:_MOST_COMMENTS]]
        blocks += [Paragraph(f"The listeners' comments.{more}"), Bullets(lines)]
    return [Heading("Listeners"), *blocks]


def _reliable(grid: Grid) -> dict[tuple[str, str], float]:
    """Return a Grid's scores by track and system, leaving out unreliable scores and incomparable systems."""
    comparable = (row for name, rows in grid.stored.items() if not grid.is_unlike(name) for row in rows.values())
    return {(row.track, row.algorithm): row.value for row in comparable if row.status == "ok"}


def _about(run: Run, test: Mapping[str, Any]) -> Iterator[str]:
    fewer = f", though some estimates have only {test['fewest']}" if 0 < test["fewest"] < test["listeners"] else ""
    yield f"The ratings are those of {count(test['listeners'], 'listener')}{fewer}."
    if dropped := test["dropped"]:
        yield f"Screening dropped {len(dropped)} more: {'; '.join(f'one {reason}' for reason in dropped)}."
    if test["unscreened"]:
        yield f"{count(test['unscreened'], 'listener')} rated no hidden reference, and could not be screened."
    if controls := [f"{value:g} for the {ratings.CONTROLS[kind]}" for kind, value in test["controls"].items()]:
        yield f"The median rating is {listed(controls)}."
    if tracks := test["unlike_panels"]:
        yield f"On {first_few(tracks)}, not every system was rated by the same listeners, so compare them with care."
    shown = {name for label in run.algorithms for name in (label, *run.system(label).also)}
    if delays := {system: lags for system, lags in test.get("delays", {}).items() if system in shown}:
        lags = [lag for of_system in delays.values() for lag in of_system]
        direction = " or ".join(sorted({"late" if lag > 0 else "early" for lag in lags}))
        yield (
            f"{listed(list(delays))} {'was' if len(delays) == 1 else 'were'} {direction} by up to "
            f"{count(max(map(abs, lags)), 'sample')}, but played on time. So the ratings leave out a delay that the "
            "other scores include."
        )


def _table(metrics: list[Agreement], panels: Mapping[str, Panel]) -> Table:
    lines, targets = [], list(dict.fromkeys(metric.grid.target for metric in metrics))
    for target in targets:
        stubs, panel = (target,) if len(targets) > 1 else (), panels.get(target)
        for metric in (metric for metric in metrics if metric.grid.target == target):
            rated = panel.mean_ratings() if panel else {place: median for place, (_, median) in metric.points.items()}
            correlation, (alike, pairs) = metric.correlation, metric.pairs
            cells = [
                *_mean_over_tracks(metric.within_tracks(rated)),
                TableCell("undefined") if math.isnan(correlation) else TableCell(number(correlation), correlation),
                TableCell(f"{alike} of {pairs}", alike / pairs if pairs else None),
            ]
            lines.append(Line((*stubs, metric.grid.suite, metric.grid.metric), cells, target, target))
        if panel and (halves := panel.self_agreement()):
            cells = [*_mean_over_tracks(halves), TableCell(""), TableCell("")]
            lines.append(Line((*stubs, "listeners", "ceiling"), cells, f"{target} ceiling", target))
    notes = [
        f"Spearman's rank correlation: 1 is the listeners' order, and 0 is chance. Within a track it is against their "
        f"{'mean' if panels else 'median'}, with a 95% bootstrap interval over tracks. Over all, the medians of all "
        f"{count(max(len(metric.points) for metric in metrics), 'estimate')} are pooled.",
        "A pair is two systems on one track. It is alike if the metric prefers the one that listeners prefer.",
    ]
    if any(line.stubs[-1] == "ceiling" for line in lines):
        notes.append(
            "The ceiling is half of the listeners against the rest. Halves are noisy, so a metric can pass it."
        )
    notes.append("A metric is of the whole track as it was scored, and listeners may have heard only an excerpt.")
    if len({(metric.grid.target, frozenset(metric.points)) for metric in metrics}) > len(targets):
        notes.append(
            "The rows do not all cover the same estimates, so compare them with care. A metric leaves out the scores "
            "that it lacks, that are unstable, or that are not comparable with the others."
        )
    columns = ["Within a track", "Interval", "Over all", "Pairs alike"]
    headings = ("Suite", "Score") if len(targets) == 1 else ("Target", "Suite", "Score")
    caption = f"How well each metric agrees with the listeners, for {listed(targets)}."
    return Table("agreement-with-listeners", caption, headings, columns, lines, notes)


def _mean_over_tracks(correlations: list[float]) -> list[TableCell]:
    """Return two table cells: the mean of the tracks' correlations, and its 95% interval (blank under six tracks)."""
    if not correlations:
        return [TableCell("undefined"), TableCell("")]
    mean = float(np.mean(correlations))
    bounds = statistics.interval({str(track): value for track, value in enumerate(correlations)}, "mean")
    return [TableCell(number(mean), mean), TableCell(bracketed(bounds))]


def _draw(run: Run, metrics: list[Agreement], canvas: "Canvas") -> None:
    columns = min(len(metrics), 2 if is_narrow(canvas) else _PANEL_COLUMNS)
    rows, style_of, lines = -(-len(metrics) // columns), dict(zip(run.algorithms, styles(), strict=False)), {}
    resize(canvas, 0.2 + 1.4 * rows if is_narrow(canvas) else 0.9 + 1.7 * rows)
    for axes, metric in zip(panel_grid(canvas, len(metrics), columns), metrics, strict=True):
        for system in dict.fromkeys(system for _, system in metric.points):
            scores, rated = zip(*(point for (_, name), point in metric.points.items() if name == system), strict=True)
            (lines[system],) = axes.plot(scores, rated, linestyle="", markersize=4, **style_of[system])
        axes.set(xlabel=label(f"{metric.grid.suite}: {metric.grid.label}", 26), ylim=(-4, 104))
        axes.grid()
    canvas.supylabel("median rating", fontsize="medium")
    legend(canvas, list(lines.values()), [label(name, 20) for name in lines])
