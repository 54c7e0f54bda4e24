"""Plain folders, one for each track, as in `<track>/vocals.wav`, or with a producer's own names."""

import re
from pathlib import Path

from bench.core.errors import BenchError
from bench.core.track import Entry
from bench.core.tree import family, place_of, stem_names, target_name
from bench.inputs.dataset import Dataset
from bench.inputs.disk import folder_name, joined, source, walk
from bench.inputs.multitrack import by_folder, guessed, is_no_stem, subset_of

_KNOWN = {"mixture", "vocals", "accompaniment", "drums", "bass", "other"}
_WRAPPERS = {"stems", "audio", "wav", "sources"}  # <track>/stems/vocals.wav is still <track>


def entry(name: str, files: list[Path], subset: str = "", names: list[str] | None = None) -> Entry:
    """Return one track's Entry. `names` lists the files' stems. A fault is stored in `Entry.problem`, not raised."""
    try:
        return _checked_entry(name, files, subset, names)
    except BenchError as error:  # the other tracks still run
        return Entry(name, subset=subset, problem=str(error), left_out=tuple(files))


def _checked_entry(name: str, files: list[Path], subset: str, names: list[str] | None) -> Entry:
    paths: dict[str, Path] = {}
    for path, target in zip(files, stem_names(names or [path.stem for path in files]), strict=True):
        if paths.setdefault(target, path) != path:
            raise BenchError(f"both {paths[target]} and {path} could be the {target}. Remove or rename one.")
    summed = paths.pop("linear_mixture", None)  # musdb's name for the sum of the stems
    mixture = paths.pop("mixture", None)
    whole = [stem for stem in paths if is_no_stem(stem, name) and stem not in _KNOWN and len(paths) > 2]
    left_out = (*filter(None, [summed]), *(() if mixture else map(paths.pop, whole)))
    if len(paths) < 2 and not (mixture and {"vocals", "accompaniment"} & set(paths)):
        held = ", ".join(path.name for path in files)
        raise BenchError(f"{files[0].parent} has only {held}; it needs vocals, and a mixture or other stems")
    stems = {target: (source(path, target),) for target, path in paths.items()}
    whole_mix = source(mixture, "mixture") if mixture else None
    is_an_export = any(family(stem) not in (stem, "other") for stem in stems)  # it has a sub-stem, such as a kick
    return Entry(name, stems, whole_mix, subset=subset, ragged=is_an_export, left_out=left_out)


def scan(root: Path) -> list[Entry]:
    tracks: dict[Path, list[Path]] = {}
    for folder, files in walk(root):
        wrapped = folder != root and folder.name.lower() in _WRAPPERS
        tracks.setdefault(folder.parent if wrapped else folder, []).extend(joined(files))
    return [
        entry(folder_name(folder, root), files, subset_of(folder))
        for folder, files in tracks.items()
        if is_a_track([path.stem for path in files])
    ]


def is_a_track(names: list[str]) -> bool:
    return any(target_name(name) in _KNOWN for name in names) or (len(names) > 1 and all(map(place_of, names)))


def scan_with_exports(root: Path) -> list[Entry]:
    """Return the tracks stored as `<track>/<stem>.wav`. If there are any, add tracks with freely named stems too."""
    if not (plain := scan(root)):
        return []
    exact = [track for track in plain if not _has_free_vocals(track)]
    taken = {path for track in exact for path in _all_files(track)}
    exports = list(filter(None, (guessed(song) for song in by_folder(root) if taken.isdisjoint(song.left_out))))
    used = {path for track in exports for path in _all_files(track)}
    return [*(track for track in plain if used.isdisjoint(_all_files(track))), *exports]


def scan_exports(root: Path) -> list[Entry]:
    return list(filter(None, map(guessed, by_folder(root))))


def _all_files(track: Entry) -> list[Path]:
    return joined((*track.files, *track.left_out))


def _has_free_vocals(track: Entry) -> bool:
    """Tell whether a track has a vocal file with a non-standard name, such as `Vocals 2`."""
    names = [target_name(path.stem) for path in _all_files(track)]
    if all(name in _KNOWN or place_of(name) for name in names):
        return False
    # `backing` and `lead_vocals` are ordinary names in a dataset, and so is `choir` beside `vocals`.
    free = [name for name in names if family(name) == "vocals" and not re.fullmatch(r"backing|([a-z]+_)?vocals?", name)]
    return any("vocals" not in names or re.search("vox|vocal", name) for name in free)


DATASET = Dataset("<track>/{mixture,vocals,<any other stems>}.<ext>", scan_with_exports, fallback=True)
EXPORTS = Dataset("<track>/<freely named stems, such as 09_LeadVox>.<ext>", scan_exports, fallback=True, last=3)
