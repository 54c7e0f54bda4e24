"""A document as one HTML page that works from disk, with each system's worst seconds and leakage.

The templates escape users' text, so that it is never read as markup.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bench.core.names import count, printable
from bench.core.track import in_order
from bench.report import signals, wording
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
from bench.report.signals import WORST
from bench.store import comparability
from bench.store.model import Run

if TYPE_CHECKING:
    import jinja2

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


class _Share(NamedTuple):
    fraction: float  # of a true stem, in one of a system's outputs
    is_wanted: bool  # that output was scored against that stem

    @property
    def percent(self) -> int:
        return round(100 * self.fraction)


class _LeakageTable(NamedTuple):
    """How much of each stem is in each system's outputs, on one track or as a median."""

    title: str
    stems: dict[str, list[str]]  # by output
    rows: dict[str, list[_Share | None]]  # by system


@dataclass(frozen=True)
class _WhereItFails:
    """The chapter that links to each system's worst seconds, and shows what leaked."""

    worst: list[list[Spot]]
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


def html(document: Document, run: Run, players: Mapping[str, Playlist], *, is_shared: bool = False) -> str:
    tables = [block for block in document.blocks if isinstance(block, Table)]
    keys = [block for block in document.blocks if isinstance(block, Glossary)]
    ranked = next((key.systems for key in keys if key.systems), run.algorithms)
    players = {track: player.in_order(ranked) for track, player in players.items()}
    opening, *chapters = _chapters(said_once(document).blocks, players)
    tracks = [track for chapter in chapters for track in chapter.tracks]
    if tracks and document.shows_faults:
        _add_where_it_fails(chapters, run, players, ranked)
    systems = count(len(run.algorithms), "system")
    return template("report.html").render(
        title=document.title,
        facts=[wording.track_count(run, run.tracks), *([] if run.paper else [systems])],
        opening=opening.parts,
        is_built_late=len(tracks) > _FEW_TRACKS,
        has_answer=any(isinstance(part, Answer) for part in opening.parts),
        chapters=chapters,
        hints={text: hint for key in keys for text, hint in key.hints.items()},
        kind=lambda part: type(part).__name__.lstrip("_"),
        sort_key=lambda value: value if math.isfinite(value) else math.copysign(1e308, value),
        plots=_plots,
        long_table=_LONG_TABLE,
        number=number,
        short=wording.shortened(run).of,
        clock=clock,
        run=run,
        anchors={track.heading.track: f"track-{place}" for place, track in enumerate(tracks, 1)},
        players=players,
        suites=list(dict.fromkeys(table.suite for table in tables if table.suite)),
        targets=list(dict.fromkeys(line.target for table in tables for line in table.lines if line.target)),
        open_track=next(iter(players), None),
        is_shared=is_shared,
        quiet_db=signals.QUIET_DB,
        top_khz=signals.TOP_HZ // 1000,
        range_db=signals.RANGE_DB,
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
    where = _WhereItFails(_worst_seconds(players, ranked), _leakage_tables(run, ranked))
    if where.worst or where.leakage:
        place = next(index for index, chapter in enumerate(chapters) if chapter.tracks or not chapter.is_open)
        chapters.insert(place, _Chapter("Where it fails", bool(players), parts=[where]))


def _leakage_tables(run: Run, ranked: Sequence[str]) -> list[_LeakageTable]:
    """Return tables of how much of each stem is in each output: the median over tracks, if any, then each track.

    Stems that were too faint to measure are omitted. The median needs two tracks, and at most eight stems.
    """
    by_track = defaultdict[str, dict[_Place, _Share]](dict)
    for row in {row[:3]: row for row in run.rows if row.exists}.values():
        wanted = comparability.basis(run, row).stems or [row.target]
        for stem, share in (run.estimate(row.key).get("shares") or {}).items():
            by_track[row.track][row.algorithm, row.target, stem] = _Share(share, stem in wanted)
    tables = [_leakage_table(run, run.title(track), shares, ranked) for track, shares in by_track.items()]
    by_place = defaultdict[_Place, list[_Share]](list)
    for place, share in (item for shares in by_track.values() for item in shares.items()):
        by_place[place].append(share)
    if len(by_track) < 2 or len({stem for _, _, stem in by_place}) > _MOST_STEMS:
        return tables
    usual = {
        place: _Share(median(x.fraction for x in shares), 2 * sum(x.is_wanted for x in shares) > len(shares))
        for place, shares in by_place.items()
    }
    return [_leakage_table(run, "Median over tracks", usual, ranked), *tables]


def _leakage_table(run: Run, title: str, shares: Mapping[_Place, _Share], ranked: Sequence[str]) -> _LeakageTable:
    stems, measured = defaultdict[str, list[str]](list), {system for system, _, _ in shares}
    for output, stem in sorted({place[1:] for place in shares}, key=lambda pair: [*map(in_order, pair), *pair]):
        stems[output].append(stem)
    rows = {
        wording.shortened(run).of(system): [shares.get((system, out, stem)) for out in stems for stem in stems[out]]
        for system in ranked
        if system in measured
    }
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


def _worst_seconds(players: Mapping[str, Playlist], ranked: list[str]) -> list[list[Spot]]:
    """Return, for each target and system, the few moments in the run's tracks at which SDR is lowest, worst first."""
    spots = defaultdict(list)
    for spot in sorted((spot for player in players.values() for spot in player.spots), key=lambda spot: spot.sdr):
        spots[spot.target, spot.system].append(spot)
    order = sorted(spots, key=lambda pair: (in_order(pair[0]), pair[0], ranked.index(pair[1])))
    return [spots[pair][:WORST] for pair in order]


def clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02}"


def template(name: str) -> "jinja2.Template":
    return _environment().get_template(name)


@functools.cache
def _environment() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value, keep="\n\t") if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
