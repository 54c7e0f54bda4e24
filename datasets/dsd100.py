"""DSD100, which keeps mixtures and sources in two trees of folders."""

from collections import defaultdict
from pathlib import Path

from bench.core.names import clean_name
from bench.core.track import Entry
from bench.inputs.dataset import Dataset
from bench.inputs.disk import walk

from . import folder

_SUBSETS = {"dev": "train", "test": "test"}


def scan(root: Path) -> list[Entry]:
    tracks: dict[tuple[str, str], list[Path]] = defaultdict(list)
    for place, files in walk(root):
        tree, subset = place.parent.parent, place.parent.name.lower()
        if files and tree.name.lower() in ("mixtures", "sources") and subset in _SUBSETS:
            tracks[clean_name(place.name), _SUBSETS[subset]] += files
    return [folder.entry(name, files, subset) for (name, subset), files in tracks.items()]


DATASET = Dataset("{Mixtures,Sources}/{Dev,Test}/<track>/", scan)
