"""Reading one song's files for `bench score --reference --estimate`, which needs no folders."""

from collections.abc import Sequence
from pathlib import Path

from bench.core import spec, tree
from bench.core.audio import Source
from bench.core.errors import BenchError
from bench.core.names import clean_name
from bench.core.track import Entry
from bench.core.tree import TARGETS, family, spelling, stem_names, target_name
from bench.inputs.dataset import Found
from bench.inputs.disk import joined, source, streams, title_of
from bench.inputs.matching import Matching
from bench.inputs.phrases import Vocabulary
from bench.inputs.readings import Name
from bench.runner.adapters.finished import Folder

_UNNAMED = "source"


def song(references: Sequence[str], mixture: Path | None, targets: Sequence[str]) -> Found:
    """Return a dataset of one track, made of the `--reference` files.

    A file's stem comes from `STEM=FILE`, or else from its name. Failing that, a lone file takes a lone target's name.
    """
    stems: dict[str, tuple[Source, ...]] = {}
    files = _files(references)
    for label, path in files:
        named = spelling(label) or _stem(path) or family(path.stem).replace("other", "")
        stem = named or (target_name(targets[0]) if len(targets) == len(files) == 1 else _UNNAMED)
        if stem in stems or stem == "mixture":
            raise BenchError(f"{path} cannot be told from the other files by its name. Write --reference STEM=FILE.")
        stems[stem] = (source(path, stem),)
    stems, first = dict(zip(stem_names(list(stems)), stems.values(), strict=True)), files[0][1]
    has_no_title = target_name(first.stem) == _stem(first)  # as in Song/vocals.wav
    name = clean_name(first.resolve().parent.name if has_no_title else title_of(first)) or "song"
    mixture = mixture or next((path for _, path in files if "mixture" in streams(path)), None)
    mixed = source(mixture.absolute(), "mixture") if mixture else None
    return Found(name, "files", [Entry(name, stems, mixed, partial=True)])


def systems(estimates: Sequence[str], entry: Entry, *, any_names: bool = False) -> list[Folder]:
    """Group the `--estimate` files into systems, and return a Folder for each system.

    Each file is a separate system if all are multi-stream files, or if all estimate the song's only true stem.
    Otherwise the files are the stems of one system. With `any_names`, an unfamiliar file name is taken as a stem name.
    """
    given = map(_file, estimates)
    whole = [(label, path) for label, path in given if streams(path) and not tree.find(label, streams(path))]
    if len(whole) == len(estimates):  # each file has all of one system's stems
        by_file = ((label, path, dict.fromkeys(streams(path).keys() - {"mixture"}, path)) for label, path in whole)
        return [_system(label or clean_name(title_of(path)), entry, files) for label, path, files in by_file]
    files = _files(estimates)
    named = [TARGETS.get(target_name(label)) or _stem(path) for label, path in files]
    alone = next(iter(entry.stems)) if len(entry.stems) == 1 else ""
    if alone and (set(named) <= {alone, ""} or (alone == _UNNAMED and len(set(named) - {""}) < 2)):
        return [_system(label or clean_name(path.stem), entry, {alone: path}) for label, path in files]
    by_stem: dict[str, Path] = {}
    for label, path in files:
        fallback = alone or (spelling(path.stem) if any_names else "")
        stem = target_name(label) if label else _stem(path) or fallback
        if not stem or by_stem.setdefault(stem, path) != path:
            raise BenchError(f"the name of {path} does not tell its stem. Write --estimate STEM=FILE.")
    return [_system("estimates", entry, by_stem)]


def _system(label: str, entry: Entry, files: dict[str, Path]) -> Folder:
    place = next(iter(files.values())).parent
    return Folder(label, place, list(files.values()), matching=Matching({entry.name: files}))


def _files(texts: Sequence[str]) -> list[tuple[str, Path]]:
    """Return (label, path) for each `[LABEL=]FILE`.

    A left and a right mono file become one item. An unlabelled file of several streams gives an item for each stem.
    """
    given = list(map(_file, texts))
    sides = {path for _, path in given} - set(paths := joined(path for _, path in given))
    labels = {path: label for label, path in given}
    whole = [(labels[source(path).path], path) for path in paths if path not in labels]
    return [
        (stem, path)
        for label, path in [*(pair for pair in given if pair[1] not in sides), *whole]
        for stem in ([label] if label else [name for name in streams(path) if name != "mixture"] or [""])
    ]


def _file(text: str) -> tuple[str, Path]:
    label, path = spec.labelled_path(text)
    if not path.is_file():
        raise BenchError(f"there is no file {path}")
    return label, path.absolute()


def _stem(path: Path) -> str:
    """Return the stem in a file's name, such as "vocals" for `song_vox.wav`. Return "" if it has none or several."""
    named = {reading.stem for reading in Name([clean_name(path.stem)]).readings(None, Vocabulary.of()) if reading.known}
    return named.pop() if len(named) == 1 else ""
