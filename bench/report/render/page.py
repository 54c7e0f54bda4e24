"""A document as one HTML page that works from disk, with each system's worst seconds and leakage."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from bench.core.names import count
from bench.core.track import in_order
from bench.report import caveats, labels, playlists, signals, spectrograms
from bench.report.delivery import WholeTracks
from bench.report.document import (
    Answer,
    Block,
    Chart,
    Document,
    Figure,
    Folded,
    Glossary,
    Heading,
    Strip,
    Table,
    Trouble,
    number,
    said_once,
)
from bench.report.figures import scale
from bench.report.playlists import Playlist, Spot
from bench.report.render import lower_headings, templating, upper_headings
from bench.report.signals import WORST
from bench.store import comparability
from bench.store.model import Run

_FEW_TRACKS = 12  # with more, a track's tables and player are built only when it is opened
_Place = tuple[str, str, str]  # a system, one of its outputs, and a stem
_LONG_TABLE, _FIRST_ROWS = 10, 8  # a table of more than 10 systems starts with only 8 rows shown, as in report.css
_MOST_STRIPS = 40
_MARGIN = 0.04  # of the chart's range, at each end
_TICKS = 5  # roughly how many the chart's axis has

_MOST_STEMS = 8  # that a matrix over all tracks may have


@dataclass
class _Track:
    heading: Heading
    player: Playlist | None
    blocks: list[Block] = field(default_factory=list)


class Leakage(NamedTuple):
    """The fraction of each true stem that is in each of a system's outputs. Faint stems are omitted."""

    system: str
    shares: dict[str, dict[str, float]]  # by output, then stem

    @property
    def stems(self) -> list[str]:
        return sorted({stem for by_stem in self.shares.values() for stem in by_stem}, key=in_order)


class WorstSeconds(NamedTuple):
    target: str
    system: str
    spots: list[Spot]  # over all tracks, worst first


class _Share(NamedTuple):
    percent: int
    is_wanted: bool  # the stem belongs in that output


class _LeakageTable(NamedTuple):
    """How much of each stem is in each system's outputs, on one track or as a median."""

    title: str
    stems: dict[str, list[str]]  # by output
    rows: dict[str, list[_Share | None]]  # by system


@dataclass(frozen=True)
class _WhereItFails:
    """The chapter that links to each system's worst seconds, and shows what leaked."""

    worst: list[WorstSeconds]
    leakage: list[_LeakageTable]


@dataclass
class _Chapter:
    """A heading of the page with what follows it. The opening chapter has an empty title."""

    title: str
    is_open: bool = True
    is_trouble: bool = False
    parts: list[Block | _Track | _WhereItFails] = field(default_factory=list)

    @property
    def tracks(self) -> list[_Track]:
        return [part for part in self.parts if isinstance(part, _Track)]


def render(document: Document, run: Run, folder: Path, threads: int = 1) -> tuple[str, list[Path]]:
    """Return a report's HTML, and the spectrogram files that it uses in `folder`. Also write the players' audio."""
    players = playlists.build(run, folder, WholeTracks(), threads)
    return html(document, run, players), [path for player in players.values() for path in player.files]


def html(document: Document, run: Run, players: Mapping[str, Playlist], *, is_shared: bool = False) -> str:
    tables = [block for block in document.blocks if isinstance(block, Table)]
    keys = [block for block in document.blocks if isinstance(block, Glossary)]
    ranked = next((key.systems for key in keys if key.systems), run.algorithms)
    players = {track: player.in_order(ranked) for track, player in players.items()}
    opening, *chapters = _chapters(said_once(document).blocks, players)
    tracks = [track for chapter in chapters for track in chapter.tracks]
    if tracks:
        _add_where_it_fails(chapters, run, players, ranked)
    systems = count(len(run.algorithms), "system")
    return templating.render(
        "report.html",
        title=document.title,
        facts=[caveats.track_count(run, run.tracks), *([] if run.record.get("paper") else [systems])],
        opening=opening.parts,
        is_built_late=len(tracks) > _FEW_TRACKS,
        has_answer=any(isinstance(part, Answer) for part in opening.parts),
        chapters=chapters,
        hints={text: hint for key in keys for text, hint in key.hints.items()},
        kind=lambda part: type(part).__name__.lstrip("_"),
        upper_headings=upper_headings,
        lower_headings=lower_headings,
        sort_key=lambda value: value if math.isfinite(value) else math.copysign(1e308, value),
        plots=_plots,
        long_table=_LONG_TABLE,
        number=number,
        short=labels.shortened(run).of,
        clock=clock,
        run=run,
        anchors={track.heading.track: f"track-{place}" for place, track in enumerate(tracks, 1)},
        players=players,
        suites=list(dict.fromkeys(table.suite for table in tables if table.suite)),
        targets=list(dict.fromkeys(line.target for table in tables for line in table.lines if line.target)),
        open_track=next(iter(players), None),
        is_shared=is_shared,
        quiet_db=signals.QUIET_DB,
        top_khz=spectrograms.TOP_HZ // 1000,
        range_db=spectrograms.RANGE_DB,
    )


def _chapters(blocks: list[Block], players: Mapping[str, Playlist]) -> list[_Chapter]:
    chapters, track = [_Chapter("")], None
    for block in blocks:
        if isinstance(block, Heading) and block.level == 2:
            chapters.append(_Chapter(block.text, not isinstance(block, Folded), isinstance(block, Trouble)))
            track = None
        elif isinstance(block, Heading) and block.track:
            chapters[-1].parts.append(track := _Track(block, players.get(block.track)))
        elif track and isinstance(block, Table | Figure):
            track.blocks.append(block)
        else:
            chapters[-1].parts.append(block)
    return chapters


def _add_where_it_fails(chapters: list[_Chapter], run: Run, players: Mapping[str, Playlist], ranked: list[str]) -> None:
    """Insert the chapter "Where it fails" before the first chapter that is collapsed or has sections for tracks."""
    places = {system: place for place, system in enumerate(ranked)}
    worst = worst_seconds(run, players)
    targets = list(dict.fromkeys(entry.target for entry in worst))
    worst.sort(key=lambda entry: (targets.index(entry.target), places[entry.system]))
    where = _WhereItFails(worst, _leakage_tables(run, ranked))
    if where.worst or where.leakage:
        place = next(index for index, chapter in enumerate(chapters) if chapter.tracks or not chapter.is_open)
        chapters.insert(place, _Chapter("Where it fails", bool(players), parts=[where]))


def _leakage_tables(run: Run, ranked: Sequence[str]) -> list[_LeakageTable]:
    """Return tables of how much of each stem is in each output: the median over tracks, if any, then each track."""
    by_track, wanted = leakage(run), _wanted_stems(run)
    votes = Counter[_Place]()
    for track, matrices in by_track.items():
        votes.update({place: 1 if place in wanted[track] else -1 for place in _places(matrices)})
    tables = [_leakage_table(run, run.title(track), by_track[track], wanted[track], ranked) for track in by_track]
    if usual := usual_leakage(run, by_track):
        return [_leakage_table(run, "Median over tracks", usual, set(+votes), ranked), *tables]
    return tables


def _wanted_stems(run: Run) -> dict[str, set[_Place]]:
    """Return each track's `(system, output, stem)` triples: the stems that each output was scored against."""
    wanted = defaultdict[str, set[_Place]](set)
    for row in {row[:3]: row for row in run.rows if row.exists}.values():
        stems = comparability.basis(run, row).stems or [row.target]
        wanted[row.track] |= {(row.algorithm, row.target, stem) for stem in stems}
    return wanted


def _places(matrices: Sequence[Leakage]) -> Iterator[_Place]:
    return ((system, output, stem) for system, shares in matrices for output in shares for stem in shares[output])


def _leakage_table(
    run: Run, title: str, matrices: list[Leakage], wanted: set[_Place], ranked: Sequence[str]
) -> _LeakageTable:
    columns = sorted({place[1:] for place in _places(matrices)}, key=lambda pair: [*map(in_order, pair), *pair])
    stems = defaultdict(list)
    for output, stem in columns:
        stems[output].append(stem)
    by_system, rows = dict(matrices), {}
    for system in (system for system in ranked if system in by_system):
        shares = (
            (by_system[system].get(output, {}).get(stem), output, stem) for output in stems for stem in stems[output]
        )
        rows[labels.shortened(run).of(system)] = [
            None if share is None else _Share(round(100 * share), (system, output, stem) in wanted)
            for share, output, stem in shares
        ]
    return _LeakageTable(title, stems, rows)


class _Dot(NamedTuple):
    track: str
    value: float
    x: float
    y: float  # spread within the row, so that equal scores do not hide each other
    is_off_scale: bool


class _PlottedStrip(NamedTuple):
    strip: Strip
    average: float | None
    dots: list[_Dot]


class _Plot(NamedTuple):
    rows: list[_PlottedStrip]
    ticks: dict[str, float]


def _plots(chart: Chart) -> list[_Plot]:
    """Lay out a chart as one plot or, with over 10 systems, as two: one of the top 8, and one of the top 40."""
    is_long = len(chart.strips) > _LONG_TABLE
    return [_plot(chart.strips[:rows]) for rows in ((_FIRST_ROWS, _MOST_STRIPS) if is_long else (_LONG_TABLE,))]


def _plot(strips: list[Strip]) -> _Plot:
    """Lay out a plot with a row for each system and a dot for each track's score. Outliers are put at the edge."""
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
            _Dot(track, value, place(value), height, not low <= value <= high)
            for (track, value), height in zip(strip.by_track.items(), heights.tolist(), strict=True)
        ]
        rows.append(_PlottedStrip(strip, None if math.isnan(strip.average) else place(strip.average), dots))
    return _Plot(rows, {f"{tick + 0.0:g}".replace("-", "−"): place(tick) for tick in _ticks(low, high)})


def _ticks(low: float, high: float) -> list[float]:
    least = (high - low) / (_TICKS + 1)
    power = 10 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def leakage(run: Run) -> dict[str, list[Leakage]]:
    """Return, by track, each system's Leakage: how much of each true stem is in each output, if that was measured."""
    measured: dict[str, dict[str, dict[str, dict[str, float]]]] = defaultdict(lambda: defaultdict(dict))
    for key in (row.key for row in run.rows if row.exists):
        if shares := run.estimate(key).get("shares"):
            measured[key.track][key.algorithm][key.target] = shares
    return {
        track: [Leakage(name, of_track[name]) for name in run.algorithms if name in of_track]
        for track, of_track in measured.items()
    }


def usual_leakage(run: Run, by_track: Mapping[str, list[Leakage]]) -> list[Leakage]:
    """Return each system's median leakage over the tracks. Return [] for under two tracks or over eight stems."""
    every = [matrix for matrices in by_track.values() for matrix in matrices]
    if len(by_track) < 2 or len({stem for matrix in every for stem in matrix.stems}) > _MOST_STEMS:
        return []
    values: dict[str, dict[str, dict[str, list[float]]]] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for system, shares in every:
        for output, by_stem in shares.items():
            for stem, share in by_stem.items():
                values[system][output][stem].append(share)
    return [
        Leakage(name, {output: {s: median(stems[s]) for s in stems} for output, stems in values[name].items()})
        for name in run.algorithms
        if name in values
    ]


def worst_seconds(run: Run, players: Mapping[str, Playlist]) -> list[WorstSeconds]:
    """Return, for each target and system, the few moments in the run's tracks at which SDR is lowest."""
    spots = defaultdict(list)
    for spot in sorted((spot for player in players.values() for spot in player.spots), key=lambda spot: spot.sdr):
        spots[spot.target, spot.system].append(spot)
    order = sorted(spots, key=lambda pair: (in_order(pair[0]), run.algorithms.index(pair[1])))
    return [WorstSeconds(target, system, spots[target, system][:WORST]) for target, system in order]


def clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02}"
