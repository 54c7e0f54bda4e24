"""This module finds the audio files under a folder, and tells from their names which target each holds."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from bench.errors import BenchError
from bench.naming._disk import AUDIO, is_clutter
from bench.stems.words import stem_names
from bench.system.files import folders


def walk(root: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Yield each folder from `root` down, in order, with its audio files. Links are followed, but not in circles."""
    for folder, paths in folders(root, lambda item: is_clutter(item.name)):
        yield folder, [path for path in paths if path.suffix.lower() in AUDIO]


def by_target(files: list[Path], names: Sequence[str] | None = None) -> dict[str, Path]:
    """Map each target, such as `vocals`, to its file. `names`, if given, are read in place of the files' own names."""
    by_name: dict[str, Path] = {}
    for path, target in zip(files, stem_names(names or [path.stem for path in files]), strict=True):
        if by_name.setdefault(target, path) != path:
            raise BenchError(f"both {by_name[target]} and {path} could be the {target}. Remove or rename one.")
    return by_name


def song_of_clip(name: str) -> str:
    """Return the song of a clip of MIR-1K, as in `amy_1_04`, or of iKala, as in `10161_chorus`. Otherwise return ""."""
    match = re.fullmatch(r"(.+_\d+)_\d+|(\d+)_(?:chorus|verse)", name)
    return (match[1] or match[2]) if match else ""
