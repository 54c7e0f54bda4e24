"""A run's tracks and files of estimates, and the problems that names and headers show. No file may be both."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from os.path import isfile
from pathlib import Path
from typing import Any

from bench.core import notices, shell, tree
from bench.core.audio import CODEC_FRAME, LENGTH_SLACK, Header, Source, check_fit, primings
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.core.names import case_twins, clean_name, first_few
from bench.core.notices import Warn, fields, notice
from bench.core.track import FOUR_STEMS, Entry, absent
from bench.core.tree import MAIN, family, lacks, place_of, target_name
from bench.inputs import advice
from bench.inputs import dataset as datasets
from bench.inputs.dataset import Found
from bench.inputs.disk import source
from bench.inputs.loading import measure, probe, span
from bench.inputs.manifest import Manifest
from bench.inputs.matching import Listed, TrackIndex
from bench.runner import resolving, saved_audio
from bench.runner.adapters import Adapter
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.adapters.finished import Folder, is_whole_song, notice_of_joined_sides
from bench.runner.experiment import Experiment

_NAMED_FILES = 10  # in one note

_LISTED = ("manifest", "files")  # the layouts in which the user named each file


def targets(names: Sequence[str]) -> tuple[str, ...]:
    expanded = (target for name in names for target in (FOUR_STEMS if name == "stems" else [target_name(name)]))
    return tuple(dict.fromkeys(expanded))


def tracks(experiment: Experiment, systems: Iterable[Adapter], console: Console) -> tuple[datasets.Found, list[Entry]]:
    """Return the experiment's dataset, and its chosen tracks. A sub-stem that is asked for becomes a stem of each."""
    found = experiment.dataset
    found = found if isinstance(found, datasets.Found) else datasets.find(found, console, experiment.stems)
    found = without_estimates(found, systems)
    wanted = [*targets(experiment.targets), *resolving.paired_stems(experiment)]
    changes: dict[str, Any] = {"excerpt": experiment.excerpt, "vocal_gain": experiment.vocal_gain}
    changes = {name: value for name, value in changes.items() if value is not None}
    usual = {name for entry in found.entries for name in entry.stems if name in MAIN or len(place_of(name)) > 1}
    chosen = datasets.select(found.entries, experiment.tracks, experiment.subset)
    return found, [replace(_absolute(_apart(x, wanted)), absent=absent(x, usual), **changes) for x in chosen]


def guesses(entry: Entry) -> Iterator[dict[str, Any]]:
    """Yield run.json's notes on a track: which file became which stem, and which were left out, cut or padded."""
    place = {"track": entry.name, "algorithm": ""}
    files = {name: [clean_name(source.path.name) for source in of_stem] for name, of_stem in entry.stems.items()}
    if entry.guessed and not entry.problem:
        counts = ", ".join(f"{name} {len(of_stem)}" for name, of_stem in files.items())
        yield {**place, **fields(notice("stems guessed", counts=counts)), "files": files}
    # `other` is shown as a sum even if it is one file, when that file has another name.
    is_renamed = entry.guessed and any("other" not in name.lower() for name in files.get("other", ()))
    if sums := {stem: names for stem, names in files.items() if len(names) > 1 or (stem == "other" and is_renamed)}:
        yield {**place, **fields(notice("files summed", sums=_sums_in_words(sums))), "files": sums}
    if sides := notice_of_joined_sides(entry.sources):
        yield {**place, **fields(sides)}
    if entry.note and not entry.problem:
        yield {**place, **fields(entry.note)}
    if entry.left_out and not entry.problem:
        names = [clean_name(path.name) for path in entry.left_out]
        yield {**place, **fields(notice("not a stem", files=first_few(names))), "files": {"": names}}
    voices = [name for name in entry.stems if name != "vocals" and family(name) == "vocals"]
    if voices and "vocals" in entry.stems and not tree.covers(voices, ("vocals",)):
        yield {**place, **fields(notice("voices in accompaniment", stems=", ".join(voices)))}
    early = early_ends(entry)
    for kind, sign in (("stems padded", 1), ("stems cut", -1)):
        if names := [clean_name(source.path.name) for source, seconds in early.items() if sign * seconds > 0.05]:
            yield {**place, **fields(notice(kind, files=first_few(names)))}


def _sums_in_words(sums: Mapping[str, Sequence[str]]) -> str:
    """Return text such as "drums = kick.wav + snare.wav". If there are many files, name only two for each stem."""
    shown = _NAMED_FILES if sum(map(len, sums.values())) <= _NAMED_FILES else 2
    sentences = []
    for stem, files in sums.items():
        more = [f"{len(files) - shown} more"] if len(files) > shown else []
        sentences.append(f"{stem} = {' + '.join([*files[:shown], *more])}")
    return "; ".join(sentences)


def of_the_dataset(found: datasets.Found, named: Sequence[Algorithm]) -> Iterator[dict[str, Any]]:
    """Yield run.json's notes on the dataset as a whole, such as audio files that belong to no track and no system."""
    folders = [each.adapter for each in named if isinstance(each.adapter, Folder)] if found.strays else []
    of_systems = {path.resolve() for folder in folders for path in folder.paths}
    strays = [clean_name(advice.typed(path)) for path in found.strays if path.resolve() not in of_systems]
    left_out = [notice("of no track", files=first_few(strays), amount=len(strays))] if strays else []
    read = []
    if found.layout == "pattern":
        tracks = advice.described([(entry.subset, entry.name, entry.stems) for entry in found.entries])
        read.append(notice("pattern read", tracks=tracks))
    yield from ({"track": "", "algorithm": "", **fields(message)} for message in (*read, *found.guesses, *left_out))


def early_ends(entry: Entry) -> dict[Source, float]:
    """Return how many seconds before the track's end each file ends. It is empty unless stems may differ in length."""
    try:
        whole, headers = measure(entry) if entry.ragged else (Header(0, 0, 1), {})
    except BenchError:
        return {}
    return {source: (whole.samples - header.samples) / whole.rate for source, header in headers.items()}


def unknown_targets(chosen: Sequence[Entry], wanted: Sequence[str]) -> list[str]:
    """Return the requested targets that no track has. Return [] if the tracks' stems are not known before loading."""
    if any(entry.make for entry in chosen) or all(entry.problem for entry in chosen):
        return []
    had = {"vocals", "other", "remainder", *(name for entry in chosen for name in entry.stems)}
    stem_of = {name: lacks(name) or name for name in wanted}
    return [
        name
        for name, stem in stem_of.items()
        if not (tree.find(name, had) or tree.find(stem, had) or any(tree.is_piece_of(each, stem) for each in had))
    ]


def algorithms(
    named: Sequence[Algorithm],
    found: datasets.Found,
    chosen: Sequence[Entry],
    experiment: Experiment,
    warn: Warn,
    predicted: list[notices.Stored],
) -> list[Algorithm]:
    """Return the algorithms, set up for the dataset. Warn of bad estimate files, and add each fault to `predicted`."""
    if lacking := unknown_targets(chosen, wanted := experiment.targets):
        warn(f"no track has a stem for {', '.join(lacking)}, which --targets asks for")
    names = [entry.name for entry in found.entries]
    bound = []
    for each in named:
        adapters = systems(each.adapter, found, chosen, wanted) if isinstance(each.adapter, Folder) else [each.adapter]
        bound += [replace(each, adapter=adapter) for adapter in adapters]
    if twice := [label for label, count in Counter(system.label for system in bound).items() if count > 1]:
        raise resolving.label_clash(twice[0])
    folders = [system.adapter for system in bound if isinstance(system.adapter, Folder)]
    scored = {path for folder in folders for path in folder.matched}
    _drop_from_left_out([folder for folder in folders if folder.matched], scored)
    for folder in folders:
        folder.review(names, warn)
        problems = list(estimates(folder, chosen, align=experiment.align))
        for line in (*_on_request(folder, chosen), *notices.lines(problems, len(chosen))):
            warn(line)
        predicted += problems
    return bound


def systems(folder: Folder, found: datasets.Found, chosen: Sequence[Entry], wanted: Sequence[str]) -> list[Folder]:
    """Return the systems in a folder of estimates, each with its files matched to the dataset's tracks."""
    names = {(datasets.title_in_files(entry), entry.subset): entry.name for entry in chosen}
    listed = [
        Listed(*place, names.get(place, "/".join(reversed(place))), place in names)
        for place in dict.fromkeys((entry.name, entry.subset) for entry in found.entries)
    ]
    stems = {name for entry in found.entries for name in (*entry.stems, *entry.parts)}
    matched = folder.systems(TrackIndex(listed), stems, wanted, references(found.entries))
    _drop_from_left_out(matched, {entry.mixture.path for entry in found.entries if entry.mixture})
    return matched


def _drop_from_left_out(folders: Sequence[Folder], used: Collection[Path]) -> None:
    """Remove the `used` files from the systems' lists of unscored files, so that no warning names them."""
    for left_out in (folder.matching.left_out for folder in folders):
        for path in left_out.keys() & used:
            del left_out[path]


def name_twins(named: Sequence[Algorithm], chosen: Sequence[Entry]) -> frozenset[str]:
    """Return the system and track names that differ from another only in letter case, and so could share a folder."""
    return case_twins((algorithm.label for algorithm in named), (entry.name for entry in chosen))


def check_inputs_are_safe(
    audio: saved_audio.Store, named: Sequence[Algorithm], found: datasets.Found, chosen: Sequence[Entry]
) -> None:
    """Raise if saving audio could overwrite an input, such as a true stem or an estimate."""
    inputs = [path for entry in found.entries for path in (*entry.files, *entry.left_out)]
    for each in named:
        inputs += each.adapter.paths if isinstance(each.adapter, Folder) else map(Path, filter(isfile, each.paths))
    written = [audio.folders(entry.name, each.label) for entry in chosen for each in named]
    saved_audio.refuse_to_replace(inputs, written)


def estimates(folder: Folder, chosen: Sequence[Entry], *, align: bool = False) -> Iterator[dict[str, Any]]:
    """Yield a record of each estimate in the folder that is missing, is unreadable or has the wrong length."""
    by_track = folder.matching.files
    usual = {stem for entry in chosen for stem in by_track.get(entry.name, ())}
    for entry in chosen:
        try:
            files = folder.files(entry.name)
            had = {stem for stem, sources in entry.stems.items() if sources}
            missing = (stem for stem in sorted(usual - set(files)) if stem in had or lacks(stem) or entry.make)
            problems = [fields(notice("file missing", stem)) for stem in missing]
        except BenchError as error:
            files, problems = {}, [{**fields(str(error)), "reason": str(error)}]
        for stem, path in files.items():
            if problem := _size_problem(path, stem, entry, align):
                reason = _size_problem(path, stem, entry, align, f"the {stem} estimate")
                problems.append({**fields(problem), "reason": reason})
        yield from ({"track": entry.name, "algorithm": folder.name, **problem} for problem in problems)


def _size_problem(path: Path, stem: str, entry: Entry, align: bool, what: str = "") -> str:
    """Return an error message if an estimate is unreadable or the wrong length, or else "". `what` names the file."""
    try:
        _check_size(estimate := source(path, stem), entry, align, what or estimate.path.name)
    except BenchError as error:
        return str(error)
    return ""


def _on_request(folder: Folder, chosen: Sequence[Entry]) -> Iterator[str]:
    """Yield advice to add `--targets` if a system outputs a stem, like lead vocals, that is loaded only on request."""
    outputs, parts = folder.output_names, {part for entry in chosen for part in entry.parts.keys() - entry.stems.keys()}
    named = [name for name in outputs if tree.find(name, parts)]
    if named and not set(MAIN) <= set(outputs):
        option = shell.command(["--targets", ",".join(outputs)])
        yield f"{folder.name}: the dataset sets {named[0]} apart only on request; add {option}"


def _check_size(estimate: Source, entry: Entry, align: bool, what: str) -> None:
    header = estimate.header()
    if entry.make:
        return
    try:
        (whole, headers), track = measure(entry), probe(entry)
    except BenchError:  # the track's own fault, which is told elsewhere
        return
    samples, start = header.at(track.rate), span(entry, whole.samples, whole.rate)[0]
    longest = max(of_stem.at(track.rate) for of_stem in headers.values()) * (1 + LENGTH_SLACK) if entry.trimmed else 0
    if entry.excerpt and is_whole_song(samples, start, track.samples):
        samples = min(max(samples - start, 0), track.samples)
    may_be_a_delay = align and abs(samples - track.samples) <= track.rate
    added = (max(skips) + CODEC_FRAME) * track.rate / header.rate if (skips := primings(estimate)) else 0
    if not (may_be_a_delay or 0 < samples - track.samples <= added or track.samples <= samples <= longest):
        check_fit(samples, track.samples, what)


def _apart(entry: Entry, wanted: Sequence[str]) -> Entry:
    """Return the track with `wanted` sub-stems split out: lead vocals would turn `vocals` into lead and backing."""
    asked = [part for name in wanted if (part := tree.find(lacks(name) or name, entry.parts))]
    split = {place_of(part)[:-1] for part in asked} - {()}
    parts = {part: files for part, files in entry.parts.items() if part in asked or place_of(part)[:-1] in split}
    taken = {source for sources in parts.values() for source in sources}
    whole = {name: files for name, files in entry.stems.items() if place_of(name) not in split}
    kept = {name: tuple(file for file in files if file not in taken) for name, files in whole.items()}
    return replace(entry, stems=kept | parts) if parts else entry


def _absolute(entry: Entry) -> Entry:
    """Return the track with absolute paths, since a worker on a cluster may run in another folder."""

    def placed(file: Source) -> Source:
        return replace(file, path=file.path.absolute(), right=file.right and file.right.absolute())

    by_stem = {name: tuple(map(placed, sources)) for name, sources in entry.stems.items()}
    return replace(entry, stems=by_stem, mixture=entry.mixture and placed(entry.mixture))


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
    guess = notice("estimates among stems", files=first_few([clean_name(advice.typed(path)) for path in moved]))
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
        for file in sources:
            if (as_estimate := estimates.get(file.path.resolve())) is None:
                continue
            # `vocals.wav` is surely true, and so is a file that both sides call `source1`. `source1hat.wav` is not.
            if len(sources) > 1 or not (is_known or tree.same(stem, as_estimate)):
                taken.add(file)

    def kept(stems: Mapping[str, tuple[Source, ...]]) -> dict[str, tuple[Source, ...]]:
        left = {stem: tuple(source for source in sources if source not in taken) for stem, sources in stems.items()}
        return {stem: sources for stem, sources in left.items() if sources or not stems[stem]}

    stems = kept(entry.stems)
    if not taken or len(stems) + bool(entry.mixture) < 2:
        return entry
    return replace(entry, stems=stems, parts=kept(entry.parts))
