"""`bench inspect`: the dataset, each system's files, and the pairs that a run would score."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench import dataset as datasets
from bench.adapters.algorithm import Algorithm
from bench.adapters.finished import Folder
from bench.errors import BenchError
from bench.pairing import tree, verdict
from bench.pairing.pairs import by_name, doubts
from bench.pairing.references import References
from bench.report.document import count
from bench.runner.experiment import Experiment, perform
from bench.runner.preflight import inventory, statements, survey
from bench.store import notices
from bench.system.console import Console
from bench.system.names import first_few
from bench.track import Entry

_HEARD = 3  # tracks that --listen hears


class _Silent(Console):
    def say(self, message: str) -> None:
        """What a run would say is in its record, which is printed in its place."""


def lines(
    folders: Sequence[Folder], settings: Mapping[str, Any], problems: list[str], *, listen: bool
) -> Iterator[str]:
    """`settings` are an Experiment's. What would make a run fail is added to `problems`."""
    if "dataset" in settings or not folders:
        yield from _lines(Experiment(**settings), folders, problems, listen)
        return
    for folder in folders:  # it may hold a dataset, alone or beside estimates
        try:
            found = datasets.find(folder.root, Console(), settings.get("stems"))
        except BenchError:
            yield from inventory.unplaced(folder)
        else:
            beside = [folder] if folder.pattern and found.layout == "side-by-side" else []
            yield from _lines(Experiment(**settings, dataset=folder.root), beside, problems, listen)
            yield (
                "" if beside else "\nIt was read as a dataset. If it holds estimates, add --dataset to see their pairs."
            )


def _lines(experiment: Experiment, folders: Sequence[Folder], problems: list[str], listen: bool) -> Iterator[str]:
    named, wanted = str(experiment.dataset), survey.targets(experiment.targets)
    found = datasets.find(named, Console(), experiment.stems)
    chosen = survey.entries(
        found, experiment.tracks, experiment.subset, [*wanted, *experiment.said.stems], excerpt=experiment.excerpt
    )
    yield from inventory.tracks(found, chosen, problems)
    if named != "demo" and (root := Path(named).expanduser()).is_dir() and found.layout != "side-by-side":
        yield from inventory.strays(root.absolute(), found)
    problems += [f"no track has a stem for {name}" for name in survey.unknown_targets(chosen, wanted)]
    systems = [system for folder in folders for system in survey.systems(folder, found, chosen, wanted)]
    stated = statements.apply(list(map(Algorithm, systems)), chosen, experiment.said) if systems else []
    for system, algorithm in zip(systems, stated, strict=True):
        yield from inventory.estimates(system, chosen)
        problems += notices.lines(survey.estimates(system, chosen, align=experiment.align))
        yield from _named_pairs(system, algorithm, chosen, wanted, [] if listen else problems)
    if listen and (matched := [system for system in systems if system.matched]):
        yield from _heard_pairs(replace(experiment, algos=matched, dataset=found), matched, chosen, problems)


def _named_pairs(
    system: Folder, algorithm: Algorithm, chosen: Sequence[Entry], wanted: Sequence[str], problems: list[str]
) -> Iterator[str]:
    """Tracks that are paired alike are shown together."""
    alike: dict[tuple[str, ...], list[str]] = defaultdict(list)
    files = system.matching.files if system.matching else {}
    for entry in (entry for entry in chosen if entry.stems and entry.name in files):
        derived = {"vocals", "accompaniment"} - set(entry.stems) if len(entry.stems) == 1 else ()
        references = References.by_name([*entry.stems, *derived, *entry.absent_pieces], entry.absent)
        unknown = [name for name in files[entry.name] if _is_unknown(name, references, algorithm)]
        outputs = [name for name in files[entry.name] if name not in unknown]
        planner = by_name(outputs, references, wanted, algorithm.reading, derive=False)
        used = {output for each in planner.pairs.values() for output in each.outputs}
        unused = [name for name in planner.outputs.parts if name not in used]
        shown = [verdict.describe(target, each) for target, each in planner.pairs.items()]
        shown += [verdict.told(doubt) for doubt in doubts(planner, unused, wanted)]
        shown += [f"{name} is no stem's name, so only the audio can tell what it is" for name in unknown]
        alike[tuple(shown)].append(entry.name)
        if not planner.pairs and not algorithm.reading.permute:
            problems.append(f"{system.name} on {entry.name}: no output has a reference")
    for shown_lines, names in alike.items():
        yield f"\nPairs of {system.name} on {first_few(names)}, going by names alone (--listen asks the audio):"
        yield from (f"  {line}" for line in shown_lines)


def _is_unknown(output: str, references: References, algorithm: Algorithm) -> bool:
    is_stated = any(output in each.outputs.lower() for each in algorithm.reading.stated)
    return not (tree.meaning(output).place or tree.is_rest(output) or tree.find(output, references.names) or is_stated)


def _heard_pairs(
    experiment: Experiment, systems: Sequence[Folder], chosen: Sequence[Entry], problems: list[str]
) -> Iterator[str]:
    """By a run of the quickest suite, on a few tracks spread over the dataset."""
    names = [
        e.name for e in chosen if not e.problem and any(s.matching and e.name in s.matching.files for s in systems)
    ]
    names = names[:: max(len(names) // _HEARD, 1)][:_HEARD]
    if not names:
        return
    with ExitStack() as stack:
        run = perform(
            replace(experiment, tracks=names, metrics=["sdr"]), _Silent(show_progress=False), stack, stored=False
        )
    yield f"\nBy the audio of {count(len(names), 'track')} ({', '.join(names)}):"
    for label in run.algorithms:
        targets = dict.fromkeys(row.target for row in run.rows if row.algorithm == label and row.exists)
        yield f"  {label} has scores for: {', '.join(targets) or 'no target'}"
    yield from (f"  {line}" for line in notices.lines(g for g in run.record["guesses"] if "files" not in g))
    yield from (f"  warning: {line}" for line in notices.lines(run.record["warnings"]))
    problems += [notices.line(group, "reason", "fails") for group in notices.alike(run.record["failures"], "reason")]
