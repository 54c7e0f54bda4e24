"""The Dataset plug-in, and the tracks that `--dataset` names: by a layout, a pattern or a manifest's rows."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bench.core import plugins
from bench.core.audio import Source
from bench.core.console import Console
from bench.core.errors import BenchError, unknown
from bench.core.names import clean_name, first_few
from bench.core.notices import Said, Warn, notice
from bench.core.track import Entry, absent
from bench.core.tree import stem_names
from bench.inputs import multitrack
from bench.inputs.advice import for_a_dataset, packed, typed
from bench.inputs.disk import audio_in, source
from bench.inputs.loading import lengths_at, measure
from bench.inputs.manifest import Manifest, TrackFiles, is_manifest, read
from bench.inputs.patterns import Pattern, is_pattern
from bench.inputs.phrases import SUBSETS, chosen_tracks, subset_called
from bench.inputs.readings import STEM, SYSTEM


@dataclass(frozen=True)
class Dataset:
    """A way to find tracks: in a folder that is laid out in some way (`scan`), by a name (`get`), or both.

    Register it under the entry-point group `bench.datasets`. `--dataset` then takes its name or detects its layout.

    Parameters
    ----------
    description : str
        One line for `bench list datasets`. For a layout, the pattern of its paths.
    scan : function, optional
        Given a folder's `Path`, returns a `bench.Entry` for each track. It returns an empty list if the folder is
        not laid out this way.
    get : function, optional
        Returns a `bench.Entry` for each track, and first downloads them into the cache if need be. It is given a
        console, whose `say` and `warn` print a message.
    fetch : function, optional
        For `bench fetch`: given a console, downloads whatever is missing, and returns the folder's `Path`.
    fallback : bool
        Try `scan` only after every other layout has found nothing.
    note : str
        Shown with each run on the tracks from `get`, and in its report.
    last : int
        Among fallbacks, one with a higher number is tried later.

    Examples
    --------
    >>> from pathlib import Path
    >>> import bench
    >>> def scan(root):
    ...     return [
    ...         bench.Entry(
    ...             voice.name.removesuffix(".voice.wav"),
    ...             stems={
    ...                 "vocals": (bench.Source(voice),),
    ...                 "accompaniment": (bench.Source(voice.with_name(voice.name.replace(".voice.", ".band."))),),
    ...             },
    ...         )
    ...         for voice in sorted(root.glob("*.voice.wav"))
    ...     ]
    >>> karaoke = bench.Dataset("<track>.voice.wav beside <track>.band.wav", scan=scan)
    >>> Path("intro.voice.wav").touch()
    >>> [entry.name for entry in karaoke.scan(Path())]
    ['intro']
    """

    description: str
    scan: Callable[[Path], list[Entry]] | None = None
    get: Callable[[Console], list[Entry]] | None = None
    fetch: Callable[[Console], Path] | None = None
    fallback: bool = False
    note: str = ""
    last: int = 0


@dataclass(frozen=True)
class Found:
    name: str
    layout: str
    entries: list[Entry]
    note: str = ""
    strays: Sequence[Path] = ()  # audio beside its tracks that is of none of them
    guesses: Sequence[Said] = ()  # notices of how it was read, which concern no one track


def available(warn: Warn) -> dict[str, Dataset]:
    """Return the registered datasets, in the order in which layouts are tried. Warn of any that does not load."""
    datasets = {}
    for plugin in plugins.installed("datasets"):
        try:
            datasets[plugin.name] = plugin.load()
        except BenchError as error:
            warn(f"dataset plug-in {plugin.name} is broken: {error}")
    return dict(sorted(datasets.items(), key=lambda item: (item[1].fallback, item[1].last)))


def find(dataset: str | Path, console: Console, stems: multitrack.Table | None = None) -> Found:
    """Return the tracks of a named dataset, a folder, a manifest or a path pattern.

    A folder wins over a dataset of the same name, except `demo`. `stems` says which of a folder's files form each stem.
    """
    if dataset == "":  # an unset shell variable, most likely
        raise BenchError("the dataset's name is empty. For the current folder, write a full stop.")
    path = Path(dataset).expanduser()
    if (has_placeholders := is_pattern(str(dataset))) or is_manifest(path):
        if stems:
            console.warn(f"[stems] is not used: {dataset} states the stems")
        return _by_pattern(Pattern.parse(str(dataset))) if has_placeholders else _by_manifest(path)
    datasets = available(console.warn)
    named = {name: known for name, known in datasets.items() if known.get}
    if path.is_dir() and dataset != "demo":
        root = path.absolute()
        found = _by_stem_table(root, datasets, stems, console.warn) if stems else _detect(root, datasets, console.warn)
        found = replace(found, entries=[replace(entry, dataset=typed(root)) for entry in found.entries])
        return found if found.layout == "side-by-side" else _with_strays(found, audio_in(root))
    for name, known in named.items():
        if known.get and name.lower() == str(dataset).lower():
            return Found(name, name, known.get(console), known.note)
    if path.exists():
        advice = packed(path)
        raise BenchError(advice or f"{path} is a file. --dataset takes a folder, a pattern or a CSV manifest.")
    if str(dataset).lower() in datasets:
        raise BenchError(
            f"there is no folder {path}. {dataset} is a layout, not a download: give the path of your copy."
        )
    raise BenchError(f"there is no folder {path}, and it is an {unknown('dataset', str(dataset), named)}")


def select(entries: list[Entry], patterns: Sequence[str], subset: str | None) -> list[Entry]:
    """Return the tracks that are in `subset` and match one of `patterns`. With no patterns, every name matches.

    If tracks in different subsets share a name, each gets its subset as a prefix, as in `valid/0001`.
    """
    if subset is not None:
        if not (subset_called(subset) or subset.lower() in {entry.subset for entry in entries} - {""}):
            raise unknown("subset", subset, SUBSETS)
        subset = subset_called(subset) or subset.lower()
        present = ", ".join(sorted({entry.subset for entry in entries} - {""})) or "no subsets"
        entries = [entry for entry in entries if entry.subset == subset]
        if not entries:
            raise BenchError(f"the dataset has no {subset} tracks; it has {present}")
    subsets = Counter(name for name, _ in {(entry.name, entry.subset) for entry in entries})
    entries = [replace(e, name=f"{e.subset}/{e.name}") if subsets[e.name] > 1 and e.subset else e for e in entries]
    names = [entry.name for entry in entries]
    kept = set(chosen_tracks(patterns, dict.fromkeys([*names, *map(title_in_files, entries)])) or names)
    chosen: dict[str, Entry] = {}
    for entry in entries:
        if kept & {entry.name, title_in_files(entry)} and chosen.setdefault(entry.name, entry) is not entry:
            places = [str(twin.files[0]) for twin in (chosen[entry.name], entry) if twin.files]
            raise BenchError(f"two tracks are named {entry.name!r}. {' and '.join(places)}")
    return list(chosen.values())


def title_in_files(entry: Entry) -> str:
    """Return a track's name without its subset prefix, if it has one: `valid/0001` gives `0001`."""
    return entry.name.removeprefix(f"{entry.subset}/")


def _by_manifest(path: Path) -> Found:
    manifest = read(path)
    if any(row.system for row in manifest.rows):
        raise BenchError(f"{path} has a system column, so it lists estimates. --dataset takes the true stems.")
    notes = [notice("columns unread", file=path.name, columns=", ".join(manifest.unread))] if manifest.unread else []
    if unusual := sorted({row.subset for row in manifest.rows} - {"", *SUBSETS}):  # they may be misspelt
        notes.append(notice("other subsets", file=path.name, subsets=first_few(unusual)))
    return Found(manifest.name, "manifest", [entry_of(row, manifest) for row in manifest.rows], guesses=notes)


def _by_pattern(pattern: Pattern) -> Found:
    if STEM not in pattern.pieces or SYSTEM in pattern.pieces:
        raise BenchError(f"as a dataset, the pattern {pattern.text!r} needs {STEM}, and no {SYSTEM}")
    if not pattern.root.is_dir():
        raise BenchError(f"there is no folder {pattern.root}, where the pattern {pattern.text!r} begins")
    manifest = pattern.manifest(files := pattern.files())
    if not manifest.rows:
        advice = for_a_dataset(pattern.root, audio_in(pattern.root))
        raise BenchError(f"no file in {pattern.root} fits the pattern {pattern.text!r}. {advice}")
    return _with_strays(Found(manifest.name, "pattern", [entry_of(row, manifest) for row in manifest.rows]), files)


def _with_strays(found: Found, audio: Sequence[Path]) -> Found:
    used = {path for entry in found.entries for path in (*entry.files, *entry.left_out)}
    return replace(found, strays=[path for path in audio if path not in used])


def _by_stem_table(root: Path, datasets: dict[str, Dataset], table: multitrack.Table, warn: Warn) -> Found:
    """Return a folder's tracks, with their files sorted into stems by the `[stems]` table."""
    # A layout still tells which files are of one track. Where none is recognised, each folder is a track.
    folders = Found(clean_name(root.resolve().name), "multitrack", multitrack.by_folder(root))
    try:
        found = _detect(root, datasets, warn)
    except BenchError:
        if not folders.entries:
            raise
        found = folders
    found = folders if found.layout in ("folder", "multitrack") else found
    if any(len(entry.files) < len(entry.sources) or entry.make for entry in found.entries):
        warn(f"[stems] is not used: the {found.layout} layout has no file for each stem")
        return found
    entries = [multitrack.stated(entry, table) for entry in found.entries]
    for stem in set(table) - {"mixture", "other"} - {name for entry in entries for name in entry.stems}:
        warn(f"[stems]: no file in {root} matches {stem} = {list(table[stem])}")
    return replace(found, entries=sorted(entries, key=lambda entry: entry.name))


def _detect(root: Path, datasets: dict[str, Dataset], warn: Warn) -> Found:
    for name, known in datasets.items():
        try:
            entries = known.scan(root) if known.scan else []
        except (BenchError, OSError):
            raise
        except Exception as error:
            warn(f"dataset plug-in {name} is broken: {error!r}")
            continue
        if entries:
            return Found(clean_name(root.resolve().name), name, sorted(entries, key=lambda entry: entry.name))
    raise BenchError(f"no tracks were recognised in {root}. {for_a_dataset(root, audio_in(root))}")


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
    return replace(entry, absent=absent(entry, manifest.stems))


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
        if lengths_at(entry, headers, whole.rate) != {file: header.samples for file, header in headers.items()}:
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
