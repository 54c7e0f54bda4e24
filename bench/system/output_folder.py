"""This module writes a folder to send to someone, such as a shared report. It keeps the user's own files."""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bench.errors import BenchError, Warn
from bench.system.files import write_text
from bench.system.names import first_few

PAGE = "index.html"
_LISTING = ".bench-files.json"  # the kind of folder, and the files that we wrote in it


@contextmanager
def rewriting(folder: Path, kind: str, warn: Warn) -> Iterator[Path]:
    """Yield an empty draft folder. If the block succeeds, its files replace bench's earlier output in `folder`."""
    if folder.exists() and not folder.is_dir():
        raise BenchError(f"{folder} is a file, and --out must be a folder")
    before = _ours(folder, kind)
    _refuse_to_replace(folder, [PAGE], before, kind)
    is_new, draft = not folder.exists(), folder / f".{uuid.uuid4().hex}.part"
    draft.mkdir(parents=True)
    try:
        yield draft
        names = [path.relative_to(draft).as_posix() for path in _files(draft)]
        _refuse_to_replace(folder, names, before, kind)
        write_text(folder / _LISTING, json.dumps({"kind": kind, "files": sorted({*names, *before})}))
        for name in sorted(names, key=lambda name: name == PAGE):  # the page last, when all that it needs is there
            (folder / name).parent.mkdir(exist_ok=True, parents=True)
            (draft / name).replace(folder / name)
        for stale in before - set(names):
            (folder / stale).unlink(missing_ok=True)
        write_text(folder / _LISTING, json.dumps({"kind": kind, "files": names}))
        if others := sorted({path.relative_to(folder).as_posix() for path in _files(folder)} - {*names, _LISTING}):
            warn(f"{folder} also holds files that are not part of the {kind}, and would be sent: {first_few(others)}")
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def size(folder: Path) -> str:
    files = _files(folder)
    return f"{sum(path.stat().st_size for path in files) / 1e6:.1f} MB in {len(files)} files"


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _ours(folder: Path, kind: str) -> set[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        listing = json.loads((folder / _LISTING).read_bytes())
        names = listing["files"] if listing["kind"] == kind else ()
        return {name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())}
    return set()


def _refuse_to_replace(folder: Path, names: list[str], ours: set[str], kind: str) -> None:
    for name in names:
        if name not in ours and (folder / name).exists():
            raise BenchError(f"{folder / name} would be replaced, and is not part of a {kind}. Choose another --out.")
