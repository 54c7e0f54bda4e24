"""Whose file is it: bench replaces or deletes only what it wrote, and otherwise refuses.

A folder has a hidden list of our files, each with a hash. So a file that someone has since edited is theirs.
"""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from bench.core.errors import BenchError
from bench.core.files import write_text
from bench.core.names import first_few
from bench.core.notices import Warn

PAGE = "index.html"
LIST = ".bench-files"
OTHER_OUT = "choose another --out"

_EARLIER_LISTS = (".bench-files.json", ".rendered")  # of a folder to send, and of a report. They have no hashes.
_COPYING_NS = 10 * 10**9  # by which a copy of a file may be later than the copy of its list
_AUDIO_BYTES = 1 << 20  # of a WAV that are hashed. Its header has its length, and ours have its peaks and its date.


class _Written(NamedTuple):
    kind: str
    stamp: str = ""  # empty if unknown: the writing was cut short, or an earlier release did it


class Owned:
    """The files of one `kind`, such as "a report", that bench wrote in a folder.

    `advice` says what to do about a file that is in the way. `known` names files that are ours, listed or not.
    """

    def __init__(self, folder: Path, kind: str, advice: str = OTHER_OUT, known: Iterable[str] = ()) -> None:
        if folder.exists() and not folder.is_dir():
            raise BenchError(f"{folder} is a file, and a folder is needed there. Move it, or {advice}.")
        self.folder, self.kind, self.advice = folder, kind, advice
        self._listed = dict.fromkeys(known, _Written(kind)) | _read_list(folder)

    @property
    def names(self) -> list[str]:
        return [name for name, written in self._listed.items() if written.kind == self.kind]

    def holds(self, name: str) -> bool:
        """Tell whether that file is there as bench wrote it."""
        written, path = self._listed.get(name), self.folder / name
        if not written or written.kind != self.kind or path.is_symlink() or not path.is_file():
            return False
        return not written.stamp or written.stamp == _stamp(path)

    def check(self, names: Iterable[str]) -> None:
        """Raise if writing these files would replace one that is not ours."""
        for name in names:
            if os.path.lexists(path := self.folder / name) and not self.holds(name):
                if not (written := self._listed.get(name)):
                    raise in_the_way(path, self.advice)
                why = "it has been changed since bench wrote it" if written.kind == self.kind else ""
                raise in_the_way(path, self.advice, why or f"it is part of {written.kind}")

    @contextmanager
    def writing(self, names: Collection[str]) -> Iterator[None]:
        """Check these files, let the block write them, and list them as ours."""
        self.check(names)
        self._save(dict.fromkeys(names, _Written(self.kind)))
        try:
            yield
        finally:
            self._listed = {name: written for name, written in self._listed.items() if name not in names}
            there = (name for name in names if (self.folder / name).is_file())
            self._save({name: _Written(self.kind, _stamp(self.folder / name)) for name in there})

    def delete(self, but: Collection[str] = ()) -> None:
        """Delete our files, except those in `but`, and any folder that this leaves empty."""
        names = set(self.names) - set(but)
        for name in names:
            if self.holds(name):
                remove(self.folder / name, self.folder)
            del self._listed[name]
        if self._listed and names:
            self._save({})
        elif names:
            remove(self.folder / LIST, self.folder.parent)

    def _save(self, changes: dict[str, _Written]) -> None:
        self._listed |= changes
        lines = (f"{json.dumps(name)}: {json.dumps(written)}" for name, written in sorted(self._listed.items()))
        write_text(self.folder / LIST, "{\n" + ",\n".join(lines) + "\n}\n")


def in_the_way(path: Path, advice: str, why: str = "bench did not write it") -> BenchError:
    return BenchError(f"{path} would be replaced, and {why}. Move it, or {advice}.")


def check_by_content(path: Path, signs: Iterable[bytes], advice: str) -> None:
    """Raise if a file is in the way, for a format that says whose it is. One of ours has all `signs` near its start."""
    if os.path.lexists(path) and not has_signs(path, signs):
        raise in_the_way(path, advice)


def has_signs(path: Path, signs: Iterable[bytes]) -> bool:
    with suppress(OSError), path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"").lower()  # a spreadsheet may have saved it as UTF-16
        return not start or all(sign in start for sign in signs)
    return False


def remove(path: Path, top: Path) -> None:
    """Delete a file, and the folders between it and `top` that are then empty."""
    path.unlink(missing_ok=True)
    with suppress(OSError):
        for folder in path.relative_to(top).parents[:-1]:
            (top / folder).rmdir()


@contextmanager
def to_send(folder: Path, kind: str, warn: Warn) -> Iterator[Path]:
    """Yield an empty draft of a folder with a page. If the block succeeds, its files replace ours in `folder`."""
    ours = Owned(folder, kind)
    ours.check([PAGE])
    is_new, draft = not folder.exists(), folder / f".{uuid.uuid4().hex}.part"
    draft.mkdir(parents=True)
    try:
        yield draft
        with ours.writing(names := files_in(draft)):
            for name in sorted(names, key=lambda name: name == PAGE):  # the page last, when all that it needs is there
                (folder / name).parent.mkdir(exist_ok=True, parents=True)
                (draft / name).replace(folder / name)
        ours.delete(but=names)
        if others := sorted(set(files_in(folder)) - {*names, LIST}):
            warn(f"{folder} also holds files that are not part of {kind}, and would be sent: {first_few(others)}")
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def size(folder: Path) -> str:
    names = files_in(folder)
    return f"{sum((folder / name).stat().st_size for name in names) / 1e6:.1f} MB in {len(names)} files"


def files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _stamp(path: Path) -> str:
    """Return a hash of a file, which stays the same if the file is copied, or git changes its line endings."""
    with path.open("rb") as file:
        data = file.read(_AUDIO_BYTES if path.suffix == ".wav" else -1)
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()[:16]


def _read_list(folder: Path) -> dict[str, _Written]:
    for name in (LIST, *_EARLIER_LISTS):
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stored = json.loads((folder / name).read_bytes())
            stored = stored if name == LIST else _from_earlier_list(folder / name, stored)
            inside = (file for file in stored if not (Path(file).anchor or ".." in Path(file).parts))
            return {file: _Written(*stored[file]) for file in inside}
    return {}


def _from_earlier_list(path: Path, stored: dict[str, Any]) -> dict[str, tuple[str, str]]:
    """Return the files of an earlier release's list. It has no hashes, so their times tell which have been edited."""
    kind, listed = f"a {stored.get('kind', 'report')}", stored["files"]
    times = {name: file.stat().st_mtime_ns for name in (path.name, *listed) if (file := path.parent / name).exists()}
    if isinstance(listed, dict) and listed.items() & times.items():  # a report that has not been copied
        edited = {name for name in listed if times.get(name) != listed[name]}
    else:
        edited = {name for name in times if times[name] > times[path.name] + _COPYING_NS}
    return {name: (kind, "edited" * (name in edited)) for name in times}
