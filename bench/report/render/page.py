"""A document as one HTML page that works from disk, with no network."""

import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import jinja2

from bench.report import spectrograms
from bench.report.document import Block, Document, Figure, Heading, Table
from bench.store.model import Run
from bench.system.checksums import digest
from bench.system.names import printable

_OPEN_TRACKS = 12  # with more, a track's section is built only when it is opened


@dataclass
class _Section:
    heading: Heading
    player: str = ""  # JSON
    blocks: list[Block] = field(default_factory=list)


def render(document: Document, run: Run, folder: Path) -> tuple[str, list[Path]]:
    """The page, and the pictures that were drawn for its players."""
    clips, pictures = spectrograms.clips(run), []
    players = {}
    for track, own in clips.items():
        sources = []
        for clip in own:
            audio = Path(os.path.relpath(clip.path.absolute(), folder.absolute())).as_posix()
            picture = f"spectrograms/{digest(audio)[:16]}.png"
            spectrograms.picture(clip.path, folder / picture)
            pictures.append(folder / picture)
            sources.append(
                {"target": clip.target, "label": printable(clip.label), "audio": quote(audio), "picture": picture}
            )
        players[track] = json.dumps(sources)
    tables = [block for block in document.blocks if isinstance(block, Table)]
    blocks = list(_sections(document.blocks, players))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value, keep="\n\t") if type(value) is str else value,
    )
    page = environment.get_template("report.html").render(
        title=document.title,
        blocks=blocks,
        kind=lambda block: type(block).__name__,
        sort_key=lambda value: value if math.isfinite(value) else math.copysign(1e308, value),
        suites=list(dict.fromkeys(table.suite for table in tables if table.suite)),
        targets=list(dict.fromkeys(line.target for table in tables for line in table.lines if line.target)),
        open_tracks=sum(isinstance(block, _Section) for block in blocks) <= _OPEN_TRACKS,
        top_khz=spectrograms.TOP_HZ // 1000,
        range_db=spectrograms.RANGE_DB,
    )
    return page, pictures


def _sections(blocks: list[Block], players: dict[str, str]) -> Iterator[Block | _Section]:
    """Gather each track's heading and tables into a section of their own."""
    section = None
    for block in blocks:
        if isinstance(block, Heading):
            section = _Section(block, players.get(block.track, "")) if block.track else None
            yield section or block
        elif section and isinstance(block, Table | Figure):
            section.blocks.append(block)
        else:
            yield block
