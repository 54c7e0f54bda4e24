"""A file is never both an estimate and a reference, though a tool may write the one beside the other."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from bench.adapters._stated import Stated
from bench.adapters.base import Adapter
from bench.adapters.finished import Folder
from bench.audio.io import Source
from bench.dataset import Found
from bench.errors import BenchError
from bench.naming.readings import SYSTEM
from bench.pairing import tree
from bench.track import Entry


def without_estimates(found: Found, systems: Iterable[Adapter]) -> Found:
    """Return the dataset without the files that the user has stated to be estimates.

    A file stays if a manifest names it as a stem, if both sides take it for the same stem, or if it is all that a track
    has. A folder or a pattern of estimates then does without it, and a manifest of them is refused.
    """
    for folder in (system for system in systems if isinstance(system, Folder)):
        is_listed = bool(folder.matching) or (isinstance(folder, Stated) and not folder.pattern)
        if not (is_listed or folder.pattern) or SYSTEM in (folder.pattern or "").lower():
            continue
        if _references(found).isdisjoint(path.resolve() for path in folder.paths):
            continue
        titles, stems = [entry.name for entry in found.entries], {name for e in found.entries for name in e.stems}
        stated = {
            path.resolve(): stem for path, stem in folder._stated_stems(titles, stems).items() if stem != "mixture"
        }
        if found.layout not in ("manifest", "files"):
            found = replace(found, entries=[_without(entry, stated) for entry in found.entries])
        if is_listed and (both := _references(found) & stated.keys()):
            raise BenchError(f"{min(both)} is both an estimate and a true stem, so it would be scored against itself")
    return found


def _references(found: Found) -> set[Path]:
    sources = (source for entry in found.entries for own in entry.stems.values() for source in own)
    return {path.resolve() for source in sources for path in source.paths}


def _without(entry: Entry, estimates: Mapping[Path, str]) -> Entry:
    def is_an_estimate(source: Source, stem: str, others: Collection[Source]) -> bool:
        stated = estimates.get(source.path.resolve())
        return stated is not None and (len(others) > 1 or not tree.same(stated, stem))

    taken = {each for stem, own in entry.stems.items() for each in own if is_an_estimate(each, stem, own)}

    def kept(stems: Mapping[str, tuple[Source, ...]]) -> dict[str, tuple[Source, ...]]:
        left = {stem: tuple(each for each in own if each not in taken) for stem, own in stems.items()}
        return {stem: own for stem, own in left.items() if own or not stems[stem]}

    stems = kept(entry.stems)
    if not taken or len(stems) + bool(entry.mixture) < 2:
        return entry
    left_out = (*entry.left_out, *sorted(each.path for each in taken))
    return replace(entry, stems=stems, parts=kept(entry.parts), left_out=left_out)
