"""A report's section on a listening test: who rated, mean ratings, paired tests, how metrics agree, and comments.

Its tests ask if the result would hold for other listeners. The rest of a report asks that of other tracks.
"""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bench.core.arrays import Array
from bench.core.names import count, first_few, slug
from bench.report import statistics, wording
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
from bench.report.figures import COLOURS, add_legend, is_narrow, label, panel_grid, resize, styles
from bench.report.grid import Grid, grids
from bench.report.tables import PAIR_COLUMNS, pair_cells
from bench.store import ratings
from bench.store.model import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_FEWEST_RATED = 3  # systems, for a rank correlation: that of two is always 1 or -1

_SPLITS = 200  # of a track's listeners into random halves
_SCALE = ("bad", "poor", "fair", "good", "excellent")
_CONTROL_COLOUR = "0.45"

Ratings = Mapping[str, Mapping[str, float]]  # by track, then listener

_MOST_PANELS, _PANEL_COLUMNS = 8, 4
_MOST_COMMENTS = 100


class Stimulus(NamedTuple):
    kind: str  # ratings.SYSTEM, or one of ratings.CONTROLS
    system: str


class Mean(NamedTuple):
    """A mean rating in which each listener counts once. `low` and `high` bound its 95% t interval."""

    value: float
    low: float
    high: float
    listeners: int


@dataclass(frozen=True)
class Panel:
    """All the listeners' ratings of one target."""

    run: Run
    target: str
    scores: Mapping[Stimulus, Ratings]

    @cached_property
    def means(self) -> dict[Stimulus, Mean]:
        """Return the mean rating of each stimulus. The order is: hidden reference, systems (best first), anchors."""
        means = {stimulus: _mean(values) for stimulus in self.scores if (values := self.listeners_means(stimulus))}
        order = [ratings.REFERENCE, ratings.SYSTEM, *ratings.CONTROLS]
        return dict(sorted(means.items(), key=lambda item: (order.index(item[0].kind), -item[1].value)))

    @cached_property
    def tracks(self) -> set[str]:
        """Return the tracks on which every system was rated. Means use only these, so that they are comparable."""
        rated = [set(by_track) for stimulus, by_track in self.scores.items() if stimulus.kind == ratings.SYSTEM]
        return set.intersection(*rated) if rated else set()

    def listeners_means(self, stimulus: Stimulus) -> list[float]:
        in_common = {track: given for track, given in self.scores[stimulus].items() if track in self.tracks}
        return list(_by_listener(in_common).values())

    @property
    def systems(self) -> list[Stimulus]:
        """Return the rated systems, best first. The hidden reference and the anchors are left out."""
        return [stimulus for stimulus in dict.fromkeys([*self.means, *self.scores]) if stimulus.kind == ratings.SYSTEM]

    def name(self, stimulus: Stimulus) -> str:
        return ratings.CONTROLS.get(stimulus.kind) or wording.shortened(self.run).of(stimulus.system)

    def tests(self) -> list[statistics.PairedTest]:
        """Run a paired test on each pair of systems, with listeners as the samples in place of tracks.

        A listener's sample is the mean difference of their two ratings. Each result's `tracks` is a count of listeners.
        """
        pairs = []
        for first, second in itertools.combinations(self.systems, 2):
            ours, theirs = self.scores[first], self.scores[second]
            gaps = {
                track: {who: ours[track][who] - score for who, score in theirs[track].items() if who in ours[track]}
                for track in ours
                if track in theirs
            }
            means = {who: round(gap, 9) for who, gap in _by_listener(gaps).items()}  # so that equal ones tie
            pairs += statistics.compare({self.name(first): means, self.name(second): dict.fromkeys(means, 0.0)})
        return statistics.corrected(pairs)

    def mean_ratings(self) -> dict[tuple[str, str], float]:
        return {
            (track, stimulus.system): float(np.mean(list(given.values())))
            for stimulus in self.systems
            for track, given in self.scores[stimulus].items()
        }

    def self_agreement(self) -> list[float]:
        """Return how well the listeners agree with each other, as one rank correlation per track.

        A track's listeners are split into random halves many times, and the halves' correlations are averaged.
        """
        correlations, random = [], np.random.default_rng(statistics.SEED)
        for track in sorted({track for stimulus in self.systems for track in self.scores[stimulus]}):
            rated = [self.scores[stimulus][track] for stimulus in self.systems if track in self.scores[stimulus]]
            listeners = sorted({who for given in rated for who in given})
            if len(rated) >= _FEWEST_RATED and len(listeners) > 1:
                table = np.array([[given.get(who, np.nan) for given in rated] for who in listeners])
                shuffled = table[random.random((_SPLITS, len(listeners))).argsort()]
                with warnings.catch_warnings(action="ignore"):  # a half may have no rating of some system
                    halves = (np.nanmean(half, axis=1) for half in np.array_split(shuffled, 2, axis=1))
                    correlations.append(float(np.nanmean(rank_correlation(*halves))))
        return [correlation for correlation in correlations if not math.isnan(correlation)]


def panels_of(run: Run) -> dict[str, Panel]:
    """Return a Panel of listeners' ratings for each target. A run stored without individual ratings has none."""
    shown = {row.target for row in run.rows}
    scores = defaultdict[str, dict[Stimulus, dict[str, dict[str, float]]]](dict)
    for item in run.ratings:
        if item["target"] in shown:
            scores[item["target"]].setdefault(Stimulus(item["kind"], item["algorithm"]), {})[item["track"]] = item["by"]
    return {target: Panel(run, target, by_stimulus) for target, by_stimulus in scores.items()}


def rank_correlation(first: Array, second: Array) -> Array:
    """Return Spearman's rank correlation along the last axis. It is NaN where either input is constant."""
    from scipy import stats

    a, b = (
        ranks - ranks.mean(axis=-1, keepdims=True) for ranks in (stats.rankdata(x, axis=-1) for x in (first, second))
    )
    with np.errstate(invalid="ignore"):
        return np.asarray((a * b).sum(axis=-1) / np.sqrt((a * a).sum(axis=-1) * (b * b).sum(axis=-1)))


def panel_blocks(panel: Panel, *, whole: bool) -> Iterator[Block]:
    """Yield a table of mean ratings and a sentence on the top two systems. `whole` adds a figure and paired tests."""
    tests = panel.tests()
    if not panel.means:
        yield Paragraph(f"No track has ratings of every system's {panel.target}, so there is no table of means.")
    else:
        caption = f"{_means_caption(panel)} A dot is one listener's mean over the tracks."
        figure = Figure(f"ratings-{slug(panel.target)}", caption, partial(_draw_means, panel), target=panel.target)
        if whole:
            yield figure
        yield _means_table(panel)
        yield from map(Paragraph, filter(None, [_verdict(panel, tests)]))
    if whole and tests:
        yield _tests_table(panel, tests)


def _means_caption(panel: Panel) -> str:
    rated = len({track for by_track in panel.scores.values() for track in by_track})
    of_all = f" of {rated} that every system has" if len(panel.tracks) < rated else ""
    tracks = count(len(panel.tracks), "track") + of_all
    return f"Mean rating of the {panel.target} on {tracks}, with its 95% t interval over listeners."


def _means_table(panel: Panel) -> Table:
    lines = []
    for stimulus, mean in panel.means.items():
        bounds = "" if math.isnan(mean.low) else bracketed((mean.low, mean.high), 1)
        cells = [
            TableCell(number(mean.value, 1), mean.value),
            TableCell(bounds),
            TableCell(str(mean.listeners), mean.listeners),
        ]
        lines.append(Line((panel.name(stimulus),), cells, str(stimulus.kind == ratings.SYSTEM), panel.target))
    notes = ["Each listener counts once, by their mean over the tracks. The score 'rating' is of each track's median."]
    by_system = (panel.scores[system] for system in panel.systems)
    if len({frozenset((track, who) for track in panel.tracks for who in given[track]) for given in by_system}) > 1:
        notes.append(
            "Listeners rated different estimates, so these means are rough. A paired test uses only like ones."
        )
    columns = ["Mean", "Interval", "Listeners"]
    return Table(f"ratings-{slug(panel.target)}", _means_caption(panel), ("Stimulus",), columns, lines, notes)


def _verdict(panel: Panel, tests: list[statistics.PairedTest]) -> str:
    """Return a sentence on whether listeners significantly prefer one of the two best-rated systems."""
    names = list(map(panel.name, panel.systems[:2]))
    pair = next((pair for pair in tests if {pair.first, pair.second} == set(names)), None)
    if pair is None:
        return ""
    if math.isnan(pair.p):
        listeners = count(pair.tracks, "listener")
        return f"{listeners} cannot tell {names[0]} from {names[1]}: a test needs {statistics.MIN_TRACKS}."
    p = statistics.p_in_words(pair.p_holm)
    outcome = "significant" if pair.p_holm < statistics.ALPHA else "not significant"
    return (
        f"Of the {pair.tracks} listeners who compared them, {pair.wins} prefer {pair.first} and {pair.losses} "
        f"{pair.second}. That is {outcome} over listeners (corrected {p})."
    )


def _tests_table(panel: Panel, tests: list[statistics.PairedTest]) -> Table:
    lines = [Line((pair.first, pair.second), pair_cells(pair, 1), target=panel.target) for pair in tests]
    caption = (
        f"Paired tests over listeners, for the {panel.target}: two-sided Wilcoxon signed-rank, with Holm's correction. "
        f"A corrected p below {statistics.ALPHA} is bold."
    )
    notes = [
        "A listener counts once, by their mean difference on the tracks where they rated both. If listeners rated "
        f"different estimates, that can be far from the difference of the means. "
        f"A test needs {statistics.MIN_TRACKS} listeners."
    ]
    return Table(f"ratings-pairs-{slug(panel.target)}", caption, ("A", "B"), ["Listeners", *PAIR_COLUMNS], lines, notes)


def _by_listener(scores: Ratings) -> dict[str, float]:
    given = defaultdict[str, list[float]](list)
    for who, score in (item for of_track in scores.values() for item in of_track.items()):
        given[who].append(score)
    return {who: sum(values) / len(values) for who, values in given.items()}


def _mean(values: list[float]) -> Mean:
    from scipy import stats

    mean, listeners = float(np.mean(values)), len(values)
    half = float(stats.t.ppf(0.975, listeners - 1) * stats.sem(values)) if listeners > 1 else math.nan
    return Mean(mean, max(mean - half, 0), min(mean + half, 100), listeners)


def _draw_means(panel: Panel, canvas: "Canvas") -> None:
    resize(canvas, 2.6 if is_narrow(canvas) else 3.2)
    axes, random = canvas.subplots(), np.random.default_rng(statistics.SEED)
    for place, (stimulus, mean) in enumerate(panel.means.items()):
        colour = COLOURS[0] if stimulus.kind == ratings.SYSTEM else _CONTROL_COLOUR
        means = panel.listeners_means(stimulus)
        axes.plot(place + random.uniform(-0.25, 0.25, len(means)), means, ".", color=colour, alpha=0.3, markersize=4)
        bar = [[mean.value - mean.low], [mean.high - mean.value]]
        axes.errorbar(place, mean.value, bar, fmt="o", color=colour, capsize=4, markersize=5)
    names = [label(panel.name(stimulus), 22) for stimulus in panel.means]
    is_crowded = len(names) * max(map(len, names)) > (40 if is_narrow(canvas) else 90)
    axes.set_xticks(range(len(names)), names, rotation=35 if is_crowded else 0, ha="right" if is_crowded else "center")
    axes.set(ylabel="rating", xlim=(-0.6, len(names) - 0.4), ylim=(-3, 103), yticks=range(0, 101, 20))
    axes.grid(axis="y")
    words = axes.secondary_yaxis("right")
    words.set_ticks(range(10, 100, 20), _SCALE)
    words.tick_params(length=0)
    words.spines["right"].set_visible(False)


@dataclass(frozen=True)
class Agreement:
    """One metric's scores beside listeners' ratings of the same estimates, for one target."""

    grid: Grid
    points: dict[tuple[str, str], tuple[float, float]]  # by track and system: the score, and the median rating

    @property
    def correlation(self) -> float:
        """Return Spearman's correlation of scores and ratings, negated for a metric on which lower is better."""
        scores, rated = np.array([*self.points.values()]).reshape(-1, 2).T
        is_defined = len(scores) >= _FEWEST_RATED
        return self.grid.sign * float(rank_correlation(scores, rated)) if is_defined else math.nan

    def within_tracks(self, rated: Mapping[tuple[str, str], float]) -> list[float]:
        """Return, for each track, Spearman's correlation of the systems' scores and ratings. Omit undefined ones."""
        by_track = defaultdict[str, list[tuple[float, float]]](list)
        for place in sorted(self.points.keys() & rated.keys()):
            by_track[place[0]].append((self.grid.sign * self.points[place][0], rated[place]))
        enough = (np.array(points).T for points in by_track.values() if len(points) >= _FEWEST_RATED)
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
    blocks += [_agreement_table(metrics, panels)] if metrics else []
    if not whole:
        return blocks
    for target in dict.fromkeys(metric.grid.target for metric in metrics):
        drawn = [metric for metric in metrics if metric.grid.target == target][:_MOST_PANELS]
        caption = f"The listeners' median against each metric, for {target}. A point is one system on one track."
        blocks.append(Figure(f"agreement-{slug(target)}", caption, partial(_draw_agreement, run, drawn), target=target))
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


def _agreement_table(metrics: list[Agreement], panels: Mapping[str, Panel]) -> Table:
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


def _draw_agreement(run: Run, metrics: list[Agreement], canvas: "Canvas") -> None:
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
    add_legend(canvas, list(lines.values()), [label(name, 20) for name in lines])
