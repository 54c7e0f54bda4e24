"""Tables 1-6 of FitzGerald 2013, with the paper's settings and with ones that we inferred."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from bench.core.console import Console
from bench.core.errors import BenchError
from bench.core.names import count
from bench.core.track import Entry
from bench.dsp.stft import Stft
from bench.metrics import peass
from bench.report import sections
from bench.report.document import Block, Figure, Glossary, Heading, Line, Paragraph, Table, TableCell, listed, number
from bench.report.papers import agreement
from bench.report.papers.agreement import Point
from bench.report.papers.paper import (
    EXCERPTS,
    Paper,
    beside,
    is_sisec_excerpt,
    mean_cell,
    method,
    published,
    rows,
    suite_of,
)
from bench.report.tables import NOT_RUN, bold_best, unstable_notes
from bench.store.model import Run

METRICS = ("OPS", "TPS", "APS", "IPS", "SDR", "SAR", "SIR", "ISR")
SONGS = {
    "another_dreamer-the_ones_we_love": ("2", "“The ones we love” by Another Dreamer"),
    "tamy-que_pena_tanto_faz": ("3", "“Que Pena / Tanto Faz” by Tamy"),
    "bearlin-roads": ("4", "“Roads” by Bearlin"),
    "fort_minor-remember_the_name": ("5", "“Remember the Name” by Fort Minor"),
    "ultimate_nz_tour": ("6", "“Ultimate NZ Tour”"),
}
# The paper's column for each algorithm that we run. LOUDER shows what the gain alone explains.
UNIT_GAIN = {name: name for name in ("NNM", "Ad", "NNAd", "dNNAd")}
LOUDER = {"Ad[gain=1.5]": "Ad", "dNNAd[gain=1.5]": "dNNAd"}
WITH_GAIN = {"NNM": "NNM", "Ad[gain=1.5]": "Ad", "NNAd": "NNAd", "dNNAd[gain=1.5]": "dNNAd"}
INFERRED = {
    "NNM[cutoff=129]": "NNM",
    "Ad[gain=1.5,cutoff=129]": "Ad",
    "NNAd[cutoff=0]": "NNAd",
    "dNNAd[gain=1.5,cutoff=129,stages=2]": "dNNAd",
}
# INFERRED with dNNAd in one stage, which shows what the second stage explains.
_ONE_STAGE = {name.replace(",stages=2", ""): column for name, column in INFERRED.items()}

_INFERRED_SUFFIX = "i"  # follows the number of a table that uses the inferred settings
_LEGEND = "Each cell: ours, then (published, difference)."


def _unit(metric: str) -> str:
    return "points" if metric in peass.SCORES else "dB"


@dataclass(frozen=True)
class Comparison:
    run: Run

    @cached_property
    def printed(self) -> dict[tuple[str, str], dict[str, str]]:
        return {(row["table"], row["algorithm"]): row for row in published("fitzgerald2013")}

    @cached_property
    def songs(self) -> list[str]:
        return [song for song in SONGS if is_sisec_excerpt(self.run, song)]

    def value(self, song: str, column: str, metric: str) -> float:
        return float(self.printed[SONGS[song][0], column][metric])

    def comparable(self, metric: str) -> bool:
        """Return whether our metric can be compared with the paper's. SDR always can; the others need a PEASS suite."""
        return metric == "SDR" or suite_of(self.run).startswith("peass")

    def points(self, columns: Mapping[str, str]) -> list[Point]:
        points = []
        for (algorithm, column), metric in product(columns.items(), filter(self.comparable, METRICS)):
            for row in rows(self.run, self.songs, algorithm, "vocals", metric):
                table, printed = SONGS[row.track][0], self.value(row.track, column, metric)
                if row.exists:
                    points.append(Point(algorithm, metric, _unit(metric), table, row.value, printed, column))
        return points

    @cached_property
    def inferred(self) -> Mapping[str, str]:
        """Map system names, such as `NNM[cutoff=129]`, to the paper's column headings, such as `NNM`.

        These systems use settings that the paper does not state and that we inferred. Earlier releases inferred fewer
        settings, so the names are chosen to fit the systems in the run.
        """
        scored = set(self.run.algorithms)
        if not scored & _ONE_STAGE.keys():
            return WITH_GAIN
        return INFERRED if scored & (INFERRED.keys() - _ONE_STAGE.keys()) else _ONE_STAGE

    @cached_property
    def sets(self) -> dict[str, list[Point]]:
        inferred = [replace(point, suffix=_INFERRED_SUFFIX) for point in self.points(self.inferred)]
        by_settings = {agreement.STATED: self.points(UNIT_GAIN), agreement.INFERRED: inferred}
        return {name: points for name, points in by_settings.items() if points}

    @cached_property
    def metrics(self) -> list[str]:
        scored = {row.metric for row in self.run.rows}
        return [metric for metric in METRICS if metric in scored]

    def tables(self, columns: Mapping[str, str], suffix: str = "", label: str = "") -> Iterator[Table]:
        over = f"Means over {count(len(self.songs), 'song')}"
        tables = ", ".join(SONGS[song][0] + suffix for song in self.songs)
        if self.songs:
            yield self._table(
                self.songs, columns, f"1{suffix}", f"Overall Performance Evaluation{label}. {over} (Tables {tables})"
            )
        for song, (table, title) in SONGS.items():
            if song in self.songs or not suffix:
                yield self._table([song], columns, table + suffix, f"Performance Evaluation for {title}{label}")

    def _table(self, songs: list[str], columns: Mapping[str, str], name: str, title: str) -> Table:
        lines = []
        for metric in self.metrics:
            cells = [self._cell(songs, algorithm, column, metric) for algorithm, column in columns.items()]
            cells = bold_best(cells, [" of " not in cell.text for cell in cells], 1)
            lines.append(Line((metric,), cells, _unit(metric), "vocals"))
        notes = unstable_notes(lines)
        for song in songs:
            if set(self.run.track(song).stems) == {"vocals", "accompaniment"}:
                notes.append(f"{song} came without its other stems, which moves every score but SDR.")
        legend = (
            f"{method(self.run)}. {_LEGEND}"
            if songs[0] in self.songs
            else "Published values only, in brackets: this run does not have the song."
        )
        caption, headings = f"{title}. {legend}", list(columns.values())
        return Table(f"table-{name}", caption, ("Metric",), headings, lines, notes, suite_of(self.run), name)

    def _cell(self, songs: list[str], algorithm: str, column: str, metric: str) -> TableCell:
        our_rows = rows(self.run, [song for song in songs if song in self.songs], algorithm, "vocals", metric)
        if songs[0] not in self.songs:
            return TableCell(f"({self.printed[SONGS[songs[0]][0], column][metric]})")
        ours = mean_cell(our_rows) if our_rows else NOT_RUN
        scored = [row.track for row in our_rows if row.exists] or songs  # like with like, even if a cell failed
        mean = float(np.mean([self.value(song, column, metric) for song in scored]))
        text = self.printed[SONGS[scored[0]][0], column][metric] if len(scored) == 1 else number(mean, 1)
        return beside(ours, text, same=self.comparable(metric), value=mean)


def summary(run: Run) -> Iterator[Block]:
    """Yield the paper's Tables 1-6, then how well we reproduced them. That comes last to stay on the screen."""
    comparison = Comparison(run)
    yield from _stated_tables(comparison)
    heading, *most_important_first = _verdict(comparison)
    yield from (heading, *reversed(most_important_first))


def _verdict(comparison: Comparison) -> Iterator[Block]:
    songs = f"the vocals of {len(comparison.songs)} of the paper's {len(SONGS)} songs"
    return agreement.verdict(comparison.sets, songs, list(_caveats(comparison)))


def _stated_tables(comparison: Comparison) -> Iterator[Block]:
    run = comparison.run
    yield Heading("Tables 1-6, with the settings that the paper states")
    metrics = [(suite_of(run), metric) for metric in comparison.metrics]
    yield Glossary.of(sections.built_in_meanings(run, UNIT_GAIN) | sections.metric_meanings(run, metrics))
    points = "OPS, TPS, APS and IPS are in points from 0 to 100, and the other rows in dB."
    scale = points if "OPS" in comparison.metrics else "Scores are in dB."
    yield Paragraph(f"{scale} Higher is better. Our best is in bold.")
    yield from comparison.tables(UNIT_GAIN)


def blocks(run: Run) -> Iterator[Block]:
    comparison = Comparison(run)
    yield from _verdict(comparison)
    yield from _stated_tables(comparison)
    if agreement.INFERRED in comparison.sets:
        yield Heading("The inferred settings")
        yield from _evidence(comparison)
        yield from comparison.tables(comparison.inferred, _INFERRED_SUFFIX, ", with the inferred settings")
    if comparison.sets:
        yield Heading("Agreement")
        yield from agreement.differences(comparison.sets)
        caption = "Ours against the published values, cell by cell. Points on the line agree."
        yield Figure("agreement", caption, partial(agreement.draw, comparison.sets))
        yield from agreement.claims_table(comparison.sets)
    yield Heading("Table 1 as printed")
    yield from _printed_means(comparison)


def _caveats(comparison: Comparison) -> Iterator[str]:
    if "OPS" not in comparison.metrics:
        yield (
            "The perceptual scores (overall, OPS; target, TPS; artefacts, APS; interference, IPS) were not scored. "
            'They need the peass suite: pip install -e ".[peass]" in a clone.'
        )
    if not comparison.comparable("SIR"):
        yield "The paper's SAR, SIR and ISR are PEASS's and ours are BSS Eval's, so only SDR has a difference."


def _evidence(comparison: Comparison) -> Iterator[Paragraph]:
    def effect(before: str, after: str, column: str) -> str:
        sides = [[p for p in comparison.points({name: column}) if p.unit == "dB"] for name in (before, after)]
        gaps = [f"{agreement.mean(side):.2f}" for side in sides if side]
        return f" It takes {column}'s cells from {gaps[0]} to {gaps[-1]} dB off the paper's." if all(sides) else ""

    yield Paragraph(
        f"These tables are of {listed(list(comparison.inferred))}. The paper does not state these settings, and the "
        "algorithms' defaults do not use them. They were found on Tables 3, 4 and 6, so only Tables 2 and 5 can test "
        "them."
    )
    stft = Stft(4096, 1024)
    overlap = float(np.sum(stft.taper.astype(float) ** 2)) / stft.hop
    isr = [comparison.value(song, "Ad", "ISR") for song in SONGS]
    yield Paragraph(
        "A gain of 1.5. The published Ad and dNNAd look too loud: Hann analysis and synthesis at 75% overlap has a "
        f"gain of {overlap:.2f} unless it is normalised. That alone gives an ISR of "
        f"{-20 * math.log10(overlap - 1):.2f} dB, and Ad's published ISR lies between {min(isr)} and {max(isr)} dB on "
        "all five songs." + "".join(effect(column, louder, column) for louder, column in LOUDER.items())
    )
    one_stage = {column: name for name, column in _ONE_STAGE.items()}
    if comparison.inferred is not WITH_GAIN:
        yield Paragraph(
            "No cut-off for NNAd. The paper says that every output had one at 130 Hz. But its NNAd has more "
            "interference than ours on the two songs with a bass, while the perceptual scores agree, as they would if "
            f"the excess were very low in pitch.{effect('NNAd', one_stage['NNAd'], 'NNAd')}"
        )
        yield Paragraph(
            "A cut-off of 129 Hz for the others. This keeps the bin at 129.2 Hz, which 130 Hz drops."
            + "".join(effect(name, one_stage[column], column) for name, column in WITH_GAIN.items() if column != "NNAd")
        )
    if comparison.inferred is INFERRED:
        two_stages = next(name for name, column in INFERRED.items() if column == "dNNAd")
        yield Paragraph(
            "Two stages for dNNAd. Adress runs on the audio of the vocals that the neighbour search gives, so its "
            "mask comes from them and not from the mixture. Section 4.1 speaks of “subsequent processing”, and a last "
            "stage of Adress would explain why dNNAd shares Ad's gain while NNAd does not."
            + effect(one_stage["dNNAd"], two_stages, "dNNAd")
        )


def _printed_means(comparison: Comparison) -> Iterator[Block]:
    lines, gaps = [], dict.fromkeys(UNIT_GAIN, 0.0)
    for metric in METRICS:
        cells = []
        for column in UNIT_GAIN:
            printed = comparison.printed["1", column][metric]
            mean = float(np.mean([comparison.value(song, column, metric) for song in SONGS]))
            gaps[column] = max(gaps[column], abs(float(printed) - mean))
            cells.append(TableCell(printed, float(printed), detail=f"({number(mean, 1)})"))
        lines.append(Line((metric,), cells, _unit(metric), "vocals"))
    rounding = 0.1  # of the printed mean and of the five values, half a digit each
    for column in (column for column, gap in gaps.items() if gap > rounding):
        means = ", ".join(other for other, gap in gaps.items() if gap <= rounding)
        yield Paragraph(
            f"The {column} column of the paper's Table 1 is not the mean of its Tables 2-6: it is off by up to "
            f"{gaps[column]:.1f} in a cell. The columns for {means} are, to within rounding. So our Table 1 is "
            "compared with means of the published per-song values."
        )
    caption = "Published values only: Table 1 as printed, then in brackets the mean of the published Tables 2-6."
    yield Table("table-1p", caption, ("Metric",), list(UNIT_GAIN), lines, number="1p")


def _default_suite(console: Console) -> str:
    if peass.installed():
        return "peass"
    console.warn("python-peass is not installed, so this uses peass-ratios")
    return "peass-ratios"


def _prepare(entries: list[Entry], console: Console) -> list[Entry]:
    kept = [entry for entry in entries if entry.name in EXCERPTS]
    if not kept:
        raise BenchError(
            f"the dataset has none of the paper's songs ({', '.join(SONGS)}). Try 'bench fetch sisec2011'. "
            "For the same algorithms on other songs: bench run --algos NNM,Ad,NNAd,dNNAd --metrics peass-ratios"
        )
    if len(kept) < len(entries):
        console.warn(f"{count(len(entries) - len(kept), 'track')} left out: not in the paper")
    return kept


PAPER = Paper(
    "FitzGerald 2013: Adress and nearest-neighbour median filtering",
    {"algos": [*UNIT_GAIN, *LOUDER, *(_ONE_STAGE | INFERRED)], "targets": ["vocals"]},
    blocks,
    suites=("peass", "peass-ratios", "bss"),
    default_suite=_default_suite,
    prepare=_prepare,
    summary=summary,
)
