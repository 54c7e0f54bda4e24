"""This module computes the SHA-256 of values and of files."""

import hashlib
import json
from pathlib import Path


def digest(*parts: object) -> str:
    """Return the SHA-256, in hex, of JSON-like values. Any other value is hashed by its repr."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
