"""MIR-1K and iKala: each clip is one file, with the accompaniment left and the voice right."""

from pathlib import Path

from bench.core.audio import Source
from bench.core.errors import BenchError
from bench.core.names import clean_name
from bench.core.track import Entry
from bench.inputs.dataset import Dataset
from bench.inputs.disk import folder_name, song_of_clip, walk

_FOLDERS = ("wavfile", "undividedwavfile")


def scan(root: Path) -> list[Entry]:
    """Return the clips in `Wavfile/`. If there are none, return the whole songs in `UndividedWavfile/`."""
    folders = [(folder_name(folder, root).lower(), files) for folder, files in walk(root)]
    clips, songs = ([path for name, files in folders if name == wanted for path in files] for wanted in _FOLDERS)
    return list(map(_entry, clips or songs))


def _entry(path: Path) -> Entry:
    name = clean_name(path.stem)
    try:
        if (channels := Source(path).header().channels) != 2:
            raise BenchError(f"{path} has {channels} channel(s); it needs the accompaniment left and the voice right")
    except BenchError as error:
        return Entry(name, problem=str(error))
    stems = {"vocals": (Source(path, channel=1),), "accompaniment": (Source(path, channel=0),)}
    return Entry(name, stems, song=song_of_clip(name))


DATASET = Dataset("Wavfile/<clip>.wav, with the voice on the right", scan, fallback=True, last=1)
