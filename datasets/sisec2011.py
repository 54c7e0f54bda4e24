"""Downloading and caching the five SiSEC 2011 excerpts that FitzGerald's 2013 paper uses."""

import hashlib
import shutil
import tomllib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from bench.core.checksums import sha256
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.core.machine import cache_dir
from bench.core.track import Entry
from bench.inputs.dataset import Dataset
from bench.inputs.download import Downloader, Unavailable, extract, staging

from . import sisec

SOURCES = Path(__file__).with_suffix(".toml")


@dataclass(frozen=True)
class _Song:
    name: str
    archive: str
    prefix: str
    mix_mirror: str = ""
    stems_mirror: str = ""
    checksums: dict[str, str] = field(default_factory=dict)

    def verified(self, folder: Path) -> Entry:
        """Return the song's Entry in `folder`. Raise Unavailable if a file is missing or has the wrong checksum."""
        entry = next((entry for entry in sisec.scan(folder) if entry.name == self.name), None)
        if entry is None or entry.problem:
            raise Unavailable(entry.problem if entry else "its files are not there")
        files = {path.name: path for path in entry.files}
        for stem, known in self.checksums.items():
            name = f"{self.prefix}__{stem}.wav"
            if name not in files or known != (sha256 if len(known) == 64 else _git_blob)(files[name]):
                raise Unavailable(f"{name} {'has the wrong checksum' if name in files else 'is missing'}")
        return entry

    def cached(self, root: Path) -> Entry | None:
        for folder in filter(Path.is_dir, (root / self.name, root)):  # fetched, or put there by hand
            with suppress(Unavailable):
                return self.verified(folder)
        return None


def get(console: Console) -> list[Entry]:
    """Return an Entry for each song, after downloading any that are not cached. Warn of songs that stay missing."""
    root, songs = _root(), _songs()
    if not all(entries := [song.cached(root) for song in songs]):
        try:
            fetch(console, tries=3 if any(entries) else Downloader.tries)
        except OSError:  # a cache that is shared, and read-only
            if not any(entries):
                raise
        entries = [song.cached(root) for song in songs]
    if missing := [song.name for song, entry in zip(songs, entries, strict=True) if not entry]:
        console.warn(f"sisec2011 lacks {' and '.join(missing)}; the next run tries again")
    return sorted(filter(None, entries), key=lambda entry: entry.name)


def fetch(console: Console, tries: int = Downloader.tries) -> Path:
    root, songs = _root(), _songs()
    with staging(root, console) as stage:
        fetcher = _Fetcher(Downloader(console, tries=tries), root, stage)
        failures = {song.name: why for song in songs if not song.cached(root) and (why := fetcher.song(song))}
    archives = " and ".join(dict.fromkeys(song.archive for song in songs))
    advice = f"To supply them yourself, put {archives}, or the WAV files from them, in {root}"
    if len(failures) == len(songs):
        causes = "; ".join(dict.fromkeys(cause for why in failures.values() for cause in why))
        raise BenchError(f"no SiSEC 2011 excerpt could be fetched: {causes}.\n{advice}")
    for name, why in failures.items():
        console.warn(f"{name} could not be fetched: {'; '.join(why)}", advice)
    return root


@dataclass
class _Fetcher:
    downloader: Downloader
    root: Path
    stage: Path
    failed: dict[str, str] = field(default_factory=dict)  # by archive, so that each is tried once

    def song(self, song: _Song) -> list[str]:
        """Fetch a song from the official archive, or else a mirror. Return [] on success, or else why it failed."""
        causes, folder = [], self.stage / song.name
        for source in (self._from_archive, self._from_mirror) if song.mix_mirror else (self._from_archive,):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            try:
                source(song, folder)
                song.verified(folder)
            except Unavailable as error:
                causes.append(str(error))
                continue
            (self.root / song.name).mkdir(exist_ok=True)
            for path in list(folder.iterdir()):
                path.replace(self.root / song.name / path.name)
            return []
        return list(dict.fromkeys(causes))

    def _from_archive(self, song: _Song, folder: Path) -> None:
        name = song.archive.rpartition("/")[2]
        archive = self.root / name if (self.root / name).exists() else self.stage / name
        if not archive.exists() and name not in self.failed:
            try:
                self.downloader.get(song.archive, archive)
            except Unavailable as error:
                self.failed[name] = str(error)
        if name in self.failed:
            raise Unavailable(self.failed[name])
        extract(archive, lambda member: member.name if member.match(f"{song.prefix}__*.wav") else None, folder)

    def _from_mirror(self, song: _Song, folder: Path) -> None:
        for stem in song.checksums:
            name = f"{song.prefix}__{stem}.wav"
            mirror = song.mix_mirror if stem == "mix" else song.stems_mirror
            self.downloader.get(f"{mirror}/{quote(name)}", folder / name)


def _root() -> Path:
    return cache_dir() / "datasets" / "sisec2011"


def _songs() -> list[_Song]:
    sources = tomllib.loads(SOURCES.read_text(encoding="utf-8"))
    return [
        _Song(name, f"{sources['archives']}/{song['prefix'].partition('__')[0]}.zip", **song)
        for name, song in sources["songs"].items()
    ]


def _git_blob(path: Path) -> str:
    data = path.read_bytes()
    return hashlib.sha1(b"blob %d\0" % len(data) + data).hexdigest()


DATASET = Dataset("the five SiSEC 2011 development excerpts; downloaded on first use", get=get, fetch=fetch)
