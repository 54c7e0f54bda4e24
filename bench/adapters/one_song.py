"""`bench score --reference --estimate`: one song's files, with no folders."""

from collections.abc import Sequence
from pathlib import Path

from bench.adapters.finished import Folder
from bench.audio.io import Source
from bench.dataset import Found
from bench.errors import BenchError
from bench.naming.files import joined, source, streams, title_of
from bench.naming.matching import Matching
from bench.naming.phrases import Vocabulary
from bench.naming.readings import Name
from bench.stems import tree
from bench.stems.words import TARGETS, family, spelling, stem_names, target_name
from bench.system import spec
from bench.system.names import clean_name
from bench.track import Entry

_UNNAMED = "source"


def song(references: Sequence[str], mixture: Path | None, targets: Sequence[str]) -> Found:
    """A reference's stem is given as `STEM=FILE`, or read from its name, or else is the one of `--targets`."""
    stems: dict[str, tuple[Source, ...]] = {}
    files = _files(references)
    for label, path in files:
        named = spelling(label) or _stem(path) or family(path.stem).replace("other", "")
        stem = named or (target_name(targets[0]) if len(targets) == len(files) == 1 else _UNNAMED)
        if stem in stems or stem == "mixture":
            raise BenchError(f"{path} cannot be told from the other files by its name. Write --reference STEM=FILE.")
        stems[stem] = (source(path, stem),)
    stems, first = dict(zip(stem_names(list(stems)), stems.values(), strict=True)), files[0][1]
    name = clean_name(first.resolve().parent.name if _is_plain(first) else title_of(first)) or "song"
    mixture = mixture or next((path for _, path in files if "mixture" in streams(path)), None)
    return Found(
        name, "files", [Entry(name, stems, source(mixture.absolute(), "mixture") if mixture else None, partial=True)]
    )


def systems(estimates: Sequence[str], entry: Entry, *, any_names: bool = False) -> list[Folder]:
    """Against one reference, each estimate of it is a system. Otherwise the estimates are one system's stems."""
    whole = [
        (label, path) for label, path in map(_file, estimates) if streams(path) and not tree.find(label, streams(path))
    ]
    if len(whole) == len(estimates):  # each file has all of one system's stems
        own = ((label, path, dict.fromkeys(streams(path).keys() - {"mixture"}, path)) for label, path in whole)
        return [_system(label or clean_name(title_of(path)), entry, files) for label, path, files in own]
    files = _files(estimates)
    named = [TARGETS.get(target_name(label)) or _stem(path) for label, path in files]
    alone = next(iter(entry.stems)) if len(entry.stems) == 1 else ""
    if alone and (set(named) <= {alone, ""} or (alone == _UNNAMED and len(set(named) - {""}) < 2)):
        return [_system(label or clean_name(path.stem), entry, {alone: path}) for label, path in files]
    found: dict[str, Path] = {}
    for label, path in files:
        stem = target_name(label) if label else _stem(path) or alone or spelling(path.stem) * any_names
        if not stem or found.setdefault(stem, path) != path:
            raise BenchError(f"the name of {path} does not tell its stem. Write --estimate STEM=FILE.")
    return [_system("estimates", entry, found)]


def _system(label: str, entry: Entry, files: dict[str, Path]) -> Folder:
    place = next(iter(files.values())).parent
    return Folder(label, place, {"": [list(files.values())]}, matching=Matching({entry.name: files}))


def _files(texts: Sequence[str]) -> list[tuple[str, Path]]:
    """Each with its label. A left and a right file are one, and a file of several streams is one for each stem."""
    given = list(map(_file, texts))
    sides = {path for _, path in given} - set(paths := joined(path for _, path in given))
    labels = {path: label for label, path in given}
    whole = [(labels[source(path).path], path) for path in paths if path not in labels]
    return [
        (stem, path)
        for label, path in [*(each for each in given if each[1] not in sides), *whole]
        for stem in ([label] if label else [name for name in streams(path) if name != "mixture"] or [""])
    ]


def _file(text: str) -> tuple[str, Path]:
    label, path = spec.labelled_path(text)
    if not path.is_file():
        raise BenchError(f"there is no file {path}")
    return label, path.absolute()


def _is_plain(path: Path) -> bool:
    return target_name(path.stem) == _stem(path)


def _stem(path: Path) -> str:
    """The one stem that a file's name has a word for, if there is one."""
    named = {each.stem for each in Name([clean_name(path.stem)]).readings(None, Vocabulary.of()) if each.known}
    return named.pop() if len(named) == 1 else ""
