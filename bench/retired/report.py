"""This module keeps report functions that sepbench no longer uses, for outside programs that import them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from bench.audio.io import Source
from bench.report import caveats, glossary, spectrograms
from bench.report.document import Block, Glossary
from bench.report.grid import Grid
from bench.store.model import Run


def picture(audio: Path, path: Path) -> None:
    """Save an audio file's spectrogram as a PNG at `path`, unless a picture newer than the audio is already there."""
    if not path.exists() or path.stat().st_mtime_ns < audio.stat().st_ctime_ns:
        spectrograms.save_picture(Source(audio).read(), Source(audio).header().rate, path)


def _caveat_notes(run: Run, grids: Sequence[Grid], tracks: Sequence[str]) -> list[str]:
    """Return the report's notes on which systems cannot be compared, and why, and on which tracks are left out."""
    return caveats.unlike([grid.compared(run, tracks) for grid in grids])


def _glossary_blocks(run: Run) -> Iterator[Block]:
    """Yield the section of a report that explains the run's built-in algorithms and its metrics."""
    if meanings := glossary._built_ins(run, run.algorithms) | glossary._metrics(run, glossary._every_metric(run)):
        yield Glossary.of(meanings)
