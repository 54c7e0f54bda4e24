"""This module stops a file from being used as both an estimate and a true stem when the two kinds share a folder."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from bench.adapters.base import Adapter
from bench.adapters.finished import Folder
from bench.audio.io import Source
from bench.dataset import Found
from bench.errors import BenchError
from bench.naming import _advice
from bench.naming._manifest import Manifest
from bench.naming.systems import Listed, TrackIndex
from bench.stems import tree
from bench.system._wording import notice
from bench.system.names import clean_name, first_few
from bench.track import Entry

_LISTED = ("manifest", "files")  # the layouts in which the user named each file


def references(entries: Iterable[Entry]) -> set[Path]:
    sources = (source for entry in entries for of_stem in entry.stems.values() for source in of_stem)
    return {path.resolve() for source in sources for path in source.paths}


def without_estimates(found: Found, systems: Iterable[Adapter]) -> Found:
    """Return the dataset without any files of estimates that were mistaken for its stems or tracks.

    Raise if a file that the user listed as an estimate is still a true stem. If a folder or a pattern of estimates
    includes a true stem, `Folder.systems` later drops it from the estimates.
    """
    folders = [system for system in systems if isinstance(system, Folder)]
    true, entries = references(found.entries) if folders else set(), found.entries
    for folder in folders:
        if true.isdisjoint(files := {path.resolve() for path in folder.paths}):
            continue
        is_listed = bool(folder.matched) or isinstance(folder.stated, Manifest)
        stated = _stated_stems(folder, found) if is_listed or folder.pattern else {}
        if found.layout not in _LISTED:
            if not is_listed:  # such as songs/separated/, in the dataset songs/
                estimates = stated.keys() if folder.pattern else files
                entries = [e for e in entries if not e.stems or not references([e]) <= estimates] or entries
            entries = [_without(entry, stated) for entry in entries]
        if is_listed and (both := references(entries) & stated.keys()):
            raise BenchError(f"{min(both)} is both an estimate and a true stem, so it would be scored against itself")
    if entries is found.entries or not (moved := sorted(true - references(entries))):
        return found
    guess = notice("estimates among stems", files=first_few([clean_name(_advice.typed(path)) for path in moved]))
    return replace(found, entries=entries, guesses=[*found.guesses, guess])


def _stated_stems(folder: Folder, found: Found) -> dict[Path, str]:
    index = TrackIndex([Listed(entry.name, "", entry.name) for entry in found.entries])
    stems = {name for entry in found.entries for name in entry.stems}
    outputs = [output for row in folder.rows(index, stems, "?") for output in row.outputs(stems)]
    outputs += (output for files in folder.matching.files.values() for output in files.items())
    return {path.resolve(): stem for stem, path in outputs}


def _without(entry: Entry, estimates: Mapping[Path, str]) -> Entry:
    """Return the track without the `estimates` that were mistaken for its stems. Keep them if too little is left."""

    taken = set()
    for stem, sources in entry.stems.items():
        is_known = tree.meaning(stem).whole or tree.is_rest(stem)
        for source in sources:
            if (as_estimate := estimates.get(source.path.resolve())) is None:
                continue
            # `vocals.wav` is surely true, and so is a file that both sides call `source1`. `source1hat.wav` is not.
            if len(sources) > 1 or not (is_known or tree.same(stem, as_estimate)):
                taken.add(source)

    def kept(stems: Mapping[str, tuple[Source, ...]]) -> dict[str, tuple[Source, ...]]:
        left = {stem: tuple(source for source in sources if source not in taken) for stem, sources in stems.items()}
        return {stem: sources for stem, sources in left.items() if sources or not stems[stem]}

    stems = kept(entry.stems)
    if not taken or len(stems) + bool(entry.mixture) < 2:
        return entry
    return replace(entry, stems=stems, parts=kept(entry.parts))
