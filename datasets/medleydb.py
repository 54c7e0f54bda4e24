"""MedleyDB. It sorts files into vocals, drums, bass and other by their instrument labels."""

import re
from dataclasses import replace
from pathlib import Path

from bench.core.audio import Source
from bench.core.errors import BenchError
from bench.core.files import read_yaml
from bench.core.names import clean_name
from bench.core.track import FOUR_STEMS, Entry
from bench.core.tree import family
from bench.inputs.dataset import Dataset
from bench.inputs.disk import walk
from bench.inputs.multitrack import subset_of

# Instruments of its taxonomy that their words alone would misplace.
_INSTRUMENTS = {
    "vocals": r"(fe)?male (speaker|rapper|screamer)|vocalists|beatboxing|crowd",
    "drums": r"timpani|tabla|darbuka|doumbek|cabasa|castanet|guiro|gu|maracas|rattle|snaps|sleigh bells|triangle|gong",
}
_NOTE = "the mixture is the sum of the stems. MedleyDB's own MIX weights them, so they are not its true sources"


def scan(root: Path) -> list[Entry]:
    folders = {folder: files for folder, files in walk(root) if folder != root and _is_stems(folder, files)}
    described = {path.name: path for path in root.rglob("*_METADATA.yaml")} if folders else {}
    return [_entry(folder, files, described) for folder, files in folders.items()]


def _is_stems(folder: Path, files: list[Path]) -> bool:
    return folder.name.endswith("_STEMS") and any(re.search(r"_STEM_\d+$", path.stem) for path in files)


def _entry(folder: Path, files: list[Path], described: dict[str, Path]) -> Entry:
    name, by_name = folder.name.removesuffix("_STEMS"), {path.stem: path for path in files}
    entry = Entry(clean_name(name), subset=subset_of(folder.parent), ragged=True)
    if (path := described.get(f"{name}_METADATA.yaml")) is None:
        return replace(entry, problem=f"{folder.parent} has no {name}_METADATA.yaml")
    try:
        about = read_yaml(path)
        listed = {
            Path(stem.get("filename") or f"{name}_STEM_{key[1:]}.wav").stem: stem["instrument"]
            for key, stem in about["stems"].items()
        }
    except BenchError as error:
        return replace(entry, problem=str(error))
    except (AttributeError, KeyError, TypeError) as error:
        return replace(entry, problem=f"{path} does not give each stem's instrument: {error}")
    if odd := sorted(set(listed) ^ set(by_name)):
        return replace(entry, problem=f"{odd[0]} is in only one of {path} and {folder}")
    kinds = {Source(by_name[file]): _kind(instrument) for file, instrument in listed.items()}

    def sources(*names: str) -> tuple[Source, ...]:
        return tuple(source for source, kind in kinds.items() if kind in names)

    parts = {part: sources(part) for part in ("guitar", "piano")}
    stems = {stem: sources(stem, *(parts if stem == "other" else ())) for stem in FOUR_STEMS}
    title, artist = (str(about.get(key) or "") for key in ("title", "artist"))
    return replace(entry, stems=stems, parts=parts, title=title, artist=artist, note=_NOTE)


def _kind(instrument: object) -> str:
    kinds = [
        next((kind for kind, names in _INSTRUMENTS.items() if re.fullmatch(names, name.lower())), family(name))
        for name in map(str, instrument if isinstance(instrument, list) and instrument else [instrument])
    ]
    return "vocals" if "vocals" in kinds else kinds[0]


DATASET = Dataset("<track>/<track>_{MIX.wav,STEMS/,METADATA.yaml}", scan, fallback=True, last=1)
