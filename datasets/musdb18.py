"""MUSDB18 as `.stem.mp4` files."""

from pathlib import Path

from bench.audio.io import Source
from bench.files import clean_name
from bench.track import Entry

_SUFFIX = ".stem.mp4"
_STREAMS = {"vocals": 4, "drums": 1, "bass": 2, "other": 3}


def stem_file(path: Path, subset: str = "") -> Entry:
    """Decoded to 16 bits as musdb does, because every published museval score saw those samples."""
    stems = {name: (Source(path, stream, as_16_bit=True),) for name, stream in _STREAMS.items()}
    return Entry(clean_name(path.name[: -len(_SUFFIX)]), stems, Source(path, 0, as_16_bit=True), subset=subset)
