"""The text of `bench inspect`: the dataset, each system's files, and the pairs to be scored."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.core import notices, tree
from bench.core.audio import Source
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.core.names import clean_name, count, first_few, short_names
from bench.core.notices import Said, fields
from bench.core.track import Entry, in_order
from bench.core.tree import DATA, References
from bench.inputs import dataset as datasets
from bench.inputs.dataset import not_whole_files, row_of
from bench.inputs.disk import shown, source
from bench.inputs.loading import probe, read
from bench.inputs.manifest import TrackFiles, is_manifest, write
from bench.inputs.readings import SYSTEM
from bench.pairing import vote
from bench.pairing.pairs import by_name, doubts
from bench.runner import resolving, survey
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.adapters.finished import Folder
from bench.runner.experiment import Experiment
from bench.runner.perform import perform

_SAMPLED_TRACKS = 3  # how many tracks --listen measures


class _Silent(Console):
    def say(self, message: str) -> None:
        """Print nothing. The run's messages are in its record, and are printed from there."""


def lines(
    folders: Sequence[Folder],
    settings: Mapping[str, Any],
    problems: list[str],
    *,
    listen: bool,
    manifest: Path | None = None,
) -> Iterator[str]:
    """Yield the lines that `bench inspect` prints, and append the problems that it finds to `problems`.

    `settings` are for `Experiment.of`. If `manifest` is given, a CSV list of the files is written there.
    """
    if manifest and not is_manifest(manifest):
        raise BenchError(f"--manifest names the CSV file to write, such as tracks.csv, not {manifest}")
    if "dataset" in settings or not folders:
        yield from _Inspection(Experiment.of(settings), folders, problems).lines(listen, manifest)
        return
    if manifest and len(folders) > 1:
        raise BenchError("a manifest lists one dataset. If these folders hold estimates, add --dataset.")
    for folder in folders:  # it may hold a dataset, alone or beside estimates
        named = folder.typed if folder.typed and SYSTEM not in folder.pattern else folder.root
        try:
            found = datasets.find(named, Console(), settings.get("stems"))
        except BenchError as error:
            unwritten = f" {manifest} was not written." if manifest else ""
            problems.append(f"{error}\nIf these are estimates, add --dataset.{unwritten}")
            continue
        beside = [folder] if folder.pattern and found.layout == "side-by-side" else []
        yield from _Inspection(Experiment.of({**settings, "dataset": found}), beside, problems).lines(listen, manifest)
        if not beside:
            yield "\nIt was read as a dataset. If it holds estimates, add --dataset to see their pairs."


class _Inspection:
    """The lines on one dataset and the folders of estimates for it. Problems are appended to `problems`."""

    def __init__(self, experiment: Experiment, folders: Sequence[Folder], problems: list[str]) -> None:
        self.experiment, self.folders, self.problems = experiment, folders, problems
        self.found, self.chosen = survey.tracks(experiment, folders, Console())
        self.wanted = survey.targets(experiment.targets)
        self.left_out: dict[str, list[Source]] = {}  # by track: the files that its audio shows to be no stems

    def lines(self, listen: bool, manifest: Path | None) -> Iterator[str]:
        found, chosen = self.found, self.chosen
        yield from self._tracks()
        for guess in survey.of_the_dataset(found, list(map(Algorithm, self.folders))):
            yield f"\nNote: {guess['message']}"
        self.problems += [f"no track has a stem for {name}" for name in survey.unknown_targets(chosen, self.wanted)]
        systems = [system for folder in self.folders for system in survey.systems(folder, found, chosen, self.wanted)]
        stated = resolving.apply(list(map(Algorithm, systems)), chosen, self.experiment) if systems else []
        for system, algorithm in zip(systems, stated, strict=True):
            yield from self._estimates(system)
            self.problems += notices.lines(survey.estimates(system, chosen, align=self.experiment.align))
            yield from self._named_pairs(system, algorithm.decisions, listen)
        if listen:
            yield from self._measured_pairs([system for system in systems if system.matched])
        if (listen or manifest) and not systems:
            yield from self._heard()
        elif not listen:
            yield "\nThis is by names alone. The audio may leave a file out or withhold a score; --listen shows that."
        if manifest:
            yield self._write(manifest, systems)

    def _tracks(self) -> Iterator[str]:
        layout = self.found.layout
        how = f"as the {layout} states" if layout in ("manifest", "pattern") else f"in the {layout} layout"
        yield f"{self.found.name}: {count(len(self.chosen), 'track')}, {how}"
        for entry in self.chosen:
            subset = f" [{entry.subset}]" if entry.subset else ""
            if entry.make:
                yield f"\n{entry.name}{subset}: made in memory"
                continue
            try:
                header = probe(entry)
            except BenchError as error:
                self.problems.append(f"{entry.name} cannot be used: {error}")
                yield f"\n{entry.name}{subset}: cannot be used"
                continue
            size = f"{header.samples / header.rate:.1f} s, {header.rate} Hz, {count(header.channels, 'channel')}"
            yield f"\n{entry.name}{subset}: {size}{'; stems guessed from their names' if entry.guessed else ''}"
            yield from _files(entry)
            if entry.note:
                yield _line("note", entry.note)

    def _estimates(self, folder: Folder) -> Iterator[str]:
        matching = folder.matching
        covered = sum(entry.name in matching.files for entry in self.chosen)
        yield f"\n{folder.name}: estimates of {covered} of {count(len(self.chosen), 'track')}"
        yield from (f"  names read as {pattern}" for pattern in list(dict.fromkeys(matching.guesses.values()))[:10])
        for entry in self.chosen:
            files = matching.files.get(entry.name, {})
            yield f"\n{entry.name}{'' if files else ': missing'}"
            for stem in sorted(files, key=in_order):
                yield _line(stem, shown(files[stem], folder.root))
        if matching.left_out:
            yield "\nLeft out:"
        for path, reason in matching.left_out.items():
            yield f"  {shown(path, folder.root)} {reason}"

    def _named_pairs(self, system: Folder, decisions: vote.Decisions, listen: bool) -> Iterator[str]:
        """Yield lines that match outputs to stems by name alone. Tracks with the same matches are shown together."""
        alike: dict[tuple[str, ...], list[str]] = defaultdict(list)
        files = system.matching.files
        for entry in (entry for entry in self.chosen if entry.stems and entry.name in files):
            derived = {"vocals", "accompaniment"} - set(entry.stems) if len(entry.stems) == 1 else ()
            references = References.by_name([*entry.stems, *derived, *entry.absent_pieces], entry.absent)
            unknown = [name for name in files[entry.name] if _is_unknown(name, references, decisions)]
            outputs = [name for name in files[entry.name] if name not in unknown]
            planner = by_name(outputs, references, self.wanted, decisions, derive=False)
            used = {output for pair in planner.pairs.values() for output in pair.outputs}
            unused = [name for name in planner.outputs.parts if name not in used]
            described = [vote.describe(target, pair) for target, pair in planner.pairs.items()]
            described += [vote.told(doubt) for doubt in doubts(planner, unused, self.wanted)]
            described += [f"{name} is no stem's name, so only the audio can tell what it is" for name in unknown]
            alike[tuple(described)].append(entry.name)
            if not (planner.pairs or decisions.permute or listen):
                self.problems.append(f"{system.name} on {entry.name}: no output has a reference")
        for shown_lines, names in alike.items():
            yield f"\nPairs of {system.name} on {first_few(names)}:"
            yield from (f"  {line}" for line in shown_lines)

    def _measured_pairs(self, systems: Sequence[Folder]) -> Iterator[str]:
        """Score a few tracks with the quickest suite, and yield lines that show how outputs were matched to stems."""
        covered = {name for system in systems for name in system.matching.files}
        names = [entry.name for entry in self.chosen if not entry.problem and entry.name in covered]
        names = names[:: max(len(names) // _SAMPLED_TRACKS, 1)][:_SAMPLED_TRACKS]
        if not names:
            return
        quick = replace(self.experiment, algos=systems, dataset=self.found, tracks=names, metrics=["sdr"])
        run = perform(quick, _Silent(show_progress=False))
        yield f"\nBy the audio of {count(len(names), 'track')} ({', '.join(names)}):"
        for label in run.algorithms:
            targets = dict.fromkeys(row.target for row in run.rows if row.algorithm == label and row.exists)
            yield f"  {label} has scores for: {', '.join(targets) or 'no target'}"
        yield from (f"  {line}" for line in notices.lines(g for g in run.record["guesses"] if "files" not in g))
        yield from (f"  warning: {line}" for line in notices.lines(run.record["warnings"]))
        failures = notices.alike(run.record["failures"], "reason")
        self.problems += [notices.line(group, "reason", "fails") for group in failures]

    def _heard(self) -> Iterator[str]:
        """Read the tracks' audio, and yield what it showed."""
        told = []
        for entry in Console().track([entry for entry in self.chosen if not (entry.make or entry.problem)], "Reading"):
            try:
                track, self.left_out[entry.name] = read(entry, (said := list[Said]()).append)
            except BenchError as error:  # it is still written to a manifest, to be corrected
                self.problems.append(f"{entry.name} cannot be used: {error}")
                continue
            told += [{"track": entry.name, **fields(text)} for text in said]
            if why := next(iter(track.withheld.values()), ""):
                stems = ", ".join(name for name in track.withheld if name in entry.stems)
                self.problems.append(f"{entry.name}: {stems or 'a stem'} would not be scored: {why}")
        yield from ["\nBy the audio:", *(f"  {line}" for line in notices.lines(told))] if told else ()

    def _write(self, path: Path, systems: Sequence[Folder]) -> str:
        """Write a CSV of the systems' files, or of the dataset's if there is none. Return a line that says so."""
        if systems:
            rows, absent = [row for system in systems for row in _rows_of(system, self.chosen)], []
        else:
            rows = [
                row_of(replace(x, name=datasets.title_in_files(x)), self.left_out.get(x.name, ())) for x in self.chosen
            ]
            absent = sorted({stem for entry in self.chosen for stem in entry.absent})
        if not rows:
            raise BenchError(f"{path} was not written: no file is an estimate of a track")
        write(path, rows, absent)
        return f"\nWrote {count(len(rows), 'row')} to {path}. Give it as {'the estimates' if systems else '--dataset'}."


def _rows_of(system: Folder, chosen: Sequence[Entry]) -> Iterator[TrackFiles]:
    for entry in (entry for entry in chosen if entry.name in system.matching.files):
        files = system.files(entry.name)
        if why := not_whole_files([source(path, stem) for stem, path in files.items()]):
            raise BenchError(f"{system.name} cannot be put in a manifest, which names whole files: {why}")
        by_stem = {stem: (files[stem],) for stem in sorted(files, key=in_order)}
        yield TrackFiles(datasets.title_in_files(entry), by_stem, entry.subset, system.name)


def _is_unknown(output: str, references: References, decisions: vote.Decisions) -> bool:
    is_stated = any(output in each.outputs.lower() for each in decisions.stated)
    is_rest = tree.is_rest(output) or output in DATA["kinds"]["residual"]
    return not (tree.meaning(output).place or is_rest or tree.find(output, references.names) or is_stated)


def _files(entry: Entry) -> Iterator[str]:
    early, names = survey.early_ends(entry), short_names(entry.files)
    for stem, sources in {"mixture": tuple(filter(None, [entry.mixture])), **entry.stems}.items():
        if not sources:
            yield _line(stem, "the sum of the stems" if stem == "mixture" else "absent")
        for file in sources:
            facts = [f"stream {file.stream}"] if file.stream else []
            facts += [] if file.right is None else [f"with {clean_name(file.right.name)} on the right"]
            facts += [] if file.channel is None else [f"channel {file.channel + 1}"]
            facts += [f"ends {early[file]:.1f} s early"] if early.get(file, 0) > 0.05 else []
            yield _line(stem, clean_name(names[file.path]) + (f" ({', '.join(facts)})" if facts else ""))
    yield from (_line("missing", stem) for stem in entry.absent)
    yield from (_line("left out", clean_name(path.name)) for path in entry.left_out)


def _line(stem: str, text: str) -> str:
    return f"  {stem:13}  {text}"
