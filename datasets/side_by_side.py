"""True stems that lie beside systems' estimates, as `ref_vocals.flac` does beside `A_vocals.flac`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bench.dataset import Dataset
from bench.naming.phrases import Vocabulary, fold, words
from bench.pairing import tree
from bench.pairing.words import spelling
from bench.system.names import clean_name
from bench.track import Entry
from bench.tracks.multitrack import subset_of
from bench.tracks.names import walk

from . import folder

TRUTH = ("ref", "reference", "gt", "truth", "groundtruth", "true", "target")

_VOCABULARY = Vocabulary.of_estimates(["music", *(f"s{number}" for number in range(1, 10))])
_NOTE = "its true stems are the files or folder marked as the reference; the others are taken for estimates"


class _File(NamedTuple):
    path: Path
    stem: str
    is_true: bool
    rest: str  # of its name: the track's title and, for an estimate, the system


def scan(root: Path) -> list[Entry]:
    folders = dict(walk(root))
    entries = [entry for place, files in folders.items() for entry in _marked_files(place, files)]
    for place, files in folders.items():
        is_marked = place != root and place.name.lower().replace("_", "").removesuffix("s") in TRUTH
        if is_marked and files and not any(_read(path).rest or not _read(path).stem for path in files):
            mixtures = [path for path in (*files, *folders[place.parent]) if spelling(path.stem) == "mixture"]
            entries.append(_entry(place.parent, "", list(map(_read, dict.fromkeys([*files, *mixtures[:1]])))))
    return entries


def _marked_files(place: Path, paths: list[Path]) -> Iterator[Entry]:
    """Nothing unless every other file is an estimate of a marked track. "Ref Vox" may be one stem of an export."""
    if not any(word.text in TRUTH for path in paths for word in words(path.stem)):
        return
    files, tracks = list(map(_read, paths)), defaultdict[str, list[_File]](list)
    for file in files:
        if file.is_true and file.stem:
            tracks[file.rest].append(file)
    known = {file.stem for own in tracks.values() for file in own}
    mixtures = [file for file in files if file.stem == "mixture" and not file.is_true]
    others = [file for file in files if not file.is_true and file.stem != "mixture"]
    is_of_a_track = all(file.stem and any(fold(title) in fold(file.rest) for title in tracks) for file in others)
    rivals = sum(bool(tree.find(file.stem, known)) or tree.is_rest(file.stem) for file in others)
    if not is_of_a_track or 2 * rivals < len(others) or len(mixtures) > len(tracks):
        return
    for title, own in tracks.items():
        mixture = [file for file in mixtures if title in ("", file.rest)]
        yield _entry(place, title, own if any(file.stem == "mixture" for file in own) else own + mixture)


def _entry(place: Path, title: str, files: list[_File]) -> Entry:
    name, paths, stems = title or clean_name(place.resolve().name), [f.path for f in files], [f.stem for f in files]
    return replace(folder.entry(name, paths, subset_of(place / "_" if title else place), stems), note=_NOTE)


def _read(path: Path) -> _File:
    found = words(name := clean_name(path.stem))
    span = next(reversed(_VOCABULARY.find(found)), None)
    marks = [word for word in found if word.text in TRUTH][-1:]
    marks += [word for word in found if word.text == "ground" and marks]
    for word in sorted([*marks, *(found[span.start : span.stop] if span else ())], key=lambda word: -word.start):
        name = name[: word.start] + name[word.stop :]
    return _File(path, span.meaning if span else "", bool(marks), name.replace("()", "").strip(" _-."))


DATASET = Dataset("<track>/ref_<stem>.<ext> beside <system>_<stem>.<ext>", scan, fallback=True, last=-1)
