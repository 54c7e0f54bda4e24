"""Slakh2100 as drums, bass and other. It has no singer, so a model's vocals are not scored."""

from dataclasses import replace
from pathlib import Path

from bench.core.audio import Source
from bench.core.errors import BenchError
from bench.core.files import read_yaml
from bench.core.names import clean_name
from bench.core.track import Entry
from bench.inputs.dataset import Dataset
from bench.inputs.disk import walk
from bench.inputs.multitrack import subset_of

_NAMED = ("drums", "bass")
_ON_REQUEST = ("guitar", "piano", "strings")


def scan(root: Path) -> list[Entry]:
    folders = dict(walk(root))
    return [
        _entry(stems.parent, files, folders[stems.parent])
        for stems, files in folders.items()
        if stems != root and stems.name == "stems" and _is_slakh(stems.parent / "metadata.yaml")
    ]


def _is_slakh(metadata: Path) -> bool:
    return metadata.is_file() and "inst_class" in metadata.read_text(errors="replace", encoding="utf-8")


def _entry(folder: Path, files: list[Path], beside: list[Path]) -> Entry:
    entry = Entry(clean_name(folder.resolve().name), subset=subset_of(folder), ragged=True, absent=("vocals",))
    by_name, path = {file.stem: file for file in files}, folder / "metadata.yaml"
    try:
        listed = {
            key: "drums" if about.get("is_drum") else str(about["inst_class"]).lower()
            for key, about in read_yaml(path)["stems"].items()
            if about.get("audio_rendered") or key in by_name
        }
    except BenchError as error:
        return replace(entry, problem=str(error))
    except (AttributeError, KeyError, TypeError) as error:
        return replace(entry, problem=f"{path} does not give each stem's class: {error}")
    if odd := sorted(set(listed) ^ set(by_name)):
        return replace(entry, problem=f"{odd[0]} is in only one of {path} and {folder / 'stems'}")

    def sources(*kinds: str) -> tuple[Source, ...]:
        return tuple(Source(by_name[key]) for key, kind in listed.items() if kind in kinds)

    stems = {name: sources(name) for name in _NAMED} | {"other": sources(*set(listed.values()) - set(_NAMED))}
    mixture = next((Source(file) for file in beside if file.stem == "mix"), None)
    return replace(entry, stems=stems, parts={name: sources(name) for name in _ON_REQUEST}, mixture=mixture)


DATASET = Dataset("<split>/<track>/{mix.flac,metadata.yaml,stems/S01.flac}", scan, fallback=True, last=-1)
