"""LibriMix, wsj0-2mix and the like: a folder for each numbered source, and one for the mixture."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from bench.core.names import clean_name
from bench.core.track import Entry
from bench.inputs.dataset import Dataset
from bench.inputs.disk import walk
from bench.inputs.phrases import subset_called

from . import folder

# The first of these that a set has is its mixture, with the further stems that it holds.
_MIXTURES = {"mix": (), "mixture": (), "mix_clean": (), "mix_both": ("noise",)}


def scan(root: Path) -> list[Entry]:
    splits: dict[Path, dict[str, list[Path]]] = defaultdict(dict)
    for place, files in walk(root):
        if files and place != root:
            splits[place.parent][place.name.lower()] = files
    return [
        entry for place, folders in splits.items() if {"s1", "s2"} <= set(folders) for entry in _entries(place, folders)
    ]


def _entries(place: Path, folders: dict[str, list[Path]]) -> list[Entry]:
    mixture = next((name for name in _MIXTURES if name in folders), "")
    stems = [name for name in folders if re.fullmatch(r"s\d+", name) or name in _MIXTURES.get(mixture, ())]
    tracks: dict[str, dict[str, Path]] = defaultdict(dict)
    for name in (*stems, *filter(None, [mixture])):
        for path in folders[name]:
            tracks[clean_name(path.stem)]["mixture" if name == mixture else name] = path
    if folder.is_a_track(list(tracks)) or not any(len(files) > 1 for files in tracks.values()):  # s1 may be a song
        return []
    subset = subset_called(place.resolve().name)
    entries = (folder.entry(title, list(files.values()), subset, list(files)) for title, files in tracks.items())
    note = f"the mixture is {mixture}/" if mixture.startswith("mix_") else ""
    return [replace(entry, note=note) for entry in entries]


DATASET = Dataset("<split>/{mix or mix_clean,s1,s2}/<track>.<ext>", scan, fallback=True, last=-1)
