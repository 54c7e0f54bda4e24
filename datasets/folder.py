"""Plain folders, one per track."""

import re
from pathlib import Path

from bench.dataset import Dataset
from bench.errors import BenchError
from bench.naming.files import joined, source
from bench.stems.words import family, place_of
from bench.system.names import clean_name
from bench.track import Entry
from bench.tracks.multitrack import by_folder, guessed, is_no_stem
from bench.tracks.multitrack import subset_of as subset_of
from bench.tracks.names import by_target, target_name, walk

_KNOWN = {"mixture", "vocals", "accompaniment", "drums", "bass", "other"}
_WRAPPERS = {"stems", "audio", "wav", "sources"}  # <track>/stems/vocals.wav is still <track>


def entry(name: str, files: list[Path], subset: str = "", names: list[str] | None = None) -> Entry:
    """One track from its files. A fault is kept on the entry, so that the other tracks still run."""
    try:
        found = by_target(files, names)
    except BenchError as error:
        return Entry(name, subset=subset, problem=str(error), left_out=tuple(files))
    summed = found.pop("linear_mixture", None)  # musdb's name for the sum of the stems
    mixture = found.pop("mixture", None)
    whole = [stem for stem in found if is_no_stem(stem, name) and stem not in _KNOWN and len(found) > 2]
    left_out = (*filter(None, [summed]), *(() if mixture else map(found.pop, whole)))
    if len(found) < 2 and not (mixture and {"vocals", "accompaniment"} & set(found)):
        held = ", ".join(path.name for path in files)
        problem = f"{files[0].parent} has only {held}; it needs vocals, and a mixture or other stems"
        return Entry(name, subset=subset, problem=problem, left_out=tuple(files))
    try:
        stems = {target: (source(path, target),) for target, path in found.items()}
        whole_mix = source(mixture, "mixture") if mixture else None
    except BenchError as error:
        return Entry(name, subset=subset, problem=str(error), left_out=tuple(files))
    pieces = any(family(name) not in (name, "other") for name in stems)  # such as a kick: an export, then
    return Entry(name, stems, whole_mix, subset=subset, ragged=pieces, left_out=left_out)


def scan(root: Path) -> list[Entry]:
    tracks: dict[Path, list[Path]] = {}
    for folder, files in walk(root):
        wrapped = folder != root and folder.name.lower() in _WRAPPERS
        tracks.setdefault(folder.parent if wrapped else folder, []).extend(joined(files))
    return [
        entry(clean_name(folder.name if folder != root else root.resolve().name), files, subset_of(folder))
        for folder, files in tracks.items()
        if _is_a_track([path.stem for path in files])
    ]


def _is_a_track(names: list[str]) -> bool:
    return any(target_name(name) in _KNOWN for name in names) or (len(names) > 1 and all(map(place_of, names)))


def scan_with_exports(root: Path) -> list[Entry]:
    """Exact names stand. Beside such tracks, or where the vocals alone are freely named, stems are guessed."""
    if not (plain := scan(root)):
        return []
    exact = [each for each in plain if not _has_free_vocals(each)]
    taken = {path for each in exact for path in joined((*each.files, *each.left_out))}
    exports = list(filter(None, (guessed(song) for song in by_folder(root) if taken.isdisjoint(song.left_out))))
    used = {path for each in exports for path in joined((*each.files, *each.left_out))}
    return [*(each for each in plain if used.isdisjoint(joined((*each.files, *each.left_out)))), *exports]


def _has_free_vocals(track: Entry) -> bool:
    """`backing` and `lead_vocals` are stems of a dataset, as `choir` is beside `vocals`. `Vocals 2` is an export's."""
    names = [target_name(path.stem) for path in joined((*track.files, *track.left_out))]
    if all(name in _KNOWN or place_of(name) for name in names):
        return False
    free = [name for name in names if family(name) == "vocals" and not re.fullmatch(r"backing|([a-z]+_)?vocals?", name)]
    return any("vocals" not in names or re.search("vox|vocal", name) for name in free)


DATASET = Dataset("<track>/{mixture,vocals,<any other stems>}.<ext>", scan_with_exports, fallback=True)
