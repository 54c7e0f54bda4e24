"""The parts of a cache key that identify a track's audio, a user's code paths and sepbench's code."""

import functools
import os
import sys
from pathlib import Path

from bench.core.audio import Source
from bench.core.checksums import digest, sha256
from bench.core.machine import package_file
from bench.core.track import Entry
from bench.inputs.loading import measure
from bench.runner.adapters.algorithm import Algorithm
from bench.store.model import versions

# These packages only parse, show or repackage. An edit to any other package, a new one included, empties the cache.
_NO_EFFECT_ON_SCORES = ("cli", "compat", "report")


def audio_checksum(entry: Entry, hashed: dict[Path, str]) -> str | None:
    """Return a checksum of a track's audio as it will be scored. `hashed` has the checksums of the track's files.

    Moving the files does not change the result. Return None for a track that has no files and no `entry.recipe`.
    """
    groups = {"": (entry.mixture,) if entry.mixture else (), **entry.stems}
    layout = {name: [_source(s, hashed) for s in group] for name, group in groups.items()}
    later = []  # these words are hashed only where they apply, so that other tracks keep their stored checksums
    if entry.trimmed:
        later = ["trimmed", "padded"] if _is_padded(entry) else ["trimmed"]
    return digest(layout, entry.recipe, entry.excerpt, entry.vocal_gain, *later) if hashed or entry.recipe else None


def _source(source: Source, hashed: dict[Path, str]) -> tuple[object, ...]:
    later = [*([] if source.channel is None else [source.channel]), *(hashed[path] for path in source.paths[1:])]
    return hashed[source.path], source.stream, source.as_16_bit, *later


def _is_padded(entry: Entry) -> bool:
    """Return whether a MoisesDB track is longer than its shortest source file, which is then padded with silence."""
    whole, headers = measure(entry)
    return whole.samples > min(header.at(whole.rate) for header in headers.values())


def whereabouts(algorithm: Algorithm) -> object:
    """Return the paths, such as PYTHONPATH, that decide which files a user's model opens. Other algorithms get None."""
    if not algorithm.adapter.foreign:
        return None
    origin = getattr(getattr(algorithm.adapter, "origin", None), "module", "")
    return origin, algorithm.paths, str(Path.cwd()), sys.prefix, os.environ.get("PYTHONPATH")


@functools.cache
def harness() -> str:
    """Return a digest of sepbench's code and of the libraries that a score depends on."""
    return digest([sha256(path) for path in _files_that_decide_scores()], versions())


def _files_that_decide_scores() -> list[Path]:
    root = Path(__file__).parents[2]
    folders = {*root.glob("*/"), package_file("bench.algorithms", ""), package_file("bench.datasets", "")}
    nested = [path for folder in folders if folder.name not in _NO_EFFECT_ON_SCORES for path in folder.rglob("*")]
    return sorted(path for path in [*root.glob("*"), *nested] if path.suffix in (".py", ".toml"))
