"""Downloading and unpacking datasets, so that a file is either whole or not there at all."""

import os
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

from bench.core.console import Console
from bench.core.errors import BenchError
from bench.core.files import locked, replacing
from bench.inputs.disk import is_clutter

_MOST_UNPACKED = 10**9  # bytes that are taken from one archive


class Unavailable(BenchError):
    """Raised when a download from one address failed or was unusable. The caller may try another address."""


@dataclass
class Downloader:
    """A fetcher of files, with retries. BENCH_MIRROR=URL replaces every address with URL/<file name>."""

    console: Console
    _dead: dict[str, str] = field(default_factory=dict)  # hosts that answered no try are not asked again
    tries: int = 5

    def get(self, url: str, path: Path) -> None:
        from bench.inputs import transfer

        if mirror := os.environ.get("BENCH_MIRROR"):
            url = f"{mirror.rstrip('/')}/{url.rpartition('/')[2]}"
        if (host := urlsplit(url).netloc) in self._dead:
            raise Unavailable(self._dead[host])
        try:
            transfer.fetch(url, path, self.tries, self.console)
        except transfer.Failed as failure:
            if failure.answered:
                raise Unavailable(str(failure) if url in str(failure) else f"{url}: {failure}") from None
            self._dead[host] = f"{host or url} cannot be reached ({failure})"
            raise Unavailable(self._dead[host]) from None


def extract(archive: Path, place: Callable[[PurePosixPath], str | None], folder: Path) -> None:
    """Unpack a zip file into `folder`. `place` returns each member's new relative path, or None to skip it."""
    try:
        with zipfile.ZipFile(archive) as box:
            room = _MOST_UNPACKED
            for member in box.infolist():
                inside = PurePosixPath(member.filename.replace("\\", "/"))
                if member.is_dir() or any(map(is_clutter, inside.parts)) or not (name := place(inside)):
                    continue
                if (room := room - member.file_size) < 0:  # zipfile gives no more than a member states
                    raise Unavailable(f"{archive.name} unpacks to more than the limit of {_MOST_UNPACKED / 1e9:g} GB")
                if not (folder / name).resolve().is_relative_to(folder.resolve()):
                    raise Unavailable(f"{archive.name} has a member that cannot be one of ours: {inside}")
                with box.open(member) as source, replacing(folder / name) as partial, partial.open("wb") as file:
                    shutil.copyfileobj(source, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise Unavailable(f"{archive.name} is not a usable zip file ({error})") from None


@contextmanager
def staging(root: Path, console: Console) -> Iterator[Path]:
    """Lock `root`, and yield an empty hidden folder in it for assembling files. Delete that folder afterwards."""
    stage = root / ".incoming"
    with locked(root, console.warn):
        shutil.rmtree(stage, ignore_errors=True)  # left by a process that was killed
        stage.mkdir()
        try:
            yield stage
        finally:
            shutil.rmtree(stage, ignore_errors=True)
