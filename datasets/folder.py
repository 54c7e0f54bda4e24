"""Plain folders, one per track."""

from pathlib import Path

from bench.audio.io import Source
from bench.dataset import SUBSETS, Dataset
from bench.errors import BenchError
from bench.system.names import clean_name
from bench.track import Entry
from bench.tracks.names import by_target, target_name, walk

_KNOWN = {"mixture", "vocals", "accompaniment", "drums", "bass", "other"}
_WRAPPERS = {"stems", "audio", "wav", "sources"}  # <track>/stems/vocals.wav is still <track>


def entry(name: str, files: list[Path], subset: str = "") -> Entry:
    """One track from its files. A fault is kept on the entry, so that the other tracks still run."""
    try:
        found = by_target(files)
    except BenchError as error:
        return Entry(name, subset=subset, problem=str(error))
    found.pop("linear_mixture", None)  # musdb's name for the sum of the stems
    mixture = found.pop("mixture", None)
    if len(found) < 2 and not (mixture and {"vocals", "accompaniment"} & set(found)):
        held = ", ".join(path.name for path in files)
        problem = f"{files[0].parent} has only {held}; it needs vocals, and a mixture or other stems"
        return Entry(name, subset=subset, problem=problem)
    stems = {target: (Source(path),) for target, path in found.items()}
    return Entry(name, stems, Source(mixture) if mixture else None, subset=subset)


def scan(root: Path) -> list[Entry]:
    tracks: dict[Path, list[Path]] = {}
    for folder, files in walk(root):
        wrapped = folder != root and folder.name.lower() in _WRAPPERS
        tracks.setdefault(folder.parent if wrapped else folder, []).extend(files)
    return [
        entry(clean_name(folder.name if folder != root else root.resolve().name), files, subset_of(folder))
        for folder, files in tracks.items()
        if any(target_name(path.stem) in _KNOWN for path in files)
    ]


def subset_of(track: Path) -> str:
    name = track.parent.name.lower()
    return name if name in SUBSETS else ""


DATASET = Dataset("<track>/{mixture,vocals,<any other stems>}.<ext>", scan, fallback=True)
