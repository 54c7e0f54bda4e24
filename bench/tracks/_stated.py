"""This module turns the rows of a manifest into a dataset's tracks, and tracks back into rows."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from bench.audio.io import Source
from bench.errors import BenchError
from bench.naming._manifest import Manifest, TrackFiles
from bench.naming.files import source
from bench.stems.words import stem_names
from bench.track import Entry, _absent
from bench.tracks.loading import _lengths, measure


def entry_of(row: TrackFiles, manifest: Manifest) -> Entry:
    """Return the Entry for a manifest's row. If the row is invalid, put the error in the Entry's `problem`."""
    entry = Entry(
        row.track, title=row.title, artist=row.artist, subset=row.subset, song=row.song, ragged=True, stated=True
    )
    try:
        stems = _sources(row)
    except BenchError as error:
        files = tuple(path for paths in row.files.values() for path in paths)
        return replace(entry, problem=f"{row.place}: {error}", left_out=files)
    (mixture,) = stems.pop("mixture", ()) or (None,)
    entry = replace(entry, stems=stems, mixture=mixture, partial=len(stems) == 1)
    return replace(entry, absent=_absent(entry, manifest.stems))


def _sources(row: TrackFiles) -> dict[str, tuple[Source, ...]]:
    names = stem_names(list(row.files))
    if len(set(names)) < len(names):
        raise BenchError(f"two of {', '.join(row.files)} could be the {Counter(names).most_common(1)[0][0]}")
    stems = {
        name: tuple(source(path, name) for path in paths) for name, paths in zip(names, row.files.values(), strict=True)
    }
    if len(mixtures := stems.get("mixture", ())) > 1:
        raise BenchError(f"both {mixtures[0].path} and {mixtures[1].path} are the mixture of {row.track}")
    with_files = [name for name, sources in stems.items() if sources]
    if len(with_files) < 2 and (len(stems) < 2 or set(with_files) <= {"mixture"}):
        what = f"only {with_files[0]}" if with_files else "no file"
        raise BenchError(f"{row.track} has {what}; it needs a mixture and a stem, or two stems")
    _refuse_repeats(stems)
    return stems


def _refuse_repeats(stems: dict[str, tuple[Source, ...]]) -> None:
    """Raise BenchError if two stems share a file, or if one stem lists both `x.wav` and, say, `x.flac`.

    The mixture is an exception: it may be the same file as a stem that has no other file.
    """
    places: dict[Source, tuple[str, Path]] = {}
    for name, sources in stems.items():
        for file in sources:
            first, path = places.setdefault(replace(file, path=file.path.with_suffix("")), (name, file.path))
            if path != file.path and first == name:
                raise BenchError(f"{path} and {file.path} look like the {name} twice. Name one extension.")
            is_a_solo = "mixture" in (first, name) and stems[first] == sources
            if path == file.path and first != name and not is_a_solo:
                raise BenchError(f"{path} is named as both the {first} and the {name}")


def row_of(entry: Entry, doubled: Collection[Source]) -> TrackFiles:
    """Return a manifest's row for an entry, with the `doubled` files left out. Raise if no row can say it."""
    if why := _beyond_a_manifest(entry):
        raise BenchError(
            f"{entry.name} cannot be put in a manifest, which names whole files: {why}. Use its folder, or a pattern."
        )
    stems = {"mixture": (entry.mixture,), **entry.stems} if entry.mixture else entry.stems
    files = {name: tuple(file.path for file in sources if file not in doubled) for name, sources in stems.items()}
    files = {name: paths for name, paths in files.items() if paths or not stems[name]}
    left_out = (*entry.left_out, *(file.path for file in doubled))
    return TrackFiles(
        entry.name, files, entry.subset, title=entry.title, artist=entry.artist, song=entry.song, left_out=left_out
    )


def _beyond_a_manifest(entry: Entry) -> str:
    if entry.make:
        return "it is made in memory"
    if why := not_whole_files(entry.sources):
        return why
    if entry.trimmed and not entry.problem:
        whole, headers = measure(entry)
        if _lengths(entry, headers, whole.rate) != {file: header.samples for file, header in headers.items()}:
            return "its sources are cut or resampled, as MoisesDB's loader does"
    return ""


def not_whole_files(sources: Sequence[Source]) -> str:
    for signal in sources:
        if signal.stream or signal.as_16_bit:
            return f"its stems are streams of {signal.path.name}"
        if signal.channel is not None:
            return f"its stems are channels of {signal.path.name}"
        if signal.right:
            return f"{signal.path.name} and {signal.right.name} are the two sides of one stem"
    return ""
