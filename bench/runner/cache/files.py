"""Keeping the cache's records, one JSON file each. A file appears whole or not at all, so needs no lock."""

import json
import os
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.core.checksums import digest, sha256, stamp
from bench.core.files import write_text
from bench.core.machine import cache_dir, can_write_cache
from bench.core.notices import Notice, fields

_hashing = threading.Lock()
_NOTICE = "<notice>"  # the one key of an object that stands for a Notice


def _path(kind: str, key: str) -> Path:
    return cache_dir() / kind / key[:2] / f"{key}.json"


def get(key: str, kind: str = "cells") -> dict[str, Any] | None:
    """Return the record that is stored under `key`, or None if its file is missing or damaged."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        stored = json.loads(_path(kind, key).read_bytes())
        if stored["digest"] == digest(key, stored["content"]):
            content: dict[str, Any] = _unpacked(stored["content"])
            return content
    return None


def exists(key: str, kind: str) -> bool:
    return os.access(_path(kind, key), os.F_OK)


def put(key: str, content: Mapping[str, Any], kind: str = "cells") -> None:
    if can_write_cache():
        packed = _packed(content)
        write_text(_path(kind, key), json.dumps({"digest": digest(key, packed), "content": packed}))


def _packed(value: Any) -> Any:
    if isinstance(value, Notice):
        return {_NOTICE: fields(value)}
    if isinstance(value, Mapping):
        return {key: _packed(item) for key, item in value.items()}
    return [_packed(item) for item in value] if isinstance(value, list | tuple) else value


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict):
        return Notice(**value[_NOTICE]) if _NOTICE in value else {key: _unpacked(x) for key, x in value.items()}
    return [_unpacked(item) for item in value] if isinstance(value, list) else value


def checksum(path: Path) -> str:
    """Return a file's SHA-256. A large file's hash is cached until the file's stamp changes."""
    stamped = stamp(path)
    if stamped.content or stamped.size <= 1 << 20:  # as quick to hash again
        return stamped.content or sha256(path)
    with _hashing:  # so that parallel jobs do not each read the same weights
        if known := get(key := digest(str(path), stamped), "checksums"):
            return str(known["sha256"])
        # A fresh file could change again within its timestamp's step, which on some systems is 2 s.
        settled = time.time() - stamped.changed / 1e9 > (0.05 if stamped.changed % 10**7 else 2)
        value = sha256(path)
        if settled:
            put(key, {"sha256": value}, "checksums")
    return value
