"""Reading and writing files safely."""

import codecs
import hashlib
import importlib.util
import json
import os
import re
import unicodedata
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from bench.errors import BenchError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def cache_dir() -> Path:
    """Where downloads, compiled kernels and finished cells live. BENCH_CACHE moves it."""
    return Path(os.environ.get("BENCH_CACHE") or platformdirs.user_cache_dir("sepbench")).expanduser().absolute()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` only if the block finishes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        if error.filename not in (None, str(partial), partial):  # another file's, from within the block
            raise
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path, notify: Callable[[str], None]) -> Iterator[None]:
    """Keep other bench commands out of a folder. The system frees the lock if this process is killed."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        notify(f"another bench command is writing {folder}; waiting for it to finish")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_bytes(text.encode("utf-8", "backslashreplace"))


def read_text(path: Path) -> str:
    """Decode a file that a person may have saved: UTF-8, or whatever its byte-order mark says."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise BenchError(f"{path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise BenchError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None
    if "\0" in text:
        raise BenchError(f"{path}: not UTF-8 text (it may be UTF-16 with no mark). Save the file as UTF-8.")
    return text


def digest(*parts: object) -> str:
    """A SHA-256 of JSON-like values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def clean_name(name: str) -> str:
    """A file's name as text: NFC, with bytes that are not UTF-8 written as escapes."""
    return unicodedata.normalize("NFC", os.fsencode(name).decode("utf-8", "backslashreplace"))


def file_name(name: str) -> str:
    """`name` as one path component: itself if every system allows it, else tamed and made unique."""
    safe = re.sub(r'[\x00-\x1f<>:"/\\|?*]|^[. ]|[. ]$', "_", name)
    if safe == name and 0 < len(name.encode()) <= 240:
        return name
    return f"{safe[:50]}-{digest(name)[:8]}"


def package_file(package: str, relative: str) -> Path:
    """A file of an installed package, found without importing it.

    stempeg, musdb and museval all raise on import when there is no ffmpeg on PATH.
    """
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise BenchError(f"the package {package} is not installed: pip install {package}")
    return Path(spec.origin).parent / relative
