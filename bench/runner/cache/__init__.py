"""Finished cells, one JSON file each. A file appears whole or not at all, so runs need no lock."""

import functools
import json
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.audio.io import Source
from bench.store.provenance import versions
from bench.system.checksums import digest, sha256
from bench.system.files import write_text
from bench.system.locations import cache_dir, package_file
from bench.track import Entry

_hashing = threading.Lock()


def _path(kind: str, key: str) -> Path:
    return cache_dir() / kind / key[:2] / f"{key}.json"


def get(key: str, kind: str = "cells") -> dict[str, Any] | None:
    """None for a missing or damaged file."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(_path(kind, key).read_bytes())
        content: dict[str, Any] = stored["content"]
        if stored["digest"] == digest(key, content):
            return content
    return None


def put(key: str, content: dict[str, Any], kind: str = "cells") -> None:
    write_text(_path(kind, key), json.dumps({"digest": digest(key, content), "content": content}))


def checksum(path: Path) -> str:
    """A file's SHA-256, remembered for as long as the system says that the file is untouched."""
    stat = path.stat()
    key = digest(str(path), stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino)
    if stat.st_size <= 1 << 20:  # as quick to hash again
        return sha256(path)
    with _hashing:  # so that parallel jobs do not each read the same weights
        if known := get(key, "checksums"):
            return str(known["sha256"])
        # A fresh file could change again within its timestamp's step, which on some systems is 2 s.
        settled = time.time() - stat.st_ctime > (0.05 if stat.st_ctime_ns % 10**7 else 2)
        value = sha256(path)
        if settled:
            put(key, {"sha256": value}, "checksums")
    return value


def identify(entry: Entry) -> tuple[str | None, dict[str, str]]:
    """A checksum of the audio as it will be scored, wherever its files lie; and each file's own."""
    files = {path: checksum(path) for path in entry.files}
    groups = {"": (entry.mixture,) if entry.mixture else (), **entry.stems}
    layout = {name: [_source(s, files[s.path]) for s in group] for name, group in groups.items()}
    later = ["trimmed"] * entry.trimmed  # only where set, so that stored checksums of other tracks stay as they are
    whole = digest(layout, entry.recipe, entry.excerpt, entry.vocal_gain, *later) if files or entry.recipe else None
    return whole, {path.name: value for path, value in files.items()}


def _source(source: Source, checksum: str) -> tuple[object, ...]:
    return checksum, source.stream, source.as_16_bit, *([] if source.channel is None else [source.channel])


@functools.cache
def harness() -> str:
    """A digest of the code and libraries, besides the adapter and the suite, that a score depends on."""
    root = Path(__file__).parents[2]
    folders = ("adapters", "audio", "dsp", "estimates", "metrics", "naming", "pairing", "runner", "system", "tracks")
    files = [*root.glob("*.py"), *(path for folder in folders for path in (root / folder).rglob("*.py"))]
    files += package_file("bench.algorithms", "").glob("*.py")  # one built-in may call another
    return digest([sha256(path) for path in sorted(files)], versions())
