"""MUSDB18: as `.stem.mp4` files, as MUSDB18-HQ's folders, and as its 7 s previews."""

import functools
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from bench.core.console import Console
from bench.core.errors import BenchError
from bench.core.machine import cache_dir, package_file
from bench.core.track import FOUR_STEMS, Entry
from bench.inputs.dataset import Dataset
from bench.inputs.disk import MUSDB_ORDER, audio_in
from bench.inputs.download import Downloader, Unavailable, extract, staging

from . import folder, streams

_SUFFIX = ".stem.mp4"


@functools.cache
def _setup() -> dict[str, Any]:
    import yaml

    return dict(yaml.safe_load(package_file("musdb", "configs/mus.yaml").read_text(encoding="utf-8")))


def _split(entry: Entry) -> Entry:
    """Return the entry. If it is one of musdb's 14 validation tracks, change its subset from "train" to "valid"."""
    is_for_validation = entry.subset == "train" and entry.name in _setup()["validation_tracks"]
    return replace(entry, subset="valid") if is_for_validation else entry


def stem_file(path: Path) -> Entry:
    """Return a `.stem.mp4` file's Entry. The audio is decoded to 16 bits, as in musdb, to match published scores."""
    entry = streams.entry(path, as_16_bit=True, untitled={name: index for index, name in enumerate(MUSDB_ORDER)})
    assert entry
    return _split(entry)


def scan_stems(root: Path) -> list[Entry]:
    return [stem_file(path) for path in audio_in(root) if path.name.lower().endswith(_SUFFIX)]


def scan_hq(root: Path) -> list[Entry]:
    entries = folder.scan(root)
    laid_out = all(entry.subset for entry in entries) and any(set(FOUR_STEMS) <= set(e.stems) for e in entries)
    return list(map(_split, entries)) if laid_out else []


def fetch_previews(console: Console) -> Path:
    root, url = cache_dir() / "datasets" / "musdb18-7", _setup()["sample-url"]
    name = url.rpartition("/")[2]
    with staging(root, console) as stage:
        if any(root.glob(f"tracks/*/*{_SUFFIX}")):
            return root
        try:
            if not (archive := root / name).exists():
                Downloader(console).get(url, archive := stage / name)
            extract(archive, _place, stage / "tracks")
            if not (stage / "tracks").is_dir():
                raise Unavailable(f"{name} holds no {_SUFFIX} files")
        except Unavailable as error:
            raise BenchError(
                f"the previews could not be fetched: {error}.\nTo supply them yourself, put {url} in {root}"
            ) from None
        (stage / "tracks").rename(root / "tracks")
    return root


def _place(member: PurePosixPath) -> str | None:
    wanted = member.parent.name in ("train", "test") and member.name.endswith(_SUFFIX)
    return f"{member.parent.name}/{member.name}" if wanted else None


STEMS = Dataset("{train,test}/<track>.stem.mp4", scan_stems)
HQ = Dataset("{train,test}/<track>/{mixture,vocals,drums,bass,other}.wav", scan_hq)
PREVIEWS = Dataset(
    "MUSDB18's 7 s previews; downloaded on first use",
    get=lambda console: sorted(scan_stems(fetch_previews(console)), key=lambda entry: entry.name),
    fetch=fetch_previews,
    note="These are 7 s previews of MUSDB18. Their scores are not comparable with those of the full tracks.",
)
