"""Reading text in the encodings that people save, and writing files whole or not at all."""

import codecs
import gzip
import json
import os
import uuid
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bench.core.errors import BenchError, CannotWrite, explain

LOCK = ".lock"

DEEPEST = 100  # levels of folders, or of lists and tables in a file
_MOST_UNPACKED = 100_000_000  # bytes from one .gz file
_MOST_YAML_VALUES = 1_000_000  # with each alias counted in full
_MOST_WAYS = 10_000  # by which links lead to one folder
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_ACCESS_DENIED, _SHARING_VIOLATION = 5, 32  # errors of Windows
GUESSED_CODE_PAGE = "cp1252"
SAVE_AS_CSV_UTF8 = 'Save the file as UTF-8, which Excel calls "CSV UTF-8".'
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


def read_text_or_guess(path: Path) -> tuple[str, bool]:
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
        return data.decode(GUESSED_CODE_PAGE, "replace"), True


def _read_bytes(path: Path) -> bytes:
    try:
        data = _unpacked(path) if path.suffix == ".gz" else path.read_bytes()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise BenchError(f"{path}: not a whole gzip file ({error})") from None
    except OSError as error:
        raise BenchError(f"{path}: {error.strerror}") from None
    if _is_spreadsheet(data):
        raise BenchError(f'{path} is a spreadsheet, not a text file. Save it as "CSV UTF-8", and give that file.')
    return data


def _unpacked(path: Path) -> bytes:
    with gzip.open(path) as file:
        if len(data := file.read(_MOST_UNPACKED + 1)) > _MOST_UNPACKED:
            raise BenchError(f"{path} unpacks to more than the limit of {_MOST_UNPACKED // 10**6} MB")
    return data


def _is_spreadsheet(data: bytes) -> bool:
    return any(data.startswith(start) and part in data for start, part in _SPREADSHEETS)


def _decoded(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    advice = SAVE_AS_CSV_UTF8 if path.suffix.lower() == ".csv" else "Save the file as UTF-8."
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
        return parsed(json.loads, read_text(path), path)
    except ValueError as error:
        raise BenchError(f"{path}: not valid JSON ({error})") from None


def read_yaml(path: Path) -> Any:
    """Return a YAML file's data. Its nodes are counted first, since a few aliases can stand for billions of values."""
    import yaml

    try:
        loader = yaml.SafeLoader(read_text(path))
        root = loader.get_single_node()
        level, values = [root] if root else [], 0
        for _ in range(DEEPEST + 1):
            if (values := values + sum(len(n.value) for n in level if n.id != "scalar")) > _MOST_YAML_VALUES:
                raise BenchError(f"{path} has more than the limit of {_MOST_YAML_VALUES:,} values, counting aliases")
            items = (item for node in level if node.id != "scalar" for item in node.value)
            if not (level := [node for item in items for node in (item if isinstance(item, tuple) else [item])]):
                return root and loader.construct_document(root)
    except (yaml.YAMLError, ValueError) as error:
        raise BenchError(f"{path}: not valid YAML ({error})") from None
    except RecursionError:
        pass
    raise too_deep(path)


def parsed(parse: Callable[[str], Any], text: str, path: Path) -> Any:
    """Return `parse(text)`, unless its lists and dicts nest so deeply that recursive code would fail on them."""
    try:
        level = [data := parse(text)]
    except RecursionError:
        raise too_deep(path) from None
    for _ in range(DEEPEST + 1):
        if not (level := [item for item in level if type(item) in (list, dict)]):
            return data
        level = [item for each in level for item in (each.values() if type(each) is dict else each)]
    raise too_deep(path)


def too_deep(path: Path) -> BenchError:
    return BenchError(f"{path} is nested more deeply than the limit of {DEEPEST} levels")


def folders(root: Path, is_skipped: Callable[[os.DirEntry[str]], bool]) -> Iterator[tuple[Path, list[Path]]]:
    """Yield each folder from `root` down, in order, with its files. Links are followed, but not in circles."""
    ways = Counter[str]()

    def visit(folder: Path, real: str, above: frozenset[str]) -> Iterator[tuple[Path, list[Path]]]:
        if real in above:
            return
        if len(above) > DEEPEST:
            raise too_deep(root)
        ways[real] += 1
        if ways[real] > _MOST_WAYS:
            raise BenchError(f"the links in {root} lead to {real} in more than the limit of {_MOST_WAYS:,} ways")
        with os.scandir(folder) as entries:
            items = sorted((item for item in entries if not is_skipped(item)), key=lambda item: item.name)
        yield folder, [Path(item.path) for item in items if not item.is_dir()]
        for item in items:
            if item.is_dir():
                yield from visit(Path(item.path), os.path.realpath(Path(real, item.name)), above | {real})

    return visit(root, os.path.realpath(root), frozenset())


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn an OSError in the block into CannotWrite, which stops the run, since it is no algorithm's fault."""
    try:
        yield
    except OSError as error:
        raise CannotWrite(f"cannot write in {folder}; is the disk full? ({explain(error)})") from None
