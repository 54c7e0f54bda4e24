"""A document as one HTML page that works from disk, with no network."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from bench.report import _labels, captions, faults, spectrograms
from bench.report.document import (
    Answer,
    Block,
    Document,
    Figure,
    Folded,
    Glossary,
    Heading,
    Table,
    Trouble,
    number,
    said_once,
)
from bench.report.player import playlists, signals
from bench.report.player.delivery import WholeTracks
from bench.report.player.playlists import Playlist
from bench.report.render import _leakage, _plot, templating
from bench.report.render._spans import lower_headings, upper_headings
from bench.store.model import Run
from bench.system.names import count

_FEW_TRACKS = 12  # with more, a track's tables and player are built only when it is opened


@dataclass
class _Track:
    """All that the page has on one track."""

    heading: Heading
    player: Playlist | None
    blocks: list[Block] = field(default_factory=list)


@dataclass(frozen=True)
class _WhereItFails:
    """What leads to the players. Only the page has it."""

    worst: list[faults.WorstSeconds]
    leakage: list[_leakage.View]


@dataclass
class _Chapter:
    """A heading with what follows it. The first chapter has no heading, and holds the answer."""

    title: str
    is_open: bool = True
    is_trouble: bool = False
    parts: list[Block | _Track | _WhereItFails] = field(default_factory=list)

    @property
    def tracks(self) -> list[_Track]:
        return [part for part in self.parts if isinstance(part, _Track)]


def render(document: Document, run: Run, folder: Path, threads: int = 1) -> tuple[str, list[Path]]:
    """The page for that folder, and the files that were written there for its players."""
    players = playlists.build(run, folder, WholeTracks(), threads)
    return html(document, run, players), [path for player in players.values() for path in player.files]


def html(document: Document, run: Run, players: Mapping[str, Playlist], *, is_shared: bool = False) -> str:
    tables = [block for block in document.blocks if isinstance(block, Table)]
    keys = [block for block in document.blocks if isinstance(block, Glossary)]
    opening, *chapters = _chapters(said_once(document).blocks, players)
    tracks = [track for chapter in chapters for track in chapter.tracks]
    if tracks:
        _add_where_it_fails(chapters, run, players, next((key.systems for key in keys if key.systems), run.algorithms))
    systems = count(len(run.algorithms), "system")
    return templating.render(
        "report.html",
        title=document.title,
        facts=[captions.track_count(run, run.tracks), *([] if run.record.get("paper") else [systems])],
        opening=opening.parts,
        is_built_late=len(tracks) > _FEW_TRACKS,
        has_answer=any(isinstance(part, Answer) for part in opening.parts),
        chapters=chapters,
        hints={text: hint for key in keys for text, hint in key.hints.items()},
        kind=lambda part: type(part).__name__.lstrip("_"),
        upper_headings=upper_headings,
        lower_headings=lower_headings,
        sort_key=lambda value: value if math.isfinite(value) else math.copysign(1e308, value),
        plots=_plot.plots,
        long_table=_plot.LONG,
        number=number,
        short=_labels.shortened(run).of,
        clock=faults.clock,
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
    """Gather the blocks under their headings, and each track's tables under that track."""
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
    """Put it before the tracks, or before the first folded chapter. It is open if there is audio to hear."""
    places = {system: place for place, system in enumerate(ranked)}
    worst = faults.worst_seconds(run, players)
    targets = list(dict.fromkeys(each.target for each in worst))
    worst.sort(key=lambda each: (targets.index(each.target), places[each.system]))
    where = _WhereItFails(worst, _leakage.views(run, ranked))
    if where.worst or where.leakage:
        place = next(index for index, chapter in enumerate(chapters) if chapter.tracks or not chapter.is_open)
        chapters.insert(place, _Chapter("Where it fails", bool(players), parts=[where]))
