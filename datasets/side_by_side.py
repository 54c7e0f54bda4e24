"""True stems that lie beside estimates, as `ref_vocals.flac` does beside `A_vocals.flac`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bench.core import tree
from bench.core.names import clean_name
from bench.core.track import Entry
from bench.core.tree import spelling
from bench.inputs.dataset import Dataset
from bench.inputs.disk import walk
from bench.inputs.multitrack import subset_of
from bench.inputs.phrases import Vocabulary, fold, grouped, words

from . import folder

TRUTH = ("ref", "reference", "gt", "truth", "groundtruth")

_ALSO_IN_TITLES = ("true", "target")  # these mark a file only if its name has no title
_MOST = 0.8  # of the audio under the root, which this layout must account for
_VOCABULARY = Vocabulary.of_estimates(["music", *(f"s{number}" for number in range(1, 10))])
_NOTE = "its true stems are the files or folder marked as the reference; the others are taken for estimates"


class _File(NamedTuple):
    path: Path
    stem: str
    is_true: bool
    rest: str  # of its name: the track's title and, for an estimate, the system


def scan(root: Path) -> list[Entry]:
    """Return the tracks whose true stems are marked by a word such as `ref`, and are stored next to estimates."""
    folders = dict(walk(root))
    marked = {place: list(map(_read, paths)) for place, paths in folders.items() if any(map(_has_a_mark, paths))}
    tracks: dict[Path, list[Entry]] = {}
    if any(map(_has_rivals, marked.values())):
        tracks = {place: list(_marked_files(place, files)) for place, files in marked.items()}
    for place, paths in folders.items():
        if place != root != place.parent and _is_marked_folder(place, folders):
            mixtures = [path for path in (*paths, *folders[place.parent]) if spelling(path.stem) == "mixture"]
            tracks[place.parent] = [_entry(place.parent, "", list(map(_read, dict.fromkeys([*paths, *mixtures[:1]]))))]
    covered = sum(len(paths) for place, paths in folders.items() if tracks.get(place) or tracks.get(place.parent))
    is_most = covered >= _MOST * sum(map(len, folders.values()))
    return [entry for entries in tracks.values() for entry in entries] if is_most else []


def _has_a_mark(path: Path) -> bool:
    return any(word.text in (*TRUTH, *_ALSO_IN_TITLES) for word in words(path.stem))


def _has_rivals(files: list[_File]) -> bool:
    """Tell whether a folder has true stems, such as `ref_vocals`, and its other files are mostly estimates of them."""
    true = [file for file in files if file.is_true]
    others = [file for file in files if not file.is_true and file.stem != "mixture" and "anchor" not in fold(file.rest)]
    stems, titles = {file.stem for file in true}, {fold(file.rest) for file in true}

    def is_a_rival(file: _File) -> bool:
        is_of_a_track = "" in titles or any(title in fold(file.rest) != title for title in titles)
        return is_of_a_track and bool(file.stem) and bool(tree.find(file.stem, stems) or tree.is_rest(file.stem))

    mixtures = sum(file.stem == "mixture" and not file.is_true for file in files)
    return bool(true) and 2 * sum(map(is_a_rival, others)) > len(others) and mixtures <= len(titles)


def _marked_files(place: Path, files: list[_File]) -> Iterator[Entry]:
    for title, true in grouped((file for file in files if file.is_true), lambda file: file.rest).items():
        mixture = [file for file in files if file.stem == "mixture" and title in ("", file.rest)]
        yield _entry(place, title, true if any(file.stem == "mixture" for file in true) else true + mixture[:1])


def _is_marked_folder(place: Path, folders: dict[Path, list[Path]]) -> bool:
    """Tell whether `place` is a folder of true stems that lies beside folders of estimates.

    It must have a name such as `ref` or `gt`, and hold only files named after stems. A sibling folder must have audio.
    The parent folder must have no audio but the mixture.
    """
    if place.name.lower().replace("_", "").removesuffix("s") not in TRUTH or not folders[place]:
        return False
    has_only_stems = all((file := _read(path)).stem and not file.rest for path in folders[place])
    has_rivals = any(paths and other != place and other.parent == place.parent for other, paths in folders.items())
    return has_only_stems and has_rivals and all(spelling(path.stem) == "mixture" for path in folders[place.parent])


def _entry(place: Path, title: str, files: list[_File]) -> Entry:
    name, paths, stems = title or clean_name(place.resolve().name), [f.path for f in files], [f.stem for f in files]
    return replace(folder.entry(name, paths, subset_of(place / "_" if title else place), stems), note=_NOTE)


def _read(path: Path) -> _File:
    parts = words(name := clean_name(path.stem))
    span = next(reversed(_VOCABULARY.find(parts)), None)
    is_untitled = span and len(parts) == span.stop - span.start + 1
    marks = [word for word in parts if word.text in TRUTH or (is_untitled and word.text in _ALSO_IN_TITLES)][-1:]
    marks += [word for word in parts if word.text == "ground" and marks]
    for word in sorted([*marks, *(parts[span.start : span.stop] if span else ())], key=lambda word: -word.start):
        name = name[: word.start] + name[word.stop :]
    return _File(path, span.meaning if span else "", bool(marks and span), name.replace("()", "").strip(" _-."))


DATASET = Dataset("<track>/ref_<stem>.<ext> beside <system>_<stem>.<ext>", scan, fallback=True, last=-1)
