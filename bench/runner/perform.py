"""Carrying out a whole run, from its settings to its scores. Read `perform`, and then `Passes.take`."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from bench.core import notices, plugins
from bench.core.console import Console
from bench.core.errors import BenchError, brief
from bench.core.files import locked
from bench.core.machine import cache_dir, can_write_cache
from bench.core.names import file_name
from bench.core.notices import Stored
from bench.inputs import dataset as datasets
from bench.runner import config, resolving, scoring, survey
from bench.runner.adapters.algorithm import Algorithm
from bench.runner.adapters.finished import Arrays
from bench.runner.assemble import Assembly
from bench.runner.cache.depends import Present
from bench.runner.executors import Executor, Inline, Local
from bench.runner.experiment import Experiment
from bench.runner.mid_run import MidRun
from bench.runner.plan import Plan
from bench.runner.process.worker import LONGEST_LOG
from bench.runner.records import Cell
from bench.store import folder as store
from bench.store import ratings
from bench.store.model import Run, git_state, provenance


def perform(
    experiment: Experiment,
    console: Console,
    stack: ExitStack,
    *,
    stored: bool = True,
    meanwhile: Callable[[int], None] | None = None,
) -> Run:
    """Run the experiment, and return its scores.

    If `stored`, the run is saved under results/, and its folder stays locked until `stack` closes. `meanwhile` is
    optional work to do while waiting for the last jobs. It is given the number of tracks, and may never be called.
    """
    experiment = replace(experiment, targets=survey.targets(experiment.targets))
    suites = scoring.choose(experiment)
    if any(suite.name == "sdr" and suite.plugin.builtin for suite in suites) and "SDR" in experiment.metrics:
        console.note(plugins.PLAIN_SDR)
    if experiment.name is not None:
        store.run_folders(experiment.name)
    git = git_state() if stored else None  # now, since the user may commit while the run goes on
    with _executor(experiment, console) as executor:
        algorithms = resolving.resolve(experiment.algos, experiment.programs, executor.host, experiment.timeout)
        found, entries = survey.tracks(experiment, [each.adapter for each in algorithms], console)
        guesses = [*survey.of_the_dataset(found, algorithms), *(g for entry in entries for g in survey.guesses(entry))]
        console.tell("note", guesses, len(entries))
        failures = _Failures()
        algorithms = survey.algorithms(algorithms, found, entries, experiment, console.warn, failures.predicted)
        algorithms = resolving.apply(algorithms, entries, experiment)

        name = experiment.name or file_name(found.name)
        results, reports = store.run_folders(name)
        if stored:
            store.check_ours(results)
            store.report_files(reports).check(store.REPORT_FILES)
            stack.enter_context(locked(results, console.warn))
        audio = results.absolute() if experiment.save_audio else None
        if audio:
            survey.check_inputs_are_safe(audio, algorithms, found, entries)
            store.keep(results)  # before its audio is replaced
        plan = Plan(
            experiment.for_workers(),
            algorithms,
            suites,
            audio,
            Present(executor.environments),
            survey.name_twins(algorithms, entries),
        )
        if meanwhile and isinstance(executor, Local):
            executor.meanwhile = partial(meanwhile, len(entries))
        assembly = Assembly(plan, entries)
        Passes(assembly, executor, console, _failures=failures).take_all()

    if reasons := assembly.unusable:
        raise BenchError(f"no track can be used. {reasons[0]}")
    run = assembly.run(_record(experiment, name, found, algorithms) | {"guesses": guesses, "git": git})
    console.tell("note", run.record["guesses"][len(guesses) :], len(entries))
    console.tell("warning", run.record["warnings"], len(entries))
    failures.sum_up(run.record["failures"], len(entries), console)
    if not run.rows:
        raise BenchError("these suites score none of the targets that were estimated; name them with --targets")
    if stored:
        run = ratings.kept_from_before(run, results, console.warn)
        store.replace(run, results, console.note)
        if stale := ", ".join(plan.stale_audio(results)):
            console.warn(f"{results / 'audio'} still has estimates from an earlier run, not this one: {stale}")
    return run


@dataclass
class _Failures:
    """The failures that the user has been told of, so that each reason is given only once.

    A reason is given before any work if the files' names or headers show it, and otherwise when it first happens.
    """

    predicted: list[Stored] = field(default_factory=list)  # by `survey.estimates`, and shown before any work
    reported: list[Cell] = field(default_factory=list)  # the first cell of each kind of failure, shown at once

    def sum_up(self, failures: Sequence[Stored], tracks: int, console: Console) -> None:
        """Print the failures that the user has not yet seen, and say which earlier ones recurred on other tracks."""
        for group in notices.alike((failure for failure in failures if not self.was_predicted(failure)), "reason"):
            system, where = group[0]["algorithm"], notices.places_of(group, tracks)
            alike = (cell for cell in self.reported if cell.algorithm == system or cell.status == "unusable")
            reasons = {failure["reason"] for failure in group}
            if not (first := next((cell for cell in alike if cell.reason in reasons), None)):
                console.warn(notices.line(group, "reason", "failed", tracks))
            elif len({failure["track"] for failure in group}) > 1:
                differences = " (the details differ; run.json has each)" if len(reasons) > 1 else ""
                console.warn(f"{system} failed on {where}, as on {first.track}{differences}")

    def was_predicted(self, failure: Stored) -> bool:
        place = failure["track"], failure["algorithm"]
        return (*place, failure["reason"]) in self._reasons or (*place, failure.get("target")) in self._missing_files

    @cached_property
    def _reasons(self) -> set[tuple[str, str, str]]:
        return {(each["track"], each["algorithm"], each["reason"]) for each in self.predicted if "reason" in each}

    @cached_property
    def _missing_files(self) -> set[tuple[str, str, str]]:
        missing = (each for each in self.predicted if each["kind"] == "file missing")
        return {(each["track"], each["algorithm"], each["target"]) for each in missing}


@dataclass
class Passes:
    """The separating and scoring of all tracks. It loads each user's model in turn, runs it, and unloads it."""

    assembly: Assembly
    executor: Executor
    console: Console
    told: set[tuple[str, str]] = field(default_factory=set)  # the kinds of failure that the user has been told of
    _failures: _Failures = field(default_factory=_Failures)
    _mid_run: MidRun = field(init=False)

    def take_all(self) -> None:
        plan = self.assembly.plan
        passes = resolving.passes(plan.algorithms)
        for number, algorithms in enumerate(passes, 1):
            loaded = {
                each.label: resolving.load(each, self.executor.host, plan.experiment.timeout) for each in algorithms
            }
            plan.algorithms = [loaded.get(each.label, each) for each in plan.algorithms]
            self.take(list(loaded.values()), f"Scoring {number} of {len(passes)}" if len(passes) > 1 else "Scoring")
            self.executor.end_turn()

    def take(self, algorithms: Sequence[Algorithm], caption: str) -> None:
        """Score these algorithms on every track, using cached scores where they are still valid.

        A track is redone if its cached scores prove stale, or if `Assembly.dissenters` finds its stems matched oddly.
        """
        plan, entries = self.assembly.plan, self.assembly.entries
        for entry in self.console.track(entries, "Checking"):
            plan.inspect(entry)
        self._mid_run = MidRun(plan, self.executor, algorithms)
        for algorithm in algorithms:
            if jobs := plan.spot_check(entries, algorithm):
                if any(plan.lacks_cells(entry, algorithm) for entry in entries):
                    self._mid_run.look_around()
                (check := plan.checks[algorithm.label]).judge(self.executor.execute(jobs))
                if check.changed:  # a new process tells a model that was retrained from one that is random
                    self.executor.end_turn()
        work = [(entry, list(algorithms)) for entry in entries]
        while work or plan.add_missing_audio():
            for entry, to_run in work:
                self.keep(plan.add(entry, to_run))
            self._compute(caption, len(entries) * len(algorithms) * len(plan.suites))
            work = self.assembly.outdated(algorithms) or self.assembly.dissenters(algorithms)
        self.keep(self._mid_run.failures(self.assembly.cells.values()))
        self._mid_run.remember(entries)
        self.console.notes(plan.checks[each.label].finish() for each in algorithms if each.label in plan.checks)

    def keep(self, cells: Iterable[Cell]) -> None:
        """Collect finished results. Report the first failure of each kind at once, in case the user wants to stop."""
        for whole in cells:
            cell = replace(whole, reason=brief(whole.reason), log=whole.log[-LONGEST_LOG:])
            messages = self.assembly.add(cell)
            self._mid_run.add(cell)
            if cell.status == "ok":
                continue
            failure = {"track": cell.track, "algorithm": cell.algorithm, "reason": cell.reason}
            # A track that cannot be read is the same failure for every system.
            kind = notices.kind({**failure, "algorithm": ""} if cell.status == "unusable" else failure, "reason")
            if kind not in self.told and not self._failures.was_predicted(failure):
                self.told.add(kind)
                self._failures.reported.append(cell)
                self.console.warn(*messages)

    def _compute(self, caption: str, total: int) -> None:
        plan = self.assembly.plan
        jobs, plan.jobs = plan.jobs, []
        if not jobs:
            return
        self._mid_run.look_around()
        self._mid_run.remember(self.assembly.entries)  # now, in case the run is killed, and again without its outputs
        left = sum(len(task.suites) for job in jobs for task in job.tasks)
        progress = self.console.progress(caption, total, total - left)
        with ExitStack() as stack, closing(self.executor.execute(jobs)) as cells, progress as advance:
            stack.callback(self._mid_run.remember, self.assembly.entries)
            for cell in cells:
                if check := plan.checks.get(cell.algorithm):
                    check.compare(cell)
                self.keep([cell])
                advance(bool(cell.suite))


def _executor(experiment: Experiment, console: Console) -> Executor:
    """Return the executor that `scheduler` names. The default is `Local`, or `Inline` for arrays with no timeout."""
    only_arrays = all(isinstance(each, Arrays) for each in experiment.algos) and not experiment.timeout
    scheduler = experiment.scheduler or ("inline" if only_arrays else "local")
    if not only_arrays and not can_write_cache():
        console.note(
            f"cannot write to {cache_dir()}, so nothing is cached. Set BENCH_CACHE to a folder that you can write to."
        )
    if scheduler == "inline":
        return Inline(experiment.threads)
    if scheduler == "local":
        return Local(experiment.jobs, experiment.threads, console)
    from bench.runner.cluster import Cluster

    return Cluster(scheduler, experiment.threads, experiment.force, console)


def _record(
    experiment: Experiment, name: str, found: datasets.Found, algorithms: Sequence[Algorithm]
) -> dict[str, Any]:
    return {
        **provenance(name, experiment.command),
        "config": config.as_tables(experiment.stems, [each.adapter for each in algorithms], experiment.stored_pair),
        "paper": experiment.paper,
        "dataset": {"name": found.name, "layout": found.layout, "note": found.note},
        "options": experiment.recorded,
    }
