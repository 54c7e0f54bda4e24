"""A whole run, from its settings to its scores."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from bench import dataset as datasets
from bench.adapters.base import Adapter
from bench.errors import BenchError
from bench.runner import local, resources, scoring
from bench.runner.assemble import Assembly
from bench.runner.plan import Named, Plan, resolve
from bench.runner.worker import Worker
from bench.store import folder as store
from bench.store.model import Run
from bench.store.provenance import provenance
from bench.suite import OWN_ENGINE
from bench.system.console import Console
from bench.system.files import locked
from bench.system.names import file_name
from bench.track import FOUR_STEMS, Entry
from bench.tracks.loading import check_excerpt
from bench.tracks.names import target_name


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

    In a parallel run, `meanwhile` is called with the number of tracks once the jobs are under way.
    """
    targets = _targets(experiment.targets)
    suites = scoring.choose(experiment.metrics, experiment.engine, targets, experiment.improvement)
    if experiment.name is not None:
        store.run_folders(experiment.name)
    with ExitStack() as workers:
        first = workers.enter_context(Worker(experiment.threads))
        algorithms = resolve(experiment.algos, experiment.programs, first, experiment.timeout)
        found = experiment.dataset
        found = found if isinstance(found, datasets.Found) else datasets.find(found, console)
        entries = _entries(experiment, found)
        for algorithm in algorithms:
            algorithm.adapter.review([entry.name for entry in found.entries], console.warn)
        name = experiment.name or file_name(found.name)
        results, _ = store.run_folders(name)
        if stored:
            stack.enter_context(locked(results, console.warn))
        audio = results.absolute() if experiment.save_audio else None
        plan = Plan(algorithms, suites, targets, experiment.timeout, audio, experiment.force)
        assembly = Assembly(plan, entries)
        for entry in console.track(entries, "Checking"):
            for cell in plan.add(entry):
                console.warn(*assembly.add(cell))
        if experiment.scheduler:
            from bench.runner import cluster

            cells = cluster.execute(plan.jobs, experiment.scheduler, experiment.threads, experiment.force, console)
        else:
            count = min(experiment.jobs or max(resources.cores() // experiment.threads, 1), len(plan.jobs))
            others = [workers.enter_context(Worker(experiment.threads)) for _ in range(count - 1)]
            memory = math.inf if experiment.jobs or count < 2 else 0.8 * resources.memory()
            started = partial(meanwhile, len(entries)) if meanwhile and others else None
            cells = local.execute(plan.jobs, [first, *others], memory, started)
        total = len(entries) * len(algorithms) * len(suites)
        with closing(cells), console.progress("Scoring", total, len(assembly.cells)) as advance:
            for cell in cells:
                console.warn(*assembly.add(cell))
                advance(1)
    if reasons := assembly.unusable:
        raise BenchError(f"no track can be used. {reasons[0]}")
    options = ("subset", "excerpt", "vocal_gain", "threads", "timeout", "save_audio")
    run = assembly.run(
        {
            **provenance(name, experiment.command),
            "paper": experiment.paper,
            "dataset": {"name": found.name, "layout": found.layout, "note": found.note},
            "options": {option: getattr(experiment, option) for option in options} | {"targets": targets},
        }
    )
    if not run.rows:
        raise BenchError("these suites score none of the targets that were estimated; name them with --targets")
    if stored:
        store.save(run, results)
        if stale := plan.stale_audio(results):
            console.warn(
                f"{results / 'audio'} still has estimates from an earlier run, not this one: {', '.join(stale)}"
            )
    return run


def _targets(names: Sequence[str]) -> tuple[str, ...]:
    expanded = (target for name in names for target in (FOUR_STEMS if name == "stems" else [target_name(name)]))
    return tuple(dict.fromkeys(expanded))


def _entries(experiment: Experiment, found: datasets.Found) -> list[Entry]:
    changes = {name: value for name in ("excerpt", "vocal_gain") if (value := getattr(experiment, name)) is not None}
    chosen = datasets.select(found.entries, experiment.tracks, experiment.subset)
    return [replace(entry, **changes) for entry in chosen]
