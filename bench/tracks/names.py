"""Finding audio in folders as people really leave them, and telling what each file holds."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from bench.audio.io import FFMPEG, SNDFILE
from bench.errors import BenchError
from bench.system.names import clean_name

_ALIASES = {
    "mixture": ("mix", "full_mix", "mixdown"),
    "vocals": ("vocal", "voice", "voices", "vox"),
    "accompaniment": ("no_vocals", "no_vocal", "novocals", "instrumental", "backing", "backing_track", "accomp"),
    "drums": ("drum",),
    "other": ("others",),
}
_TARGETS = {alias: target for target, aliases in _ALIASES.items() for alias in (target, *aliases)}


def target_name(name: str) -> str:
    """The usual name for a stem: `Vocal` is `vocals`, and `no_vocals` is `accompaniment`."""
    name = clean_name(name).strip().lower()
    return _TARGETS.get(re.sub(r"[ -]", "_", name), name)


def is_clutter(name: str) -> bool:
    hidden = name.startswith(".") and not name.startswith("..")  # "...Baby One More Time" is a song
    return hidden or name in ("__MACOSX", "__pycache__", "@eaDir")


def walk(root: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Each folder from `root` down, in order, with its audio files. Follows links, but not in circles."""

    def visit(folder: Path, above: frozenset[Path]) -> Iterator[tuple[Path, list[Path]]]:
        if (real := folder.resolve()) in above:
            return
        with os.scandir(folder) as found:
            items = sorted((item for item in found if not is_clutter(item.name)), key=lambda item: item.name)
        paths = [Path(item.path) for item in items if not item.is_dir()]
        yield folder, [path for path in paths if path.suffix.lower() in SNDFILE | FFMPEG]
        for item in items:
            if item.is_dir():
                yield from visit(Path(item.path), above | {real})

    return visit(root, frozenset())


def by_target(files: list[Path]) -> dict[str, Path]:
    """One file for each target. Two candidates are an error that names both."""
    found: dict[str, Path] = {}
    for path in files:
        target = target_name(path.stem)
        if found.setdefault(target, path) != path:
            raise BenchError(f"both {found[target]} and {path} could be the {target}. Remove or rename one.")
    return found
