"""Datasets whose files are named `<track>_<stem>.wav` or `<stem>/<track>.wav`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bench.core.names import clean_name
from bench.core.track import PAIR, Entry
from bench.core.tree import families, place_of, target_name
from bench.inputs.dataset import Dataset
from bench.inputs.disk import joined, walk
from bench.inputs.multitrack import subset_of
from bench.inputs.phrases import Vocabulary, subset_called, texts, words

from . import folder

_PHRASES = Vocabulary.of().phrases
_JOINS = " _-.([{"

Songs = dict[str, list[tuple[str, Path]]]  # by track: each file, with its stem


def scan(root: Path) -> list[Entry]:
    entries, folders = [], defaultdict[Path, dict[str, list[Path]]](dict)
    for place, listed in walk(root):
        files = joined(listed)
        if place != root and files:
            folders[place.parent][clean_name(place.name)] = files
        songs = _songs(files)
        if len(songs) == 1 and place != root and not subset_called(place.name):
            songs = {clean_name(place.name): song for song in songs.values()}
        entries += _entries(songs, place, (*PAIR, "mixture"))
    return entries + [
        entry for place, subfolders in folders.items() for entry in _entries(_by_stem(subfolders), place, ())
    ]


def _by_stem(folders: dict[str, list[Path]]) -> Songs:
    """Group files stored as `<stem>/<track>` by song. A song must appear in a folder named after a known stem."""
    stems = {name: _stem_of_folder(name) for name in folders}
    songs: Songs = defaultdict(list)
    for name in sorted(folders, key=lambda name: not stems[name]):
        for path in folders[name]:
            title = clean_name(path.stem)
            title = next((track for track, stem in _splits(title) if stem == target_name(stems[name] or "")), title)
            if stems[name] or title in songs:
                songs[title].append((stems[name] or name, path))
    return songs


def _stem_of_folder(name: str) -> str | None:
    return name if place_of(name) else _PHRASES.get(texts(words(name))) or _PHRASES.get(texts(words(name[:-1])))


def _songs(files: list[Path]) -> Songs:
    """Group files named `<track>_<stem>` by song. Return {} if they look like the freely named stems of one song."""
    splits = {path: _splits(clean_name(path.stem)) for path in files}
    votes = Counter(track for ways in splits.values() for track, _ in ways)
    songs: Songs = defaultdict(list)
    for path, ways in splits.items():
        if ways:
            track, stem = max(ways, key=lambda split: (votes[split[0]], -len(split[0])))
            songs[track].append((stem, path))
    for path in (path for path, ways in splits.items() if not ways):
        name = clean_name(path.stem)
        begun = [title for word in words(name) if (title := name[: word.start].rstrip(_JOINS)) in songs]
        if begun and len(songs) > 1:
            songs[begun[-1]].append((name.removeprefix(begun[-1]).strip(f"{_JOINS})]}}"), path))
        elif begun or families(name):
            return {}
    return songs


def _splits(name: str) -> list[tuple[str, str]]:
    """Return each way to split a name into (track, stem). Look for the stem at the end, and else at the start."""
    parts = words(name)
    keys, cuts = texts(parts), range(1, len(parts))
    last = [(name[: parts[at].start].rstrip(_JOINS), _PHRASES[keys[at:]]) for at in cuts if keys[at:] in _PHRASES]
    return last or [(name[parts[at].start :], _PHRASES[keys[:at]]) for at in cuts if keys[:at] in _PHRASES]


def _entries(songs: Songs, place: Path, telling: Sequence[str]) -> list[Entry]:
    """Return an Entry for each song, or [] if fewer than half of the songs look complete.

    A song looks complete if it has several stems. If `telling` lists any stems, the song must also have one of those.
    """
    stems = [{stem for stem, _ in files} for files in songs.values()]
    if 2 * sum(len(names) > 1 and not (telling and names.isdisjoint(telling)) for names in stems) < len(songs):
        return []
    subset = subset_called(place.resolve().name) or subset_of(place)
    return [
        replace(folder.entry(track, [path for _, path in files], subset, [stem for stem, _ in files]), guessed=True)
        for track, files in songs.items()
    ]


DATASET = Dataset("<track>_<stem>.<ext>, or <stem>/<track>.<ext>", scan, fallback=True, last=2)
