"""The ccMixter corpus, in which `source-02` is the voice."""

from pathlib import Path

from bench.core.audio import Source
from bench.core.names import clean_name
from bench.core.track import Entry
from bench.inputs.dataset import Dataset
from bench.inputs.disk import walk
from bench.inputs.multitrack import subset_of

_NAMES = ("mix", "source-02", "source-01")


def scan(root: Path) -> list[Entry]:
    folders = {folder: {path.stem.lower(): path for path in files} for folder, files in walk(root) if files}
    ours = {folder: files for folder, files in folders.items() if len(set(files) & set(_NAMES)) > 1}
    if not any(set(files) == set(_NAMES) for files in ours.values()):
        return []
    return [_entry(folder.resolve() if folder == root else folder, files) for folder, files in ours.items()]


def _entry(folder: Path, files: dict[str, Path]) -> Entry:
    name, subset = clean_name(folder.name), subset_of(folder)
    if missing := [role for role in _NAMES if role not in files]:
        return Entry(name, subset=subset, problem=f"{folder} has no {missing[0]}")
    mixture, vocals, accompaniment = (Source(files[role]) for role in _NAMES)
    rest = tuple(path for role, path in files.items() if role not in _NAMES)
    return Entry(name, {"vocals": (vocals,), "accompaniment": (accompaniment,)}, mixture, subset=subset, left_out=rest)


DATASET = Dataset("<track>/{mix,source-01,source-02}.wav", scan, fallback=True)
