"""This module reads text in the encodings that people save, and writes files whole or not at all."""

import codecs
import gzip
import json
import os
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bench.errors import BenchError, CannotWrite, explain

LOCK = ".lock"

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_ACCESS_DENIED, _SHARING_VIOLATION = 5, 32  # errors of Windows
_GUESSED_CODE_PAGE = "cp1252"
_SAVE_AS_CSV_UTF8 = 'Save the file as UTF-8, which Excel calls "CSV UTF-8".'
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# How each kind of workbook starts, and the name of a part that it holds.
_SPREADSHEETS = [
    (_ZIP, b"xl/workbook."),  # .xlsx
    (_ZIP, b"opendocument.spreadsheet"),  # .ods
    (_ZIP, b"Index/Tables/"),  # .numbers
    (_COMPOUND_FILE, "Workbook".encode("utf-16-le")),  # .xls
]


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
        winerror = getattr(error, "winerror", None)
        if winerror == _ACCESS_DENIED and path.is_file() and os.access(path, os.W_OK):
            winerror = _SHARING_VIOLATION  # which is the cause, when a file that can be written cannot be replaced
        raise OSError(error.errno, error.strerror or str(error), str(path), winerror) from error
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path, notify: Callable[[str], None]) -> Iterator[None]:
    """Lock a folder for a `with` block. If another bench command holds the lock, call `notify` and wait."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)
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
    return _decoded(path, _read_bytes(path))


def _read_text_or_guess(path: Path) -> tuple[str, bool]:
    """Return a file's text, and whether its encoding was guessed.

    Excel's plain CSV is in the computer's code page, and does not say which. It is read as Western European, so the
    caller must check any text outside ASCII that matters.
    """
    data = _read_bytes(path)
    try:
        return _decoded(path, data), False
    except BenchError:
        if b"\0" in data or data.startswith((codecs.BOM_UTF8, *(mark for mark, _ in _MARKS))):
            raise
        return data.decode(_GUESSED_CODE_PAGE, "replace"), True


def _read_bytes(path: Path) -> bytes:
    try:
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise BenchError(f"{path}: not a whole gzip file ({error})") from None
    except OSError as error:
        raise BenchError(f"{path}: {error.strerror}") from None
    if _is_spreadsheet(data):
        raise BenchError(f'{path} is a spreadsheet, not a text file. Save it as "CSV UTF-8", and give that file.')
    return data


def _is_spreadsheet(data: bytes) -> bool:
    return any(data.startswith(start) and part in data for start, part in _SPREADSHEETS)


def _decoded(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    advice = _SAVE_AS_CSV_UTF8 if path.suffix.lower() == ".csv" else "Save the file as UTF-8."
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise BenchError(f"{path}, line {line}: the text is not UTF-8. {advice}") from None
    if "\0" in text:
        raise BenchError(f"{path}: not UTF-8 text (it may be UTF-16 with no mark). {advice}")
    return text


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except ValueError as error:
        raise BenchError(f"{path}: not valid JSON ({error})") from None


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn an OSError in the block into CannotWrite, which stops the run, since it is no algorithm's fault."""
    try:
        yield
    except OSError as error:
        raise CannotWrite(f"cannot write in {folder}; is the disk full? ({explain(error)})") from None
