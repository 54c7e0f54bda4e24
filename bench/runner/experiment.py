"""A whole run, from its settings to its scores."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from bench import dataset as datasets
from bench.adapters.algorithm import Algorithm
from bench.adapters.base import Adapter
from bench.adapters.finished import Arrays, Folder
from bench.errors import BenchError, unknown
from bench.pairing.reading import Reading
from bench.runner import direct, scoring
from bench.runner.assemble import Assembly
from bench.runner.plan import Named, Plan, resolve
from bench.runner.preflight import survey
from bench.runner.process.worker import Worker
from bench.runner.rounds import Rounds
from bench.store import folder as store
from bench.store import notices
from bench.store.model import Run
from bench.store.provenance import provenance
from bench.suite import OWN_ENGINE
from bench.system.console import Console
from bench.system.files import locked
from bench.system.names import file_name
from bench.track import Entry
from bench.tracks.loading import check_excerpt

_OTHER = {"stem": {"main": False, "minor": False}, "rest": {"main": True, "minor": True}}


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """The options of `bench run`, under the same names."""

    algos: Sequence[Named] = ()
    dataset: str | Path | datasets.Found = "demo"
    metrics: Sequence[str] = ("bss",)
    engine: str = OWN_ENGINE
    tracks: Sequence[str] = ()
    subset: str | None = None
    targets: Sequence[str] = ()
    excerpt: tuple[float, float] | None = None
    vocal_gain: float | None = None
    improvement: bool = False
    name: str | None = None
    jobs: int | None = None
    threads: int = 1
    timeout: float | None = None
    force: bool = False
    save_audio: bool = False
    scheduler: str | None = None
    programs: Mapping[str, Adapter] = field(default_factory=dict)
    command: str = ""
    paper: str | None = None
    other: Sequence[str] = ()
    align: bool = False
    stems: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("jobs", "threads", "timeout"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise BenchError(f"{name} must be above zero, not {value}")
        check_excerpt(self.excerpt)
        if self.vocal_gain is not None and not -60 <= self.vocal_gain <= 60:
            raise BenchError(f"the vocal gain must be from -60 to 60 dB, not {self.vocal_gain}")


def perform(
    experiment: Experiment,
    console: Console,
    stack: ExitStack,
    *,
    stored: bool = True,
    meanwhile: Callable[[int], None] | None = None,
) -> Run:
    """Run it. If `stored`, save it under results/, and hold that folder's lock until `stack` closes.

    With a second core, `meanwhile` is called with the number of tracks once the jobs are under way.
    """
    targets = survey.targets(experiment.targets)
    suites = scoring.choose(experiment.metrics, experiment.engine, targets, experiment.improvement)
    if experiment.name is not None:
        store.run_folders(experiment.name)
    with ExitStack() as workers:
        first = workers.enter_context(Worker(experiment.threads))
        algorithms = resolve(experiment.algos, experiment.programs, first, experiment.timeout)
        algorithms = _with_other(algorithms, experiment.other)
        found = experiment.dataset
        found = found if isinstance(found, datasets.Found) else datasets.find(found, console, experiment.stems)
        changes = {"excerpt": experiment.excerpt, "vocal_gain": experiment.vocal_gain}
        entries = survey.entries(found, experiment.tracks, experiment.subset, targets, **changes)
        guesses = [guess for entry in entries for guess in survey.guesses(entry)]
        for group in notices.alike(guesses, "message"):
            console.note(notices.line(group, "message"))
        algorithms = _surveyed(algorithms, found, entries, experiment, console)
        name = experiment.name or file_name(found.name)
        results, _ = store.run_folders(name)
        if stored:
            stack.enter_context(locked(results, console.warn))
        audio = results.absolute() if experiment.save_audio else None
        plan = Plan(algorithms, suites, targets, experiment.timeout, audio, experiment.force)
        assembly = Assembly(plan, entries)
        started = partial(meanwhile, len(entries)) if meanwhile else None
        rounds = Rounds(
            assembly, console, [first], workers, experiment.jobs, experiment.threads, experiment.scheduler, started
        )
        if not stored and _is_direct(experiment) and len(entries) == 1:
            rounds.keep(list(direct.cells(plan, entries[0])))
        else:
            rounds.run()
    if reasons := assembly.unusable:
        raise BenchError(f"no track can be used. {reasons[0]}")
    options = ("subset", "excerpt", "vocal_gain", "threads", "timeout", "save_audio", "other", "align", "stems")
    run = assembly.run(
        {
            **provenance(name, experiment.command),
            "paper": experiment.paper,
            "guesses": guesses,
            "dataset": {"name": found.name, "layout": found.layout, "note": found.note},
            "options": {option: getattr(experiment, option) for option in options} | {"targets": targets},
        }
    )
    _tell(run, algorithms, console)
    if not run.rows:
        raise BenchError("these suites score none of the targets that were estimated; name them with --targets")
    if stored:
        store.save(run, results)
        if stale := plan.stale_audio(results):
            console.warn(
                f"{results / 'audio'} still has estimates from an earlier run, not this one: {', '.join(stale)}"
            )
    return run


def _is_direct(experiment: Experiment) -> bool:
    """Whether it only scores arrays, and asks for nothing that needs another process."""
    arrays = len(experiment.algos) == 1 and isinstance(experiment.algos[0], Arrays)
    return arrays and experiment.scheduler is None and experiment.timeout is None


def _surveyed(
    algorithms: list[Algorithm], found: datasets.Found, entries: list[Entry], experiment: Experiment, console: Console
) -> list[Algorithm]:
    """Each algorithm set up for the dataset, with what will fail said before any work."""
    names, stems, targets = (
        [entry.name for entry in found.entries],
        survey.stems(found),
        survey.targets(experiment.targets),
    )
    if lacking := survey.unknown_targets(entries, targets):
        console.warn(f"no track has a stem for {', '.join(lacking)}, which --targets asks for")
    algorithms = [
        replace(each, adapter=each.adapter.bound(names, stems, targets), align=experiment.align) for each in algorithms
    ]
    for adapter in (algorithm.adapter for algorithm in algorithms):
        adapter.review(names, console.warn)
        if isinstance(adapter, Folder):
            problems = survey.estimates(adapter, entries, align=experiment.align)
            console.warn(*(notices.line(group, "message") for group in notices.alike(problems, "message")))
    return algorithms


def _with_other(algorithms: list[Algorithm], settings: Sequence[str]) -> list[Algorithm]:
    """From `--other rest` for every system, or `--other LABEL=stem` for one."""
    by_label = {algorithm.label: algorithm for algorithm in algorithms}
    for setting in sorted(settings, key=lambda setting: "=" in setting):
        label, _, value = (part.strip() for part in setting.rpartition("="))
        if value not in _OTHER:
            raise BenchError(f"--other is stem or rest, or LABEL=stem or LABEL=rest, not {setting!r}")
        if label and label not in by_label:
            raise unknown("label", label, by_label)
        for name in [label] if label else by_label:
            by_label[name] = replace(by_label[name], reading=Reading(_OTHER[value]))
    return list(by_label.values())


def _tell(run: Run, algorithms: Sequence[Algorithm], console: Console) -> None:
    """What was guessed, what looked wrong, and whose code was not run because the cache had its scores."""
    for group in notices.alike(run.record["guesses"], "message"):
        console.note(notices.line(group, "message"))
    console.warn(*(notices.line(group, "message") for group in notices.alike(run.record["warnings"], "message")))
    for group in notices.alike(run.record["failures"], "reason"):
        if len({failure["track"] for failure in group}) > 1 or group[0].get("target"):
            console.warn(notices.line(group, "reason", "failed"))
    cached = {cell["algorithm"] for cell in run.record["cells"] if cell["cached"]}
    if theirs := [
        algorithm.label for algorithm in algorithms if algorithm.adapter.foreign and algorithm.label in cached
    ]:
        console.note(
            f"{', '.join(theirs)} came from the cache. It cannot see what a program reads, or a file opened from C: "
            "if such a file has changed, add --force, or declare it under 'depends'."
        )
