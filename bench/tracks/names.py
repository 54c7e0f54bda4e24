"""This module finds the audio files under a folder, and tells from their names which target each holds."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from bench.errors import BenchError
from bench.naming._disk import AUDIO, is_clutter
from bench.stems.words import stem_names


def walk(root: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Yield each folder from `root` down, in order, with its audio files. Links are followed, but not in circles."""

    def visit(folder: Path, above: frozenset[Path]) -> Iterator[tuple[Path, list[Path]]]:
        if (real := folder.resolve()) in above:
            return
        with os.scandir(folder) as entries:
            items = sorted((item for item in entries if not is_clutter(item.name)), key=lambda item: item.name)
        paths = [Path(item.path) for item in items if not item.is_dir()]
        yield folder, [path for path in paths if path.suffix.lower() in AUDIO]
        for item in items:
            if item.is_dir():
                yield from visit(Path(item.path), above | {real})

    return visit(root, frozenset())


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
