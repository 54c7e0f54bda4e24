"""One file a track, with a stream for each stem, as Stemgen writes them."""

from pathlib import Path

from bench.audio.io import Source
from bench.dataset import Dataset
from bench.errors import BenchError
from bench.naming.files import streams, title_of
from bench.stems.words import stem_names
from bench.system.names import clean_name
from bench.track import Entry, in_order
from bench.tracks.multitrack import subset_of
from bench.tracks.names import walk


def entry(path: Path, *, as_16_bit: bool = False, untitled: dict[str, int] | None = None) -> Entry | None:
    """None for an ordinary file, unless `untitled` says which streams to expect."""
    name, subset = clean_name(title_of(path)), subset_of(path)
    try:
        if not (named := streams(path) or untitled):
            return None
    except BenchError as error:
        return Entry(name, subset=subset, problem=str(error))
    found = dict(zip(stem_names(list(named)), (Source(path, at, as_16_bit) for at in named.values()), strict=True))
    mixture = found.pop("mixture", None)
    return Entry(name, {stem: (found[stem],) for stem in sorted(found, key=in_order)}, mixture, subset=subset)


def scan(root: Path) -> list[Entry]:
    return [found for _, files in walk(root) for path in files if (found := entry(path))]


DATASET = Dataset("<track>.stem.m4a, or any file with a stream for each stem", scan, fallback=True, last=2)
