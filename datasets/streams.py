"""Tracks that are each one file with a stream for each stem, as Stemgen writes them."""

from pathlib import Path

from bench.core.audio import Source
from bench.core.errors import BenchError
from bench.core.names import clean_name
from bench.core.track import Entry, in_order
from bench.core.tree import stem_names
from bench.inputs.dataset import Dataset
from bench.inputs.disk import audio_in, streams, title_of
from bench.inputs.multitrack import subset_of


def entry(path: Path, *, as_16_bit: bool = False, untitled: dict[str, int] | None = None) -> Entry | None:
    """Return the Entry for a file that has one audio stream for each stem.

    If no such streams are found, use `untitled`, which maps stems to stream indices. Without it, return None.
    """
    name, subset = clean_name(title_of(path)), subset_of(path)
    try:
        if not (named := streams(path) or untitled):
            return None
    except BenchError as error:
        return Entry(name, subset=subset, problem=str(error))
    sources = dict(zip(stem_names(list(named)), (Source(path, at, as_16_bit) for at in named.values()), strict=True))
    mixture = sources.pop("mixture", None)
    return Entry(name, {stem: (sources[stem],) for stem in sorted(sources, key=in_order)}, mixture, subset=subset)


def scan(root: Path) -> list[Entry]:
    return [track for path in audio_in(root) if (track := entry(path))]


DATASET = Dataset("<track>.stem.m4a, or any file with a stream for each stem", scan, fallback=True, last=2)
